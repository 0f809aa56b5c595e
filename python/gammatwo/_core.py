"""Becomes the one compiled core that suits this processor. Its types are in _core.pyi."""

import importlib
import importlib.util
import os
import sys

from gammatwo._cpu import has_avx2_fma


def _instruction_set() -> str:
    runnable = ["avx2", "baseline"] if has_avx2_fma() else ["baseline"]
    built = [name for name in runnable if importlib.util.find_spec(f"gammatwo._core_{name}")]
    chosen = os.environ.get("GAMMATWO_CORE") or next(iter(built), "baseline")
    if chosen not in built:
        raise ImportError(
            f"gammatwo has no {chosen!r} core that runs here. "
            f"Unset GAMMATWO_CORE or set it to one of {built}; if that is empty, reinstall."
        )
    return chosen


sys.modules[__name__] = importlib.import_module(f"gammatwo._core_{_instruction_set()}")

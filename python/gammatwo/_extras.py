"""Optional dependencies, imported when they are first needed."""

import importlib
from types import ModuleType


def from_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"This needs {error.name}, from the {extra!r} extra. "
            f"In the gammatwo checkout, run: pip install '.[{extra}]'"
        ) from None

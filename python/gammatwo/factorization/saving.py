"""The compiled forms as plain arrays, and back, bit for bit."""

from typing import Any

import numpy as np

from gammatwo import _core


def saved_inverse(inverse: _core.Inverse) -> dict[str, Any]:
    base = inverse.base()
    return {
        "ridge": inverse.ridge,
        "base_size": len(base),
        "base": base[np.tri(len(base), dtype=bool)],
        "downdates": inverse.downdates(),
    }


def restored_inverse(saved: dict[str, Any]) -> _core.Inverse:
    base = np.zeros((saved["base_size"],) * 2)
    base[np.tri(len(base), dtype=bool)] = saved["base"]
    return _core.Inverse(saved["ridge"], base, saved["downdates"])


def saved_cells(form: _core.CellForm) -> dict[str, Any]:
    return {"inverse": saved_inverse(form.inverse), "spend": form.spend(), "hardest": form.hardest}


def restored_cells(saved: dict[str, Any], grid: float) -> _core.CellForm:
    inverse = restored_inverse(saved["inverse"])
    return _core.CellForm(inverse, saved["spend"], saved["hardest"], grid)

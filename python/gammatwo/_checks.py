"""Checks on what callers pass in. Each error names the cause and the fix."""

import math
import numbers
import sys
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammatwo import _core
from gammatwo._types import Floats

# Squares and ratios of numbers in this range stay within double precision.
SMALLEST, LARGEST = 1e-100, 1e100


def real_number(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}.")
    try:
        return float(value)
    except OverflowError:
        return math.inf


def positive(name: str, value: object) -> float:
    number = real_number(name, value)
    if not SMALLEST <= number <= LARGEST:
        raise ValueError(
            f"{name} must be a positive, finite number (from {SMALLEST} to {LARGEST}), "
            f"not {number}."
        )
    return number


def probability(name: str, value: object) -> float:
    number = real_number(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must be strictly between 0 and 1, not {number}.")
    return number


def share(name: str, value: object) -> float:
    if not 1e-9 <= (number := real_number(name, value)) < 1:
        raise ValueError(
            f"{name} is a share of each value, above 0 and below 1, and not {number:g}. For 5%, "
            "give 0.05."
        )
    return number


def written_share(name: str, text: str) -> float:
    try:
        return share(name, float(text.strip().removesuffix("%")) / (100 if "%" in text else 1))
    except ValueError:
        raise ValueError(
            f"{name} takes a share of each value under 100%, as 5% or 0.05, and not {text[:40]!r}."
        ) from None


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}.")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be from {least:,} to the limit of {most:,}, not {value}.")
    return int(value)


def one_of(name: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def is_sparse(value: object) -> bool:
    """Whoever holds a SciPy sparse matrix has imported scipy.sparse, so we need not."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def numeric_array(name: str, value: object) -> NDArray[Any]:
    """The array keeps its own type, and is not copied if that can be avoided."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Fill them first, with .filled(0).")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged. Give every row the same length.") from None
    if array.dtype == object and all(isinstance(x, numbers.Real) for x in array.flat):
        fit_int64 = all(isinstance(x, numbers.Integral) and abs(int(x)) < 2**63 for x in array.flat)
        try:
            return np.array(array.tolist()) if fit_int64 else array.astype(float)
        except OverflowError:
            raise ValueError(f"{name} has an entry too large for a float. Rescale it.") from None
    if array.dtype.kind not in "biuf":
        found = type(value).__name__ if array.ndim == 0 else f"entries of type {array.dtype}"
        raise TypeError(f"{name} must be an array of real numbers, not {found}.")
    return array


def row_scales(name: str, rows: NDArray[Any]) -> Floats:
    """Returns the largest magnitude in each row, and refuses any entry that is unusable."""
    if rows.dtype.kind == "b":
        return np.asarray(rows.any(axis=1), dtype=float)
    if rows.dtype == float and rows.flags.c_contiguous and rows.shape[1] > 0:
        return usable_scales(name, _core.row_scales(rows))
    highest, lowest = rows.max(axis=1, initial=0), rows.min(axis=1, initial=0)
    return usable_scales(name, np.maximum(highest.astype(float), -lowest.astype(float)))


def usable_scales(name: str, scales: Floats) -> Floats:
    if len(scales) == 1 and SMALLEST <= scales[0] <= LARGEST:
        return scales
    usable = (scales <= LARGEST) & ((scales >= SMALLEST) | (scales == 0))
    if usable.all():
        return scales
    first = int(np.argmin(usable))
    where = f"{name} (row {first})" if len(scales) > 1 else name
    if not math.isfinite(scales[first]):
        raise ValueError(f"{where} contains NaN or infinity. Every entry must be finite.")
    raise ValueError(
        f"{where} has largest magnitude {scales[first]:.3g}. "
        f"Rescale it to lie between {SMALLEST} and {LARGEST}."
    )


def real_matrix(name: str, value: object, most_entries: int) -> Floats:
    """The matrix that is returned is dense, finite and not empty."""
    matrix: Any = value if is_sparse(value) else numeric_array(name, value)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must be a non-empty 2-D matrix, but has shape {matrix.shape}.")
    if math.prod(matrix.shape) > most_entries:
        raise ValueError(
            f"{name} has shape {matrix.shape}, past the limit of {most_entries:,} entries. "
            "Use fewer rows or columns."
        )
    dense = numeric_array(name, matrix.toarray()) if is_sparse(matrix) else matrix
    row_scales(name, dense)
    return np.ascontiguousarray(dense, dtype=float)


def day(name: str, given: object) -> date:
    if isinstance(given, datetime) and given == given:
        return given.date()
    try:
        return date.fromisoformat(str(given))
    except ValueError:
        raise ValueError(
            f"{name} must be a date, written as 2024-03-31, not {str(given)[:80]!r}."
        ) from None

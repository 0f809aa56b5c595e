"""Taking true counts into custody: one checked copy, in one object of one process."""

import hashlib
import os
from contextvars import ContextVar
from typing import NoReturn

import numpy as np

from gammatwo import _checks, _core
from gammatwo._types import Ints

SEEDED_SOURCE: ContextVar[_core.SeededSource | None] = ContextVar("seeded_source", default=None)


def checked_counts(counts: object, most_cells: int) -> Ints:
    """Gives a private copy of a histogram. No message quotes a count."""
    if _checks.is_sparse(counts):
        raise TypeError("counts must be a dense array. Convert it with .toarray().")
    array = _checks.numeric_array("counts", counts)
    if array.ndim == 0 or array.size == 0:
        raise ValueError(
            f"counts must be an array with at least one cell, not shape {array.shape}."
        )
    if array.size > most_cells:
        raise ValueError(
            f"counts has {array.size:,} cells, past the limit of {most_cells:,}. Use coarser bins."
        )
    if not np.isfinite(array).all():
        raise ValueError("counts contains NaN or infinity. Every count must be finite.")
    if (array < 0).any():
        raise ValueError("counts contains a negative number. Every count must be at least 0.")
    if array.dtype.kind == "f" and (array != np.floor(array)).any():
        raise ValueError("counts contains a fraction. Pass whole numbers of rows, not weights.")
    if array.sum(dtype=float) > 2.0**62 * 1.999:
        raise ValueError("counts must sum to less than 2**63. Pass numbers of rows.")
    return np.array(array, dtype=np.int64, order="C")


def fingerprint(counts: Ints) -> str:
    """Tells a store whether its data has changed. It is not private."""
    return hashlib.sha256(counts.astype("<i8").tobytes()).hexdigest()[:16]


class Custody:
    """Keeps secrets in one object of one process, with the source of noise that it began with."""

    def __init__(self) -> None:
        self.seeded = SEEDED_SOURCE.get()
        self._process = os.getpid()

    def __reduce__(self) -> NoReturn:
        raise TypeError("Private data cannot be copied or pickled.")

    def require_original_process(self) -> None:
        if os.getpid() != self._process:
            raise RuntimeError(
                "This object was made before a fork, and a second process would spend its budget "
                "again. Use it from the process that made it, or open a store in each process."
            )

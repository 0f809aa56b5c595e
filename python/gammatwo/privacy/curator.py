"""The only code that reads true counts.

The argument for privacy is all here. A value leaves a Meter only after its rows were charged to
the ledger and the ledger was found within the budget. The rows are public, and so is every
refusal. What happens to the values afterwards is post-processing.
"""

import hashlib
import math
import os
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import NamedTuple, NoReturn

import numpy as np

from gammatwo import _checks, _core
from gammatwo._errors import BudgetExceeded
from gammatwo._types import Floats, Ints, Shape
from gammatwo.forms.block import Block, block_shape
from gammatwo.forms.block_form import Addition
from gammatwo.privacy.curves import MOST_DRAWS

SEEDED_SOURCE: ContextVar[_core.SeededSource | None] = ContextVar("seeded_source", default=None)


def checked_counts(counts: object, most_cells: int) -> Ints:
    """A private copy of a histogram. No message quotes a count."""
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


class Curator(Custody):
    """Holds the data, as a function from a block to the counts of its marginal."""

    def __init__(self, marginal: Callable[[Block], Ints]) -> None:
        super().__init__()
        self._marginal = marginal
        self._counts: dict[Block, Ints] = {}

    def preload(self) -> None:
        """Reads the source now, so that the owner and not an analyst meets any fault in it."""
        self._marginal(())

    def _measure(self, block: Block, ridge: float, row: Floats) -> Floats | float:
        self.require_original_process()
        if block not in self._counts:
            self._counts[block] = self._marginal(block).reshape(-1)
        if ridge > 0:
            return _core.measure_ridge(ridge, self._counts[block], self.seeded)
        return _core.measure_row(row, self._counts[block], self.seeded)


class Account(NamedTuple):
    """Everything charged so far. Its ledgers are never written again."""

    ledgers: Mapping[Block, _core.Ledger]
    peak: int  # one person's row meets one cell of each block, so the blocks' peaks add
    draws: int


class Overdrawn(Exception):
    """A Meter refused a charge."""


class Meter:
    """Charges and measures on a copy of an account. Without a curator it only charges."""

    def __init__(self, account: Account, shape: Shape, limit: float, curator: Curator | None):
        self._ledgers = dict(account.ledgers)
        self._copied: set[Block] = set()
        self._peak = account.peak
        self._draws = account.draws
        self._shape = shape
        self._limit = limit
        self._curator = curator
        self.log: Callable[[Addition, Floats | float | None], None] | None = None

    def account(self) -> Account:
        self._copied.clear()
        return Account(dict(self._ledgers), self._peak, self._draws)

    def measure(self, block: Block, ridge: float, row: Floats) -> Floats | float | None:
        """The noisy values of ridge · I if ridge > 0, else that of `row`."""
        cells = math.prod(block_shape(self._shape, block))
        if block not in self._copied:
            earlier = self._ledgers.get(block)
            self._ledgers[block] = _core.Ledger(cells) if earlier is None else earlier.copy()
            self._copied.add(block)
        ledger = self._ledgers[block]
        before = ledger.peak
        if ridge > 0:
            ledger.charge_ridge(ridge)
        else:
            ledger.charge_row(row)
        self._peak += ledger.peak - before
        self._draws += cells if ridge > 0 else 1
        if self._peak > self._limit:
            raise Overdrawn
        if self._draws > MOST_DRAWS:
            raise BudgetExceeded(f"The accounting covers {MOST_DRAWS:,} noise draws, and no more.")
        return None if self._curator is None else self._curator._measure(block, ridge, row)

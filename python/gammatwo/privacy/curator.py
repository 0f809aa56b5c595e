"""The only code that reads the true counts of fixed data, once there is a schema.

The argument for privacy is all here. A value leaves a Meter only after its rows were charged to
the ledger and the ledger was found within the budget. The rows are public, and so is every
refusal. What happens to the values afterwards is post-processing.
"""

import hashlib
import math
import os
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, NoReturn

import numpy as np

from gammatwo import _checks, _core
from gammatwo._errors import BudgetExceeded, EngineFailed
from gammatwo._types import Floats, Ints, Shape
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockUpdate
from gammatwo.privacy.curves import MOST_DRAWS, MOST_DRAWS_IN_A_SURVEY
from gammatwo.privacy.stability.sensitivity import copies_of, encoded
from gammatwo.queries.axes import Axis

_MOST_CELLS_KEPT = 1 << 21
_MOST_SUMMED_KEPT = 8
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


@contextmanager
def loading() -> Iterator[None]:
    """Loading a source does not depend on any statement, so a failure there costs nothing."""
    try:
        yield
    except EngineFailed as error:
        raise ConnectionError(str(error)) from None


class Curator(Custody):
    """Holds the data, as a function from some axes to the counts of their marginal."""

    def __init__(self, marginal: Callable[[tuple[Axis, ...]], Ints]) -> None:
        super().__init__()
        self._marginal = marginal
        self._counts: OrderedDict[Block, Ints] = OrderedDict()
        self._summed: dict[Block, _core.SummedCounts] = {}
        self._cells_kept = 0

    def preload(self) -> None:
        self._marginal(())

    def _measure(
        self,
        block: Block,
        copies: _core.Copies | None,
        ridge: float,
        row: Floats,
        grid: _core.CoarseGrid | None = None,
    ) -> Floats | float:
        self.require_original_process()
        if grid is not None:
            return _core.measure_row(row, self._summed_on(block).on(grid), self.seeded)
        counts = self._counts_on(block)
        if copies is None and ridge > 0:
            return _core.measure_ridge(ridge, counts, self.seeded)
        if copies is None:
            return _core.measure_row(row, counts, self.seeded)
        if ridge > 0:
            return copies.measure_ridge(ridge, counts, self.seeded)
        return copies.measure_row(row, counts, self.seeded)

    def _summed_on(self, block: Block) -> _core.SummedCounts:
        if (summed := self._summed.get(block)) is None:
            counts = self._marginal(block.axes)
            summed = _core.SummedCounts(counts.shape, counts.reshape(-1))
            self._summed = dict(list(self._summed.items())[1 - _MOST_SUMMED_KEPT :]) | {
                block: summed
            }
        return summed

    def _counts_on(self, block: Block) -> Ints:
        """Those used last are kept, if they will be measured again."""
        if (counts := self._counts.get(block)) is not None:
            self._counts.move_to_end(block)
            return counts
        counts = encoded(self._marginal(block.axes), block.repeated).reshape(-1)
        if block.searched:  # any other block is seldom measured twice
            self._counts[block] = counts
            self._cells_kept += len(counts)
            while self._cells_kept > _MOST_CELLS_KEPT and len(self._counts) > 1:
                self._cells_kept -= len(self._counts.popitem(last=False)[1])
        return counts


class Account(NamedTuple):
    """Everything charged so far. Its ledgers are never written again.

    `peak` may also hold charges that lie on no cell, such as the price of a failed request.
    """

    ledgers: Mapping[Block, _core.Ledger]
    peak: int  # one person's row meets one cell of each block, so the blocks' peaks add
    draws: int


class Overdrawn(Exception):
    """A Meter refused a charge."""


def require_within(peak: int, limit: float, draws: int) -> None:
    if peak > limit:
        raise Overdrawn
    if draws > MOST_DRAWS - MOST_DRAWS_IN_A_SURVEY:
        raise BudgetExceeded(f"The accounting covers {MOST_DRAWS:,} noise draws, and no more.")


class Meter:
    """Charges and measures on a copy of an account. Without a curator it only charges.

    `payer` is charged the same rows, on an account of one analyst's rows alone. The peak of a sum
    is at most the sum of the peaks, so they take no more than its limit from everybody else.
    """

    def __init__(
        self,
        account: Account,
        shape: Shape,
        limit: float,
        curator: Curator | None,
        payer: "Meter | None" = None,
    ) -> None:
        self.payer = payer
        self._ledgers = dict(account.ledgers)
        self._copied: set[Block] = set()
        self._peak = account.peak
        self._draws = account.draws
        self.shape = shape
        self._limit = limit
        self._curator = curator
        self.log: Callable[[BlockUpdate, Floats | float | None], None] | None = None

    def account(self) -> Account:
        self._copied.clear()
        return Account(dict(self._ledgers), self._peak, self._draws)

    @property
    def room(self) -> int:
        """What the peak may still rise by."""
        room = int(min(self._limit, 1 << 127)) - self._peak
        return room if self.payer is None else min(room, self.payer.room)

    def peak_after(self, updates: Iterable[BlockUpdate]) -> int:
        """What the peak would be. Nothing is charged."""
        trial = Meter(self.account(), self.shape, math.inf, None)
        for update in updates:
            trial.take(update)
        return trial._peak

    def slack_of(self, blocks: list[Block]) -> float:
        """A bound on what the slack of a plan's rows adds to the peak, over the root of the peak.

        With slack s on each of k rows, a spend d rises by about 2 s √(k d).
        """
        squares = [
            copies_of(block.repeated, self.shape).slack ** 2
            * (2 + min(math.prod(block.searched_shape(self.shape)), 1 << 12))
            for block in blocks
        ]
        return 3 * math.sqrt(sum(squares)) / (1 << _core.GRID_BITS)

    def take(self, update: BlockUpdate) -> Floats | float | None:
        """The noisy values of a step. One that is neither a ridge nor a row is free."""
        form, step = update
        if not (step.is_row or step.ridge > 0):
            return None
        grid = update.grid
        return self.measure(form.block, step.ridge, step.coarse_row if grid else step.row, grid)

    def measure(
        self, block: Block, ridge: float, row: Floats, grid: _core.CoarseGrid | None = None
    ) -> Floats | float | None:
        """The noisy values of ridge · I if ridge > 0, else those of `row`, in every copy.

        With a `grid`, the row has an entry for each of its cells, and the block has one copy.
        """
        cells = math.prod(block.searched_shape(self.shape))
        copies = copies_of(block.repeated, self.shape) if block.repeated else None
        count, slack = (1, 0) if copies is None else (copies.count, copies.slack)
        if block not in self._copied:
            earlier = self._ledgers.get(block)
            self._ledgers[block] = _core.Ledger(cells) if earlier is None else earlier.copy()
            self._copied.add(block)
        ledger = self._ledgers[block]
        before = ledger.peak
        if ridge > 0:
            ledger.charge_ridge(ridge, slack)
        else:
            ledger.charge_row(row, slack, grid)
        self._peak += ledger.peak - before
        self._draws += count * cells if ridge > 0 else count
        require_within(self._peak, self._limit, self._draws)
        if self.payer is not None:
            self.payer.measure(block, ridge, row, grid)
        if self._curator is None:
            return None
        return self._curator._measure(block, copies, ridge, row, grid)

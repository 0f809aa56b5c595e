"""The privacy filter: every noisy value passes through it, and is paid for first.

A ledger holds, exactly, the sum of squares that the rows have put on each of its cells. One row of
data lies in one cell of each ledger, so it moves the exact values by at most the root of the sum of
the ledgers' peaks. A value is drawn only once that sum, with its rows charged, is within the limit.

Fixed data has a ledger for each block. A table that grows has one for all blocks, whose cells are
its periods, so each period has the whole budget. docs/privacy.md has the argument in full.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammatwo import _core
from gammatwo._errors import BudgetExceeded, Overdrawn
from gammatwo._types import Shape
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.measurement import Measurement, Noisy, column_units
from gammatwo.privacy.curator import Curator, Seal
from gammatwo.privacy.curves import MOST_DRAWS, MOST_DRAWS_IN_A_SURVEY
from gammatwo.privacy.stability.sensitivity import copies_of
from gammatwo.queries.clipping import Clipped
from gammatwo.strategy.interface import SubBudget

TIME = Block((-1,))  # This is the key of the periods' ledger, since time is no column.


class Account(NamedTuple):
    """An account holds everything charged so far. Its ledgers are never written again."""

    ledgers: Mapping[Block, _core.Ledger] = {}
    peak: int = 0  # It may include charges that lie on no cell.
    draws: int = 0
    analysts: Mapping[str, Account] = {}  # Each has the rows that one sub-budget paid for.

    def forfeiting(self, draft: Account) -> Account:
        """Takes the price of a draft. It lies on the draft's periods, or else on no cell."""
        if TIME in draft.ledgers:
            return draft
        analysts = {
            name: self.analysts.get(name, Account())._replace(peak=own.peak)
            for name, own in draft.analysts.items()
        }
        return self._replace(peak=draft.peak, analysts=analysts)


class PrivacyFilter:
    """The filter charges a copy of an account. Without a curator it only charges.

    On fixed data a payer is charged the same rows, on ledgers of their own. The peak of a sum is at
    most the sum of the peaks, so they take no more than their cap from everybody else.
    """

    def __init__(
        self,
        account: Account,
        shape: Shape,
        limit: float = math.inf,
        payer: SubBudget | None = None,
        curator: Curator | None = None,
        seal: Seal = Seal(),  # noqa: B008
    ) -> None:
        self._ledgers, self._peak, self._draws = dict(account.ledgers), account.peak, account.draws
        self._analysts = account.analysts
        self._copied: set[Block] = set()
        self._shape, self._limit, self._curator, self._seal = shape, limit, curator, seal
        self._payer, self._own, self.has_payer = payer, None, payer is not None
        if payer is not None:
            # With nothing left of a cap, not even a row that leaves the peak as it is may pass.
            own = account.analysts.get(payer.name, Account())
            self._own = PrivacyFilter(own, shape, payer.cap if own.peak < payer.cap else -1)

    def measure(self, measurement: Measurement, octaves: Mapping[Clipped, int] = {}) -> Noisy:
        """`octaves` has the bound of each clipped axis. The charge is the same for any bound."""
        assert self._curator is not None
        copies, block = self.charge(measurement), measurement.block
        if octaves:
            axes = (x.at(octaves[x]) if isinstance(x, Clipped) else x for x in block.repeated)
            measurement = measurement._replace(block=block._replace(repeated=tuple(axes)))
        return self._curator._measure(measurement, copies, self._seal)

    def charge(self, measurement: Measurement) -> _core.Copies | None:
        """Gives the copies that were charged for, or raises Overdrawn."""
        block, ridge, row, grid, periods = measurement
        copies = copies_of(block.repeated, self._shape) if block.repeated or periods else None
        count, slack = (1, 0) if copies is None else (copies.count, copies.slack)
        if periods is None:
            cells = math.prod(block.searched_shape(self._shape))
            ledger = self._ledger(block, cells)
        else:
            cells, row = periods.count, measurement.on_each_period()
            ledger = self._ledger(TIME, len(row))
        before = ledger.peak
        if ridge > 0 and periods is None:
            ledger.charge_ridge(ridge, slack)
        else:
            ledger.charge_row(row, slack, grid)
        self._peak += ledger.peak - before
        self._draws += count * cells if ridge > 0 else count
        if self._peak > self._limit:
            raise Overdrawn
        if self._draws > MOST_DRAWS - MOST_DRAWS_IN_A_SURVEY:
            raise BudgetExceeded(f"The accounting covers {MOST_DRAWS:,} noise draws, and no more.")
        if self._own is not None and periods is None:
            self._own.charge(measurement)
        return copies

    def account(self) -> Account:
        self._copied.clear()
        analysts = self._analysts
        if self._payer is not None and self._own is not None:
            analysts = {**analysts, self._payer.name: self._own.account()}
        return Account(dict(self._ledgers), self._peak, self._draws, analysts)

    @property
    def peaks(self) -> tuple[int, int]:
        return self._peak, 0 if self._own is None else self._own._peak

    @property
    def room(self) -> int:
        room = int(min(self._limit, 1 << 127)) - self._peak
        return room if self._own is None else min(room, self._own.room)

    def payer_fits(self, measurements: list[Measurement], allowance: float) -> bool:
        assert self._own is not None
        trial = PrivacyFilter(self._own.account(), self._shape)
        for measurement in measurements:
            trial.charge(measurement)
        return column_units(trial._peak) <= allowance or trial._peak == self._own._peak

    def slack_of(self, blocks: list[Block]) -> float:
        """With slack s on each of k rows, a spend d rises by about 2 s √(k d)."""
        squares = [
            copies_of(block.repeated, self._shape).slack ** 2
            * (2 + min(math.prod(block.searched_shape(self._shape)), 1 << 12))
            for block in blocks
        ]
        return 3 * math.sqrt(sum(squares)) / (1 << _core.GRID_BITS)

    def closed(self, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        if self._curator is None:
            return np.zeros_like(wanted)
        return self._curator.changed(self._seal, wanted)

    def _ledger(self, key: Block, cells: int) -> _core.Ledger:
        if key not in self._copied:
            earlier = self._ledgers.get(key)
            self._ledgers[key] = _core.Ledger(cells) if earlier is None else earlier.copy()
            self._copied.add(key)
        return self._ledgers[key]

"""The only code that reads the true counts of a table that grows.

One ledger has a spend for each period, summed over all that is measured. A row of data lies in one
period, so it moves the exact values by at most the root of that period's spend. As in `Meter`, a
value leaves only after its charge was found within the budget. docs/privacy.md has the argument.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gammatwo import _core
from gammatwo._types import Floats, Ints, Shape
from gammatwo.factorization.forms.block import Block
from gammatwo.privacy.curator import Account, Custody, encoded, loading, require_within
from gammatwo.privacy.stability.sensitivity import copies_of
from gammatwo.queries.periods import Periods
from gammatwo.strategy.time.layers import Axes

TIME = Block(())  # the key of the one ledger


class Seal(NamedTuple):
    """A fingerprint for each sealed period, and where their rows were found."""

    fingerprints: Ints = np.zeros(0, np.int64)
    origin: str | None = None


class ChangeNoticed(Exception):
    """The source has only now found a period changed. Another draft may keep clear of it."""


class SealedRows(Protocol):
    def load(self, seal: Seal) -> None:
        """Raises DataChanged if any period has changed."""

    def changed(self, seal: Seal, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The periods that are not as they were sealed. Raises DataChanged if one is `wanted`."""

    def counts(self, seal: Seal, axes: Axes, periods: Periods) -> Ints:
        """With a dimension for each axis, and one more for the sets of periods."""


class PeriodCurator(Custody):
    def __init__(self, rows: SealedRows) -> None:
        super().__init__()
        self._rows = rows

    def preload(self, seal: Seal) -> None:
        self._rows.load(seal)

    def changed(self, seal: Seal, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        with loading():
            return self._rows.changed(seal, wanted)

    def _measure(
        self, seal: Seal, axes: Axes, copies: _core.Copies, periods: Periods, row: Floats | float
    ) -> Floats:
        self.require_original_process()
        counts = encoded(self._rows.counts(seal, axes, periods), axes).reshape(-1)
        if isinstance(row, float):
            return copies.measure_ridge(row, counts, self.seeded)
        return copies.measure_row(row, counts, self.seeded)


class PeriodMeter:
    """Charges and measures on a copy of an account. Without a curator it only charges."""

    def __init__(
        self, account: Account, shape: Shape, limit: float, curator: PeriodCurator | None
    ) -> None:
        self._ledger = account.ledgers[TIME].copy()
        self._draws = account.draws
        self._shape = shape
        self.limit = limit
        self.curator = curator

    def account(self) -> Account:
        return Account({TIME: self._ledger.copy()}, self._ledger.peak, self._draws)

    def measure(
        self, seal: Seal, axes: Axes, periods: Periods, row: Floats | float
    ) -> Floats | None:
        """For each copy, a noisy value of the row over the sets' sums. Given one scale in place of
        a row, a noisy value for each set."""
        if periods.support[len(seal.fingerprints) :].any():
            raise ValueError("A period that is not sealed cannot be measured.")
        copies = copies_of(axes, self._shape)
        entries = np.r_[np.broadcast_to(row, periods.count), 0][periods.labels]
        self._ledger.charge_row(entries, copies.slack)
        self._draws += copies.count * (periods.count if isinstance(row, float) else 1)
        require_within(self._ledger.peak, self.limit, self._draws)
        if self.curator is None:
            return None
        return self.curator._measure(seal, axes, copies, periods, row)

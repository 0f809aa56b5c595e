"""Rows of R as the privacy filter takes them. They are public, and never depend on the data."""

from typing import NamedTuple, TypeAlias

import numpy as np

from gammatwo import _core
from gammatwo._types import Floats
from gammatwo.factorization.forms.block import Block
from gammatwo.queries.periods import Periods

GRID = 2.0**-_core.GRID_BITS  # Every entry of a measured row is a multiple of this.
Noisy: TypeAlias = Floats | float


class Measurement(NamedTuple):
    """The rows are ridge · I if the ridge is positive, or else `row`, in every copy of the block.

    They lie on the block's searched cells, on the coarse cells of `grid`, or on sets of `periods`.
    """

    block: Block
    ridge: float
    row: Floats
    grid: _core.CoarseGrid | None = None
    periods: Periods | None = None

    def on_each_period(self) -> Floats:
        assert self.periods is not None
        entries = np.broadcast_to(self.ridge or self.row, self.periods.count)
        return np.asarray(np.r_[entries, 0][self.periods.labels])


def column_units(ledger_units: int) -> float:
    """Gives a ledger's sum of squares as a squared column norm, less a margin for rounding."""
    return ledger_units / (1 << 2 * _core.GRID_BITS) * (1 - 1e-9)

"""Pacing by period. Each has a level that only rises, so that what was covered stays covered.

A query is held to the highest level among its periods. A new period starts at the level that
recent ones turned out to need, so a dashboard's first panels do not take the budget of its last.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.factorization.pacing import FIRST_TARGET, LEVELS_PER_DOUBLING, saved_share

MOST_LEVELS = 150 * LEVELS_PER_DOUBLING
_PERIODS_RECALLED = 31


class PeriodPacing(NamedTuple):
    """It paces one analyst with a sub-budget, or all the others. Each array is by period."""

    levels: Ints
    paid: Floats
    paced: Floats  # the part of that which had no std
    loads: Floats  # what that part would have cost at a std of 1

    @classmethod
    def empty(cls, periods: int) -> PeriodPacing:
        return cls(np.zeros(periods, np.int64), *np.zeros((3, periods)))

    def room(self, left: Floats, cap: float) -> Floats:
        """Gives what paced queries may add, if `left` is all that this payer could."""
        rest = np.maximum(left + self.paced, 1e-30 * cap)
        growth = np.log(2) * self.levels / LEVELS_PER_DOUBLING + np.log(rest / cap) / 2
        allowed = rest * (1 - saved_share(np.maximum(growth, 0), False)) - self.paced
        return np.asarray(np.minimum(allowed, left))

    def charged(self, cost: Floats, unit_variance: float) -> PeriodPacing:
        """`unit_variance` is 0 for a query with its own std."""
        paced = self.paced + cost * (unit_variance > 0)
        return PeriodPacing(self.levels, self.paid + cost, paced, self.loads + cost * unit_variance)

    def opening(self, sealed: int) -> PeriodPacing:
        """Sets the levels of the periods after those `sealed`."""
        recent = self.loads[:sealed][self.loads[:sealed] > 0][-_PERIODS_RECALLED:]
        levels = np.arange(MOST_LEVELS)
        shares = 1 - saved_share(np.log(2) * levels / LEVELS_PER_DOUBLING, False)
        load = np.median(recent) if len(recent) else 0
        level = np.searchsorted(shares * unit_variance(levels, 1), load)
        return self._replace(
            levels=np.where(np.arange(len(self.levels)) < sealed, self.levels, level)
        )


def unit_variance(level: Any, cap: float) -> Any:
    return FIRST_TARGET**2 * 4.0 ** (level / LEVELS_PER_DOUBLING) / cap

"""Choosing targets when the budget is fixed and nobody says what will be asked.

This is the paper's doubling, without throwing X away between phases. The target starts at
2.5 ‖q‖∞ for a budget of 1, and rises whenever a step would take the spend past the share that
its level allows. That share tends to 1 but never reaches it, so no query is refused.
"""

import math
from typing import NamedTuple

from gammatwo._errors import BudgetExceeded
from gammatwo.factorization.batches import Batch
from gammatwo.factorization.forms import Extension, Form

_FIRST_TARGET = 2.5
_LEVELS_PER_DOUBLING = 8
_MOST_LEVELS = 700 * _LEVELS_PER_DOUBLING  # spans every pair of scales that is accepted


class Pace(NamedTuple):
    """`reserved` is the part of `budget` that went to explicit targets.

    `elsewhere` is what others, on budgets of their own, have added to the same peak.
    """

    budget: float
    reserved: float = 0.0
    level: int = 0
    elsewhere: float = 0.0

    def unit_std(self) -> float:
        """The target for ‖ℓ‖ at this level, for a query of scale 1."""
        rest = max(self.budget - self.reserved, 1e-30 * self.budget)
        return _FIRST_TARGET * math.pow(2, self.level / _LEVELS_PER_DOUBLING) / math.sqrt(rest)

    def allowance(self, form: Form) -> float:
        """A wide table keeps opening blocks that earlier rows do not help, so it saves more."""
        growth = math.log(2) * self.level / _LEVELS_PER_DOUBLING
        saved = 0.85 / (1 + growth / 2) if form.is_split else 0.6 / (1 + 2 * growth)
        own = self.reserved + (self.budget - self.reserved) * (1 - saved)
        return max(self.elsewhere + own, form.peak)


def paced_extension(form: Form, query: Batch, scale: float, pace: Pace) -> tuple[Extension, Pace]:
    """Cover one query at the lowest level that fits, with targets in proportion to `scale`."""
    # ‖ℓ‖ ≥ ‖q‖∞ / (largest column norm), so lower levels are hopeless.
    hopeless = float(query.scales[0]) / math.sqrt(pace.budget)
    for level in range(pace.level, _MOST_LEVELS):
        pace = pace._replace(level=level)
        std = scale * pace.unit_std()
        if std >= hopeless:
            extension = form.extended(query, std * std, pace.allowance(form))
            if extension is not None:
                return extension, pace
    raise BudgetExceeded("The budget is used up, and nothing measured so far bears on this query.")

"""Choosing targets when the budget is fixed and nobody says what will be asked.

This is the paper's doubling, without throwing X away between phases. The target starts at
2.5 ‖q‖∞ for a budget of 1, and rises whenever a step would take the spend past the share that
its level allows. That share tends to 1 but never reaches it, so no query is refused.

Told how many queries will come, it starts lower, and the share follows their progress instead.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gammatwo import _checks
from gammatwo._errors import BudgetExceeded
from gammatwo._types import Floats
from gammatwo.factorization.forms.block_form import Form_co, FormUpdate
from gammatwo.factorization.forms.measurement import Measurement

# A target missed by this share counts as met, when meeting it exactly would overdraw the budget.
TARGET_SLACK = 4e-10
FIRST_TARGET = 2.5
LEVELS_PER_DOUBLING = 8
_MOST_LEVELS = 700 * LEVELS_PER_DOUBLING  # spans every pair of scales that is accepted
_FIRST_LEVEL_WITH_HINT = -9


class Horizon:
    """Counts paced queries against the number that the user expects, if they gave one."""

    def __init__(self, expected: object = None) -> None:
        self.expected = (
            0 if expected is None else _checks.whole_number("expected_queries", expected, 1, 10**12)
        )
        self.first_level = _FIRST_LEVEL_WITH_HINT if self.expected else 0
        # A mechanism moves these to its state when it spends, and then gives them as `earlier`.
        self.asked = 0  # Threads may lose a count, which only keeps a little more budget back.

    def progress(self, queries: int, parts: int, earlier: int = 0) -> Floats | None:
        """Gives the share of those expected that will have come, after each of the parts."""
        if not self.expected:
            return None
        return (earlier + self.asked + queries * np.arange(1, parts + 1) / parts) / self.expected


class Pace(NamedTuple):
    """`reserved` is the part of `budget` that went to explicit targets.

    `elsewhere` is what others, on budgets of their own, have added to the same peak.
    """

    budget: float
    reserved: float = 0.0
    level: float = 0
    elsewhere: float = 0.0
    is_wide: bool = False

    def unit_std(self) -> float:
        """Gives the target for ‖ℓ‖ at this level, for a query of scale 1."""
        rest = max(self.budget - self.reserved, 1e-30 * self.budget)
        return FIRST_TARGET * math.pow(2, self.level / LEVELS_PER_DOUBLING) / math.sqrt(rest)

    def reaching(self, variance: float) -> "Pace":
        """Raises the level until a query of scale 1 with that variance is covered."""
        rise = LEVELS_PER_DOUBLING * math.log2(math.sqrt(variance) / self.unit_std())
        return self._replace(level=self.level + rise + 1e-11) if rise > -1e-12 else self

    def allowance(self, peak: float, progress: float | None) -> float:
        """Gives the most that a form's peak may rise to at this level."""
        return max(self.elsewhere + self.own_allowance(progress), peak)

    def own_allowance(self, progress: float | None) -> float:
        """Gives the part of `budget` that may have been spent at this level."""
        growth = math.log(2) * max(self.level, 0) / LEVELS_PER_DOUBLING
        if progress is None:
            saved = saved_share(growth, self.is_wide)
        else:  # The progress is past 1 if the guess was low.
            saved = (1 - 0.95 * min(progress, 1) ** 0.25) / max(progress, 1) / (1 + 0.4 * growth)
        return float(self.reserved + (self.budget - self.reserved) * (1 - saved))


def saved_share(growth: Any, is_wide: bool) -> Any:
    """A wide table keeps opening blocks that earlier rows do not help, so it saves more."""
    return 0.85 / (1 + growth / 2) if is_wide else 0.6 / (1 + 2 * growth)


def paced_update(
    extend: Callable[[float, float, float], FormUpdate[Form_co] | None],
    peak: float,
    scale: float,
    pace: Pace,
    progress: float | None,
    fits: Callable[[list[Measurement], float], bool] | None = None,
    largest: float | None = None,
) -> tuple[FormUpdate[Form_co], Pace]:
    """Covers a query at the lowest level that fits, with a target in proportion to `scale`.

    Where others share the form, `fits` says whether rows keep to this pace's own allowance.
    `largest` is the query's ‖q‖∞, if that is not its scale.
    """
    # ‖ℓ‖ ≥ ‖q‖∞ / (largest column norm), so lower levels are hopeless.
    hopeless = (largest or scale) / math.sqrt(pace.budget)
    while pace.level < _MOST_LEVELS:
        if (std := scale * pace.unit_std()) >= hopeless:
            update = extend(std * std, pace.allowance(peak, progress), math.inf)
            if update and (fits is None or fits(update.measurements, pace.own_allowance(progress))):
                return update, pace
        pace = pace._replace(level=pace.level + 1)
    raise BudgetExceeded("The budget is used up, and nothing measured so far bears on this query.")

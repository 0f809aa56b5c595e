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
from gammatwo.factorization.forms.block_form import FormUpdate
from gammatwo.factorization.forms.form import Form
from gammatwo.queries.batches import Batch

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
        # Less any that a mechanism has recorded in its state, and gives as `earlier`.
        self.asked = 0  # threads may lose a count, which only keeps a little more budget back

    def progress(self, queries: int, parts: int, earlier: int = 0) -> Floats | None:
        """The share of those expected that will have come, after each of `parts` of `queries`."""
        if not self.expected:
            return None
        return (earlier + self.asked + queries * np.arange(1, parts + 1) / parts) / self.expected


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
        return FIRST_TARGET * math.pow(2, self.level / LEVELS_PER_DOUBLING) / math.sqrt(rest)

    def allowance(self, form: Form, progress: Floats | None) -> float:
        """How high the form's peak may be at this level."""
        return max(self.elsewhere + self.own_allowance(form, progress), form.peak)

    def own_allowance(self, form: Form, progress: Floats | None) -> float:
        """How much of `budget` may have been spent at this level."""
        growth = math.log(2) * max(self.level, 0) / LEVELS_PER_DOUBLING
        if progress is None:
            saved = saved_share(growth, form.is_split)
        else:
            come = float(progress[-1])  # past 1 if the guess was low
            saved = (1 - 0.95 * min(come, 1) ** 0.25) / max(come, 1) / (1 + 0.4 * growth)
        return float(self.reserved + (self.budget - self.reserved) * (1 - saved))


def saved_share(growth: Any, is_wide: bool) -> Any:
    """A wide table keeps opening blocks that earlier rows do not help, so it saves more."""
    return 0.85 / (1 + growth / 2) if is_wide else 0.6 / (1 + 2 * growth)


def paced_extension(
    form: Form,
    query: Batch,
    scale: float,
    pace: Pace,
    progress: Floats | None,
    is_within: Callable[[FormUpdate, float], bool] | None = None,
) -> tuple[FormUpdate, Pace]:
    """Cover the query at the lowest level that fits, with a target in proportion to `scale`.

    Where others share the form, `is_within` says whether steps keep to this pace's own allowance.
    """
    # ‖ℓ‖ ≥ ‖q‖∞ / (largest column norm), so lower levels are hopeless.
    hopeless = query.scales[0] / math.sqrt(pace.budget)
    for level in range(pace.level, _MOST_LEVELS):
        pace = pace._replace(level=level)
        if (std := scale * pace.unit_std()) >= hopeless:
            extension = form.extended(query, std * std, pace.allowance(form, progress))
            if extension is not None and (
                is_within is None or is_within(extension, pace.own_allowance(form, progress))
            ):
                return extension, pace
    raise BudgetExceeded("The budget is used up, and nothing measured so far bears on this query.")

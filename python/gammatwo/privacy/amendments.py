"""What an owner has added to a schema, and what finding more of it takes from the budget.

An amendment only appends columns. So every axis, block and ledger keeps its meaning, and one row
still lies in one cell of each ledger. docs/privacy.md has the argument, under "Amending a schema".
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

from gammatwo import _core
from gammatwo._types import Shape
from gammatwo.privacy.budget import Budget, Prepaid
from gammatwo.privacy.curves import MOST_DRAWS_IN_A_SURVEY

# Every budget's δ allows for the draws of a survey, with the factor 1 + e^ε, which is at least 2.
_FOR_A_SURVEYS_DRAWS = 2 * MOST_DRAWS_IN_A_SURVEY / (24 * 4.0**_core.GRID_BITS)


class Amendment(NamedTuple):
    """Its `columns` come after all earlier ones, and each replaces any that has its name."""

    columns: dict[str, Any]
    source: dict[str, Any]  # the [source] settings that it gives
    shape: Shape  # of all columns so far
    fingerprint: str  # over all columns so far; a table that grows has them in its seal instead
    origin: str | None


def ledger_units(budget: Budget, rho: float) -> int:
    """Gives the least peak that costs as much as `rho`."""
    return math.ceil(Fraction(rho) * (2 << 2 * _core.GRID_BITS) / Fraction(budget.sensitivity**2))


def allowance(budget: Budget, rho: float, earlier: int) -> Prepaid:
    """Gives what a survey may spend, after so many `earlier` ones. Their parts of δ add up to
    less than `spare_delta`, however many there are."""
    return Prepaid(rho, spare_delta(budget) / ((earlier + 1) * (earlier + 2)))


def spare_delta(budget: Budget) -> float:
    """Gives a part of δ that nothing else uses, whatever is asked.

    It is fixed with the budget. To trade ρ for δ later would not be sound, since the owner may
    choose that after seeing answers.

    A first survey set its thresholds by the bound exp(−t²/2), where the noise's tail is under a
    fifth of that, so it left most of its δ. With no first survey, what δ allows for its draws is
    left, or else the conversion from zCDP was used, which has more than a hundredth to spare.
    """
    if budget.prepaid.delta:
        return budget.prepaid.delta / 2
    return min(_FOR_A_SURVEYS_DRAWS, budget.total.delta / 100)

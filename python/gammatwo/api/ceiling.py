"""The most that one statement may take when it is asked `within` a share of its values.

The ceiling is a share of what remains, so the budget never runs out. It gives a least std: the one
at which the statement would cost that much on a new table. What remains only falls, so the least
std only rises. Asking again therefore buys nothing more, in any process, with nothing remembered.
Amounts here are squared column norms.
"""

import math
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from gammatwo.factorization.forms.measurement import column_units
from gammatwo.factorization.pacing import Horizon
from gammatwo.privacy.mechanism import Mechanism, State, with_amendment
from gammatwo.strategy.interface import Request
from gammatwo.strategy.table import TableStrategy
from gammatwo.strategy.time.growing import GrowingStrategy

_SHARE, _LARGEST_SHARE = 0.1, 0.5
AnyTable: TypeAlias = TableStrategy | GrowingStrategy


def share_for(horizon: Horizon) -> float:
    """If all the statements that are expected took their ceiling, about e⁻² would still remain."""
    return min(2 / horizon.expected, _LARGEST_SHARE) if horizon.expected else _SHARE


def remaining(state: State[AnyTable], limit: int, request: Request[Any]) -> float:
    """Gives the least that is left of the budget or the payer's cap, on any period asked about."""
    strategy, payer = state.strategy, request.options.payer
    if not isinstance(strategy, GrowingStrategy):
        left = limit - state.account.peak
        return column_units(
            max(min(left, payer.cap - strategy.paid_by(payer)) if payer else left, 0)
        )
    by_period = strategy.budget - strategy.spend
    if payer is not None:
        own = strategy.pacings.get(payer.name)
        by_period = np.minimum(by_period, column_units(payer.cap) - (own.paid if own else 0))
    asked = np.any([plans.timing.periods.support for plans in request.queries], axis=0)
    return max(float(by_period.min(where=asked, initial=strategy.budget)), 0.0)


def price(before: State[AnyTable], after: State[AnyTable] | None, request: Request[Any]) -> float:
    """Gives the most that a draft adds to the budget's spend, a period's or the payer's bill."""
    if after is None:
        return math.inf
    old, new, payer = before.strategy, after.strategy, request.options.payer
    if isinstance(old, GrowingStrategy) and isinstance(new, GrowingStrategy):
        return float((new.spend - old.spend).max())
    bill = new.paid_by(payer) - old.paid_by(payer) if payer else 0
    return column_units(max(after.account.peak - before.account.peak, bill))


def unit_cost(mechanism: Mechanism[AnyTable], blank: AnyTable, request: Request[Any]) -> float:
    """Gives what a std of 1 would cost if nothing had been measured."""
    variance = 1e4 * len(request.queries) / column_units(mechanism.budget.limit)
    alone = request._replace(variance=variance, options=request.options._replace(payer=None))
    state = mechanism.state
    start = reduce(with_amendment, state.amendments, State(blank, seal=state.seal))
    return price(start, mechanism.draft(start, alone, math.inf), alone) * variance

"""Targets for a table that is told how many statements will come, from a forecast of their cost.

A fixed target spends a budget of 1 exactly if its variance is what all the statements cost at
variance 1. That cost is forecast from below, since every answer counts towards the worst error and
a target that starts low can still rise. The forecast depends on statements alone, never on data.

Costs here are at variance 1, for queries that one person moves as far as a count. A plain cost is
that of independent noise.
"""

import math
from typing import NamedTuple

from gammatwo._types import Shape

_MARGIN = 1.6  # A target may be this many times the forecast, which is under 1.3 times in std.
_MARGIN_ON_REST = 1.2  # What is left of the budget must pay for this many times the forecast.
_HOPE = 0.85  # The target keeps to an even split's while this share of the forecast would fit.
_DOUBT = 0.4  # This discounts a cost above a dashboard's, the more the fewer statements have come.
_CAUTION = 0.3  # The high forecast pays this power of the share of plain cost paid so far.
_RESERVE, _LEAST_RESERVE = 0.05, 0.01  # These shares of the budget outlast the guess.
_SHARE_FOR_SPLITS = 0.05  # A split may take this much of what is kept for later queries.


class Load(NamedTuple):
    """These are sums over the owner's paced statements that have spent."""

    cost: float = 0.0
    plain: float = 0.0
    statements: int = 0


class Target(NamedTuple):
    """A route may add `affordable` to the peak by choice, and `most` if there is no other."""

    variance: float
    affordable: float
    most: float


class Forecast:
    """Follows one request, of `counted` statements, that brings their number to `come`.

    Once the guess is passed it provides for as many again as have come, so the budget never ends.
    `shape` is given if the queries lie on the cells of one block, which leaves less to measure.
    """

    def __init__(
        self, load: Load, plain: float, counted: int, come: int, expected: int, shape: Shape | None
    ) -> None:
        self.load = Load(load.cost, load.plain + plain, load.statements + counted)
        self._is_past = come > expected
        self._size = size = self.load.plain / self.load.statements
        later = come if self._is_past else expected - come
        # The first statements of a long session may be unusually large, so a few counts join them.
        doubt = min(max(later - 12, 0) / 10, 4)
        self._later_size = (self.load.plain + doubt) / (self.load.statements + doubt)
        # Time is counted in statements of the mean size.
        self._now, self._later = float(come - counted), later
        self._is_single = counted == 1
        self._end = self._now + plain / size + later
        self._most_related = math.inf if shape is None else _all_ranges(shape)

    def record(self, plain: float, cost: float) -> None:
        """Moves past one query of the request."""
        self._now += plain / self._size
        self.load = self.load._replace(cost=self.load.cost + cost)

    def target(self, plain: float, budget: float, left: float, worst: float) -> Target:
        """Paces the next query, given what is left of the budget and the worst variance so far."""
        low, high, all_later = self._future(plain)
        even = (self._now * self._size + plain + all_later) / budget
        ceiling = _MARGIN * (self.load.cost + plain + low) / budget
        kept = 0.0 if self._is_past else budget
        spare = max(left - _RESERVE * kept, left / 5)
        usable = left - min(_LEAST_RESERVE * kept, left / 5)

        def paying(cost: float, bound: float) -> float:
            """The reserve gives way, as far as that keeps the variance within the bound."""
            return min(bound, cost / spare) if cost / left <= bound * (1 + 1e-9) else cost / usable

        hoped = min(even, _MARGIN * (plain + low) / budget)
        needed = paying(plain + min(_MARGIN_ON_REST * low, high), min(even, ceiling))
        if worst <= even * (1 + 1e-9) and plain + _HOPE * low <= even * left:
            needed = min(needed, even)
        # A lower target cannot mend the worst error, so it takes only what is surely to spare.
        variance = min(max(hoped, needed, min(worst, ceiling)), paying(plain + high, even))
        most = min((plain / variance + left) / 2, usable)
        return Target(variance, min(max(plain, _SHARE_FOR_SPLITS * low) / variance, most), most)

    def _future(self, plain: float) -> tuple[float, float, float]:
        """Gives a low and a high forecast for the queries after this one, and their plain cost."""
        cost, end = self.load.cost / self._size, self._end
        start = min(self._now + plain / self._size, end)
        seen = max(self._now, 2.0)
        related = self._related(seen)
        excess = cost / related * min(seen / end, 1) ** (_DOUBT / math.sqrt(seen))
        unrelated = min(math.log(max(excess, 1)) / math.log(seen / related), 1)
        # The rest of a single statement is provided for in full, so that its sums fare alike.
        own = max(end - self._later - start, 0) * self._is_single
        later = end - start - own
        low = own + min(
            self._blended(end, unrelated) - self._blended(end - later, unrelated), later
        )
        high = max(low, own + later * min((cost + 1) / (self._now + 1), 1) ** _CAUTION)
        share = self._later / max(end - start, self._later, 1)
        size = self._size + share * (self._later_size - self._size)
        return size * low, size * high, size * (end - start)

    def _related(self, statements: float) -> float:
        """So many statements of a dashboard cost about this. It grows as prefixes' cost does."""
        more = max((math.log(statements + 2) / math.log(3)) ** 2 - 1, 0)
        return 1 + more / (1 + more / self._most_related)

    def _blended(self, statements: float, unrelated: float) -> float:
        """The cost lies between a dashboard's, at 0, and that of independent noise, at 1."""
        return math.pow(self._related(statements), 1 - unrelated) * math.pow(statements, unrelated)


def _all_ranges(shape: Shape) -> float:
    """All the boxes of a grid cost about this much, since γ₂ multiplies over its axes."""
    return math.prod((1 + math.log(n) / math.pi) ** 2 for n in shape)

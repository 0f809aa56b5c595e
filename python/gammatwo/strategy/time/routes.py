"""The routes of a growing table. Time is the one searched axis, and every other is repeated."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gammatwo import _core
from gammatwo._lazy import lazy
from gammatwo.factorization.time.timeline import Headroom
from gammatwo.queries.axes import Number
from gammatwo.queries.conditions import tested_columns
from gammatwo.queries.linear import LinearQuery, Timing
from gammatwo.queries.timing import by_periods
from gammatwo.strategy.routes.cache import Reads, Route
from gammatwo.strategy.routes.estimators import Estimator, Readable
from gammatwo.strategy.routes.plans import CandidatePlans
from gammatwo.strategy.routes.rollup import RollupEstimator, Rollups, blocks_with_tests
from gammatwo.strategy.routes.summed import PRICE_PER_AXIS, SummedRoute
from gammatwo.strategy.time.estimators import TimedEstimator
from gammatwo.strategy.time.layers import Axes, LayeredForm, LayerUpdate, LayerUpdates

MOST_SPLIT_CELLS = 1 << 12
_OPTIMISM = 1.05


class TimedRoute(Route[LayeredForm, TimedEstimator]):
    def __init__(self, route: SummedRoute, query: LinearQuery, timing: Timing) -> None:
        self.pieces = [component.natural(frozenset()) for component in route.components]
        self.axes = [piece.block.repeated for piece in self.pieces]
        self._query = query
        self._timing = timing
        self.name = route.name

    def build(self, form: LayeredForm, target: float) -> tuple[TimedEstimator, Reads]:
        """A set of periods that has not been measured has an infinite variance."""
        estimator = TimedEstimator(self._query, self.name, self._timing, self.pieces, form)
        return estimator, [*map(frozenset, self.axes)]

    def plain_cost(self, alike: int = 1) -> float:
        """A variance of 1 costs this much for `alike` queries that differ only in their numbers."""
        return float(
            sum(
                math.sqrt(piece.size * (alike if _number_in(axes) else 1))
                for piece, axes in zip(self.pieces, self.axes, strict=True)
            )
            ** 2
        )


class TimedPlans(CandidatePlans):
    """The query is what is left without time, and the timing says the rest."""

    def __init__(self, query: LinearQuery) -> None:
        super().__init__(query)
        assert query.timing is not None
        self.timing = query.timing

    def bytes_kept(self) -> int:
        return super().bytes_kept() + 10 * len(self.timing.periods.labels)

    @lazy
    def routes(self) -> list[TimedRoute]:
        """The lumped route comes first, and then any split one."""
        may_split = self.is_product and self.tested and self.split_cells <= MOST_SPLIT_CELLS
        routes = [self.lumped, self.split if may_split else None]
        return [TimedRoute(route, self.query, self.timing) for route in routes if route]

    @lazy
    def timed_rollups(self) -> Rollups[LayeredForm]:
        return Rollups(self.query, lambda finer: TimedPlans(finer).routes)

    @lazy
    def by_periods(self) -> list[TimedPlans]:
        """These read a weekday, or any other key or test that recurs, from its own periods."""
        each = [TimedPlans(query) for query in by_periods(self.query, self.timing)]
        for route in (route for plans in each for route in plans.routes):
            route.name = RollupEstimator.route
        return each


class GrowingForm(LayeredForm, Readable[TimedPlans]):
    def _routes(self, plans: TimedPlans) -> Iterator[Route[LayeredForm, Estimator | None]]:
        yield from plans.routes
        yield from plans.timed_rollups.on(self)
        axis, query = plans.timing.axis, plans.query
        recurs = axis in query.groups.cells or axis in tested_columns(query.condition)
        if recurs and [*blocks_with_tests(query, self.stamps)]:
            for other in plans.by_periods:
                yield from other.routes
                yield from other.timed_rollups.on(self)

    def updates_for(self, plans: TimedPlans, target: float, room: Headroom) -> LayerUpdates:
        route = self._route_for(plans)
        estimator, periods = route.estimator(self), plans.timing.periods
        # Smaller blocks serve more statements, once there are others.
        price = PRICE_PER_AXIS if self.layers.keys() - route.axes else 1
        sizes = np.array([piece.size for piece in route.pieces])
        weights = sizes * price ** np.array([len(axes) for axes in route.axes], float)
        uncovered = np.flatnonzero(estimator.by_set > target)
        variances = np.array([part.joint[uncovered] for part in estimator.components]).T * sizes
        shares = np.array([_core.share_target(each, weights, target) for each in variances]) / sizes
        listed: list[LayerUpdate] = []
        cost = np.zeros(self.periods)
        for axes, part, targets in zip(route.axes, estimator.components, shares.T, strict=True):
            if (is_wanted := targets < part.joint[uncovered]).any():
                sets = uncovered[is_wanted]
                moves = self.move_on(
                    axes,
                    periods.only(sets),
                    part.variances[:, sets],
                    targets[is_wanted],
                    room.less(cost),
                )
                listed, cost = listed + moves.listed, cost + moves.cost
        return LayerUpdates(listed, cost)

    def _route_for(self, plans: TimedPlans) -> TimedRoute:
        """Splits once that costs no more than lumping all the conditions seen on these columns.

        What they have cost so far plays no part, since each period pays anew.
        """
        lumped, split = plans.routes[0], plans.routes[-1]
        if split is lumped or (ours := _number_in(lumped.axes[0])) is None:
            return lumped
        alike = {
            number
            for axes in self.layers
            if (number := _number_in(axes)) and axes[:-1] == lumped.axes[0][:-1]
            if number.weights == ours.weights and tested_columns(number.condition) == plans.tested
        }
        is_cheaper = split.plain_cost() <= _OPTIMISM * lumped.plain_cost(len(alike | {ours}))
        return split if is_cheaper else lumped


def _number_in(axes: Axes) -> Number | None:
    return axes[-1] if axes and isinstance(axes[-1], Number) else None

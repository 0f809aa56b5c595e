"""The routes of a growing table. Time is the one searched axis, and every other is repeated."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from typing import cast

import numpy as np
from numpy.typing import NDArray

from gammatwo import _core
from gammatwo._lazy import lazy
from gammatwo.forms.time.lines import Axes, Layer, Lines, Move, Moves
from gammatwo.forms.time.search import Room
from gammatwo.queries.axes import Axis, Number
from gammatwo.queries.batches import Batch
from gammatwo.queries.conditions import tested_columns
from gammatwo.tables.growing.readings import TimedReading
from gammatwo.tables.growing.timing import Timing
from gammatwo.tables.routes.offers import Offers, TermBatch
from gammatwo.tables.routes.summed import PRICE_PER_AXIS, SummedRoute
from gammatwo.tables.routes.terms import Term

MOST_SPLIT_CELLS = 1 << 12
_OPTIMISM = 1.05


class TimedRoute:
    def __init__(self, route: SummedRoute, term: Term, timing: Timing) -> None:
        self.pieces = [component.natural(frozenset()) for component in route.components]
        self.axes = [piece.block.repeated for piece in self.pieces]
        self._term = term
        self._timing = timing
        self._known: tuple[list[tuple[Layer, ...] | None], TimedReading] | None = None

    def reading(self, form: Lines) -> TimedReading:
        """It is the same object until one of its layers changes."""
        known, layers = self._known, list(map(form.layers.get, self.axes))
        if known is None or not all(map(operator.is_, layers, known[0])):
            known = layers, TimedReading.of(self._term, self._timing, self.pieces, form)
            self._known = known
        return known[1]

    def plain_cost(self, alike: int = 1) -> float:
        """Of a variance of 1 for so many terms, which differ in their numbers alone."""
        return float(
            sum(
                math.sqrt(piece.size * (alike if _number_in(axes) else 1))
                for piece, axes in zip(self.pieces, self.axes, strict=True)
            )
            ** 2
        )


class TimedOffers(Offers):
    """Its term is what is left without time."""

    def __init__(self, term: Term, timing: Timing) -> None:
        super().__init__(term)
        self.timing = timing

    def bytes_kept(self) -> int:
        return super().bytes_kept() + 10 * len(self.timing.periods.labels)

    @lazy
    def routes(self) -> list[TimedRoute]:
        """The lumped one, and then any split one."""
        may_split = self.is_product and self.tested and self.split_cells <= MOST_SPLIT_CELLS
        routes = [self.lumped, self.split if may_split else None]
        return [TimedRoute(route, self.term, self.timing) for route in routes if route]


class GrowingForm(Lines):
    began_in_format_1 = False
    stamps: Mapping[frozenset[Axis], int] = {}

    def reading(self, offers: Offers, target: float) -> TimedReading | None:
        readings = (route.reading(self) for route in _timed(offers).routes)
        return next((reading for reading in readings if reading.worst <= target), None)

    def best_reading(self, offers: Offers) -> TimedReading:
        readings = (route.reading(self) for route in _timed(offers).routes)
        return min(readings, key=lambda reading: reading.worst)

    def watched(self, offers: Offers, chosen: object) -> None:
        """Any step may change a reading."""

    def support(self, query: Batch) -> NDArray[np.bool_]:
        return _only(query).timing.periods.support

    def variance_within(self, query: Batch, target: float) -> float:
        reading = self.reading(_only(query), target)
        return math.inf if reading is None else reading.worst

    def moves_for(self, query: Batch, target: float, room: Room) -> Moves:
        route = self._route_for(offers := _only(query))
        reading, periods = route.reading(self), offers.timing.periods
        # Smaller blocks serve more statements, once there are others.
        price = PRICE_PER_AXIS if self.layers.keys() - route.axes else 1
        sizes = np.array([piece.size for piece in route.pieces])
        weights = sizes * price ** np.array([len(axes) for axes in route.axes], float)
        uncovered = np.flatnonzero(reading.by_set > target)
        variances = np.array([part.joint[uncovered] for part in reading.components]).T * sizes
        shares = np.array([_core.share_target(each, weights, target) for each in variances]) / sizes
        listed: list[Move] = []
        cost = np.zeros(self.periods)
        for axes, part, targets in zip(route.axes, reading.components, shares.T, strict=True):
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
        return Moves(listed, cost)

    def _route_for(self, offers: TimedOffers) -> TimedRoute:
        """It splits once that costs no more than lumping all the conditions seen on these columns.

        What they have cost so far plays no part, since each period pays anew.
        """
        lumped, split = offers.routes[0], offers.routes[-1]
        if split is lumped or (ours := _number_in(lumped.axes[0])) is None:
            return lumped
        alike = {
            number
            for axes in self.layers
            if (number := _number_in(axes)) and axes[:-1] == lumped.axes[0][:-1]
            if number.weights == ours.weights and tested_columns(number.condition) == offers.tested
        }
        is_cheaper = split.plain_cost() <= _OPTIMISM * lumped.plain_cost(len(alike | {ours}))
        return split if is_cheaper else lumped


def _number_in(axes: Axes) -> Number | None:
    return axes[-1] if axes and isinstance(axes[-1], Number) else None


def _timed(offers: Offers) -> TimedOffers:
    return cast("TimedOffers", offers)


def _only(query: Batch) -> TimedOffers:
    return _timed(cast("TermBatch", query).offers[0])

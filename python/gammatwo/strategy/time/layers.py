"""A table that grows has layers of factorizations over time, for each set of repeated axes.

Layers are independent, so their precisions add. A further one takes what the earlier do not suit.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from gammatwo._types import Floats, Shape
from gammatwo.factorization.forms.measurement import GRID
from gammatwo.factorization.time.distinct import DistinctLayer
from gammatwo.factorization.time.estimates import Layer
from gammatwo.factorization.time.steps import SetMeasurement, Step
from gammatwo.factorization.time.timeline import Headroom, Timeline
from gammatwo.queries.axes import Axis, Distinct, size_of
from gammatwo.queries.periods import Periods
from gammatwo.strategy.blocks import Stamped

MOST_ESTIMATES = 1 << 26  # in one layer
Axes: TypeAlias = tuple[Axis, ...]


class LayerUpdate(NamedTuple):
    axes: Axes
    layer: int
    steps: list[Step]


class LayerUpdates(NamedTuple):
    listed: list[LayerUpdate]
    cost: Floats  # for each period


def is_distinct(axes: Axes) -> bool:
    return bool(axes) and isinstance(axes[0], Distinct)


class LayeredForm(Stamped):
    def __init__(self, shape: Shape, periods: int) -> None:
        super().__init__(shape)
        self.periods = periods
        self.layers: Mapping[Axes, tuple[Layer, ...]] = {}

    def layer(self, axes: Axes, place: int) -> Layer:
        if place == len(layers := self.layers.get(axes, ())):
            return DistinctLayer() if is_distinct(axes) else Timeline.empty(self.periods)
        return layers[place]

    def with_layer(self, axes: Axes, place: int, layer: Layer) -> Self:
        after, layers = self._successor([frozenset(axes)]), self.layers.get(axes, ())
        after.layers = {**self.layers, axes: (*layers[:place], layer, *layers[place + 1 :])}
        return after

    def move_on(
        self, axes: Axes, periods: Periods, variances: Floats, targets: Floats, room: Headroom
    ) -> LayerUpdates:
        """Plans steps on the first layer that has room, or else on the first that suits.

        `variances` has a row for each layer. The sets must reach `targets` by all layers together.
        """
        lacking, unfit = 1 / targets - (1 / variances).sum(axis=0), None
        if is_distinct(axes):
            self._require_few(axes, self.layer(axes, 0), periods)
            scale = math.ceil(math.sqrt(lacking.max()) / GRID) * GRID
            step = SetMeasurement(list(map(list, periods.runs)), scale)
            return LayerUpdates(
                [LayerUpdate(axes, 0, [step])], np.where(periods.support, scale**2, 0.0)
            )
        for place, before in enumerate([*variances, np.inf]):
            line, target = self.layer(axes, place), 1 / float((lacking + 1 / before).max())
            self._require_few(axes, line, periods)
            if isinstance(line, Timeline) and (plan := line.covering(periods, target, room)):
                steps, cost = plan
                updates = LayerUpdates([LayerUpdate(axes, place, steps)] if steps else [], cost)
                if not room.is_passed_by(cost).any():
                    return updates
                unfit = unfit or updates
        return unfit or LayerUpdates([], np.where(periods.support, np.inf, 0))

    def _require_few(self, axes: Axes, layer: Layer, periods: Periods) -> None:
        sets = layer.estimates_per_copy + periods.count
        copies = math.prod(size_of(axis, self.shape) for axis in axes)
        if copies * sets > MOST_ESTIMATES:
            raise ValueError(
                f"The statement would keep {copies:,} sums for each of {sets:,} "
                f"stretches of time, past the limit of {MOST_ESTIMATES:,} in all. Use fewer groups."
            )

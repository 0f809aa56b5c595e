"""What a statement asks of the engine: a sum, or cumulative counts, for each of its groups."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gammatwo._lazy import lazy
from gammatwo._types import Floats, Ints, Shape
from gammatwo.queries.axes import (
    Axis,
    Classes,
    Coded,
    Computed,
    CumulativeCounts,
    Distinct,
    Input,
    Listed,
    Weights,
    size_of,
)
from gammatwo.queries.clipping import Clipped, Octaves, Summand
from gammatwo.queries.conditions import Formula, conjuncts, joined, passes, tested_columns
from gammatwo.queries.periods import Periods
from gammatwo.queries.scalars import require_visible

_MOST_KEYS_APART = 8  # they make a block for each subset
_CELLS_ALWAYS_WORTH_MEASURING = 1 << 16
_MOST_CELLS_IN_KEYS_APART = 1 << 22
LEAST_WEIGHT = 1e-140  # variances hold its square
# A sum may take only weights far below the largest. These floors overstate its variance, which
# would otherwise underflow to 0.
LEAST_VARIANCE, _LEAST_FACTOR = 1e-280, 1e-60


class Groups(NamedTuple):
    keys: tuple[Input | Classes, ...]  # at most one for each input, by rank
    places: Ints  # for each group, its position on each key
    cells: dict[Input, Ints]  # for each key's input, a cell of each group

    @property
    def size(self) -> int:
        return len(self.places)


class Timing(NamedTuple):
    """Each of the statement's groups has a set of periods, or −1, and a timeless group."""

    periods: Periods
    sets: Ints
    places: Ints
    axis: int  # the column of time


@dataclass(eq=False)
class LinearQuery:
    """It has, for each group, the sum of weights / scale over the rows that pass the condition.

    With `cumulative` it is the count of those rows up to each cut. No row adds more than 1.
    With `distinct` it is that count instead, which a person moves `sensitivity` times as far.
    With a `summand`, the weights are 1 or 0, and multiply that. The strategy then asks queries with
    a `clipped` axis in its place, whose sums are `gain` times what the axis holds.
    """

    shape: Shape
    groups: Groups
    condition: Formula
    weights: Weights | Computed | None = None
    scale: float = 1.0
    cumulative: CumulativeCounts | None = None
    distinct: Distinct | None = None
    sensitivity: float = 1.0
    timing: Timing | None = None  # on a table that grows, the rest is without time
    summand: Summand | None = None
    clipped: Clipped | Octaves | None = None
    gain: float = 1.0

    def __post_init__(self) -> None:
        if self.weights is not None:
            require_visible(max(map(abs, self.weights.extremes())), LEAST_WEIGHT)
        self.width = 1 if self.cumulative is None else self.cumulative.size - 1
        self.sums = self.groups.size * self.width

    def regrouped(self, groups: Groups, condition: Formula, timing: Timing | None) -> LinearQuery:
        """Returns the same sum over other groups. A distinct count has its groups built in."""
        assert self.distinct is None
        return replace(self, groups=groups, condition=condition, timing=timing)

    @lazy
    def is_on_cells(self) -> bool:
        """This is true if a row's cell alone decides what the row adds."""
        inputs = [*self.groups.cells, *(self.cumulative.inputs if self.cumulative else ())]
        is_computed = isinstance(self.weights, Computed) or bool(self.distinct or self.clipped)
        return not (is_computed or any(isinstance(axis, Coded) for axis in inputs))

    @lazy
    def reduced(self) -> Reduced:
        groups, weights, kept = self.groups, self.weights, []
        factors = np.ones(groups.size)
        if self.distinct is not None:
            each = np.arange(groups.size)[:, None]
            return Reduced((self.distinct,), each, True, None, self.sensitivity, factors)
        for part in conjuncts(self.condition):
            if self._is_settled_by_keys(part):
                factors = factors * passes(part, groups.cells)
            else:
                kept.append(part)
        if isinstance(weights, Weights) and weights.column in groups.keys:
            factors, weights = factors * weights.at(groups.cells[weights.column]), None
        largest = float(np.abs(factors).max()) if weights is None or any(weights.extremes()) else 0
        if largest and weights is None:
            largest = max(largest, _LEAST_FACTOR * self.scale)
        condition = joined(True, kept, self.shape)
        gain = self.gain * largest / self.scale
        return Reduced(*self._axes(), condition, weights, gain, factors / (largest or 1))

    @lazy
    def squared_factors(self) -> Floats:
        factors = self.reduced.factors
        return np.where(factors, np.maximum(np.abs(factors), _LEAST_FACTOR) ** 2, 0.0)

    @lazy
    def places(self) -> dict[Axis, Ints]:
        """Each key maps to the position of every group on it."""
        return dict(zip(self.reduced.keys, self.reduced.places.T, strict=True))

    def _is_settled_by_keys(self, part: Formula) -> bool:
        keys, columns = self.groups.keys, tested_columns(part)
        if all(column in keys for column in columns):
            return True
        for key in keys:
            if isinstance(key, Classes) and key.inputs == columns:
                passed = passes(part, {key.column: np.arange(len(key.labels))})
                return not np.intersect1d(key.labels[passed], key.labels[~passed]).size
        return False

    @lazy
    def lists_groups(self) -> bool:
        """Keys that are many, or whose values the condition mostly rules out, become one axis."""
        sizes = [size_of(key, self.shape) for key in self.groups.keys]
        is_wasteful = math.prod(sizes) * self.width > max(
            _CELLS_ALWAYS_WORTH_MEASURING, 2 * self.sums
        )
        in_all_blocks = math.prod(size + 1 for size in sizes) * self.width
        return (
            is_wasteful
            or len(sizes) > _MOST_KEYS_APART
            or in_all_blocks > _MOST_CELLS_IN_KEYS_APART
        )

    def _axes(self) -> tuple[tuple[Axis, ...], Ints]:
        """An axis that clips by the keys stands for them."""
        keys: tuple[Axis, ...]
        (keys, places, _), clipped, each = self.groups, self.clipped, np.arange(self.groups.size)
        if isinstance(clipped, Octaves):
            return (clipped,), each[:, None]
        if clipped is not None and clipped.inputs:
            return (clipped,), clipped.positions_of(places)[:, None]
        if self.lists_groups:
            keys, places = (Listed(keys, places),), each[:, None]
        return (keys, places) if clipped is None else ((*keys, clipped), np.c_[places, 0 * each])


class Reduced(NamedTuple):
    """What a query's keys settle is taken out, as a factor of at most 1 for each group."""

    keys: tuple[Axis, ...]
    places: Ints
    condition: Formula
    weights: Weights | Computed | None
    gain: float  # 0 if every sum is 0
    factors: Floats


class Estimate(NamedTuple):
    """Both arrays have a row for each group, and a column for each sum in it."""

    values: Floats
    variances: Floats

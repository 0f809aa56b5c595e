"""Axes: public functions of one row, each with a known set of values.

A column is an axis, and is written as its number. The others are derived from a row.
Two axes are equal when they are the same function, so statements that need one share it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from gammatwo._types import Floats, Ints, Shape
from gammatwo.queries.conditions import Cells, Formula, canonical
from gammatwo.queries.prefixes import FULL_BITS, Prefixes, prefixes
from gammatwo.queries.scalars import (
    Scalar,
    applied,
    cell_of,
    looked_up,
    passing,
    require_visible,
    stepping,
)

_MOST_WEIGHTS_LISTED = 100_001


class Derived(ABC):
    """Two derived axes are equal if they were made from equal parts."""

    rank: ClassVar[int]  # a block lists its axes by rank
    is_centred: ClassVar[bool] = True
    size: int
    inputs: tuple[Input, ...]  # their cells decide a row's position, or its weight

    def __init__(self, *parts: Any) -> None:
        self._key = self.rank, *(p.tobytes() if isinstance(p, np.ndarray) else p for p in parts)
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Derived) and self._key == other._key

    @abstractmethod
    def positions(self, cells: Cells) -> Ints | int: ...


class Coded(Derived):
    """A row's position is a scalar, which the source works out. So it is read like a column."""

    rank = 2

    def __init__(self, scalar: Scalar, size: int) -> None:
        super().__init__(scalar, size)
        self.scalar = scalar
        self.size = size

    @property
    def inputs(self) -> tuple[Input, ...]:  # type: ignore[override]
        return (self,)  # An attribute would make a reference cycle.

    def positions(self, cells: Cells) -> Ints:
        return cells[self]


Axis: TypeAlias = int | Derived
Input: TypeAlias = int | Coded


class Classes(Derived):
    """Each cell of one column has a label, such as its month."""

    rank = 1

    def __init__(self, column: int, labels: Ints) -> None:
        super().__init__(column, labels)
        self.column = column
        self.labels = labels
        self.size = int(labels.max()) + 1
        self.inputs = (column,)

    def positions(self, cells: Cells) -> Ints:
        return self.labels[cells[self.column]]


class Listed(Derived):
    """Each listed combination of other axes' values has a position, and the rest share one."""

    rank = 3

    def __init__(self, axes: tuple[Axis, ...], rows: Ints) -> None:
        super().__init__(axes, rows)
        self.axes = axes
        self.rows = rows
        self.size = len(rows) + 1
        self.inputs = inputs_of(axes)

    def positions(self, cells: Cells) -> Ints:
        listed = len(self.rows)
        ranks: Any = 0  # of the listed rows and then the given ones, by the axes so far
        for axis, wanted in zip(self.axes, self.rows.T, strict=True):
            values = np.unique(np.r_[wanted, positions_on(axis, cells)], return_inverse=True)[1]
            ranks = np.unique(ranks * len(values) + values, return_inverse=True)[1]
        position_of = np.full(len(ranks), listed)
        position_of[ranks[:listed]] = np.arange(listed)
        return np.asarray(position_of[ranks[listed:]])


class CumulativeCounts(Derived):
    """A column's values lie in rising stretches, then NULL. A query counts up to each.

    `ends` are the stretches' upper ends, among the cells in `order` if they are not in order.
    Their factorization is rounded to so many `bits`.
    """

    rank = 5
    is_centred = False

    def __init__(
        self, column: Input, ends: Ints, order: Ints | None, bits: int = FULL_BITS
    ) -> None:
        super().__init__(column, ends, order, bits)
        self.bits = bits
        self.column = column
        self.ends = ends
        self.order = order
        self.size = len(ends) + 1
        self.inputs = (column,)

    @property
    def prefixes(self) -> Prefixes:
        return prefixes(self.size, self.bits)

    def positions(self, cells: Cells) -> Ints:
        ranks = cells[self.column]
        if self.order is not None:
            ranks = np.r_[np.argsort(self.order), len(self.order)][ranks]
        return np.searchsorted(self.ends, ranks, "right")


class Weights(NamedTuple):
    """Each of `size` cells has a number: listed, or first + step · cell. The rest have 0."""

    column: int
    size: int
    first: float = 1.0
    step: float = 0.0
    listed: tuple[float, ...] = ()

    def at(self, cells: Ints) -> Floats:
        if self.listed:
            return np.asarray(np.array([*self.listed, 0.0])[cells])
        return np.where(cells < self.size, self.first + self.step * cells, 0.0)

    @property
    def scalar(self) -> Scalar:
        if self.listed:
            return looked_up(cell_of(self.column, self.size), np.array([*self.listed, 0.0]))
        return stepping(self.column, self.size, self.first, self.step)

    def extremes(self) -> tuple[float, ...]:
        """Returns some values that include the least and the greatest."""
        return self.listed or (self.first, self.first + self.step * (self.size - 1))


class Computed(NamedTuple):
    """Each row has a number, which the source works out and clamps. NULL has 0."""

    scalar: Scalar
    low: float
    high: float
    is_whole: bool

    def extremes(self) -> tuple[float, ...]:
        return self.low, self.high


def weights_of(scalar: Scalar) -> Weights | Computed:
    if scalar.operation == "stepping":
        return Weights(*scalar.given)
    is_listed = scalar.operation == "lookup" and scalar.parts[0].operation == "cell"
    if is_listed and len(scalar.given) <= _MOST_WEIGHTS_LISTED:
        listed = np.nan_to_num(scalar.given[: -1 if np.isnan(scalar.given[-1]) else None]).tolist()
        return Weights(scalar.parts[0].given, len(listed), listed=tuple(listed))
    return Computed(scalar, *scalar.bounds[:3])


class Number(Derived):
    """A row has its weight if it passes a condition, and else 0, written as middle + half · s.

    It has one position. A row counts there as s, in [−1, 1], times a divisor, rounded.
    """

    rank = 6
    is_centred = False
    size = 1

    def __init__(self, condition: Formula, weights: Weights | Computed | None) -> None:
        self.condition = canonical(condition)
        super().__init__(self.condition, weights)
        self.weights = weights
        self.extremes = (0.0, *(weights.extremes() if weights else (1.0,)))
        low, high = min(self.extremes), max(self.extremes)
        self.middle, self.half = (high + low) / 2, (high - low) / 2
        self.inputs = (weights.column,) if isinstance(weights, Weights) else ()

    def positions(self, cells: Cells) -> int:
        return 0

    def as_test(self) -> Scalar:
        """For weights of 1 and 0, this is 1 on the rows that count, and else 0."""
        if self.weights is None:
            return passing(self.condition)
        return applied("coalesce", applied("case", passing(self.condition), self.weights.scalar), 0)


class Distinct(Derived):
    """In each group it counts the values that a scalar takes on rows that pass, or the people.

    Such a count is no sum over rows, so it shares no block. `most_rows` and `spread` repeat the
    table's cap, which privacy/stability checks before it scales the count by them.
    """

    rank = 7
    is_centred = False

    def __init__(
        self,
        keys: tuple[Input, ...],
        places: Ints,
        test: Scalar,
        counted: Scalar | None,
        most_rows: int,
        spread: bool = False,
    ) -> None:
        require_visible(counted.bounds.largest if counted else 0)
        super().__init__(keys, places, test, counted, most_rows, spread)
        self.groups = Listed(keys, places)
        self.test = test
        self.counted = counted
        self.size = len(places)
        self.most_rows = most_rows
        self.is_spread = spread
        self.inputs = self.groups.inputs

    def positions(self, cells: Cells) -> Ints | int:
        """A row in none of the groups gets `size`."""
        return self.groups.positions(cells) if self.inputs else 0


def size_of(axis: Axis, shape: Shape) -> int:
    return shape[axis] if isinstance(axis, int) else axis.size


def is_centred(axis: Axis) -> bool:
    return isinstance(axis, int) or axis.is_centred


def rank_of(axis: Axis) -> tuple[int, ...]:
    if isinstance(axis, Coded):
        return axis.rank, *axis.scalar.digest
    if isinstance(axis, int):
        return 0, axis
    return axis.rank, *(column for column in axis.inputs if isinstance(column, int))


def inputs_of(axes: tuple[Axis, ...]) -> tuple[Input, ...]:
    each = ((axis,) if isinstance(axis, int) else axis.inputs for axis in axes)
    return tuple(sorted({column for inputs in each for column in inputs}, key=rank_of))


def positions_on(axis: Axis, cells: Cells) -> Ints | int:
    return cells[axis] if isinstance(axis, int) else axis.positions(cells)


def as_input(key: Input | Classes) -> Input:
    """What is no sum over cells needs the source to group by the key itself."""
    if not isinstance(key, Classes):
        return key
    return Coded(
        looked_up(cell_of(key.column, len(key.labels) - 1), key.labels.astype(float)), key.size
    )

"""A linear query as a sum of orthogonal components, and each component as a query on a block.

A query is a product of factors: its keys, its cumulative counts, its number and its tests. Writing
each as a mean plus the rest gives a component for each subset of them.

A block holds its data scaled so that one row moves it by 1 along the repeated axes. A component
is then a unit vector along each of those, times a query q over the searched ones, and its variance
is q P qᵀ in every group.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from gammatwo._types import Floats, Ints, Shape
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockForm
from gammatwo.queries.axes import (
    Axis,
    CumulativeCounts,
    Number,
    Weights,
    is_centred,
    rank_of,
    size_of,
)
from gammatwo.queries.batches import CellValues
from gammatwo.queries.conditions import Atom, conjuncts, passes, tested_columns
from gammatwo.queries.linear import LEAST_VARIANCE, LinearQuery
from gammatwo.strategy.routes.directions import Test, direction_of

_ONLY_ROUNDING = 1e-12
_MOST_CELLS_IN_A_KEPT_TEST = 1 << 12
Columns: TypeAlias = tuple[int, ...]


class Choice(NamedTuple):
    """One side of a factor is a multiple of a repeated axis, of a test, or of neither."""

    scale: float
    axis: Axis | None = None
    test: Test | None = None


def _axis_choices(axis: Axis, shape: Shape) -> list[Choice]:
    if isinstance(axis, CumulativeCounts):
        return [Choice(axis.prefixes.norm / 2, axis), Choice(0.5)]
    if isinstance(axis, Number):
        return [Choice(axis.half, axis), Choice(axis.middle)]
    size = size_of(axis, shape)
    return [Choice(1 - 1 / size, axis), Choice(1 / size)] if is_centred(axis) else [Choice(1, axis)]


def _tests(query: LinearQuery, columns: Columns, weights: Weights | None) -> list[Choice]:
    """Multiplies the parts of the condition that lie on these columns, and weights that do."""
    shape = [query.shape[column] for column in columns]
    parts = [x for x in conjuncts(query.reduced.condition) if tested_columns(x)[0] in columns]
    is_weighted = weights is not None and weights.column in columns
    is_plain = not is_weighted and len(shape) == len(parts) == 1
    if is_plain and isinstance(atom := parts[0], Atom) and shape[0] <= _MOST_CELLS_IN_A_KEPT_TEST:
        return _test_of(atom, shape[0])
    cells = dict(zip(columns, np.indices(shape, sparse=True), strict=True))
    values: Floats = np.ones(shape)
    for part in parts:
        values *= passes(part, cells)
    if weights is not None and is_weighted:
        values *= weights.at(cells[weights.column])
    return _test_choices(columns, values)


@lru_cache(maxsize=256)
def _test_of(atom: Atom, size: int) -> list[Choice]:
    """Statements with the same test get the same objects, and so share their directions."""
    passed = passes(atom, {atom.axis: np.arange(size)})
    return _test_choices((atom.axis,), passed.astype(float))


def _test_choices(columns: Columns, values: Floats) -> list[Choice]:
    """`values` has an axis for each column."""
    parts: list[tuple[Columns, Floats]] = [((), values)]
    for axis, column in enumerate(columns):
        means = [part.sum(axis, keepdims=True) / part.shape[axis] for _, part in parts]
        centred = [
            ((*kept, column), part - m) for (kept, part), m in zip(parts, means, strict=True)
        ]
        parts = centred + [(kept, m) for (kept, _), m in zip(parts, means, strict=True)]
    tests = [Test(kept, part.ravel()) for kept, part in parts[:-1]]
    scale = float(np.abs(values).max())
    choices = [Choice(1.0, None, test) for test in tests if test.largest > _ONLY_ROUNDING * scale]
    mean = float(parts[-1][1].item())
    return [*choices, Choice(mean if abs(mean) > _ONLY_ROUNDING * scale else 0.0)]


class Component:
    """`fixed` are its axes that can only be repeated."""

    __slots__ = ("_pieces", "_suited", "axes", "fixed", "least", "scale", "tests")

    def __init__(self, scale: float, fixed: tuple[Axis, ...], tests: tuple[Test, ...]) -> None:
        self.scale = scale
        self.fixed = fixed
        self.tests = tests
        self.axes = frozenset(fixed).union(*[test.columns for test in tests])
        # On a new block, a variance of v costs at least least² / v.
        self.least = abs(scale) * math.prod([test.largest for test in tests])
        self._pieces: dict[Block, Piece] = {}
        self._suited: tuple[tuple[Block, ...], list[Piece]] = (), []

    def natural(self, searched: frozenset[int]) -> Piece:
        """Returns its piece on the block that repeats each tested column but the `searched`."""
        if not self.tests:
            return self._piece(Block((), self.fixed))
        columns = [c for t in self.tests for c in t.columns if c in searched or len(t.columns) > 1]
        repeated = sorted(self.axes.difference(columns), key=rank_of)
        return self._piece(Block(tuple(columns), tuple(repeated)))

    def on(self, blocks: tuple[Block, ...]) -> list[Piece]:
        """Returns its piece on each of the blocks whose roles suit it."""
        known, pieces = self._suited
        if known is not blocks:
            joint = {c for test in self.tests if len(test.columns) > 1 for c in test.columns}
            pieces = [
                self._piece(block)
                for block in blocks
                if joint.issubset(block.searched) and {*block.searched}.isdisjoint(self.fixed)
            ]
            self._suited = blocks, pieces
        return pieces

    def _piece(self, block: Block) -> Piece:
        return self._pieces.get(block) or self._pieces.setdefault(block, Piece(self, block))


def components_of(
    query: LinearQuery, axes: Sequence[Axis], tested: Sequence[Columns], weights: Weights | None
) -> list[Component]:
    """The largest component comes first. The axes must come by rank, and the tests by column."""
    factors = [_axis_choices(axis, query.shape) for axis in axes]
    factors += [_tests(query, together, weights) for together in tested]
    gain = query.reduced.gain
    products: list[tuple[float, tuple[Axis, ...], tuple[Test, ...]]] = [(gain, (), ())]
    for choices in factors:
        products = [
            (
                scale * multiple,
                fixed if axis is None else (*fixed, axis),
                tests if test is None else (*tests, test),
            )
            for scale, fixed, tests in products
            for multiple, axis, test in choices
            if multiple != 0
        ]
    return list(itertools.starmap(Component, products))


class Piece:
    """On one block, a component is a multiple of a direction."""

    __slots__ = ("_direction", "_scale", "block", "size", "units")

    def __init__(self, component: Component, block: Block) -> None:
        self.block = block
        direction = self._direction = direction_of(block, component.tests)
        self.units = direction.units
        self._scale = scale = component.scale * direction.scale
        self.size = direction.size * scale * scale  # max |q| · rms(q)

    @property
    def q(self) -> Floats:
        return self._scale * self._direction.q

    def variance(self, form: BlockForm) -> float:
        return max(self._scale * self._scale * self._direction.variance(form), LEAST_VARIANCE)

    def values(
        self, stamp: int, estimates: Mapping[Block, CellValues], query: LinearQuery
    ) -> Floats:
        """Returns a row for each group and a column for each cut, or one that stands for all.

        `stamp` is that of the block's form, which changes whenever its estimate does.
        """
        sums, keys = self._direction.sums(stamp, estimates, query.places)
        return sums[tuple([query.places[key] for key in keys])] * self._scale

    def values_among(
        self, estimates: Floats, query: LinearQuery, rows: Ints, groups: Ints
    ) -> Floats:
        """Reads each of the groups from its own row of the estimates of a block with no search."""
        sizes = self.block.repeated_shape(query.shape)
        sums, keys = self._direction.along_repeated(estimates.reshape(-1, *sizes), query.places)
        return np.asarray(sums[rows, *[query.places[key][groups] for key in keys]] * self._scale)

    def correlations(self) -> Floats:
        """Returns the correlation of each cumulative count with the last, or 1 for a plain sum."""
        axes = (axis for axis in self.block.repeated if isinstance(axis, CumulativeCounts))
        return next((axis.prefixes.correlations for axis in axes), np.ones(1))

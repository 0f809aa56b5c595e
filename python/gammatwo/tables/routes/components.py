"""A term as a sum of orthogonal components, and each component as a query on a block.

A term is a product of factors: its keys, its ladder, its number and its tests. Writing each as a
mean plus the rest gives a component for each subset of them.

A block holds its data scaled so that one row moves it by 1 along the repeated axes. A component
is then a unit vector along each of those, times a query q over the searched ones, and its variance
is q P qᵀ in every group.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from gammatwo._types import Floats, Ints, Shape
from gammatwo.forms.block import Block
from gammatwo.forms.block_form import BlockForm
from gammatwo.queries.axes import Axis, Ladder, Number, is_centred, rank_of
from gammatwo.queries.batches import CellValues
from gammatwo.tables.routes.terms import Term

_ONLY_ROUNDING = 1e-12
_MOST_CELLS_KEPT = 512


class Test:
    """A centred vector over one column, or over several that only a search can tell apart."""

    __slots__ = ("columns", "largest", "norm", "vector")

    def __init__(self, columns: tuple[int, ...], vector: Floats) -> None:
        self.columns = columns
        self.vector = vector
        self.largest = float(np.abs(vector).max())
        self.norm = math.sqrt(np.einsum("i,i", vector, vector))


class Choice(NamedTuple):
    """One side of a factor: a multiple of a repeated axis, of a test, or of neither."""

    scale: float
    axis: Axis | None = None
    test: Test | None = None


def key_choices(key: Axis, size: int) -> list[Choice]:
    return [Choice(1 - 1 / size, key), Choice(1 / size)] if is_centred(key) else [Choice(1, key)]


def ladder_choices(ladder: Ladder) -> list[Choice]:
    return [Choice(ladder.prefixes.norm / 2, ladder), Choice(0.5)]


def number_choices(number: Number) -> list[Choice]:
    return [Choice(number.half, number), Choice(number.middle)]


def test_choices(columns: tuple[int, ...], values: Floats) -> list[Choice]:
    """`values` has an axis for each column."""
    parts: list[tuple[tuple[int, ...], Floats]] = [((), values)]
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
        """On the block where a tested column is repeated, unless it is among the `searched`."""
        if not self.tests:
            return self._piece(Block((), self.fixed))
        columns = [c for t in self.tests for c in t.columns if c in searched or len(t.columns) > 1]
        repeated = sorted(self.axes.difference(columns), key=rank_of)
        return self._piece(Block(tuple(columns), tuple(repeated)))

    def on(self, blocks: tuple[Block, ...]) -> list[Piece]:
        """On those of the blocks whose roles suit it."""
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


def components_of(factors: list[list[Choice]], gain: float) -> list[Component]:
    """The one with every axis comes first. Fixed axes must come by rank, and tests by column."""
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
    """A component on one block. `units` has its unit vector for each repeated, tested column."""

    __slots__ = (
        "_known",
        "_operand",
        "_q",
        "_scale",
        "_values",
        "_vectors",
        "block",
        "size",
        "units",
    )

    def __init__(self, component: Component, block: Block) -> None:
        self.block = block
        self.units: dict[Axis, Floats] = {}
        self._vectors: list[Floats] = []
        scale, size = component.scale, 1.0
        for test in component.tests:
            if test.columns[0] in block.searched:
                self._vectors.append(test.vector)
                size *= test.largest * test.norm / math.sqrt(len(test.vector))
            else:
                self.units[test.columns[0]] = test.vector / test.norm
                scale *= test.norm * math.sqrt(1 - 1 / len(test.vector))
        self._scale = scale
        self.size = size * scale * scale  # max |q| · rms(q)
        self._q: Floats | None = None
        self._operand: tuple[type, Any] | None = None
        self._known = 0, math.inf
        self._values = 0, np.empty(0)

    @property
    def q(self) -> Floats:
        if self._q is not None:
            return self._q
        q = reduce(np.multiply.outer, self._vectors, np.array([self._scale])).ravel()
        self._q = q if len(q) <= _MOST_CELLS_KEPT else None
        return np.asarray(q)

    def operand(self, form: BlockForm[Any]) -> Any:
        if self._operand is not None and self._operand[0] is type(form):
            return self._operand[1]
        operand = form.operand_of(self.q)
        if not isinstance(operand, np.ndarray):  # corners are few
            self._operand = type(form), operand
        return operand

    def variance(self, form: BlockForm[Any]) -> float:
        stamp, variance = self._known
        if stamp != form.stamp:
            variance = form.variance(self.operand(form))
            self._known = form.stamp, variance
        return variance

    def values(self, stamp: int, estimates: Mapping[Block, CellValues], term: Term) -> Floats:
        """With a row for each group and a column for each cut, or one that stands for all.

        `stamp` is that of the block's form, which changes whenever its estimate does.
        """
        known, values = self._values
        if known != stamp:
            values = self._evaluated(estimates[self.block].flat, term.places, term.shape)
            if values.size <= _MOST_CELLS_KEPT:
                self._values = stamp, values
        return values

    def _evaluated(self, estimate: Floats, places: Mapping[Axis, Ints], shape: Shape) -> Floats:
        q, axes, sizes = self.q, self.block.repeated, self.block.repeated_shape(shape)
        # Not by BLAS, which would wait for its threads on a busy machine.
        sums = np.einsum("gi,i", estimate.reshape(-1, len(q)), q).reshape(sizes)
        for place in reversed(range(len(axes)) if self.units else ()):
            if (unit := self.units.get(axes[place])) is not None:
                sums = np.einsum(sums, range(sums.ndim), unit, [place])
        keys = [(axis, n) for axis, n in zip(axes, sizes, strict=True) if axis in places]
        gain = math.prod([n / (n - 1) for axis, n in keys if is_centred(axis)]) ** 0.5
        sums = sums[tuple([places[axis] for axis, _ in keys])].reshape(
            len(places[keys[0][0]]) if keys else 1, -1
        )
        for ladder in self.ladders():
            sums = ladder.prefixes.decoded(sums)
        return np.asarray(gain * sums)

    def ladders(self) -> Iterator[Ladder]:
        return (axis for axis in self.block.repeated if isinstance(axis, Ladder))

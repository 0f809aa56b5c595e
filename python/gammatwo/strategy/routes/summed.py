"""The split and lumped routes: a query as components, each read from the blocks on its axes.

Where several blocks can answer a component, their precisions add.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gammatwo import _core
from gammatwo._lazy import lazy
from gammatwo._types import Floats, Ints
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockUpdate
from gammatwo.queries.axes import Axis
from gammatwo.queries.batches import CellValues
from gammatwo.queries.linear import Estimate, LinearQuery
from gammatwo.strategy.blocks import Blocks
from gammatwo.strategy.routes.cache import Reads, Route
from gammatwo.strategy.routes.components import Component, Piece

PRICE_PER_AXIS = 4.0


class Draft(NamedTuple):
    cost: float  # what it adds to the peak
    updates: list[BlockUpdate]


class ComponentEstimator(ABC):
    """It adds up pieces with independent errors, on a fixed or a growing table."""

    query: LinearQuery
    route: str
    worst: float
    groups: Ints | slice = slice(None)  # the query's group for each row of an estimate

    @abstractmethod
    def piece_variances(self) -> Iterator[tuple[Piece, Floats | float]]:
        """Yields what each piece adds to the variance of each row, before the groups' factors."""

    @property
    def blocks(self) -> list[tuple[Axis, ...]]:
        return [piece.block.axes for piece, _ in self.piece_variances()]

    def with_total(self) -> Floats:
        each = (np.outer(x, piece.correlations()) for piece, x in self.piece_variances())
        covariances = sum(each, np.zeros(self.query.width))
        return np.asarray(covariances * self.query.squared_factors[self.groups, None])

    def _with_factors(self, values: Floats, variances: Floats | float) -> Estimate:
        query, groups = self.query, self.groups
        values = values * query.reduced.factors[groups, None] + 0.0  # adding 0 turns −0 into 0
        variances = variances * query.squared_factors[groups]
        return Estimate(values, variances[:, None].repeat(query.width, 1))


@dataclass(eq=False)
class SummedEstimator(ComponentEstimator):
    """Each piece comes with its weight in the answer, and its variance before that weight."""

    query: LinearQuery
    route: str
    worst: float
    pieces: list[tuple[Piece, float, float]]

    def piece_variances(self) -> Iterator[tuple[Piece, float]]:
        return ((piece, weight**2 * variance) for piece, weight, variance in self.pieces)

    def estimate(self, form: Blocks, estimates: Mapping[Block, CellValues]) -> Estimate:
        query, blocks = self.query, form.blocks
        values = np.zeros((query.groups.size, query.width))
        for piece, weight, _ in self.pieces:
            part = piece.values(blocks[piece.block].stamp, estimates, query)
            values += part if weight == 1 else weight * part
        return self._with_factors(values, self.worst)

    def shared_with(
        self, second: SummedEstimator, form: Blocks
    ) -> Iterator[tuple[Piece, Piece, float]]:
        """Yields each two pieces that lie on one block, with their weighted q P qᵀ."""
        theirs = {piece.block: (piece, weight) for piece, weight, _ in second.pieces}
        for piece, weight, _ in self.pieces:
            if piece.block in theirs:
                other, its_weight = theirs[piece.block]
                product = float(piece.q @ form.blocks[piece.block].solved(other.q[None])[0])
                yield piece, other, weight * its_weight * product


@dataclass(eq=False)
class SummedRoute(Route[Blocks, SummedEstimator | None]):
    """`axes` are those of its largest component, if known. The components are made when needed."""

    query: LinearQuery
    name: str
    axes: frozenset[Axis] | None
    make: Callable[[], list[Component]]

    @lazy
    def components(self) -> list[Component]:
        return self.make()

    @lazy
    def plain_cost(self) -> float:
        """A variance of 1 costs this much on new blocks, with no thought for later statements."""
        return sum(component.least for component in self.components) ** 2

    def build(self, form: Blocks, target: float) -> tuple[SummedEstimator | None, Reads]:
        """There is no estimator while some component has no block."""
        if self.axes is not None and self.axes not in form.by_axes:
            return None, [self.axes]
        worst, pieces = 0.0, []
        for component in self.components:
            if not (measured := _measured_pieces(component, form)):
                return None, [component.axes]
            joint = measured[0][1] if len(measured) == 1 else 1 / sum([1 / v for _, v in measured])
            for piece, variance in measured:
                pieces.append((piece, joint / variance, variance))
            worst += joint
        estimator = SummedEstimator(self.query, self.name, worst, pieces)
        return estimator, [component.axes for component in self.components]

    def draft(
        self, form: Blocks, target: float, price: float, searched: frozenset[int], most: float
    ) -> Draft | None:
        """Returns the updates that meet the target, or None if they cost more than `most`.

        Each further axis makes spending count `price` times as much, since smaller blocks serve
        more statements.
        """
        components, by_axes = self.components, form.by_axes
        if sum(part.least for part in components if part.axes not in by_axes) ** 2 > most * target:
            return None
        pieces, variances, weights = [], [], []
        for component in components:
            piece = component.natural(searched)
            by_block = {other.block: 1 / v for other, v in _measured_pieces(component, form)}
            precision = sum(by_block.values())
            pieces.append((piece, precision - by_block.get(piece.block, 0.0)))
            variances.append(1 / precision if precision else math.inf)
            weights.append(piece.size * price ** len(component.axes))
        shares = _core.share_target(np.array(variances), np.array(weights), target).tolist()
        return _covering(form, pieces, shares, most)

    def plain_draft(self, form: Blocks, target: float) -> Draft:
        """This draft costs at most `plain_cost` over the target, whatever has been measured."""
        unit = target * (1 - 1e-10) / math.sqrt(self.plain_cost)
        pieces = [(part.natural(frozenset()), 0.0) for part in self.components]
        shares = [unit * part.least for part in self.components]
        return _covering(form, pieces, shares, math.inf) or Draft(math.inf, [])


def _covering(
    form: Blocks, pieces: list[tuple[Piece, float]], shares: list[float], most: float
) -> Draft | None:
    """Each piece comes with the precision that its component has from other blocks."""
    cost, updates = 0.0, []
    for (piece, others), share in zip(pieces, shares, strict=True):
        if (precision := 1 / share - others) > 0:
            before = form.form_of(piece.block)
            limit = before.peak + most - cost
            extension = before.covering(before.operand_of(piece.q), 1 / precision, limit, True)
            if extension is None:
                return None
            cost += extension.form.peak - before.peak
            updates += extension.updates
    return Draft(cost, updates)


def _measured_pieces(component: Component, form: Blocks) -> list[tuple[Piece, float]]:
    pieces = component.on(form.by_axes.get(component.axes, ()))
    return [(piece, piece.variance(form.blocks[piece.block])) for piece in pieces]

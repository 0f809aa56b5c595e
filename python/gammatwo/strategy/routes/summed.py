"""The split and lumped routes: a term as components, each read from the blocks on its axes.

Where several blocks can answer a component, their precisions add.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gammatwo import _core
from gammatwo._lazy import lazy
from gammatwo._types import Floats
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockUpdate
from gammatwo.queries.axes import Axis
from gammatwo.queries.batches import CellValues
from gammatwo.queries.linear import Estimate, LinearQuery
from gammatwo.strategy.blocks import Blocks
from gammatwo.strategy.routes.components import Component, Piece

PRICE_PER_AXIS = 4.0


class Draft(NamedTuple):
    cost: float  # what it adds to the peak
    updates: list[BlockUpdate]


class SummedEstimator(NamedTuple):
    """Each piece comes with its weight in the answer, and its variance before that weight."""

    query: LinearQuery
    worst: float
    pieces: list[tuple[Piece, float, float]]

    def estimate(self, form: Blocks, estimates: Mapping[Block, CellValues]) -> Estimate:
        query, blocks = self.query, form.blocks
        values = np.zeros((query.groups.size, query.width))
        for piece, weight, _ in self.pieces:
            part = piece.values(blocks[piece.block].stamp, estimates, query)
            values += part if weight == 1 else weight * part
        factors = query.reduced.factors[:, None]
        variances = (self.worst * query.squared_factors[:, None]).repeat(query.width, 1)
        return Estimate(values * factors + 0.0, variances)  # adding 0 turns −0 into 0

    def with_total(self, form: Blocks) -> Floats:
        covariances: Any = np.zeros(self.query.width)
        for piece, weight, variance in self.pieces:
            covariances = covariances + weight**2 * variance * piece.correlations()
        return np.outer(self.query.squared_factors, covariances)


class SummedRoute:
    """`axes` are those of its largest component, if known. The components are made when needed."""

    def __init__(
        self, query: LinearQuery, axes: frozenset[Axis] | None, make: Callable[[], list[Component]]
    ) -> None:
        self._query = query
        self._axes = axes
        self._make = make
        self._known: tuple[list[int | None] | None, SummedEstimator | None] = None, None

    @lazy
    def components(self) -> list[Component]:
        return self._make()

    @lazy
    def plain_cost(self) -> float:
        """Of a variance of 1, on new blocks and with no thought for later statements."""
        return sum(component.least for component in self.components) ** 2

    def estimator(self, form: Blocks, target: float = math.inf) -> SummedEstimator | None:
        """None if some component has no block yet. It is the same object until one changes."""
        if self._axes is not None and self._axes not in form.by_axes:
            return None
        known, estimator = self._known
        if (stamps := [form.stamps.get(part.axes) for part in self.components]) != known:
            estimator = self._read(form)
            self._known = stamps, estimator
        return estimator

    def watched(self, form: Blocks) -> list[frozenset[Axis]]:
        """Its reading stays as it is until the stamp of one of these changes."""
        if self._axes is not None and self._axes not in form.by_axes:
            return [self._axes]
        return [component.axes for component in self.components]

    def draft(
        self, form: Blocks, target: float, price: float, searched: frozenset[int], most: float
    ) -> Draft | None:
        """The steps that meet the target, or None if they cost more than `most`.

        Each further axis makes spending count `price` times as much, since smaller blocks serve
        more statements.
        """
        components, by_axes = self.components, form.by_axes
        if sum(part.least for part in components if part.axes not in by_axes) ** 2 > most * target:
            return None
        pieces, variances, weights = [], [], []
        for component in components:
            piece, its_precision, precision = self._to_extend(component, form, searched)
            pieces.append((piece, precision - its_precision))
            variances.append(1 / precision if precision else math.inf)
            weights.append(piece.size * price ** len(component.axes))
        shares = _core.share_target(np.array(variances), np.array(weights), target).tolist()
        return _covering(form, pieces, shares, most)

    def plain_draft(self, form: Blocks, target: float) -> Draft:
        """It costs at most `plain_cost` over the target, whatever has been measured."""
        unit = target * (1 - 1e-10) / math.sqrt(self.plain_cost)
        pieces = [(part.natural(frozenset()), 0.0) for part in self.components]
        shares = [unit * part.least for part in self.components]
        return _covering(form, pieces, shares, math.inf) or Draft(math.inf, [])

    def _to_extend(
        self, component: Component, form: Blocks, searched: frozenset[int]
    ) -> tuple[Piece, float, float]:
        """The piece to spend on, its own precision, and that of the whole component."""
        piece = component.natural(searched)
        precisions = {other.block: 1 / v for other, v in _measured_pieces(component, form)}
        return piece, precisions.get(piece.block, 0.0), sum(precisions.values())

    def _read(self, form: Blocks) -> SummedEstimator | None:
        worst, pieces = 0.0, []
        for component in self.components:
            if not (measured := _measured_pieces(component, form)):
                return None
            joint = (
                measured[0][1]
                if len(measured) == 1
                else 1 / sum([1 / each for _, each in measured])
            )
            for piece, variance in measured:
                pieces.append((piece, joint / variance, variance))
            worst += joint
        return SummedEstimator(self._query, worst, pieces)


def _covering(
    form: Blocks, pieces: list[tuple[Piece, float]], shares: list[float], most: float
) -> Draft | None:
    """Each piece comes with the precision that its component has from other blocks."""
    cost, updates = 0.0, []
    for (piece, others), share in zip(pieces, shares, strict=True):
        if (precision := 1 / share - others) > 0:
            before = form.form_of(piece.block)
            limit = before.peak + most - cost
            extension = before.covering(piece.operand(before), 1 / precision, limit, True)
            if extension is None:
                return None
            cost += extension.form.peak - before.peak
            updates += extension.updates
    return Draft(cost, updates)


def _measured_pieces(component: Component, form: Blocks) -> list[tuple[Piece, float]]:
    """Each with its variance."""
    pieces = component.on(form.by_axes.get(component.axes, ()))
    return [(piece, piece.variance(form.blocks[piece.block])) for piece in pieces]

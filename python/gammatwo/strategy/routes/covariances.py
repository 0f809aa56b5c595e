"""The noise that two readings share, through the blocks that both are read from.

A mixture has a row for each value of a result, which is a weighted sum of some groups of one
reading. The covariance of two mixtures is taken row by row.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.factorization.forms.block import Block
from gammatwo.queries.axes import Axis, is_centred, size_of
from gammatwo.queries.batches import CellValues
from gammatwo.queries.linear import Estimate
from gammatwo.strategy.routes.components import Piece
from gammatwo.strategy.routes.estimators import Estimator, Readable
from gammatwo.strategy.routes.laid_out import LaidOutEstimator
from gammatwo.strategy.routes.summed import SummedEstimator
from gammatwo.strategy.routes.table_form import TableForm

_MOST_CELLS_LAID_OUT = 1 << 26
_CELLS_AT_ONCE = 1 << 21


class Mixture(NamedTuple):
    estimator: Estimator
    groups: Ints
    weights: Floats

    def taken(self, rows: Ints | slice) -> Mixture:
        return Mixture(self.estimator, self.groups[rows], self.weights[rows])


class Estimates(ABC):
    """All that has been measured. It remembers what it has worked out, so keep it briefly."""

    def __init__(self, form: Readable, estimates: Mapping[Any, Any]) -> None:
        self.form = form
        self._estimates = estimates
        self._answers: dict[int, Estimate] = {}

    def estimate(self, estimator: Estimator) -> Estimate:
        if id(estimator) not in self._answers:
            self._answers[id(estimator)] = estimator.estimate(self.form, self._estimates)
        return self._answers[id(estimator)]

    @abstractmethod
    def covariance(self, a: Mixture, b: Mixture) -> Floats | None:
        """None if it would take too long."""


class BlockEstimates(Estimates):
    form: TableForm

    def __init__(self, form: TableForm, estimates: Mapping[Block, CellValues]) -> None:
        super().__init__(form, estimates)
        self._paired: dict[tuple[int, int], Floats] = {}

    def covariance(self, a: Mixture, b: Mixture) -> Floats | None:
        first, second = a.estimator, b.estimator
        is_paired = a.groups.shape[1] == 1 and np.array_equal(a.groups, b.groups)
        if is_paired and first is second:
            shared = self.estimate(first).variances[:, 0]
        elif isinstance(first, SummedEstimator) and isinstance(second, SummedEstimator):
            return shared_noise(a, b, self._product)
        elif (
            is_paired
            and isinstance(first, LaidOutEstimator)
            and isinstance(second, LaidOutEstimator)
            and (len(first.batch), first.route.is_whole)
            == (len(second.batch), second.route.is_whole)
        ):
            if (pair := (id(first), id(second))) not in self._paired:
                self._paired[pair] = first.covariances(second, self.form)
            shared = self._paired[pair]
        else:
            return self._on_cells(a, b)
        return np.asarray(a.weights[:, 0] * b.weights[:, 0] * shared[a.groups[:, 0]])

    def _product(self, piece: Piece, other: Piece) -> float:
        return float(piece.q @ self.form.blocks[piece.block].solved(other.q[None])[0])

    def _on_cells(self, a: Mixture, b: Mixture) -> Floats | None:
        """A laid-out reading has only blocks with nothing repeated, so it is q P qᵀ on those."""
        total = np.zeros(len(a.groups))
        for block in (
            _plain_blocks(a.estimator) & _plain_blocks(b.estimator) & self.form.blocks.keys()
        ):
            form = self.form.blocks[block]
            cells = math.prod(form.shape)
            if isinstance(a.estimator, SummedEstimator):
                a, b = b, a
            if isinstance(b.estimator, SummedEstimator):
                piece, weight, _ = next(p for p in b.estimator.pieces if p[0].block == block)
                image = CellValues(weight * form.solved(piece.q[None])[0], form.shape)
                shared = a.estimator.estimate(self.form, {block: image}).values[a.groups, 0]
                total += (a.weights * shared).sum(1) * _tilted(b, b.estimator, None).weights.sum(1)
                continue
            sums = max(len(self.estimate(mixture.estimator).values) for mixture in (a, b))
            if max(len(total), sums) * max(cells, sums) > _MOST_CELLS_LAID_OUT:
                return None
            (ours, left), (theirs, right) = (_laid_out(mixture, block) for mixture in (a, b))
            step = max(_CELLS_AT_ONCE // cells, 1)
            for rows in (slice(start, start + step) for start in range(0, len(total), step)):
                images = form.solved(right[rows] @ theirs)
                total[rows] += np.einsum("ij,ij->i", left[rows] @ ours, images)
        return total


def shared_noise(a: Mixture, b: Mixture, product: Callable[[Piece, Piece], float]) -> Floats:
    """For summed readings. `product` gives q P qᵀ between two pieces on one block.

    On a centred axis of size n, two groups have covariance (n · [same] − 1) / (n − 1).
    """
    first, second = (cast("SummedEstimator", mixture.estimator) for mixture in (a, b))
    theirs = {piece.block: (piece, weight) for piece, weight, _ in second.pieces}
    places = first.query.places, second.query.places
    total = np.zeros(len(a.groups))
    # For each set of axes, the multiple that is added wherever two groups agree on them.
    plain: dict[tuple[Axis, ...], float] = defaultdict(float)
    for piece, weight, _ in first.pieces:
        if piece.block not in theirs:
            continue
        other, its_weight = theirs[piece.block]
        multiples: dict[tuple[Axis, ...], float] = {(): weight * its_weight * product(piece, other)}
        for axis in piece.block.repeated:
            n = size_of(axis, first.query.shape)
            if axis in places[0] and axis in places[1]:
                same, apart = (n / (n - 1), -1 / (n - 1)) if is_centred(axis) else (1, 0)
                multiples = {(*axes, axis): same * m for axes, m in multiples.items()} | {
                    axes: apart * m for axes, m in multiples.items() if apart
                }
            elif axis in piece.units and axis in other.units:
                cosine = float(piece.units[axis] @ other.units[axis])
                multiples = {axes: cosine * m for axes, m in multiples.items()}
        if piece.units.keys() == other.units.keys():
            for axes, multiple in multiples.items():
                plain[axes] += multiple
        else:
            tilted = _tilted(a, first, other), _tilted(b, second, piece)
            total += sum(m * _agreeing(*tilted, axes) for axes, m in multiples.items())
    scaled = _tilted(a, first, None), _tilted(b, second, None)
    return np.asarray(total + sum(m * _agreeing(*scaled, axes) for axes, m in plain.items()))


class _Placed(NamedTuple):
    places: Mapping[Axis, Ints]
    groups: Ints
    weights: Floats


def _tilted(mixture: Mixture, estimator: SummedEstimator, against: Piece | None) -> _Placed:
    """With the groups' factors, and each key that the other piece tests as a factor too."""
    query, factors = estimator.query, estimator.query.reduced.factors
    for axis, unit in against.units.items() if against else ():
        if axis in query.places:
            factors = factors * unit[query.places[axis]] * (len(unit) / (len(unit) - 1)) ** 0.5
    return _Placed(query.places, mixture.groups, mixture.weights * factors[mixture.groups])


def _agreeing(a: _Placed, b: _Placed, axes: tuple[Axis, ...]) -> Floats:
    """For each row, the sum of the products of weights whose groups agree on the axes."""
    if not axes:
        return np.asarray(a.weights.sum(axis=1) * b.weights.sum(axis=1))
    if 1 in (a.groups.shape[1], b.groups.shape[1]):
        agree = np.all([a.places[x][a.groups] == b.places[x][b.groups] for x in axes], axis=0)
        return np.asarray((a.weights * b.weights * agree).sum(axis=1))
    from scipy import sparse

    both = np.stack([np.r_[a.places[axis], b.places[axis]] for axis in axes], axis=1)
    labels = np.unique(both, axis=0, return_inverse=True)[1].reshape(-1)
    matrices = []
    for mixture, start in ((a, 0), (b, len(a.places[axes[0]]))):
        rows = np.indices(mixture.groups.shape)[0].ravel()
        entries = mixture.weights.ravel(), (rows, labels[start + mixture.groups].ravel())
        matrices.append(sparse.csr_array(entries, shape=(len(mixture.groups), len(labels))))
    return np.asarray(matrices[0].multiply(matrices[1]).sum(axis=1))


def _plain_blocks(estimator: Estimator) -> set[Block]:
    if isinstance(estimator, SummedEstimator):
        return {piece.block for piece, _, _ in estimator.pieces if not piece.block.repeated}
    laid_out = cast("LaidOutEstimator", estimator)
    return {block for block, _ in laid_out.route.parts(laid_out.batch)}


def _laid_out(mixture: Mixture, block: Block) -> tuple[Floats, Floats]:
    """The reading's queries on the block, and the mixture as a matrix over those."""
    estimator = mixture.estimator
    if not isinstance(estimator, LaidOutEstimator):
        raise TypeError("Only a laid-out reading has queries.")
    queries = dict(estimator.route.parts(estimator.batch))[block].dense()
    matrix = np.zeros((len(mixture.groups), len(queries)))
    np.add.at(matrix, (np.indices(mixture.groups.shape)[0], mixture.groups), mixture.weights)
    return queries, matrix

"""The values and covariances that estimators give on one state of the noisy measurements."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from gammatwo._types import Floats
from gammatwo.factorization.forms.block import Block
from gammatwo.queries.batches import CellValues
from gammatwo.queries.linear import Estimate
from gammatwo.strategy.blocks import Stamped
from gammatwo.strategy.routes.covariances import Mixture, shared_noise
from gammatwo.strategy.routes.estimators import Estimator
from gammatwo.strategy.routes.laid_out import LaidOutEstimator
from gammatwo.strategy.routes.rollup import Finer, RollupEstimator
from gammatwo.strategy.routes.summed import ComponentEstimator, SummedEstimator
from gammatwo.strategy.routes.table_form import TableForm

_MOST_CELLS_LAID_OUT = 1 << 26
_CELLS_AT_ONCE = 1 << 21
_MOST_WEIGHTS_UNROLLED = 1 << 23


class Estimates(ABC):
    """One is made for each request, so what it has worked out cannot go stale."""

    def __init__(self, form: Stamped) -> None:
        self.form = form
        self._answers: dict[Estimator, Estimate] = {}
        self._remade: dict[Estimator, Finer] = {}

    def estimate(self, estimator: Estimator) -> Estimate:
        if estimator not in self._answers:
            if isinstance(estimator, RollupEstimator):
                finer, parents = self._finer(estimator)
                values = np.zeros(estimator.with_total.shape)
                np.add.at(values, parents, self._estimate(finer).values)
                variances = estimator.variances[:, None].repeat(finer.query.width, 1)
                self._answers[estimator] = Estimate(values, variances)
            else:
                self._answers[estimator] = self._estimate(estimator)
        return self._answers[estimator]

    def with_total(self, estimator: Estimator) -> Floats:
        """Returns the covariance of each cumulative count with the last of its group."""
        if isinstance(estimator, RollupEstimator):
            return estimator.with_total
        assert isinstance(estimator, ComponentEstimator)
        return estimator.with_total()

    def covariance(self, a: Mixture, b: Mixture) -> Floats | None:
        """Returns one for each row, or None if that would take too long."""
        if isinstance(a.estimator, RollupEstimator) and a.estimator is b.estimator and a.pairs(b):
            return a.times(b, a.estimator.variances)
        ours, theirs = self._unrolled(a), self._unrolled(b)
        return None if ours is None or theirs is None else self._covariance(ours, theirs)

    def _unrolled(self, mixture: Mixture) -> Mixture | None:
        """Replaces each group of a rollup by its finer groups, padded with weights of 0."""
        estimator, groups, weights, _ = mixture
        if not isinstance(estimator, RollupEstimator):
            return mixture
        finer, parents = self._finer(estimator)
        counts = np.bincount(parents, minlength=len(estimator.variances))
        span = int(counts[groups].max(initial=1))
        if groups.size * span > _MOST_WEIGHTS_UNROLLED:
            return None
        is_member = np.arange(span) < counts[groups, None]
        places = (np.cumsum(counts) - counts)[groups, None] + np.arange(span) * is_member
        members = np.argsort(parents, kind="stable").take(places, mode="clip")
        shape = len(groups), groups.shape[1] * span
        weights = weights[..., None] * is_member
        return Mixture(finer, members.reshape(shape), weights.reshape(shape), span)

    def _finer(self, estimator: RollupEstimator[Stamped]) -> Finer:
        if estimator not in self._remade:
            self._remade[estimator] = estimator.remake(self.form)
        return self._remade[estimator]

    @abstractmethod
    def _covariance(self, a: Mixture, b: Mixture) -> Floats | None: ...

    @abstractmethod
    def _estimate(self, estimator: Estimator) -> Estimate: ...


class BlockEstimates(Estimates):
    form: TableForm

    def __init__(self, form: TableForm, estimates: Mapping[Block, CellValues]) -> None:
        super().__init__(form)
        self._estimates = estimates
        self._paired: dict[tuple[Estimator, Estimator], Floats] = {}

    def _estimate(self, estimator: Estimator) -> Estimate:
        assert isinstance(estimator, SummedEstimator | LaidOutEstimator)
        return estimator.estimate(self.form, self._estimates)

    def with_total(self, estimator: Estimator) -> Floats:
        if isinstance(estimator, LaidOutEstimator):
            return estimator.with_total(self.form)
        return super().with_total(estimator)

    def _covariance(self, a: Mixture, b: Mixture) -> Floats | None:
        first, second, is_paired = a.estimator, b.estimator, a.pairs(b)
        if is_paired and first is second:
            return a.times(b, self.estimate(first).variances[:, 0])
        if isinstance(first, SummedEstimator):
            if isinstance(second, SummedEstimator):
                return shared_noise(a, b, first.shared_with(second, self.form))
            return self._on_cells(b, a)
        assert isinstance(first, LaidOutEstimator)
        if not (is_paired and isinstance(second, LaidOutEstimator)) or (
            (len(first.batch), first.route) != (len(second.batch), second.route)
        ):
            return self._on_cells(a, b)
        if (first, second) not in self._paired:
            self._paired[first, second] = first.covariances(second, self.form)
        return a.times(b, self._paired[first, second])

    def _on_cells(self, a: Mixture, b: Mixture) -> Floats | None:
        """`a` is laid out. Its blocks have nothing repeated, so the covariance is q P qᵀ there."""
        first, second, total = a.estimator, b.estimator, np.zeros(len(a.groups))
        assert isinstance(first, LaidOutEstimator)
        if isinstance(second, SummedEstimator):
            scales = (b.weights * second.query.reduced.factors[b.groups]).sum(1)
            for piece, weight, _ in second.pieces:
                if piece.block in first.parts:
                    form = self.form.blocks[piece.block]
                    image = CellValues(weight * form.solved(piece.q[None])[0], form.shape)
                    shared = first.parts[piece.block].dot(image)[a.groups]
                    total += (a.weights * shared).sum(1) * scales
            return total
        assert isinstance(second, LaidOutEstimator)
        sums = max(first.query.groups.size, second.query.groups.size)
        for block in first.parts.keys() & second.parts.keys() & self.form.blocks.keys():
            form = self.form.blocks[block]
            cells = math.prod(form.shape)
            if max(len(total), sums) * max(cells, sums) > _MOST_CELLS_LAID_OUT:
                return None
            ours, theirs = first.parts[block].dense(), second.parts[block].dense()
            left, right = _as_matrix(a, len(ours)), _as_matrix(b, len(theirs))
            step = max(_CELLS_AT_ONCE // cells, 1)
            for rows in (slice(start, start + step) for start in range(0, len(total), step)):
                images = form.solved(right[rows] @ theirs)
                total[rows] += np.einsum("ij,ij->i", left[rows] @ ours, images)
        return total


def _as_matrix(mixture: Mixture, groups: int) -> Floats:
    matrix = np.zeros((len(mixture.groups), groups))
    np.add.at(matrix, (np.indices(mixture.groups.shape)[0], mixture.groups), mixture.weights)
    return matrix

"""A clipped sum's answers: what the bound cut off is put back, and its doubt joins the error.

Beside the noise, the error has two parts. The share that was put back may be wrong for all groups
alike. And the groups may have lost unequally, since nobody knows where the heaviest people are.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gammatwo._types import Floats
from gammatwo.queries.axes import Axis
from gammatwo.queries.clipping import Clipped
from gammatwo.queries.linear import Estimate, LinearQuery
from gammatwo.strategy.clipping.norms import Loss, Norms
from gammatwo.strategy.routes.covariances import Mixture
from gammatwo.strategy.routes.estimates import BlockEstimates
from gammatwo.strategy.routes.estimators import Estimator

_UNEVENNESS = 0.5  # The groups' variances add up to this share of the square of all that was cut.


@dataclass(eq=False)
class ClippedEstimator:
    """`inner` reads the sums in rows of the guide, and `worst` is in those too.

    With no `loss`, too few people count for a sum to have any scale.
    """

    query: LinearQuery
    inner: Estimator
    axis: Clipped
    octave: int
    is_held: bool
    norms: tuple[Norms | None, Norms | None]  # These are its own, and the plain ones.
    loss: Loss | None
    is_part: bool  # The counts of people include some who are in none of its groups.

    def __post_init__(self) -> None:
        self.route, self.worst = self.inner.route, self.inner.worst

    @property
    def blocks(self) -> list[tuple[Axis, ...]]:
        return list(self.inner.blocks)

    @property
    def multiple(self) -> float:
        return np.nan if self.loss is None else 2.0**self.octave / (1 - self.loss.share)


def stated_variance(estimator: Estimator) -> float:
    """Gives the least stated variance that it meets. A COUNT's bound past the guide adds to it."""
    if (
        isinstance(estimator, ClippedEstimator)
        and (summand := estimator.query.summand)
        and summand.is_shown_count
    ):
        return estimator.worst * 4.0 ** max(estimator.octave, 0)
    return estimator.worst


def paced_variance(estimator: Estimator) -> float:
    """Gives the same as pacing sees it. Pacing takes no bound that a stated std held down."""
    is_held = isinstance(estimator, ClippedEstimator) and estimator.is_held
    return math.inf if is_held else estimator.worst / estimator.query.sensitivity**2


class _Errors(NamedTuple):
    alike: Floats  # One standard error moves each group by this.
    apart: Floats  # These are the variances of errors that the groups do not share.


class ClippedEstimates(BlockEstimates):
    def estimate(self, estimator: Estimator) -> Estimate:
        if isinstance(estimator, ClippedEstimator) and estimator not in self._answers:
            values, variances = super().estimate(estimator.inner)
            values, variances = estimator.multiple * values, estimator.multiple**2 * variances
            if estimator.query.cumulative is None:
                alike, apart = self._errors(estimator)
                variances += (alike**2 + apart)[:, None]
            elif estimator.loss is not None:  # What was cut off may lie on either side of any cut.
                totals = np.maximum(values[:, -1:], 1e-300)
                below = np.clip(values, 0, totals) / totals
                variances += (estimator.loss.share * totals) ** 2 * below * (1 - below)
            self._answers[estimator] = Estimate(values, variances)
        return super().estimate(estimator)

    def with_total(self, estimator: Estimator) -> Floats:
        if isinstance(estimator, ClippedEstimator):
            return estimator.multiple**2 * super().with_total(estimator.inner)
        return super().with_total(estimator)

    def covariance(self, a: Mixture, b: Mixture) -> Floats | None:
        noise = super().covariance(_inner(a), _inner(b))
        first, second = a.estimator, b.estimator
        are_clipped = isinstance(first, ClippedEstimator) and isinstance(second, ClippedEstimator)
        if noise is None or not are_clipped:
            return noise
        assert isinstance(first, ClippedEstimator) and isinstance(second, ClippedEstimator)
        if first.axis == second.axis:
            ours, theirs = self._errors(first), self._errors(second)
            moved = (a.weights * ours.alike[a.groups]).sum(axis=1)
            noise = noise + moved * (b.weights * theirs.alike[b.groups]).sum(axis=1)
            if first is second:
                noise += _shared_apart(a, b, ours.apart)
        return noise

    def _errors(self, estimator: ClippedEstimator) -> _Errors:
        values = estimator.multiple * super().estimate(estimator.inner).values[:, -1]
        share, doubt, total = estimator.loss or Loss()
        total *= estimator.axis.clipping.guide
        sizes = np.abs(values)
        parts = sizes / (max(sizes.sum(), total * estimator.is_part) or 1.0)
        # A group that holds the whole total has lost just what was put back.
        elsewhere = 1 - np.minimum(sizes / (total or 1.0), 1)
        return _Errors(doubt * values, _UNEVENNESS * (share * total) ** 2 * parts * elsewhere)


def _inner(mixture: Mixture) -> Mixture:
    if not isinstance(estimator := mixture.estimator, ClippedEstimator):
        return mixture
    weights = mixture.weights * np.nan_to_num(estimator.multiple)
    return mixture._replace(estimator=estimator.inner, weights=weights)


def _shared_apart(a: Mixture, b: Mixture, variances: Floats) -> Floats:
    if 1 in (a.groups.shape[1], b.groups.shape[1]):
        shared = a.weights * b.weights * (a.groups == b.groups) * variances[a.groups]
        return np.asarray(shared.sum(axis=1))
    left = a._replace(weights=a.weights * variances[a.groups]).matrix(a.groups, len(variances))
    return np.asarray(left.multiply(b.matrix(b.groups, len(variances))).sum(axis=1))

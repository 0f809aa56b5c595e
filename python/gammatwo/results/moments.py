"""Averages, variances and correlations come from sums of centred values and their products.

Each value was first moved and scaled into [−1, 1], as u or v. The errors are to first order.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gammatwo._types import Floats
from gammatwo.results.frame import STD, Bars, Field
from gammatwo.results.intervals import Fieller, Intervals
from gammatwo.results.spread import Spread
from gammatwo.sql.aggregates import Average, Correlation, Covariance, Variance
from gammatwo.sql.dialect.sandbox import DOUBLE, Values
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator

_TINY = 1e-30


class _Sums:
    def __init__(self, estimators: list[Estimator], noisy: Estimates) -> None:
        self._estimators = estimators
        self._noisy = noisy
        self.values = [noisy.estimate(estimator).values[:, 0] for estimator in estimators]
        self.counts = self.values[0]

    def applied(
        self, function: Callable[..., Any], at: list[Floats] | None = None
    ) -> tuple[Floats, Spread]:
        """Gives values and their error. A step along the imaginary axis gives exact derivatives."""
        at = at or self.values
        nudged = ([x + 1j * _TINY * (i == j) for j, x in enumerate(at)] for i in range(len(at)))
        slopes = [np.nan_to_num(function(*sums).imag / _TINY) for sums in nudged]
        return function(*at), Spread.of(self._estimators, slopes, self._noisy)

    def divisor(self) -> Spread:
        slopes = [1 / np.where(self.counts, self.counts, _TINY)]
        return Spread.of(self._estimators, slopes, self._noisy)


def _field(values: Floats, is_known: Any, stds: Floats, rule: Fieller, *errors: Spread) -> Field:
    is_known = is_known & np.isfinite(values)
    values, stds = (np.where(is_known & np.isfinite(x), x, np.nan) for x in (values, stds))
    bars = Bars({STD: Values(stds, DOUBLE)}, Intervals.of(rule, len(values)), *errors)
    return Field(Values(values, DOUBLE), bars, True)


def _rule(values: Floats, spread: Spread, divisor: Spread, low: float, high: float) -> Fieller:
    shared = spread.covariances(divisor)
    return Fieller(values, spread.stds(), shared, divisor.stds() ** 2, (low, high))


def average(of: Average, estimators: list[Estimator], noisy: Estimates) -> Field:
    sums, middle, half = _Sums(estimators, noisy), of.x.middle, of.x.half

    def mean(count: Any, total: Any) -> Any:
        return middle + half * total / count

    divisor = sums.divisor()
    rule = _rule(*sums.applied(mean), divisor, *of.x.limits)
    counts = np.maximum(sums.counts, 0.5)
    low, high = ((end - middle) / (half or 1) for end in of.x.limits)
    possible = np.clip(sums.values[1], low * counts, high * counts)
    values, spread = sums.applied(mean, [counts, possible])
    is_as_measured = (counts == sums.counts).all() and (possible == sums.values[1]).all()
    stds = np.minimum(rule.stds if is_as_measured else spread.stds(), (high - low) * half)
    return _field(values, sums.counts >= 0.5, stds, rule, spread, divisor)


def covariance(of: Variance, estimators: list[Estimator], noisy: Estimates) -> Field:
    """A variance is the covariance of a value with itself."""
    is_variance, lost = not isinstance(of, Covariance), int(of.is_sample)
    sums, scale = _Sums(estimators, noisy), of.x.half * of.y.half

    def moment(n: Any, *others: Any) -> Any:
        scatter = _squares(of, n, *others) if is_variance else _products(n, *others)
        return scale * scatter / (n - lost)

    reach = math.prod((x.limits[1] - x.limits[0]) / 2 or 1e-300 for x in (of.x, of.y))
    most, divisor = (reach if of.x.is_clipped else scale) * (1 + lost), sums.divisor()
    values, spread = sums.applied(moment)
    rule = _rule(values, spread, divisor, 0 if is_variance else -most, most)
    values, stds = np.clip(values, *rule.limits), np.minimum(rule.stds, 2 * most)
    if of.is_root:  # a chord, since the root's own slope has no bound at zero
        slopes = 1 / (np.sqrt(values + stds) + np.sqrt(np.maximum(values - stds, 0)))
        values, stds = np.sqrt(values), np.nan_to_num(stds * slopes)
        spread, rule = spread.scaled(slopes), rule._replace(is_root=True)
    return _field(values, sums.counts >= 0.5 + lost, stds, rule, spread, divisor)


def correlation(of: Correlation, estimators: list[Estimator], noisy: Estimates) -> Field:
    """A correlation is NULL unless both variances stand out from their noise."""
    sums = _Sums(estimators, noisy)
    scatters = [
        sums.applied(lambda n, u, v, uv, uu, vv: _squares(of, n, u, uu)),
        sums.applied(lambda n, u, v, uv, uu, vv: _squares(of, n, v, vv)),
    ]
    is_known = np.all([sums.counts >= 1.5, *(x > 2 * error.stds() for x, error in scatters)], 0)
    divisor = Spread.plus(*(error.scaled(0.5 / x) for x, error in scatters))
    values, spread = sums.applied(
        lambda n, u, v, uv, uu, vv: (
            _products(n, u, v, uv) / np.sqrt(_squares(of, n, u, uu) * _squares(of, n, v, vv))
        )
    )
    rule = _rule(np.where(is_known, values, np.nan), spread, divisor, -1, 1)
    stds = np.minimum(rule.stds, 2)
    return _field(np.clip(values, -1, 1), is_known, stds, rule, spread, divisor)


def _products(count: Any, first: Any, second: Any, both: Any) -> Any:
    """Gives Σ (u − ū)(v − v̄)."""
    return both - first * second / count


def _squares(of: Average, count: Any, total: Any, squares: Any) -> Any:
    return _products(count, total, total, squares if of.x.is_clipped else (squares + count) / 2)

"""PipelineDP on its local backend, with Gaussian noise and public groups.

It finds privately how many groups a person may be in, which is the one limit that it can find. The
others are tuned for it. Gaussians compose exactly, so each question gets an accountant of its own
that yields its share of the noise: the best that any accountant could do.
"""

import functools
import math
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
import pipeline_dp as pdp
from scipy.stats import norm

from bench.peers.tuning import Input, Limits
from bench.real_tables import Question, Table

BOUNDS_SHARE = 0.1  # of ρ, on a table with a unit
_GAUSSIAN = pdp.NoiseKind.GAUSSIAN
_COLUMNS = pdp.DataExtractors(
    privacy_id_extractor=itemgetter(0),
    partition_extractor=itemgetter(1),
    value_extractor=itemgetter(2),
)


def _budget(sigma: float) -> tuple[float, float]:
    """A point on the curve of the Gaussian mechanism with this std at sensitivity 1."""
    epsilon, shift = 4 / sigma, 1 / (2 * sigma)
    return epsilon, float(norm.cdf(shift - 4) - math.exp(epsilon) * norm.cdf(-shift - 4))


def _release(sigma: float, parts: int, build: Callable[[pdp.DPEngine], Any]) -> Any:
    """`parts` Gaussian mechanisms share what one of std `sigma` would cost."""
    epsilon, delta = _budget(sigma * math.sqrt(parts))
    accountant = pdp.NaiveBudgetAccountant(parts * epsilon, parts * delta)
    lazy = build(pdp.DPEngine(accountant, pdp.LocalBackend()))
    accountant.compute_budgets()
    return lazy


def _tuples(given: Input) -> list[tuple[Any, ...]]:
    return list(given.rows.itertuples(index=False, name=None))


def _most_groups(given: Input, sigma: float, rho: float) -> int:
    # An exponential mechanism is (ε²/8)-zCDP.
    params = pdp.CalculatePrivateContributionBoundsParams(
        _GAUSSIAN, *_budget(sigma), math.sqrt(8 * rho), len(given.keys)
    )
    engine = pdp.DPEngine(pdp.NaiveBudgetAccountant(1, 0), pdp.LocalBackend())
    groups = [*range(len(given.keys))]
    # Only which groups a person is in matters here, so one row for each is enough.
    parts = [*{(person, group, 1) for person, group, _ in _tuples(given)}]
    (found,) = engine.calculate_private_contribution_bounds(
        parts, params, _COLUMNS, groups, partitions_already_filtered=True
    )
    return int(found.max_partitions_contributed)


def _of_people(given: Input, limits: Limits, sigma: float) -> list[float]:
    if given.is_average:
        metric, bounds = pdp.Metrics.MEAN, {"min_value": limits.low, "max_value": limits.high}
    else:
        metric = pdp.Metrics.SUM
        bounds = {"min_sum_per_partition": limits.low, "max_sum_per_partition": limits.high}
    params = pdp.AggregateParams([metric], _GAUSSIAN, limits.groups, limits.rows, **bounds)
    groups = [*range(len(given.keys))]
    lazy = _release(
        sigma,
        1 + given.is_average,
        lambda engine: engine.aggregate(_tuples(given), params, _COLUMNS, groups),
    )
    return [metrics[0] for _, metrics in sorted(lazy)]


def _of_rows(given: Input, limits: Limits, sigma: float) -> list[float]:
    """With a row a person there is nothing to sample, so the same sums are made far faster here."""

    def noisy(values: Any, bound: float, own_sigma: float) -> Any:
        sums = [*enumerate(np.bincount(given.rows["k"], values).tolist())]
        params = pdp.aggregate_params.AddDPNoiseParams(_GAUSSIAN, 1, bound)
        lazy = _release(own_sigma, 1, lambda engine: engine.add_dp_noise(sums, params))
        return np.array([value for _, value in sorted(lazy)])

    x = given.rows["x"].clip(limits.low, limits.high)
    if not given.is_average:
        return noisy(x, limits.high, sigma).tolist()
    middle, each = (limits.low + limits.high) / 2, sigma * math.sqrt(2)
    count = noisy(np.ones(len(x)), 1, each).clip(1)
    return (middle + noisy(x - middle, limits.high - middle, each) / count).tolist()


def values(
    table: Table, inputs: dict[Question, Input], rho: float, runs: int
) -> list[list[list[float]]]:
    """By run, question and group."""
    # Questions with the same key and condition put each person in the same groups.
    bounded = {(q.key, q.condition): given for q, given in inputs.items() if q.key and table.unit}
    share = BOUNDS_SHARE if bounded else 0
    sigma = math.sqrt(len(inputs) / (2 * rho * (1 - share)))
    tuned = functools.cache(lambda question, groups: inputs[question].best_limits(sigma, groups))
    answer = _of_people if table.unit else _of_rows

    def run() -> list[list[float]]:
        most = {
            name: _most_groups(given, sigma, rho * share / len(bounded))
            for name, given in bounded.items()
        }
        return [
            answer(given, tuned(q, most.get((q.key, q.condition), 1)), sigma)
            for q, given in inputs.items()
        ]

    return [run() for _ in range(runs)]

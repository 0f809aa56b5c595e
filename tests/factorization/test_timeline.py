"""A timeline against least squares on all that it measured, with a column for each period."""

import numpy as np
import pytest

from gammatwo.factorization.time import search
from gammatwo.factorization.time.estimates import stepped
from gammatwo.factorization.time.timeline import Timeline
from gammatwo.queries.periods import Periods

PERIODS = 70


def some_sets(rng, sealed):
    start, labels = rng.integers(sealed), np.full(PERIODS, -1)
    kind = rng.integers(5)
    if kind < 2:
        labels[max(sealed - rng.choice([1, 3, 7, PERIODS]), 0) : sealed] = 0
    elif kind == 2:
        labels[start : rng.integers(start, sealed) + 1] = 0
    elif kind == 3:
        labels[start:sealed] = np.arange(sealed - start) // rng.integers(1, 9)
    else:
        labels[start:sealed:3] = 0
    return Periods(labels, labels.max() + 1)


def matrix(periods):
    return (periods.labels == np.arange(periods.count)[:, None]).astype(float)


@pytest.mark.parametrize("seed", range(12))
def test_answers_variances_and_costs_are_those_of_least_squares(seed, monkeypatch):
    if seed % 3:
        monkeypatch.setattr(search, "_CELLS_KEPT", 14)
        monkeypatch.setattr(search, "_RECENT_CELLS", 5)
    rng, rows, values = np.random.default_rng(seed), [], []
    truth = rng.integers(0, 50, PERIODS)

    def measure(periods, row):
        new = row * matrix(periods) if isinstance(row, float) else (row @ matrix(periods))[None]
        rows.extend(new)
        values.extend(noisy := new @ truth + rng.standard_normal(len(new)))
        return noisy[:, None]

    line, parts, cost, asked = Timeline.empty(PERIODS), (np.zeros((0, 1)),), 0, []
    for sealed in np.repeat(np.arange(1, PERIODS + 1), 2):
        periods, target = some_sets(rng, sealed), rng.choice([20.0, 30.0, 100.0])
        found = search.covering(line, periods, target, search.Headroom(np.full(PERIODS, 1e9), True))
        if found is not None:
            for step in found.steps:
                line, parts = stepped(line, parts, step, measure, PERIODS)
            cost += found.cost
            asked.append((periods, target))

    R = np.array(rows)
    P = np.linalg.pinv(R.T @ R, hermitian=True, rcond=1e-11)
    assert len(asked) > 50 and bool(line.shelves) == bool(seed % 3)
    np.testing.assert_allclose(cost, (R * R).sum(axis=0), atol=1e-12)
    for (periods, target), (other, _) in zip(asked, asked[7:] + asked[:7], strict=True):
        Q = matrix(periods)
        assert line.variances(periods).max() <= target
        np.testing.assert_allclose(line.variances(periods), np.diag(Q @ P @ Q.T), rtol=1e-7)
        np.testing.assert_allclose(line.sums(periods, parts)[:, 0], Q @ P @ R.T @ values, atol=1e-6)
        np.testing.assert_allclose(
            line.covariances(periods, other), Q @ P @ matrix(other).T, atol=1e-7
        )

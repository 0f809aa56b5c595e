"""The walks and their guarantees. Each statistical check has a false-alarm rate under 1e-4."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gammatwo as g2
from gammatwo import _core
from gammatwo.balancing.arms import checked_arms
from gammatwo.balancing.walkers import WALKS, Design, random_streams

V = _core.TRIPLET_VARIANCE


def thresholds(rng, count, features=24):
    return (rng.random((count, 1)) <= np.linspace(0.05, 1, features)).astype(float)


def many_designs(A, walk="triplet", arms=None, count=4000, method="tuned"):
    design = Design(A.shape[1], walk, method, checked_arms(arms))
    return design.start(random_streams(1, count, 0)).after(A, 0)


@given(st.floats(-30, 30), st.floats(-30, 30), st.floats(-30, 30), st.floats(0, 1))
def test_the_coupling_is_feasible_and_keeps_each_metropolis_step(a, b, c, norm2):
    dots, runs = np.array([a, b, c]) * norm2**0.5, 20000
    moves = _core.triplet_moves(dots, norm2, runs)
    assert set(np.abs(moves.sum(axis=1))) == {1}
    for sign in (1, -1):
        chance = np.exp(-np.maximum(norm2 + 2 * sign * dots, 0) / (2 * V)) / 3
        found = (moves == sign).sum(axis=0)
        tails = np.minimum(
            stats.binom.cdf(found, runs, chance), stats.binom.sf(found - 1, runs, chance)
        )
        assert tails.min() > 1e-7


@pytest.mark.parametrize("order", ["random", "repeated"])
def test_each_of_the_three_walks_stays_gaussian(rng, order):
    A = thresholds(rng, 150, 6) if order == "random" else np.ones((150, 6))
    walker, arms = many_designs(A)
    positions = np.array([walker.designs.positions(i) for i in range(arms.shape[1])])
    signs = 1 - 2 * arms.astype(int)
    np.testing.assert_allclose(positions.sum(axis=2), signs.T @ A, atol=1e-8)
    # A position is L W, and L Lᵀ is the inverse of P.
    whiten = np.linalg.cholesky(np.array([walker.form.solve(e) for e in np.eye(6)]))
    for walk in range(3):
        white = positions[:, :, walk] @ whiten / V**0.5
        for direction in [*np.eye(6), whiten.T @ A[-1] / np.linalg.norm(whiten.T @ A[-1])]:
            assert stats.kstest(white @ direction, "norm").pvalue > 1e-6


@pytest.mark.parametrize("walk", WALKS)
@pytest.mark.parametrize(
    "arms", [None, {"a": 0.5, "b": 0.3, "c": 0.2}, list("abc"), {0: 0.9, 1: 0.1}]
)
def test_every_unit_gets_each_arm_with_its_share(rng, walk, arms):
    A = np.sort(thresholds(rng, 40, 8), axis=0) * np.geomspace(1, 50, 40)[:, None]
    _, chosen = many_designs(A, walk, arms)
    for arm, share in enumerate(checked_arms(arms).shares):
        law, found = stats.binom(chosen.shape[1], share), (chosen == arm).sum(axis=1)
        assert law.ppf(1e-8) <= found.min() and found.max() <= law.isf(1e-8)


@pytest.mark.parametrize("method", ["tuned", "paper"])
@pytest.mark.parametrize("walk", ["triplet", "als"])
@pytest.mark.parametrize("arms", [None, {"a": 0.5, "b": 0.3, "c": 0.2}])
def test_the_bound_holds_at_every_moment(rng, method, walk, arms):
    A = thresholds(rng, 3000 if method == "tuned" else 100, 8)
    balancer = g2.Balancer(8, walk, 0, method=method, arms=arms)
    balancer.assign_many(A)
    _, chosen = many_designs(A, walk, arms, 200, method)
    worst = np.zeros(200)
    for arm, share in enumerate(checked_arms(arms).shares):
        running = np.cumsum(((chosen == arm) - share)[:, :, None] * A[:, None], axis=0)
        worst = np.maximum(worst, 2 * np.abs(running).max(axis=(0, 2)))
    assert (worst > balancer.bound(0.9)).sum() <= stats.binom(200, 0.1).isf(1e-5)
    if (method, walk, arms) == ("tuned", "triplet", None):
        assert balancer.bound(0.9) < 0.75 * len(A) ** 0.5  # which coin flips would break


def test_the_triplet_bound_is_the_stated_formula(rng):
    A, columns, balancer = thresholds(rng, 300), g2.ColumnFactorization(24), g2.Balancer(24)
    for a in A:
        columns.push(a)
    balancer.assign_many(A)
    stated = 3 * V**0.5 * columns.value * np.sqrt(2 * np.log(2 * 24 * 300 / 0.01))
    assert balancer.bound(0.99) == pytest.approx(stated, rel=1e-6)


def test_the_walk_on_sums_is_the_walk_on_explicit_columns(rng):
    """The clipped walk draws once a unit, so both versions see the same random stream."""
    A, columns = thresholds(rng, 200), g2.ColumnFactorization(24)
    explicit, expected = _core.Designs(2, [(0.5, -1, -2)], random_streams(1, 1, 0), 0), []
    for seen, a in enumerate(A):
        explicit, arm = explicit.after_column(columns.push(a), 24, seen)
        expected.append(arm[0, 0])
    assert many_designs(A, "clipped", count=1)[1][:, 0].tolist() == expected

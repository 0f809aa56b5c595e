"""The walks and their guarantees. Each statistical check has a false-alarm rate under 1e-4."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gammatwo as g2
from gammatwo import _core
from gammatwo.balancing.arms import checked_arms
from gammatwo.balancing.walkers import FORMAT_1, WALKS, Design, random_streams
from support import awkward_streams

V = _core.TRIPLET_VARIANCE


def thresholds(rng, count, features=24):
    return (rng.random((count, 1)) <= np.linspace(0.05, 1, features)).astype(float)


def many_designs(A, walk="triplet", arms=None, count=4000, method="tuned", randomness=0):
    design = Design(A.shape[1], walk, method, randomness)
    return design.start(checked_arms(arms), random_streams(1, count, 0)).after(A, 0)


def portable_columns(A):
    """For each vector, P a and the value after it."""
    walker = Design(A.shape[1], "clipped", "tuned").start(checked_arms(None), [0])
    for a in A:
        walker = walker.after(a[None], 0)[0]
        yield walker.form.solve(a), walker.squares.max() ** 0.5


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


def test_a_fresh_coordinate_has_the_walks_variance():
    walker = many_designs(np.ones((1, 1)))[0]
    first = np.array([walker.designs.positions(i)[0, 0] for i in range(4000)])
    low, high = stats.chi2.interval(1 - 1e-5, 4000)
    assert low < first @ first / (V * walker.squares[0]) < high


@pytest.mark.parametrize("order", ["random", "repeated"])
def test_each_of_the_three_walks_stays_gaussian(rng, order):
    A = thresholds(rng, 150, 6) if order == "random" else np.ones((150, 6))
    walker, arms = many_designs(A)
    positions = np.array([walker.designs.positions(i) for i in range(arms.shape[1])])
    signs = 1 - 2 * arms.astype(int)
    np.testing.assert_allclose(positions[:, :, :3].sum(axis=2), signs.T @ A, atol=1e-8)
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
@pytest.mark.parametrize("randomness", [0, 0.3])
def test_every_unit_gets_each_arm_with_its_share(rng, walk, arms, randomness):
    A = np.sort(thresholds(rng, 40, 8), axis=0) * np.geomspace(1, 50, 40)[:, None]
    _, chosen = many_designs(A, walk, arms, randomness=randomness)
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
    A, balancer = thresholds(rng, 300), g2.Balancer(24)
    balancer.assign_many(A)
    *_, (_, value) = portable_columns(A)
    stated = 3 * V**0.5 * value * np.sqrt(2 * np.log(2 * 24 * 300 / 0.01))
    assert balancer.bound(0.99) == pytest.approx(stated, rel=1e-6)


def test_the_walk_on_sums_is_the_walk_on_explicit_columns(rng):
    """The clipped walk draws once a unit, so both versions see the same random stream."""
    A, columns = thresholds(rng, 200), g2.ColumnFactorization(24)
    explicit, expected = _core.Designs(2, [(0.5, -1, -2)], random_streams(1, 1, 0), 0), []
    for seen, a in enumerate(A):
        explicit, arm = explicit.after_column(columns.push(a), 24, seen)
        expected.append(arm[0, 0])
    on_cells = many_designs(A, "clipped", count=1, method=FORMAT_1)
    assert on_cells[1][:, 0].tolist() == expected


@given(awkward_streams(exponents=(-40, -3, 0, 0, 0, 2, 60)))
def test_the_portable_form_is_the_inverse_of_what_it_spends_and_covers_every_vector(A):
    walker, size = many_designs(np.tile(A, (2, 1)), count=1)[0], A.shape[1]
    if not A.any():
        return
    scale = walker.squares.max()
    P = np.array([walker.form.solve(e) for e in np.eye(size)]) * scale
    np.testing.assert_allclose(np.diag(np.linalg.inv(P)), walker.squares / scale, rtol=1e-7)
    assert np.einsum("ij,jk,ik->i", A, P, A / scale).max() <= 1 + 1e-12
    assert scale <= 4.001 * (A * A).sum(axis=1).max()


def test_the_portable_form_is_near_the_cell_form(rng):
    A, columns = thresholds(rng, 600, 128), g2.ColumnFactorization(128)
    for a in A:
        columns.push(a)
    assert many_designs(A, count=1)[0].squares.max() ** 0.5 < 1.08 * columns.value


@pytest.mark.parametrize("walk", WALKS)
def test_randomness_is_the_share_of_plain_draws(walk):
    """With one vector repeated, a walk that is far ahead would always turn back."""
    design, arms = Design(1, walk, "tuned", 0.3), checked_arms(None)
    walker = design.start(arms, random_streams(1, 20000, 0)).after(np.ones((1, 1)), 0)[0]
    far = walker._replace(designs=walker.designs.moved_to(np.full((1, walker.designs.walks), 1e6)))
    further = int((far.after(np.ones((1, 1)), 1)[1] == 0).sum())
    assert stats.binomtest(further, 20000, 0.15).pvalue > 1e-5


@pytest.mark.parametrize("arms", [None, {"a": 2, "b": 1, "c": 1}])
@pytest.mark.parametrize("randomness", [0.2, 1])
def test_plain_draws_are_made_up_for_and_stay_within_the_bound(rng, arms, randomness):
    A = thresholds(rng, 6000, 8)
    balancer = g2.Balancer(8, arms=arms, randomness=randomness)
    balancer.assign_many(A)
    chosen = many_designs(A, arms=arms, count=100, randomness=randomness)[1]
    running = np.cumsum(((chosen == 0) - 0.5)[:, :, None] * A[:, None], axis=0)
    worst = 2 * np.abs(running).max(axis=(0, 2))
    assert (worst > balancer.bound(0.9)).sum() <= stats.binom(100, 0.1).isf(1e-5)
    assert (worst.mean() < 25) == (randomness < 1)

"""These test lm:fact-doubling, lm:priv-to-fact and the lower bounds, through the public classes."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.special import zeta

import gammatwo as g2
from bench import streams
from support import awkward_streams, padded


def constant(n):
    return 6**0.5 * np.log2(4 * n) ** 3


def growing_stream(rng):
    Q = streams.random_ranges(12, 40, rng) * np.geomspace(1, 30, 40)[:, None]
    return np.vstack([np.zeros(12), Q])


@pytest.mark.parametrize("c", [0.1, 0.5, 2])
def test_the_row_model_across_phases(c, rng):
    Q, rows = growing_stream(rng), g2.RowFactorization(12, method="paper", c=c)
    ells = [rows.push(q) for q in Q]
    right, state, best = rows.right(), rows._method.construction, g2.gamma2(Q)
    assert len(ells[0]) == 0
    np.testing.assert_allclose(padded(ells, len(right)) @ right, Q, atol=1e-10)
    assert np.linalg.norm(right, axis=0).max() <= 1
    assert 3 <= state.phase < 2 + np.log2(best.lower)
    assert state.gamma == 2 ** (state.phase - 1)
    f = state.phase ** (1 + 2 * c) * zeta(1 + 2 * c)
    assert best.lower <= rows.value <= constant(12) * f**0.5 * 2 * best.lower


def test_many_phases_share_one_bound_on_the_columns():
    rows = g2.RowFactorization(4, method="paper")
    for t in range(200):
        rows.push(np.full(4, 2.0**t))
    assert np.linalg.norm(rows.right(), axis=0).max() <= 1


@pytest.mark.parametrize("c", [None, 0.5, 2, "by default"])
def test_each_phase_is_the_bounded_factorization_scaled(c, rng):
    """With no c it is the column model."""
    Q, phase, options = -3 * growing_stream(rng)[1:], 1, {"c": c} if c in (0.5, 2) else {}
    ours = (g2.RowFactorization if c else g2.ColumnFactorization)(12, method="paper", **options)
    bounded, power = g2.paper.BoundedFactorization(12, gamma := 3), 1 + 2 * options.get("c", 0.5)
    for q in Q:
        for _ in range(9):
            try:
                ell = bounded.push(q)
                break
            except g2.paper.BoundExceeded:
                phase, bounded = phase + 1, g2.paper.BoundedFactorization(12, gamma := 2 * gamma)
        scale = (phase**power * zeta(power)) ** 0.5 if c else 1 / (constant(12) * gamma)
        whole = ours.push(q)
        np.testing.assert_allclose(whole, np.pad(scale * ell, (len(whole) - len(ell), 0)))
    assert phase >= 3


def test_the_column_model_across_phases(rng):
    A, cols = growing_stream(rng), g2.ColumnFactorization(12, method="paper")
    coordinates = [cols.push(a) for a in A]
    left = cols.left()
    assert cols._transposed.construction.phase >= 3
    np.testing.assert_allclose(padded(coordinates, left.shape[1]) @ left.T, A, atol=1e-10)
    assert max(map(np.linalg.norm, coordinates)) <= 1
    assert cols.value == pytest.approx(np.linalg.norm(left, axis=1).max())
    assert cols.value**2 <= 16 / 3 * (constant(12) * g2.gamma2(A).lower) ** 2


@settings(max_examples=25)
@given(awkward_streams(most_columns=10))
def test_any_scales_are_factored(Q):
    rows = g2.RowFactorization(Q.shape[1], method="paper")
    for q in Q:
        np.testing.assert_allclose(rows.push(q) @ rows.right(), q, atol=1e-10 * np.abs(q).max())
    assert np.linalg.norm(rows.right(), axis=0).max() <= 1


@pytest.mark.parametrize("method", ["paper", "nets"])
def test_a_target_refuses_and_changes_nothing(method):
    free = g2.RowFactorization(8, method=method)
    free.push(np.eye(8)[0])
    rows = g2.RowFactorization(8, target=free.value * 1.001, method=method)
    rows.push(np.eye(8)[0])
    with pytest.raises(g2.BudgetExceeded):
        rows.push(np.ones(8) * (9 if method == "paper" else 1))
    np.testing.assert_array_equal(rows.right(), free.right())


@pytest.mark.parametrize("method", ["paper", "nets"])
def test_a_larger_budget_scales_the_error_down(method):
    hists = (g2.PrivateHistogram([1, 2], rho=rho, method=method) for rho in (0.5, 8))
    assert np.divide(*(hist.ask([1, 1]).std for hist in hists)) == pytest.approx(4)


@pytest.mark.parametrize("method", ["paper", "nets"])
def test_private_answers_have_the_factorizations_error(method, seeded):
    counts, rows = np.arange(9) * 10**4, g2.RowFactorization(9, method=method)
    hist = g2.PrivateHistogram(counts.reshape(3, 3), rho=0.5, method=method)
    for q in np.tri(9):
        quoted, answer = hist.quote(q), hist.ask(q)
        assert hist.spent == quoted
        assert answer.std == pytest.approx(np.linalg.norm(rows.push(q)), rel=1e-3)
        assert abs(answer.value - q @ counts) < 6 * answer.std  # false-alarm rate 2e-9
    assert 2 * hist.spent.rho == pytest.approx((rows.right() ** 2).sum(0).max(), rel=2e-3)
    assert hist.ask(q).free
    spent = hist.spent
    with pytest.raises(g2.BudgetExceeded) as refusal:
        hist.ask(np.eye(9)[4], std=1)
    with pytest.raises(ValueError, match="ask_many"):
        hist.plan(np.eye(9))
    assert hist.spent == spent
    assert hist.ask(np.eye(9)[4], std=refusal.value.affordable_std).std > 1


@pytest.mark.parametrize("n", [4, 16])
def test_the_hadamard_stream_is_the_lower_bounds_instance(n):
    """Each prefix is easy beside its last row, though the rows without their scales are hard."""
    Q, scales = g2.paper.hadamard_stream(n), np.exp2(np.arange(n) / 2)
    np.testing.assert_allclose(np.abs(Q), scales[:, None] * np.ones(n))
    assert all(g2.gamma2(Q[:t], 1e-2).lower <= 2 ** (t / 2) for t in range(1, n + 1))
    assert g2.gamma2(Q / scales[:, None]).upper == pytest.approx(n**0.5, rel=2e-3)


@pytest.mark.parametrize("n", [4, 16, 64])
def test_on_it_the_papers_method_pays_no_more_than_its_theorem(n):
    rows = g2.RowFactorization(n, method="paper")
    for t, q in enumerate(g2.paper.hadamard_stream(n), start=1):
        phase = 2 + t / 2  # at most, since γ₂ ≤ 2^(t/2)
        most = constant(n) * phase * zeta(2) ** 0.5 * 2 * 2 ** (t / 2)
        assert np.linalg.norm(rows.push(q)) <= most


@pytest.mark.parametrize("n", [4, 16, 64])
def test_on_it_private_answers_meet_the_lower_bound(n, seeded):
    """No Gaussian measurement does better, so less would be a leak. False alarms: 1e-7."""
    counts, Q = np.arange(n) * 1000, g2.paper.hadamard_stream(n)
    hist = g2.PrivateHistogram(counts, rho=0.5)
    answers = [hist.ask(q, 100 * q[0]) for q in Q]
    values, stds = np.transpose([(x.value, x.std) for x in answers])
    assert (np.abs(values - Q @ counts) < 6 * stds).all()
    worst = (stds / np.exp2(np.arange(1, n + 1) / 2)).max() * (2 * hist.spent.rho) ** 0.5
    assert worst == pytest.approx((n / 2) ** 0.5, rel=1e-3)


def test_the_hadamard_stream_is_padded_to_any_size():
    stream = g2.paper.hadamard_stream(5)
    np.testing.assert_allclose(stream @ stream.T, np.diag([4, 8, 16, 32, 0]), atol=1e-12)
    assert g2.paper.hadamard_stream(1).tolist() == [[1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"c": 1}, "belongs to method='paper'"),
        ({"method": "Paper"}, "'tuned'"),
        ({"method": "paper", "c": 0}, "c must"),
        ({"method": "paper", "c": 10.5}, "c must"),
        ({"method": "nets", "shatter_exponent": 32.5}, "to 32"),
        ({"method": "paper", "max_queries": 5}, "belong to method='nets'"),
        ({"method": "nets", "shatter_exponent": 0.5}, "from 1"),
        ({"method": "paper", "n_columns": 5000}, "method='tuned'"),
    ],
)
def test_options_are_checked(arguments, message):
    with pytest.raises(ValueError, match=message):
        g2.RowFactorization(**{"n_columns": 4} | arguments)


@pytest.mark.parametrize(
    ("call", "least", "most"),
    [
        (lambda x: g2.RowFactorization(2, method="nets", max_queries=x), 1, 2**53),
        (lambda x: g2.RowFactorization(2, method="paper", c=x), 1e-6, 10),
        (g2.paper.hadamard_stream, 1, 1023),
        (lambda x: g2.smalldata.composed_epsilon(1, x), 1, 2**62),
        (lambda x: g2.smalldata.hdisc(np.eye(2), x), 1, 2**62),
        (lambda x: g2.smalldata.MedianMechanism([9], epsilon=1, max_queries=x), 1, 2**53),
        (lambda x: g2.smalldata.sparse_approximation([[1]], [1], size=x), 1, 2**52),
    ],
)
def test_each_stated_range_is_taken_to_its_ends_and_no_further(call, least, most):
    call(least), call(most)
    for beyond in (least - 1, most + 1):
        with pytest.raises(ValueError, match=r"must|limit"):
            call(beyond)

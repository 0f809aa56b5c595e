"""These test the row and column models with the tuned method, from outside."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given

import gammatwo as g2
from bench import streams
from support import awkward_streams, padded


@given(awkward_streams())
def test_rows_factor_the_stream_and_right_only_grows(Q):
    rows, before, norms = g2.RowFactorization(Q.shape[1]), np.empty((0, Q.shape[1])), [0.0]
    for q in Q:
        ell, right = rows.push(q), rows.right()
        np.testing.assert_allclose(ell @ right, q, rtol=0, atol=1e-8 * np.abs(q).max())
        np.testing.assert_array_equal(right[: len(before)], before)
        assert np.linalg.norm(right, axis=0).max() <= 1
        before = right
        norms.append(np.linalg.norm(ell))
    assert rows.value == max(norms)


@given(awkward_streams())
def test_a_fixed_target_is_met_or_nothing_changes(Q):
    target = 1.5 * max(np.abs(Q).max(), 1e-8)
    rows = g2.RowFactorization(Q.shape[1], target=target)
    for q in Q:
        before = rows.right(), rows.value
        try:
            ell = rows.push(q)
        except g2.BudgetExceeded:
            np.testing.assert_array_equal(rows.right(), before[0])
            assert rows.value == before[1]
        else:
            assert np.linalg.norm(ell) <= target * (1 + 1e-9)
            np.testing.assert_allclose(ell @ rows.right(), q, atol=1e-8 * np.abs(q).max())
        assert np.linalg.norm(rows.right(), axis=0).max() <= 1 + 1e-12


@given(awkward_streams())
def test_columns_factor_the_stream_within_the_safety_net(A):
    cols = g2.ColumnFactorization(A.shape[1])
    coordinates = [cols.push(a) for a in A]
    left = cols.left()
    for r, a in zip(padded(coordinates, left.shape[1]), A, strict=True):
        np.testing.assert_allclose(left @ r, a, rtol=0, atol=1e-8 * np.abs(a).max())
        assert np.linalg.norm(r) <= 1 + 1e-12
    assert cols.value == pytest.approx(np.linalg.norm(left, axis=1).max())
    assert cols.value <= math.sqrt(3) * np.linalg.norm(A, axis=1).max() * (1 + 1e-9)


def test_the_safety_net_is_below_the_papers_bound():
    for n in 2.0 ** np.arange(31):
        assert math.sqrt(3 * n) < math.sqrt(6) * math.log2(4 * n) ** 3


def test_a_target_that_just_fits_is_accepted():
    rows = g2.RowFactorization(4, target=1)
    for q in np.eye(4):
        rows.push(q)
    assert rows.value == pytest.approx(1, abs=1e-9)
    with pytest.raises(g2.BudgetExceeded, match="larger target"):
        rows.push(np.ones(4))


def test_variances_do_not_drift_over_20000_queries(rng):
    n = 40
    Q = streams.random_ranges(n, 20_000, rng) * np.geomspace(1, 300, 20_000)[:, None]
    cols = g2.ColumnFactorization(n)
    for q in Q:
        cols.push(q)
    probes = Q[::100]
    reported = [np.sum(cols.push(q) ** 2) for q in probes]
    left = cols.left()
    assert left.shape[1] > 3000
    dense = np.einsum("qi,iq->q", probes, np.linalg.solve(left @ left.T, probes.T))
    np.testing.assert_allclose(reported, dense, rtol=1e-6)


def test_covered_queries_add_nothing(rng):
    Q, rows = streams.random_ranges(32, 50, rng), g2.RowFactorization(32, target=6)
    for q in Q:
        rows.push(q)
    size = len(rows.right())
    for q in np.vstack([Q, -0.5 * Q, (Q[:25] * 1.0 + Q[25:]) / 2]):
        rows.push(q)
    assert len(rows.right()) == size


def test_values_are_near_the_offline_optimum():
    fixed, paced = [], []
    for Q in streams.generate(streams.STANDARD, 64, seed=5).values():
        cols, rows = g2.ColumnFactorization(64), g2.RowFactorization(64)
        for q in Q:
            cols.push(q), rows.push(q)
        lower = g2.gamma2(Q, tol=1e-2).lower
        fixed.append(cols.value / lower)
        paced.append(rows.value / lower)
    assert min(fixed + paced) >= 1 - 1e-9
    assert np.exp(np.log(fixed).mean()) < 1.12
    assert max(fixed) < 1.25
    assert np.exp(np.log(paced).mean()) < 1.8


def test_threads_share_one_factorization(rng):
    Q, rows = rng.standard_normal((200, 40)), g2.RowFactorization(40)
    with ThreadPoolExecutor(4) as pool:
        ells = list(pool.map(rows.push, Q))
    right = rows.right()
    np.testing.assert_allclose(padded(ells, len(right)) @ right, Q, atol=1e-9)


@pytest.mark.parametrize("make", [g2.RowFactorization, g2.ColumnFactorization])
def test_bad_input_is_named_and_changes_nothing(make):
    model, twin = make(3), make(3)
    model.push([1, 1, 0]), twin.push([1, 1, 0])
    for bad, message in [([1, 2], "length 3"), ([1, np.nan, 0], "NaN"), (np.eye(3), "one query")]:
        with pytest.raises(ValueError, match=message):
            model.push(bad)
    np.testing.assert_array_equal(model.push([0, 1, 1]), twin.push([0, 1, 1]))
    with pytest.raises(ValueError, match="limit"):
        make(10**9)
    with pytest.raises(TypeError, match="integer"):
        make(3.0)
    with pytest.raises(ValueError, match="'tuned'"):
        make(3, method="fast")

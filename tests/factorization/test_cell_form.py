"""The compiled cell form agrees with plain dense algebra."""

import numpy as np
import pytest

import gammatwo as g2
from bench import streams
from gammatwo import _core


def assert_matches(form, X, rng):
    probes = rng.standard_normal((77, len(X))) * (rng.random((77, len(X))) < 0.7)
    lo, hi = np.sort(rng.integers(0, len(X) + 1, (2, len(probes))), axis=0)
    probes[::2] *= streams.intervals(len(X), lo, hi)[::2]
    images = np.linalg.solve(X, probes.T).T
    variances = np.einsum("qi,qi->q", probes, images)
    np.testing.assert_allclose(form.solve(probes[0]), images[0], atol=1e-9)
    np.testing.assert_allclose(form.variances(probes), variances, rtol=1e-9)
    np.testing.assert_allclose(form.variances(probes[:2]), variances[:2], rtol=1e-9)
    assert form.peak == pytest.approx(X.diagonal().max())


@pytest.mark.parametrize("n", [1, 2, 7, 37, 150])
def test_both_forms_follow_rows_and_ridges(n, rng):
    form, X = _core.CellForm(n, 0.0), np.zeros((n, n))
    for count in range(2 * n + 9):
        if count % (n // 3 + 2) == 0:
            step = form.step_for_ridge(form.ridge * rng.choice([1.00001, 3]) or 0.1)
            X += step.ridge**2 * np.eye(n)
        else:
            step = form.step_for_row(rng.standard_normal(n))
            X += np.outer(step.row, step.row)
            np.testing.assert_allclose(step.gain, np.linalg.solve(X, step.row), atol=1e-9)
        form = form.appended(step)
        assert_matches(form, X, rng)


def test_a_form_is_untouched_by_its_successors(rng):
    first = _core.CellForm(9, 0.0)
    first = later = first.appended(first.step_for_ridge(0.5))
    for row in rng.standard_normal((30, 9)):
        later = later.appended(later.step_for_row(row))
    assert_matches(first, 0.5 * np.eye(9), rng)


@pytest.mark.parametrize("grid", [0.0, 2.0**-40, 2.0**-8])
def test_steps_reach_the_target_with_the_rows_really_appended(grid, rng):
    n = 48
    form, X = _core.CellForm(n, grid), np.zeros((n, n))
    for q in 3.0 * streams.random_ranges(n, 120, rng):
        while (step := form.propose(q, 1.0)) is not None:
            rows = step.ridge * np.eye(n) if step.ridge else step.row[None]
            assert grid == 0 or (rows % grid == 0).all()
            form, X = form.appended(step), X + rows.T @ rows
            if step.is_row:
                assert step.variance == pytest.approx(q @ np.linalg.solve(X, q), rel=1e-8)
        variance = q @ np.linalg.solve(X, q)
        assert variance <= 1 + 1e-9
        assert form.variances(q[None])[0] == pytest.approx(variance, rel=1e-8)
        assert form.ridge >= form.peak / 1000


@pytest.mark.parametrize("shape", [(13,), (4, 5), (3, 1, 4)])
def test_summed_area_tables_agree_with_dense_boxes(shape, rng):
    n = int(np.prod(shape))
    form = _core.CellForm(n, 0.0)
    form = form.appended(form.step_for_ridge(0.3))
    for row in rng.standard_normal((n, n)):
        form = form.appended(form.step_for_row(row))
    lo, hi = np.sort(rng.integers(0, np.add(shape, 1), (2, 200, len(shape))), axis=0)
    cells = np.indices(shape).reshape(len(shape), n).T
    Q = ((lo[:, None] <= cells) & (cells < hi[:, None])).all(axis=2).astype(float)
    x = rng.standard_normal(n)
    np.testing.assert_allclose(_core.SummedVector(shape, x).at_boxes(lo, hi), Q @ x, atol=1e-12)
    np.testing.assert_allclose(_core.SummedMatrix(shape, form).at_boxes(lo, hi), form.variances(Q))


def test_the_safety_net_raises_the_ridge_when_rows_would_overspend():
    form = _core.CellForm(2, 0.0)
    form = form.appended(form.step_for_ridge(0.2))
    form = form.appended(form.step_for_row(np.array([1.4, 1.4])))  # just under 2H, with H = 1
    form = form.appended(form.propose(np.array([1.0, -1.0]), 2.0))
    assert form.ridge == pytest.approx(1)
    assert form.peak <= 3
    assert form.propose(np.array([1.0, -1.0]), 2.0) is None


def test_threads_change_nothing_but_rounding(rng):
    n = 2100
    half = rng.standard_normal((n, n)) / n
    form = _core.CellForm(_core.Inverse(1.0, half + np.eye(n), np.zeros((n, 0))), np.ones(n), 0, 0)
    P, Q = np.tril(half) + np.tril(half, -1).T + np.eye(n), rng.standard_normal((40, n))
    earlier = g2.set_threads(3)
    try:
        np.testing.assert_allclose(form.solve(Q[0]), P @ Q[0], atol=1e-12)
        np.testing.assert_allclose(form.variances(Q), np.einsum("qi,qi->q", Q @ P, Q))
    finally:
        assert g2.set_threads(earlier) == 3

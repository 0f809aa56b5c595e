"""These test lm:net_queries, lm:net_universe and thm:fact-vcdim."""

import numpy as np
import pytest
from scipy.special import zeta

import gammatwo as g2
from bench import streams
from gammatwo import _core
from gammatwo.factorization import proved
from paper import plain
from support import padded

FAMILIES = {
    "intervals": streams.random_ranges,
    "halfplanes": lambda n, m, rng: streams.halfplanes(n, rng, m),
}


def factored(model, Q):
    ells = [model.push(q) for q in Q]
    right = model.right()
    left = padded(ells, len(right))
    np.testing.assert_allclose(left @ right, Q, atol=1e-10)
    return left, right


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("n", "m"), [(1, 5), (2, 9), (64, 600), (100, 40), (512, 300)])
def test_the_bound_in_m(family, n, m, rng):
    Q = FAMILIES[family](n, m, rng)
    left, right = factored(g2.paper.AverageNet(n, 2, max_queries=m), Q)
    assert (right**2).sum() <= n
    assert 0 <= len(np.unique(Q, axis=0)) - len(right) <= 1  # an edge for each new row but zero
    assert (left != 0).sum(axis=1).max() <= max(1, np.ceil(np.log2(n)))
    # Σ εᵢ² ≤ (2ζ(3) − 1) √m. With d = 2 and a packing constant of 4, the scaling is at most
    # 4 · 2 · 2 · Σ 2⁻ʲ (1 + j)³ = 832.
    assert (left**2).sum(axis=1).max() <= 832 * (2 * zeta(3) - 1) * m**0.5


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("n", [1, 7, 256, 2048])
def test_the_bound_in_n(family, n, rng):
    left, right = factored(g2.paper.AverageNet(n), FAMILIES[family](n, 200, rng))
    np.testing.assert_array_equal(right[:n], np.eye(n))
    assert (right[n:] ** 2).sum() <= n / np.log2(4 * n)
    assert n < 256 or len(right) > n
    log_n = max(np.log2(n), 1)
    assert (left[:, :n] ** 2).sum(axis=1).max() <= 2 * n**0.5 * log_n
    assert (left[:, n:] ** 2).sum(axis=1).max() <= 416 * zeta(3) * n**0.5 * np.log2(4 * n) / log_n


@pytest.mark.parametrize(
    ("n", "d", "m"),
    [
        (1, 2, 3),
        (2, 1, 9),
        (64, 2, 120),
        (100, 1.5, 120),
        (129, 3, 10**5),
        (3, 2, None),
        (256, 2, None),
        (512, 1, None),
        (600, 1.2, None),
    ],
)
def test_a_net_is_the_papers_step_for_step(n, d, m, rng):
    Q = streams.random_ranges(n, min(m or 120, 120), rng) * 1.0
    Q[1] = 0
    net, same = _core.Instance(n, proved.net_average(d, m)), plain.Net(n, d, m)
    for q in Q:
        net, step = net.pushed(q)
        plain.assert_same_step(step.rows, step.ell, same.push(q))


@pytest.mark.parametrize("max_queries", [None, 60])
def test_the_method_is_that_net_under_its_reduction(max_queries, rng):
    rows, n = g2.RowFactorization(261, method="nets", max_queries=max_queries), 261
    same, size = plain.Zones(n, lambda k: plain.Net(k, 2, max_queries), max_queries is None), 0
    for q in streams.random_ranges(n, 60, rng) * 1.0:
        ell = rows.push(q)
        plain.assert_same_step(rows.right()[size:], ell, same.push(q))
        size = len(ell)


def test_the_net_in_n_has_its_first_layer_at_256_columns():
    net = g2.paper.AverageNet(255)
    assert len(factored(net, np.tri(255)[::9])[1]) == 255
    net = g2.paper.AverageNet(256)
    left, right = factored(net, np.tri(256)[::9])
    assert len(right) > 256 and (left[:, :256] ** 2).sum(axis=1).max() <= 128


def test_rows_one_place_apart_stay_apart():
    factored(g2.paper.AverageNet(8, max_queries=8), np.tri(8))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("max_queries", [None, 150])
@pytest.mark.parametrize("n", [1, 21, 300])
def test_under_the_zones_every_column_is_bounded(family, max_queries, n, rng):
    rows = g2.RowFactorization(n, method="nets", max_queries=max_queries)
    _, right = factored(rows, FAMILIES[family](n, 150, rng))
    assert np.linalg.norm(right, axis=0).max() <= 1


@pytest.mark.parametrize("max_queries", [None, 2000])
def test_a_broken_shatter_exponent_is_refused_and_the_state_stays_usable(max_queries, rng):
    rows = g2.RowFactorization(256, method="nets", shatter_exponent=1, max_queries=max_queries)
    Q = rng.random((2000, 256)) < 0.5
    with pytest.raises(ValueError, match="larger shatter_exponent"):
        for q in Q:
            size = len(rows.right())
            rows.push(q)
    assert len(rows.right()) == size
    factored(rows, Q[:2])


def test_other_broken_promises_leave_the_state_usable():
    rows = g2.RowFactorization(4, method="nets", max_queries=2)
    with pytest.raises(ValueError, match="zeros and ones"):
        rows.push([0, 1, 0.5, 0])
    _, right = factored(rows, np.tri(4)[:2])
    with pytest.raises(ValueError, match="max_queries=2"):
        rows.push(np.ones(4))
    np.testing.assert_array_equal(rows.right(), right)

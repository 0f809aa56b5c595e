import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hadamard

from gammatwo.smalldata import (
    discrepancy,
    hdisc,
    hdisc_star,
    hereditary,
    sparse,
    sparse_approximation,
)


def plain(Q):
    return min(np.abs(Q @ x).max() for x in itertools.product([-1, 1], repeat=Q.shape[1]))


@given(st.integers(1, 7), st.integers(1, 6), st.integers(1, 7), st.integers(0, 2**32))
def test_exact_values_are_the_definitions_and_lie_within_the_bounds(m, n, w, seed):
    rng = np.random.default_rng(seed)
    Q = rng.random((m, n)) if seed % 2 else rng.integers(0, 2, (m, n)) * 1.0
    subsets = [list(S) for k in range(1, w + 1) for S in itertools.combinations(range(n), k)]
    starred = np.vstack([Q, np.ones(n)])
    expected = [plain(Q), *(max(plain(A[:, S]) for S in subsets) for A in (Q, starred))]
    exact = [discrepancy(Q), hdisc(Q, w), hdisc_star(Q, w)]
    np.testing.assert_allclose(exact, np.c_[expected, expected], atol=1e-12)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hereditary, "_MOST_EXACT_STEPS", 0)
        bounded = [discrepancy(Q), hdisc(Q, w), hdisc_star(Q, w)]
    assert all(
        b.lower - 1e-12 <= x <= b.upper + 1e-12 for b, x in zip(bounded, expected, strict=True)
    )


def test_large_matrices_are_bounded_through_gamma2():
    prefixes, signs = hdisc(np.tri(200)), hdisc(hadamard(256))
    assert prefixes.lower == 1 and prefixes.upper < 25
    assert 2.5 < signs.lower < 16 < signs.upper


@pytest.mark.parametrize("method", ["rounding", "sampling"])
def test_an_approximation_reports_its_true_error(rng, method):
    Q, counts = np.tri(200)[::4], rng.poisson(50, 200) * (rng.random(200) < 0.8)
    found = sparse_approximation(Q, counts, 0.02, method=method, seed=1)
    error = np.abs(Q @ (found.counts / found.size - counts / counts.sum())).max()
    assert found.error == pytest.approx(error) and error <= 0.02
    assert found.counts.sum() == found.size and not found.counts[counts == 0].any()
    assert (found.size < 200) == (method == "rounding")


def test_hdisc_star_grows_at_most_linearly(rng):
    Q = rng.integers(0, 2, (12, 9))
    values = {w: hdisc_star(Q, w).upper for w in range(1, 10)}
    assert all(values[c * w] <= c * values[w] for c in (2, 3) for w in range(1, 9 // c + 1))
    assert values[9] > values[1] == 1


def test_rounding_keeps_whole_parts_is_unbiased_and_is_balanced(rng):
    """False alarms: 1e-6."""
    Q, wanted = np.tri(200)[::4], 3 * rng.random(200) ** 2
    runs = np.array([sparse._rounded(Q, wanted, rng) for _ in range(60)])
    errors, coins = runs - wanted, np.floor(wanted + rng.random(runs.shape)) - wanted
    assert np.abs(errors).max() < 1 and abs(errors.sum(axis=1).mean()) < 0.8
    assert np.abs(errors @ Q.T).max(axis=1).mean() < 0.5 * np.abs(coins @ Q.T).max(axis=1).mean()


def test_an_approximation_of_a_given_size_and_its_refusals():
    Q, counts = np.tri(4), [0, 70, 10, 20]
    for method in ("rounding", "sampling"):
        assert sparse_approximation(Q, counts, size=1, method=method, seed=1).size == 1
    assert sparse_approximation(Q, counts, size=10).counts.tolist() == [0, 7, 1, 2]
    assert sparse_approximation(Q, counts, 1e-4)[1:] == (100, 0)
    for arguments, words in [
        ((Q, [1, 2], 0.1), "a cell for each"),
        ((Q, [0] * 4, 0.1), "and a row"),
        ((Q - 0.5, counts, 0.1), r"\[0, 1\]"),
        ((1.5 * Q, counts, 0.1), r"\[0, 1\]"),
        ((Q, counts), "either alpha"),
    ]:
        with pytest.raises(ValueError, match=words):
            sparse_approximation(*arguments)


def test_past_exact_search_parity_and_signings_still_pin_the_discrepancy():
    assert discrepancy(np.ones((1, 41))) == (1, 1) and discrepancy(np.ones((1, 40))).lower == 0
    assert discrepancy([[1] * 41, [0.5] * 41]).lower == 1
    assert discrepancy([[1] * 39 + [0.5, 1.5]]).lower == 0
    assert hereditary._sum_at_most(np.array([[1.0, 2.0]])) == 3
    for inexact in ([1.0, 0.5], [2.0**53, 2.0**53]):
        assert 1 < hereditary._sum_at_most(np.array([inexact])) / sum(inexact) < 1 + 1e-9


def test_the_hereditary_bounds_are_the_stated_ones():
    lower, upper = hdisc(hadamard(64))
    assert upper == pytest.approx(8 * np.sqrt(2 * np.log(128))) and upper > 8 * np.sqrt(
        2 * np.log(128)
    )
    minor = np.exp(np.log(np.arange(1, 65) / 8).mean()) / 2
    assert minor * (1 - 1e-5) < lower < minor


def test_an_exact_search_is_tried_only_within_its_steps(monkeypatch):
    monkeypatch.setattr(hereditary._core, "least_imbalance", lambda _: -1)
    monkeypatch.setattr(hereditary._core, "hereditary_discrepancy", lambda *_: -1)
    Q = np.tri(5)[:3]
    for find, steps in [(discrepancy, 11 * 16), (lambda Q: hdisc(Q, 3), 11 * (45 + 180 + 280))]:
        for allowed in (steps - 1, steps):
            monkeypatch.setattr(hereditary, "_MOST_EXACT_STEPS", allowed)
            assert (find(Q).upper == -1) == (allowed == steps)

"""The samplers and the integer arithmetic. Each statistical test has a false-alarm rate of 1e-6."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from gammatwo import _core

FALSE_ALARM = 1e-6
SIGMA = 2**40


def chi_square_p(samples, weight):
    """Against probabilities in proportion to weight(x), with the rare values pooled."""
    support = np.arange(-400, 401)
    expected = len(samples) * weight(support) / weight(support).sum()
    observed = np.bincount(samples + 400, minlength=len(support))
    common = expected > 200
    pooled = [np.append(x[common], x[~common].sum()) for x in (observed, expected)]
    return stats.chisquare(*pooled).pvalue


@pytest.mark.parametrize("seed", [None, 1])
@pytest.mark.parametrize("sigma", [1, 2, 3, 7])
def test_gaussian_probabilities_are_exact_at_small_sigma(sigma, seed):
    samples = _core.discrete_gaussian(sigma, 10**6, seed and _core.SeededSource(seed))
    assert chi_square_p(samples, lambda x: np.exp(-(x**2) / (2 * sigma**2))) > FALSE_ALARM
    assert chi_square_p(samples, lambda x: np.exp(-(x**2) / (2.04 * sigma**2))) < FALSE_ALARM


def test_gaussian_at_full_scale_is_normal_down_to_its_last_bits():
    samples = _core.discrete_gaussian(SIGMA, 400_000, None)
    assert stats.kstest(samples / SIGMA, "norm").pvalue > FALSE_ALARM / 2
    assert stats.chisquare(np.bincount(samples % 256)).pvalue > FALSE_ALARM / 2


def test_products_are_exact_past_the_reach_of_floats():
    counts = np.array([2**53 + 1, 2**53, 2**31 + 1, 2**61 + 5, 2**61])
    row = np.array([3.0, -3.0, 2.0**-40, 2.0**22, -(2.0**22)])
    noise = int(_core.discrete_gaussian(SIGMA, 1, _core.SeededSource(3))[0])
    exact = sum(Fraction(r) * int(h) for r, h in zip(row, counts, strict=True))
    measured = _core.measure_row(row, counts, _core.SeededSource(3))
    assert measured == float(exact + Fraction(noise, SIGMA))


def test_the_ledger_adds_exact_squares(rng):
    ledger, spend = _core.Ledger(5), [0] * 5
    for row in rng.standard_normal((50, 5)) * 10.0 ** rng.integers(-13, 6, (50, 1)):
        ledger.charge_row(row)
        nearest = [int(abs(Fraction(r)) * SIGMA + Fraction(1, 2)) for r in row]
        spend = [d + z * z for d, z in zip(spend, nearest, strict=True)]
        assert ledger.peak == max(spend)
    ledger.charge_ridge(3.0)
    assert ledger.peak == max(spend) + (3 * SIGMA) ** 2


@pytest.mark.parametrize("entry", [np.nan, np.inf, 2.0**23, 2.0**22.9])
def test_a_ledger_never_wraps_around(entry):
    ledger = _core.Ledger(2)
    for _ in range(40):
        ledger.charge_row(np.array([entry, 1.0]))
    assert ledger.peak == 2**128 - 1

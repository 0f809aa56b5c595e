"""The samplers and the integer arithmetic. Each statistical test has a false-alarm rate of 1e-6."""

import math
import signal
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


def test_each_call_draws_fresh_bits_from_the_system():
    samples = np.concatenate([_core.discrete_gaussian(SIGMA, 1 + i % 9, None) for i in range(4000)])
    assert len(set(samples)) >= len(samples) - 2
    assert stats.kstest(samples / SIGMA, "norm").pvalue > FALSE_ALARM / 2
    bits = (np.abs(samples)[:, None] >> np.arange(30) & 1).sum(axis=0)
    assert np.abs(2 * bits - len(samples)).max() < 5.7 * len(samples) ** 0.5


@pytest.mark.parametrize("sigma", [33, 129])
def test_gaussian_probabilities_are_exact_where_a_coin_needs_several_digits(sigma):
    samples = np.clip(_core.discrete_gaussian(sigma, 4 * 10**6, _core.SeededSource(2)), -400, 400)
    inside = samples[np.abs(samples) < 400]
    assert (
        chi_square_p(inside, lambda x: np.exp(-(x**2) / (2 * sigma**2)) * (abs(x) < 400))
        > FALSE_ALARM
    )


def towards_zero(values, divisor):
    return np.sign(values) * (np.abs(values) // divisor)


def without_noise(measure, given, counts):
    """In units of 2⁻⁴⁰."""
    values = [measure(given, x, _core.SeededSource(1)) for x in (counts, 0 * counts)]
    noise = _core.discrete_gaussian(SIGMA, np.size(values[1]), _core.SeededSource(1))
    np.testing.assert_array_equal(np.ravel(values[1]) * SIGMA, noise)
    return (values[0] - values[1]) * SIGMA


@pytest.mark.parametrize(
    ("centred", "plain", "divisor"), [([], 3, 1), ([], 2, 2), ([5], 1, 1), ([2, 3], 2, 7)]
)
def test_copies_give_exactly_the_centred_products_and_their_slack(centred, plain, divisor, rng):
    copies, counts = _core.Copies(centred, plain, divisor), rng.integers(0, 9, (*centred, plain, 3))
    gain = math.sqrt(math.prod(n / (n - 1) for n in centred)) * (1 - 2.0**-45 * bool(centred))
    row = np.array([61.3, -0.37, 40.1])
    z = np.array([int(Fraction(x * gain) * SIGMA + Fraction(1 if x > 0 else -1, 2)) for x in row])
    for measure, given, products in [
        (copies.measure_row, row, counts @ z),
        (copies.measure_ridge, row[0], counts * z[0]),
    ]:
        products = towards_zero(products, divisor)
        for axis, n in enumerate(centred):
            products = products - towards_zero(products.sum(axis, keepdims=True), n)
        np.testing.assert_array_equal(without_noise(measure, given, counts), products.ravel())
    rounding = 1 + 2 * (len(centred) + 1) * (math.isqrt(copies.count) + 1)
    assert copies.slack == rounding * (len(centred) > 0 or divisor > 1)


def test_a_measurement_is_the_product_and_nothing_more():
    measured = without_noise(_core.measure_row, np.array([3.0, 2.0**-40]), np.array([2, 5]))
    assert measured == 6 * SIGMA + 5


def test_the_ledger_starts_empty_adds_its_slack_and_is_exact_to_its_end():
    ledger = _core.Ledger(2)
    assert ledger.peak == 0
    ledger.charge_row(np.array([-1.0, 0]), 2**30)
    assert ledger.words().tolist()[2:] == [2**60, 0] and ledger.peak == (SIGMA + 2**30) ** 2
    ledger = _core.Ledger(2)
    for _ in range(4):
        ledger.charge_row(np.array([2.0**22, 1]))
    assert ledger.peak == 2**126 and ledger.words()[3] == 4 << 16


ONES, TWO_COPIES = np.ones(2, np.int64), _core.Copies([2], 1, 1)


@pytest.mark.parametrize(
    ("fine", "misused"),
    [
        (lambda: _core.Copies([2] * 26, 1, 1), lambda: _core.Copies([2] * 27, 1, 1)),
        (lambda: _core.Copies([], 2**26, 1), lambda: _core.Copies([], 2**26 + 1, 1)),
        (lambda: _core.Copies([2], 1, 1), lambda: _core.Copies([1], 1, 1)),
        (lambda: _core.Copies([2], 2**25, 1), lambda: _core.Copies([3], 2**25, 1)),
        (lambda: _core.Ledger(1).charge_ridge(1, 0), lambda: _core.Ledger(1).charge_ridge(1, -1)),
        (lambda: _core.SummedCounts([2], ONES), lambda: _core.SummedCounts([1], ONES)),
        (lambda: _core.measure_row(ONES, ONES, None), lambda: _core.measure_row([1], ONES, None)),
        (
            lambda: TWO_COPIES.measure_row([1], ONES, None),
            lambda: TWO_COPIES.measure_row([], ONES, None),
        ),
        (
            lambda: _core.measure_ridge(2.0**23 - 1, ONES, None),
            lambda: _core.measure_ridge(2.0**23, ONES, None),
        ),
        (
            lambda: _core.discrete_gaussian(2**48, 1, None),
            lambda: _core.discrete_gaussian(2**48 + 1, 1, None),
        ),
        (
            lambda: _core.discrete_laplace(1, 1, None),
            lambda: _core.discrete_laplace(2**48 + 1, 1, None),
        ),
    ],
)
def test_the_core_refuses_what_it_cannot_do_exactly(fine, misused):
    fine()
    with pytest.raises(ValueError):
        misused()


def test_a_long_run_of_draws_stops_at_a_signal():
    """The seeded source shows how far it got."""

    def stop(*_):
        raise TimeoutError

    sources, zeros = [_core.SeededSource(1) for _ in range(2)], np.zeros(1 << 21, np.int64)
    _core.measure_ridge(1.0, zeros, sources[0])
    inherited = signal.signal(signal.SIGVTALRM, stop)
    try:
        with pytest.raises(TimeoutError):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.005)
            _core.measure_ridge(1.0, zeros, sources[1])
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, inherited)
    assert len({_core.discrete_gaussian(SIGMA, 1, source)[0] for source in sources}) == 2


def test_the_first_bit_of_a_call_is_random_too():
    samples = np.array([_core.discrete_laplace(2, 1, None)[0] for _ in range(4000)])
    odd = 2 * stats.dlaplace(0.5).pmf(np.arange(1, 99, 2)).sum()
    assert stats.binomtest(int((samples % 2).sum()), 4000, odd).pvalue > FALSE_ALARM

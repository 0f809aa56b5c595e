import math

import mpmath
import pytest

import gammatwo as g2
from gammatwo.privacy import curves

mpmath.mp.dps = 60


def true_delta(mu, epsilon):
    mu, epsilon = mpmath.mpf(mu), mpmath.mpf(epsilon)
    first, second = mpmath.ncdf(mu / 2 - epsilon / mu), mpmath.ncdf(-mu / 2 - epsilon / mu)
    return first - mpmath.exp(epsilon) * second


def test_the_analytic_curve_is_used_where_it_applies():
    assert 1 / curves.mu_at_most(1, 1e-6) == pytest.approx(4.224679, abs=1e-6)
    assert curves._zcdp_epsilon_above(1 / 4.530877, 1e-6) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("epsilon", [1e-3, 0.1, 1, 8, 13, 50, 1e4])
@pytest.mark.parametrize("delta", [1e-30, 1e-12, 1e-6, 0.1])
def test_bounds_err_on_the_safe_side_and_not_by_much(epsilon, delta):
    mu = curves.mu_at_most(epsilon, delta)
    assert true_delta(mu, epsilon) < delta < true_delta(1.6 * mu, epsilon)
    assert true_delta(mu / 2, curves.epsilon_at_least(mu / 2, delta)) < delta


def test_a_tiny_delta_falls_back_to_zcdp():
    assert curves.epsilon_at_least(0.2, 1e-15) == curves._zcdp_epsilon_above(0.2, 1e-15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either epsilon"),
        ({"epsilon": 1, "rho": 1}, "not both"),
        *[({"epsilon": bad}, "epsilon must") for bad in (0, -1, math.nan, math.inf, "1", True)],
        *[({"rho": bad}, "rho must") for bad in (0, math.nan, math.inf)],
        *[({"epsilon": 1, "delta": bad}, "delta must") for bad in (1, -1e-6, math.nan, None)],
        ({"epsilon": 1, "delta": 0}, "small delta"),
        ({"rho": 1e-20}, "too small"),
        ({"epsilon": 1, "neighbours": "swap"}, "'replace'"),
    ],
)
def test_nonsensical_budgets(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        g2.PrivateHistogram([1, 2], **arguments)

import math
from fractions import Fraction

import mpmath
import pytest
from scipy import optimize

import gammatwo as g2
from gammatwo.factorization.forms.measurement import column_units
from gammatwo.privacy import budget, curves
from gammatwo.privacy.budget import make_budget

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


def test_each_part_of_a_budget_is_exact():
    budget = make_budget(None, 1e-6, 0.7, "replace", 3, 0.1)
    rest = Fraction(0.7) - Fraction(0.1 * 0.7)
    assert (budget.sensitivity, budget.prepaid) == (6, (0.1 * 0.7, 1e-6 / 10))
    assert budget.limit == math.floor(rest * 2 * 2**80 / 36)
    assert column_units(budget.limit) == pytest.approx(rest * 2 / 36 * (1 - 1e-9), rel=1e-12, abs=0)
    spent, left = budget.spent(2**70), budget.remaining(2**70)
    assert 0 <= Fraction(spent.rho) - Fraction(0.1 * 0.7) - Fraction(18, 1024) < 3e-17
    least = curves.epsilon_at_least(math.sqrt(2 * spent.rho), 0.9e-6)
    assert least * (1 + 1e-11) < spent.epsilon < least * (1 + 1e-9)
    assert (left.rho, left.epsilon) == (0.7 - spent.rho, budget.total.epsilon - spent.epsilon)
    assert budget.spent(budget.limit) == budget.total


@pytest.mark.parametrize("share", [0, 0.1])
def test_rho_is_a_hair_below_what_epsilon_allows(share):
    mu = curves.mu_at_most(1.25, math.nextafter(1e-6 - 1e-6 / 10, 0) if share else 1e-6)
    rho = make_budget(1.25, 1e-6, None, "add_remove", 1, share).total.rho
    assert 0 < mu**2 / 2 - rho < 1e-13 * rho and budget._less(0.5, 0.25) < 0.25


@pytest.mark.parametrize(("mu", "epsilon"), [(0.2, 1), (2, 0.1), (0.05, 3), (1, 7)])
def test_the_curve_has_its_margins_and_sets_the_share_for_discreteness_aside(mu, epsilon):
    first = mpmath.ncdf(mu / 2 - epsilon / mu)
    second, aside = first - true_delta(mu, epsilon), (1 + mpmath.exp(epsilon)) / (24 * 2**40)
    margin = curves._curve_delta_above(mu, epsilon) - (first - second + aside)
    assert margin / (first + second + aside) == pytest.approx(1e-12, rel=0.2, abs=0)


@pytest.mark.parametrize(("mu", "delta"), [(0.2, 1e-15), (30, 1e-6), (1e-4, 1e-12), (3, 0.9)])
def test_the_conversion_from_zcdp_is_just_above_its_least_value(mu, delta):
    def at(x):
        order = 1 + mpmath.exp(x)
        cost = -mpmath.log(delta) + (order - 1) * mpmath.log(1 - 1 / order) - mpmath.log(order)
        return order * mpmath.mpf(mu) ** 2 / 2 + cost / (order - 1)

    least = at(
        optimize.minimize_scalar(lambda x: float(at(x)), bounds=(-9, 15), options={"xatol": 1e-9}).x
    )
    assert 5e-13 < curves._zcdp_epsilon_above(mu, delta) / least - 1 < 1e-10


def test_the_curve_is_used_while_discreteness_takes_at_most_a_hundredth_of_delta():
    delta = 100 * (1 + math.e) / (24 * 2**40)
    for epsilon, is_used in [(0.98, True), (1.02, False)]:
        mu = optimize.brentq(lambda mu, x=epsilon: float(true_delta(mu, x)) / delta - 0.99, 0.1, 1)
        assert (curves.epsilon_at_least(mu, delta) < 1.005 * epsilon) == is_used


@pytest.mark.parametrize("epsilon", [1e-3, 1, 1e4])
def test_mu_is_the_largest_that_epsilon_allows(epsilon):
    mu = curves.mu_at_most(epsilon, 1e-6)
    assert curves.epsilon_at_least(mu, 1e-6) == pytest.approx(epsilon, rel=2e-13, abs=3e-15)

"""From the sensitivity μ of unit Gaussian noise to (ε, δ). Every bound errs on the safe side.

Two bounds hold, and the better one is used.

- The noise is μ²/2-zCDP exactly, converted as by Canonne, Kamath and Steinke (2020).
- Continuous noise has δ = Φ(μ/2 − ε/μ) − e^ε Φ(−μ/2 − ε/μ) (Balle and Wang, 2018). Each of our
  discrete draws is within total variation 1/(24σ²) of a rounded continuous one, so that curve
  applies once (1 + e^ε) · MOST_DRAWS / (24σ²) is set aside from δ.
"""

import math
from collections.abc import Callable

from gammatwo import _core

MOST_DRAWS = 1 << 40
MOST_DRAWS_IN_A_SURVEY = 1 << 32  # of those
_DISCRETENESS = MOST_DRAWS / (24 * 4.0**_core.GRID_BITS)
# Far above the error of exp, log and erfc, with the error of their arguments carried through.
_RELATIVE_ERROR = 1e-12


def epsilon_at_least(mu: float, delta: float) -> float:
    """An ε, a little above the least, at which sensitivity μ is (ε, δ)-private."""
    if mu == 0 or math.isinf(mu):
        return mu
    loose = _zcdp_epsilon_above(mu, delta)
    # Past this ε the share set aside for discreteness would be more than 1% of δ.
    usable = min(loose, math.log(max(0.01 * delta / _DISCRETENESS - 1, 1)))
    if usable == 0 or _curve_delta_above(mu, usable) > delta:
        return loose
    return _boundary(lambda epsilon: _curve_delta_above(mu, epsilon) <= delta, usable, 0.0)


def mu_at_most(epsilon: float, delta: float) -> float:
    """Gives a μ, a little below the largest, that is (ε, δ)-private."""
    return _boundary(lambda mu: epsilon_at_least(mu, delta) <= epsilon, 0.0, 40 + 2 * epsilon**0.5)


def _curve_delta_above(mu: float, epsilon: float) -> float:
    first = _normal_cdf(mu / 2 - epsilon / mu) * (1 + _RELATIVE_ERROR)
    second = math.exp(epsilon) * _normal_cdf(-mu / 2 - epsilon / mu) * (1 - _RELATIVE_ERROR)
    return first - second + (1 + math.exp(epsilon)) * _DISCRETENESS * (1 + _RELATIVE_ERROR)


def _zcdp_epsilon_above(mu: float, delta: float) -> float:
    rho, surprise = mu * mu / 2, -math.log(delta)
    # Any Rényi order 1 + x gives a bound. The best has ρx² + ln(1 + x) = ln(1/δ).
    x = _boundary(lambda x: rho * x * x + math.log1p(x) >= surprise, (2 * surprise) ** 0.5 / mu, 0)
    terms = ((1 + x) * rho, surprise / x, -math.log1p(1 / x), -math.log1p(x) / x)
    return max(sum(terms) + _RELATIVE_ERROR * sum(map(abs, terms)), 0.0)


def _normal_cdf(x: float) -> float:
    return math.erfc(-x / math.sqrt(2)) / 2


def _boundary(holds: Callable[[float], bool], good: float, bad: float) -> float:
    """The point nearest `bad` at which `holds` was seen to be true, or else `good`."""
    for _ in range(200):
        middle = (good + bad) / 2
        if abs(good - bad) <= 1e-15 * middle:
            break
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good

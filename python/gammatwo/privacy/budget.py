"""The budget, as an exact limit on the ledger.

The ledger holds Σ z² for integer rows z measured with noise σ = 2⁴⁰. If one person can move
`sensitivity` units of count, then μ² = sensitivity² · (largest Σ z²) / σ², and ρ = μ²/2.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from gammatwo import _checks, _core
from gammatwo.privacy import curves

_UNIT = 1 << 2 * _core.GRID_BITS
_LEAST_LIMIT = 1 << 40  # below this, rows would be too coarse on the grid
_LARGEST_LIMIT = 1 << 125  # of a larger budget, the excess is left unspent
NEIGHBOURS = {"add_remove": 1, "replace": 2}


@dataclass(frozen=True)
class Spend:
    """An amount of privacy: `rho`-zCDP, and also (`epsilon`, `delta`)-differential privacy."""

    rho: float
    epsilon: float
    delta: float


class Prepaid(NamedTuple):
    """Finding the schema took some of the budget's ρ, and a δ that lies outside ρ."""

    rho: float = 0.0
    delta: float = 0.0


@dataclass(frozen=True)
class Budget:
    total: Spend
    sensitivity: int
    limit: int  # the largest Σ z² allowed
    prepaid: Prepaid

    def spent(self, ledger_peak: int) -> Spend:
        """The spend is rounded up, but never past the total while the ledger is within it."""
        if ledger_peak > _LARGEST_LIMIT:
            return Spend(math.inf, math.inf, self.total.delta)
        rho = _float_at_least(self._rho_of(ledger_peak) + Fraction(self.prepaid.rho))
        epsilon = _epsilon_for(rho, _less(self.total.delta, self.prepaid.delta))
        if ledger_peak <= self.limit:
            rho, epsilon = min(rho, self.total.rho), min(epsilon, self.total.epsilon)
        return Spend(rho, epsilon, self.total.delta)

    def rho_of(self, ledger_units: int) -> float:
        """Gives the ρ of one part of the ledger, without what was prepaid."""
        return min(_float_at_least(self._rho_of(ledger_units)), self.total.rho)

    def _rho_of(self, ledger_units: int) -> Fraction:
        return Fraction(self.sensitivity**2 * ledger_units, 2 * _UNIT)

    def remaining(self, ledger_peak: int) -> Spend:
        spent, total = self.spent(ledger_peak), self.total
        return Spend(total.rho - spent.rho, total.epsilon - spent.epsilon, total.delta)


def make_budget(
    epsilon: object,
    delta: object,
    rho: object,
    neighbours: object,
    rows_per_person: int = 1,
    schema_share: float = 0.0,
) -> Budget:
    """A `schema_share` of ρ is prepaid, and with it a tenth of δ."""
    if (epsilon is None) == (rho is None):
        raise ValueError("Give the budget as either epsilon (with delta) or rho, and not both.")
    if _checks.real_number("delta", delta) == 0:
        raise ValueError("Gaussian noise cannot give delta=0. Use a small delta, such as 1e-6.")
    failure = _checks.probability("delta", delta)
    aside = failure / 10 if schema_share else 0.0
    if rho is None:
        bound = _checks.positive("epsilon", epsilon)
        total = Spend(_rho_for(bound, _less(failure, aside)), bound, failure)
    else:
        bound = _checks.positive("rho", rho)
        total = Spend(bound, _epsilon_for(bound, _less(failure, aside)), failure)
    sensitivity = NEIGHBOURS[_checks.one_of("neighbours", neighbours, list(NEIGHBOURS))]
    sensitivity *= rows_per_person
    prepaid = Prepaid(schema_share * total.rho, aside)
    limit = math.floor((Fraction(total.rho) - Fraction(prepaid.rho)) * 2 * _UNIT / sensitivity**2)
    if limit < _LEAST_LIMIT:
        raise ValueError(
            f"A budget of rho={total.rho:.3g} is too small to measure anything: the noise on a "
            "single count would pass a million. Raise epsilon, delta or rho."
        )
    return Budget(total, sensitivity, min(limit, _LARGEST_LIMIT), prepaid)


def _less(delta: float, aside: float) -> float:
    return math.nextafter(delta - aside, 0) if aside else delta


@lru_cache(maxsize=256)
def _epsilon_for(rho: float, delta: float) -> float:
    # The margin exceeds that of _rho_for, so a budget of what was reported affords it again.
    return curves.epsilon_at_least(math.sqrt(2 * rho) * (1 + 1e-10), delta)


@lru_cache(maxsize=256)
def _rho_for(epsilon: float, delta: float) -> float:
    return curves.mu_at_most(epsilon, delta) ** 2 / 2 * (1 - 1e-14)


def _float_at_least(exact: Fraction) -> float:
    nearest = float(exact)
    return nearest if nearest >= exact else math.nextafter(nearest, math.inf)

"""thm:dpcomp, in a form that holds for every ε.

T rounds of ε₀-differential privacy are Tε₀-private. They are also ρ-zCDP with ρ = Tε₀²/2, and so
(ρ + 2√(ρ ln(1/δ)), δ)-private (Bun and Steinke, 2016). The better of the two is used.
"""

import math

from gammatwo import _checks

_MARGIN = 1e-12


def composed_epsilon(epsilon: float, rounds: int, delta: float = 0.0) -> float:
    """Returns the ε, at this δ, of that many adaptively chosen ε-private rounds, rounded up."""
    each, count, surprise = _checked(epsilon, rounds, delta)
    rho = count * each * each / 2
    return min(count * each, rho + 2 * math.sqrt(rho * surprise)) * (1 + _MARGIN)


def epsilon_per_round(epsilon: float, rounds: int, delta: float = 0.0) -> float:
    """Returns what each of that many rounds may spend, for (ε, δ) in all, rounded down."""
    total, count, surprise = _checked(epsilon, rounds, delta)
    root_rho = total / (math.sqrt(surprise + total) + math.sqrt(surprise))
    return max(total / count, root_rho * math.sqrt(2 / count)) * (1 - 2 * _MARGIN)


def checked_delta(delta: object) -> float:
    return 0.0 if _checks.real_number("delta", delta) == 0 else _checks.probability("delta", delta)


def _checked(epsilon: object, rounds: object, delta: object) -> tuple[float, int, float]:
    surprise = -math.log(failure) if (failure := checked_delta(delta)) else math.inf
    each = _checks.positive("epsilon", epsilon)
    return each, _checks.whole_number("rounds", rounds, 1, 2**62), surprise

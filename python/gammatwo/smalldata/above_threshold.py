"""thm:AboveThreshold, in exact arithmetic.

All three kinds of noise are discrete Laplace with scale 4Δ/ε, on a grid that divides Δ. Between
neighbours the threshold's noise shifts by Δ, the crossing value's by 2Δ, and the released value's
by Δ. Those cost ε/4, ε/2 and ε/4.
"""

import math
import numbers
import threading
from fractions import Fraction
from typing import NoReturn

from gammatwo import _checks, _core
from gammatwo._errors import BudgetExceeded
from gammatwo.privacy.custody import Custody

_STEPS_PER_SENSITIVITY = 1 << 20
LEAST_EPSILON = 2.0**-26  # The noise's scale, in steps, must fit the sampler.


def _exact(name: str, value: object) -> Fraction:
    if isinstance(value, int | Fraction):
        return Fraction(value)
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not math.isfinite(number := _checks.real_number(name, value)):
        raise ValueError(f"{name} must be finite, not {number}.")
    return Fraction(number)


class AboveThreshold:
    """Finds the first of a stream of values that is above a threshold, for one ε in all.

    The caller computes each value from the data, and promises that it moves by at most
    `sensitivity` between neighbours. Integers and Fractions are taken exactly.
    """

    def __init__(
        self, threshold: float | Fraction, epsilon: float, sensitivity: float | Fraction = 1
    ) -> None:
        if _checks.positive("epsilon", epsilon) < LEAST_EPSILON:
            raise ValueError(f"epsilon must be at least {LEAST_EPSILON:.2g}, not {epsilon}.")
        _checks.positive("sensitivity", sensitivity)
        self._step = _exact("sensitivity", sensitivity) / _STEPS_PER_SENSITIVITY
        self._scale = math.ceil(4 * _STEPS_PER_SENSITIVITY / _exact("epsilon", epsilon))
        self._custody = Custody()
        self._threshold = _exact("threshold", threshold) + self._noise()
        self._halted = False
        self._lock = threading.Lock()

    def __reduce__(self) -> NoReturn:
        self._custody.__reduce__()

    @property
    def halted(self) -> bool:
        return self._halted

    def ask(self, value: float | Fraction, release: float | Fraction | None = None) -> float | None:
        """Returns None if `value` is noisily at or below the threshold. Otherwise it halts, and
        returns `value` with fresh noise, or in its place `release`, of the same sensitivity.
        """
        compared = _exact("value", value)
        released = compared if release is None else _exact("release", release)
        self._custody.require_original_process()
        with self._lock:
            if self._halted:
                raise BudgetExceeded("This has found its value. Another needs a new epsilon.")
            if compared + self._noise() <= self._threshold:
                return None
            self._halted = True
        # Off the grid, the value's last digits would show through the noise.
        return float(released // self._step * self._step + self._noise())

    def _noise(self) -> Fraction:
        return int(_core.discrete_laplace(self._scale, 1, self._custody.seeded)[0]) * self._step

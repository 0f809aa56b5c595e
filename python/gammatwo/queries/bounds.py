"""What is known of a number before any row is seen, and interval arithmetic on that.

Bounds set the scale of the noise. A sum clamps to them, so a wrong one costs accuracy, not privacy.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

_UNSEEN_SHARE = 2.0**-30


class Bounds(NamedTuple):
    low: float
    high: float
    is_whole: bool = False
    may_be_null: bool = True
    gap: float = 0.0  # No value but zero has a smaller magnitude.

    @classmethod
    def of(cls, values: Iterable[float], may_be_null: bool) -> "Bounds":
        listed = list(values) or [0.0]
        gap = min((abs(x) for x in listed if x), default=0.0)
        return cls(min(listed), max(listed), all(x % 1 == 0 for x in listed), may_be_null, gap)

    @property
    def largest(self) -> float:
        return max(-self.low, self.high)

    @property
    def least(self) -> float:
        """No value but zero has a smaller magnitude than this."""
        return max(self.gap, self.is_whole, self.low, -self.high)

    def within(self, low: float, high: float) -> "Bounds":
        return self._replace(low=max(low, self.low), high=min(high, self.high))

    def like(self, other: "Bounds") -> "Bounds":
        """Keeps the ends, and takes the rest from the other."""
        return self._replace(is_whole=other.is_whole, may_be_null=other.may_be_null)

    def covering(self, other: "Bounds") -> "Bounds":
        """Widens to the other's ends, unless they pass these by too little for a sum to tell."""
        if other is self:
            return self
        margin = 0.0 if self.is_whole else _UNSEEN_SHARE * (self.high - self.low)
        return self._replace(
            low=other.low if other.low < self.low - margin else self.low,
            high=other.high if other.high > self.high + margin else self.high,
            may_be_null=self.may_be_null or other.may_be_null,
        )


def _spanning(ends: Iterable[float], *parts: Bounds) -> Bounds:
    listed = [0.0 if math.isnan(end) else end for end in ends]  # NaN is zero times infinity.
    low, high = min(listed), max(listed)
    may_be_null = any(part.may_be_null for part in parts) or max(-low, high) > 1e290
    return Bounds(low, high, all(part.is_whole for part in parts), may_be_null)


def _inexact(low: float, high: float, may_be_null: bool) -> Bounds:
    return Bounds(low, high, False, may_be_null or max(-low, high) > 1e290)


def _product(a: Bounds, b: Bounds) -> Bounds:
    ends = [x * y for x in a[:2] for y in b[:2]]
    return _spanning(ends, a, b)._replace(gap=a.least * b.least)


def _quotient(a: Bounds, b: Bounds) -> Bounds:
    most = 1 / b.least if b.least else math.inf
    low = -most if b.low < 0 else 1 / (b.high or math.inf)
    high = most if b.high > 0 else 1 / (b.low or -math.inf)
    return _product(a, _inexact(low, high, b.may_be_null or b.low <= 0 <= b.high))


def _rounded_quotient(a: Bounds, b: Bounds) -> Bounds:
    """49 / 49 is 1, though 49 times 1 / 49 is less."""
    known = _quotient(a, b)
    if not (b.least and b.largest and math.isfinite(a.largest + b.largest)):
        return known
    divisors = [x for x in (b.low, -b.least, b.least, b.high) if x and b.low <= x <= b.high]
    ends = [x / y for x in a[:2] for y in divisors] or known[:2]
    return known._replace(low=min(ends), high=max(ends), gap=a.least / b.largest)


def _magnitude(a: Bounds) -> Bounds:
    return a._replace(low=max(a.low, -a.high, 0.0), high=a.largest)


def _raised(base: float, exponent: float) -> float:
    try:
        return float(base**exponent)
    except (OverflowError, ZeroDivisionError):
        return math.inf


def _power(a: Bounds, b: Bounds, *_: Bounds) -> Bounds:
    bases = [a.least if b.high < 0 else _magnitude(a).low, a.largest]
    ends = [_raised(base, exponent) for base in bases for exponent in b[:2]]
    is_even = b.low == b.high and b.low % 2 == 0
    low = min(ends) if a.low >= 0 or is_even else -max(ends)
    return Bounds(low, max(ends), a.is_whole and b.is_whole and b.low >= 0)


def _logarithm(log: Callable[[float], float]) -> Callable[[Bounds], Bounds]:
    def bounds(a: Bounds) -> Bounds:
        low, high = (log(x) if x > 0 else -math.inf for x in (a.least, max(a.high, a.least)))
        return Bounds(low, high, False, a.may_be_null or a.low <= 0)

    return bounds


def _floor(a: Bounds) -> Bounds:
    low, high = (x if math.isinf(x) else float(math.floor(x)) for x in a[:2])
    return Bounds(low, high, True, a.may_be_null)


def _any_of(*parts: Bounds) -> Bounds:
    gap = min((part.least for part in parts if part.largest), default=0.0)
    return _spanning([end for part in parts for end in part[:2]], *parts)._replace(gap=gap)


def _first_known(*parts: Bounds) -> Bounds:
    return _any_of(*parts)._replace(may_be_null=all(part.may_be_null for part in parts))


def _least(*parts: Bounds) -> Bounds:
    """LEAST passes over NULL, so only a part that is never NULL caps it."""
    known = _first_known(*parts)
    return known._replace(high=min([known.high, *(p.high for p in parts if not p.may_be_null)]))


def _greatest(*parts: Bounds) -> Bounds:
    known = _first_known(*parts)
    return known._replace(low=max([known.low, *(p.low for p in parts if not p.may_be_null)]))


def _case(*parts: Bounds) -> Bounds:
    """Tests and results alternate, and a last part on its own is the default."""
    has_default = len(parts) % 2 == 1
    known = _any_of(*parts[1::2], *parts[-1:] * has_default)
    return known._replace(may_be_null=known.may_be_null or not has_default)


def _truth(*parts: Bounds) -> Bounds:
    return Bounds(0.0, 1.0, True, any(part.may_be_null for part in parts))


def _in_units(
    given: str, wanted: str, most: float, lifts: tuple[int, int]
) -> Callable[..., Bounds]:
    """Converts a count of days or months to the other. One past `most` gives NULL."""

    def bounds(a: Bounds) -> Bounds:
        counts = np.floor(np.clip(a[:2], -most, most)).astype(np.int64) - lifts[0]
        ends = counts.astype(f"M8[{given}]").astype(f"M8[{wanted}]").astype(np.int64) + lifts[1]
        return Bounds(float(ends[0]), float(ends[1]), True, a.may_be_null or a.largest > most)

    return bounds


RULES: dict[str, Callable[..., Bounds]] = {
    "months": _in_units("D", "M", 1e9, (0, 12 * 1970)),  # since the year 0, of days since 1970
    "first day": _in_units("M", "D", 1e9, (12 * 1970, 0)),
    "add": lambda a, b: _spanning([a.low + b.low, a.high + b.high], a, b),
    "subtract": lambda a, b: _spanning([a.low - b.high, a.high - b.low], a, b),
    "multiply": _product,
    "divide": _quotient,
    "power": _power,
    "abs": _magnitude,
    "sign": lambda a: Bounds(-1.0 * (a.low < 0), 1.0 * (a.high > 0), True, a.may_be_null),
    "floor": _floor,
    "sqrt": lambda a: _inexact(
        max(a.low, 0) ** 0.5, max(a.high, 0) ** 0.5, a.may_be_null or a.low < 0
    ),
    "exp": lambda a: _inexact(_raised(math.e, a.low), _raised(math.e, a.high), a.may_be_null),
    "ln": _logarithm(math.log),
    "log10": _logarithm(math.log10),
    "sin": lambda a: Bounds(-1.0, 1.0, False, a.may_be_null),
    "cos": lambda a: Bounds(-1.0, 1.0, False, a.may_be_null),
    "least": _least,
    "greatest": _greatest,
    "coalesce": _first_known,
    "case": _case,
    "less": _truth,
    "equal": _truth,
    "and": _truth,
    "not": _truth,
    "is known": lambda a: _truth(),
}


def _rounded_exponential(a: Bounds) -> Bounds:
    low, high = (math.exp(x) if x < 709 else math.inf for x in a[:2])
    return _inexact(low, high, a.may_be_null)


# These stand in for the rules that round their ends in another way than an engine rounds values.
ROUNDED_RULES: dict[str, Callable[..., Bounds]] = {
    "divide": _rounded_quotient,
    "exp": _rounded_exponential,
}

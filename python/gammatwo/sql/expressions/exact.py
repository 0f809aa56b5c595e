"""Arithmetic on scalars can be free of rounding error, with operations that every engine has.

The error of a sum or a product of two doubles is itself a double, and can be worked out (Knuth's
sum, and Dekker's product with Veltkamp's splitting).
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gammatwo.queries.bounds import Bounds
from gammatwo.queries.scalars import Scalar, applied, constant

MOST_WHOLE = 2**53  # a double holds every whole number up to this
ZERO = constant(0)
_PAST_EVERY_TYPE = 10**39


def bounded(x: Scalar, low: float, high: float) -> Scalar:
    """Gives the same function, with bounds that are known better than from its parts."""
    return x.bounded_by(x.bounds._replace(low=float(low), high=float(high)))


def floor_quotient(x: Scalar, divisor: int) -> Scalar:
    """The dividend must be a whole number."""
    if divisor == 1:
        return x
    ends = (end if math.isinf(end) else end // divisor for end in x.bounds[:2])
    return bounded(applied("floor", x / divisor), *ends)


def by_magnitude(x: Scalar, lift: float) -> Scalar:
    """Rounds towards zero once the magnitude has been lifted."""
    ends = [e if math.isinf(e) else math.copysign(math.floor(abs(e) + lift), e) for e in x.ends]
    return (applied("sign", x) * applied("floor", applied("abs", x) + lift)).within(*ends)


def single(x: Scalar) -> Scalar:
    """Rounds to the nearest number in single precision."""
    if x.bounds.is_whole and x.limits.largest <= 2**24:
        return x
    with np.errstate(over="ignore"):
        low, high = np.array(x.bounds[:2], np.float32).tolist()
    if x.operation == "constant":
        return x if x.given is None else constant(low)
    rounded = _leading(x, 24)
    bounds = x.bounds._replace(low=low, high=high, gap=x.bounds.gap * (1 - 2**-23))
    return rounded.bounded_by(bounds)


def spacing(x: Scalar) -> float:
    """Gives a power of two that each of its values is a multiple of, or 0 if none is known."""
    if x.bounds.is_whole:
        return 1.0
    return float(Fraction(1, Fraction(x.given).denominator)) if x.operation == "constant" else 0.0


def remainder(a: Scalar, b: Scalar) -> Scalar:
    """This is C's fmod. It is NULL where the quotient is past 2⁵², as an overflow is."""
    ends, limits = _remainders(a.bounds, b.bounds), _remainders(a.limits, b.limits)
    if a.bounds.largest + b.bounds.largest <= MOST_WHOLE * spacing(b):  # no multiple is rounded
        rest = a - b * by_magnitude(a / b, 0)
        if a.is_soft and a.limits.largest > MOST_WHOLE * spacing(b):
            rest = applied(
                "case", applied("less", applied("abs", a), MOST_WHOLE * spacing(b)), rest
            )
        return rest.within(*ends).always_within(*limits)
    size, divisor = applied("abs", a), applied("abs", b)
    quotient = applied("floor", size / divisor)
    product, error = _product(quotient, divisor)
    rest = size - product - error
    rest = rest + divisor * applied("less", rest, 0)  # the quotient was rounded up to a whole one
    is_exact = applied("less", quotient, MOST_WHOLE / 2)
    return applied("case", is_exact, applied("sign", a) * rest).within(*ends).always_within(*limits)


def _remainders(a: Bounds, b: Bounds) -> tuple[float, float]:
    most = max(b.largest - (a.is_whole and b.is_whole), 0)
    return min(max(-most, a.low), 0), max(min(most, a.high), 0)


class Whole(NamedTuple):
    """A whole number from `low` to `high` is kept as `head` + `tail`, exactly up to about 10³⁰.

    Those ends are for rows within the guides. One beyond them is exact at least up to 2⁵³.
    """

    head: Scalar
    tail: Scalar
    low: int
    high: int

    @classmethod
    def of(cls, x: Scalar) -> Whole:
        low, high = (min(max(end, -_PAST_EVERY_TYPE), _PAST_EVERY_TYPE) for end in x.bounds[:2])
        return cls(x, ZERO, math.floor(low), math.ceil(high))

    @classmethod
    def constant(cls, number: int) -> Whole:
        return cls(constant(float(number)), constant(number - int(float(number))), number, number)

    @property
    def largest(self) -> int:
        return max(-self.low, self.high)

    @property
    def nearest(self) -> Scalar:
        """The nearest double has the number's own sign."""
        return bounded(self.head + self.tail, self.low, self.high)

    def negated(self) -> Whole:
        return Whole(self.head * -1, self.tail * -1, -self.high, -self.low)

    def plus(self, other: Whole) -> Whole:
        total = Whole(self.head + other.head, ZERO, self.low + other.low, self.high + other.high)
        if self.largest + other.largest <= MOST_WHOLE:
            return total
        # A constant that is added to a column would be folded into it, and so rounded twice.
        a = applied("coalesce", self.head) if self.head.operation == "stepping" else self.head
        theirs = (head := a + other.head) - a
        error = (a - (head - theirs)) + (other.head - theirs)
        return total._replace(head=head)._with_tail(error, self.tail, other.tail)

    def minus(self, other: Whole) -> Whole:
        return self.plus(other.negated())

    def times(self, other: Whole) -> Whole:
        if other == Whole.constant(1):
            return self
        ends = [x * y for x in (self.low, self.high) for y in (other.low, other.high)]
        product = Whole(self.head * other.head, ZERO, min(ends), max(ends))
        if product.largest <= MOST_WHOLE:
            return product
        pairs = [(self.head, other.tail), (self.tail, other.head), (self.tail, other.tail)]
        crossed = (a * b for a, b in pairs if ZERO not in (a, b))
        return product._with_tail(_product(self.head, other.head)[1], *crossed)

    def signed(self, sign: Scalar) -> Whole:
        """The sign must be −1, 0 or 1."""
        ends = [end * int(x) for end in (self.low, self.high) for x in sign.bounds[:2]]
        tail = self.tail if self.tail == ZERO else self.tail * sign
        return Whole(self.head * sign, tail, min(ends), max(ends))

    def sign(self) -> Scalar:
        """It counts zero as positive."""
        is_positive = self.low >= 0 and not (self.head.is_soft and self.head.limits.low < 0)
        return constant(1) if is_positive else applied("less", self.nearest, 0) * -2 + 1

    def magnitude(self) -> Whole:
        least = max(self.low, -self.high, 0)
        return self.signed(self.sign())._replace(low=least, high=self.largest)

    def where(self, test: Scalar, otherwise: Whole) -> Whole:
        head = applied("case", test, self.head, otherwise.head)
        tail = applied("case", test, self.tail, otherwise.tail)
        tail = self.tail if self.tail == otherwise.tail else tail
        return Whole(head, tail, min(self.low, otherwise.low), max(self.high, otherwise.high))

    def floor_quotient(self, divisor: Whole) -> Whole:
        """Neither number may be negative."""
        low, high = self.low // max(divisor.high, 1), self.high // max(divisor.low, 1)
        if max(self.largest, divisor.largest) <= MOST_WHOLE:
            return Whole(applied("floor", self.nearest / divisor.nearest), ZERO, low, high)
        near = Whole(applied("floor", self.nearest / divisor.nearest + 0.5), ZERO, 0, high + 1)
        lacking = applied("floor", self.minus(near.times(divisor)).nearest / divisor.nearest)
        return near._replace(low=low, high=high)._with_tail(lacking)

    def within(self, low: int, high: int) -> Whole:
        """A number that a double can hold has no tail, so the plain operations are exact on it."""
        low, high = (min(max(end, low), high) for end in (self.low, self.high))
        whole = self._replace(low=low, high=high)
        return Whole(whole.nearest, ZERO, low, high) if whole.largest <= MOST_WHOLE else whole

    def _with_tail(self, *errors: Scalar) -> Whole:
        return self._replace(tail=sum(errors[1:], errors[0])).within(self.low, self.high)


def _leading(x: Scalar, bits: int) -> Scalar:
    """Rounds to so many bits, with a tie going to the even one."""
    scaled = x * (2.0 ** (53 - bits) + 1)
    return scaled - (scaled - x)


def _product(a: Scalar, b: Scalar) -> tuple[Scalar, Scalar]:
    """Gives the rounded product, and what it lacks."""
    product, (a_head, b_head) = a * b, (_leading(x, 26) for x in (a, b))
    a_tail, b_tail = a - a_head, b - b_head
    return product, a_head * b_head - product + a_head * b_tail + a_tail * b_head + a_tail * b_tail

"""Intervals hold plain arrays for any confidence, so a result keeps no measurement alive."""

import math
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Floats, Ints


class Rule(Protocol):
    def at(self, width: float) -> tuple[NDArray[Any], NDArray[Any]]:
        """Gives both ends, as likely to hold as `width` stds each way of a normal law."""


class Fieller(NamedTuple):
    """Fieller's interval for f = N / D holds all r for which N − r D is within noise of zero.

    With t = r − f and e = dD / D, that is t² ≤ width² · Var(df − t e). If D is itself within noise
    of zero, nothing but `limits` bounds it. With no D, it is f ± width · std.
    """

    values: Floats
    stds: Floats
    with_divisor: Floats | float = 0.0  # Cov(df, e)
    of_divisor: Floats | float = 0.0  # Var(e)
    limits: tuple[float, float] = (-math.inf, math.inf)
    is_root: bool = False  # whether it is for the square root of f

    def at(self, width: float) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            lead, tilt = 1 - width**2 * self.of_divisor, width**2 * self.with_divisor
            reach = np.sqrt(tilt**2 + lead * (width * self.stds) ** 2)
            low, high = (self.values + (side - tilt) / lead for side in (-reach, reach))
            is_bounded = (lead > 0) & np.isfinite(low) & np.isfinite(high)
        low, high = np.clip(np.where(is_bounded, [low, high], [[-np.inf], [np.inf]]), *self.limits)
        return (np.sqrt(low), np.sqrt(high)) if self.is_root else (low, high)


class Intervals(NamedTuple):
    """`rows` picks among the rows of several rules, laid end to end."""

    rules: tuple[Rule, ...]
    size: int  # the rows of all the rules together
    rows: Ints

    @classmethod
    def of(cls, rule: Rule, size: int) -> Self:
        return cls((rule,), size, np.arange(size))

    @classmethod
    def stacked(cls, parts: list[Self]) -> Self:
        *starts, size = np.cumsum([0, *(part.size for part in parts)]).tolist()
        rows = np.concatenate([x.rows + start for x, start in zip(parts, starts, strict=True)])
        return cls(tuple(rule for part in parts for rule in part.rules), size, rows)

    def taken(self, rows: Ints) -> Self:
        return type(self)(self.rules, self.size, self.rows[rows])

    def at(self, width: float) -> tuple[NDArray[Any], NDArray[Any]]:
        lows, highs = zip(*(rule.at(width) for rule in self.rules), strict=True)
        return np.concatenate(lows)[self.rows], np.concatenate(highs)[self.rows]

    def divisor_errors(self) -> Floats:
        """Gives the relative std of all that each value was divided by."""
        # The first part of any rule has an entry for each of its rows.
        each = [np.broadcast_to(getattr(x, "of_divisor", 0.0), len(x[0])) for x in self.rules]  # type: ignore[index]
        return np.asarray(np.sqrt(np.concatenate(each)[self.rows]))

"""How far one person can move the whole numbers that are measured on each kind of axis.

The ledger charges a block as if one row moved it by `divisor_of` each of its axes, and the budget
multiplies that by the cap on a person's rows. So each function here must keep a row within that.
"""

import math
from functools import lru_cache

from gammatwo import _core
from gammatwo._types import Shape
from gammatwo.queries.axes import (
    Axis,
    Computed,
    CumulativeCounts,
    Distinct,
    Number,
    is_centred,
    size_of,
)

_FINEST_DIVISOR = 1 << 24


@lru_cache(maxsize=256)
def copies_of(repeated: tuple[Axis, ...], shape: Shape) -> _core.Copies:
    """The core scales each copy of a row so that one row of data moves all of them by 1 in all."""
    plain = [axis for axis in repeated if not is_centred(axis)]
    return _core.Copies(
        [size_of(axis, shape) for axis in repeated if is_centred(axis)],
        math.prod(size_of(axis, shape) for axis in plain),
        math.prod(map(divisor_of, plain)),
    )


def divisor_of(axis: Axis) -> int:
    """A bound on the norm by which one row moves the counts along an axis."""
    if isinstance(axis, CumulativeCounts):
        return axis.prefixes.divisor
    if isinstance(axis, Distinct) and axis.counted is None:
        return _FINEST_DIVISOR // axis.most_rows
    return _divisor_of_number(axis) if isinstance(axis, Number) else 1


def _divisor_of_number(number: Number) -> int:
    """Whole and half numbers are summed exactly, if their span allows."""
    if isinstance(number.weights, Computed) and not number.weights.is_whole:
        return _FINEST_DIVISOR
    for parts in (1, 2):
        is_exact = all(parts * x % 1 == 0 for x in number.extremes)
        if is_exact and 1 <= 2 * parts * number.half <= _FINEST_DIVISOR:
            return int(2 * parts * number.half)
    return _FINEST_DIVISOR


def worth_of(distinct: Distinct) -> int:
    """What each distinct value or person counts as, so that nobody passes cap · divisor.

    A row adds at most one value, and a person adds 1 to each group of theirs. If their rows may be
    spread over periods that are charged apart, each row must pay for that 1.
    """
    if distinct.counted is not None:
        return 1
    rows = distinct.most_rows
    groups = rows if distinct.is_spread else min(rows, distinct.size)
    return math.isqrt((rows * divisor_of(distinct)) ** 2 // groups)


def relative_sensitivity(distinct: Distinct) -> float:
    """How far one person can move a distinct count, over how far they can move a count of rows."""
    return divisor_of(distinct) / worth_of(distinct)

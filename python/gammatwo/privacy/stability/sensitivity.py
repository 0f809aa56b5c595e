"""How far one person can move the whole numbers that are measured on each kind of axis.

The ledger charges a block as if one row moved it by `divisor_of` each of its axes, and the budget
multiplies that by the cap on a person's rows. So each function here must keep a row within that.
"""

import math
from functools import lru_cache

import numpy as np

from gammatwo import _core
from gammatwo._errors import Unbounded
from gammatwo._sql import choice
from gammatwo._types import Ints, Shape
from gammatwo.privacy.stability.caps import Cap
from gammatwo.queries.axes import (
    Axis,
    Computed,
    CumulativeCounts,
    Distinct,
    Number,
    is_centred,
    size_of,
)
from gammatwo.queries.clipping import Clipped, Octaves, worth_of

_PRODUCTS_AT_ONCE = 1 << 26  # Ctrl-C is heard between pieces.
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
    """Bounds the norm by which one row moves the counts along an axis."""
    if isinstance(axis, CumulativeCounts):
        return math.isqrt(int(axis.prefixes.column @ axis.prefixes.column)) + 1
    if isinstance(axis, Clipped | Octaves):
        return worth_of(axis.clipping.most_rows) + 1
    if isinstance(axis, Distinct) and axis.counted is None:
        return _FINEST_DIVISOR // axis.most_rows
    return _divisor_of_number(axis) if isinstance(axis, Number) else 1


def require_bounded(axes: tuple[Axis, ...], cap: Cap) -> None:
    """No row was dropped under a soft cap, so one of the axes must bound each person."""
    bounding = [axis for axis in axes if isinstance(axis, Clipped | Octaves | Distinct)]
    if cap.is_soft and not bounding:
        raise Unbounded("Under a soft cap, only clipped sums can be measured.")


def _divisor_of_number(number: Number) -> int:
    """Whole and half numbers are summed exactly, if their span allows."""
    if isinstance(number.weights, Computed) and not number.weights.is_whole:
        return _FINEST_DIVISOR
    for parts in (1, 2):
        is_exact = all(parts * x % 1 == 0 for x in number.extremes)
        if is_exact and 1 <= 2 * parts * number.half <= _FINEST_DIVISOR:
            return int(2 * parts * number.half)
    return _FINEST_DIVISOR


def encoded(counts: Ints, repeated: tuple[Axis, ...]) -> Ints:
    """Applies the integer factorization of each axis of cumulative counts, exactly.

    Each column of its matrix is a shift of one vector, with some signs changed. A row has one
    position, so it moves the result by that vector's norm, which is under the divisor.
    """
    for place, axis in enumerate(repeated):
        if isinstance(axis, CumulativeCounts):
            lags = np.subtract.outer(np.arange(axis.size), np.arange(axis.size))
            matrix = np.where(lags >= 0, 1, -1) * axis.prefixes.column[lags]
            moved = np.moveaxis(counts, place, -1)
            rows = moved.reshape(-1, axis.size)
            pieces = np.array_split(rows, 1 + rows.size * axis.size // _PRODUCTS_AT_ONCE)
            products = np.concatenate([np.einsum("gj,ij", piece, matrix) for piece in pieces])
            counts = np.ascontiguousarray(np.moveaxis(products.reshape(moved.shape), -1, place))
    return counts


def distinct_count_sql(distinct: Distinct, cap: Cap, grows: bool, test: str, value: str) -> str:
    """Counts values or people among the rows that pass, each as `_worth_of_each` the axis.

    The scale of a count of people rests on the cap that the axis states, so that must be the cap
    that was enforced. Under a soft cap, a person can be in every group.
    """
    is_spread = grows and not cap.is_per_period
    is_misstated = distinct.most_rows != cap.most_rows or is_spread > distinct.is_spread
    is_misstated |= cap.is_soft and distinct.size > cap.most_rows
    if distinct.counted is None and is_misstated:
        raise ValueError("A count of people was planned for another cap than the table's.")
    counted = distinct_value_sql(test, value)
    if distinct.counted is None:
        counted = choice(f"{test} <> 0", "person")
    return f"{_worth_of_each(distinct)} * count(DISTINCT {counted})"


def distinct_value_sql(test: str, value: str) -> str:
    return choice(f"{test} <> 0", f"{value} + 0")  # −0 + 0 is 0.


def _worth_of_each(distinct: Distinct) -> int:
    """Gives what each distinct value or person counts as, so that nobody passes cap · divisor.

    A row adds at most one value. A person adds 1 to each of their groups, which is √groups in norm.
    If their rows may be spread over periods that are charged apart, each row must pay for that 1.
    """
    if distinct.counted is not None:
        return 1
    rows = distinct.most_rows
    groups = rows if distinct.is_spread else min(rows, distinct.size)
    return math.isqrt((rows * divisor_of(distinct)) ** 2 // groups)


def relative_sensitivity(distinct: Distinct) -> float:
    """Compares how far a person can move a distinct count with their reach on a count of rows."""
    return divisor_of(distinct) / _worth_of_each(distinct)

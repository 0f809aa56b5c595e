"""Scalars: public functions from one row to a real number or NULL, built from a few operations.

Every operation is total, and gives NULL where it has no finite result. True is 1 and false is 0.
A scalar holds only numbers, so nothing of a statement's text reaches the data through it.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from gammatwo._types import Floats
from gammatwo.queries.bounds import ROUNDED_RULES, RULES, Bounds
from gammatwo.queries.conditions import Formula, canonical

MOST_STEPS, MOST_DEPTH = 1000, 60
LARGEST = 1e300
_LEAST_TOLD_APART = 1e-290  # the source takes a product under 10⁻³⁰⁰ for 0
_ON_TABLES: dict[str, Any] = {"add": np.add, "subtract": np.subtract, "multiply": np.multiply}


class Scalar:
    """Scalars are equal if made the same way. `given` is what an operation needs beside its parts.

    `bounds` are part of what names a stored axis, so their last digits may never change. `rounded`
    are the same bounds, rounded as an engine rounds the values. A step such as FLOOR can magnify
    the difference, and then `bounds` are widened.

    If it reads a soft column, `bounds` hold for rows within the guide, and `limits` for all rows.
    Whether it is whole, and whether it may be NULL, hold for all rows in both.
    """

    __slots__ = ("_limits", "bounds", "depth", "digest", "given", "operation", "parts", "rounded")

    def __init__(
        self,
        operation: str,
        parts: tuple[Scalar, ...],
        given: Any,
        bounds: Bounds,
        rounded: Bounds | None = None,
        limits: Bounds | None = None,
    ) -> None:
        self.operation = operation
        self.parts = parts
        self.given = given
        self.rounded = rounded or bounds
        self.bounds = bounds.covering(self.rounded)
        if limits is None and operation in RULES and any(part.is_soft for part in parts):
            limits = RULES[operation](*(part.limits for part in parts))
        self._limits = limits
        if limits is not None:
            self.bounds, self.rounded = self.bounds.like(limits), self.rounded.like(limits)
        self.depth: int = 1 + max((part.depth for part in parts), default=0)
        content = given.tobytes() if isinstance(given, np.ndarray) else repr(given).encode()
        pieces = [operation.encode(), *(part.digest for part in parts), content]
        self.digest: bytes = hashlib.sha256(b"".join(pieces)).digest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scalar) and self.digest == other.digest

    def __add__(self, other: Scalar | float) -> Scalar:
        return applied("add", self, other)

    def __sub__(self, other: Scalar | float) -> Scalar:
        return applied("subtract", self, other)

    def __mul__(self, other: Scalar | float) -> Scalar:
        product = applied("multiply", self, other)
        return product.always_within(0.0, math.inf) if self == other else product

    def __truediv__(self, other: Scalar | float) -> Scalar:
        return applied("divide", self, other)

    @property
    def is_soft(self) -> bool:
        """This is true if a value may lie outside `bounds`, which are then a guide to scale."""
        limits, bounds = self._limits, self.bounds
        return limits is not None and (limits.low < bounds.low or limits.high > bounds.high)

    @property
    def limits(self) -> Bounds:
        return self._limits or self.bounds

    @property
    def ends(self) -> tuple[float, float]:
        """These bounds hold every value to its last digit, so they may be rounded."""
        return min(self.bounds.low, self.rounded.low), max(self.bounds.high, self.rounded.high)

    def within(self, low: float, high: float) -> Scalar:
        """Returns the same function, with bounds that interval arithmetic cannot see.

        They need hold only for rows within the guides.
        """
        bounds, rounded = (own.within(low, high) for own in (self.bounds, self.rounded))
        return Scalar(self.operation, self.parts, self.given, bounds, rounded, self._limits)

    def always_within(self, low: float, high: float) -> Scalar:
        """Unlike in `within`, these hold for rows beyond the guides too."""
        own, limits = self.within(low, high), self._limits and self._limits.within(low, high)
        return Scalar(own.operation, own.parts, own.given, own.bounds, own.rounded, limits)

    def bounded_by(self, bounds: Bounds) -> Scalar:
        """Returns the same function, with bounds that are known better than from its parts."""
        return Scalar(self.operation, self.parts, self.given, bounds, None, self._limits)

    def guided_by(self, bounds: Bounds) -> Scalar:
        """Unlike in `bounded_by`, rows beyond the guides may pass these even if it is not soft."""
        return Scalar(self.operation, self.parts, self.given, bounds, None, self.limits)


def steps_of(scalars: Iterable[Scalar]) -> list[Scalar]:
    """Lists each step once, after its parts."""
    steps: dict[Scalar, None] = {}

    def visit(scalar: Scalar) -> None:
        if scalar not in steps:
            for part in scalar.parts:
                visit(part)
            steps[scalar] = None

    for scalar in scalars:
        visit(scalar)
    return list(steps)


def constant(number: float | None) -> Scalar:
    if number is None or not abs(number) <= LARGEST:
        return Scalar("constant", (), None, Bounds(0.0, 0.0, True))
    return Scalar("constant", (), float(number) + 0.0, Bounds.of([float(number)], False))


def cell_of(column: int, size: int) -> Scalar:
    """The cell is `size` where the column is NULL."""
    return Scalar("cell", (), column, Bounds(0.0, float(size), True, False))


def stepping(column: int, size: int, first: float, step: float) -> Scalar:
    """The value is first + step · cell, or NULL where the column is."""
    bounds = Bounds.of([first, first + step * (size - 1)], True)
    given = column, size, float(first), float(step)
    return Scalar(
        "stepping", (), given, bounds._replace(is_whole=not (first % 1 or step % 1), gap=0.0)
    )


def value_of(column: int, size: int, low: float, high: float) -> Scalar:
    """Reads the number itself from a column of real numbers."""
    return Scalar("value", (), (column, size), Bounds(low, high))


def passing(formula: Formula) -> Scalar:
    if isinstance(formula, bool):
        return constant(formula)
    return Scalar("passes", (), canonical(formula), Bounds(0.0, 1.0, True, False))


def among(scalar: Scalar, numbers: Iterable[float]) -> Scalar:
    return Scalar("among", (scalar,), tuple(sorted({*numbers})), RULES["equal"](scalar.bounds))


def rank_among(scalar: Scalar, cuts: Floats) -> Scalar:
    """Counts the rising cuts that are below the scalar."""
    require_visible(scalar.bounds.largest)
    bounds = Bounds(0.0, float(len(cuts)), True, scalar.bounds.may_be_null)
    return Scalar("rank", (scalar,), cuts, bounds)


def looked_up(position: Scalar, table: Floats) -> Scalar:
    """NaN in the table is NULL."""
    is_known = np.abs(table) <= LARGEST
    if len(table) == 1:
        return constant(table[0])
    if (table == np.arange(len(table))).all():
        return position
    table = np.where(is_known, table + 0.0, np.nan)
    bounds = Bounds.of(np.unique(table[is_known]).tolist(), not is_known.all())
    if position.operation == "cell" and is_known[:-1].all() and not is_known[-1]:
        size, step = len(table) - 1, table[1] - table[0] if len(table) > 2 else 0.0
        if bounds.is_whole and (table[:-1] == table[0] + step * np.arange(size)).all():
            return stepping(position.given, size, float(table[0]), float(step))
    return Scalar("lookup", (position,), table, bounds)


def applied(operation: str, *given: Scalar | float) -> Scalar:
    parts = tuple(part if isinstance(part, Scalar) else constant(part) for part in given)
    if operation in _ON_TABLES and (folded := _folded(operation, *parts)) is not None:
        return folded
    if operation == "not" == parts[0].operation and parts[0].parts[0].limits[:3] == (0, 1, True):
        return parts[0].parts[0]
    if operation == "coalesce" and parts[0].operation in ("is known", "passes"):
        return parts[0]
    bounds = rounded = RULES[operation](*(part.bounds for part in parts))
    if operation in ROUNDED_RULES or any(part.rounded != part.bounds for part in parts):
        rounded = ROUNDED_RULES.get(operation, RULES[operation])(*(part.rounded for part in parts))
    scalar = Scalar(operation, parts, None, bounds, rounded)
    if scalar.depth > MOST_DEPTH:
        raise too_long()
    return scalar


def presence(scalar: Scalar) -> Scalar:
    """The result is 1 where the scalar is not NULL, and else 0 or NULL."""
    if not scalar.bounds.may_be_null:
        return constant(1)
    if scalar.operation in ("stepping", "value"):
        return stepping(scalar.given[0], scalar.given[1], 1.0, 0.0)
    if scalar.operation == "lookup":
        return looked_up(scalar.parts[0], scalar.given * 0 + 1)
    return applied("is known", scalar)


def require_visible(largest: float, least: float = _LEAST_TOLD_APART) -> None:
    """Refuses values whose magnitude is at most `largest`, if that is under `least` but not 0."""
    if 0 < largest < least:
        raise ValueError(
            f"An aggregate's values span only {largest:.3g}, too small to work with. Multiply "
            f"them by a constant that takes that past {least:g}."
        )


def too_long() -> ValueError:
    return ValueError(
        f"An expression on rows is past the limit of {MOST_STEPS:,} steps, {MOST_DEPTH} deep. "
        "Shorten it, or ask the owner to add it to the table as a column."
    )


def _folded(operation: str, a: Scalar, b: Scalar) -> Scalar | None:
    """Arithmetic within one column stays a table over its cells, which more routes can use."""
    if b.operation == "constant" and b.given == (1.0 if operation == "multiply" else 0.0):
        return a
    if a.operation == "stepping" and b.given is not None and b.operation == "constant":
        column, size, first, step = a.given
        if operation != "multiply":
            moved = stepping(column, size, _ON_TABLES[operation](first, b.given), step)
            if moved.bounds.largest <= LARGEST:
                return moved
    tables = [_as_table(a), _as_table(b)]
    positions = {table[0] for table in tables if table and table[0]}
    if tables[0] is None or tables[1] is None or len(positions) > 1:
        return None
    with np.errstate(all="ignore"):
        table = _ON_TABLES[operation](tables[0][1], tables[1][1])
    return looked_up(positions.pop(), table) if positions else constant(table[0])


def _as_table(scalar: Scalar) -> tuple[Scalar | None, Floats] | None:
    if scalar.operation == "constant":
        return None, np.array([scalar.given], dtype=float)
    if scalar.operation == "stepping" and scalar.given[1] <= 1 << 12:
        column, size, first, step = scalar.given
        return cell_of(column, size), np.r_[first + step * np.arange(size), np.nan]
    return (scalar.parts[0], scalar.given) if scalar.operation == "lookup" else None

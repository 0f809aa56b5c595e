"""A lookup table is a function of a row whose values are all known in advance.

A function of lookup tables needs no data. DuckDB works it out on every combination of their values.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.queries import scalars
from gammatwo.queries.scalars import Scalar
from gammatwo.schema.columns import Categories, Column, Continuous, Dates
from gammatwo.schema.soft import Soft
from gammatwo.schema.timestamps import EPOCH, MICROSECOND, Timestamps
from gammatwo.sql.dialect import guard, sandbox
from gammatwo.sql.dialect.sandbox import Interval, Values

MOST_VALUES = 1 << 18
_VALUES_AT: dict[str, Callable[[int], Any]] = {
    sandbox.DATE: lambda days: EPOCH.date() + timedelta(days),
    sandbox.TIMESTAMP: lambda days: EPOCH + timedelta(days),
    sandbox.INTERVAL: lambda days: Interval(timedelta(days), 0, days),
    sandbox.BOOLEAN: bool,
}


class Unlisted(ValueError):
    """An expression cannot be had in the form that was asked for."""


class CutsAPeriod(ValueError):
    def __init__(self, column: Dates) -> None:
        super().__init__(
            f"{column.name} is kept by {column.step}, and this expression cuts through those. Use "
            f'{column.name} itself, or step = "day" in the schema.'
        )
        self.column = column


class LookupTable:
    """A row's value is values[codes[position]]. `values` are distinct.

    In a column of `periods` there is a code for each day instead, and `cells` has each day's cell.

    Rows beyond a soft column's guide may have values that are not listed. Their codes are NULL's,
    and have `sides` of −1 or 1, where the rest have 0. If it `is_placed`, their values lie on that
    side of all those listed.
    """

    def __init__(
        self, position: Scalar, codes: Ints, values: Values, sides: Ints | None = None
    ) -> None:
        self.sides = sides if sides is not None and sides.any() else None
        self.is_placed = self.sides is None
        self.position = position
        self.codes = codes
        self.values = values
        self.periods: Dates | None = None
        self.cells = np.arange(len(codes))
        is_text = values.type == sandbox.TEXT
        self.longest = max((len(x or "") for x in values.array), default=0) if is_text else 0

    @classmethod
    def of(cls, position: Scalar, values: Values, sides: Ints | None = None) -> LookupTable:
        """Takes a value for each position. They are kept in rising order, with NULL last."""
        if values.type == sandbox.DOUBLE:
            distinct, codes = np.unique(values.array + 0.0, return_inverse=True)
            return cls(position, codes, Values(distinct, values.type), sides)
        items = values.array.tolist()
        listed = sorted({*items} - {None}) + [None] * (None in items)
        places = {item: place for place, item in enumerate(listed)}
        codes = np.fromiter(map(places.__getitem__, items), np.int64, len(items))
        distinct = np.fromiter(listed, object, len(listed))
        return cls(position, codes, Values(distinct, values.type), sides)

    @property
    def column(self) -> int | None:
        """Gives the column whose cell is the position, if there is one."""
        return int(self.position.given) if self.position.operation == "cell" else None

    def scalar(self, numbers: Floats | None = None, day: int = 1) -> Scalar:
        """Takes a number for each value. By default a day is 1 in a date, and `day` in a time."""
        if self.periods is not None:
            raise CutsAPeriod(self.periods)
        if numbers is None:
            items, kind = self.values
            if kind == sandbox.TEXT and any(x is not None for x in items):
                raise Unlisted("It needs numbers, and has text.")
            if kind == sandbox.INTERVAL and any(x and x.months for x in items):
                raise Unlisted("Months differ in length. Add them to one date, or use DATE_DIFF.")
            numbers = np.array([as_number(x, day) for x in items], dtype=float)
        return scalars.looked_up(self.position, numbers[self.codes])

    def by_length(self) -> LookupTable:
        """Intervals of one length are one key, as a month and 30 days are in DuckDB."""
        if self.values.type != sandbox.INTERVAL:
            return self
        lengths = self.values.listed()
        is_new = np.array([True, *(a != b for a, b in itertools.pairwise(lengths))])
        codes = (np.cumsum(is_new) - 1)[self.codes]
        return LookupTable(self.position, codes, self.values.taken(is_new))

    def compact(self) -> LookupTable:
        """Gives the same function with one position for each value."""
        if self.periods:
            return self
        each = np.arange(len(self.values.array))
        if self.sides is not None:  # Each side has a position too, after NULL's.
            places = np.where(self.sides, len(each) + (self.sides > 0), self.codes)
            position = scalars.looked_up(self.position, places.astype(float))
            codes, sides = np.r_[each, each[-1], each[-1]], np.r_[each * 0, -1, 1]
            return LookupTable(position, codes, self.values, sides)
        return LookupTable(self.scalar(each.astype(float)), each, self.values)


def type_of(column: Column) -> str:
    column = column.guide
    if isinstance(column, Categories):
        if column.is_text or isinstance(column.values[0], bool):
            return sandbox.TEXT if column.is_text else sandbox.BOOLEAN
        are_whole = all(isinstance(x, int) and abs(x) < 2**63 for x in column.values)
        return sandbox.BIGINT if are_whole else sandbox.DOUBLE
    if isinstance(column, Continuous):
        return sandbox.TIMESTAMP if isinstance(column, Timestamps) else sandbox.DOUBLE
    return sandbox.DATE if isinstance(column, Dates) else sandbox.BIGINT


def is_listed(column: Column) -> bool:
    """A column of hours is listed by their starts, which serves only what reads no minutes."""
    column = column.guide
    has_few = not isinstance(column, Continuous) and column.size < MOST_VALUES
    return has_few or isinstance(column, Dates | Timestamps)


@lru_cache(maxsize=64)
def of_column(axis: int, column: Column) -> LookupTable:
    position = scalars.cell_of(axis, column.size)
    if isinstance(column, Soft):
        inner = of_column(axis, column.guide)
        null, sides = inner.codes[-1], np.r_[-1, inner.codes[:-1] * 0, 1, 0]
        table = LookupTable(position, np.r_[null, inner.codes, null], inner.values, sides)
        table.periods, table.cells = inner.periods, np.r_[0, inner.cells + 1, column.size]
        table.is_placed = True
        return table
    if not isinstance(column, Dates) or column.step == "day":
        values = Values.of([*map(column.label, range(column.size)), None], type_of(column))
        return LookupTable(position, np.arange(column.size + 1), values)
    days = list(map(date.fromordinal, range(column.first.toordinal(), column.last.toordinal() + 1)))
    table = LookupTable(position, np.arange(len(days) + 1), Values.of([*days, None], sandbox.DATE))
    periods = np.array(list(map(column.period, days))) - column.period(column.first)
    table.periods, table.cells = column, np.r_[periods, column.size]
    return table


def of_whole_numbers(
    scalar: Scalar, type_name: str, value_at: Callable[[int], Any] | None = None
) -> LookupTable:
    """Lists every whole number within the scalar's bounds, as a value of this type."""
    low, high, is_whole, may_be_null, _ = scalar.bounds
    if not (is_whole and high - low < MOST_VALUES and scalar.bounds.largest <= 2**53):
        raise Unlisted(
            "Its values are too many to list. Put them in bands, with CASE or FLOOR(x / 100)."
        )
    items = list(map(value_at or _VALUES_AT.get(type_name, int), range(int(low), int(high) + 1)))
    position = scalars.applied("coalesce", scalar - low, count := len(items))
    if not scalar.is_soft:
        return LookupTable.of(position, Values.of(items + [None] * may_be_null, type_name))
    is_below, is_above = scalars.applied("less", scalar, low), scalars.applied("less", high, scalar)
    position = scalars.applied("case", is_below, count + 1, is_above, count + 2, position)
    values, sides = Values.of([*items, None, None, None], type_name), np.r_[[0] * count, 0, -1, 1]
    table = LookupTable.of(position.always_within(0, count + 2), values, sides)
    table.is_placed = True
    return table


def fits(inputs: list[LookupTable]) -> bool:
    extents = [len(finest.codes) for finest in _finest(inputs).values()]
    return len(extents) <= 1 or math.prod(extents) <= MOST_VALUES


def tabulated(node: Any, inputs: list[LookupTable], is_choice: bool = False) -> LookupTable:
    """Works out an expression on v0, v1, ..., which stand for the inputs.

    If it `is_choice` among them, an input that is not chosen need not have its value listed.
    """
    rows = math.prod(len(finest.codes) for finest in _finest(inputs).values())
    text, _ = guard.checked(node, {f"v{i}": x.longest for i, x in enumerate(inputs)}, rows)
    return _tabulated(text, tuple(inputs), is_choice)


def _finest(inputs: list[LookupTable] | tuple[LookupTable, ...]) -> dict[Scalar, LookupTable]:
    """Inputs with the same position vary together."""
    return {table.position: table for table in sorted(inputs, key=lambda x: bool(x.periods))}


@lru_cache(maxsize=32)
def _tabulated(text: str, inputs: tuple[LookupTable, ...], is_choice: bool) -> LookupTable:
    finest = _finest(inputs)
    shape = [len(table.codes) for table in finest.values()]
    places = dict(zip(finest, np.indices(shape).reshape(len(shape), math.prod(shape)), strict=True))
    columns, sides = {}, np.zeros(math.prod(shape), np.int64)
    for index, table in enumerate(inputs):
        at = places[table.position]
        at = at if table.periods else finest[table.position].cells[at]
        columns[f"v{index}"] = table.values.taken(table.codes[at])
        sides = sides if table.sides is None else np.where(sides, sides, table.sides[at])
    tables, source = ({"t": columns}, "FROM t ORDER BY i") if columns else ({}, "")
    (items,), (kind,) = sandbox.run(f"SELECT TRY({text}) {source}", **tables)
    are_known = np.all([np.ones(len(items), bool), *(x.is_known() for x in columns.values())], 0)
    known = itertools.compress(items, are_known)
    if all(item is None for item in known):  # if it fails on every value, DuckDB says why
        sandbox.run(f"SELECT {text} {source}", **tables)
    position = scalars.constant(0)
    for place, table in enumerate(finest.values()):
        extent = int(table.cells[-1]) + 1
        position = position * extent + table.position if place else table.position
    values = Values.of(items, kind)
    sides[values.is_known() if is_choice else slice(0)] = 0
    values.array[sides != 0] = None
    result = LookupTable.of(position, values)
    codes, sides = result.codes.reshape(shape), sides.reshape(shape)
    for axis, table in enumerate(finest.values()):
        if table.periods is not None:
            firsts = np.unique(table.cells, return_index=True)[1]
            by_cell, sides = codes.take(firsts, axis), sides.take(firsts, axis)
            if (by_cell.take(table.cells, axis) != codes).any():
                raise CutsAPeriod(table.periods)
            codes = by_cell
    return LookupTable(position, codes.reshape(-1), result.values, sides.reshape(-1))


def as_number(value: Any, day: int) -> Any:
    if isinstance(value, datetime):
        value -= EPOCH
    elif isinstance(value, date):
        return (value - EPOCH.date()).days
    if isinstance(value := sandbox.plain(value), timedelta):
        return value / (timedelta(1) if day == 1 else MICROSECOND)
    return value

"""SQL for the cell of a number, a date or a time. Each gives what the column's own `cell` does."""

import math
from datetime import date

from gammatwo._sql import Dialect, choice, search
from gammatwo.schema.columns import Bins, Continuous, Dates, Integers, Reals
from gammatwo.schema.inferred import MOST_CHARACTERS_MEANT, narrowed
from gammatwo.schema.soft import ROUNDING_ERROR, Soft
from gammatwo.schema.text import FIRST_READING
from gammatwo.schema.timestamps import HOUR, Timestamps


def number_cell(
    dialect: Dialect, column: Integers | Continuous | Soft, x: str, reading: int
) -> str:
    """If the cell follows from the kept number, this tells only NULL from 0.

    In every engine, NaN is greater than any number.
    """
    number, size = dialect.number, column.size
    is_number = f"{x} <= {number(math.inf)}"
    if reading == FIRST_READING:
        is_number = f"{x} > {number(-math.inf)} AND {x} < {number(math.inf)}"
    if isinstance(column, Integers):
        first, last = number(column.first), number(column.last)
        if column.clamps:
            x = choice(is_number, f"LEAST(GREATEST({x}, {first}), {last})")
        cell = choice(f"{x} = floor({x})", f"CAST({x} AS BIGINT) - ({column.first})", size)
        return choice(f"{x} >= {first} AND {x} <= {last}", cell, size)
    if not isinstance(column, Bins):
        return choice(is_number, 0, size)
    edges = column.edges

    def below(place: int) -> str:
        edge = edges[place]
        others = [f" AND {x} <> {number(twin)}" for twin in narrowed(edge) if twin < edge]
        return f"({x} < {number(edge)}{''.join(others)})"

    within = [is_number]
    within += [f"NOT {below(0)}"] * (not column.clamps and math.isfinite(edges[0]))
    within += [below(size)] * (not column.clamps and math.isfinite(edges[-1]))
    return choice(" AND ".join(within), search(below, 0, size), size)


def kept_number_cell(dialect: Dialect, column: Reals | Timestamps | Soft, x: str) -> str:
    """`x` is the number that a row keeps, which is within the column's ends or NULL."""
    if isinstance(column, Soft):
        assert not isinstance(column.guide, Dates)
        inner = _cell_within(dialect, column.guide, x)
        return _around(column, x, dialect.number(column.low), dialect.number(column.high), inner)
    return choice(f"{x} IS NULL", column.size, _cell_within(dialect, column, x))


def _cell_within(dialect: Dialect, column: Integers | Reals | Timestamps, x: str) -> str:
    if isinstance(column, Integers):
        error = dialect.number(ROUNDING_ERROR)
        whole = f"ceil({x} - {error})"
        whole = choice(f"{x} < 0", f"floor({x} + {error})", whole) if column.first < 0 else whole
        return f"CAST({whole} AS BIGINT) - ({column.first})"
    if isinstance(column, Timestamps):
        return f"floor(({x} - {dialect.number(column.low)}) / {dialect.number(HOUR)})"
    points = list(map(dialect.number, column.points))
    return search(lambda at: f"{x} {'<=' if at % 2 else '<'} {points[at // 2]}", 0, column.size)


def _around(column: Soft, x: str, low: str, high: str, inner: str) -> str:
    """`inner` is the cell in the guide, which runs from `low` to `high`."""
    return (
        f"CASE WHEN {x} IS NULL THEN {column.size} WHEN {x} < {low} THEN 0 "
        f"WHEN {x} > {high} THEN {column.size - 1} ELSE 1 + {inner} END"
    )


def as_meant(dialect: Dialect, x: str) -> str:
    """A fraction in single precision stands for its shortest spelling, however it was widened."""
    single = f"CAST({x} AS REAL)"
    is_long = f"length(CAST({x} AS {dialect.text})) > {MOST_CHARACTERS_MEANT}"
    shortest = choice(is_long, f"CAST(CAST({single} AS {dialect.text}) AS {dialect.double})", x)
    is_single = f"{x} <> floor({x}) AND CAST({single} AS {dialect.double}) = {x}"
    return choice(f"abs({x}) > 1e-4 AND abs({x}) < 1e7", choice(is_single, shortest, x), x)


def date_cell(dialect: Dialect, column: Dates | Soft, x: str, reading: int) -> str:
    if isinstance(column, Soft):
        guide = column.guide
        assert isinstance(guide, Dates)
        inner = date_cell(dialect, guide, x, reading)
        return _around(column, x, f"DATE '{guide.first}'", f"DATE '{guide.last}'", inner)
    if column.clamps:
        is_date = f"{x} IS NOT NULL"
        if reading == FIRST_READING:
            is_date = f"{x} BETWEEN DATE '0001-01-01' AND DATE '9999-12-31'"
        x = choice(is_date, f"LEAST(GREATEST({x}, DATE '{column.first}'), DATE '{column.last}')")
    days = dialect.days.format(x, f"DATE '{column.label(0)}'")
    months = f"12 * EXTRACT(YEAR FROM {x}) + EXTRACT(MONTH FROM {x}) - 1"
    cell = {
        "day": days,
        "week": f"floor({days} / 7.0)",
        "month": f"{months} - {column.period(column.first)}",
    }[column.step]
    within = f"{x} BETWEEN DATE '{column.first}' AND DATE '{column.last}'"
    return choice(within, cell, column.size)


def kept_time(dialect: Dialect, column: Timestamps | Soft, instant: str) -> str:
    """Only a time within the column's dates is converted, so a far one cannot overflow."""
    day, (low, high) = f"CAST({instant} AS DATE)", map(dialect.number, column.ends)
    first, last, number = date.min, date.max, dialect.microseconds.format(instant)
    if isinstance(column, Timestamps):
        first, last = column.first, column.last
        low, high = (low, high) if column.clamps else ("NULL", "NULL")
    elif isinstance(column.guide, Dates):
        number = dialect.days.format(day, "DATE '1970-01-01'")
    return (
        f"CASE WHEN {day} < DATE '{first}' THEN {low} WHEN {day} > DATE '{last}' THEN {high} "
        f"ELSE CAST({number} AS {dialect.double}) END"
    )

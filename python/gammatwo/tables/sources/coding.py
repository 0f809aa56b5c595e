"""SQL that gives each row its cell in one column.

Numbers and dates of a native type are coded by the engine. Text is coded here, once for each
spelling, and joined back. No value or label reaches the engine but as hexadecimal digits.
"""

import math
from datetime import UTC
from typing import NamedTuple

from gammatwo.records.columns import Bins, Column, Dates, Integers, Spelling, narrowed
from gammatwo.records.dates import ZONED_TIME
from gammatwo.records.text import Ambiguous
from gammatwo.tables.sources.engine import (
    DATE,
    FLOAT,
    INSTANT,
    NUMBER,
    TEXT,
    Dialect,
    Engine,
    Field,
)

MOST_SPELLINGS = 5_000_000
_FEW_INTEGERS = 10_000


class Coding(NamedTuple):
    """`reads` are over the source. `join` and `cell` are over what they name."""

    reads: list[str]
    join: str
    cell: str
    zoned: str | None = None  # over the source: whether a value has a time zone
    dated: str = "as written"  # how such a value gets its date, unless the schema names a zone


def coding_of(engine: Engine, axis: int, column: Column, field: Field) -> Coding:
    dialect, spelling, text, value = engine.dialect, engine.spelling, f"t{axis}", f"v{axis}"
    is_number, zoned = field.kind in (NUMBER, FLOAT), None
    as_text = f"CAST({field.sql} AS {dialect.text})"
    if field.kind in (DATE, INSTANT) and isinstance(column, Dates):
        reads = [f"{as_text} AS {text}", f"CAST({field.sql} AS DATE) AS {value}"]
        zoned = f"{field.sql} IS NOT NULL" if field.kind == INSTANT else None
        return Coding(reads, "", _date_cell(dialect, column, value), zoned, dialect.own_zone)
    if is_number and isinstance(column, Integers | Bins):
        reads = [f"{as_text} AS {text}", f"CAST({field.sql} AS {dialect.double}) AS {value}"]
        return Coding(reads, "", _number_cell(dialect, column, value))

    if field.kind != TEXT:
        spelling = spelling._replace(decimal=".", comma_expected=False)
    if isinstance(column, Dates):
        zoned = dialect.matches.format(f"lower({as_text})", ZONED_TIME)
        as_text = _without_needless_time(dialect, as_text, zoned, spelling)
    reads, cell, unusual = (
        [f"{as_text} AS {text}"],
        f"COALESCE(k{axis}.cell, {column.size})",
        "TRUE",
    )
    if isinstance(column, Bins) or (isinstance(column, Integers) and column.size > _FEW_INTEGERS):
        points = spelling.decimal == "." or not (spelling.decimal or spelling.comma_expected)
        pattern = "^ *-?[0-9]{1,15}" + "([.][0-9]{1,20})?" * points + " *$"
        is_plain = dialect.matches.format(as_text, pattern)
        reads.append(
            f"CASE WHEN {is_plain} THEN CAST({as_text} AS {dialect.double}) END AS {value}"
        )
        cell = _choice(f"{value} IS NULL", cell, _number_cell(dialect, column, value))
        unusual = f"NOT ({is_plain})"
    spellings = engine.run(
        f"SELECT DISTINCT {as_text} FROM {engine.relation} WHERE {unusual} "
        f"LIMIT {MOST_SPELLINGS + 1}"
    )
    if len(spellings) > MOST_SPELLINGS:
        raise ValueError(
            f"{column.name} has more than {MOST_SPELLINGS:,} different values in text. "
            "Store it as numbers or dates, in Parquet or a database."
        )
    cells = {s: _cell(column, s, is_number, spelling) for (s,) in spellings if s is not None}
    entries = [f"{s.encode().hex()}:{own}" for s, own in cells.items() if own < column.size]
    listed = dialect.unnest.format(",".join(entries) or f":{column.size}")
    key = dialect.unhex.format("split_part(entry, ':', 1)")
    join = (
        f"LEFT JOIN (SELECT {key} AS spelling, CAST(split_part(entry, ':', 2) AS BIGINT) AS cell "
        f"FROM (SELECT {listed} AS entry) e) k{axis} ON {text} = k{axis}.spelling"
    )
    return Coding(reads, join, cell, zoned, "in UTC" if spelling.time_zone else "as written")


def _without_needless_time(dialect: Dialect, text: str, zoned: str, spelling: Spelling) -> str:
    """Times of day would make every spelling different. Only a change of zone needs the minute."""
    day = f"regexp_replace({text}, '[T ][0-9][0-9]?:[0-9][0-9].*', '')"
    if spelling.time_zone is None:
        return day
    if spelling.time_zone is UTC:
        zoned += f" AND NOT ({dialect.matches.format(text, '(Z|[+]00:?00)$')})"
    seconds = "([Tt ][0-9][0-9]?:[0-9][0-9]):[0-9][0-9]([.,][0-9]+)?"
    return _choice(zoned, f"regexp_replace({text}, '{seconds}', '{dialect.first_group}')", day)


def _cell(column: Column, spelled: str, is_number: bool, spelling: Spelling) -> int:
    try:
        value = spelling.number(spelled) if is_number else spelled
        return column.cell(value, spelling)
    except Ambiguous as error:
        raise ValueError(
            f"In column {column.name!r}, {error}. Set [source] {error.setting} in the schema."
        ) from None


def _number_cell(dialect: Dialect, column: Integers | Bins, x: str) -> str:
    """In every engine here, NaN is greater than any number."""

    def number(value: float) -> str:
        spelled = repr(float(value)) if math.isfinite(value) else f"{'-' * (value < 0)}Infinity"
        return f"CAST('{spelled}' AS {dialect.double})"

    if isinstance(column, Integers):
        within = f"{x} >= {number(column.first)} AND {x} <= {number(column.last)}"
        cell = _choice(f"{x} = floor({x})", f"CAST({x} AS BIGINT) - ({column.first})", column.size)
        return _choice(within, cell, column.size)
    edges = column.edges

    def below(edge: float) -> str:
        others = [f" AND {x} <> {number(twin)}" for twin in narrowed(edge) if twin < edge]
        return f"({x} < {number(edge)}{''.join(others)})"

    def search(lo: int, hi: int) -> str:
        middle = (lo + hi) // 2
        if middle == lo:
            return str(lo)
        return _choice(below(edges[middle]), search(lo, middle), search(middle, hi))

    above = f"NOT {below(edges[0])}" if math.isfinite(edges[0]) else f"{x} > {number(edges[0])}"
    return _choice(f"{above} AND {below(edges[-1])}", search(0, column.size), column.size)


def _date_cell(dialect: Dialect, column: Dates, x: str) -> str:
    days = dialect.days.format(x, f"DATE '{column.label(0)}'")
    months = f"12 * EXTRACT(YEAR FROM {x}) + EXTRACT(MONTH FROM {x}) - 1"
    cell = {
        "day": days,
        "week": f"floor({days} / 7.0)",
        "month": f"{months} - {column.period(column.first)}",
    }[column.step]
    within = f"{x} BETWEEN DATE '{column.first}' AND DATE '{column.last}'"
    return _choice(within, cell, column.size)


def _choice(test: str, then: str, otherwise: str | int) -> str:
    return f"CASE WHEN {test} THEN {then} ELSE {otherwise} END"

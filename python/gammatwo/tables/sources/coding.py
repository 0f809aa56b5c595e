"""SQL that gives each row its cell in one column.

Numbers and dates of a native type are coded by the engine. Text is coded here, once for each
spelling, and joined back. No value or label reaches the engine but as hexadecimal digits.
"""

import math
from typing import NamedTuple

from gammatwo.records.columns import Bins, Column, Dates, Integers, Spelling
from gammatwo.records.delimited import LINE_BREAK
from gammatwo.records.text import Ambiguous
from gammatwo.tables.sources.engine import DATE, NUMBER, TEXT, Dialect, Engine, Field

MOST_SPELLINGS = 5_000_000
_FEW_INTEGERS = 10_000


class Coding(NamedTuple):
    """`reads` are over the source. `join` and `cell` are over what they name."""

    reads: list[str]
    join: str
    cell: str


def coding_of(
    engine: Engine, axis: int, column: Column, field: Field, spelling: Spelling
) -> Coding:
    dialect, text, value = engine.dialect, f"t{axis}", f"v{axis}"
    as_text = f"CAST({field.sql} AS {dialect.text})"
    if field.kind == DATE and isinstance(column, Dates):
        reads = [f"{as_text} AS {text}", f"CAST({field.sql} AS DATE) AS {value}"]
        return Coding(reads, "", _date_cell(dialect, column, value))
    if field.kind == NUMBER and isinstance(column, Integers | Bins):
        reads = [f"{as_text} AS {text}", f"CAST({field.sql} AS {dialect.double}) AS {value}"]
        return Coding(reads, "", _number_cell(dialect, column, value))

    if field.kind != TEXT:
        spelling = Spelling(".")
    if isinstance(column, Dates):  # times of day would make every spelling different
        as_text = f"regexp_replace({as_text}, '[T ][0-9][0-9]?:[0-9][0-9].*', '')"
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
    cells = {s: _cell(column, s, field.kind, spelling) for (s,) in spellings if s is not None}
    entries = [f"{s.encode().hex()}:{own}" for s, own in cells.items() if own < column.size]
    listed = dialect.unnest.format(",".join(entries) or f":{column.size}")
    key = dialect.unhex.format("split_part(entry, ':', 1)")
    join = (
        f"LEFT JOIN (SELECT {key} AS spelling, CAST(split_part(entry, ':', 2) AS BIGINT) AS cell "
        f"FROM (SELECT {listed} AS entry) e) k{axis} ON {text} = k{axis}.spelling"
    )
    return Coding(reads, join, cell)


def _cell(column: Column, spelled: str, kind: str, spelling: Spelling) -> int:
    try:
        value = spelling.number(spelled) if kind == NUMBER else spelled.replace(LINE_BREAK, "\n")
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

    def search(lo: int, hi: int) -> str:
        middle = (lo + hi) // 2
        if middle == lo:
            return str(lo)
        return _choice(f"{x} < {number(edges[middle])}", search(lo, middle), search(middle, hi))

    within = (
        f"{x} >{'=' * math.isfinite(edges[0])} {number(edges[0])} AND {x} < {number(edges[-1])}"
    )
    return _choice(within, search(0, column.size), column.size)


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

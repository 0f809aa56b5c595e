"""SQL that gives each row its cell in one column, and its number if the column keeps those.

Numbers and dates of a native type are coded by the engine. Text is coded here, once for each
spelling, and joined back. No value or label reaches the engine but as hexadecimal digits.
"""

import math
from collections.abc import Callable
from datetime import UTC
from typing import NamedTuple

from gammatwo.records.columns import (
    MOST_CHARACTERS_MEANT,
    Bins,
    Categories,
    Column,
    Continuous,
    Dates,
    Integers,
    Reals,
    Spelling,
    narrowed,
)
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
    choice,
    search,
)

MOST_SPELLINGS = 5_000_000
_FEW_INTEGERS = 10_000


class Coding(NamedTuple):
    """`reads` are over the source, and the rest over what they and `join` name.

    If it `needs_number`, `cell` is instead over the row's `number`, as x and the column's place.
    """

    reads: list[str]
    join: str
    cell: str
    is_null: str
    number: str | None = None
    needs_number: bool = False
    zoned: str | None = None  # over the source: whether a value has a time zone
    dated: str = "as written"  # how such a value gets its date, unless the schema names a zone
    may_be_null: bool = True
    all_other: tuple[str, ...] = ()  # a spelling, if there are some and none is a listed value
    is_within: Callable[[int, int], str] | None = None  # over the source: a date in these cells


def coding_of(engine: Engine, axis: int, column: Column, field: Field) -> Coding:
    dialect, value = engine.dialect, f"v{axis}"
    as_text = f"CAST({field.sql} AS {dialect.text}) AS t{axis}"
    if field.kind in (DATE, INSTANT) and isinstance(column, Dates):
        reads = [as_text, f"CAST({field.sql} AS DATE) AS {value}"]
        zoned = f"{field.sql} IS NOT NULL" if field.kind == INSTANT else None
        coding = _completed(dialect, axis, column, reads, "", _date_cell(dialect, column, value))
        day = f"CAST({field.sql} AS DATE)"

        def is_within(start: int, end: int) -> str:
            first, last = column.days(start)[0], column.days(end - 1)[1]
            return f"{day} BETWEEN DATE '{first}' AND DATE '{last}'"

        return coding._replace(zoned=zoned, dated=dialect.own_zone, is_within=is_within)
    if field.kind in (NUMBER, FLOAT) and isinstance(column, Integers | Continuous):
        reads = [as_text, f"CAST({field.sql} AS {dialect.double}) AS {value}"]
        return _completed(dialect, axis, column, reads, "", _number_cell(dialect, column, value))
    return _by_spelling(engine, axis, column, field)


def _by_spelling(engine: Engine, axis: int, column: Column, field: Field) -> Coding:
    dialect, spelling, text, value = engine.dialect, engine.spelling, f"t{axis}", f"v{axis}"
    as_text, zoned = f"CAST({field.sql} AS {dialect.text})", None
    if field.kind != TEXT:
        spelling = spelling._replace(decimal=".", comma_expected=False)
    if isinstance(column, Dates):
        zoned = dialect.matches.format(f"lower({as_text})", ZONED_TIME)
        as_text = _without_needless_time(dialect, as_text, zoned, spelling)
    usual = column.unlisted if isinstance(column, Categories) else column.size
    reads, unusual = [f"{as_text} AS {text}"], "TRUE"
    cell = choice(f"{text} IS NULL", column.size, f"COALESCE(k{axis}.cell, {usual})")
    is_many = isinstance(column, Continuous) or column.size > _FEW_INTEGERS
    if is_many and isinstance(column, Integers | Continuous):
        points = spelling.decimal == "." or not (spelling.decimal or spelling.comma_expected)
        pattern = "^ *-?[0-9]{1,15}" + "([.][0-9]{1,20})?" * points + " *$"
        is_plain = dialect.matches.format(as_text, pattern)
        reads.append(f"{choice(is_plain, f'CAST({as_text} AS {dialect.double})')} AS {value}")
        cell = choice(f"{value} IS NULL", cell, _number_cell(dialect, column, value))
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
    is_number = field.kind in (NUMBER, FLOAT)
    coded = {s: _coded(column, s, is_number, spelling) for (s,) in spellings if s is not None}
    cells = {at for at, _ in coded.values()}
    strays = sorted(s for s, (at, _) in coded.items() if at == usual < column.size)
    entries = [f"{s.encode().hex()}:{at}:{x!r}" for s, (at, x) in coded.items() if at != usual]
    forms = [dialect.unhex + " AS spelling", "CAST({} AS BIGINT) AS cell"]
    forms += [f"CAST({{}} AS {dialect.double}) AS number"] * isinstance(column, Continuous)
    listed = dialect.table(entries or [f":{column.size}:0"], forms)
    join = f"LEFT JOIN {listed} k{axis} ON {text} = k{axis}.spelling"
    return _completed(dialect, axis, column, reads, join, cell)._replace(
        zoned=zoned,
        dated="in UTC" if spelling.time_zone else "as written",
        may_be_null=unusual != "TRUE" or len(coded) < len(spellings) or column.size in cells,
        is_within=lambda start, end: (
            f"{as_text} IN (SELECT spelling FROM {listed} k WHERE cell >= {start} AND cell < {end})"
        ),
        all_other=tuple(strays[:1]) if cells <= {usual, column.size} else (),
    )


def _completed(
    dialect: Dialect, axis: int, column: Column, reads: list[str], join: str, cell: str
) -> Coding:
    is_null = f"{cell} = {column.size}"
    if not isinstance(column, Continuous):
        return Coding(reads, join, cell, is_null)
    x, (low, high) = f"x{axis}", map(dialect.number, column.ends)
    read = f"COALESCE(v{axis}, k{axis}.number)" if join else f"v{axis}"
    number = choice(is_null, "NULL", f"LEAST(GREATEST({_as_meant(dialect, read)}, {low}), {high})")
    if isinstance(column, Reals):
        points = list(map(dialect.number, column.points))
        cell = search(lambda at: f"{x} {'<=' if at % 2 else '<'} {points[at // 2]}", 0, column.size)
        cell = choice(f"{x} IS NULL", column.size, cell)
    return Coding(reads, join, cell, is_null, number, isinstance(column, Reals))


def _as_meant(dialect: Dialect, x: str) -> str:
    """As `as_meant` does it."""
    single = f"CAST({x} AS REAL)"
    is_long = f"length(CAST({x} AS {dialect.text})) > {MOST_CHARACTERS_MEANT}"
    shortest = choice(is_long, f"CAST(CAST({single} AS {dialect.text}) AS {dialect.double})", x)
    is_single = f"{x} <> floor({x}) AND CAST({single} AS {dialect.double}) = {x}"
    return choice(f"abs({x}) > 1e-4 AND abs({x}) < 1e7", choice(is_single, shortest, x), x)


def _without_needless_time(dialect: Dialect, text: str, zoned: str, spelling: Spelling) -> str:
    """Times of day would make every spelling different. Only a change of zone needs the minute."""
    day = f"regexp_replace({text}, '[T ][0-9][0-9]?:[0-9][0-9].*', '')"
    if spelling.time_zone is None:
        return day
    if spelling.time_zone is UTC:
        zoned += f" AND NOT ({dialect.matches.format(text, '(Z|[+]00:?00)$')})"
    seconds = "([Tt ][0-9][0-9]?:[0-9][0-9]):[0-9][0-9]([.,][0-9]+)?"
    return choice(zoned, f"regexp_replace({text}, '{seconds}', '{dialect.first_group}')", day)


def _coded(column: Column, spelled: str, is_number: bool, spelling: Spelling) -> tuple[int, float]:
    """Its cell, and its number or else 0."""
    try:
        value = spelling.number(spelled) if is_number else spelled
        if value is None and isinstance(column, Categories) and column.other is not None:
            value = spelled  # infinity is not missing
        number = spelling.number(value) if isinstance(column, Continuous) else None
        return column.cell(value, spelling), float(number or 0)
    except Ambiguous as error:
        raise ValueError(
            f"In column {column.name!r}, {error}. Set [source] {error.setting} in the schema."
        ) from None


def _number_cell(dialect: Dialect, column: Integers | Continuous, x: str) -> str:
    """For Reals, only whether it is NULL. In every engine here, NaN is greater than any number."""
    number, size = dialect.number, column.size
    is_finite = f"{x} > {number(-math.inf)} AND {x} < {number(math.inf)}"
    if isinstance(column, Integers):
        first, last = number(column.first), number(column.last)
        if column.clamps:
            x = choice(is_finite, f"LEAST(GREATEST({x}, {first}), {last})")
        cell = choice(f"{x} = floor({x})", f"CAST({x} AS BIGINT) - ({column.first})", size)
        return choice(f"{x} >= {first} AND {x} <= {last}", cell, size)
    if not isinstance(column, Bins):
        return choice(is_finite, 0, size)
    edges = column.edges

    def below(place: int) -> str:
        edge = edges[place]
        others = [f" AND {x} <> {number(twin)}" for twin in narrowed(edge) if twin < edge]
        return f"({x} < {number(edge)}{''.join(others)})"

    above = f"NOT {below(0)}" if math.isfinite(edges[0]) else f"{x} > {number(edges[0])}"
    within = is_finite if column.clamps else f"{above} AND {below(size)}"
    return choice(within, search(below, 0, size), size)


def _date_cell(dialect: Dialect, column: Dates, x: str) -> str:
    if column.clamps:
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

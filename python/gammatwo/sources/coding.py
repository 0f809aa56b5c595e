"""SQL that gives each row its cell in one column, and its number if the column keeps those.

Numbers and dates of a native type are coded by the engine. Text is coded here, once for each
spelling, and joined back. No value or label reaches the engine but as hexadecimal digits.
"""

from collections.abc import Callable
from typing import NamedTuple

from gammatwo._sql import Dialect, choice
from gammatwo.schema.columns import Bins, Categories, Column, Continuous, Dates, Integers, Reals
from gammatwo.schema.soft import Soft
from gammatwo.schema.spelling import Spelling
from gammatwo.schema.text import EITHER_MARK, Ambiguous
from gammatwo.schema.timestamps import Timestamps
from gammatwo.sources import cell_sql, spellings
from gammatwo.sources.engine import DATE, FLOAT, INSTANT, NUMBER, TEXT, Engine, Field

_FEW_INTEGERS = 10_000
_OF_NUMBERS = Integers, Reals, Bins, Soft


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
    timed: str | None = None  # over the source: whether a value has a time that is dropped
    dated: str = "as written"  # how such a value gets its date, unless the schema names a zone
    may_be_null: bool = True
    has_blanks: bool = False  # whether there is blank text that the schema could list
    all_other: tuple[str, ...] = ()  # a spelling, if there are some and none is a listed value
    is_within: Callable[[int, int], str] | None = None  # over the source: a date in these cells


def coding_of(engine: Engine, axis: int, column: Column, field: Field) -> Coding:
    has_dates = isinstance(column.guide, Dates | Timestamps)
    if (
        field.kind in (DATE, INSTANT)
        and isinstance(column, Dates | Timestamps | Soft)
        and has_dates
    ):
        return _of_typed_dates(engine, axis, column, field)
    if field.kind in (NUMBER, FLOAT) and isinstance(column, _OF_NUMBERS) and not has_dates:
        reads = [f"{field.text} AS t{axis}", f"{field.value} AS v{axis}"]
        cell = cell_sql.number_cell(engine.dialect, column, f"v{axis}", engine.spelling.reading)
        return _completed(engine.dialect, axis, column, reads, "", cell, f"v{axis}")
    return _by_spelling(engine, axis, column, field)


def sums_of_numbers_sql(engine: Engine, codings: list[Coding], sums: list[str]) -> str:
    """In the `sums`, x0, x1, ... are the codings' numbers, and w is the row's weight."""
    reads = ", ".join(read for coding in codings for read in coding.reads)
    numbers = ", ".join(f"{coding.number} AS x{place}" for place, coding in enumerate(codings))
    joins, fence = " ".join(coding.join for coding in codings), engine.dialect.fence
    return (
        f"SELECT {', '.join(sums)} FROM (SELECT w, {numbers} FROM (SELECT {reads}, {engine.weight} "
        f"AS w FROM {engine.relation}{fence}) s {joins}{fence}) q"
    )


def _of_typed_dates(
    engine: Engine, axis: int, column: Dates | Timestamps | Soft, field: Field
) -> Coding:
    dialect, value, day = engine.dialect, f"v{axis}", f"CAST({field.value} AS DATE)"
    if isinstance(column, Dates | Soft) and isinstance(column.guide, Dates):
        read, timed = day, f"{field.value} <> {day}"
        cell = cell_sql.date_cell(dialect, column, value, engine.spelling.reading)
        number = cell_sql.kept_time(dialect, column, value) if isinstance(column, Soft) else value
    else:
        assert not isinstance(column, Dates)
        read, timed = cell_sql.kept_time(dialect, column, field.value), None
        cell, number = choice(f"{value} IS NULL", column.size, 0), value

    def is_within(start: int, end: int) -> str:
        assert not isinstance(column, Soft)  # A table that grows has none.
        first, last = column.days(start)[0], column.days(end - 1)[1]
        return f"{day} BETWEEN DATE '{first}' AND DATE '{last}'"

    reads = [f"{field.text} AS t{axis}", f"{read} AS {value}"]
    return _completed(dialect, axis, column, reads, "", cell, number)._replace(
        zoned=f"{field.value} IS NOT NULL" if field.kind == INSTANT else None,
        timed=timed,
        dated=dialect.own_zone,
        is_within=is_within,
    )


def _by_spelling(engine: Engine, axis: int, column: Column, field: Field) -> Coding:
    dialect, spelling, text, value = engine.dialect, engine.spelling, f"t{axis}", f"v{axis}"
    if field.kind != TEXT:
        spelling = spelling._replace(decimal=".", comma_expected=False)
    usual = column.unlisted if isinstance(column, Categories) else column.size
    spelled, number, reads, unusual = field.text, f"k{axis}.number", [], "TRUE"
    cell = choice(f"{text} IS NULL", column.size, f"COALESCE(k{axis}.cell, {usual})")
    zoned = timed = None
    if isinstance(column.guide, Dates):
        zoned, timed = spellings.has_zone(dialect, spelled), spellings.has_time(dialect, spelled)
        spelled = spellings.without_time(dialect, spelled, spelling)
    elif isinstance(column.guide, Timestamps):
        zoned = spellings.has_zone(dialect, spelled)
        reads.append(f"{spellings.past_the_hour(dialect, spelled, spelling)} AS {value}")
        spelled, number = spellings.to_the_hour(dialect, spelled, spelling), f"{number} + {value}"
    elif isinstance(column, Continuous | Soft) or (
        isinstance(column, Integers) and column.size > _FEW_INTEGERS
    ):
        is_plain = dialect.matches(spelled, _plain_number(spelling))
        reads.append(f"{choice(is_plain, f'CAST({spelled} AS {dialect.double})')} AS {value}")
        plain_cell = cell_sql.number_cell(dialect, column, value, spelling.reading)
        cell, number = choice(f"{value} IS NULL", cell, plain_cell), f"COALESCE({value}, {number})"
        unusual = f"NOT ({is_plain})"
    found = spellings.distinct_spellings(engine, column.name, spelled, unusual)
    is_number = field.kind in (NUMBER, FLOAT)
    coded = {s: _coded(column, s, is_number, spelling) for s in found if s is not None}
    cells = {at for at, _ in coded.values()}
    strays = sorted(s for s, (at, _) in coded.items() if at == usual < column.size)
    entries = [f"{s.encode().hex()}:{at}:{x!r}" for s, (at, x) in coded.items() if at != usual]
    forms = [dialect.unhex + " AS spelling", "CAST({} AS BIGINT) AS cell"]
    forms += [f"CAST({{}} AS {dialect.double}) AS number"] * isinstance(column, Continuous | Soft)
    listed = dialect.table(entries or [f":{column.size}:0"], forms)
    join = f"LEFT JOIN {listed} k{axis} ON {text} = k{axis}.spelling"
    reads.append(f"{spelled} AS {text}")
    lacks_blank = isinstance(column, Categories) and column.is_text and "" not in column.cell_of
    return _completed(dialect, axis, column, reads, join, cell, number)._replace(
        zoned=zoned,
        timed=timed,
        dated="in UTC" if spelling.time_zone else "as written",
        may_be_null=unusual != "TRUE" or len(coded) < len(found) or column.size in cells,
        has_blanks=lacks_blank and any(not s.strip() for s in coded),
        is_within=lambda start, end: (
            f"{spelled} IN (SELECT spelling FROM {listed} k WHERE cell >= {start} AND cell < {end})"
        ),
        all_other=tuple(strays[:1]) if cells <= {usual, column.size} else (),
    )


def _plain_number(spelling: Spelling) -> str:
    """Every engine reads the numbers of this pattern as `Spelling.number` does."""
    has_points = spelling.likely_mark in (".", EITHER_MARK)
    return "^ *-?[0-9]{1,15}" + "([.][0-9]{1,20})?" * has_points + " *$"


def _completed(
    dialect: Dialect, axis: int, column: Column, reads: list[str], join: str, cell: str, read: str
) -> Coding:
    """`read` is the row's number, where `cell` is not that of NULL."""
    is_null = f"{cell} = {column.size}"
    if not isinstance(column, Continuous | Soft):
        return Coding(reads, join, cell, is_null)
    low, high = map(dialect.number, column.ends)
    read = cell_sql.as_meant(dialect, read) if isinstance(column.guide, _OF_NUMBERS) else read
    number = choice(is_null, "NULL", f"LEAST(GREATEST({read}, {low}), {high})")
    if not isinstance(column, Reals | Timestamps | Soft) or isinstance(column.guide, Dates):
        return Coding(reads, join, cell, is_null, number)
    cell = cell_sql.kept_number_cell(dialect, column, f"x{axis}")
    return Coding(reads, join, cell, is_null, number, True)


def _coded(column: Column, spelled: str, is_number: bool, spelling: Spelling) -> tuple[int, float]:
    """Gives the spelling's cell, and its number or else 0."""
    try:
        value = spelling.number(spelled) if is_number else spelled
        if value is None and isinstance(column, Categories) and column.other is not None:
            value = spelled  # Infinity is not missing.
        if isinstance(column, Soft):
            kept = column.number(value, spelling)
            return column.cell_at(kept), float(kept or 0)
        if isinstance(column, Timestamps):
            start = column.unclamped(value, spelling)
            return column.cell_at(start), float(start or 0)
        cell, number = column.cell(value, spelling), 0.0
        if isinstance(column, Continuous) and cell < column.size:
            number = min(max(spelling.number(value), column.ends[0]), column.ends[1])
        return cell, float(number)
    except Ambiguous as error:
        raise ValueError(
            f"In column {column.name!r}, {error}. Set [source] {error.setting} in the schema."
        ) from None

"""What the owner is told at load. It quotes the data, and never reaches an analyst."""

import copy
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gammatwo._sql import choice
from gammatwo.schema.columns import Bins, Categories, Column, Dates, Integers
from gammatwo.schema.names import nearest
from gammatwo.schema.soft import ROUNDING_ERROR, Soft
from gammatwo.schema.spelling import Spelling
from gammatwo.schema.time import Time
from gammatwo.schema.timestamps import Timestamps
from gammatwo.sources.clamped import on_clamps
from gammatwo.sources.coding import Coding, sums_of_numbers_sql
from gammatwo.sources.engine import Engine
from gammatwo.sources.kept import KeptRows

_EXAMPLES = 5
_ANY_NUMBER = Spelling(".")


class Grave(str):
    """After a finding of this kind, answers would be of no use."""

    __slots__ = ()


def of_all_rows(kept: KeptRows) -> Iterator[str]:
    """Go through these before the rows are counted, since a local engine then drops its source."""
    engine, time = kept.engine, kept.engine.schema.time
    if rows := _count(engine, "TRUE"):
        for axis, coding in enumerate(kept.codings):
            unmatched, is_time = _unmatched(engine, axis, coding, rows), time and axis == time.axis
            yield from (x for x in unmatched if isinstance(x, Grave) or not is_time)
            yield from _on_times(engine, engine.schema.columns[axis], coding)
        yield from on_clamps(engine)
        yield from _on_fractions(engine, kept)
        yield from _on_nobody(engine, kept, rows)
        yield from _on_the_cap(engine, kept, rows)
        yield from _on_ids(engine, kept)
    elif time is None:
        yield Grave(
            "The source has no rows, so every answer will be noise alone. Check that the "
            "export finished, that its filter matched something, and [source] skip_lines."
        )


def of_added_columns(kept: KeptRows, start: int) -> Iterator[str]:
    """Looks at the columns from `start` on, before the rows are counted."""
    if rows := _count(engine := kept.engine, "TRUE"):
        for axis, coding in list(enumerate(kept.codings))[start:]:
            yield from _unmatched(engine, axis, coding, rows)
            yield from _on_times(engine, engine.schema.columns[axis], coding)
        yield from on_clamps(engine, start)


def of_new_periods(kept: KeptRows, start: int) -> Iterator[str]:
    """Looks at the periods from `start` on. They may be small, so no column's finding is grave."""
    recent, time = copy.copy(kept.engine), kept.engine.schema.time
    if time is None or (is_within := kept.codings[time.axis].is_within) is None:
        return
    recent.relation = f"(SELECT * FROM {recent.relation} WHERE {is_within(start, time.sealed)}) w"
    if rows := _count(recent, "TRUE"):
        yield from _on_nobody(recent, kept, rows)
        declared = recent.schema.as_declared().columns
        for axis, coding in enumerate(kept.codings):
            is_told = axis != time.axis and recent.schema.columns[axis] in declared
            unmatched = _unmatched(recent, axis, coding, rows) if is_told else []
            yield from (x for x in unmatched if not isinstance(x, Grave))


def on_empty_end(has_rows: NDArray[np.bool_], time: Time, start: int) -> Iterator[str]:
    """Empty periods at the end are the sign of a job that ran before its rows arrived."""
    empty = max(start, int(np.flatnonzero(has_rows).max(initial=-1)) + 1)
    if empty != time.sealed:
        span = f"from {time.column.days(empty)[0]} to {time.through}"
        yield f"No row counts {span}, and those periods are now sealed as empty."


def on_undated(rows: int, time: Time) -> Iterator[str]:
    if rows:
        span = f"from {time.column.first} to {time.column.last}"
        yield f"{time.column.name}: {rows:,} row(s) have no valid date {span}, and are left out."


def _on_times(engine: Engine, column: Column, coding: Coding) -> Iterator[str]:
    schema = engine.schema
    if schema.source.time_zone is None and coding.zoned and _count(engine, coding.zoned):
        yield (
            f"{column.name}: some values have a time zone, and are taken {coding.dated}. To take "
            "them in one zone, whatever the source, set [source] time_zone."
        )
    if coding.timed and (timed := _count(engine, coding.timed)):
        is_time = schema.time is not None and schema.time.column is column
        keeper = "add a copy of the column with" if is_time else "give the column"
        yield (
            f"{column.name}: {timed:,} value(s) have a time of day, which is dropped, so each "
            f'counts as its date. To keep the times, {keeper} step = "hour".'
        )


def _unmatched(engine: Engine, axis: int, coding: Coding, rows: int) -> Iterator[str]:
    column, text = engine.schema.columns[axis], f"t{axis}"
    if coding.all_other:
        cause = _likely_cause(column, [x.strip()[:60] for x in coding.all_other])
        yield Grave(f"{column.name}: every value counts as the other one. {cause}")
    if coding.all_other or not coding.may_be_null:
        return
    is_blank = f"COALESCE(lower(trim({text})), '') IN ('', 'nan')"
    counted = engine.run(
        f"SELECT spelled, sum(w), sum(sum(w)) OVER () FROM (SELECT w, CASE WHEN NOT ({is_blank}) "
        f"THEN {text} END AS spelled FROM (SELECT {', '.join(coding.reads)}, {engine.weight} AS w "
        f"FROM {engine.relation}) s {coding.join} WHERE {coding.is_null}) u "
        f"GROUP BY spelled ORDER BY spelled IS NULL DESC, 2 DESC, 1 LIMIT {_EXAMPLES + 1}"
    )
    if not counted:
        return
    nulls = int(counted[0][2])
    examples = [row[0].strip()[:60] for row in counted if row[0] is not None][:_EXAMPLES]
    if coding.has_blanks:
        line = 'blank text counts as NULL. To tell it from a missing value, add "" to its values.'
        yield f"{column.name}: {line}"
    if present := nulls - (int(counted[0][1]) if counted[0][0] is None else 0):
        has_fractions = isinstance(column, Integers) and any(map(_is_fraction, examples))
        advice = " For real numbers, use bounds." * (has_fractions and nulls < rows)
        yield (
            f"{column.name}: {present:,} value(s) match nothing in the schema and count as NULL, "
            f"such as {', '.join(map(repr, examples))}.{advice}"
        )
    if nulls == rows:
        cause = _likely_cause(column, examples)
        yield Grave(f"{column.name}: the whole column matched nothing. {cause}")


def _likely_cause(column: Column, examples: list[str]) -> str:
    elsewhere = "Check [source] header and delimiter, and that this is the column that you mean."
    if not examples:
        return f"It is empty in every row. {elsewhere}"
    numbers = [_ANY_NUMBER.number(example) for example in examples]
    if isinstance(column, Categories):
        offer = nearest(examples[0], map(str, column.values))
        return f"The source spells its values another way, as {examples[0]!r}. {offer}"
    if isinstance(dates := column.guide, Dates | Timestamps):
        if all(number is not None and not 1e7 <= number < 1e8 for number in numbers):
            return (
                "These look like a spreadsheet's day numbers, or epoch times. Save them as dates."
            )
        if isinstance(column, Soft):
            return f"None of them reads as a date. They may need [source] date_order. {elsewhere}"
        return f"Its dates may lie outside {dates.first} to {dates.last}, or need date_order."
    if all(number is None for number in numbers):
        return (
            f"It holds text, and the schema expects numbers. List its values instead. {elsewhere}"
        )
    if isinstance(column, Soft):
        return "None of them reads as a number. Check [source] decimal."
    if isinstance(column, Integers) and any(map(_is_fraction, examples)):
        return "It holds fractions, and a range holds whole numbers. For real numbers, use bounds."
    kind = "bins" if isinstance(column, Bins) else "range"
    return f"Its numbers lie outside the schema's {kind}. Check their unit, and [source] decimal."


def _is_fraction(spelled: str) -> bool:
    return bool((_ANY_NUMBER.number(spelled) or 0) % 1 > 0)


def _on_fractions(engine: Engine, kept: KeptRows) -> Iterator[str]:
    """One pass counts the fractions within the guides of all the soft ranges."""
    pairs = zip(engine.schema.columns, kept.codings, strict=True)
    ranges = [(x, own) for x, own in pairs if isinstance(x, Soft) and isinstance(x.guide, Integers)]
    if not ranges:
        return
    number, sums = engine.dialect.number, []
    for place, (column, _) in enumerate(ranges):
        x, ends = f"x{place}", f"{number(column.low)} AND {number(column.high)}"
        is_fraction = f"abs({x} - floor({x} + {number(0.5)})) > {number(ROUNDING_ERROR)}"
        sums.append(f"sum({choice(f'{x} BETWEEN {ends}', choice(is_fraction, 'w'))})")
    (counts,) = engine.run(sums_of_numbers_sql(engine, [coding for _, coding in ranges], sums))
    for (column, _), count in zip(ranges, counts, strict=True):
        if count:
            yield (
                f"{column.name}: {int(count):,} value(s) in its range are fractions. Sums keep "
                "them. Groups, quantiles and comparisons with whole numbers may take each as the "
                "next whole number away from zero. For real numbers, use bounds."
            )


def _on_nobody(engine: Engine, kept: KeptRows, rows: int) -> Iterator[str]:
    if kept.person and (nobody := _count(engine, f"{kept.person.sql} IS NULL", kept.person.join)):
        line = f"{nobody:,} row(s) name no person in the [unit] column, and are left out."
        yield Grave(line) if nobody == rows else line


def _on_the_cap(engine: Engine, kept: KeptRows, rows: int) -> Iterator[str]:
    schema, cap = engine.schema, kept.cap.most_rows
    if kept.person is None or schema.has_soft_cap:
        return
    reads, join, keys = [f"{kept.person.sql} AS person"], "", "person"
    if schema.time is not None and schema.caps_each_period:
        dates = kept.codings[schema.time.axis]
        reads, join, keys = [*reads, *dates.reads], dates.join, f"person, {dates.cell}"
    people, excess = engine.run(
        f"SELECT count(DISTINCT person), sum(n - {cap}) FROM (SELECT person, count(*) AS n FROM "
        f"(SELECT {', '.join(reads)} FROM {engine.relation} {kept.person.join}) a {join} "
        f"WHERE person IS NOT NULL GROUP BY {keys}) b WHERE n > {cap}"
    )[0]
    if people:
        yield (
            f"[unit] max_rows = {cap:,} drops {int(excess):,} of {rows:,} row(s), from "
            f"{people:,} person(s). A larger cap keeps more, and adds noise in proportion."
            + " With soft = true, all are kept."
            * (schema.time is None)
        )


def _on_ids(engine: Engine, kept: KeptRows) -> Iterator[str]:
    unit, is_rounded = engine.schema.unit, kept.person and kept.person.is_rounded
    if unit and is_rounded and _count(engine, is_rounded):
        yield (
            f"{unit.column}: ids this large lose digits as floating-point numbers, so "
            "different people may count as one. Load the column as text."
        )


def _count(engine: Engine, condition: str, join: str = "") -> int:
    ((rows,),) = engine.run(
        f"SELECT sum({engine.weight}) FROM {engine.relation} {join} WHERE {condition}"
    )
    return int(rows or 0)

"""The notes that a statement has whatever its values are."""

from collections.abc import Iterable

from gammatwo.results.frame import ROUNDING, Field
from gammatwo.schema.columns import Column
from gammatwo.schema.schema import Schema, Unit
from gammatwo.schema.soft import Soft
from gammatwo.schema.time import Time
from gammatwo.sql.calls import Call


def notes_on_table(schema: Schema) -> list[str]:
    notes = [_note_on_cap(schema.unit, schema.time)] if schema.unit and not schema.unit.soft else []
    return notes + ([_note_on_seal(schema.time)] if schema.time else [])


def notes_on_calls(schema: Schema, calls: Iterable[Call]) -> list[str]:
    """A table that grows cannot have soft limits, so it says where a sum meets a hard one."""
    clamped = dict.fromkeys(column for call in calls for column in call.clamped if schema.time)
    return [
        f"A table that grows has hard limits. Values of {column.name} beyond {_span_of(column)} "
        "count as the nearest end, and error bars do not allow for that."
        for column in clamped
    ]


def _span_of(column: Column) -> str:
    declared = column.declaration()
    ends = declared.get("range") or declared.get("bins") or declared.get("bounds")
    return f"{ends[0]} to {ends[-1]}" if ends else ""


def notes_on_field(name: str, field: Field) -> list[str]:
    if field.bars is None:
        return [f"{name} depends on noisy values, and has no error bar."] * field.is_noisy
    if (rounding := field.bars.companions.get(ROUNDING)) and (
        most := rounding.array.max(initial=0)
    ):
        return [
            f"{name} takes each value as the middle of its bin, which moves it by at most {most:g}."
        ]
    return []


def note_on_hours(name: str) -> str:
    return (
        f"{name} is grouped by the hour, and each group has the start of its hour as its value. "
        "For other steps, group by DATE_TRUNC or TIME_BUCKET."
    )


def _note_on_cap(unit: Unit, time: Time | None) -> str:
    span, rest = "", "Any more of their rows"
    if time is not None and unit.per == "period":
        span = f" a {time.column.step}"
    elif time is not None:
        span, rest = " in all", "Their later rows"
    return (
        f"Each person counts for at most {unit.max_rows:,} row(s){span}, by [unit] max_rows. "
        f"{rest} are left out."
    )


def _note_on_seal(time: Time) -> str:
    if time.through is None:
        return "No period is sealed yet, so no row counts. The owner seals them with advance."
    return f"It counts rows through {time.through}."


def note_on_reach(column: Column | Time) -> str:
    if isinstance(column, Time):
        return (
            f"A condition reaches past the sealed periods. Rows from {column.today} on do not "
            "count yet."
        )
    if isinstance(column, Soft):
        return (
            f"A function of {column.in_words} can be worked out only within that guide, so it is "
            "NULL for any row beyond. Arithmetic, comparisons and parts of dates serve all rows."
        )
    declared = column.declaration()
    span = f", which run from {ends}" if (ends := _span_of(column)) else ""
    fate = f"count as {column.name} IS NULL, and do not pass it"
    if column.clamps or "other" in declared:
        fate = "count as the nearest end" if column.clamps else f"count as {declared['other']!r}"
    more = " The table's owner can list more with amend." * ("values" in declared)
    return (
        f"A condition reaches past the declared values of {column.name}{span}. Rows with any "
        f"other value {fate}.{more}"
    )

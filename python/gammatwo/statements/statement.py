"""A statement ready to run: its terms, and the way from their answers to its rows."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from sqlglot.errors import TokenError

from gammatwo.results.frame import ROUNDING, Field, listed
from gammatwo.results.intervals import Intervals
from gammatwo.schema.columns import Column
from gammatwo.schema.schema import Schema, Unit
from gammatwo.schema.time import Time
from gammatwo.sql.expressions.conditions import Filter
from gammatwo.sql.lower import CompileOptions, Planner, few_rows
from gammatwo.sql.measured import Measured, Run, Terms
from gammatwo.sql.parse import parse_query, refuse_nesting
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator


class Output(NamedTuple):
    rows: list[dict[str, Any]]
    notes: list[str]
    intervals: dict[str, Intervals]


class Statement:
    """It is tried on a blank row at once, so that a fault in it is met before anything is spent."""

    def __init__(self, sql: str, schema: Schema, options: CompileOptions) -> None:
        planner = Planner(schema, options)
        try:
            self.relation = planner.relation(parse_query(sql, schema.today), {})
            with np.errstate(all="ignore"):
                trial = self.relation.frame(Run(planner.measured, [], None))
        except (RecursionError, TokenError):  # sqlglot can turn the first into the second
            refuse_nesting()
        if not planner.tables:
            raise ValueError(
                f"The statement must read the table by its name: FROM {schema.table or 'data'}."
            )
        self.tables = planner.tables
        self.keys_follow_where = planner.keys_follow_where
        self.most_rows = self.relation.most_rows
        self.sums_bins = 0 in planner.roundings
        fields = list(zip(self.relation.names, trial.fields, strict=True))
        self._suffixes = [list(field.bars.companions if field.bars else ()) for _, field in fields]
        self.columns = _columns(self.relation.names, self._suffixes)
        self._first_notes = [note for name, field in fields for note in _notes_on(name, field)]
        self._first_notes += map(_note_on_hours, planner.by_hour)
        self._last_notes = [_note_on_cap(schema.unit, schema.time)] if schema.unit else []
        self._last_notes += [_note_on_seal(schema.time)] if schema.time else []
        self.through = schema.time.through if schema.time else None
        self._reached_by_items = planner.reached_by_items
        self._asks(planner.measured, planner.queries, planner.expressions.reached_past)

    def _asks(
        self, measured: list[Measured], queries: Terms, reached: Iterable[Column | Time]
    ) -> None:
        self.measured = measured
        self.queries = queries.listed
        self.sums = queries.sums
        self._notes = [*self._first_notes, *map(_note_on_reach, reached), *self._last_notes]

    def under(self, where: Filter, reached: Iterable[Column | Time]) -> "Statement":
        """For one plain SELECT: the same, but with another WHERE."""
        other, queries = object.__new__(Statement), Terms()
        vars(other).update(vars(self))
        measured = Measured(self.measured[0].selected, where, queries)
        other.most_rows = few_rows(measured.most_rows)
        other._asks([measured], queries, dict.fromkeys([*self._reached_by_items, *reached]))
        return other

    @np.errstate(all="ignore")
    def output(self, estimators: list[Estimator], noisy: Estimates) -> Output:
        """From a reading of each term."""
        run = Run(self.measured, estimators, noisy)
        frame, columns, intervals = self.relation.frame(run), [], {}
        nulls = [None] * frame.size
        for name, field, suffixes in zip(
            self.relation.names, frame.fields, self._suffixes, strict=True
        ):
            columns.append(listed(field.shown, field.clock))
            companions = field.bars.companions if field.bars else {}
            columns += [
                listed(companions[x], field.clock) if x in companions else nulls for x in suffixes
            ]
            if field.bars is not None:
                intervals[name] = field.bars.intervals
        notes = [*self._notes, *run.notes]
        if faint := np.count_nonzero(frame.is_faint):
            notes.append(
                f"{faint:,} of the {frame.size:,} row(s) shown are within noise of empty. Set "
                "min_count to hide small groups."
            )
        rows = [dict(zip(self.columns, row, strict=True)) for row in zip(*columns, strict=True)]
        return Output(rows, notes, intervals)


def _columns(names: list[str], suffixes: list[list[str]]) -> list[str]:
    columns = [name + x for name, some in zip(names, suffixes, strict=True) for x in ["", *some]]
    if len(set(columns)) < len(columns):
        twice = next(name for name in columns if columns.count(name) > 1)
        raise ValueError(f"The result would have two columns named {twice!r}. Rename one with AS.")
    return columns


def _notes_on(name: str, field: Field) -> list[str]:
    if field.bars is None:
        return [f"{name} depends on noisy values, and has no error bar."] * field.is_noisy
    if (rounding := field.bars.companions.get(ROUNDING)) and (
        most := rounding.array.max(initial=0)
    ):
        return [
            f"{name} takes each value as the middle of its bin, which moves it by at most {most:g}."
        ]
    return []


def _note_on_hours(name: str) -> str:
    return (
        f"{name} is grouped by the hour, and each group has the start of its hour as its value. "
        "For other steps, group by DATE_TRUNC or TIME_BUCKET."
    )


def _note_on_cap(unit: Unit, time: Time | None) -> str:
    span, rest = "", "Any more of their rows"
    if time is not None:
        span, rest = (
            (f" a {time.column.step}", rest)
            if unit.per == "period"
            else (" in all", "Their later rows")
        )
    return (
        f"Each person counts for at most {unit.max_rows:,} row(s){span}, by [unit] max_rows. "
        f"{rest} are left out."
    )


def _note_on_seal(time: Time) -> str:
    if time.through is None:
        return "No period is sealed yet, so no row counts. The owner seals them with advance."
    return f"It counts rows through {time.through}."


def _note_on_reach(column: Column | Time) -> str:
    if isinstance(column, Time):
        return (
            f"A condition reaches past the sealed periods. Rows from {column.today} on do not "
            "count yet."
        )
    declared = column.declaration()
    ends = declared.get("range") or declared.get("bins") or declared.get("bounds")
    span = f", which run from {ends[0]} to {ends[-1]}" if ends else ""
    fate = f"count as {column.name} IS NULL, and do not pass it"
    if column.clamps or "other" in declared:
        fate = "count as the nearest end" if column.clamps else f"count as {declared['other']!r}"
    return (
        f"A condition reaches past the declared values of {column.name}{span}. Rows with any "
        f"other value {fate}."
    )

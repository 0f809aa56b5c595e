"""A statement is parsed, bound, rewritten and lowered once, and can then be evaluated often."""

from typing import Any, NamedTuple

import numpy as np
from sqlglot.errors import TokenError

from gammatwo._types import Ints
from gammatwo.results.accuracy import Column, Columns
from gammatwo.results.clipping import notes_on_clipping
from gammatwo.results.evaluate import evaluate
from gammatwo.results.frame import FAINT, listed
from gammatwo.results.intervals import Intervals
from gammatwo.results.measured import Run
from gammatwo.schema.schema import Schema
from gammatwo.schema.soft import Soft
from gammatwo.schema.timestamps import Timestamps
from gammatwo.sql.bind import bind
from gammatwo.sql.lower import CompileOptions, Plan, lower
from gammatwo.sql.parse import parse_query, refuse_nesting
from gammatwo.sql.relation import Aggregate, Relation, names_of
from gammatwo.sql.rewrites import rewrite
from gammatwo.statements.notes import (
    note_on_hours,
    note_on_reach,
    notes_on_calls,
    notes_on_field,
    notes_on_table,
)
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator


def plan_of(sql: str, schema: Schema, options: CompileOptions) -> Plan:
    return lower(rewrite(bind(parse_query(sql, schema.today), schema), schema), schema, options)


class Output(NamedTuple):
    rows: list[dict[str, Any]]
    notes: list[str]
    intervals: dict[str, Intervals]
    warnings: list[str]  # These are among the notes too.
    faint: Ints  # These rows are within noise of empty, and no min_count chose them.
    columns: Columns


class Statement:
    """A statement is tried on a blank row, so that a fault is met before anything is spent."""

    def __init__(self, sql: str, schema: Schema, options: CompileOptions) -> None:
        try:
            plan = plan_of(sql, schema, options)
            trial = evaluate(plan, Run([], None))
        except (RecursionError, TokenError):  # sqlglot can turn the first into the second
            refuse_nesting()
        if not plan.measured:
            raise ValueError(
                f"The statement must read the table by its name: FROM {schema.table or 'data'}."
            )
        self._schema, self._options = schema, options
        self.names = list(names_of(plan.root))  # of its columns, less those of error bars
        fields = list(zip(self.names, trial.fields, strict=True))
        self._suffixes = [list(field.columns) for field in trial.fields]
        self.columns = [name + suffix for name, field in fields for suffix in field.columns]
        if len(set(self.columns)) < len(self.columns):
            x = next(name for name in self.columns if self.columns.count(name) > 1)
            raise ValueError(f"The result would have two columns named {x!r}. Rename one with AS.")
        self.types = {name + k: x.type for name, field in fields for k, x in field.columns.items()}
        selected = [measured.selected for measured in plan.measured.values()]
        self.sums_bins = any(call.rounding == 0 for x in selected for call in x.calls)
        self.through = schema.time.through if schema.time else None
        sources = [key.source for x in selected for key in x.keys]
        columns = [x.guide if isinstance(x, Soft) else x for x in sources]
        by_hour = dict.fromkeys(x.name for x in columns if isinstance(x, Timestamps))
        self._first_notes = [note for name, field in fields for note in notes_on_field(name, field)]
        self._first_notes += map(note_on_hours, by_hour)
        self._last_notes = notes_on_calls(schema, (call for x in selected for call in x.calls))
        self._last_notes += notes_on_table(schema)
        self._follow(sql, plan)

    def _follow(self, sql: str, plan: Plan) -> None:
        self._sql, self.plan = sql, plan
        self.queries, self.sums = plan.queries, plan.queries.sums
        self.most_rows = plan.most_rows[plan.root]
        reached = map(note_on_reach, plan.reached_past)
        self._notes = [*self._first_notes, *reached, *self._last_notes]

    def add_notes(self, notes: list[str]) -> None:
        """They do not pass to the same statement under another WHERE."""
        self._notes += notes

    def under(self, sql: str, plan: Plan) -> "Statement":
        """Gives the statement that differs from this one only in its WHERE, from its plan."""
        other = object.__new__(Statement)
        vars(other).update(vars(self))
        other._follow(sql, plan)
        return other

    @property
    def tree(self) -> Relation:
        """The rewritten tree is made anew, since a plan may have the nodes of another WHERE."""
        return plan_of(self._sql, self._schema, self._options).root

    @property
    def labels(self) -> list[str]:
        """Each of `queries` has a short text, such as `COUNT(*) by sex where age >= 30`."""
        plan = plan_of(self._sql, self._schema, self._options)
        return [label for measured in plan.measured.values() for label in measured.labels()]

    def output(self, estimators: list[Estimator], noisy: Estimates) -> Output:
        """Works out the rows, from an estimator for each of `queries`."""
        run = Run(estimators, noisy)
        frame, columns, intervals = evaluate(self.plan, run), [], {}
        nulls, shown, has_no_bars = [None] * frame.size, [], False
        std = max([x.worst for x in estimators], default=0) ** 0.5
        for name, field, suffixes in zip(self.names, frame.fields, self._suffixes, strict=True):
            own = field.columns
            columns += [listed(own[x], field.clock) if x in own else nulls for x in suffixes]
            if field.bars is not None:
                intervals[name] = field.bars.intervals
            if column := Column.of(name, field, frame.standing, std):
                shown.append(column)
            has_no_bars |= field.is_noisy and not column
        warnings = list(dict.fromkeys(run.warnings))
        cut = [
            x for each in self.plan.measured.values() for x in notes_on_clipping(each, estimators)
        ]
        notes = [*self._notes, *dict.fromkeys([*cut, *run.notes]), *warnings]
        if len(
            faint := np.flatnonzero((frame.standing == FAINT) & (self._options.min_count is None))
        ):
            notes.append(
                f"{len(faint):,} of the {frame.size:,} row(s) shown are within noise of empty. Set "
                'min_count to "auto" to hide them.'
            )
        outer = (x for x in self.plan.most_rows if x not in self.plan.measured)
        omits_groups = run.hidden > 0 and any(isinstance(x, Aggregate) for x in outer)
        if omits_groups and self._options.hides_empty:
            notes.append(
                "The outer aggregate leaves out the hidden groups. Some may have a few rows, and "
                "its error bar does not allow for that."
            )
        judged = Columns(shown, run.measured, has_no_bars, omits_groups, run.glimpsed)
        rows = [dict(zip(self.columns, row, strict=True)) for row in zip(*columns, strict=True)]
        return Output(rows, notes, intervals, warnings, faint, judged)

"""A SELECT that groups the table's own rows: its terms, and the sheet that their answers make."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gammatwo.queries.conditions import Atom, Formula, conjuncts, joined
from gammatwo.queries.linear import Groups, LinearQuery
from gammatwo.queries.timing import taken_apart
from gammatwo.results.answers import normal_half_width
from gammatwo.results.arrangements import Level
from gammatwo.results.frame import ROUNDING, Field, Frame
from gammatwo.schema.schema import Schema
from gammatwo.schema.time import Time
from gammatwo.sql.aggregates import Aggregate, Rows, Sum
from gammatwo.sql.calls import Call
from gammatwo.sql.dialect.sandbox import DOUBLE, Values
from gammatwo.sql.expressions.conditions import Filter, combined
from gammatwo.sql.grouping import Key, groups_of
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator

MOST_SUMS = 2_000_000
_MOST_GROUPS_KEPT = 1000
_CHANCE_THAT_AN_EMPTY_GROUP_STANDS_OUT = 0.05


class Run:
    """One making of a statement's rows. With nothing `noisy` it is a trial on one blank row."""

    def __init__(
        self, measured: list[Measured], estimators: list[Estimator], noisy: Estimates | None
    ) -> None:
        self.measured = measured
        self.estimators = estimators
        self.noisy = noisy
        self.frames: dict[object, Frame] = {}  # of subqueries, which may be read twice
        self.notes: dict[str, None] = {}


class Terms:
    """Those of a whole statement, with a limit on their sums."""

    def __init__(self) -> None:
        self.listed: list[LinearQuery] = []
        self.sums = 0

    def added(self, aggregate: Aggregate, rows: Rows, time: Time | None) -> slice:
        groups, timing = rows.groups.size, None
        if time is not None and groups:
            timing, timeless, formula = taken_apart(
                time.axis, time.sealed, *rows[:2], rows.filter.formula
            )
            rows = Rows(rows.shape, timeless, rows.filter._replace(formula=formula))
        terms = aggregate.queries(rows) if groups else []
        self.sums += sum(groups * query.width for query in terms)
        if self.sums > MOST_SUMS:
            raise ValueError(
                f"The statement needs {self.sums:,} noisy sums or more, past the limit of "
                f"{MOST_SUMS:,}. Use fewer groups or aggregates. A quantile takes a sum for each "
                "group and value."
            )
        start = len(self.listed)
        for query in terms:
            query.timing = timing
        self.listed += [query for query in terms if query.sums]
        return slice(start, len(self.listed))


class _Grouped(NamedTuple):
    level: Level
    groups: Groups
    keys: list[Field | None]
    spans: list[slice]  # the terms of each call
    counted: slice | None  # the term that counts each group's rows


class Selected:
    """The keys and aggregates of a SELECT, whatever its WHERE."""

    def __init__(
        self,
        keys: list[Key],
        levels: list[Level],
        calls: list[Call],
        schema: Schema,
        min_count: float | None,
    ) -> None:
        self._keys = keys
        self.levels = levels
        self.calls = calls
        self.shape = schema.shape
        self.time = schema.time
        self.min_count = min_count
        self._unnarrowed: dict[tuple[int, ...], tuple[Groups, list[Field | None]]] = {}

    def groups(self, places: tuple[int, ...], where: Formula) -> tuple[Groups, list[Field | None]]:
        """Of the keys at these places, with a field for each of those."""
        inputs = [self._keys[place].input for place in places]
        leaves_all = all(type(x) is Atom and x.axis not in inputs for x in conjuncts(where))
        if leaves_all and places in self._unnarrowed:
            return self._unnarrowed[places]
        if (time := self.time) is not None and time.axis in inputs:
            where = joined(
                True,
                [where, Atom(time.axis, (0, time.sealed)) if time.sealed else False],
                self.shape,
            )
        groups = groups_of([self._keys[place] for place in places], where, self.shape)
        fields = [key.field(groups) if i in places else None for i, key in enumerate(self._keys)]
        if leaves_all and groups.size <= _MOST_GROUPS_KEPT:
            self._unnarrowed[places] = groups, fields
        return groups, fields


class Measured:
    """With no calls, it lists the groups that stand out from the noise, as if they were present."""

    def __init__(self, selected: Selected, where: Filter, terms: Terms) -> None:
        self.selected = selected
        self.where = where
        self._calls, self._min_count = calls, min_count = selected.calls, selected.min_count
        self._levels, shape = [], selected.shape
        filters = [
            where if x.filter == Filter() else combined(True, [where, x.filter], shape)
            for x in calls
        ]
        for level in selected.levels:
            groups, fields = selected.groups(level.keys, where.formula)
            spans = [
                terms.added(call.aggregate, Rows(shape, groups, kept), selected.time)
                for call, kept in zip(calls, filters, strict=True)
            ]
            count = next((at for x, at in zip(calls, spans, strict=True) if x.counts_rows), None)
            if count is None and level.keys and (min_count is not None or not calls):
                count = terms.added(Sum(), Rows(shape, groups, where), selected.time)
            self._levels.append(_Grouped(level, groups, fields, spans, count))
        self.most_rows = sum(grouped.groups.size for grouped in self._levels)

    def frame(self, run: Run) -> Frame:
        return Frame.stacked([self._frame(grouped, run) for grouped in self._levels])

    def _frame(self, grouped: _Grouped, run: Run) -> Frame:
        level, groups, keys, spans, count = grouped
        if run.noisy is None or groups.size == 0:
            rows = np.arange(min(groups.size, 1))
            fields = [_with_rounding(x, x.aggregate.blank(len(rows))) for x in self._calls]
            return level.frame([key and key.taken(rows) for key in keys], fields, rows < 0)
        fields = [
            _with_rounding(call, call.aggregate.field(run.estimators[span], run.noisy))
            for call, span in zip(self._calls, spans, strict=True)
        ]
        if not level.keys:
            return level.frame(keys, fields, np.zeros(1, bool))
        width, is_faint = _standing_out(groups.size), np.ones(groups.size, bool)
        for estimator in (
            x for span in ([count] if count else spans) for x in run.estimators[span]
        ):
            values, variances = run.noisy.estimate(estimator)
            sizes = values[:, -1] if count else np.abs(values[:, -1])
            margins = np.maximum(width * np.sqrt(variances[:, -1]), 0.5 if count else 0)
            is_faint &= sizes <= margins
        if self._min_count is not None:
            frame = level.frame(keys, fields, np.zeros(groups.size, bool))
            return frame.taken(np.flatnonzero(sizes >= self._min_count))
        if self._calls:
            return level.frame(keys, fields, is_faint)
        note = (
            f"A value is listed if its noisy count passes {margins.max():,.1f}, so rare ones "
            "may be missing. Set min_count to choose that number."
        )
        run.notes[note] = None
        return level.frame(keys, fields, is_faint).taken(np.flatnonzero(~is_faint))


@lru_cache(maxsize=256)
def _standing_out(groups: int) -> float:
    return normal_half_width(1 - _CHANCE_THAT_AN_EMPTY_GROUP_STANDS_OUT / groups)


def _with_rounding(call: Call, field: Field) -> Field:
    if call.rounding is None or field.bars is None:
        return field
    rounding: Any = Values(np.full(len(field.values.array), call.rounding), DOUBLE)
    companions = field.bars.companions | {ROUNDING: rounding}
    return field._replace(bars=field.bars._replace(companions=companions))

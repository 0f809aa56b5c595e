"""A whole query: which of its parts are measured on the table, and which only rework results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sqlglot import exp

from gammatwo.queries.axes import Coded
from gammatwo.results import arrangements
from gammatwo.results.frame import Frame
from gammatwo.results.reductions import Reduction
from gammatwo.schema.columns import Column
from gammatwo.schema.names import name_key
from gammatwo.schema.schema import Schema
from gammatwo.schema.time import Time
from gammatwo.schema.timestamps import Timestamps
from gammatwo.sql.calls import call_of
from gammatwo.sql.clauses import Clauses
from gammatwo.sql.dialect import guard
from gammatwo.sql.dialect.syntax import filled, has_only, shown
from gammatwo.sql.expressions.compiler import Expressions
from gammatwo.sql.expressions.conditions import combined
from gammatwo.sql.grouping import Key
from gammatwo.sql.measured import Measured, Run, Selected, Terms
from gammatwo.sql.scopes import Entry, Scope, has_aggregate, require_one_row
from gammatwo.sql.selects import Grouping, Relation, Steps, bare_column

MOST_ROWS = 1 << 20
MOST_SELECTS = 100
_NO_JOIN = (
    "A join of the table's rows is not supported. The owner can make a view that joins them, and "
    "load that. Results of GROUP BY can be joined."
)


class CompileOptions(NamedTuple):
    min_count: float | None = None
    by_middles: bool = False  # sums over bins take their middles, as stores of format 1 did


class View(NamedTuple):
    """The table's rows that pass some tests, with other columns."""

    scope: Scope
    tests: list[Any]
    refusal: ValueError | None = None  # for showing it as it is


Planned: TypeAlias = Relation | View
Named: TypeAlias = Mapping[str, Callable[[], Planned]]  # what WITH has defined


class Planner:
    def __init__(self, schema: Schema, options: CompileOptions) -> None:
        self.expressions = Expressions(schema)
        self.queries = Terms()
        self.roundings: list[float] = []  # one for each aggregate over bins
        self.measured: list[Measured] = []
        self.reached_by_items: list[
            Column | Time
        ] = []  # what was `reached_past` before the last WHERE
        self.tables: tuple[str, ...] = ()  # the names that the table was last read by
        self.by_hour: dict[str, None] = {}  # the columns of hours that are keys as they stand
        self.keys_follow_where = False  # whether another WHERE could give a key other values
        self._options = options
        self._selects = 0

    def relation(self, node: Any, named: Named) -> Relation:
        planned = self._query(node, named)
        if isinstance(planned, View):
            raise planned.refusal or ValueError(_NO_JOIN)
        return planned

    def _query(self, node: Any, named: Named) -> Planned:
        self._selects += 1
        if self._selects > 3 * MOST_SELECTS:
            raise ValueError(f"The statement is past the limit of {MOST_SELECTS} SELECTs.")
        named = self._with(node.args.get("with_"), named)
        if isinstance(node, exp.Select):
            return self._select(node, *self._from(node, named), named)
        if isinstance(node, exp.Subquery):
            if has_only(node, "this", "alias", "with_"):
                return self._query(node.this, named)
            source, known = self.relation(node.this, named), ["this", "alias"]
        elif isinstance(node, exp.Union):
            source, known = self._union(node, named), ["this", "expression", "distinct"]
        else:
            raise ValueError(f"{shown(node)} is not supported. Use SELECT, or UNION ALL of two.")
        rest = {key: part for key, part in node.args.items() if part and key not in known}
        is_distinct = node.args.get("distinct")
        select = exp.Select(
            expressions=[exp.Star()], distinct=is_distinct and exp.Distinct(), **rest
        )
        return self._select(select, source, Scope.of_slots(source.names, ()), named)

    def _with(self, clause: Any, named: Named) -> Named:
        if clause is not None and clause.args.get("recursive"):
            raise ValueError("WITH RECURSIVE is not supported. Use a window function.")
        for part in clause.expressions if clause else []:
            plan = cache(lambda p=part, known=named: _renamed(self._query(p.this, known), p))
            named = {**named, part.alias.casefold(): plan}
        return named

    def _union(self, node: Any, named: Named) -> Relation:
        parts = [self.relation(side, named) for side in (node.this, node.expression)]
        if len(parts[0].names) != len(parts[1].names):
            raise ValueError("The two sides of a UNION must have the same number of columns.")
        most_rows = few_rows(sum(part.most_rows for part in parts))
        return Relation(
            parts[0].names, most_rows, lambda run: Frame.stacked([x.frame(run) for x in parts])
        )

    def _from(self, select: Any, named: Named) -> tuple[Planned, Scope]:
        if (clause := select.args.get("from_")) is None:
            return Relation([], 1, lambda run: Frame([], np.zeros(1, bool))), Scope([])
        planned, scope = self._table(clause.this, named, 0)
        for join in select.args.get("joins") or []:
            if isinstance(planned, View):
                raise ValueError(_NO_JOIN)
            planned, scope = _joined(
                planned, scope, *self._table(join.this, named, len(planned.names)), join
            )
        return planned, scope

    def _table(self, node: Any, named: Named, start: int) -> tuple[Planned, Scope]:
        schema = self.expressions.schema
        table = (schema.table or "data").rpartition(".")[2]
        tables: tuple[str, ...] = (node.alias.casefold(),)
        if isinstance(node, exp.Subquery):
            planned = _renamed(self._query(node, named), node)
        elif not (
            isinstance(node, exp.Table)
            and isinstance(node.this, exp.Identifier)
            and has_only(node, "this", "alias", "db")
        ):
            raise ValueError(f"The statement must read the table by its name: FROM {table}.")
        else:
            tables += (node.name.casefold(),)
            if tables[1] in named and not node.db:
                planned = _renamed(named[tables[1]](), node)
            elif (
                schema.table
                and name_key(table) != name_key(node.name)
                and schema.table != node.name
            ):
                raise ValueError(f"There is no table {node.name[:80]!r}. Did you mean {table!r}?")
            else:
                self.tables = tables
                planned = _renamed(View(Scope.of_schema(schema, tables), []), node)
        if isinstance(planned, Relation):
            return planned, Scope.of_slots(planned.names, tables, start)
        entries = [entry._replace(tables=tables) for entry in planned.scope.entries]
        return planned, Scope(entries, planned.scope.dates)

    def _select(self, select: Any, source: Planned, scope: Scope, named: Named) -> Planned:
        clauses = Clauses(select, scope)
        if clauses.where and has_aggregate(clauses.where):
            raise ValueError("WHERE cannot hold an aggregate. Use HAVING.")

        def subquery(node: Any) -> Relation:
            return self.relation(node, named)

        if isinstance(source, Relation):
            return _reworked(clauses, source, Steps(source, len(source.names), subquery))
        tests = source.tests + ([clauses.where] if clauses.where else [])
        if clauses.sets is None and clauses.is_distinct:
            clauses.group_by_items()
        if clauses.sets is None:
            return _view(clauses, tests, scope)
        expressions = self.expressions
        keys: list[Key] = []

        def same_key(node: Any) -> int | None:
            expressions.check(node)
            key = Key.of(node, for_keys)
            return next((place for place, other in enumerate(keys) if key.is_same(other)), None)

        grouping = Grouping(clauses, same_key)
        for node in [*tests, *grouping.keys]:
            expressions.check(node)
        for_keys = expressions.for_keys(tests if grouping.keys else [])
        keys += [Key.of(node, for_keys) for node in grouping.keys]
        self.keys_follow_where |= expressions.day > 1 and any(
            isinstance(x.input, Coded) for x in keys
        )
        self.by_hour |= {x.source.name: None for x in keys if isinstance(x.source, Timestamps)}
        calls = [call_of(node, expressions, self._options.by_middles) for node in grouping.calls]
        self.roundings += [call.rounding for call in calls if call.rounding is not None]
        self.reached_by_items = list(expressions.reached_past)
        where = combined(True, map(expressions.filter, tests), expressions.shape)
        selected = Selected(
            keys, grouping.levels, calls, expressions.schema, self._options.min_count
        )
        place, measured = len(self.measured), Measured(selected, where, self.queries)
        self.measured.append(measured)
        rows = Relation([], measured.most_rows, lambda run: run.measured[place].frame(run))
        steps = Steps(rows, grouping.width, subquery)
        return steps.finished(clauses, grouping.placed, few_rows(measured.most_rows))


def _reworked(clauses: Clauses, source: Relation, steps: Steps) -> Relation:
    if clauses.where:
        steps.keep(clauses.where, clauses.where)
    if clauses.sets is None:
        return steps.finished(clauses, lambda node: node, source.most_rows)
    grouping = Grouping(clauses, lambda node: None)
    keys = [steps.lifted(key, key) for key in grouping.keys]
    calls, levels = [Reduction.of(steps.lifted(x, x)) for x in grouping.calls], grouping.levels
    written = exp.Tuple(expressions=[node.copy() for node in [*grouping.keys, *grouping.calls]])
    steps.then(lambda frame, run: _regrouped(frame, run, keys, calls, levels), written)
    steps.width = grouping.width
    most_rows = sum(source.most_rows if level.keys else 1 for level in levels)
    return steps.finished(clauses, grouping.placed, few_rows(most_rows))


def _regrouped(frame: Frame, run: Run, *arguments: Any) -> Frame:
    if faint := int(frame.is_faint.sum()):
        note = (
            f"{faint:,} of the {frame.size:,} groups that an outer aggregate is taken over are "
            "within noise of empty. Set min_count to leave them out."
        )
        run.notes[note] = None
    return arrangements.regrouped(frame, *arguments)


def _view(clauses: Clauses, tests: list[Any], scope: Scope) -> View:
    for node in [*clauses.outputs, *tests]:
        require_one_row(node)
    column = next((x for item in clauses.items if (x := item.find(exp.Column))), None)
    refusal = ValueError("SELECT * would reveal single rows. Use COUNT(*), with GROUP BY.")
    if not clauses.has_star:
        refusal = bare_column(column or clauses.items[0])
    if clauses.window != slice(None) or clauses.qualify:
        raise ValueError(f"{refusal} LIMIT can only follow that.")
    return View(Scope(list(map(Entry, clauses.names, clauses.items)), scope.dates), tests, refusal)


def _renamed(planned: Planned, node: Any) -> Planned:
    if not (names := node.alias_column_names):
        return planned
    if isinstance(planned, Relation):
        return planned._replace(names=[*names, *planned.names[len(names) :]][: len(planned.names)])
    entries = planned.scope.entries
    renamed = [entry._replace(name=name) for entry, name in zip(entries, names, strict=False)]
    return planned._replace(scope=Scope(renamed + entries[len(names) :], planned.scope.dates))


def _joined(
    left: Relation, ours: Scope, right: Planned, theirs: Scope, join: Any
) -> tuple[Relation, Scope]:
    if isinstance(right, View):
        raise ValueError(_NO_JOIN)
    if not has_only(join, "this", "on", "using", "side", "kind") or join.kind in ("SEMI", "ANTI"):
        raise ValueError("Only an inner, outer or cross join is supported, with ON or USING.")
    scope, side = Scope(ours.entries + theirs.entries), join.side

    def meaning_of(column: Any) -> Any:
        return _entry(scope, column).meaning

    tests = [scope.resolved(join.args["on"], meaning_of)] if join.args.get("on") else []
    for name in join.args.get("using") or []:
        a, b = (_entry(each, exp.column(name.name)) for each in (ours, theirs))
        tests.append(filled("v0 = v1", a.meaning, b.meaning))
        either = (
            filled("COALESCE(v0, v1)", a.meaning, b.meaning)
            if side in ("RIGHT", "FULL")
            else a.meaning
        )
        entries = [
            x._replace(is_listed=x.is_listed and x is not a and x is not b) for x in scope.entries
        ]
        entries.insert(
            next(i for i, x in enumerate(scope.entries) if x is a), Entry(a.name, either)
        )
        scope.entries = entries
        ours, theirs = (Scope([x for x in entries if x.tables == y.tables]) for y in (a, b))
    test = exp.and_(*tests) if tests else None
    most_rows = few_rows(max(left.most_rows * right.most_rows, left.most_rows + right.most_rows))

    def make(run: Run) -> Frame:
        frames = left.frame(run), right.frame(run)
        with guard.explaining(join):
            joined = arrangements.joined(*frames, test, side, 0 if run.noisy else max(most_rows, 1))
        return joined if run.noisy else arrangements.joined(*frames, None, side)

    return Relation(left.names + right.names, most_rows, make), scope


def _entry(scope: Scope, column: Any) -> Entry:
    if (entry := scope.find(column)) is None:
        raise scope.missing(column)
    return entry


def few_rows(rows: int) -> int:
    if rows > MOST_ROWS:
        raise ValueError(
            f"A result, or the pairs that a join tries, could have {rows:,} rows, past the limit "
            f"of {MOST_ROWS:,}. Use fewer groups, or a window function in place of the join."
        )
    return rows

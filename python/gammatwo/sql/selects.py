"""One SELECT as steps from a sheet to a sheet: its groups, tests, windows, order and items."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sqlglot import exp

from gammatwo.results import arrangements
from gammatwo.results.arrangements import Level
from gammatwo.results.formulas import evaluated, passing_rows
from gammatwo.results.frame import Field, Frame
from gammatwo.results.reductions import over_window
from gammatwo.sql.clauses import MOST_ITEMS, Clauses
from gammatwo.sql.dialect import guard
from gammatwo.sql.dialect.syntax import bare, place_of, rewritten, shown, slot
from gammatwo.sql.measured import Run
from gammatwo.sql.scopes import is_aggregate, parts_of

Step: TypeAlias = Callable[[Frame, Run], Frame]
_GROUPING = exp.Grouping, exp.GroupingId


class Relation(NamedTuple):
    """A query whose rows are made from noisy answers."""

    names: list[str]
    most_rows: int
    make: Callable[[Run], Frame]

    def frame(self, run: Run) -> Frame:
        if self.make not in run.frames:
            run.frames[self.make] = self.make(run)
        return run.frames[self.make]


class Grouping:
    """A grouped sheet has a slot for each key, then each aggregate, then each call of GROUPING."""

    def __init__(self, clauses: Clauses, same_key: Callable[[Any], int | None]) -> None:
        self.keys = clauses.keys
        self._same_key = same_key
        called = [x for output in clauses.outputs for x in _outermost_aggregates(output)]
        self.calls = list(dict.fromkeys(x for x in called if not isinstance(x, _GROUPING)))
        if len(self.calls) > MOST_ITEMS:
            raise ValueError(f"The statement is past the limit of {MOST_ITEMS} aggregates.")
        flags = list(dict.fromkeys(x for x in called if isinstance(x, _GROUPING)))
        self._places = {node: place for place, node in enumerate([*self.keys, *self.calls, *flags])}
        self.width = len(self._places)
        self.levels = [
            Level(keys, [self._flag(x, keys) for x in flags]) for keys in clauses.sets or []
        ]

    def placed(self, node: Any) -> Any:
        """With a slot for each key and aggregate."""

        def replacement(part: Any) -> Any:
            if isinstance(part, exp.Query):
                return part.copy()
            place = self._places.get(part) if is_aggregate(part) or part in self.keys else None
            if place is None and (isinstance(part, exp.Column) or place_of(part) is not None):
                raise _BareColumn(part)
            if place is None and self.keys and isinstance(part, exp.Func):
                place = self._by_meaning(part)
            return None if place is None else slot(place)

        try:
            return rewritten(node, replacement)
        except _BareColumn as error:
            raise bare_column(error.args[0]) from None

    def _by_meaning(self, node: Any) -> int | None:
        """A key may be spelled another way, as EXTRACT(YEAR FROM day) is YEAR(day)."""
        parts = list(parts_of(node))
        if any(
            isinstance(x, exp.Window | exp.Query | exp.AggFunc) or x in self.keys for x in parts
        ):
            return None
        return self._same_key(node) if any(isinstance(x, exp.Column) for x in parts) else None

    def _flag(self, call: Any, present: tuple[int, ...]) -> int:
        if not 0 < len(call.expressions) < 63 or any(
            bare(x) not in self.keys for x in call.expressions
        ):
            raise ValueError("GROUPING takes keys of the GROUP BY.")
        bits = (self.keys.index(bare(key)) not in present for key in call.expressions)
        return int("".join(str(int(bit)) for bit in bits), 2)


class _BareColumn(Exception):
    pass


def bare_column(node: Any) -> ValueError:
    if place_of(node) is not None:
        return ValueError("A column of the subquery is neither in GROUP BY nor in an aggregate.")
    return ValueError(
        f"{shown(node)} is a bare column, and would reveal single rows. Add "
        f"GROUP BY {shown(node)} with COUNT(*), or put it in an aggregate."
    )


def _outermost_aggregates(node: Any) -> list[Any]:
    parts = node.walk(bfs=False, prune=lambda x: isinstance(x, exp.Query) or is_aggregate(x))
    return [part for part in parts if is_aggregate(part)]


class Steps:
    """`width` is how many fields the sheet will have after the steps so far."""

    def __init__(self, source: Relation, width: int, subquery: Callable[[Any], Relation]) -> None:
        self._source = source
        self._steps: list[Step] = []
        self._subquery = subquery
        self.width = width

    def then(self, step: Step, written: Any = None) -> None:
        def explained(frame: Frame, run: Run) -> Frame:
            if run.noisy is None:
                frame = frame._replace(stands_for=max(self._source.most_rows, 1))
            with guard.explaining(written):
                return step(frame, run)

        self._steps.append(step if written is None else explained)

    def lifted(self, node: Any, written: Any) -> Any:
        """Each window and subquery in it becomes a field of its own."""

        def replacement(part: Any) -> Any:
            if (make := maker(part)) is None:
                return None
            self.then(lambda frame, run: frame.beside(make(frame, run)), written)
            self.width += 1
            return slot(self.width - 1)

        def maker(part: Any) -> Callable[[Frame, Run], Field] | None:
            if isinstance(part, exp.Window):
                window = rewritten(part, lambda x: None if x is part else replacement(x))
                return lambda frame, run: over_window(window, frame)
            if isinstance(part, exp.In) and part.args.get("query"):
                subject = self.lifted(part.this, written)
                listed = self._one_column(part.args["query"])
                return lambda frame, run: arrangements.membership(
                    evaluated(subject, frame), listed.frame(run)
                )
            if isinstance(part, exp.Query):
                single = self._one_column(part)
                return lambda frame, run: arrangements.only_value(single.frame(run), frame.size)
            return None

        return rewritten(node, replacement) if node.find(exp.Window, exp.Query) else node

    def keep(self, test: Any, written: Any) -> None:
        """A trial keeps its row, so that later steps are tried on it."""
        test = self.lifted(test, written)

        def kept(frame: Frame, run: Run) -> Frame:
            rows = passing_rows(test, frame)
            return frame.taken(rows) if run.noisy else frame

        self.then(kept, written)

    def finished(self, clauses: Clauses, placed: Callable[[Any], Any], most_rows: int) -> Relation:
        if clauses.having:
            self.keep(placed(clauses.having), clauses.having)
        items = []
        for written in clauses.items:  # before QUALIFY and LIMIT, and after HAVING
            item = self.lifted(placed(written), written)
            items.append(self._field_for(item, written))
        order = [
            x._replace(key=slot(items[clauses.items.index(x.key)]))
            if x.key in clauses.items
            else x._replace(
                key=slot(self._field_for(self.lifted(placed(x.key), x.key), x.key, False))
            )
            for x in clauses.order
        ]
        if clauses.qualify:
            self.keep(placed(clauses.qualify), clauses.qualify)
        window, is_distinct = clauses.window, clauses.is_distinct

        def arranged(frame: Frame, run: Run) -> Frame:
            shown = Frame([frame.fields[place] for place in items], frame.is_faint)
            if not (order or is_distinct or window != slice(None)) or run.noisy is None:
                return shown
            rows = arrangements.in_order(frame, order)
            if is_distinct:
                rows = rows[np.isin(rows, arrangements.first_of_each(shown.fields, frame.size))]
            return shown.taken(rows[window])

        source, steps = self._source, [*self._steps, arranged]

        def make(run: Run) -> Frame:
            frame = source.frame(run)
            for step in steps:
                frame = step(frame, run)
            return frame

        return Relation(clauses.names, len(range(most_rows)[window]), make)

    def _field_for(self, node: Any, written: Any, with_bars: bool = True) -> int:
        if (place := place_of(bare(node))) is not None:
            return place
        self.then(lambda frame, run: frame.beside(evaluated(node, frame, with_bars)), written)
        self.width += 1
        return self.width - 1

    def _one_column(self, node: Any) -> Relation:
        if len((relation := self._subquery(node)).names) != 1:
            raise ValueError(f"The subquery {shown(node)} must give one column.")
        return relation

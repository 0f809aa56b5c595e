"""An aggregate of the table's own rows is measured by linear queries."""

from collections.abc import Iterator
from typing import NamedTuple

from gammatwo.queries.linear import Groups, LinearQuery
from gammatwo.queries.timing import taken_apart
from gammatwo.schema.columns import Column
from gammatwo.schema.schema import Schema
from gammatwo.schema.time import Time
from gammatwo.sql import relation
from gammatwo.sql.aggregates import Aggregate, Rows, Sum
from gammatwo.sql.calls import Call
from gammatwo.sql.dialect.syntax import readable
from gammatwo.sql.expressions.conditions import Filter, combined
from gammatwo.sql.grouping import GroupingSet, Key, KeyValues, tests_of

MOST_SUMS = 2_000_000


class LinearQueries(list[LinearQuery]):
    """A whole statement has one list, with a limit on its sums."""

    sums = 0

    def added(self, aggregate: Aggregate, rows: Rows, time: Time | None) -> slice:
        """Adds those of an aggregate, and gives their places."""
        groups, timing, start = rows.groups.size, None, len(self)
        if time is not None and groups:
            timing, timeless, formula = taken_apart(
                time.axis, time.sealed, rows.schema.shape, rows.groups, rows.filter.formula
            )
            rows = Rows(rows.schema, timeless, rows.filter._replace(formula=formula))
        for query in aggregate.queries(rows) if groups else []:
            query.timing = timing
            self.sums += groups * query.width
            self.extend([query] if query.sums else [])
        if self.sums > MOST_SUMS:
            raise ValueError(
                f"The statement needs {self.sums:,} noisy sums or more, past the limit of "
                f"{MOST_SUMS:,}. Use fewer groups or aggregates. A quantile takes a sum for each "
                "group and value."
            )
        return slice(start, len(self))


class Selected(NamedTuple):
    """The compiled keys and calls of an aggregate serve under any WHERE."""

    node: relation.Aggregate
    keys: list[Key]
    sets: list[GroupingSet]
    calls: list[Call]
    schema: Schema
    min_count: float | None
    reached_past: list[Column | Time]


class MeasuredSet(NamedTuple):
    """One grouping set has these groups, and these places among the statement's queries."""

    places: tuple[int, ...]
    groups: Groups
    keys: list[KeyValues | None]
    spans: list[slice]  # for each call
    counted: slice | None  # for the count of each group's rows


class Measured:
    def __init__(self, selected: Selected, where: Filter, queries: LinearQueries) -> None:
        self.selected = selected
        self.where = where
        self.sets: list[MeasuredSet] = []
        calls, shape, time = selected.calls, selected.schema.shape, selected.schema.time
        filters = [
            where if x.filter == Filter() else combined(True, [where, x.filter], shape)
            for x in calls
        ]
        for each in selected.sets:
            groups, keys = each.groups(where.formula)
            spans = [
                queries.added(call.aggregate, Rows(selected.schema, groups, kept), time)
                for call, kept in zip(calls, filters, strict=True)
            ]
            count = next((at for x, at in zip(calls, spans, strict=True) if x.counts_rows), None)
            if count is None and each.places and (selected.min_count is not None or not calls):
                count = queries.added(Sum(), Rows(selected.schema, groups, where), time)
            self.sets.append(MeasuredSet(each.places, groups, keys, spans, count))
        self.most_rows = sum(each.groups.size for each in self.sets)

    def labels(self) -> Iterator[str]:
        """Describes each of its linear queries, in order."""
        node = self.selected.node
        where = f" where {readable(*tests)}" if (tests := tests_of(node)) else ""
        for places, _, _, spans, counted in self.sets:
            keys = ", ".join(readable(node.keys[x]) for x in places)
            ending = f" by {keys}{where}" if places else where
            for written, call, span in zip(node.calls, self.selected.calls, spans, strict=True):
                sums = call.aggregate.sums[: span.stop - span.start]
                yield from (f"{x}{' for ' * bool(x)}{readable(written)}{ending}" for x in sums)
            if counted and counted not in spans and counted.stop > counted.start:
                yield f"COUNT(*){ending}"

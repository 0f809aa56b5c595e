"""Lowering cuts a rewritten tree at the aggregates of the table's own rows.

What is below each cut becomes linear queries. What is above it is post-processing.
"""

import math
from typing import NamedTuple

from gammatwo.schema.columns import Column
from gammatwo.schema.schema import Schema
from gammatwo.schema.time import Time
from gammatwo.sql import relation
from gammatwo.sql.aggregates import Rows
from gammatwo.sql.calls import Call, call_of
from gammatwo.sql.expressions.compiler import Expressions
from gammatwo.sql.expressions.conditions import Filter
from gammatwo.sql.grouping import GroupingSet, keys_of, tests_of
from gammatwo.sql.measured import LinearQueries, Measured, Selected
from gammatwo.sql.relation import Aggregate, Relation

MOST_ROWS = 1 << 20


class CompileOptions(NamedTuple):
    min_count: float | None = None
    by_middles: bool = False  # sums over bins take their middles, as stores of format 1 did
    hides_empty: bool = False  # groups that are within noise of empty are left out


class Plan(NamedTuple):
    most_rows: dict[Relation, int]  # for each node from the cuts up, with inputs first
    measured: dict[Relation, Measured]  # for each cut
    queries: LinearQueries
    reached_past: list[Column | Time]  # what a condition tests beyond its declared values
    options: CompileOptions

    @property
    def root(self) -> Relation:
        return next(reversed(self.most_rows))

    def under(self, where: Filter, reached_past: list[Column | Time]) -> "Plan":
        """Gives the plan of one plain SELECT under another WHERE. Its nodes keep the old one."""
        ((node, old),), queries = self.measured.items(), LinearQueries()
        measured = Measured(old.selected, where, queries)
        most_rows = dict.fromkeys(self.most_rows, _few(measured.most_rows))
        reached = dict.fromkeys([*old.selected.reached_past, *reached_past])
        return Plan(most_rows, {node: measured}, queries, list(reached), self.options)


def lower(tree: Relation, schema: Schema, options: CompileOptions) -> Plan:
    expressions, plan = Expressions(schema), Plan({}, {}, LinearQueries(), [], options)
    for node in relation.nodes_of(tree, _is_private):
        if isinstance(node, Aggregate) and _is_private(node):
            keys = keys_of(node, expressions)[0]
            calls = [call_of(call, expressions, options.by_middles) for call in node.calls]
            sets = [GroupingSet(keys, places, schema) for places in node.sets]
            reached = list(expressions.reached_past)
            least = options.min_count
            if options.hides_empty and not any(_tells_size(call, schema) for call in calls):
                least = -math.inf  # Any min_count has the groups counted.
            selected = Selected(node, keys, sets, calls, schema, least, reached)
            measured = Measured(selected, expressions.all_of(tests_of(node)), plan.queries)
            plan.measured[node], plan.most_rows[node] = measured, _few(measured.most_rows)
        else:
            plan.most_rows[node] = _few(_most_rows(node, [plan.most_rows[x] for x in node.inputs]))
    return plan._replace(reached_past=list(expressions.reached_past))


def _tells_size(call: Call, schema: Schema) -> bool:
    """A sum that skips rows, or whose terms can cancel, may be zero for a large group."""
    if call.filter != Filter():
        return False
    everyone = GroupingSet([], (), schema).groups(True)[0]
    query = call.aggregate.queries(Rows(schema, everyone, Filter()))[0]
    terms = query.weights.extremes() if query.weights else (1,)
    terms = query.summand.amount.bounds[:2] if query.summand else terms
    return not min(terms) < 0 < max(terms)


def _is_private(node: Relation) -> bool:
    return isinstance(node, Aggregate) and relation.is_rows(node.input)


def _most_rows(node: Relation, inputs: list[int]) -> int:
    match node:
        case Aggregate():
            return sum(inputs[0] if keys else 1 for keys in node.sets)
        case relation.Limit():
            return len(range(inputs[0])[node.rows])
        case relation.Union():
            return sum(inputs)
        case relation.Join():
            return max(inputs[0] * inputs[1], sum(inputs))
    return inputs[0] if inputs else 1


def _few(rows: int) -> int:
    if rows > MOST_ROWS:
        raise ValueError(
            f"A result, or the pairs that a join tries, could have {rows:,} rows, past the limit "
            f"of {MOST_ROWS:,}. Use fewer groups, or a window function in place of the join."
        )
    return rows

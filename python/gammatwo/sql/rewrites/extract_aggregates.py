"""Calls of aggregate functions move down into the aggregate, and slots take their places.

Project sex, SUM(x) / COUNT(*)          Project v0, v1 / v2
  Filter COUNT(*) > 9            ->       Filter v2 > 9
    Aggregate by sex                        Aggregate SUM(x), COUNT(*) by sex

Slots take the places of the keys too. Any column that is left would show single rows.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from sqlglot import exp

from gammatwo.schema.schema import Schema
from gammatwo.sql import relation
from gammatwo.sql.clauses import MOST_ITEMS
from gammatwo.sql.dialect.syntax import Expr, bare, place_of, rewritten, slot
from gammatwo.sql.expressions.compiler import Expressions
from gammatwo.sql.grouping import Key, keys_of, tests_of
from gammatwo.sql.relation import Aggregate, Filter, Project, Relation
from gammatwo.sql.scopes import bare_column, is_aggregate

_GROUPING = exp.Grouping, exp.GroupingId


@relation.everywhere(Project)
def extract_aggregates(node: Project, schema: Schema) -> Relation:
    having, grouped = relation.split(node.input, Filter)
    if not isinstance(grouped, Aggregate):
        return node
    outputs = [*node.items[: len(node.names)], *tests_of(node), *node.items[len(node.names) :]]
    called = dict.fromkeys(x for output in outputs for x in _outermost_aggregates(output))
    calls = tuple(x for x in called if not isinstance(x, _GROUPING))
    if len(calls) > MOST_ITEMS:
        raise ValueError(f"The statement is past the limit of {MOST_ITEMS} aggregates.")
    keys, groupings = grouped.keys, [x for x in called if isinstance(x, _GROUPING)]
    grouped = replace(grouped, calls=calls, groupings=tuple(_keys_in(x, keys) for x in groupings))
    places = {part: place for place, part in enumerate([*keys, *calls, *groupings])}
    same_key = _matcher(grouped, schema)

    def replacement(part: Expr) -> Expr | None:
        if isinstance(part, exp.Query):
            return part.copy()
        place = places.get(part) if is_aggregate(part) or part in keys else None
        if place is None and (isinstance(part, exp.Column) or place_of(part) is not None):
            raise ValueError(bare_column(part))
        if place is None and keys and isinstance(part, exp.Func):
            place = same_key(part)
        return None if place is None else slot(place, part)

    above = [x.mapped(Expr, lambda y: rewritten(y, replacement)) for x in [*having, node]]
    return relation.stacked(above[::-1], grouped)


def _outermost_aggregates(node: Any) -> list[Expr]:
    parts = node.walk(bfs=False, prune=lambda x: isinstance(x, exp.Query) or is_aggregate(x))
    return [part for part in parts if is_aggregate(part)]


def _keys_in(call: Expr, keys: tuple[Expr, ...]) -> tuple[int, ...]:
    if not 0 < len(call.expressions) < 63 or any(bare(x) not in keys for x in call.expressions):
        raise ValueError("GROUPING takes keys of the GROUP BY.")
    return tuple(keys.index(bare(key)) for key in call.expressions)


def _matcher(grouped: Aggregate, schema: Schema) -> Callable[[Expr], int | None]:
    """A key may be spelled another way, as EXTRACT(YEAR FROM day) is YEAR(day)."""

    @cache
    def compiled() -> tuple[list[Key], Expressions]:
        return keys_of(grouped, Expressions(schema))

    def same_key(node: Expr) -> int | None:
        parts = list(node.walk())
        is_other = exp.Window | exp.Query | exp.AggFunc
        if any(isinstance(x, is_other) or x in grouped.keys for x in parts):
            return None
        if not any(isinstance(x, exp.Column) for x in parts):
            return None
        keys, expressions = compiled()
        expressions.check(node)
        key = Key.of(node, expressions)
        return next((place for place, other in enumerate(keys) if key.is_same(other)), None)

    return same_key

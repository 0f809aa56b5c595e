"""The error that a statement would have, in each column's own units, before it is answered."""

import math
from typing import NamedTuple

import numpy as np

from gammatwo.results.accuracy import WIDTH, judged
from gammatwo.results.display import stated
from gammatwo.sql import relation
from gammatwo.sql.aggregates import Aggregate, Average, Sum
from gammatwo.sql.dialect.syntax import bare, place_of
from gammatwo.statements.statement import Output, Statement
from gammatwo.strategy.routes.estimators import Estimator

_KEEP_THEIR_COLUMNS = relation.Filter, relation.Sort, relation.Limit, relation.Distinct
_WORDS = {
    "exact": "±{}",
    "guide": "±{} by the schema's guide, until its clipping bound is found",
    "estimate": "about ±{}, by earlier answers",
    "per_row": "about ±{} divided by the rows in the group",
    "unknown": "an error that depends on values not yet seen",
}


class Expected(NamedTuple):
    """`margin` is half the width of the widest 95% interval, among groups that set the accuracy."""

    column: str
    margin: float | None
    basis: str  # one of _WORDS

    def __str__(self) -> str:
        margin = float(f"{self.margin or 0:.{3 if self.basis == 'exact' else 2}g}")
        text = f"{margin:,.0f}" if 100 <= margin < 1e15 else f"{margin:g}"
        return f"{self.column} {_WORDS[self.basis].format(text)}"


def expected_errors(
    statement: Statement, estimators: list[Estimator], earlier: Output | None, is_covered: bool
) -> list[Expected]:
    """`estimators` are those that it would be answered with, and `earlier` is what is known now."""
    seen = {x.name: x for x in earlier.columns.shown} if earlier else {}
    std, found = max([x.worst for x in estimators], default=0) ** 0.5, []
    for place, name in enumerate(statement.names):
        if not {f"{name}_std", f"{name}_low"} & {*statement.columns}:
            continue
        aggregate, spans = _measured_as(statement, place)
        own = [x for span in spans for x in estimators[span]]
        worst = max([x.worst for x in own], default=0) ** 0.5 if aggregate else std
        margin, basis = None, "unknown"
        if isinstance(aggregate, Sum) and not any(x.query.summand for x in own):
            margin, basis = WIDTH * worst * abs(aggregate.factor), "exact"
        elif (column := seen.get(name)) and (each := judged(column, 1e-9)).counts.any():
            widest = float(each.margins[each.counts].max())
            if math.isfinite(widest) and is_covered:
                margin, basis = widest, "exact"
            elif math.isfinite(widest) and not np.any(each.is_unsure & each.counts):
                margin, basis = widest * min(worst / (column.std or 1), 1), "estimate"
        if margin is None and isinstance(aggregate, Sum):
            margin, basis = WIDTH * worst * abs(aggregate.factor), "guide"
        elif margin is None and type(aggregate) is Average:
            margin, basis = WIDTH * worst * aggregate.x.half * math.sqrt(2), "per_row"
        found.append(Expected(name, margin, basis))
    return found


def in_words(errors: list[Expected], within: float | None, is_at_ceiling: bool) -> str:
    if not errors:
        return ""
    if is_at_ceiling and within is not None:
        known = "; ".join(str(x) for x in errors if x.margin is not None)
        best = f" At best, 95% intervals would be: {known}." if known else ""
        return f"It aims at {stated(within)} of each value.{best}"
    return f"95% intervals: {'; '.join(map(str, errors))}."


def _measured_as(statement: Statement, place: int) -> tuple[Aggregate | None, list[slice]]:
    """Follows a column down to the call that it is, if nothing on the way changes it."""
    plan, node = statement.plan, statement.plan.root
    while node not in plan.measured:
        if isinstance(node, relation.Project):
            if place >= len(node.items) or (below := place_of(bare(node.items[place]))) is None:
                return None, []
            place = below
        elif not isinstance(node, (*_KEEP_THEIR_COLUMNS, relation.Window, relation.Subquery)):
            return None, []
        node = node.inputs[0]
    measured = plan.measured[node]
    if not 0 <= (place := place - len(measured.selected.keys)) < len(measured.selected.calls):
        return None, []
    return measured.selected.calls[place].aggregate, [x.spans[place] for x in measured.sets]

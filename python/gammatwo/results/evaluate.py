"""Evaluation works out the nodes of a plan from its cuts up."""

import itertools

import numpy as np
from sqlglot import exp

from gammatwo.results import arrangements
from gammatwo.results.formulas import evaluated, passing_rows
from gammatwo.results.frame import CLEAR, FAINT, Field, Frame, Standing
from gammatwo.results.measured import Run, measured_frame
from gammatwo.results.reductions import over_window
from gammatwo.sql import relation
from gammatwo.sql.dialect.guard import explaining
from gammatwo.sql.dialect.syntax import Expr, place_of
from gammatwo.sql.lower import Plan
from gammatwo.sql.relation import Relation

_WITHIN_A_SELECT = relation.Aggregate, relation.Filter, relation.Window, relation.Subquery
# Over a window, an empty group changes these little or not at all.
_BLIND_TO_EMPTY_GROUPS = exp.Sum, exp.Max, exp.Lag, exp.Lead, exp.RowNumber, exp.Rank, exp.DenseRank


@np.errstate(all="ignore")
def evaluate(plan: Plan, run: Run) -> Frame:
    frames: dict[Relation, Frame] = {}
    for node, following in itertools.pairwise([*plan.most_rows, plan.root]):
        if node in plan.measured:
            frames[node] = measured_frame(plan.measured[node], run, plan.options.hides_empty)
        elif isinstance(node, relation.Sort) and isinstance(following, relation.Limit):
            frames[node] = frames[node.input]  # the limit sorts, and copies only what it keeps
        else:
            frames[node] = _frame(node, frames, run, plan)
        if run.noisy is None:  # within a SELECT, the bound is at least the rows that it reads
            is_within = isinstance(node, _WITHIN_A_SELECT) and node not in plan.measured
            least = frames[node.inputs[0]].stands_for if is_within else 1
            frames[node] = frames[node]._replace(stands_for=max(plan.most_rows[node], least))
    return frames[plan.root]


def _frame(node: Relation, frames: dict[Relation, Frame], run: Run, plan: Plan) -> Frame:
    """A trial keeps its rows throughout, so that later nodes are tried on them."""
    is_unary = isinstance(node, relation.Unary)
    frame = frames[node.inputs[0]] if is_unary else Frame([], np.full(1, CLEAR))
    match node:
        case relation.Project(_, items, names):
            fields = [_field(x, frame, place < len(names)) for place, x in enumerate(items)]
            return Frame(fields, frame.standing)
        case relation.Filter(_, tests):
            for test in tests:
                with explaining(test):
                    rows = passing_rows(test, frame)
                frame = frame.taken(rows) if run.noisy else frame
        case relation.Window(_, call, within):
            if not isinstance(call.this, _BLIND_TO_EMPTY_GROUPS):
                _warn_of_faint(frame.standing, "a window function is taken over", run, plan)
            with explaining(within):
                return frame.beside(over_window(call, frame))
        case relation.Subquery(_, query, None):
            return frame.beside(arrangements.only_value(frames[query], frame.size))
        case relation.Subquery(_, query, subject, within):
            with explaining(within):
                is_member = arrangements.membership(evaluated(subject, frame), frames[query])
            return frame.beside(is_member)
        case relation.Aggregate(_, keys, _, calls):
            if not (calls and all(_is_total(call, frame) for call in calls)):
                _warn_of_faint(frame.standing, "an outer aggregate is taken over", run, plan)
            with explaining(exp.tuple_(*keys, *calls)):
                return arrangements.regrouped(frame, node)
        case relation.Distinct() if run.noisy:
            named = frame.fields[: len(relation.names_of(node))]
            return frame.taken(arrangements.first_of_each(named, frame.size))
        case relation.Sort(_, order) if run.noisy:
            return frame.taken(arrangements.in_order(frame, order))
        case relation.Limit(source, kept) if run.noisy:
            order = source.order if isinstance(source, relation.Sort) else ()
            rows = arrangements.in_order(frame, order)
            _warn_of_faint(frame.standing[rows[: kept.stop]], "a LIMIT counts", run, plan)
            return frame.taken(rows[kept])
        case relation.Union(left, right):
            return Frame.stacked([frames[left], frames[right]])
        case relation.Join(left, right, test, side, written):
            sides, most = (frames[left], frames[right]), max(plan.most_rows[node], 1)
            with explaining(written):
                joined = arrangements.joined(*sides, test, side, 0 if run.noisy else most)
            return joined if run.noisy else arrangements.joined(*sides, None, side)
    return frame


def _is_total(call: Expr, frame: Frame) -> bool:
    """An empty group adds to a SUM of sums only noise, which the error bar has."""
    if not isinstance(call, exp.Sum) or (place := place_of(call.this)) is None:
        return False
    bars = frame.fields[place].bars
    return bars is not None and bars.divisor is None and not bars.spread.loose.any()


def _warn_of_faint(standing: Standing, use: str, run: Run, plan: Plan) -> None:
    if plan.options.min_count is None and (faint := np.count_nonzero(standing == FAINT)):
        run.warnings.append(
            f"{faint:,} of the {len(standing):,} groups that {use} are within noise of empty, so "
            'the result may mislead. Set min_count to "auto" to leave them out.'
        )


def _field(item: Expr, frame: Frame, with_bars: bool) -> Field:
    if (place := place_of(item)) is not None:
        return frame.fields[place]
    with explaining(item):
        return evaluated(item, frame, with_bars)

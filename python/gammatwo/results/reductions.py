"""Aggregates and window functions can be taken over the rows of a frame.

A sum or an average of noisy values is a mixture of theirs, and a function that picks a row keeps
that row's error bars. Any other has none.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from sqlglot import exp

from gammatwo._types import Ints
from gammatwo.results.formulas import evaluated
from gammatwo.results.frame import Bars, Field, Frame, numbers, stacked, whole_numbers
from gammatwo.results.spread import MOST_WEIGHTS, Spread
from gammatwo.sql.dialect import guard, sandbox
from gammatwo.sql.dialect.clocks import Clock
from gammatwo.sql.dialect.sandbox import DOUBLE, Values
from gammatwo.sql.dialect.syntax import bare, has_only, shown

# Each gives the number of the row that it picks. Its own argument is a0.
_PICKING = {
    exp.Min: "arg_min(i, a0)",
    exp.Max: "arg_max(i, a0)",
    exp.ArgMin: "arg_min(i, a1)",
    exp.ArgMax: "arg_max(i, a1)",
    exp.AnyValue: "min(CASE WHEN a0 IS NOT NULL THEN i END)",
    exp.First: "first({row})",
    exp.Last: "last({row})",
    exp.FirstValue: "first_value({row})",
    exp.LastValue: "last_value({row})",
    exp.NthValue: "nth_value({row})",
    exp.Lag: "lag({row})",
    exp.Lead: "lead({row})",
}
_RANKS = {exp.RowNumber: "row_number", exp.Rank: "rank", exp.DenseRank: "dense_rank"}
_RANKS |= {exp.PercentRank: "percent_rank", exp.CumeDist: "cume_dist", exp.Ntile: "ntile"}
_OTHERS = {exp.Sum: "sum", exp.Avg: "avg", exp.Count: "count", exp.CountIf: "count_if"}
_OTHERS |= {exp.Median: "median", exp.PercentileCont: "quantile_cont", exp.Corr: "corr"}
_OTHERS |= {exp.PercentileDisc: "quantile_disc", exp.Quantile: "quantile_disc"}
_OTHERS |= {exp.Variance: "var_samp", exp.VariancePop: "var_pop", exp.Stddev: "stddev_samp"}
_OTHERS |= {exp.StddevSamp: "stddev_samp", exp.StddevPop: "stddev_pop"}
_OTHERS |= {exp.CovarSamp: "covar_samp", exp.CovarPop: "covar_pop"}
_OTHERS |= {exp.LogicalAnd: "bool_and", exp.LogicalOr: "bool_or"}
_NEED_AN_ORDER = (exp.Lag, exp.Lead, exp.FirstValue, exp.LastValue, exp.NthValue, *_RANKS)
_OF_TWO = exp.ArgMin, exp.ArgMax, exp.Corr, exp.CovarPop, exp.CovarSamp
_ARGUMENTS = "this", "expression", "offset", "quantile"


class Reduction(NamedTuple):
    kind: Any
    arguments: list[Any]
    constants: list[str]  # such as an offset or a fraction
    default: Any
    test: Any
    is_distinct: bool
    skips_nulls: bool

    @classmethod
    def of(cls, whole: Any) -> Self:
        node, test = whole, None
        if isinstance(node, exp.Filter):
            node, test = node.this, node.expression.this
        skips_nulls = isinstance(node, exp.IgnoreNulls)
        node = node.this if isinstance(node, exp.IgnoreNulls | exp.RespectNulls) else node
        known = *_ARGUMENTS, "default", "big_int"
        if type(node) not in (*_PICKING, *_RANKS, *_OTHERS) or not has_only(node, *known):
            raise ValueError(
                f"{shown(whole)} is not supported on a result. Use a sum, an average, a count, a "
                "quantile, MIN, MAX, a rank, LAG, LEAD or FIRST_VALUE."
            )
        given = [x for key in _ARGUMENTS if (x := node.args.get(key))]
        if is_distinct := bool(given) and isinstance(given[0], exp.Distinct):
            given[:1] = given[0].expressions
        given = [part for part in given if not isinstance(part, exp.Star)]
        count = 0 if isinstance(node, exp.Ntile) else 1 + isinstance(node, _OF_TWO)
        if not all(bare(part).is_number for part in given[count:]):
            raise ValueError(f"{shown(whole)} needs its offset or fraction as a plain number.")
        constants = [guard.checked(part, {}, 1)[0] for part in given[count:]]
        default = node.args.get("default")
        return cls(type(node), given[:count], constants, default, test, is_distinct, skips_nulls)


class Scope(NamedTuple):
    """Each value is taken over the rows that a window's text gives, or else what follows FROM."""

    window: str
    ending: str
    fields: dict[str, Field]


def partition_of(keys: Sequence[Field], size: int) -> Ints:
    """Numbers the rows by their keys, in order of first appearance."""
    numbered: dict[Any, int] = {}
    rows = zip(*(key.values.listed() for key in keys), strict=True) if keys else [()] * size
    return np.array([numbered.setdefault(row, len(numbered)) for row in rows], dtype=np.int64)


def by_group(reduction: Reduction, frame: Frame, groups: Ints | None) -> Field:
    """With no `groups`, there is one value even if there are no rows."""
    labels = Field(whole_numbers(np.zeros(frame.size, np.int64) if groups is None else groups))
    ending = "" if groups is None else " GROUP BY g ORDER BY g"
    return _reduced(reduction, frame, Scope("", ending, {"g": labels}))


def over_window(window: Any, frame: Frame) -> Field:
    reduction = Reduction.of(window.this)
    order, window_frame = window.args.get("order"), window.args.get("spec")
    keys = [evaluated(key, frame, False) for key in window.args.get("partition_by") or []]
    groups = partition_of(keys, frame.size)
    if not (order or window_frame or reduction.kind in _NEED_AN_ORDER):
        return by_group(reduction, frame, groups).taken(groups)
    fields = {"g": Field(whole_numbers(groups), is_noisy=any(key.is_noisy for key in keys))}
    parts = []
    for place, ordered in enumerate(order.expressions if order else []):
        fields[f"o{place}"] = evaluated(ordered.this, frame, False)
        nulls = "FIRST" if ordered.args.get("nulls_first") else "LAST"
        parts.append(f"o{place}{' DESC' * bool(ordered.args.get('desc'))} NULLS {nulls}")
    ordering = " ORDER BY " * bool(parts) + ", ".join(parts)
    text = f" OVER (PARTITION BY g{ordering}{_window_frame(window_frame)})"
    return _reduced(reduction, frame, Scope(text, " ORDER BY i", fields))


def _window_frame(window_frame: Any) -> str:
    if window_frame is None:
        return ""
    kind, ends = window_frame.text("kind").upper(), []
    for name in ("start", "end"):
        end = window_frame.args.get(name) or "CURRENT ROW"
        side = window_frame.text(f"{name}_side").upper()
        if not isinstance(end, str):
            is_plain = end.is_number or (isinstance(end, exp.Interval) and end.name.isdigit())
            end = guard.checked(end, {}, 1)[0] if is_plain else ""
        elif (end := end.upper()) not in ("UNBOUNDED", "CURRENT ROW"):
            end = ""
        ends.append(end and side in ("", "PRECEDING", "FOLLOWING") and f"{end} {side}")
    left_out = window_frame.text("exclude").upper()
    is_known = left_out in ("", "CURRENT ROW", "GROUP", "TIES", "NO OTHERS")
    if not (all(ends) and is_known and kind in ("ROWS", "RANGE", "GROUPS")):
        raise ValueError("A window's frame needs plain ends, as in ROWS 6 PRECEDING.")
    return f" {kind} BETWEEN {ends[0]} AND {ends[1]}{' EXCLUDE ' * bool(left_out)}{left_out}"


def _reduced(reduction: Reduction, frame: Frame, scope: Scope) -> Field:
    arguments = [evaluated(argument, frame) for argument in reduction.arguments]
    fields = scope.fields | {f"a{place}": field for place, field in enumerate(arguments)}
    tests = []
    if reduction.test is not None:
        fields["f"], tests = evaluated(reduction.test, frame, False), ["TRY_CAST(f AS BOOLEAN)"]
    table = {name: field.values for name, field in fields.items()}

    def run(call: str, *more_tests: str) -> tuple[Sequence[Any], str]:
        kept = f" FILTER (WHERE {' AND '.join([*tests, *more_tests])})" * bool(tests or more_tests)
        sql = f"SELECT {call}{kept}{scope.window} FROM t{scope.ending}"
        try:
            (column,), (kind,) = sandbox.run(sql, t=table)
        except sandbox.Unrunnable:  # as when a sum or the end of a frame overflows
            if frame.stands_for:
                raise
            kind = sandbox.run(f"{sql} LIMIT 0", t=table)[1][0]
            counting = f"SELECT count(*){' OVER ()' * bool(scope.window)} FROM t{scope.ending}"
            size = len(sandbox.run(counting, t=table)[0][0])
            column = [0 if call.startswith("count(") else None] * size
        return column, kind

    if reduction.kind in _PICKING and arguments:
        row = "CASE WHEN a0 IS NOT NULL THEN i END" if reduction.skips_nulls else "i"
        row = ", ".join([row, *reduction.constants]) + " IGNORE NULLS" * reduction.skips_nulls
        picked = run(_PICKING[reduction.kind].format(row=row))[0]
        default = reduction.default and evaluated(reduction.default, frame)
        return _picked(arguments[0], picked, default)
    name = (_RANKS | _OTHERS).get(reduction.kind, "count")
    # A square of anything larger would overflow.
    read = [
        f"CASE WHEN abs(a{i}) < 1e140 THEN a{i} END" if field.values.type == DOUBLE else f"a{i}"
        for i, field in enumerate(arguments)
    ]
    call = f"{name}({'DISTINCT ' * reduction.is_distinct}{', '.join(read + reduction.constants)})"
    values, bars = Values.of(*run(call)), None
    if name in ("sum", "avg") and arguments[0].bars and not reduction.is_distinct:
        spread, is_known = arguments[0].bars.spread, "abs(a0) < 1e140"
        counts = np.array(run("count(*)", is_known)[0], dtype=np.int64)
        shares = 1 / np.maximum(counts, 1) if name == "avg" else np.ones(len(counts))
        divisor = arguments[0].bars.divisor
        if not 0 < len(counts) * counts.max(initial=0) * max(spread.width, 1) <= MOST_WEIGHTS:
            table["s"] = Values(spread.stds(), DOUBLE)
            spread = Spread.at_most(np.array(run("sum(s)", is_known)[0], dtype=float))
        else:
            is_member = np.arange(counts.max()) < counts[:, None]
            members = np.zeros(is_member.shape, dtype=np.int64)
            members[is_member] = np.concatenate([x for x in run("list(i)", is_known)[0] if x])
            spread = spread.summed(members, is_member.astype(float))
        if divisor is not None:  # a sum of ratios is no surer than its least sure one
            table["s"] = Values(divisor.stds(), DOUBLE)
            divisor = Spread.at_most(np.array(run("max(s)", is_known)[0], dtype=float))
        bars = Bars.of(numbers(values), spread.scaled(shares), divisor)
    deciding = [field for key, field in fields.items() if name != "count" or key != "a0"]
    longest = max([field.longest for field in arguments], default=0)
    is_noisy = bars is not None or any(field.is_noisy for field in deciding)
    clock = Clock() if sandbox.is_number(values.type) else Clock.of_any(x.clock for x in arguments)
    return Field(values, bars, is_noisy, longest, clock=clock)


def _picked(field: Field, rows: Sequence[int | None], default: Field | None) -> Field:
    places = np.array([-1 if row is None else row for row in rows], dtype=np.int64)
    if default is None:
        return field.taken(places)
    each = np.arange(len(places))
    return stacked([field, default]).taken(np.where(places < 0, len(places) + each, places))

"""A call of an aggregate function on the table's rows is checked and compiled here."""

from typing import Any, NamedTuple

import numpy as np
from sqlglot import exp

from gammatwo.queries import scalars
from gammatwo.queries.scalars import Scalar
from gammatwo.schema.columns import LARGEST_VALUE, Bins, Column, Continuous, Reals
from gammatwo.schema.schema import Schema
from gammatwo.schema.soft import Soft
from gammatwo.sql import aggregates
from gammatwo.sql.aggregates import Aggregate, CountDistinct, Quantile, Sum
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.dialect.syntax import (
    as_number,
    bare,
    branches_of,
    filled,
    has_only,
    is_literal,
    literal,
    readable,
    shown,
)
from gammatwo.sql.expressions.compiler import Expressions
from gammatwo.sql.expressions.conditions import Filter
from gammatwo.sql.expressions.lookup_tables import Unlisted
from gammatwo.sql.headings import FUNCTIONS
from gammatwo.sql.quantiles import Scale

_OF_TWO = ("corr", "covar_pop", "covar_samp")
_INSTEAD = {
    exp.Min: "One person decides a minimum. Use QUANTILE_DISC({}, 0.01).",
    exp.Max: "One person decides a maximum. Use QUANTILE_DISC({}, 0.99).",
}
_SUPPORTED = (
    "Use COUNT, COUNT_IF, SUM, AVG, VARIANCE, STDDEV, COVAR_SAMP, CORR, MEDIAN or a quantile."
)


class Call(NamedTuple):
    """For a column of bins, `rounding` is the most that one row's value was moved."""

    aggregate: Aggregate
    filter: Filter = Filter()
    rounding: float | None = None
    counts_rows: bool = False
    clamped: tuple[Column, ...] = ()  # the columns that it sums, and that clamp


class _Written(NamedTuple):
    function: str
    arguments: list[Any]
    tests: list[Any]
    is_distinct: bool
    fraction: float
    interpolates: bool


def call_of(whole: Any, expressions: Expressions, by_middles: bool) -> Call:
    """With `by_middles`, a sum over bins takes each value as the middle of its bin."""
    function, arguments, tests, is_distinct, fraction, interpolates = _read(whole)
    for node in [*arguments, *tests]:
        expressions.check(node)
    if function in _OF_TWO:
        tests += [filled("v0 IS NOT NULL", argument) for argument in arguments]
    elif arguments:
        arguments[0] = _less_its_condition(arguments[0], function, tests)
    bins = _bins_in(arguments, expressions)
    rounding = 0.0 if bins and function in ("sum", "avg") else None
    counts_rows, clamped = False, []
    aggregate: Aggregate
    if function == "count":
        aggregate = _count(arguments, is_distinct, tests, expressions)
        counts_rows = not (arguments or tests)
    elif function in ("median", "quantile"):
        scale = _scale(arguments[0], whole, expressions)
        clock = expressions.clocks.of(arguments[0], scale.middles.type)
        is_number = sandbox.is_number(kind := scale.middles.type) or kind == sandbox.BOOLEAN
        aggregate = Quantile(scale, fraction, interpolates and is_number, clock)
        rounding = _most_moved(bins) if bins else None
    else:
        values = [_bounded(argument, whole, expressions) for argument in arguments]
        if bins and by_middles and rounding is not None:
            middles = np.r_[np.convolve(bins.edges, [0.5, 0.5], "valid"), np.nan]
            values = [scalars.looked_up(scalars.cell_of(*values[0].given), middles)]
            rounding = _most_moved(bins)
        aggregate = _of_numbers(function, values, expressions.schema)
        names = {x.name for argument in arguments for x in argument.find_all(exp.Column)}
        clamped = [x for x in expressions.schema.columns if x.clamps and x.name in names]
    return Call(aggregate, expressions.all_of(tests), rounding, counts_rows, tuple(clamped))


def _most_moved(bins: Bins) -> float:
    return float(np.diff(bins.edges).max() / 2)


def _read(whole: Any) -> _Written:
    node, tests, ordered = bare(whole), [], None
    if isinstance(node, exp.Filter):
        node, tests = node.this, [node.expression.this]
    if isinstance(node, exp.WithinGroup):
        order = node.expression
        if not isinstance(order, exp.Order) or len(order.expressions) != 1:
            raise ValueError("WITHIN GROUP needs one column, as in WITHIN GROUP (ORDER BY age).")
        node, ordered = node.this, order.expressions[0]
    function, argument = FUNCTIONS.get(type(node), ""), bare(node.args.get("this"))
    takes = ["this", "big_int", *["expression"] * (function in ("quantile", *_OF_TWO))]
    is_supported = function and has_only(node, *takes, "quantile")
    if not is_supported or (ordered and function != "quantile"):
        instead = _INSTEAD.get(type(node), _SUPPORTED).format(argument and shown(argument))
        raise ValueError(f"{shown(whole)} is not supported. {instead}")
    fraction, is_distinct = 0.5, isinstance(argument, exp.Distinct)
    if is_distinct:
        if function != "count" or len(argument.expressions) != 1:
            raise ValueError(
                f"{shown(whole)} is not supported. Only COUNT takes DISTINCT, of one value."
            )
        argument = bare(argument.expressions[0])
    if function == "quantile":
        given = argument if ordered else node.args.get("expression") or node.args.get("quantile")
        fraction = as_number(literal(given)) if given else -1
        if not 0 <= fraction <= 1 or (ordered and ordered.args.get("desc")):
            raise ValueError(f"{shown(whole)} needs a fraction from 0 to 1, in ascending order.")
        argument = ordered.this if ordered else argument
    arguments = [argument, node.args.get("expression")] if function in _OF_TWO else [argument]
    is_star = isinstance(argument, exp.Star) and has_only(argument) and not is_distinct
    if isinstance(node, exp.Count) and (argument is None or is_star):
        arguments = []
    elif any(part is None or part.find(exp.Star, exp.Order) for part in arguments):
        raise ValueError(f"{shown(whole)} has no argument that it can use. Give it a column.")
    elif isinstance(node, exp.CountIf):
        arguments, tests = [], [*tests, argument]
    is_distinct |= isinstance(node, exp.ApproxDistinct)
    interpolates = isinstance(node, exp.Median | exp.PercentileCont)
    return _Written(function, arguments, tests, is_distinct, fraction, interpolates)


def _less_its_condition(argument: Any, function: str, tests: list[Any]) -> Any:
    """A CASE that only leaves rows out is a filter, which more routes can use."""
    while isinstance(argument := bare(argument), exp.Case | exp.If):
        branches, default = branches_of(argument)
        nothing = (None, 0) if function == "sum" else (None,)
        if len(branches) > 1 or not is_literal(default) or literal(default) not in nothing:
            break
        test, argument = branches[0]
        tests.append(test)
    return argument


def _bins_in(arguments: list[Any], expressions: Expressions) -> Bins | None:
    if len(arguments) != 1 or expressions.is_person(arguments[0]):
        return None
    axis = expressions.axis_of(arguments[0])
    column = None if axis is None else expressions.schema.columns[axis]
    return column if isinstance(column, Bins) else None


def _count(
    arguments: list[Any], is_distinct: bool, tests: list[Any], expressions: Expressions
) -> Aggregate:
    """It takes from `arguments` what has no bearing, and adds to `tests` what does."""
    if not arguments:
        return Sum()
    (argument,), schema = arguments, expressions.schema
    if expressions.is_person(argument):
        tests.append(filled("v0 IS NOT NULL", argument))
        has_several_rows = (
            schema.rows_per_person > 1 or schema.caps_each_period or schema.has_soft_cap
        )
        return CountDistinct(None, schema) if is_distinct and has_several_rows else Sum()
    axis = expressions.axis_of(argument)
    if not is_distinct:
        if axis is not None:
            return Sum(scalars.stepping(axis, schema.columns[axis].size, 1.0, 0.0))
        if is_literal(argument) and literal(argument) is not None:
            arguments.clear()
        else:
            tests.append(filled("v0 IS NOT NULL", argument))
        return Sum()
    if axis is not None and not isinstance(column := schema.columns[axis], Continuous | Soft):
        return CountDistinct(scalars.stepping(axis, column.size, 0.0, 1.0), schema)
    if expressions.type_of(argument) != sandbox.TEXT:
        return CountDistinct(expressions.explained(expressions.scalar, argument, "counted"), schema)
    table = expressions.explained(expressions.lookup_table, argument, "counted")
    codes = [np.nan if text is None else code for code, text in enumerate(table.values.array)]
    return CountDistinct(table.scalar(np.array(codes, dtype=float)), schema)


def _of_numbers(function: str, values: list[Scalar], schema: Schema) -> Aggregate:
    if function in ("sum", "avg"):
        return Sum(*values) if function == "sum" else aggregates.Average(values[0], schema)
    if function == "corr":
        return aggregates.Correlation(values[0], values[1], schema)
    is_sample = not function.endswith("pop")
    if function in _OF_TWO:
        return aggregates.Covariance(values[0], values[1], schema, is_sample)
    return aggregates.Variance(values[0], schema, is_sample, function.startswith("stddev"))


def _bounded(argument: Any, whole: Any, expressions: Expressions) -> Scalar:
    kind = expressions.type_of(argument)
    if kind in (sandbox.TIMESTAMP, sandbox.INTERVAL) and expressions.day > 1:
        raise ValueError(
            f"{shown(whole)} needs numbers. For its seconds, use EPOCH({shown(argument)})."
        )
    if not (sandbox.is_number(kind) or kind == sandbox.BOOLEAN):
        raise ValueError(
            f"{shown(whole)} needs numbers, and {shown(argument)} has none. Use COUNT."
        )
    scalar = expressions.explained(expressions.summand, argument, "summed")
    if not scalar.bounds.largest <= LARGEST_VALUE:
        low, high = (x if abs(x) <= LARGEST_VALUE else None for x in scalar.bounds[:2])
        low = min(-1000, (high or 0) - 1000) if low is None else low
        high = max(1000, low + 1000) if high is None else high
        text = shown(argument)
        raise ValueError(
            f"{text} has no finite bounds, so one row could move {shown(whole)} by any amount. "
            f"Clamp it to limits of your choice: CASE WHEN {text} IS NOT NULL THEN "
            f"LEAST(GREATEST({text}, {low:g}), {high:g}) END."
        )
    return scalar


def _scale(argument: Any, whole: Any, expressions: Expressions) -> Scale:
    axis, kind = expressions.axis_of(argument), expressions.type_of(argument)
    column = None if axis is None else expressions.schema.columns[axis]
    if kind == sandbox.TEXT or isinstance(column, Bins):
        _bounded(argument, whole, expressions)
    if axis is not None and column is not None and not isinstance(column.guide, Reals):
        scale = Scale.of_column(axis, column)
    else:
        scale = _scale_of_expression(argument, whole, expressions)
    if scale.lows.is_known()[0] or not (soft := expressions.soft_columns(argument)):
        return scale
    guides = " or of ".join(column.in_words for column in soft)
    return scale._replace(
        note=f"{readable(whole)} may lie beyond the guide of {guides}, where values are not told "
        "apart. Where it may, that end of its interval is open, and shown as NULL."
    )


def _scale_of_expression(argument: Any, whole: Any, expressions: Expressions) -> Scale:
    try:
        table = expressions.with_sides(argument)
    except Unlisted:
        return Scale.of_scalar(_bounded(argument, whole, expressions))
    raw = expressions.raw(argument) if table.sides is not None else None
    if raw is None or not table.values.is_known().any():
        return Scale.of_table(expressions.lookup_table(argument))
    return Scale.of_table(table).ranking(raw, expressions.day)

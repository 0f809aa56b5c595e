"""A column with no alias gets a heading such as sum_wage or year_day, or else its text."""

from typing import Any

from sqlglot import exp

from gammatwo.sql.dialect.syntax import bare, shown

# These aggregates can be taken over the table's rows.
FUNCTIONS: dict[Any, str] = {
    exp.Count: "count",
    exp.CountIf: "count",
    exp.ApproxDistinct: "count",
    exp.Sum: "sum",
    exp.Avg: "avg",
    exp.Median: "median",
    exp.PercentileCont: "quantile",
    exp.PercentileDisc: "quantile",
    exp.Quantile: "quantile",
    exp.ApproxQuantile: "quantile",
    exp.Variance: "variance",
    exp.VariancePop: "var_pop",
    exp.Stddev: "stddev",
    exp.StddevSamp: "stddev",
    exp.StddevPop: "stddev_pop",
    exp.CovarSamp: "covar_samp",
    exp.CovarPop: "covar_pop",
    exp.Corr: "corr",
}
_SYNONYMS = {"dow": "dayofweek", "weekday": "dayofweek", "doy": "dayofyear", "dayofmonth": "day"}
_SYNONYMS |= {"dayofweekiso": "isodow", "weekofyear": "week", "timetostr": "strftime"}


def heading_of(node: Any) -> str:
    return _short(node) or shown(node)


def _short(node: Any) -> str | None:
    node = bare(node)
    if isinstance(node, exp.Column):
        return str(node.name)
    if isinstance(node, (exp.Round, exp.Cast, exp.Date, exp.Filter, exp.IgnoreNulls, exp.Window)):
        return _short(node.this)
    if isinstance(node, exp.Distinct):
        inner = _short(node.expressions[0]) if node.expressions else None
        return f"distinct_{inner}" if inner else "distinct"
    if isinstance(node, exp.WithinGroup):
        ordered = node.expression.expressions if node.expression else []
        inner = _short(ordered[0].this) if ordered else None
        return f"quantile_{inner}" if inner else "quantile"
    if not isinstance(node, exp.Func) or isinstance(node, exp.Binary | exp.Case | exp.If):
        return FUNCTIONS.get(type(node))
    name, argument = node.key, node.args.get("this")
    if isinstance(node, exp.Extract | exp.Anonymous):
        name = node.name
        argument = node.args.get("expression") or next(iter(node.expressions), None)
    elif isinstance(node, exp.TimestampTrunc | exp.DateTrunc):
        name = node.text("unit")
    name = FUNCTIONS.get(type(node)) or _SYNONYMS.get(name.lower(), name.lower())
    inner = None if isinstance(node, exp.CountIf) else _short(argument)
    return f"{name}_{inner}" if inner else name

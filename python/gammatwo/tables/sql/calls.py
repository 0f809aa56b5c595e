"""Reading a call of an aggregate function."""

from typing import Any, NamedTuple

from sqlglot import exp

from gammatwo.queries.conditions import Atom, Formula, joined
from gammatwo.tables.sql import aggregates
from gammatwo.tables.sql.comparisons import passing, reaches_past
from gammatwo.tables.sql.conditions import Test, condition_of, fold
from gammatwo.tables.sql.operands import Names, Operand
from gammatwo.tables.sql.parsing import as_number, bare, has_only, is_literal, literal, shown

_FUNCTIONS = {
    exp.Count: "count",
    exp.CountIf: "count",
    exp.Sum: "sum",
    exp.Avg: "avg",
    exp.Median: "median",
    exp.PercentileCont: "quantile_cont",
    exp.PercentileDisc: "quantile",
    exp.Quantile: "quantile",
    exp.ApproxQuantile: "quantile",
}
_SUPPORTED = "Use COUNT, COUNT_IF, SUM, AVG, MEDIAN, QUANTILE_DISC or QUANTILE_CONT"
_INSTEAD = {
    exp.Min: "One person decides a minimum. Use QUANTILE_DISC(column, 0.01).",
    exp.Max: "One person decides a maximum. Use QUANTILE_DISC(column, 0.99).",
    exp.Distinct: "Use GROUP BY on the column, with HAVING COUNT(*) above the noise.",
    exp.Case: "Use COUNT_IF(condition), or SUM(column) FILTER (WHERE condition).",
}


class Call(NamedTuple):
    """Equal calls are measured once."""

    function: str
    operand: Operand | None
    condition: Formula  # the rows that take part, if their operand is not NULL
    fraction: float = 0.5

    @property
    def name(self) -> str:
        function = self.function.removesuffix("_cont")
        return function if self.operand is None else f"{function}_{self.operand.name}"

    def aggregate(self) -> aggregates.Aggregate:
        if self.operand is None or self.function == "count":
            return aggregates.Count(self.operand)
        if self.function == "sum":
            return aggregates.Sum(self.operand)
        if self.function == "avg":
            return aggregates.Average(self.operand)
        return aggregates.Quantile(self.operand, self.fraction, self.function != "quantile")


def atom_of(operand: Operand, test: Test, names: Names) -> Atom:
    values = [literal(other) for other in test.others]
    runs = passing(operand, test.relation, values)
    if reaches_past(operand, test.relation, values):
        names.reached_past[operand.column] = None
    return Atom(operand.axis, runs)


def formula_of(node: Any, names: Names) -> Formula:
    def atom(test: Test) -> Formula:
        return atom_of(names.operand(test.subject), test, names)

    return fold(condition_of(node), atom, lambda is_and, parts: joined(is_and, parts, names.shape))


def has_aggregate(node: Any) -> bool:
    return isinstance(node, exp.AggFunc) or node.find(exp.AggFunc) is not None


def call_of(whole: Any, names: Names) -> Call:
    node, conditions, ordered = bare(whole), [], None
    if isinstance(node, exp.Filter):
        conditions.append(formula_of(node.expression.this, names))
        node = node.this
    if isinstance(node, exp.WithinGroup):
        order = node.expression
        if not isinstance(order, exp.Order) or len(order.expressions) != 1:
            raise ValueError("WITHIN GROUP needs one column, as in WITHIN GROUP (ORDER BY age).")
        node, ordered = node.this, order.expressions[0]
    function, argument = _FUNCTIONS.get(type(node)), bare(node.args.get("this"))
    hint = _INSTEAD.get(type(node)) or _INSTEAD.get(type(argument))
    takes = ["this", "big_int"] + ["expression", "quantile"] * ("quantile" in (function or ""))
    if (
        hint
        or function is None
        or not has_only(node, *takes)
        or (ordered and "quantile" not in takes)
    ):
        default = f"{_SUPPORTED}, each as a column of its own, and do arithmetic on the result."
        raise ValueError(f"{shown(whole)} is not supported. {hint or default}")

    operand, fraction = None, 0.5
    if function.startswith("quantile"):
        given = argument if ordered else node.args.get("expression") or node.args.get("quantile")
        fraction = as_number(literal(given)) if given else -1
        if not 0 <= fraction <= 1 or (ordered and ordered.args.get("desc")):
            raise ValueError(f"{shown(whole)} needs a fraction from 0 to 1, in ascending order.")
        argument = ordered.this if ordered else argument
    if isinstance(node, exp.CountIf):
        conditions.append(formula_of(argument, names))
    elif function == "count" and (argument is None or is_literal(argument)):
        conditions.append(argument is None or literal(argument) is not None)
    elif function != "count" or not (isinstance(argument, exp.Star) and has_only(argument)):
        operand = names.operand(argument)
        if operand.part is not None and function != "count":
            raise ValueError(f"{shown(whole)} is not supported. Use GROUP BY {shown(argument)}.")
    return Call(function, operand, joined(True, conditions, names.shape), fraction)

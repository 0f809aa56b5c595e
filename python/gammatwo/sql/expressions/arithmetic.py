"""Each function that can run on the data itself is rebuilt from the operations of a scalar.

They serve where values are too many to list: real numbers, and several large columns together.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from sqlglot import exp

from gammatwo.queries import scalars
from gammatwo.queries.scalars import LARGEST, Scalar, applied
from gammatwo.sql.dialect import guard, sandbox
from gammatwo.sql.dialect.sandbox import DATE, DOUBLE, FLOAT, INTERVAL, TIMESTAMP
from gammatwo.sql.dialect.syntax import (
    Trunc,
    as_number,
    bare,
    branches_of,
    filled,
    has_only,
    is_constant,
    is_literal,
    literal,
)
from gammatwo.sql.expressions import calendar, decimals, exact, instants, lookup_tables
from gammatwo.sql.expressions.exact import by_magnitude
from gammatwo.sql.expressions.lookup_tables import Unlisted
from gammatwo.sql.expressions.parts import Parts

_MONTHS_IN = {"MONTH": 1, "QUARTER": 3, "YEAR": 12}
_CHOICES = exp.Case, exp.If, exp.Least, exp.Greatest, exp.Coalesce
# A last bit of their parts can change these by more than a last bit.
_JUMPING = *decimals.ROUNDINGS, exp.Mod, exp.Sign, exp.Nullif, exp.Connector, exp.Not


def negated(x: Scalar) -> Scalar:
    return applied("not", x)


def either(a: Scalar, b: Scalar) -> Scalar:
    return negated(applied("and", negated(a), negated(b)))


def _to_even(x: Scalar) -> Scalar:
    up = applied("floor", x + 0.5)
    is_odd = up - applied("floor", up / 2) * 2
    rounded = up - applied("equal", up - x, 0.5) * is_odd
    # From 2⁵² on, adding a half rounds an odd number to the even one above it.
    return rounded.within(*(round(e) if abs(e) < 2**52 else e + 0.5 for e in x.ends))


def _power(a: Scalar, b: Scalar) -> Scalar:
    if b == scalars.constant(2):
        return a * a
    return applied("power", a, b, b * applied("ln", applied("abs", a)), applied("floor", b))


def _logarithm(first: Scalar, second: Scalar | None = None) -> Scalar:
    if second is None or first == scalars.constant(10):
        return applied("log10", second or first)
    return applied("log10", second) / applied("log10", first)


def _same(a: Scalar, b: Scalar) -> Scalar:
    are_null = negated(either(applied("is known", a), applied("is known", b)))
    return applied("coalesce", applied("equal", a, b), are_null)


_PLAIN: dict[Any, Callable[..., Scalar]] = {
    exp.Add: Scalar.__add__,
    exp.Sub: Scalar.__sub__,
    exp.Mul: Scalar.__mul__,
    exp.Div: Scalar.__truediv__,
    exp.IntDiv: Scalar.__truediv__,
    exp.Neg: lambda x: x * -1,
    exp.Mod: exact.remainder,
    exp.Pow: _power,
    exp.Log: _logarithm,
    exp.Try: lambda x: x,
    exp.Ceil: lambda x: applied("floor", x * -1) * -1,
    Trunc: lambda x: by_magnitude(x, 0),
    exp.Round: lambda x: by_magnitude(x, 0.5),
    exp.Or: either,
}
_NAMED_ALIKE: list[Any] = [exp.Abs, exp.Sign, exp.Floor, exp.Sqrt, exp.Exp, exp.Ln, exp.Sin]
_NAMED_ALIKE += [exp.Cos, exp.And, exp.Not, exp.Least, exp.Greatest, exp.Coalesce]
_PLAIN |= {kind: partial(applied, kind.key) for kind in _NAMED_ALIKE}
_COMPARISONS: dict[Any, Callable[[Scalar, Scalar], Scalar]] = {
    exp.LT: partial(applied, "less"),
    exp.GT: lambda a, b: applied("less", b, a),
    exp.LTE: lambda a, b: negated(applied("less", b, a)),
    exp.GTE: lambda a, b: negated(applied("less", a, b)),
    exp.EQ: partial(applied, "equal"),
    exp.NEQ: lambda a, b: negated(applied("equal", a, b)),
    exp.NullSafeEQ: _same,
    exp.NullSafeNEQ: lambda a, b: negated(_same(a, b)),
}


def simpler(node: Any, parts: Parts) -> Any:
    """Gives the same expression in words that are easier to compile, if there are any."""
    if isinstance(node, exp.Round | Trunc) and (digits := node.args.get("decimals")):
        places, kind = literal(digits) if is_literal(digits) else None, parts.type_of(node)
        if kind == FLOAT:
            return filled(f"{node.key}(v0::DOUBLE, v1)::REAL", node.this, digits)
        if isinstance(places, int) and abs(places) <= 15 and not sandbox.is_decimal(kind):
            form = f"{node.key}(v0 {'/*'[places > 0]} {10 ** abs(places)}) {'*/'[places > 0]} "
            return filled(f"{form}{10 ** abs(places)}", node.this)
    if isinstance(node, exp.Between) and has_only(node, "this", "low", "high"):
        return filled("v0 >= v1 AND v0 <= v2", node.this, node.args["low"], node.args["high"])
    unit = node.text("unit").upper().removesuffix("S") if isinstance(node, exp.DateDiff) else ""
    if unit == "WEEK":
        return filled("(v0::DATE - v1::DATE) // 7", node.this, node.expression)
    if unit in ("DAY", *_MONTHS_IN):
        count = "v{0}::DATE"
        if unit != "DAY":
            count = f"(12 * year(v{{0}}) + month(v{{0}}) - 1) // {_MONTHS_IN[unit]}"
        return filled(f"({count.format(0)}) - ({count.format(1)})", node.this, node.expression)
    return instants.simpler(node, parts) if parts.day > 1 else None


def rebuilt(node: Any, parts: Parts, is_summed: bool = False) -> Scalar:
    """Raises Unlisted if the function is not among those here.

    What `is_summed` is left as doubles give it, where that is within rounding of DuckDB's value.
    """
    if type(node) in _COMPARISONS:
        return _COMPARISONS[type(node)](*_comparable([node.this, node.expression], parts))
    if isinstance(node, exp.Is | exp.In):
        truth = _is(node, parts) if isinstance(node, exp.Is) else _in(node, parts)
        return negated(truth) if node.args.get("negate") else truth
    if decimals.needs_units(node, parts, is_summed):
        return decimals.scalar_of(node, parts)
    if parts.soft_columns(node) and (dated := calendar.rebuilt(node, parts)) is not None:
        return dated
    if parts.day > 1 and (timed := instants.rebuilt(node, parts)) is not None:
        return timed
    kind = parts.type_of(node)
    is_summed &= not isinstance(node, _JUMPING)

    def operand(part: Any) -> Scalar:
        if isinstance(node, _CHOICES) and (end := _infinity(part, parts)) is not None:
            is_passed_over = isinstance(node, exp.Least if end > 0 else exp.Greatest)
            return scalars.constant(None if is_summed and is_passed_over else end)
        return parts.summand(part) if is_summed else _converted(part, kind, parts)

    if isinstance(node, exp.Case | exp.If):
        branches, default = branches_of(node)
        pairs = [(parts.holds(test), operand(result)) for test, result in branches]
        return applied("case", *(x for pair in pairs for x in pair), operand(default))
    if isinstance(node, exp.Cast):
        return _cast(node, parts, is_summed)
    if isinstance(node, exp.Nullif):
        is_same = _same(*_comparable([node.this, node.expression], parts))
        return applied("case", negated(is_same), parts.scalar(node.this))
    if isinstance(node, exp.IntDiv) and sandbox.is_integer(kind):
        return by_magnitude(parts.scalar(node.this) / parts.scalar(node.expression), 0)
    is_plain = has_only(node, "this", "expression", "expressions", "ignore_nulls", "typed", "safe")
    has_interval = any(isinstance(x, exp.Interval) for x in node.iter_expressions())
    if type(node) in _PLAIN and is_plain and (parts.day > 1 or not has_interval):
        ordered = [x for x in (node.this, node.args.get("expression"), *node.expressions) if x]
        result = _PLAIN[type(node)](*map(operand, ordered))
        return exact.single(result) if kind == FLOAT and not is_summed else result
    raise Unlisted(
        "On real numbers, and across columns with many values, use arithmetic, comparisons, CASE, "
        "COALESCE, LEAST, GREATEST, ABS, FLOOR, ROUND, SQRT, EXP, LN, POWER or DATE_DIFF."
    )


def _converted(node: Any, kind: str, parts: Parts) -> Scalar:
    """Casts the node as DuckDB does to the type that it is used in."""
    if bare(node).is_string and kind != sandbox.TEXT:
        node = filled(f"CAST(v0 AS {kind})", node)
    if kind == TIMESTAMP:
        return instants.as_time(node, parts)
    is_narrowed = kind == FLOAT and parts.type_of(node) != FLOAT
    return exact.single(parts.scalar(node)) if is_narrowed else parts.scalar(node)


def _infinity(node: Any, parts: Parts) -> float | None:
    """A constant beyond every scalar becomes the nearest that one can be. NaN is the greatest."""
    if not is_constant(node := bare(node)):
        return None
    value = literal(node) if is_literal(node) else guard.value_of(filled("TRY(v0)", node))
    if isinstance(value, str) and value.lower().lstrip("+-") in ("inf", "infinity"):
        value = float(value)
    if not isinstance(value, float) or abs(value) <= LARGEST:
        return None
    return -LARGEST if value < 0 else LARGEST


def _comparable(nodes: list[Any], parts: Parts) -> list[Scalar]:
    """Gives scalars that compare with the first as the values do. Text is compared by its rank."""
    kinds = [parts.type_of(x) for x in nodes if not is_literal(x)] or [parts.type_of(nodes[0])]
    if kinds[0] != sandbox.TEXT:
        if (differences := decimals.differences(nodes, parts)) is not None:
            return differences
        kind = next((x for x in (TIMESTAMP, DOUBLE, FLOAT) if x in kinds), kinds[0])
        if kind == FLOAT and any(parts.type_of(x) == DOUBLE for x in nodes):
            kind = DOUBLE
        return [_compared(x, kind, parts) for x in nodes]
    sides = [parts.lookup_table(node) for node in nodes]
    if any(not isinstance(x, str | None) for table in sides for x in table.values.array):
        raise Unlisted("It compares text with something else. Use CAST on one side.")
    texts = sorted({x for table in sides for x in table.values.array} - {None})
    ranks: dict[Any, float] = {text: rank for rank, text in enumerate(texts)} | {None: math.nan}
    return [x.scalar(np.array([ranks[text] for text in x.values.array], float)) for x in sides]


def _compared(node: Any, kind: str, parts: Parts) -> Scalar:
    if (end := _infinity(node, parts)) is not None:
        return scalars.constant(end)
    if sandbox.is_number(kind) and kind != FLOAT and is_literal(node):
        return scalars.constant(None if literal(node) is None else as_number(literal(node)))
    if kind == INTERVAL and is_constant(node):  # here alone, a month is 30 days
        interval = guard.value_of(filled("CAST(v0 AS INTERVAL)", node))
        return scalars.constant(interval and lookup_tables.as_number(interval.length, parts.day))
    return _converted(node, kind, parts)


def _is(node: Any, parts: Parts) -> Scalar:
    if isinstance(node.expression, exp.Boolean):
        is_false = negated(parts.scalar(node.this))
        return applied("coalesce", negated(is_false) if node.expression.this else is_false, 0)
    if not isinstance(node.expression, exp.Null):
        raise Unlisted("IS takes NULL, TRUE or FALSE.")
    return negated(applied("is known", _comparable([node.this], parts)[0]))


def _in(node: Any, parts: Parts) -> Scalar:
    subject, *others = _comparable([node.this, *node.expressions], parts)
    listed = [x for x in others if x.operation == "constant" and x.given is not None]
    tests = [scalars.among(subject, (x.given for x in listed))] if listed else []
    tests += [applied("equal", subject, other) for other in {*others}.difference(listed)]
    return reduce(either, sorted(tests, key=lambda test: test.digest), scalars.constant(0))


def _cast(node: Any, parts: Parts, is_summed: bool) -> Scalar:
    source, target = parts.type_of(node.this), parts.type_of(node)
    is_numeric = sandbox.is_number(source) or source == sandbox.BOOLEAN
    if is_numeric and target in (DOUBLE, FLOAT):
        return parts.summand(node.this) if is_summed else _converted(node.this, target, parts)
    x = parts.scalar(node.this)
    if target == TIMESTAMP and not is_numeric and not node.to.expressions:
        return instants.as_time(node.this, parts)
    if target == DATE and not is_numeric:
        if source == TIMESTAMP and parts.day > 1:
            return exact.floor_quotient(x, parts.day)
        return x if x.bounds.is_whole else applied("floor", x)
    if not is_numeric and parts.day > 1:
        raise Unlisted(instants.TOO_FINE)
    if not is_numeric or not (sandbox.is_number(target) or target == sandbox.BOOLEAN):
        raise Unlisted(f"A real number cannot be cast to {target}. Put it in bands first.")
    if target == sandbox.BOOLEAN:
        return x if source == target else negated(negated(x))
    low, high = map(float, decimals.limits_of(target))
    if sandbox.is_integer(target):
        return _unless_outside(x if x.bounds.is_whole else _to_even(x), low, high)
    scale = 10.0 ** decimals.places_of(target)
    return _unless_outside(by_magnitude(x * scale, 0.5), low, high) / scale


def _unless_outside(x: Scalar, low: float, high: float) -> Scalar:
    if low <= x.limits.low and x.limits.high <= high:
        return x
    if x.limits.high < low or high < x.limits.low:
        return scalars.constant(None)
    is_outside = either(applied("less", x, low), applied("less", high, x))
    return applied("case", negated(is_outside), x).always_within(low, high)

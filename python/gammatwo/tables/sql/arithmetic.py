"""The functions that can run on the data itself, each rebuilt from the operations of a scalar.

They serve where values are too many to list: real numbers, and several large columns together.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, Protocol

import numpy as np
from sqlglot import exp

from gammatwo.queries import scalars
from gammatwo.queries.scalars import Scalar, applied
from gammatwo.tables.dialect import sandbox
from gammatwo.tables.dialect.parsing import (
    Trunc,
    as_number,
    bare,
    filled,
    has_only,
    is_literal,
    literal,
)
from gammatwo.tables.sql.listings import Listing, Unlisted

_INTEGER_BITS = {"TINYINT": 8, "SMALLINT": 16, "INTEGER": 32, "BIGINT": 64, "HUGEINT": 128}
_MONTHS_IN = {"MONTH": 1, "QUARTER": 3, "YEAR": 12}


class Parts(Protocol):
    """The ways to compile a part of an expression."""

    def scalar(self, node: Any) -> Scalar: ...

    def listing(self, node: Any) -> Listing: ...

    def holds(self, node: Any) -> Scalar: ...

    def type_of(self, node: Any) -> str: ...


def negated(x: Scalar) -> Scalar:
    return applied("not", x)


def either(a: Scalar, b: Scalar) -> Scalar:
    return negated(applied("and", negated(a), negated(b)))


def _by_magnitude(x: Scalar, lift: float) -> Scalar:
    """Rounds towards zero once the magnitude has been lifted."""
    ends = [
        e if math.isinf(e) else math.copysign(math.floor(abs(e) + lift), e) for e in x.bounds[:2]
    ]
    return (applied("sign", x) * applied("floor", applied("abs", x) + lift)).within(*ends)


def _to_even(x: Scalar) -> Scalar:
    up = applied("floor", x + 0.5)
    is_odd = up - applied("floor", up / 2) * 2
    rounded = up - applied("equal", up - x, 0.5) * is_odd
    return rounded.within(*(e if math.isinf(e) else round(e) for e in x.bounds[:2]))


def _remainder(a: Scalar, b: Scalar) -> Scalar:
    most = max(b.bounds.largest - (a.bounds.is_whole and b.bounds.is_whole), 0)
    remainder = a - b * _by_magnitude(a / b, 0)
    return remainder.within(min(max(-most, a.bounds.low), 0), max(min(most, a.bounds.high), 0))


def _power(a: Scalar, b: Scalar) -> Scalar:
    if b == scalars.constant(2):
        return a * a
    return applied("power", a, b, b * applied("ln", applied("abs", a)), applied("floor", b))


def _logarithm(first: Scalar, second: Scalar | None = None) -> Scalar:
    if second is None or first == scalars.constant(10):
        return applied("log10", second or first)
    return applied("log10", second) / applied("log10", first)


def _same(a: Scalar, b: Scalar) -> Scalar:
    """As IS NOT DISTINCT FROM."""
    are_null = negated(either(applied("is known", a), applied("is known", b)))
    return applied("coalesce", applied("equal", a, b), are_null)


def _named(operation: str) -> Callable[..., Scalar]:
    return lambda *parts: applied(operation, *parts)


_PLAIN: dict[Any, Callable[..., Scalar]] = {
    exp.Add: Scalar.__add__,
    exp.Sub: Scalar.__sub__,
    exp.Mul: Scalar.__mul__,
    exp.Div: Scalar.__truediv__,
    exp.Neg: lambda x: x * -1,
    exp.Mod: _remainder,
    exp.Pow: _power,
    exp.Log: _logarithm,
    exp.Try: lambda x: x,
    exp.Ceil: lambda x: applied("floor", x * -1) * -1,
    Trunc: lambda x: _by_magnitude(x, 0),
    exp.Round: lambda x: _by_magnitude(x, 0.5),
    exp.Nullif: lambda a, b: applied("case", negated(_same(a, b)), a),
    exp.Or: either,
}
_PLAIN |= {kind: _named(kind.key) for kind in (exp.Abs, exp.Sign, exp.Floor, exp.Sqrt, exp.Exp)}
_PLAIN |= {kind: _named(kind.key) for kind in (exp.Ln, exp.Sin, exp.Cos, exp.And, exp.Not)}
_PLAIN |= {kind: _named(kind.key) for kind in (exp.Least, exp.Greatest, exp.Coalesce)}
_COMPARISONS: dict[Any, Callable[[Scalar, Scalar], Scalar]] = {
    exp.LT: _named("less"),
    exp.GT: lambda a, b: applied("less", b, a),
    exp.LTE: lambda a, b: negated(applied("less", b, a)),
    exp.GTE: lambda a, b: negated(applied("less", a, b)),
    exp.EQ: _named("equal"),
    exp.NEQ: lambda a, b: negated(applied("equal", a, b)),
    exp.NullSafeEQ: _same,
    exp.NullSafeNEQ: lambda a, b: negated(_same(a, b)),
}


def branches_of(node: Any) -> tuple[list[tuple[Any, Any]], Any]:
    """The tests and results of a CASE or an IF, and its default."""
    branches = [(x.this, x.args["true"]) for x in node.args.get("ifs") or [node]]
    if isinstance(node, exp.Case) and node.this:
        branches = [(filled("v0 = v1", node.this, value), result) for value, result in branches]
    return branches, node.args.get("default") or node.args.get("false") or exp.null()


def simpler(node: Any) -> Any:
    """The same in other words, if those are easier to compile. Else None."""
    if isinstance(node, exp.Round | Trunc) and (digits := node.args.get("decimals")):
        places = literal(digits) if is_literal(digits) else None
        if isinstance(places, int) and abs(places) <= 15:
            form = f"{node.key}(v0 {'/*'[places > 0]} {10 ** abs(places)}) {'*/'[places > 0]} "
            return filled(f"{form}{10 ** abs(places)}", node.this)
    if isinstance(node, exp.Between) and has_only(node, "this", "low", "high"):
        return filled("v0 >= v1 AND v0 <= v2", node.this, node.args["low"], node.args["high"])
    if isinstance(node, exp.DateDiff) and (unit := node.text("unit").upper()) in (
        "DAY",
        *_MONTHS_IN,
    ):
        count = "v{0}::DATE"
        if unit != "DAY":
            count = f"(12 * year(v{{0}}) + month(v{{0}}) - 1) // {_MONTHS_IN[unit]}"
        return filled(f"({count.format(0)}) - ({count.format(1)})", node.this, node.expression)
    return None


def rebuilt(node: Any, parts: Parts) -> Scalar:
    """Raises Unlisted if the function is not among those here."""
    kind, arguments = type(node), list(node.iter_expressions())
    if kind in _COMPARISONS:
        return _COMPARISONS[kind](*_comparable([node.this, node.expression], parts))
    if isinstance(node, exp.Case | exp.If):
        branches, default = branches_of(node)
        pairs = [(parts.holds(test), parts.scalar(result)) for test, result in branches]
        return applied("case", *(x for pair in pairs for x in pair), parts.scalar(default))
    if isinstance(node, exp.Cast):
        return _cast(node, parts)
    if isinstance(node, exp.Is | exp.In):
        truth = _is(node, parts) if isinstance(node, exp.Is) else _in(node, parts)
        return negated(truth) if node.args.get("negate") else truth
    if isinstance(node, exp.IntDiv):
        quotient = parts.scalar(node.this) / parts.scalar(node.expression)
        return _by_magnitude(quotient, 0) if sandbox.is_integer(parts.type_of(node)) else quotient
    is_plain = has_only(node, "this", "expression", "expressions", "ignore_nulls", "typed", "safe")
    if kind in _PLAIN and is_plain and not any(isinstance(x, exp.Interval) for x in arguments):
        ordered = [x for x in (node.this, node.args.get("expression"), *node.expressions) if x]
        return _PLAIN[kind](*map(parts.scalar, ordered))
    raise Unlisted(
        "On real numbers, and across columns with many values, use arithmetic, comparisons, CASE, "
        "COALESCE, LEAST, GREATEST, ABS, FLOOR, ROUND, SQRT, EXP, LN, POWER or DATE_DIFF."
    )


def _comparable(nodes: list[Any], parts: Parts) -> list[Scalar]:
    """Text is compared by its rank among all that any side may be."""
    first = next((node for node in nodes if not is_literal(node)), nodes[0])
    kind = parts.type_of(first)
    if kind != sandbox.TEXT:
        is_numeric = sandbox.is_number(kind)
        return [
            scalars.constant(literal(x) if literal(x) is None else as_number(literal(x)))
            if is_numeric and is_literal(x)
            else parts.scalar(filled(f"CAST(v0 AS {kind})", x) if bare(x).is_string else x)
            for x in nodes
        ]
    listings = [parts.listing(node) for node in nodes]
    if any(not isinstance(x, str | None) for listing in listings for x in listing.values.array):
        raise Unlisted("It compares text with something else. Use CAST on one side.")
    texts = sorted({x for listing in listings for x in listing.values.array} - {None})
    ranks: dict[Any, float] = {text: rank for rank, text in enumerate(texts)} | {None: math.nan}
    return [x.scalar(np.array([ranks[text] for text in x.values.array], float)) for x in listings]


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


def _cast(node: Any, parts: Parts) -> Scalar:
    x, source, target = parts.scalar(node.this), parts.type_of(node.this), parts.type_of(node)
    is_numeric = sandbox.is_number(source) or source == sandbox.BOOLEAN
    if target in (sandbox.DATE, sandbox.TIMESTAMP) and not is_numeric:
        return x if x.bounds.is_whole or target != sandbox.DATE else applied("floor", x)
    if not is_numeric or not (sandbox.is_number(target) or target == sandbox.BOOLEAN):
        raise Unlisted(f"A real number cannot be cast to {target}. Put it in bands first.")
    if target == sandbox.BOOLEAN:
        return x if source == target else negated(negated(x))
    if sandbox.is_integer(target):
        span = 2.0 ** _INTEGER_BITS[target.removeprefix("U")]
        low = 0.0 if target.startswith("U") else -span / 2
        return _unless_outside(x if x.bounds.is_whole else _to_even(x), low, low + span - 1)
    if target.startswith("DECIMAL"):
        digits, places = map(int, target[8:-1].split(","))
        most = 10.0**digits - 1
        return _unless_outside(_by_magnitude(x * 10.0**places, 0.5), -most, most) / 10.0**places
    return x


def _unless_outside(x: Scalar, low: float, high: float) -> Scalar:
    if low <= x.bounds.low and x.bounds.high <= high:
        return x
    is_outside = either(applied("less", x, low), applied("less", high, x))
    return applied("case", negated(is_outside), x).within(low, high)

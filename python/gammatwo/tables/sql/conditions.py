"""A condition as ANDs and ORs of simple tests, with every NOT pushed down into them.

De Morgan's laws hold in SQL's three-valued logic, and a row passes only where the condition is
true. So once NOT is gone, a test on NULL can count as false.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias, TypeVar

from sqlglot import exp

from gammatwo.tables.sql.casts import constant_passes
from gammatwo.tables.sql.parsing import bare, has_only, is_literal, literal, shown

COMPARE: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "in": operator.eq,
    "not in": operator.ne,
}
_SYMBOLS = {exp.LT: "<", exp.LTE: "<=", exp.GT: ">", exp.GTE: ">=", exp.EQ: "in", exp.NEQ: "not in"}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_OPPOSITE = {"<": ">=", "<=": ">", "in": "not in", "null": "not null"}
_OPPOSITE |= {"like": "not like", "ilike": "not ilike", "true": "not true", "false": "not false"}
_OPPOSITE |= {second: first for first, second in _OPPOSITE.items()}


class Test(NamedTuple):
    """`subject` and `others` are nodes of the parsed statement. None of `others` is NULL."""

    subject: Any
    relation: str
    others: list[Any]


class Junction(NamedTuple):
    is_and: bool
    parts: list[Condition]


Condition: TypeAlias = Test | Junction
Folded = TypeVar("Folded")


def fold(
    condition: Condition,
    test: Callable[[Test], Folded],
    join: Callable[[bool, Iterable[Folded]], Folded],
) -> Folded:
    if isinstance(condition, Test):
        return test(condition)
    return join(condition.is_and, [fold(part, test, join) for part in condition.parts])


def condition_of(node: Any, wanted: bool = True) -> Condition:
    """Where `node` is true, or if not `wanted`, where it is false."""
    node = bare(node)
    if isinstance(node, exp.Not):
        return condition_of(node.this, not wanted)
    if isinstance(node, exp.And | exp.Or):
        parts = [condition_of(part, wanted) for part in node.flatten()]
        return Junction(isinstance(node, exp.And) == wanted, parts)
    wanted ^= bool(node.args.get("negate"))
    if type(node) in _SYMBOLS:
        return _test(node.this, _SYMBOLS[type(node)], [node.expression], wanted)
    if isinstance(node, exp.Between) and has_only(node, "this", "low", "high", "negate"):
        low, high = [node.args["low"]], [node.args["high"]]
        return Junction(
            wanted, [_test(node.this, ">=", low, wanted), _test(node.this, "<=", high, wanted)]
        )
    if isinstance(node, exp.In) and has_only(node, "this", "expressions", "negate"):
        return _test(node.this, "in", node.expressions, wanted)
    if isinstance(node, exp.Like | exp.ILike):
        return _test(node.this, node.key, [node.expression], wanted)
    if isinstance(node, exp.Is | exp.NullSafeEQ | exp.NullSafeNEQ) and is_literal(node.expression):
        wanted ^= isinstance(node, exp.NullSafeNEQ)
        if literal(node.expression) is None:
            return _test(node.this, "null", [], wanted)
        if isinstance(node, exp.Is) and isinstance(node.expression, exp.Boolean):
            equal = _test(node.this, "true" if node.expression.this else "false", [], wanted)
        else:
            equal = _test(node.this, "in", [node.expression], wanted)
        return equal if wanted else Junction(False, [equal, _test(node.this, "null", [], True)])
    if isinstance(node, exp.Column) or is_literal(node):
        return _test(node, "true", [], wanted)
    raise ValueError(
        f"{shown(node)} is not a supported condition. Use comparisons, BETWEEN, IN, LIKE and "
        "IS NULL, joined by AND, OR and NOT."
    )


def _test(subject: Any, relation: str, others: list[Any], wanted: bool) -> Condition:
    relation = relation if wanted else _OPPOSITE[relation]
    known = [other for other in others if not isinstance(bare(other), exp.Null)]
    if len(known) < len(others) and (relation != "in" or not known):
        return Junction(False, [])
    if not is_literal(subject):
        return Test(subject, relation, known)
    if relation in COMPARE and len(known) == 1 and not is_literal(known[0]):
        return _test(known[0], _MIRRORED.get(relation, relation), [subject], True)
    value, values = literal(subject), [literal(other) for other in known]
    if value is None or "null" in relation or all(isinstance(x, int) for x in (value, *values)):
        return Junction(passes(value, relation, values), [])
    return Junction(constant_passes(value, relation, values), [])


def passes(value: Any, relation: str, others: list[Any]) -> bool:
    if relation in ("null", "not null"):
        return (value is None) == (relation == "null")
    if value is None:
        return False
    if relation.endswith(("true", "false")) and isinstance(value, int | float):
        return bool(value) == (relation in ("true", "not false"))
    if relation not in COMPARE:
        raise ValueError(
            f"{relation.upper()} cannot compare a {type(value).__name__}. Use =, < or BETWEEN."
        )
    try:
        results = [other is not None and COMPARE[relation](value, other) for other in others]
    except TypeError:
        raise ValueError(
            f"{relation.upper()} cannot compare {value!r} with {others[0]!r}. "
            "Compare numbers with numbers, and dates with DATE '2020-01-31'."
        ) from None
    return all(results) if relation == "not in" else any(results)

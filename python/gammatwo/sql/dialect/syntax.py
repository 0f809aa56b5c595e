"""These functions read, build and print sqlglot's expressions, and never change one in place."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime, time
from functools import lru_cache
from typing import Any, Generic, TypeAlias, TypeVar

from sqlglot import Dialect, exp
from sqlglot.errors import ErrorLevel, SqlglotError

Expr: TypeAlias = exp.Expression
Value = TypeVar("Value")

DIALECT = Dialect.get_or_raise("duckdb")
_SLOT = re.compile(r"v\d+", re.ASCII | re.IGNORECASE)
_INFINITIES = dict.fromkeys(["infinity", "inf", str(datetime.max)], date.max)
_INFINITIES |= dict.fromkeys(["-infinity", "-inf"], date.min)

# sqlglot 28 has no class for TRUNC.
Trunc: Any = getattr(exp, "Trunc", None) or type(
    "Trunc", (exp.Func,), {"arg_types": {"this": True, "decimals": False}}
)


@dataclass(frozen=True)
class Attached(Generic[Value]):
    """An expression can carry a value that is not walked, printed or compared."""

    value: Value = field(compare=False)


def written(node: Any) -> str:
    try:
        return str(node.sql(DIALECT, unsupported_level=ErrorLevel.IGNORE, comments=False))
    except (SqlglotError, AttributeError, LookupError, TypeError, ValueError, ArithmeticError):
        raise ValueError("The SQL cannot be read. Check the arguments of its functions.") from None


def shown(node: Any) -> str:
    text = written(node)
    return text if len(text) <= 80 else text[:77] + "..."


def has_only(node: Any, *arguments: str) -> bool:
    """Guards against syntax that would otherwise be ignored."""
    return all(name in arguments or not given for name, given in node.args.items())


def bare(node: Any) -> Any:
    while isinstance(node, exp.Paren):
        node = node.this
    return node


def is_literal(node: Any) -> bool:
    node = bare(node)
    if isinstance(node, exp.Neg):
        return bool(bare(node.this).is_number)
    if type(node) is exp.Cast and node.to.is_type("date"):
        return bool(re.fullmatch(r"\d{4}-?\d\d-?\d\d", node.name) and node.this.is_string)
    return isinstance(node, exp.Literal | exp.Null | exp.Boolean)


def literal(node: Any) -> Any:
    """Gives None, a bool, an int, a float, a str or a date."""
    node = bare(node)
    if isinstance(node, exp.Literal):
        return node.this if node.is_string else as_number(node.this)
    if isinstance(node, exp.Null | exp.Boolean):
        return node.args.get("this")
    if isinstance(node, exp.Neg) and isinstance(value := literal(node.this), int | float):
        return -value
    if isinstance(node, exp.Cast) and node.to.is_type("date"):
        return as_date(literal(node.this))
    raise ValueError(
        f"{shown(node)} is not a plain value. Write a number, 'text' or DATE '2020-01-31'."
    )


def as_number(value: object) -> int | float:
    if isinstance(value, int | float):
        return value
    try:
        number = float(str(value))
        if number == number:  # not NaN
            return int(str(value)) if str(value).isdigit() and number < 1e300 else number
    except ValueError:
        pass
    raise ValueError(f"{str(value)[:80]!r} is not a number. Compare numbers with numbers.")


def as_date(value: object) -> date:
    """Infinity is the last date that Python has, as DuckDB's client gives it."""
    if (end := _INFINITIES.get(str(value).strip().lower())) is not None:
        return end
    try:
        moment = datetime.fromisoformat(str(value))
        if moment.time() == time() and not isinstance(value, int | float):
            return moment.date()
    except ValueError:
        pass
    raise ValueError(f"{str(value)[:80]!r} is not a whole day. Write a date as '2020-01-31'.")


def rewritten(node: Any, replacement: Callable[[Any], Any]) -> Any:
    """Gives a copy in which each outermost part that has a replacement is that instead."""
    if (replaced := replacement(node)) is not None:
        return replaced

    def each(part: Any) -> Any:
        if isinstance(part, list):
            return list(map(each, part))
        return rewritten(part, replacement) if isinstance(part, Expr) else part

    return type(node)(**{name: each(part) for name, part in node.args.items()})


def slot(place: int, part: Expr | None = None, **reference: object) -> exp.Var:
    """A slot stands for a value that is worked out elsewhere, such as a `part` that was moved."""
    return exp.Var(this=f"v{place}", moved=part and Attached(part), **reference)


def restored(node: Expr) -> Any:
    """Gives a copy with each part that was moved back in its place."""
    return rewritten(node, lambda x: (moved := x.args.get("moved")) and restored(moved.value))


def readable(*nodes: Expr, qualified: bool = False) -> str:
    """Gives the text of one expression, or of several tests, with names in place of references."""

    def spelled(part: Expr) -> Expr | None:
        given = part.args
        if isinstance(part, exp.Column | exp.Var) and (name := given.get("column")):
            return exp.column(name, given.get("relation") if qualified else None)
        return (moved := given.get("moved")) and rewritten(moved.value, spelled)

    return written(exp.and_(*(rewritten(node, spelled) for node in nodes), copy=False))


def place_of(node: Any) -> int | None:
    is_slot = type(node) is exp.Var and _SLOT.fullmatch(name := node.name)
    return int(name[1:]) if is_slot else None


def is_constant(node: Any) -> bool:
    parts = () if type(node) is exp.Literal else node.walk()
    return not any(isinstance(x, exp.Column) or place_of(x) is not None for x in parts)


def branches_of(node: Any) -> tuple[list[tuple[Any, Any]], Any]:
    """Gives the tests and results of a CASE or an IF, and its default."""
    branches = [(x.this, x.args["true"]) for x in node.args.get("ifs") or [node]]
    if isinstance(node, exp.Case) and node.this:
        branches = [(filled("v0 = v1", node.this, value), result) for value, result in branches]
    return branches, node.args.get("default") or node.args.get("false") or exp.null()


def choices_of(node: Any) -> list[Any]:
    """If the node's value is always one of its parts' or NULL, this lists those parts."""
    if isinstance(node, exp.Case | exp.If):
        branches, default = branches_of(node)
        return [*(result for _, result in branches), default]
    if isinstance(node, exp.Coalesce | exp.Least | exp.Greatest):
        return [node.this, *node.expressions]
    is_cast = isinstance(node, exp.Cast) and node.to.is_type("timestamp", "timestampntz")
    return [node.this] if is_cast or isinstance(node, exp.Paren | exp.Try | exp.Nullif) else []


def enclosed(node: Any) -> Any:
    """Gives a copy that keeps its meaning wherever it is put."""
    is_whole = isinstance(node, exp.Column | exp.Var | exp.Paren | exp.Literal | exp.Func)
    return node.copy() if is_whole and not isinstance(node, exp.Binary) else exp.paren(node)


def filled(form: str, *parts: Any) -> Any:
    """Gives an expression of ours, with the parts in place of v0, v1, ..."""
    return rewritten(
        _parsed(form), lambda x: enclosed(parts[int(x.name[1:])]) if type(x) is exp.Column else None
    )


@lru_cache(maxsize=256)
def _parsed(form: str) -> Any:
    return DIALECT.parse(form)[0]

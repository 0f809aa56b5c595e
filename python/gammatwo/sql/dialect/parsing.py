"""Parsing one query, within limits that are checked before the work they bound."""

import itertools
import re
from collections.abc import Callable
from datetime import date, datetime, time
from functools import lru_cache
from typing import Any, NoReturn

from sqlglot import Dialect, TokenType, exp
from sqlglot.errors import ErrorLevel, ParseError, SqlglotError

from gammatwo.sql.dialect.units import MICROSECONDS_IN

MOST_CHARACTERS = 50_000
MOST_NESTING = 24
_MOST_NESTED_CALLS = 10  # the parser backtracks at each

_DIALECT = Dialect.get_or_raise("duckdb")
_OPENING = {TokenType.L_PAREN, TokenType.CASE}
_CLOSING = {TokenType.R_PAREN, TokenType.END}
_BEFORE_PLAIN_PARENTHESES = {
    *(TokenType.L_PAREN, TokenType.AND, TokenType.OR, TokenType.NOT, TokenType.FROM),
    *(TokenType.PLUS, TokenType.DASH, TokenType.STAR, TokenType.SLASH, TokenType.ALIAS),
}
_REFUSED_TOKENS = {
    TokenType.L_BRACKET: 'A list is not supported. Use IN (...), and "double quotes" for names.',
    TokenType.L_BRACE: "Braces are not supported. Write each value as a plain literal.",
}
_SLOT = re.compile(r"v\d+", re.ASCII | re.IGNORECASE)
_ONE_AT_A_TIME = "Send one SELECT at a time, such as SELECT COUNT(*) FROM the table."
_INFINITIES = dict.fromkeys(["infinity", "inf", str(datetime.max)], date.max)
_INFINITIES |= dict.fromkeys(["-infinity", "-inf"], date.min)
_AGGREGATES = {"mean": exp.Avg, "count_star": exp.Count, "fsum": exp.Sum, "favg": exp.Avg}

# sqlglot 28 has no class for it.
Trunc: Any = getattr(exp, "Trunc", None) or type(
    "Trunc", (exp.Func,), {"arg_types": {"this": True, "decimals": False}}
)


def parse_query(sql: str, today: date | None = None) -> exp.Query:
    """CURRENT_DATE stands for `today`, if that is given."""
    if len(sql) > MOST_CHARACTERS:
        raise ValueError(
            f"The statement has {len(sql):,} characters, past the limit of {MOST_CHARACTERS:,}. "
            "Shorten it, with BETWEEN in place of long lists."
        )
    try:
        tokens = _DIALECT.tokenize(sql)
        while tokens and tokens[-1].token_type == TokenType.SEMICOLON:
            tokens.pop()
        _check_tokens([token.token_type for token in tokens])
        query = _DIALECT.parser().parse(tokens, sql)[0]
    except ParseError as error:
        if isinstance(error.__cause__, RecursionError):
            refuse_nesting()
        where = error.errors[0] if error.errors else {}
        raise ValueError(
            f"The SQL does not parse at {where.get('highlight', 'its end')!r}, line "
            f"{where.get('line', 1)}, column {where.get('col', 1)}. Check the syntax, and put "
            "double quotes around a name that is a keyword or has spaces."
        ) from None
    except SqlglotError:
        raise ValueError("The SQL does not parse. Check that every quote is closed.") from None
    except (AssertionError, AttributeError, IndexError, KeyError, TypeError, ArithmeticError):
        raise ValueError("The SQL does not parse. Check the arguments of its functions.") from None
    if not isinstance(query, exp.Query):
        raise ValueError(_ONE_AT_A_TIME)
    for node in list(
        query.find_all(exp.Anonymous, exp.Interval, exp.RawString, exp.Var, exp.Group)
    ):
        _respell(node)
    for now in list(query.find_all(exp.CurrentDate)) if today else ():
        day = exp.cast(exp.Literal.string(str(today)), "date")
        now.replace(exp.alias_(day, "current_date") if isinstance(now.parent, exp.Select) else day)
    return query


def _respell(node: Any) -> None:
    """Gives other spellings the one form that the rest knows, and that DuckDB takes."""
    if isinstance(node, exp.Var | exp.RawString):
        if isinstance(node, exp.RawString):
            node.replace(exp.Literal.string(node.name))
        elif place_of(node) is not None:
            raise ValueError(f"{node.name} is not a unit of time. Use DAY, MONTH or YEAR.")
        return
    if isinstance(node, exp.Group):
        for name in ("rollup", "cube", "grouping_sets"):
            if all(part.expressions for part in node.args.get(name) or []):
                node.set("expressions", [*node.expressions, *(node.args.pop(name, None) or [])])
        return
    if isinstance(node, exp.Interval):
        if isinstance(unit := node.args.get("unit"), exp.Func):  # DAY (3) has a precision
            node.set("unit", exp.var(unit.name if isinstance(unit, exp.Anonymous) else unit.key))
        return
    name, arguments = node.name.lower(), node.expressions
    if name in _AGGREGATES and len(arguments) <= 1:
        node.replace(_AGGREGATES[name](this=arguments[0] if arguments else None))
    elif name == "trunc" and 1 <= len(arguments) <= 2:
        node.replace(Trunc(**dict(zip(("this", "decimals"), arguments, strict=False))))
    elif name in ("date_part", "datepart") and len(arguments) == 2 and _is_unit(arguments[0]):
        node.replace(exp.Extract(this=exp.var(arguments[0].name), expression=arguments[1]))


def _is_unit(node: Any) -> bool:
    """It is a word in quotes, or a bare one that names a unit. Any other is worked out."""
    if isinstance(node, exp.Column):
        return node.name.lower() in MICROSECONDS_IN
    return bool(node.is_string and node.name.isalpha())


def _check_tokens(kinds: list[TokenType]) -> None:
    is_query = kinds[:1] in ([TokenType.SELECT], [TokenType.WITH], [TokenType.L_PAREN])
    if not is_query or TokenType.SEMICOLON in kinds:
        raise ValueError(_ONE_AT_A_TIME)
    is_call: list[bool] = []  # for each bracket still open
    for before, kind in itertools.pairwise(kinds):
        if kind in _OPENING:
            is_call.append(kind == TokenType.CASE or before not in _BEFORE_PLAIN_PARENTHESES)
            if len(is_call) > MOST_NESTING or sum(is_call) > _MOST_NESTED_CALLS:
                refuse_nesting()
        elif kind in _CLOSING:
            del is_call[-1:]
        elif kind in _REFUSED_TOKENS:
            raise ValueError(_REFUSED_TOKENS[kind])


def refuse_nesting() -> NoReturn:
    raise ValueError(
        f"The statement is nested past the limit of {MOST_NESTING} levels, or "
        f"{_MOST_NESTED_CALLS} of functions. Flatten it, with IN in place of long chains of OR."
    ) from None


def written(node: Any) -> str:
    try:
        return str(node.sql(_DIALECT, unsupported_level=ErrorLevel.IGNORE, comments=False))
    except (SqlglotError, AttributeError, LookupError, TypeError, ValueError, ArithmeticError):
        raise ValueError("The SQL cannot be read. Check the arguments of its functions.") from None


def shown(node: Any) -> str:
    """A part of the statement, short enough for a message."""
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
    """None, a bool, an int, a float, a str or a date."""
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
    """A copy in which each outermost part that has a replacement is that instead."""
    if (replaced := replacement(node)) is not None:
        return replaced

    def each(part: Any) -> Any:
        if isinstance(part, list):
            return list(map(each, part))
        return rewritten(part, replacement) if isinstance(part, exp.Expression) else part

    return type(node)(**{name: each(part) for name, part in node.args.items()})


def slot(place: int) -> exp.Var:
    """Stands for a value that is worked out elsewhere."""
    return exp.Var(this=f"v{place}")


def place_of(node: Any) -> int | None:
    """If it is a slot."""
    return int(node.name[1:]) if isinstance(node, exp.Var) and _SLOT.fullmatch(node.name) else None


def is_constant(node: Any) -> bool:
    """Whether it has no column and no slot."""
    return not any(isinstance(x, exp.Column) or place_of(x) is not None for x in node.walk())


def branches_of(node: Any) -> tuple[list[tuple[Any, Any]], Any]:
    """The tests and results of a CASE or an IF, and its default."""
    branches = [(x.this, x.args["true"]) for x in node.args.get("ifs") or [node]]
    if isinstance(node, exp.Case) and node.this:
        branches = [(filled("v0 = v1", node.this, value), result) for value, result in branches]
    return branches, node.args.get("default") or node.args.get("false") or exp.null()


def choices_of(node: Any) -> list[Any]:
    """If its value is always one of its parts' or NULL, those parts."""
    if isinstance(node, exp.Case | exp.If):
        branches, default = branches_of(node)
        return [*(result for _, result in branches), default]
    if isinstance(node, exp.Coalesce | exp.Least | exp.Greatest):
        return [node.this, *node.expressions]
    is_cast = isinstance(node, exp.Cast) and node.to.is_type("timestamp", "timestampntz")
    return [node.this] if is_cast or isinstance(node, exp.Paren | exp.Try | exp.Nullif) else []


def enclosed(node: Any) -> Any:
    """A copy that keeps its meaning wherever it is put."""
    is_whole = isinstance(node, exp.Column | exp.Var | exp.Paren | exp.Literal | exp.Func)
    return node.copy() if is_whole and not isinstance(node, exp.Binary) else exp.paren(node)


def filled(form: str, *parts: Any) -> Any:
    """An expression of ours, with the parts in place of v0, v1, ..."""
    return rewritten(
        _parsed(form), lambda x: enclosed(parts[int(x.name[1:])]) if type(x) is exp.Column else None
    )


@lru_cache(maxsize=256)
def _parsed(form: str) -> Any:
    return _DIALECT.parse(form)[0]

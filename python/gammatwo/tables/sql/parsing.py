"""Parsing one SELECT, within limits that are checked before the work they bound."""

import itertools
from datetime import date, datetime, time
from typing import Any, NoReturn

from sqlglot import Dialect, TokenType, exp
from sqlglot.errors import ParseError, SqlglotError

MOST_CHARACTERS = 50_000
MOST_NESTING = 24
_MOST_NESTED_CALLS = 6  # the parser backtracks at each

_DIALECT = Dialect.get_or_raise("duckdb")
_OPENING = {TokenType.L_PAREN, TokenType.CASE}
_CLOSING = {TokenType.R_PAREN, TokenType.END}
_BEFORE_PLAIN_PARENTHESES = {TokenType.L_PAREN, TokenType.AND, TokenType.OR, TokenType.NOT}
_ONE_TABLE = "Filter and group the table directly, with WHERE, GROUP BY and HAVING."
_REFUSED_TOKENS = {
    TokenType.JOIN: "A join is not supported. The owner can join the tables before loading them.",
    TokenType.SELECT: f"A subquery or a second SELECT is not supported. {_ONE_TABLE}",
    TokenType.OVER: "A window function is not supported. Use GROUP BY, and work on its result.",
    TokenType.L_BRACKET: 'A list is not supported. Use IN (...), and "double quotes" for names.',
    TokenType.L_BRACE: "Braces are not supported. Write each value as a plain literal.",
}
_CLAUSES = {"expressions", "from_", "where", "group", "having", "order", "limit", "offset"}
_INSTEAD_OF_CLAUSE = {
    "joins": _REFUSED_TOKENS[TokenType.JOIN],
    "distinct": "SELECT DISTINCT is not supported. Use GROUP BY with COUNT(*) and HAVING.",
}


def parse_select(sql: str) -> exp.Select:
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
        select = _DIALECT.parser().parse(tokens, sql)[0]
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
    if not isinstance(select, exp.Select):
        raise ValueError(f"Only a plain SELECT is supported. {_ONE_TABLE}")
    for clause, given in select.args.items():
        if given and clause not in _CLAUSES:
            default = f"{clause.upper().rstrip('_')} is not supported. {_ONE_TABLE}"
            raise ValueError(_INSTEAD_OF_CLAUSE.get(clause, default))
    return select


def _check_tokens(kinds: list[TokenType]) -> None:
    if kinds[:1] == [TokenType.WITH]:
        raise ValueError(f"A subquery in WITH is not supported. {_ONE_TABLE}")
    if kinds[:1] != [TokenType.SELECT] or TokenType.SEMICOLON in kinds:
        raise ValueError("Send one SELECT at a time, such as SELECT COUNT(*) FROM the table.")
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


def shown(node: Any) -> str:
    """A part of the statement, short enough for a message."""
    text = str(node.sql(_DIALECT, unsupported_level=None, comments=False))
    return text if len(text) <= 80 else text[:77] + "..."


def has_only(node: Any, *arguments: str) -> bool:
    """Guards against syntax that would otherwise be ignored."""
    return all(name in arguments or not given for name, given in node.args.items())


def bare(node: Any) -> Any:
    while isinstance(node, exp.Paren):
        node = node.this
    return node


def is_literal(node: Any) -> bool:
    while isinstance(node, exp.Paren | exp.Neg | exp.Cast):
        node = node.this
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
    if isinstance(node, exp.Cast) and node.to.is_type("date", "timestamp", "timestampntz"):
        return as_date(literal(node.this))
    raise ValueError(
        f"{shown(node)} is not a plain value. Compare a column with a number, 'text', TRUE, FALSE "
        "or DATE '2020-01-31'."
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
    try:
        moment = datetime.fromisoformat(str(value))
        if moment.time() == time() and not isinstance(value, int | float):
            return moment.date()
    except ValueError:
        pass
    raise ValueError(f"{str(value)[:80]!r} is not a whole day. Write a date as '2020-01-31'.")

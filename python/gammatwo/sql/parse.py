"""The first stage parses one query, within limits that are checked before the work they bound."""

import itertools
from datetime import date
from typing import Any, NoReturn

from sqlglot import TokenType, exp
from sqlglot.errors import ParseError, SqlglotError

from gammatwo.sql.dialect.syntax import DIALECT, Trunc, place_of
from gammatwo.sql.dialect.times import MICROSECONDS_IN

MOST_CHARACTERS = 50_000
MOST_NESTING = 24
_MOST_NESTED_CALLS = 10  # the parser backtracks at each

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
_ONE_AT_A_TIME = "Send one SELECT at a time, such as SELECT COUNT(*) FROM the table."
_RESPELLED = exp.Anonymous, exp.Interval, exp.RawString, exp.Var, exp.Group
_AGGREGATES = {"mean": exp.Avg, "count_star": exp.Count, "fsum": exp.Sum, "favg": exp.Avg}


def parse_query(sql: str, today: date | None = None) -> exp.Query:
    """CURRENT_DATE stands for `today`, if that is given."""
    if len(sql) > MOST_CHARACTERS:
        raise ValueError(
            f"The statement has {len(sql):,} characters, past the limit of {MOST_CHARACTERS:,}. "
            "Shorten it, with BETWEEN in place of long lists."
        )
    try:
        tokens = DIALECT.tokenize(sql)
        while tokens and tokens[-1].token_type == TokenType.SEMICOLON:
            tokens.pop()
        _check_tokens([token.token_type for token in tokens])
        query = DIALECT.parser().parse(tokens, sql)[0]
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
    for node in list(query.find_all(*_RESPELLED)):
        _respell(node)
    for now in list(query.find_all(exp.CurrentDate)) if today else ():
        day = exp.cast(exp.Literal.string(str(today)), "date")
        now.replace(exp.alias_(day, "current_date") if isinstance(now.parent, exp.Select) else day)
    return query


def _respell(node: Any) -> None:
    """Gives other spellings the one form that the rest knows, and that DuckDB takes."""
    if isinstance(node, exp.RawString):
        node.replace(exp.Literal.string(node.name))
    elif place_of(node) is not None:
        raise ValueError(f"{node.name} is not a unit of time. Use DAY, MONTH or YEAR.")
    elif isinstance(node, exp.Group):
        for name in ("rollup", "cube", "grouping_sets"):
            if all(part.expressions for part in node.args.get(name) or []):
                node.set("expressions", [*node.expressions, *(node.args.pop(name, None) or [])])
    elif isinstance(node, exp.Interval):
        if isinstance(unit := node.args.get("unit"), exp.Func):  # DAY (3) has a precision
            node.set("unit", exp.var(unit.name if isinstance(unit, exp.Anonymous) else unit.key))
    elif isinstance(node, exp.Anonymous):
        name, given = node.name.lower(), node.expressions
        if name in _AGGREGATES and len(given) <= 1:
            node.replace(_AGGREGATES[name](this=given[0] if given else None))
        elif name == "trunc" and 1 <= len(given) <= 2:
            node.replace(Trunc(**dict(zip(("this", "decimals"), given, strict=False))))
        elif name in ("date_part", "datepart") and len(given) == 2 and _is_unit(given[0]):
            node.replace(exp.Extract(this=exp.var(given[0].name), expression=given[1]))


def _is_unit(node: Any) -> bool:
    """A unit is a word in quotes, or a bare one that names a unit. Any other is worked out."""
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

"""A script is split into statements. Nothing in quotes or in a comment ends one."""

from itertools import accumulate
from typing import Any

from sqlglot import TokenType, tokenize
from sqlglot.errors import TokenError

_AWAITING_MORE = {TokenType.COMMA, TokenType.UNION, TokenType.EXCEPT, TokenType.INTERSECT}
_DEPTH = {TokenType.L_PAREN: 1, TokenType.R_PAREN: -1}


def split_off(text: str) -> tuple[list[str], str]:
    """Gives the statements that a semicolon has ended, and what has begun after them."""
    whole, start = [], 0
    for token in _tokens(text) or []:
        if token.token_type == TokenType.SEMICOLON:
            whole.append(text[start : token.start])
            start = token.end + 1
    rest = text[start:]
    return [sql for sql in whole if not is_blank(sql)], "" if is_blank(rest) else rest


def explained(sql: str) -> str | None:
    """Gives the statement that follows a leading EXPLAIN, if there is one."""
    tokens = _tokens(sql)
    if not tokens or sql[tokens[0].start : tokens[0].end + 1].lower() != "explain":
        return None
    return sql[tokens[0].end + 1 :].strip()


def is_blank(text: str) -> bool:
    return _tokens(text) == []


def is_finished(text: str) -> bool:
    """A statement is finished if the next word could not be part of it."""
    if (inner := explained(text)) == "" or (tokens := _tokens(inner or text)) is None:
        return False
    kinds = [token.token_type for token in tokens]
    words = [kind for kind in kinds if kind not in (TokenType.ALL, TokenType.DISTINCT)]
    depths = list(accumulate(_DEPTH.get(kind, 0) for kind in kinds))
    is_open = bool(depths) and depths[-1] > 0
    outermost = {kind for kind, depth in zip(kinds, depths, strict=True) if depth == 0}
    awaits_its_select = kinds[:1] == [TokenType.WITH] and TokenType.SELECT not in outermost
    return not (is_open or awaits_its_select or _AWAITING_MORE.intersection(words[-1:]))


def _tokens(text: str) -> list[Any] | None:
    """Gives None while a quote or a comment is open."""
    try:
        return tokenize(text, "duckdb")
    except (TokenError, RecursionError):
        return None

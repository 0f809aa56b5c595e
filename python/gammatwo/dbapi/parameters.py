"""Values in place of a statement's question marks, each as one literal."""

import math
import numbers
from collections.abc import Sequence
from datetime import date, datetime, time, tzinfo
from decimal import Decimal

import numpy as np
from sqlglot import TokenType, tokenize
from sqlglot.errors import TokenError

from gammatwo.sql.parse import MOST_CHARACTERS


def bound(sql: str, parameters: Sequence[object], zone: tzinfo | None) -> str:
    """A time with a zone is read as a row's is: on the clock of `zone`, or else on its own."""
    if isinstance(parameters, str | bytes) or not isinstance(parameters, Sequence):
        raise TypeError("Give the parameters as a list or a tuple, with one for each ?.")
    if len(sql) > MOST_CHARACTERS or not (parameters or "?" in sql):
        return sql
    try:
        tokens = tokenize(sql, "duckdb")
    except (TokenError, RecursionError):
        raise ValueError("The SQL does not parse. Check that every quote is closed.") from None
    is_mark = TokenType.PLACEHOLDER, TokenType.QDCOLON
    marks = [x.start for x in tokens if x.token_type in is_mark and sql[x.start] == "?"]
    if len(marks) != len(parameters):
        raise ValueError(f"The SQL has {len(marks)} ?, and {len(parameters)} parameter(s) came.")
    pieces = [sql[start + 1 : end] for start, end in zip([-1, *marks], [*marks, None], strict=True)]
    literals = [f" {_literal(value, zone)} " for value in parameters]
    return "".join(piece + literal for piece, literal in zip(pieces, [*literals, ""], strict=True))


def _literal(value: object, zone: tzinfo | None) -> str:
    if value is None or isinstance(value, bool | np.bool_):
        return "NULL" if value is None else str(value).upper()
    if isinstance(value, str):
        return "'" + str.replace(value, "'", "''") + "'"
    if isinstance(value, datetime) and value.tzinfo is not None:
        value = (value.astimezone(zone) if zone else value).replace(tzinfo=None)
    if isinstance(value, datetime) and value.time() != time():
        return f"TIMESTAMP '{value.isoformat(' ')}'"
    if isinstance(value, date):
        return f"DATE '{value.isoformat()[:10]}'"
    if isinstance(value, numbers.Real | Decimal) and math.isfinite(value):
        number = repr(int(value) if isinstance(value, numbers.Integral) else float(value))
        return f"({number})" if value < 0 else number
    raise TypeError(
        f"A parameter must be text, a finite number, a date or None, not {value!r:.80}."
    )

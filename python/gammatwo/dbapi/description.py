"""The columns of a result: which of them were selected, and the type of each."""

from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from typing import Any

from gammatwo.results.result import Result
from gammatwo.sql.dialect import sandbox
from gammatwo.statements.statement import Statement

STRING, BINARY, NUMBER, DATETIME, ROWID = "STRING", "BINARY", "NUMBER", "DATETIME", "ROWID"


class _TypeCode(str):
    """A code reads as an SQL type, from which Polars takes a dtype, and equals its type object."""

    _type_object: str

    def __new__(cls, name: str, type_object: str = NUMBER) -> "_TypeCode":
        self = super().__new__(cls, name)
        self._type_object = type_object
        return self

    def __eq__(self, other: object) -> bool:
        return other in (self._type_object, str(self))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._type_object)


# A bool is an int and a datetime is a date, so the order matters.
_CODES: dict[type, _TypeCode] = {
    str: _TypeCode(sandbox.TEXT, STRING),
    bool: _TypeCode(sandbox.BOOLEAN),
    int: _TypeCode(sandbox.BIGINT),
    float: _TypeCode(sandbox.DOUBLE),
    datetime: _TypeCode(sandbox.TIMESTAMP, DATETIME),
    date: _TypeCode(sandbox.DATE, DATETIME),
    timedelta: _TypeCode(sandbox.INTERVAL),
}
_BY_NAME = {str(code): code for code in _CODES.values()}


def _code_of(values: Sequence[Any]) -> str:
    """There must be some values, and none may be NULL."""
    code = next((x for kind, x in _CODES.items() if isinstance(values[0], kind)), NUMBER)
    is_too_long = code is _CODES[int] and max(map(abs, values)) >= 2**63
    return NUMBER if is_too_long else code


def _code_named(kind: str) -> str:
    """A result holds a DECIMAL as a float."""
    if sandbox.is_number(kind):
        return _CODES[int if sandbox.is_integer(kind) else float]
    return _BY_NAME.get(kind, NUMBER)


def described(
    result: Result, compiled: Callable[[], Statement], names: list[str]
) -> list[tuple[Any, ...]]:
    """Returns a cursor's `description`. Only a column with no value needs `compiled`."""
    known = {name: [x for row in result if (x := row[name]) is not None] for name in names}
    types = {} if all(known.values()) else compiled().types
    codes = {name: _code_named(kind) for name, kind in types.items()}
    codes |= {name: _code_of(values) for name, values in known.items() if values}
    return [(name, codes[name], None, None, None, None, True) for name in names]

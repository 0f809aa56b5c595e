"""The DuckDB that evaluates an analyst's expressions. It is given public or noisy values only.

It is locked, reaches no file, and has a limit on its memory. Expressions come through `guard`.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, time, timedelta
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

DOUBLE, BIGINT, BOOLEAN, DATE, TEXT = "DOUBLE", "BIGINT", "BOOLEAN", "DATE", "VARCHAR"
TIMESTAMP, INTERVAL = "TIMESTAMP", "INTERVAL"
_INTEGERS = {"TINYINT", "SMALLINT", "INTEGER", BIGINT, "HUGEINT", '"NULL"'}
_INTEGERS |= {"U" + name for name in _INTEGERS}
_NULL = np.array(None)
_LOCKED: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "pandas_analyze_sample": 0,
    "temp_directory": "",
    "memory_limit": "512MB",
    "threads": 1,
}


class Values(NamedTuple):
    """A DOUBLE's are floats, with NaN for NULL. Any other type's are objects, with None."""

    array: NDArray[Any]
    type: str

    @classmethod
    def of(cls, items: Sequence[Any], type_name: str) -> "Values":
        """From what DuckDB gives. Whatever is not finite becomes NULL, and midnights dates."""
        if type_name.startswith(("DECIMAL", "FLOAT", DOUBLE)):
            array = np.array([math.nan if x is None else float(x) for x in items])
            return cls(np.where(np.abs(array) <= 1e300, array, math.nan), DOUBLE)
        if type_name.startswith(TIMESTAMP) and "ZONE" not in type_name:
            type_name = TIMESTAMP
            items = [x if isinstance(x, datetime) else None for x in items]
            if all(x is None or x.time() == time() for x in items):
                items, type_name = [x and x.date() for x in items], DATE
        elif type_name not in (*_INTEGERS, BOOLEAN, DATE, TEXT, INTERVAL):
            raise ValueError(
                f"A value of type {type_name} is not supported. Use numbers, text and dates."
            )
        if type_name == DATE:  # one that Python cannot hold comes as text
            items = [None if isinstance(x, str) else x for x in items]
        return cls(np.fromiter(items, object, len(items)), type_name.replace('"NULL"', "INTEGER"))

    def listed(self) -> list[Any]:
        items: list[Any] = self.array.tolist()
        if self.type == DOUBLE and math.isnan(sum(items)):
            return [None if math.isnan(x) else x for x in items]
        return items

    def is_known(self) -> NDArray[np.bool_]:
        return ~np.asarray(np.isnan(self.array) if self.type == DOUBLE else self.array == _NULL)

    def taken(self, rows: Any) -> "Values":
        return Values(self.array[rows], self.type)


def is_integer(type_name: str) -> bool:
    return type_name in _INTEGERS


def is_number(type_name: str) -> bool:
    return is_integer(type_name) or type_name.startswith(("DECIMAL", "FLOAT", DOUBLE))


def run(sql: str, **tables: Mapping[str, Values]) -> tuple[list[Sequence[Any]], list[str]]:
    """The columns of the result, and their types. Each table also has its row's number, as i."""
    import duckdb

    views = []
    try:
        with _database().cursor() as cursor:
            for name, columns in tables.items():
                rows = np.arange(len(next(iter(columns.values())).array))
                cursor.register(f"{name}_", {"i": rows} | {k: _sent(v) for k, v in columns.items()})
                typed = [
                    f"CAST({key} AS {values.type}) AS {key}" for key, values in columns.items()
                ]
                views.append(f"{name} AS (SELECT i, {', '.join(typed)} FROM {name}_)")
            cursor.execute(f"WITH {', '.join(views)} {sql}" if views else sql)
            types = [str(column[1]) for column in cursor.description]
            if any("ZONE" in name for name in types):
                raise ValueError("A time with a zone is not supported. Use dates.")
            return list(zip(*cursor.fetchall(), strict=True)) or [()] * len(types), types
    except (duckdb.Error, UnicodeError, OverflowError) as error:
        cause = str(error).splitlines()[0].partition("Error: ")[2] or str(error)
        raise Unrunnable(cause[:300].partition(". You might need")[0].rstrip(".")) from None


class Unrunnable(ValueError):
    """DuckDB's reason for refusing an expression."""


@lru_cache(maxsize=1024)
def type_of(sql: str, types: tuple[tuple[str, str], ...]) -> str:
    """Of an expression on names of these types."""
    typed = ", ".join(["0", *(f"CAST(NULL AS {kind}) AS {name}" for name, kind in types)])
    return run(f"SELECT {sql} FROM (SELECT {typed}) LIMIT 0")[1][0]


@cache
def _database() -> Any:
    import duckdb

    connection = duckdb.connect(config=_LOCKED)
    connection.execute("SET GLOBAL TimeZone = 'UTC'; SET lock_configuration = true")
    return connection


def _sent(values: Values) -> NDArray[Any]:
    if values.type in (DOUBLE, TEXT):
        return values.array
    items = values.array.tolist()
    if values.type == INTERVAL:
        items = [
            x if x is None else f"{x // timedelta(microseconds=1)} microseconds" for x in items
        ]
    return np.fromiter((x if x is None else str(x) for x in items), object, len(items))

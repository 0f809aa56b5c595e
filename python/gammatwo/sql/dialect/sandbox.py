"""A DuckDB of its own evaluates an analyst's expressions, on public or noisy values only.

It is locked, reaches no file, and has a limit on its memory. Expressions come through `guard`.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

DOUBLE, BIGINT, BOOLEAN, DATE, TEXT = "DOUBLE", "BIGINT", "BOOLEAN", "DATE", "VARCHAR"
TIMESTAMP, INTERVAL, FLOAT = "TIMESTAMP", "INTERVAL", "FLOAT"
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
_PARTS = "['year', 'month', 'day', 'hour', 'minute', 'microseconds']"


class Interval(NamedTuple):
    """Its months and days stay apart, as in DuckDB. In its `length` a month has 30 days."""

    length: timedelta
    months: int = 0
    days: int = 0

    def __str__(self) -> str:
        rest = (self.length - timedelta(30 * self.months + self.days)) // timedelta(microseconds=1)
        return f"{self.months} months {self.days} days {rest} microseconds"


class Values(NamedTuple):
    """DOUBLE values are floats, with NaN for NULL. Any others are objects, with None."""

    array: NDArray[Any]
    type: str

    @classmethod
    def of(cls, items: Sequence[Any], type_name: str) -> "Values":
        """Takes what DuckDB gives. A number that is not finite becomes NULL."""
        if type_name == DOUBLE:
            array = np.array([math.nan if x is None else float(x) for x in items])
            return cls(np.where(np.abs(array) <= 1e300, array, math.nan), DOUBLE)
        if type_name.startswith(TIMESTAMP) and "ZONE" not in type_name:
            type_name = TIMESTAMP
        if type_name == FLOAT:
            items = [x if x is not None and math.isfinite(x) else None for x in items]
        elif type_name in (DATE, TIMESTAMP):  # one that Python cannot hold comes as text
            items = [x if isinstance(x, date) else None for x in items]
        elif not (is_number(type_name) or type_name in (BOOLEAN, TEXT, INTERVAL)):
            raise ValueError(
                f"A value of type {type_name} is not supported. Use numbers, text and dates."
            )
        return cls(np.fromiter(items, object, len(items)), type_name.replace('"NULL"', "INTEGER"))

    def listed(self) -> list[Any]:
        """In a result, a DECIMAL is a float and an INTERVAL is its length."""
        items: list[Any] = self.array.tolist()
        if self.type == DOUBLE and math.isnan(sum(items)):
            return [None if math.isnan(x) else x for x in items]
        return list(map(plain, items)) if self.type == INTERVAL or is_decimal(self.type) else items

    def midnights_as_dates(self) -> "Values":
        """The values stay as they are if any has another time of day."""
        if self.type != TIMESTAMP or any(x and x.time() != time() for x in self.array):
            return self
        return Values.of([x and x.date() for x in self.array], DATE)

    def is_known(self) -> NDArray[np.bool_]:
        return ~np.asarray(np.isnan(self.array) if self.type == DOUBLE else self.array == _NULL)

    def taken(self, rows: Any) -> "Values":
        return Values(self.array[rows], self.type)


def plain(value: Any) -> Any:
    if isinstance(value, Interval):
        return value.length
    return float(value) if isinstance(value, Decimal) else value


def sample_of(type_name: str) -> Any:
    samples = {DOUBLE: 100.0, BIGINT: 100, DATE: date(2000, 1, 1), TIMESTAMP: datetime(2000, 1, 1)}
    return samples.get(type_name)


def is_decimal(type_name: str) -> bool:
    return type_name.startswith("DECIMAL")


def is_integer(type_name: str) -> bool:
    return type_name in _INTEGERS


def is_number(type_name: str) -> bool:
    return is_integer(type_name) or is_decimal(type_name) or type_name in (FLOAT, DOUBLE)


def run(sql: str, **tables: Mapping[str, Values]) -> tuple[list[Sequence[Any]], list[str]]:
    """Gives the result's columns and their types. Each table also has its row's number, as i."""
    import duckdb

    views = []
    try:
        with _database().cursor() as cursor:
            for name, columns in tables.items():
                rows = np.arange(len(next(iter(columns.values())).array))
                cursor.register(f"{name}_", {"i": rows} | {k: _sent(v) for k, v in columns.items()})
                typed = [f"CAST({key} AS {x.type}) AS {key}" for key, x in columns.items()]
                views.append(f"{name} AS (SELECT i, {', '.join(typed)} FROM {name}_)")
            cursor.execute(sql := f"WITH {', '.join(views)} {sql}" if views else sql)
            types = [str(column[1]) for column in cursor.description]
            if any("ZONE" in name for name in types):
                raise ValueError("A time with a zone is not supported. Use dates.")
            return _fetched(cursor, sql, types), types
    except (duckdb.Error, UnicodeError, OverflowError) as error:
        cause = str(error).splitlines()[0].partition("Error: ")[2] or str(error)
        raise Unrunnable(cause[:300].partition(". You might need")[0].rstrip(".")) from None


def _fetched(cursor: Any, sql: str, types: list[str]) -> list[Sequence[Any]]:
    """DuckDB's client would turn months into days, so an interval is fetched in its parts."""
    if INTERVAL in types:
        forms = [f"date_part({_PARTS}, #{{}})" if kind == INTERVAL else "#{}" for kind in types]
        items = ", ".join(form.format(place) for place, form in enumerate(forms, start=1))
        cursor.execute(f"SELECT {items} FROM ({sql})")
    columns = list(zip(*cursor.fetchall(), strict=True)) or [()] * len(types)
    return [
        [parts and _interval(*parts.values()) for parts in column] if kind == INTERVAL else column
        for column, kind in zip(columns, types, strict=True)
    ]


def _interval(
    years: int, months: int, days: int, hours: int, minutes: int, microseconds: int
) -> Interval | None:
    """An interval that Python cannot hold is NULL."""
    months += 12 * years
    try:
        length = timedelta(30 * months + days, 3600 * hours + 60 * minutes, microseconds)
    except OverflowError:
        return None
    return Interval(length, months, days)


class Unrunnable(ValueError):
    """DuckDB has refused an expression."""


@lru_cache(maxsize=1024)
def type_of(sql: str, types: tuple[tuple[str, str], ...]) -> str:
    typed = ", ".join(["0", *(f"CAST(NULL AS {kind}) AS {name}" for name, kind in types)])
    return run(f"SELECT {sql} FROM (SELECT {typed}) LIMIT 0")[1][0]


@cache
def _database() -> Any:
    import duckdb

    connection = duckdb.connect(config=_LOCKED)
    # Both would otherwise come from the machine, and a Thai locale has the Buddhist calendar.
    connection.execute("SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'")
    connection.execute("SET lock_configuration = true")
    return connection


def _sent(values: Values) -> NDArray[Any]:
    if values.type in (DOUBLE, TEXT):
        return values.array
    spell: Any = "{:f}".format if is_decimal(values.type) else str
    items = values.array.tolist()
    return np.fromiter((x if x is None else spell(x) for x in items), object, len(items))

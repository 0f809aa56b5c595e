"""Parquet files, and the DuckDB that reads them."""

import json
import re
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection, DuckDBPyRelation

from gammatwo.schema.schema import Schema
from gammatwo.sources.engine import DUCKDB

_PERIOD = re.compile(r"period\[\d*([A-Za-z]+)(?:-([A-Z]{3}))?\]")
# One huge value makes Polars write a whole column of integers as 16 bytes, the lowest first.
_FROM_16_BYTES = (
    "unhex(array_to_string(list_reverse(regexp_extract_all(hex({0}), '..')), ''))::BIT::HUGEINT"
)
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
_WEEKDAYS = "MON TUE WED THU FRI SAT SUN".split()  # noqa: SIM905
_IN_A_DAY = {"D": 1, "h": 24, "H": 24, "min": 1440, "T": 1440, "s": 86400, "S": 86400}
_IN_A_DAY |= {"ms": 86400 * 10**3, "us": 86400 * 10**6, "ns": 86400 * 10**9}


def private_duckdb(schema: Schema) -> DuckDBPyConnection:
    """It never spills to disk, where a copy of the rows could outlive a killed process."""
    connection = duckdb.connect(
        config={"temp_directory": "", "autoinstall_known_extensions": False}
    )
    connection.execute("SET enable_progress_bar = false")
    connection.execute("SET Calendar = 'gregorian'")  # ICU takes the locale's by default.
    connection.execute(f"SET TimeZone = '{schema.source.time_zone or 'UTC'}'")
    return connection


def as_pattern(path: Path) -> str:
    """DuckDB reads a path as a pattern. This one matches that file alone."""
    return "".join(f"[{mark}]" if mark in "[*?" else mark for mark in str(path.absolute()))


def parquet_relation(connection: DuckDBPyConnection, path: Path) -> DuckDBPyRelation:
    pattern = as_pattern(path)
    described = connection.execute(
        "SELECT value FROM parquet_kv_metadata(?) WHERE key = 'pandas'", [pattern]
    ).fetchall()
    long_integers = connection.execute(
        "SELECT name FROM parquet_schema($1), parquet_file_metadata($1) WHERE created_by LIKE "
        "'Polars%' AND type_length = '16' AND duckdb_type = 'BLOB'",
        [pattern],
    ).fetchall()
    table = _replaced(
        connection.read_parquet(pattern), {name: _FROM_16_BYTES for (name,) in long_integers}
    )
    return with_periods_as_dates(table, described[0][0] if described else None)


def with_periods_as_dates(table: DuckDBPyRelation, described: bytes | None) -> DuckDBPyRelation:
    """pandas saves a period as a number, and says in its own metadata what that counts."""
    try:
        types = {c["field_name"]: c["numpy_type"] for c in json.loads(described or "")["columns"]}
    except (ValueError, KeyError, TypeError):
        return table
    periods = {name: _PERIOD.fullmatch(str(kind)) for name, kind in types.items()}
    days = {
        name: _first_day("{0}", period[1], period[2]) for name, period in periods.items() if period
    }
    return _replaced(table, {name: f"TRY({day})" for name, day in days.items() if day})


def _replaced(table: DuckDBPyRelation, forms: dict[str, str]) -> DuckDBPyRelation:
    """Each form is an expression, with {0} for the column that it replaces."""
    items = [
        forms.get(name, "{0}").format(f"#{place}") + f" AS {DUCKDB.name(name)}"
        for place, name in enumerate(table.columns, start=1)
    ]
    return table.project(", ".join(items)) if forms else table


def _first_day(ordinal: str, unit: str, last: str | None) -> str | None:
    """`last` is the month that ends the year, or the day that ends the week."""
    if unit in ("M", "Q", "Y", "A") and last in (None, *_MONTHS):
        months = {"M": 1, "Q": 3}.get(unit, 12)
        shift = _MONTHS.index(last or "DEC") - 11
        return f"(DATE '1970-01-01' + to_months(({months} * {ordinal} + {shift})::INT))::DATE"
    if unit == "W" and last in _WEEKDAYS:
        days = f"7 * ({ordinal} - 1) - {(2 - _WEEKDAYS.index(last)) % 7}"
    elif unit == "B":
        days = f"({ordinal} + 2 * floor(({ordinal} + 3) / 5))"
    elif count := _IN_A_DAY.get(unit):
        days = f"({ordinal} - ({ordinal} % {count} + {count}) % {count}) // {count}"
    else:
        return None
    return f"DATE '1970-01-01' + ({days})::INT"

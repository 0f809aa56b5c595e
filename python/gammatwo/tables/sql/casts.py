"""Tests between public values of different types, which DuckDB settles by its own rules of casting.

That DuckDB holds no data, and can reach no file.
"""

from collections.abc import Sequence
from datetime import date
from functools import cache
from typing import Any

from sqlglot import exp

_TESTS = {"true": "CAST({} AS BOOLEAN)", "false": "NOT CAST({} AS BOOLEAN)", "in": "{} IN ({})"}


def constant_passes(value: Any, relation: str, others: list[Any]) -> bool:
    """Where the test is true. Raises ValueError where DuckDB refuses it."""
    test = _test(_written(value), relation.removeprefix("not "), others)
    return bool(_run(f"SELECT {'NOT ' * relation.startswith('not ')}({test})", [])[0])


def texts_passing(texts: Sequence[str], relation: str, others: list[Any]) -> list[bool | None]:
    """None for a text that cannot be cast."""
    test = _test("text", relation, others)
    return _run(f"SELECT TRY({test}) FROM (SELECT unnest(?) AS text)", [list(texts)])


def _test(subject: str, relation: str, others: list[Any]) -> str:
    form = _TESTS.get(relation, f"{{}} {relation} {{}}")
    return form.format(subject, ", ".join(map(_written, others)))


def _written(value: Any) -> str:
    if isinstance(value, date):
        return f"DATE '{value}'"
    if isinstance(value, str):
        return f"'{value.replace(chr(39), 2 * chr(39))}'"
    return exp.convert(value).sql("duckdb")


@cache
def _database() -> Any:
    import duckdb

    locked = {"enable_external_access": False, "autoinstall_known_extensions": False}
    return duckdb.connect(config={**locked, "threads": 1, "lock_configuration": True})


def _run(sql: str, parameters: list[Any]) -> list[Any]:
    import duckdb

    try:
        with _database().cursor() as cursor:
            return [row[0] for row in cursor.execute(sql, parameters).fetchall()]
    except (duckdb.Error, TypeError, UnicodeError) as error:
        raise ValueError(
            f"A condition cannot compare these values: {str(error).splitlines()[0][:200]}. "
            "Compare numbers with numbers, text with 'text', and dates with DATE '2020-01-31'."
        ) from None

"""The tables of a database file, and the reader of SQLite, whose values each have a type."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from gammatwo._files import AS_WINDOWS_1252
from gammatwo.schema.names import name_key, nearest, positions
from gammatwo.schema.schema import Schema
from gammatwo.sources.engine import DUCKDB, Heading, Row


def table_among(names: list[str], path: Path, schema: Schema) -> str:
    """Chooses the table that the schema names, or else the only one."""
    if schema.table is not None:
        for matches in ([x for x in names if x == schema.table], names):
            if same := [x for x in matches if name_key(x) == name_key(schema.table)]:
                return same[0]
        raise ValueError(f"{path} has no table {schema.table!r}. {nearest(schema.table, names)}")
    if len(names) != 1:
        listed = ", ".join(map(repr, names[:20])) or "none"
        raise ValueError(f"The tables of {path} are {listed}. Choose one with --table, or `table`.")
    return names[0]


def sqlite_heading(path: Path, schema: Schema) -> Heading:
    listing = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT GLOB ?"
    table = table_among([name for (name,) in _selected(path, listing, "sqlite_*")], path, schema)
    columns = list(_selected(path, "SELECT name, type FROM pragma_table_xinfo(?)", table))
    return Heading([name for name, _ in columns], [kind for _, kind in columns], table)


def sqlite_rows(path: Path, schema: Schema) -> Iterator[Row]:
    names, _, table, _ = sqlite_heading(path, schema)
    fields = (DUCKDB.name(names[i]) for i in positions(schema.fields(), names, str(path)))
    return _selected(path, f"SELECT {', '.join(fields)} FROM {DUCKDB.name(str(table))}")


def _selected(path: Path, sql: str, *values: object) -> Iterator[Row]:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            database.text_factory = lambda raw: raw.decode(errors=AS_WINDOWS_1252)
            yield from database.execute(sql, values)
    except sqlite3.Error as error:
        raise ValueError(f"{path} cannot be read: {error}. Check that it is whole.") from None

"""Sources in which each value has a type of its own, and the reader of one of them, SQLite.

Each value becomes text on its own, so no row bears on how another is read.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from gammatwo.schema.names import name_key, nearest, positions
from gammatwo.schema.schema import Schema


class Cells(NamedTuple):
    """`rows` have the schema's fields alone. `findings` are complete once they have been read."""

    rows: Iterable[Sequence[Any]]
    findings: list[str]


def table_among(names: list[str], path: Path, schema: Schema) -> str:
    """The one that the schema names, or else the only one."""
    if schema.table is not None:
        for matches in ([x for x in names if x == schema.table], names):
            if same := [x for x in matches if name_key(x) == name_key(schema.table)]:
                return same[0]
        raise ValueError(f"{path} has no table {schema.table!r}. {nearest(schema.table, names)}")
    if len(names) != 1:
        listed = ", ".join(map(repr, names[:20])) or "none"
        raise ValueError(f"The tables of {path} are {listed}. Choose one with --table, or `table`.")
    return names[0]


def sqlite_columns(path: Path, schema: Schema) -> tuple[str, list[tuple[str, str]]]:
    """The table, and each column's name and declared type."""
    listing = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT GLOB ?"
    table = table_among([name for (name,) in _selected(path, listing, "sqlite_*")], path, schema)
    return table, list(_selected(path, "SELECT name, type FROM pragma_table_xinfo(?)", table))


def sqlite_cells(path: Path, schema: Schema) -> Cells:
    table, columns = sqlite_columns(path, schema)
    places = positions(schema.fields(), [name for name, _ in columns], str(path))
    *fields, table = (
        '"' + x.replace('"', '""') + '"' for x in [*(columns[i][0] for i in places), table]
    )
    return Cells(_selected(path, f"SELECT {', '.join(fields)} FROM {table}"), [])


def _selected(path: Path, sql: str, *values: object) -> Iterator[Any]:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            database.text_factory = lambda raw: raw.decode(errors="gammatwo-cp1252")
            yield from database.execute(sql, values)
    except sqlite3.Error as error:
        raise ValueError(f"{path} cannot be read: {error}. Check that it is whole.") from None

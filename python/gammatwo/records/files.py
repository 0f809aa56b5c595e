"""The rows of a file, for callers who need each row and not only counts."""

from pathlib import Path
from typing import Any, NamedTuple

from gammatwo.records.columns import Spelling
from gammatwo.records.delimited import LINE_BREAK, SEPARATOR, DelimitedFile
from gammatwo.records.schema import Schema


class Rows(NamedTuple):
    header: list[str]
    rows: list[list[Any]]
    spelling: Spelling


def is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def literal_glob(path: Path) -> str:
    """DuckDB reads a path as a pattern."""
    return "".join(f"[{mark}]" if mark in "[*?" else mark for mark in str(path.absolute()))


def read_rows(path: Path, schema: Schema) -> Rows:
    if is_parquet(path):
        import duckdb

        try:
            with duckdb.connect() as connection:
                table = connection.read_parquet(literal_glob(path))
                spelling = Spelling(schema.source.decimal, schema.source.date_order)
                return Rows(table.columns, [list(row) for row in table.fetchall()], spelling)
        except duckdb.Error as error:
            raise ValueError(f"{path} is not a whole Parquet file: {error}") from None
    file = DelimitedFile(path, schema)
    rows: list[list[Any]] = []
    width = len(file.header)
    for piece in file.pieces():
        for record in piece.split("\n")[:-1]:
            fields = record.replace(LINE_BREAK, "\n").split(SEPARATOR)
            if any(field.strip() for field in fields[width:]):
                raise ValueError(
                    f"Row {len(rows) + 1} of {path} has {len(fields)} fields, but the header has "
                    f"{width}. Put quotes around any value that holds {file.delimiter!r}."
                )
            rows.append([field.strip() for field in fields[:width]] + [""] * (width - len(fields)))
    return Rows([name.replace(LINE_BREAK, "\n") for name in file.header], rows, file.spelling)

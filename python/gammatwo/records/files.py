"""The rows of a file, for callers who need each row and not only counts."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from gammatwo.records.columns import Spelling
from gammatwo.records.delimited import DelimitedFile, trimmed
from gammatwo.records.parquet import is_parquet, parquet_relation, private_duckdb
from gammatwo.records.schema import Schema


class Rows(NamedTuple):
    header: list[str]
    rows: list[list[Any]]
    spelling: Spelling
    findings: list[str]


def scheme_of(source: object) -> str | None:
    """That of a URL, even if it was made a path, which leaves one slash of the two."""
    if isinstance(source, str):
        match = re.match(r"([A-Za-z][\w+.-]*)://", source)
    elif isinstance(source, os.PathLike) and not Path(source).exists():
        match = re.match(r"([A-Za-z][\w+.-]+):/", str(Path(source)))
    else:
        return None
    return match[1] if match else None


def read_rows(path: Path, schema: Schema) -> Rows:
    if scheme := scheme_of(path):
        raise ValueError(f"{scheme}:// cannot be read. Download the file, and give its path.")
    if is_parquet(path, schema):
        import duckdb

        try:
            with private_duckdb(schema) as connection:
                table = parquet_relation(connection, path)
                rows = [list(row) for row in table.fetchall()]
                return Rows(table.columns, rows, schema.source.spelling(), [])
        except duckdb.Error as error:
            raise ValueError(f"{path} is not a whole Parquet file: {error}") from None
    file = DelimitedFile(path, schema)
    rows, width = [], len(file.header)
    for batch in file.batches():
        for fields in batch:
            if any(map(trimmed, fields[width:])):
                raise ValueError(
                    f"Row {len(rows) + 1} of {path} has {len(fields)} fields, but the header has "
                    f"{width}. Put quotes around any value that holds {file.delimiter!r}."
                )
            rows.append(list(map(trimmed, fields[:width])))
    return Rows(file.header, rows, file.spelling, file.findings)

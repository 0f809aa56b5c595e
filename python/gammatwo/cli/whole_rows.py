"""Each row of a file of any format, with all of its columns, through the readers of tables."""

import json
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import duckdb

from gammatwo import _packed
from gammatwo.schema.columns import Categories
from gammatwo.schema.names import name_key
from gammatwo.schema.schema import Schema
from gammatwo.schema.spelling import Spelling
from gammatwo.schema.text import FIRST_READING, LATEST_READING, trimmed
from gammatwo.sources.formats import json_records, readers
from gammatwo.sources.formats.delimited import DelimitedFile
from gammatwo.sources.formats.files import Format
from gammatwo.sources.formats.frames import texts_of
from gammatwo.sources.formats.nested import leaves_of
from gammatwo.sources.formats.parquet import parquet_relation, private_duckdb
from gammatwo.sources.formats.spreadsheets import Sheet


class Rows(NamedTuple):
    header: list[str]
    rows: list[list[Any]]
    spelling: Spelling
    findings: list[str]


def whole_rows(path: Path, schema: Schema) -> Rows:
    """The schema's reading decides how text is split, and what any value means."""
    latest = schema.with_reading(LATEST_READING)
    if (kind := readers.checked_format(path, latest)) is Format.DELIMITED:
        return _delimited(path, schema)
    spelling = schema.source.spelling()
    if spelling.reading != FIRST_READING:
        spelling = spelling._replace(time_zone=spelling.time_zone or UTC, is_inferred=True)
    if kind is Format.SPREADSHEET:
        return _spreadsheet(path, latest, spelling)
    if kind is Format.JSON:
        return _json(path, latest, spelling)
    try:
        with private_duckdb(schema) as connection:
            return _with_declared_columns(connection, path, kind, latest, spelling)
    except duckdb.Error as error:
        cause = str(error).splitlines()[0]
        raise ValueError(f"{path} cannot be read: {cause}. Check that it is whole.") from None


def _delimited(path: Path, schema: Schema) -> Rows:
    file = DelimitedFile(path, schema)
    rows: list[list[Any]] = []
    width = len(file.header)
    for batch in file.batches():
        for fields in batch:
            if any(map(trimmed, fields[width:])):
                raise ValueError(
                    f"Row {len(rows) + 1} of {path} has {len(fields)} fields, but the header has "
                    f"{width}. Put quotes around any value that holds {file.delimiter!r}."
                )
            rows.append([trimmed(field) or None for field in fields[:width]])
    return Rows(file.header, rows, file.spelling, file.findings)


def _spreadsheet(path: Path, schema: Schema, spelling: Spelling) -> Rows:
    """A column with no name and no value is only the sheet's margin."""
    header, rows = (sheet := Sheet(path, schema)).rows()
    header = header + [""] * (max(map(len, rows), default=0) - len(header))
    places = [i for i, name in enumerate(header) if name or any(x[i] is not None for x in rows)]
    texts = [texts_of([row[i] for i in places], 0, schema) for row in rows]
    return Rows([header[i] for i in places], texts, spelling, sheet.findings)


def _json(path: Path, schema: Schema, spelling: Spelling) -> Rows:
    """Any record's key is a column. Keys that differ only as names may are one."""
    bad_lines: list[int] = []
    records = list(map(leaves_of, json_records.records_in(path, schema, bad_lines)))
    if not records:
        raise ValueError(f"{path} has no JSON object. Put one on each line, or all in one list.")
    del records[max(len(records) - (schema.source.skip_footer or 0), 0) :]
    names: dict[str, str] = {}
    keys = dict.fromkeys(key for record in records for key in record)
    loose = {key: names.setdefault(name_key(key), key) for key in keys}
    if any(len({loose[key] for key in record}) < len(record) for record in records):
        loose = {key: key for key in keys}  # One record has both, so they are two columns.
    header, rows = list(dict.fromkeys(loose.values())), []
    for record in records:
        fields = {loose[key]: _flat(value) for key, value in record.items()}
        rows.append(texts_of(map(fields.get, header), 0, schema))
    findings = [f"Line {line:,} is not a JSON object, and was left out." for line in bad_lines]
    return Rows(header, rows, spelling, findings)


def _flat(value: object) -> object:
    return json.dumps(value, ensure_ascii=False, default=str) if isinstance(value, list) else value


def _with_declared_columns(
    connection: duckdb.DuckDBPyConnection,
    path: Path,
    kind: Format,
    schema: Schema,
    spelling: Spelling,
) -> Rows:
    """A reader loads the columns that a schema names, so it is given one that names them all."""
    header = list(readers.heading_in(connection, path, schema).names)
    if kind is Format.PARQUET and not _packed.packing_of(path):  # Its structs are also kept whole.
        named = set(map(name_key, schema.fields()))
        whole = parquet_relation(connection, path).columns
        header = whole + [x for x in header if x not in whole and name_key(x) in named]
    connection.execute("DETACH DATABASE IF EXISTS attached")
    columns = tuple(Categories(name, [""]) for name in header)
    readers.load(connection, path, replace(schema, columns=columns, unit=None, time=None), {})
    source = connection.table("source")
    kinds = list(map(str, source.types))
    fields = (_fetched(*pair, spelling) for pair in zip(source.columns, kinds, strict=True))
    rows = list(map(list, source.project(", ".join(fields)).fetchall()))
    for place in (place for place, kind in enumerate(kinds) if kind == "TIMESTAMP WITH TIME ZONE"):
        for row in rows:
            with suppress(TypeError, ValueError):  # It is NULL or infinite.
                row[place] = datetime.fromisoformat(row[place])
    return Rows(header, rows, spelling, [])


def _fetched(column: str, kind: str, spelling: Spelling) -> str:
    """DuckDB needs pytz to give a time with a zone, and would give the float 8.9 as 8.8999996."""
    if "WITH TIME ZONE" in kind:
        return f"{column}::VARCHAR"
    is_single = kind == "FLOAT" and spelling.reading != FIRST_READING
    return f"{column}::VARCHAR::DOUBLE" if is_single else column

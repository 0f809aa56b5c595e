"""One file of any format: what its columns are called, and its rows as the table `source`."""

from collections.abc import Iterator, Mapping
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import numpy as np
from duckdb import DuckDBPyConnection as Connection
from duckdb import DuckDBPyRelation as Relation

from gammatwo import _packed
from gammatwo._extras import from_extra
from gammatwo.schema.names import positions
from gammatwo.schema.schema import Schema
from gammatwo.schema.spelling import Spelling
from gammatwo.sources.engine import DUCKDB, Heading, Row
from gammatwo.sources.formats import databases, nested
from gammatwo.sources.formats.delimited import DelimitedFile
from gammatwo.sources.formats.files import Format, format_of
from gammatwo.sources.formats.footers import FooterCheck
from gammatwo.sources.formats.frames import frame_relation, texts_of
from gammatwo.sources.formats.json_records import json_names, json_rows
from gammatwo.sources.formats.layout import delimited_heading
from gammatwo.sources.formats.parquet import parquet_relation
from gammatwo.sources.formats.spreadsheets import Sheet
from gammatwo.sources.formats.text_files import Columns, load_by_duckdb, load_by_python, load_texts

_ROWS_AT_ONCE = 1 << 16


class Loaded(NamedTuple):
    """With no `spelling`, its values had types."""

    findings: list[str]
    weight: str = "1"
    spelling: Spelling | None = None


def heading_in(connection: Connection, path: Path, schema: Schema) -> Heading:
    kind = checked_format(path, schema)
    if kind is Format.DELIMITED:
        return delimited_heading(path, schema)
    if kind is Format.SPREADSHEET:
        return Sheet(path, schema).heading()
    if kind is Format.JSON:
        return Heading(json_names(path, schema))
    if kind is Format.SQLITE:
        return databases.sqlite_heading(path, schema)
    if kind is Format.STATA:
        return Heading(list(_frame(path, kind).columns))
    named, relation = _relation(connection, path, kind, schema)
    leaves = nested.columns_of(relation)
    return Heading([x.name for x in leaves], [str(x.type) for x in leaves], named)


def load(
    connection: Connection, path: Path, schema: Schema, partitions: Mapping[str, str | None]
) -> Loaded:
    kind = checked_format(path, schema)
    if kind is Format.DELIMITED:
        file = DelimitedFile(path, schema)
        is_counted = load_by_duckdb(connection, file, merges=schema.unit is None)
        if not is_counted:
            load_by_python(connection, file)
        weight = "n" if is_counted else "1"
        check = FooterCheck(connection, schema, file.spelling, weight)
        findings = file.findings + check.on_lines(file.edges, file.header)
        return Loaded(findings, weight, file.spelling)
    check = FooterCheck(connection, schema, schema.source.spelling())
    if kind is Format.SPREADSHEET:
        header, whole_rows = (sheet := Sheet(path, schema)).rows()
        places = positions(schema.fields(), header, str(path))
        _keep_as_text(connection, ([row[i] for i in places] for row in whole_rows), schema)
        return Loaded(sheet.findings + check.on_lines(sheet.edges, header))
    if kind in (Format.JSON, Format.SQLITE):
        findings = []
        is_json = kind is Format.JSON
        rows = json_rows(path, schema, findings) if is_json else databases.sqlite_rows(path, schema)
        _keep_as_text(connection, rows, schema)
        return Loaded(findings + check.without_footer())
    relation = _relation(connection, path, kind, schema)[1]
    for name in partitions.keys() - {*relation.columns}:
        value = duckdb.ConstantExpression(partitions[name]).cast(duckdb.sqltype("VARCHAR"))
        relation = relation.project(duckdb.StarExpression(), value.alias(name))
    findings = keep(connection, relation, schema, str(path))
    connection.execute("DETACH DATABASE IF EXISTS attached")
    return Loaded(findings)


def keep(connection: Connection, relation: Relation, schema: Schema, label: str) -> list[str]:
    """Makes the table `source`, and gives what its owner should know."""
    fields = nested.fields_of(relation, schema.fields(), label)
    relation.project(", ".join(f"{sql} AS f{i}" for i, sql in enumerate(fields))).create("source")
    return FooterCheck(connection, schema, schema.source.spelling()).without_footer()


def checked_format(path: Path, schema: Schema) -> Format:
    _packed.require_sound(path)
    kind = format_of(path, schema)
    if kind in (Format.SQLITE, Format.DUCKDB) and _packed.packing_of(path):
        raise ValueError(f"{path} is a compressed database. Unpack it first.")
    return kind


def _relation(
    connection: Connection, path: Path, kind: Format, schema: Schema
) -> tuple[str | None, Relation]:
    """Gives the table's name, if it has one, and its rows."""
    if kind is Format.PARQUET and _packed.packing_of(path) is None:
        return None, parquet_relation(connection, path)
    if kind is not Format.DUCKDB:
        return None, frame_relation(connection, _frame(path, kind), schema)
    quoted = str(path.absolute()).replace("'", "''")
    connection.execute(f"ATTACH '{quoted}' AS attached (READ_ONLY, TYPE duckdb)")
    listed = connection.execute(
        "SELECT table_schema, table_name FROM information_schema.tables WHERE table_catalog = ?",
        ["attached"],
    ).fetchall()
    names = {
        name if within == "main" else f"{within}.{name}": (within, name) for within, name in listed
    }
    table = databases.table_among(list(names), path, schema)
    return table, connection.sql(f"FROM attached.{'.'.join(map(DUCKDB.name, names[table]))}")


def _frame(path: Path, kind: Format) -> Any:
    module, reader = {
        Format.STATA: ("pandas", "read_stata"),
        Format.FEATHER: ("pyarrow.feather", "read_table"),
        Format.PARQUET: ("pyarrow.parquet", "read_table"),
    }[kind]
    read = getattr(from_extra(module, "frames"), reader)
    with _packed.open_bytes(path) as file:
        content = BytesIO(file.read())
    try:
        frame = read(content)
    except MemoryError:
        raise
    except Exception as error:  # Each reader raises kinds of its own.
        cause = str(error).strip().partition("\n")[0]
        raise ValueError(f"{path} cannot be read: {cause}. Check that it is whole.") from None
    if kind is Format.STATA:  # In Stata, blank text is missing.
        for name in (name for name in frame if frame[name].dtype.kind == "O"):
            frame[name] = frame[name].mask(frame[name].astype(str).str.strip() == "")
    return frame


def _keep_as_text(connection: Connection, rows: Iterator[Row], schema: Schema) -> None:
    """Each value becomes text on its own, so no row bears on how another is read."""

    def pieces() -> Iterator[Columns]:
        while some := list(islice(rows, _ROWS_AT_ONCE)):
            columns = (texts_of(x, at, schema) for at, x in enumerate(zip(*some, strict=True)))
            yield [np.fromiter(column, object, len(some)) for column in columns]

    load_texts(connection, len(schema.fields()), pieces())

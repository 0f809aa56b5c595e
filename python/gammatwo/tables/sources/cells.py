"""Sources in which each value has a type of its own: spreadsheets, JSON Lines and SQLite.

Each value becomes text on its own, so no row bears on how another is read.
"""

import json
import re
import sqlite3
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from decimal import Decimal
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from gammatwo.records import packed, text
from gammatwo.records.names import name_key, nearest, positions
from gammatwo.records.schema import Schema

MOST_CELLS = 1 << 26
_MOST_ROWS_ABOVE = 50
_RECORDS_FOR_NAMES = 1000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')


class Cells(NamedTuple):
    """`rows` have the schema's fields alone. `findings` are complete once they have been read."""

    rows: Iterable[Sequence[Any]]
    findings: list[str]


def sheet_rows(path: Path, schema: Schema) -> list[list[Any]]:
    """Those that are not blank, below any that are skipped."""
    import python_calamine as calamine

    with packed.open_bytes(path) as file:
        content = BytesIO(file.read())
    try:
        _require_few_cells(path, content)
        book = calamine.CalamineWorkbook.from_filelike(BytesIO(content.getvalue()))
        names, wanted = book.sheet_names, schema.source.sheet
        if wanted is not None and wanted not in names:
            raise ValueError(f"{path} has no sheet {wanted!r}. {nearest(wanted, names)}")
        if wanted is None and len(names) > 1:
            filled = [name for name in names if book.get_sheet_by_name(name).height > 0]
            if len(names := filled or names[:1]) > 1:
                raise ValueError(
                    f"{path} has the sheets {', '.join(map(repr, names))}. Choose one with "
                    "--sheet, or [source] sheet."
                )
        sheet = book.get_sheet_by_name(wanted or names[0])
        skipped = max((schema.source.skip_lines or 0) - (sheet.start or (0, 0))[0], 0)
        rows = sheet.to_python()[skipped:]
    except BaseException as error:
        faults = calamine.CalamineError, zipfile.BadZipFile, IndexError
        if not (isinstance(error, faults) or type(error).__name__ == "PanicException"):
            raise
        raise ValueError(f"{path} cannot be read: {error}. Save it again, or as CSV.") from None
    return [row for row in rows if any(str(cell).strip() for cell in row)]


def sheet_names(rows: list[list[Any]]) -> list[str]:
    """The first row with more than the one cell of a title."""
    named = (row for row in rows[:_MOST_ROWS_ABOVE] if sum(x != "" for x in row) > (len(row) > 1))
    return list(map(str, next(named, [])))


def sheet_cells(path: Path, schema: Schema) -> Cells:
    rows, header, start = sheet_rows(path, schema), schema.source.header, 0
    if header is None:
        wanted, tops = set(map(name_key, schema.fields())), rows[:_MOST_ROWS_ABOVE]
        shared = [len(wanted.intersection(name_key(str(x)) for x in row)) for row in tops]
        start = shared.index(max(shared)) + 1 if shared else 0
        header = list(map(str, tops[start - 1])) if tops else []
    places = positions(schema.fields(), header, str(path))
    body = (row for row in rows[start:] if not (start and row == rows[start - 1]))
    return Cells(([row[i] if i < len(row) else None for i in places] for row in body), [])


def _require_few_cells(path: Path, content: BytesIO) -> None:
    """A sheet is read as one rectangle, so a far cell could take all the memory."""
    if not content.getvalue().startswith(b"PK"):
        return
    with zipfile.ZipFile(content) as archive:
        members = archive.infolist()
        packed.require_small(path, path.stat().st_size, sum(x.file_size for x in members))
        for member in (x for x in members if "worksheets/" in x.filename):
            columns, last_row, tail = {b"A"}, 0, b""
            with archive.open(member) as file:
                while piece := file.read(1 << 22):
                    cells, tail = _FILLED_CELL.findall(tail + piece), piece[-200:]
                    columns.update(column for column, _ in cells)
                    last_row = max([last_row, *map(int, {row for _, row in cells})])
            width = max(sum((x - 64) * 26**i for i, x in enumerate(c[::-1])) for c in columns)
            if width * last_row > MOST_CELLS:
                raise ValueError(
                    f"A sheet of {path} spans {width * last_row:,} cells, past the limit of "
                    f"{MOST_CELLS:,}. Clear any stray cell, or save it as CSV."
                )


def json_names(path: Path, schema: Schema) -> list[str]:
    """The keys of a tenth or more of the first records, so that none is one record's alone."""
    records = list(islice(_records(path, schema, []), _RECORDS_FOR_NAMES))
    if not records:
        raise ValueError(f"{path} has no line that is a JSON object. Put one on each line.")
    keys = Counter(key for record in records for key in record)
    return [
        key for key, count in keys.items() if count >= max(len(records) / 10, min(len(records), 2))
    ]


def json_cells(path: Path, schema: Schema) -> Cells:
    names, findings = schema.fields(), []

    def rows() -> Iterator[list[Any]]:
        keys, wanted = list(map(name_key, names)), set(names)
        bad_lines: list[int] = []
        for record in _records(path, schema, bad_lines):
            loose = {} if wanted <= record.keys() else {name_key(k): v for k, v in record.items()}
            values = (record.get(n, loose.get(key)) for n, key in zip(names, keys, strict=True))
            yield [None if isinstance(x, dict | list) else x for x in values]
        if bad_lines:
            findings.append(
                f"{len(bad_lines):,} line(s) are not a JSON object, and are left out. The first is "
                f"line {bad_lines[0]:,}."
            )

    return Cells(rows(), findings)


def _records(path: Path, schema: Schema, bad_lines: list[int]) -> Iterator[dict[str, Any]]:
    decoder = json.JSONDecoder(parse_float=Decimal, parse_int=str)
    with text.open_text(path, schema.source.encoding, "\n") as file:
        for number, line in enumerate(file, start=1):
            try:
                record = decoder.decode(line) if line.strip() else None
            except (ValueError, RecursionError, ArithmeticError):
                record = False
            if isinstance(record, dict):
                yield record
            elif record is not None:
                bad_lines.append(number)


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

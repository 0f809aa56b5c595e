"""One sheet of a spreadsheet. Its columns count from A, whichever of them have values."""

import re
import zipfile
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

from gammatwo import _packed
from gammatwo.schema import text
from gammatwo.schema.names import nearest
from gammatwo.schema.schema import Schema
from gammatwo.sources.engine import Heading
from gammatwo.sources.formats import headers
from gammatwo.sources.formats.headers import MOST_LINES_ABOVE, Line
from gammatwo.sources.formats.totals import EdgeRows

MOST_CELLS = 1 << 26
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
_STYLED_NUMBER = re.compile(
    rb'( s="\d+")([^<>]*>(?:<f\b[^<]*(?:</f>)?)?<v>)(-?[\d.]+(?:[eE]\+?\d+)?)<'
)
_MOST_DAYS = 999_999_999  # in one of Python's durations


class Sheet:
    """`findings` and `edges` are for the owner, and are complete once `rows` has been called."""

    def __init__(self, path: Path, schema: Schema) -> None:
        self._path = path
        self._schema = schema
        self._settings = schema.source
        self._pinned: dict[str, Any] = {}
        self.findings: list[str] = []
        self.edges = EdgeRows()
        self._grid = self._read()[self._settings.skip_lines or 0 :]

    def heading(self) -> Heading:
        if self._settings.header is not None:
            return Heading(self._settings.header, settings=self._pinned)
        first = headers.first_filled(lines := self._lines(), self._path)
        line = headers.header_from(first, lines, self._settings, self._path, is_grid=True)
        skipped = (self._settings.skip_lines or 0) + line.start
        names = headers.public_names(line, self._settings, self._path)
        return Heading(
            names[: line.filled[-1] + 1], settings=self._pinned | {"skip_lines": skipped}
        )

    def rows(self) -> tuple[list[str], list[list[Any]]]:
        """Gives the header, and each row that is not blank, with None for a cell that is."""
        header, end, repeated = self._settings.header, 0, []
        if header is None:
            lines = self._lines()
            if (self._settings.header_rows or 1) > 1:
                lines = iter([headers.first_filled(lines, self._path)])
            line = headers.header_naming(self._schema, lines, self._path)
            header, end = line.names(self._schema.fields()), line.end
            repeated = self._grid[line.start : end]
        rows = list(filter(_is_filled, self._grid[end:]))
        rows = rows[: max(len(rows) - (self._settings.skip_footer or 0), 0)]
        padding = [None] * (len(header) - len(rows[0])) if rows else []
        rows = [
            [None if isinstance(x, str) and not x.strip() else x for x in row] + padding
            for row in rows
            if row not in repeated
        ]
        self.edges.add(rows)
        named = max((place for place, name in enumerate(header) if name), default=0)
        if (
            self._settings.header
            and all(row[0] is None for row in rows)
            and any(x is not None for row in self.edges.rows for x in row[named + 1 :])
        ):
            self.findings.append(
                '[source] header counts from column A, which is empty. List "" for each column '
                "to the left of the table."
            )
        return header, rows

    def _lines(self) -> Iterator[Line]:
        """Blank rows do not count towards the most that may stand above the header."""
        height, filled = self._settings.header_rows or 1, 0
        for start, row in enumerate(self._grid):
            if (filled := filled + _is_filled(row)) > MOST_LINES_ABOVE:
                return
            rows = self._grid[start : start + height]
            yield Line(start, start + height, [list(map(self._name, cells)) for cells in rows])

    def _name(self, cell: object) -> str:
        """A year is saved as 2024.0, and a date as its midnight."""
        if self._settings.reading == text.FIRST_READING or isinstance(cell, str):
            return str(cell).strip()
        return str(cell).removesuffix(".0").removesuffix(" 00:00:00")

    def _read(self) -> list[list[Any]]:
        import python_calamine as calamine

        with _packed.open_bytes(self._path) as file:
            content = file.read()
        try:
            _require_few_cells(self._path, BytesIO(content))
            book = calamine.CalamineWorkbook.from_filelike(BytesIO(content))
            sheet = book.get_sheet_by_name(name := self._chosen(book))
            try:
                return sheet.to_python(skip_empty_area=False)
            except BaseException as error:
                if not _is_overflow(error):
                    raise
            book = calamine.CalamineWorkbook.from_filelike(_with_huge_times_as_numbers(content))
            return self._row_by_row(book.get_sheet_by_name(name))
        except BaseException as error:
            faults = calamine.CalamineError, zipfile.BadZipFile, IndexError
            if not (isinstance(error, faults) or _is_overflow(error)):
                raise
            raise ValueError(
                f"{self._path} cannot be read: {error}. Save it again, or as CSV."
            ) from None

    def _chosen(self, book: Any) -> str:
        names: list[str] = book.sheet_names
        if (wanted := self._settings.sheet) is not None:
            if wanted not in names:
                raise ValueError(f"{self._path} has no sheet {wanted!r}. {nearest(wanted, names)}")
            return wanted
        if len(names) == 1:
            return names[0]
        # A sheet with a header is filled whoever is in it. Without one, a person could fill it.
        if self._settings.header is None or self._settings.reading == text.FIRST_READING:
            names = [x for x in names if book.get_sheet_by_name(x).height > 0] or names[:1]
        if len(names) > 1:
            raise ValueError(
                f"{self._path} has the sheets {', '.join(map(repr, names))}. Choose one with "
                "--sheet, or [source] sheet."
            )
        self._pinned["sheet"] = names[0]
        return names[0]

    def _row_by_row(self, sheet: Any) -> list[list[Any]]:
        """The library gives a row whole or not at all, and starts it at the first filled column."""
        grid, rows, unread = [], sheet.iter_rows(), []
        for number in range(1, sheet.end[0] + 2):
            try:
                row = next(rows)
            except BaseException as error:
                if not _is_overflow(error):
                    raise
                row = [None] * sheet.width
                unread.append(number)
            grid.append([""] * sheet.start[1] + row)
        if unread:
            self.findings.append(
                f"{len(unread):,} row(s) have a date or a duration too large to read, and all "
                f"their cells count as missing. The first is row {unread[0]:,}."
            )
        return grid


def _is_filled(row: list[Any]) -> bool:
    """A blank cell is "". None stands for one that could not be read."""
    return any(str(cell).strip() for cell in row)


def _is_overflow(error: BaseException) -> bool:
    return isinstance(error, OverflowError) or type(error).__name__ == "PanicException"


def _with_huge_times_as_numbers(content: bytes) -> BytesIO:
    """Only a cell's style makes its number a time, so an .xlsx file can do without that style."""

    def unstyled(cell: re.Match[bytes]) -> bytes:
        return cell[0].removeprefix(cell[1]) if abs(float(cell[3])) > _MOST_DAYS else cell[0]

    if not content.startswith(b"PK"):
        return BytesIO(content)
    with zipfile.ZipFile(BytesIO(content)) as old, zipfile.ZipFile(copy := BytesIO(), "w") as new:
        for name in old.namelist():
            is_sheet = "worksheets/" in name and name.endswith(".xml")
            member = old.read(name)
            new.writestr(name, _STYLED_NUMBER.sub(unstyled, member) if is_sheet else member)
    return BytesIO(copy.getvalue())


def _require_few_cells(path: Path, content: BytesIO) -> None:
    """A sheet is read as one rectangle, so a far cell could take all the memory."""
    if not content.getvalue().startswith(b"PK"):
        return
    with zipfile.ZipFile(content) as archive:
        members = archive.infolist()
        _packed.require_small(path, path.stat().st_size, sum(x.file_size for x in members))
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

"""Where a delimited file's records start, and what their fields are called.

The lines down to the header decide this, since they stand above everybody's rows. Of the rows,
only their number of fields is consulted, which in a valid file is the same for all. A pinned
setting is never overridden.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, TextIO

from gammatwo._files import open_text
from gammatwo.schema import text
from gammatwo.schema.names import name_key, positions
from gammatwo.schema.schema import Schema
from gammatwo.schema.settings import Settings
from gammatwo.schema.spelling import Spelling
from gammatwo.sources.engine import Heading
from gammatwo.sources.formats import headers, signatures
from gammatwo.sources.formats.headers import MOST_LINES_ABOVE, Line
from gammatwo.sources.formats.splitter import Fault, Record, Splitter, Syntax, is_blank

_NO_DELIMITER = "\x1f"  # A lone column has none to find, and none of its values may be split.
_LINES_AT_ONCE = 1 << 12
_FOR_EXCEL = re.compile(r'"?sep=.?"?')  # This line tells Excel the delimiter.
_ROW_NAMES = (
    "The header is one name short, so each row's {}. If its first field is its own name, as R "
    "writes it, set [source] row_names to true, or else to false."
)


class Layout(NamedTuple):
    header: list[str]  # with a blank name first, if each row starts with a name of its own
    syntax: Syntax
    lines_above: int  # before the first record, counting the header's own
    opened: Callable[[], TextIO]  # with the right encoding and line ends
    finding: str | None = None  # for the owner, of what had to be assumed


def header_names(fields: list[str], delimiter: str) -> list[str]:
    """NumPy writes "# " before the names, which is no part of them."""
    names = list(map(text.trimmed, fields))
    if names[:1] == ["#"] and delimiter == text.SPACES:
        return names[1:]
    if names and names[0].startswith("# "):
        names[0] = names[0][2:].strip(' "')
    return names


def layout_of(path: Path, schema: Schema) -> Layout:
    with _Top(path, schema) as top:
        return top.by_header() if schema.source.header is None else top.without_header()


def delimited_heading(path: Path, schema: Schema) -> Heading:
    with _Top(path, schema) as top:
        if (names := schema.source.header) is None:
            names, skipped, layout = top.first_header()
        else:
            skipped = (layout := top.without_header()).lines_above
    settings: dict[str, object] = {"skip_lines": skipped}
    if layout.syntax.delimiter != _NO_DELIMITER:
        settings["delimiter"] = layout.syntax.delimiter
    if len(layout.header) > len(names):
        settings["row_names"] = True
    return Heading(names, settings=settings)


class _Top(ExitStack):
    """It holds the first lines of a file, as each delimiter would split them."""

    def __init__(self, path: Path, schema: Schema) -> None:
        super().__init__()
        self._path = path
        self._schema = schema
        self._settings = settings = schema.source
        self._wanted = set(map(name_key, schema.fields()))
        self._delimiters = (settings.delimiter,) if settings.delimiter else text.DELIMITERS
        self._skipped = settings.skip_lines or 0
        self._height = settings.header_rows or 1
        # Without a header, the first bytes are somebody's value.
        (signatures.require_no_store if settings.header else signatures.require_text)(path)
        as_text = partial(open_text, path, settings.encoding, has_row_first=bool(settings.header))
        with as_text(newline="\n") as file:
            newline = None if _has_old_mac_lines(file, settings) else "\n"
        self._opened = partial(as_text, newline=newline)
        self._splitter = cache(lambda mark: self._split(self.enter_context(self._opened()), mark))

    def by_header(self) -> Layout:
        lone = (_NO_DELIMITER,) * (len(self._wanted) == 1 and not self._settings.delimiter)
        starts = self._starts() if self._height == 1 else [self._first_line().start]
        lines = itertools.starmap(self._line, itertools.product(starts, lone + self._delimiters))
        line = headers.header_naming(
            self._schema, itertools.filterfalse(self._is_sentence, lines), self._path
        )
        return self._with_row_names(line, line.names(self._schema.fields()))

    def first_header(self) -> tuple[list[str], int, Layout]:
        """Gives the header's names, the number of lines above it, and the layout."""
        first, settings = self._first_line(), self._settings
        signatures.require_legible(first.names(), self._path)
        is_grid = first.delimiter != _NO_DELIMITER
        below = self._lines(first.end, first.delimiter if is_grid else None)
        line = headers.header_from(first, below, settings, self._path, is_grid)
        names = headers.public_names(line, settings, self._path)
        layout = self._with_row_names(line, names)
        if settings.skip_lines is None and not self._has_its_rows(layout, line, first):
            raise headers.title_or_header(first, self._path)
        return names, self._skipped + line.start, layout

    def _has_its_rows(self, layout: Layout, line: Line, first: Line) -> bool:
        """This holds in any valid file, so it refuses only a line that is not the header."""
        width, is_under_title = len(layout.header), line != first
        rows = [record.fields for _, record in self._records(line.delimiter, line.end, width)]
        too_long = sum(not is_blank("".join(row[width:])) for row in rows)
        too_short = sum(len(row) < (width if is_under_title else min(width, 2)) for row in rows)
        is_vouched = self._settings.row_names is not None or self._settings.header_rows
        if first.delimiter != line.delimiter and re.search(r"[,;|] ", self._written(line)):
            return False  # It reads as a comment in a lone column, under one that was left blank.
        if is_vouched or line.delimiter in (text.SPACES, _NO_DELIMITER):  # Prose has any width.
            return True
        return not self._is_set_apart(line) and 2 * (too_long + too_short) <= len(rows)

    def _is_set_apart(self, line: Line) -> bool:
        """A title's commas read as prose, above a blank line, which no row of its width is."""
        splitter = self._splitter(line.delimiter)
        is_above_blank = splitter.has_line(line.end) and is_blank(splitter.lines[line.end])
        return is_above_blank and self._is_prose(line) and line.delimiter != text.SPACES

    def _is_prose(self, line: Line) -> bool:
        has_commas = line.delimiter == "," and ", " in self._written(line)
        return line.delimiter == text.SPACES or (has_commas and " " in "".join(line.names()))

    def _first_line(self) -> Line:
        lines = (x for x in self._lines(0, None) if not _FOR_EXCEL.fullmatch(self._written(x)))
        first = headers.first_filled(lines, self._path)
        if first.delimiter != _NO_DELIMITER:
            return first
        # A title and the name of a lone column have spaces too, but they read as prose.
        spaced, written = self._line(first.start, text.SPACES), self._written(first)
        words = spaced.rows[0]
        is_code = re.search(r'_|\S  +\S|" +"', written) or (len(words) > 2 and written.islower())
        is_prose = re.search(r":|(?<!\S)\d+(?!\S)", written) or (
            written.startswith("#") and self._settings.skip_lines is None
        )
        return spaced if is_code and not is_prose and len(words) > 1 else first

    def _lines(self, start: int, delimiter: str | None) -> Iterator[Line]:
        """Without a `delimiter`, each is split by the one that gives it most fields."""
        marks = [delimiter or self._settings.delimiter or _NO_DELIMITER]
        marks += [x for x in text.DELIMITERS if x != text.SPACES and marks == [_NO_DELIMITER]]
        while start < len(self._starts()):
            splits = (self._line(start, mark) for mark in marks)
            yield (line := max(splits, key=lambda split: len(split.names())))
            start = line.end if any(line.rows[0]) else start + 1

    def _line(self, start: int, delimiter: str) -> Line:
        splitter, end = self._splitter(delimiter), start
        rows: list[list[str]] = []
        while len(rows) < self._height and splitter.has_line(end):
            record = splitter.record(end)
            rows.append(header_names(record.fields, delimiter))
            end += record.lines
        return Line(start, end, rows, delimiter)

    def _written(self, line: Line) -> str:
        return self._splitter(line.delimiter).lines[line.start].strip()

    def without_header(self) -> Layout:
        header = [""] * bool(self._settings.row_names) + (self._settings.header or [])
        if len(header) == 1:
            return self._layout(header, self._settings.delimiter or _NO_DELIMITER, 0)
        starts: dict[str, int] = {}
        for delimiter in self._delimiters:
            records = list(self._records(delimiter, 0, len(header)))
            whole = [start for start, record in records if _is_whole(record, len(header))]
            if whole or self._settings.delimiter or not records:
                starts[delimiter] = whole[0] if whole and self._settings.skip_lines is None else 0
        if (chosen := self._fittest(starts, len(header))) is None:
            signatures.require_text(self._path)
            raise ValueError(
                f"[source] header lists {len(header)} columns, but the lines of {self._path} do "
                "not have that many. List every column of the file, or set [source] delimiter."
            )
        return self._layout(header, chosen, starts[chosen])

    def _fittest(self, starts: dict[str, int], width: int) -> str | None:
        """Picks the first delimiter that fits every row, as a valid file's does, or else the best.

        The first rows may all be one person's, so the whole file chooses among several.
        """
        if self._settings.delimiter:
            return self._settings.delimiter
        misfits: dict[str, float] = {}
        for delimiter in starts:
            if len(starts) > 1 and self._plainly_fits(delimiter, width):
                return delimiter
            with self._opened() as file:
                splitter = self._split(file, delimiter)
                batches = splitter.batches(width)
                rows = sum(map(len, itertools.islice(batches, 1 if len(starts) == 1 else None)))
            faults = sum(splitter.faults.get(x, (0, 0))[0] for x in (Fault.WIDTH, Fault.QUOTE))
            misfits[delimiter] = faults / max(rows, 1)
            if faults == 0:
                break
        best = min(misfits, key=misfits.__getitem__, default=None)
        return best if best is not None and misfits[best] <= 0.5 else None

    def _plainly_fits(self, delimiter: str, width: int) -> bool:
        """Counting the delimiters of lines with no quote is far quicker than splitting them."""
        if delimiter == text.SPACES or self._settings.escape == "\\":
            return False
        with self._opened() as file:
            lines = itertools.filterfalse(str.isspace, itertools.islice(file, self._skipped, None))
            while some := list(itertools.islice(lines, _LINES_AT_ONCE)):
                counts = set(map(str.count, some, itertools.repeat(delimiter)))
                if counts != {width - 1} or '"' in "".join(some):
                    return False
        return True

    def _is_sentence(self, line: Line) -> bool:
        """A title can hold every name among its words. Then a tighter header stands below it,
        where a valid file would have only rows of its width, or of one more under R's row names."""
        settings, width = self._settings, len(line.names())
        is_pinned = settings.skip_lines is not None or settings.row_names or settings.header_rows
        if is_pinned or not (self._is_prose(line) and self._names_all(line)):
            return False
        below = list(self._records(line.delimiter, line.end, width))
        widths = [len(record.fields) for _, record in below]
        has_rows = widths[:1] == [width] or set(widths) == {width + 1}
        return (self._is_set_apart(line) or not has_rows) and any(
            self._names_all(other) and (not self._is_prose(other) or len(other.names()) < width)
            for start, _ in below
            for delimiter in self._delimiters
            for other in [self._line(start, delimiter)]
        )

    def _names_all(self, line: Line) -> bool:
        return self._wanted <= set(map(name_key, line.names()))

    def _with_row_names(self, line: Line, header: list[str]) -> Layout:
        """R leaves the column of row names out of the header, and so do some writers the last."""
        delimiter, pinned = line.delimiter, self._settings.row_names
        plain, named = (self._layout(x, delimiter, line.end) for x in (header, ["", *header]))
        if pinned is not None:
            return named if pinned and header[0] != "" else plain
        rows = [record.fields for _, record in self._records(delimiter, line.end, len(header))]
        longer = [row for row in rows if len(row) == len(header) + 1]
        if 2 * len(longer) <= len(rows) or delimiter == _NO_DELIMITER:
            return plain
        has_values_last = not all(is_blank(row[-1]) for row in longer)
        written = self._written(line)
        is_as_by_r = written.startswith('"') and written.endswith('"')
        is_as_by_r |= delimiter == text.SPACES and len(header) > 1
        if self._settings.reading == text.FIRST_READING:
            is_as_by_r = has_values_last and self._values_favour_row_names(header, longer)
            is_as_by_r &= len(rows[0]) != len(header)
        elif delimiter == "\t" and not is_as_by_r:
            raise ValueError(f"{self._path}: " + _ROW_NAMES.format("fields have two readings"))
        if is_as_by_r:
            return named._replace(finding=_ROW_NAMES.format("first field is left out"))
        finding = _ROW_NAMES.format("last field is left out")
        return plain._replace(finding=finding if has_values_last else None)

    def _values_favour_row_names(self, header: list[str], rows: list[list[str]]) -> bool:
        """This is how a store of the first reading was begun, and so how it must go on."""
        columns, spelling = self._schema.columns, Spelling(".", "ymd", reading=text.FIRST_READING)
        places = positions([column.name for column in columns], header, str(self._path))
        unshifted, shifted = (
            sum(
                column.cell(row[place + shift], spelling) < column.size
                for column, place in zip(columns, places, strict=True)
                for row in rows
            )
            for shift in (0, 1)
        )
        return len({row[0] for row in rows}) == len(rows) and shifted >= unshifted

    def _starts(self) -> list[int]:
        has_line = self._splitter(self._delimiters[0]).has_line
        return list(itertools.takewhile(has_line, range(MOST_LINES_ABOVE)))

    def _records(self, delimiter: str, start: int, width: int) -> Iterator[tuple[int, Record]]:
        """Yields the first few records that are not blank, each with its first line."""
        splitter, found = self._splitter(delimiter), 0
        while found < MOST_LINES_ABOVE and splitter.has_line(start):
            record = splitter.record(start, width)
            if not is_blank("".join(record.fields)):
                found += 1
                yield start, record
            start += record.lines

    def _syntax(self, delimiter: str) -> Syntax:
        return Syntax(delimiter, self._settings.escape, self._settings.multiline)

    def _split(self, file: TextIO, delimiter: str) -> Splitter:
        return Splitter(file, self._syntax(delimiter), self._skipped)

    def _layout(self, header: list[str], delimiter: str, end: int) -> Layout:
        return Layout(header, self._syntax(delimiter), self._skipped + end, self._opened)


def _is_whole(record: Record, width: int) -> bool:
    return len(record.fields) == width or record.fields[width:] == [""]


def _has_old_mac_lines(file: TextIO, settings: Settings) -> bool:
    """Tells whether a lone carriage return ends the first line or, if that is a row, every line."""
    if settings.header is None:
        return "\r" in file.readline(1 << 20).rstrip("\r\n")
    # Only a line feed outside quotes ends a line. One within them is part of a value.
    quotes = 0
    while piece := file.readline(1 << 20):
        piece = re.sub(r'\\[\\"]', "", piece) if settings.escape == "\\" else piece
        quotes += piece.count('"') * settings.multiline
        if piece.endswith("\n") and quotes % 2 == 0:
            return False
    return True

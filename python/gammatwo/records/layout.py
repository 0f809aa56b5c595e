"""Where a delimited file's records start, and what their fields are called.

A header line decides this alone, since it stands above everybody's rows. The rows themselves are
consulted only for what neither it nor the schema says, and a pinned setting is never overridden.
"""

import itertools
import re
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from gammatwo.records import text
from gammatwo.records.columns import Spelling
from gammatwo.records.names import name_key, positions
from gammatwo.records.schema import Schema
from gammatwo.records.splitter import Record, Splitter, Syntax, is_blank

_MOST_LINES_ABOVE = 50
_NO_DELIMITER = "\x1f"  # a lone column has none to find, and none of its values may be split


class Layout(NamedTuple):
    header: list[str]  # with a blank name first, if each row starts with a name of its own
    syntax: Syntax
    lines_above: int  # before the first record, counting the header's own
    has_old_mac_lines: bool
    guessed_row_names: bool = False


def opened(path: Path, schema: Schema, has_old_mac_lines: bool) -> TextIO:
    settings = schema.source
    newline = None if has_old_mac_lines else "\n"
    return text.open_text(path, settings.encoding, newline, settings.header is not None)


def header_names(fields: list[str], delimiter: str) -> list[str]:
    """Less the "# " that NumPy writes before them."""
    names = [text.without_controls(field).strip() for field in fields]
    if names[:1] == ["#"] and delimiter == text.SPACES:
        return names[1:]
    if names and names[0].startswith("# "):
        names[0] = names[0][2:].strip(' "')
    return names


def layout_of(path: Path, schema: Schema) -> Layout:
    with ExitStack() as files:
        top = _Top(path, schema, files)
        return top.by_header() if schema.source.header is None else top.without_header()


def unnamed_layout(path: Path, schema: Schema) -> tuple[list[str], dict[str, Any]]:
    """For a schema with no columns yet: the header's names, and the settings that find it again."""
    with ExitStack() as files:
        header, delimiter, skipped = _Top(path, schema, files).first_header()
    settings = {} if delimiter == _NO_DELIMITER else {"delimiter": delimiter}
    return require_names(header, path), settings | ({"skip_lines": skipped} if skipped else {})


def require_names(header: list[str], path: Path) -> list[str]:
    """Names become public, so a row of values must not pass for them."""
    for name in header:
        if text.parse_number(name, ".") is not None or re.fullmatch(r"[\d\s,./:T-]{3,}", name):
            raise ValueError(
                f"{path} seems to have no header: its first line has the value {name!r}. Add a "
                "line of names, or list them in a schema as [source] header."
            )
    return header


class _Top:
    """The first lines of a file, as each delimiter would split them."""

    def __init__(self, path: Path, schema: Schema, files: ExitStack) -> None:
        self._path = path
        self._schema = schema
        self._settings = settings = schema.source
        self._wanted = set(map(name_key, schema.fields()))
        self._delimiters = (settings.delimiter,) if settings.delimiter else text.DELIMITERS
        self._skipped = settings.skip_lines or 0
        self._is_old_mac = _has_old_mac_lines(path, schema)
        self._splitter = cache(
            lambda delimiter: Splitter(
                files.enter_context(opened(path, schema, self._is_old_mac)),
                self._syntax(delimiter),
                self._skipped,
            )
        )

    def by_header(self) -> Layout:
        best: list[str] = []
        lone = (_NO_DELIMITER,) * (len(self._wanted) == 1 and not self._settings.delimiter)
        for start, delimiter in itertools.product(self._starts(), lone + self._delimiters):
            record = self._splitter(delimiter).record(start)
            header, end = header_names(record.fields, delimiter), start + record.lines
            keys = set(map(name_key, header))
            if self._wanted <= keys and not self._is_title(delimiter, header, end):
                return self._with_row_names(header, delimiter, end)
            if len(self._wanted & keys) > len(self._wanted & set(map(name_key, best))):
                best = header
        if best:
            positions(self._schema.fields(), best, str(self._path))
        raise ValueError(
            f"None of the first {_MOST_LINES_ABOVE} lines of {self._path} names the columns "
            f"{', '.join(self._schema.fields())}. If the file has no header, list its columns in "
            "the schema as [source] header. Else check delimiter, encoding and skip_lines there."
        )

    def first_header(self) -> tuple[list[str], str, int]:
        """Its names, its delimiter, and the lines above it. A line above a wider one is a title."""
        lines = [x for x in self._starts() if not is_blank("".join(self._split(x)[0]))]
        if not lines:
            raise ValueError(f"{self._path} has no header in its first lines. Is it empty?")
        start = lines[0]
        if self._settings.skip_lines is None:
            start = next((x for x in lines[:-2] if self._heads(x, lines)), start)
        names, delimiter = self._split(start)
        return header_names(names, delimiter), delimiter, self._skipped + start

    def _heads(self, start: int, lines: list[int]) -> bool:
        """The first line does if it has several names, or if it is one word. A later one must have
        the shape of the two below it."""
        names, delimiter = self._split(start)
        count = sum(not is_blank(name) for name in names)
        below = lines[lines.index(start) + 1 :][:2]
        widths = {len(self._splitter(delimiter).record(x).fields) for x in below}
        if start != lines[0]:
            return count > 1 and delimiter != text.SPACES and widths == {len(names)}
        is_a_word = len(" ".join(names).split()) == 1 and len(names) == 1
        return is_a_word or (count > 1 and delimiter != text.SPACES) or widths == {count}

    def _split(self, start: int) -> tuple[list[str], str]:
        """By the delimiter that gives this line most fields. Spaces are the last resort."""
        splits = [(self._splitter(x).record(start).fields, x) for x in self._delimiters]
        fields, delimiter = max(splits, key=lambda x: (len(x[0]) > 1, x[1] != " ", len(x[0])))
        if len(fields) > 1 or self._settings.delimiter:
            return fields, delimiter
        return fields, _NO_DELIMITER

    def without_header(self) -> Layout:
        header = [""] * bool(self._settings.row_names) + (self._settings.header or [])
        if len(header) == 1:
            return self._layout(header, self._settings.delimiter or _NO_DELIMITER, 0)
        for delimiter in self._delimiters:
            records = list(self._records(delimiter, 0, len(header)))
            whole = [start for start, record in records if _is_whole(record, len(header))]
            if self._settings.delimiter or 2 * len(whole) >= len(records):
                is_pinned = self._settings.skip_lines is not None
                return self._layout(header, delimiter, 0 if is_pinned or not whole else whole[0])
        raise ValueError(
            f"[source] header lists {len(header)} columns, but the lines of {self._path} do not "
            "have that many. List every column of the file, or set [source] delimiter."
        )

    def _is_title(self, delimiter: str, header: list[str], end: int) -> bool:
        """A sentence can hold every name. It is a title if no row of its shape comes next, and a
        tighter header does."""
        is_pinned = self._settings.skip_lines is not None or self._settings.row_names
        if delimiter != text.SPACES or is_pinned or self._suits_next_row(delimiter, header, end):
            return False
        return any(
            self._wanted <= set(map(name_key, fields))
            and (other != text.SPACES or len(fields) < len(header))
            for start in self._starts()[end:]
            for other in self._delimiters
            for fields in [header_names(self._splitter(other).record(start).fields, other)]
        )

    def _with_row_names(self, header: list[str], delimiter: str, end: int) -> Layout:
        """R leaves the column of row names out of the header. No row of a valid file is so long."""
        named = self._layout(["", *header], delimiter, end)
        if self._settings.row_names is not None:
            is_short = self._settings.row_names and header[0] != ""
            return named if is_short else self._layout(header, delimiter, end)
        if self._suits_next_row(delimiter, header, end):
            return self._layout(header, delimiter, end)
        rows = [record.fields for _, record in self._records(delimiter, end, len(header) + 1)]
        longer = [row for row in rows if len(row) == len(header) + 1]
        if (
            2 * len(longer) > len(rows)
            and len({row[0] for row in longer}) == len(longer)
            and not all(is_blank(row[-1]) for row in longer)
            and self._matches(named.header, longer) >= self._matches(header, longer)
        ):
            return named._replace(guessed_row_names=True)
        return self._layout(header, delimiter, end)

    def _suits_next_row(self, delimiter: str, header: list[str], end: int) -> bool:
        """Always so in a valid file, whose rows therefore cannot bear on its layout."""
        below = next(self._records(delimiter, end, len(header)), None)
        return below is None or len(below[1].fields) == len(header)

    def _matches(self, header: list[str], rows: list[list[str]]) -> int:
        columns, spelling = self._schema.columns, Spelling(".", "ymd")
        places = positions([column.name for column in columns], header, str(self._path))
        return sum(
            column.cell(row[place], spelling) < column.size
            for column, place in zip(columns, places, strict=True)
            for row in rows
        )

    def _starts(self) -> list[int]:
        has_line = self._splitter(self._delimiters[0]).has_line
        starts = list(itertools.takewhile(has_line, range(_MOST_LINES_ABOVE)))
        for delimiter in (_NO_DELIMITER, *self._delimiters):
            self._splitter(delimiter).has_line(len(starts))
        return starts

    def _records(self, delimiter: str, start: int, width: int) -> Iterator[tuple[int, Record]]:
        """The first few that are not blank, each with its first line."""
        splitter, found = self._splitter(delimiter), 0
        while found < _MOST_LINES_ABOVE and splitter.has_line(start):
            record = splitter.record(start, width)
            if not is_blank("".join(record.fields)):
                found += 1
                yield start, record
            start += record.lines

    def _syntax(self, delimiter: str) -> Syntax:
        return Syntax(delimiter, self._settings.escape, self._settings.multiline)

    def _layout(self, header: list[str], delimiter: str, end: int) -> Layout:
        return Layout(header, self._syntax(delimiter), self._skipped + end, self._is_old_mac)


def _is_whole(record: Record, width: int) -> bool:
    return len(record.fields) == width or record.fields[width:] == [""]


def _has_old_mac_lines(path: Path, schema: Schema) -> bool:
    """Whether a carriage return alone ends a line: the first, or if that is a row, every line."""
    with opened(path, schema, False) as file:
        if schema.source.header is not None:
            return not any("\n" in piece for piece in iter(lambda: file.read(1 << 20), ""))
        first = file.readline(1 << 20)
    return "\r" in first.rstrip("\r\n")

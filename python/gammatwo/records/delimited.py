"""A delimited file as records: one a line, with fields joined by SEPARATOR and no quotes.

The header decides the layout. After it a line is read on its own, unless it opens a quoted field
that a later line closes.
"""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gammatwo.records import text
from gammatwo.records.columns import Spelling
from gammatwo.records.schema import Schema, nearest

SEPARATOR = "\x1f"
LINE_BREAK = "\x1e"  # stands for a line break within a field
_MOST_LINES_ABOVE = 50
_MOST_LINES_IN_A_RECORD = 200
_LINES_PER_PIECE = 50_000
_CONTROLS = re.compile(f"[\0\x1a\ufeff{SEPARATOR}{LINE_BREAK}]")
_BLANK_LINES = re.compile(f"\n[{SEPARATOR} \t\xa0]*(?=\n)")
_SPACES = re.compile("[ \t]+")


class Layout(NamedTuple):
    header: list[str]
    delimiter: str
    lines_above: int  # before the first record, counting the header's own


def name_key(name: str) -> str:
    """Names match whatever their case and padding, with spaces and hyphens as underscores."""
    return re.sub(r"[\s_-]+", "_", text.folded(name.replace(LINE_BREAK, " ")))


def positions(wanted: list[str], header: list[str], source: str) -> list[int]:
    """Where each wanted name stands in `header`."""
    found = []
    for name in wanted:
        matches = [i for i, field in enumerate(header) if field == name] or [
            i for i, field in enumerate(header) if name_key(field) == name_key(name)
        ]
        if len(matches) > 1:
            raise ValueError(f"{source} has {len(matches)} columns named {name!r}. Rename one.")
        if not matches:
            raise ValueError(f"{source} has no column {name!r}. {nearest(name, header)}")
        found += matches
    return found


class DelimitedFile:
    def __init__(self, path: Path, schema: Schema) -> None:
        self._path = path
        self._settings = settings = schema.source
        with text.open_text(path, settings.encoding) as file:
            skipped = settings.skip_lines or 0
            top = list(itertools.islice(file, skipped, skipped + _MOST_LINES_ABOVE))
        top = [_CONTROLS.sub("", line).rstrip("\n") for line in top]
        layout = self._by_header(top, schema) or self._without_header(top, schema)
        self.header, self.delimiter = layout.header, layout.delimiter
        self._lines_above = skipped + layout.lines_above
        self.spelling = Spelling(settings.decimal, settings.date_order, self.delimiter == ";")

    def pieces(self) -> Iterator[str]:
        """Whole records, each ending in a newline. Blank rows and repeated headers are left out."""
        with text.open_text(self._path, self._settings.encoding) as file:
            lines = itertools.islice(file, self._lines_above, None)
            carried: list[str] = []
            while fresh := list(itertools.islice(lines, _LINES_PER_PIECE)):
                piece, carried = self._records(carried + fresh, len(fresh) < _LINES_PER_PIECE)
                yield piece
            yield self._records(carried, True)[0]

    def _records(self, lines: list[str], last: bool) -> tuple[str, list[str]]:
        """The records, and the lines that must wait for more."""
        piece = _CONTROLS.sub("", "".join(lines))
        waiting: list[str] = []
        if '"' in piece:
            piece, waiting = self._unquoted(piece.removesuffix("\n").split("\n"), last)
        elif self.delimiter == text.SPACES:
            piece = _SPACES.sub(" ", f"\n{piece}\n").replace("\n ", "\n").replace(" \n", "\n")
            piece = piece.replace(" ", SEPARATOR)
        else:
            piece = piece.replace(self.delimiter, SEPARATOR)
        piece = _BLANK_LINES.sub("", f"\n{piece}\n")
        return piece.replace(f"\n{SEPARATOR.join(self.header)}\n", "\n")[1:], waiting

    def _unquoted(self, lines: list[str], last: bool) -> tuple[str, list[str]]:
        records, index = [], 0
        end = len(lines) if last else len(lines) - _MOST_LINES_IN_A_RECORD
        while index < end:
            count = self._lines_in_record(lines, index) if lines[index].count('"') % 2 else 1
            record = LINE_BREAK.join(lines[index : index + count])
            if record == '""' and len(self.header) == 1:
                record = LINE_BREAK  # a missing value, which a blank line is not
            elif '"' in record or self.delimiter == text.SPACES:
                record = SEPARATOR.join(text.split_line(record, self.delimiter))
            else:
                record = record.replace(self.delimiter, SEPARATOR)
            records.append(record)
            index += count
        return "\n".join(records), [line + "\n" for line in lines[index:]]

    def _lines_in_record(self, lines: list[str], start: int) -> int:
        """1 for a stray quote: one that leads to no well-formed record, or joins two whole ones."""
        ahead = lines[start + 1 : start + _MOST_LINES_IN_A_RECORD] * self._settings.multiline
        odd = True
        for count, line in enumerate(ahead, start=2):
            odd ^= line.count('"') % 2 == 1
            if odd:
                continue
            joined = LINE_BREAK.join(lines[start : start + count])
            reader = csv.reader(
                [joined], delimiter=self.delimiter, skipinitialspace=True, strict=True
            )
            try:
                fields = next(reader)
            except csv.Error:
                return 1
            whole = all(
                s.count(self.delimiter) + 1 == len(self.header) for s in (lines[start], line)
            )
            quoted = joined.count(LINE_BREAK) == sum(
                field.count(LINE_BREAK) for field in fields if _was_quoted(field, joined)
            )
            is_record = len(fields) == len(self.header) and quoted
            return count if is_record and not (whole and len(fields) > 1) else 1
        return 1

    def _delimiters(self) -> tuple[str, ...]:
        return (self._settings.delimiter,) if self._settings.delimiter else text.DELIMITERS

    def _by_header(self, top: list[str], schema: Schema) -> Layout | None:
        wanted = {name_key(name) for name in schema.fields()}
        best: list[str] = []
        for number, line in enumerate(top, start=1):
            # A lone column has no delimiter to find, and none of its values may be split.
            if not self._settings.delimiter and wanted == {name_key(line.strip(' \t"'))}:
                return Layout([line.strip(' \t"')], SEPARATOR, number)
            for delimiter in self._delimiters():
                header = text.split_line(line.removeprefix("# "), delimiter)
                keys = {name_key(field) for field in header}
                if wanted <= keys and not self._is_title(delimiter, header, top[number:], wanted):
                    return Layout(header, delimiter, number)
                if len(wanted & keys) > len(wanted & set(map(name_key, best))):
                    best = header
        if best and self._settings.header is None:
            positions(schema.fields(), best, str(self._path))
        return None

    def _is_title(
        self, delimiter: str, header: list[str], below: list[str], wanted: set[str]
    ) -> bool:
        """A sentence can hold every name. It is a title if a tighter header follows."""
        return delimiter == text.SPACES and any(
            wanted <= set(map(name_key, fields))
            and (other != text.SPACES or len(fields) < len(header))
            for line in below
            for other in self._delimiters()
            for fields in [text.split_line(line, other)]
        )

    def _without_header(self, top: list[str], schema: Schema) -> Layout:
        header = self._settings.header
        if header is None:
            raise ValueError(
                f"None of the first {_MOST_LINES_ABOVE} lines of {self._path} names the columns "
                f"{', '.join(schema.fields())}. If the file has no header, list its columns in "
                "the schema as [source] header. Else set delimiter, encoding or skip_lines there."
            )
        if len(header) == 1 or not any(line.strip() for line in top):
            return Layout(header, self._settings.delimiter or SEPARATOR, 0)
        for delimiter in self._delimiters():
            rows = [text.split_line(line, delimiter) for line in top]
            whole = [len(row) == len(header) or row[len(header) :] == [""] for row in rows]
            if self._settings.delimiter or 2 * sum(whole) >= sum(map(bool, rows)):
                pinned = self._settings.skip_lines is not None or not any(whole)
                return Layout(header, delimiter, 0 if pinned else whole.index(True))
        raise ValueError(
            f"[source] header lists {len(header)} columns, but the lines of {self._path} do not "
            "have that many. List every column of the file, or set [source] delimiter."
        )


def _was_quoted(field: str, record: str) -> bool:
    return '"' + field.replace('"', '""') + '"' in record

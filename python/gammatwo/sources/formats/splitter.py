"""Lines to records, by Python's own CSV parser.

A record that is valid where it starts is read as RFC 4180 says, however long, and whatever stands
before or after it. So in a valid file no field can change where another record starts. Only a
record that is not valid gets another reading, and it is marked with its fault.
"""

import importlib.util
import itertools
import sys
from collections import deque
from collections.abc import Iterator
from enum import Enum
from operator import itemgetter
from typing import Any, NamedTuple, TextIO

from gammatwo.schema.text import SPACES

# Some writers do not quote a carriage return that has no line feed, so it ends no record.
LONE_RETURN = "\x1e"
BLANKS = " \t\n\xa0\0\x1a\x1e\ufeff"
_CHARACTERS_PER_BATCH = 1 << 15
# A stray quote can cost a look far ahead. All such looks may take this many times the file.
_LOOKS_AHEAD = 8


def _private_csv_module() -> Any:
    """The limit on a field's length belongs to the module, and the caller's must stay as it is."""
    spec = importlib.util.find_spec("_csv")
    if spec is None or spec.loader is None:
        raise ImportError("This Python was built without its csv module.")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(sys.maxsize)
    return module


_CSV = _private_csv_module()


class Syntax(NamedTuple):
    delimiter: str
    escape: str | None = None  # of a quote within quotes; None is '"', or a backslash if need be
    multiline: bool = True


class Fault(Enum):
    WIDTH = "have more or fewer fields than the header, and are read by position"
    QUOTE = "have a stray quote, so the file is not valid CSV, and are each read from one line"
    BACKSLASH = (
        "put a backslash before a quote, and are read that way. If all do, set [source] "
        "escape = '\\'"
    )


class Record(NamedTuple):
    fields: list[str]
    lines: int
    fault: Fault | None = None


class Splitter:
    """`lines` holds those not yet taken, and grows when a record runs past them."""

    def __init__(self, file: TextIO, syntax: Syntax, skipped: int = 0) -> None:
        self._file = file
        self._syntax = syntax
        self._allowance = 0
        self.lines: list[str] = []
        self.taken = sum(1 for _ in itertools.islice(file, skipped))
        self.faults: dict[Fault, tuple[int, int]] = {}  # how many, and the line of the first
        self.footer: list[list[str]] = []
        self._last_faults: deque[tuple[list[str], Fault]] = deque(maxlen=0)

    def has_line(self, index: int) -> bool:
        while index >= len(self.lines):
            if not (text := self._file.read(_CHARACTERS_PER_BATCH) + self._file.readline()):
                return False
            self._allowance += _LOOKS_AHEAD * len(text)
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").removesuffix("\r")
            text = text.replace("\r", LONE_RETURN).replace('\ufeff"', '"').removesuffix("\n")
            if self._syntax.delimiter == SPACES:
                self.lines += [s.rstrip(" ") + "\n" for s in text.replace("\t", " ").split("\n")]
            else:
                self.lines += [line + "\n" for line in text.split("\n")]
        return True

    def batches(self, width: int, skip_footer: int = 0) -> Iterator[list[list[str]]]:
        """Yields the fields of every record that is not blank. The last few go to `footer`."""
        self._last_faults = deque(maxlen=skip_footer)
        while self.has_line(0):
            rows, count = self._all_if_plain(width), len(self.lines)
            if rows is None:
                rows, count = self._one_by_one(width)
            del self.lines[:count]
            self.taken += count
            if skip_footer:
                rows = self.footer + rows
                rows, self.footer = rows[:-skip_footer], rows[-skip_footer:]
            yield rows
        in_footer = set(map(id, self.footer))
        for fault in (fault for row, fault in self._last_faults if id(row) in in_footer):
            seen, first = self.faults.pop(fault)
            self.faults |= {fault: (seen - 1, first)} if seen > 1 else {}

    def record(self, start: int, width: int | None = None) -> Record:
        """Reads the record that begins at `lines[start]`. Without a `width`, any will do."""
        line = self.lines[start]
        if '"' not in line and self._syntax.escape != "\\":
            record = Record(next(self._reader([line], False)), 1)
        else:
            record = self._quoted(start, width)
        if record.fault is None and not _fits(record.fields, width):
            return record._replace(fault=Fault.WIDTH)
        return record

    def _all_if_plain(self, width: int) -> list[list[str]] | None:
        """Gives what `_one_by_one` would, if no record needs a second look."""
        try:
            rows = list(self._reader(self.lines, self._syntax.escape == "\\"))
        except _CSV.Error:
            return None
        if len(rows) < len(self.lines) or set(map(len, rows)) != {width}:
            return None
        if '"' in "".join(self.lines) and '"' in "".join(map("".join, rows)):
            return None
        may_be_blank = not all(map(str.strip, map(itemgetter(0), rows), itertools.repeat(BLANKS)))
        return None if may_be_blank and any(map(is_blank, map("".join, rows))) else rows

    def _one_by_one(self, width: int) -> tuple[list[list[str]], int]:
        rows, index, end = [], 0, len(self.lines)
        while index < end:
            fields, count, fault = self.record(index, width)
            line = self.lines[index]
            if fault is not None and count == 1 and LONE_RETURN in line:  # The line ends are mixed.
                records = [self._tolerant(part) for part in line.split(LONE_RETURN)]
            else:
                records = [fields]
            # A lone column's missing value is written "", which a blank line is not.
            if records := [
                r for r in records if not is_blank("".join(r)) or (width == 1 and '"' in line)
            ]:
                rows += records
                if fault is not None:
                    seen, first = self.faults.get(fault, (0, self.taken + index + 1))
                    self.faults[fault] = seen + 1, first
                    self._last_faults.append((records[0], fault))
            index += count
        return rows, index

    def _quoted(self, start: int, width: int | None) -> Record:
        escape = self._syntax.escape
        record = self._strict(start, escape == "\\")
        if record is not None and width in (None, len(record.fields)):
            return record
        other = self._strict(start, True) if escape is None else None
        is_escaped = other != record and other and '\\"' in self._text(start, other.lines)
        if other and is_escaped and _fits(other.fields, width):
            return other._replace(fault=Fault.BACKSLASH)
        if record is None or self._joins_whole_lines(start, record, width):
            return Record(self._tolerant(self.lines[start]), 1, Fault.QUOTE)
        return record

    def _strict(self, start: int, backslash: bool) -> Record | None:
        indices = itertools.takewhile(self.has_line, itertools.count(start))
        may_go_on = self._syntax.multiline and self._allowance > 0
        lines = map(self.lines.__getitem__, indices if may_go_on else [start])
        reader = self._reader(lines, backslash)
        try:
            fields: list[str] | None = next(reader)
        except _CSV.Error:
            fields = None
        text = self._text(start, reader.line_num)
        if fields is None or not (backslash or _quotes_are_enclosed(fields, text)):
            self._allowance -= len(text)
            return None
        return Record(fields, reader.line_num)

    def _joins_whole_lines(self, start: int, record: Record, width: int | None) -> bool:
        """Two stray quotes in different columns make one misshapen record of many good ones."""
        delimiter = self._syntax.delimiter
        if record.lines == 1 or delimiter == SPACES or _fits(record.fields, width):
            return False
        ends = self.lines[start], self.lines[start + record.lines - 1]
        self._allowance -= len(self._text(start, record.lines))
        return all(line.count(delimiter) + 1 == width for line in ends)

    def _tolerant(self, line: str) -> list[str]:
        backslash = self._syntax.escape == "\\"
        return next(self._reader([line.rstrip("\n")], backslash, strict=False), [])

    def _text(self, start: int, count: int) -> str:
        return "".join(self.lines[start : start + count])

    def _reader(self, lines: Any, backslash: bool, strict: bool = True) -> Any:
        return _CSV.reader(
            lines,
            delimiter=self._syntax.delimiter,
            escapechar="\\" if backslash and self._syntax.delimiter != "\\" else None,
            skipinitialspace=True,
            strict=strict,
        )


def is_blank(text: str) -> bool:
    return not text.strip(BLANKS)


def _fits(fields: list[str], width: int | None) -> bool:
    return width is None or (len(fields) >= width and is_blank("".join(fields[width:])))


def _quotes_are_enclosed(fields: list[str], text: str) -> bool:
    """The parser lets a quote stand in a field that is not in quotes. The standard does not."""
    return all('"' + field.replace('"', '""') + '"' in text for field in fields if '"' in field)

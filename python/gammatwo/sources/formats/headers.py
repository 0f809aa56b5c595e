"""Which line of a delimited file or a sheet is its header, and what that calls each column.

A line is judged by itself and by those above it. One is passed over only if it cannot be the
header, since the line below a header is somebody's row.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from gammatwo.schema import text
from gammatwo.schema.names import name_key, positions
from gammatwo.schema.schema import Schema
from gammatwo.schema.settings import Settings
from gammatwo.sources.formats.totals import is_year

MOST_LINES_ABOVE = 50
_SIGN_OF_A_TITLE = re.compile(r"^#|:| .*\.$|\d.* | .*\d")


class Line(NamedTuple):
    """A line that may be the header has a row of cells for each of `header_rows`."""

    start: int
    end: int
    rows: list[list[str]]
    delimiter: str = ""

    @property
    def filled(self) -> list[int]:
        return [place for place, name in enumerate(self.names()) if name]

    def names(self, wanted: Iterable[str] = ()) -> list[str]:
        """A column's name joins its cells from the top down, unless one of them is `wanted`."""
        if len(self.rows) == 1:
            return self.rows[0]
        stacks = _stacks(self.rows)
        joined = [" ".join(stack) for stack in stacks]
        missing = set(map(name_key, wanted)) - set(map(name_key, joined))
        return [
            next((part for part in stack if name_key(part) in missing), name)
            for stack, name in zip(stacks, joined, strict=True)
        ]


def _stacks(rows: list[list[str]]) -> list[list[str]]:
    """A merged cell is saved in its first column, and also heads the blank ones to its right."""
    stacks: list[list[str]] = []
    left = [""] * len(rows)
    for column in itertools.zip_longest(*rows, fillvalue=""):
        blanks = next((depth for depth, cell in enumerate(column) if cell), 0)
        left = left[:blanks] + list(column[blanks:])
        stacks.append([cell for cell, _ in itertools.groupby(filter(None, left))])
    return stacks


def header_naming(schema: Schema, lines: Iterable[Line], path: Path) -> Line:
    """Finds the first of the lines that names every field of the schema."""
    fields = schema.fields()
    partial: list[tuple[int, Line]] = []
    wanted = set(map(name_key, fields))
    for line in lines:
        shared = len(wanted.intersection(map(name_key, line.names(fields))))
        if shared == len(wanted):
            rivals = [x for x in partial if _could_head(x[1], line)]
            if not rivals or schema.source.reading == text.FIRST_READING:
                return line
            partial = rivals
            break
        partial += [(shared, line)] * bool(shared)
    advice = (
        "If the header has several rows, set [source] header_rows, and skip_lines under a title."
    )
    if partial:
        try:
            positions(fields, max(partial, key=lambda x: x[0])[1].names(fields), str(path))
        except ValueError as error:
            raise ValueError(f"{error} {advice}") from None
    raise ValueError(
        f"None of the first {MOST_LINES_ABOVE} lines of {path} names the columns "
        f"{', '.join(fields)}. If the file has no header, list its columns in the schema as "
        "[source] header. Else check delimiter, encoding, skip_lines and header_rows there."
    )


def _could_head(upper: Line, lower: Line) -> bool:
    """Under a whole line of different names, a line with the right ones may be somebody's row."""
    names = set(filter(None, upper.names()))
    is_alike = upper.delimiter == lower.delimiter and upper.filled == lower.filled
    return is_alike and len(names) == len(upper.filled) and upper.delimiter != text.SPACES


def first_filled(lines: Iterator[Line], path: Path) -> Line:
    if (line := next((line for line in lines if any(line.rows[0])), None)) is None:
        raise ValueError(f"{path} has no header in its first lines. Is it empty?")
    return line


def header_from(
    first: Line, below: Iterable[Line], settings: Settings, path: Path, is_grid: bool
) -> Line:
    """Finds the header where no schema names a column. `first` is the first line with any text.

    A line of one cell is a title, or else it heads a lone column. In a grid, which is a sheet or
    text with a known delimiter, no row of such a column has several cells. In other text any row
    can seem to, so it takes more to show a title.
    """
    is_pinned = settings.skip_lines is not None or settings.header_rows is not None
    if is_pinned or len(first.filled) > 1:
        return first
    name = first.names()[place := first.filled[0]]
    reads_as_title, follows_blank = bool(_SIGN_OF_A_TITLE.search(name)), False
    for line in below:
        if len(line.filled) > 1:
            is_shown = any if is_grid else all
            # Columns to the left of a name may have none, as under the index of a pandas frame.
            if is_shown([reads_as_title, follows_blank]) and place <= line.filled[0]:
                return line
            if settings.delimiter and place == 0:
                raise title_or_header(first, path)
            break
        if follows_blank and line.filled and not is_grid:  # It may head a lone column.
            break
        follows_blank, place = not line.filled, max([place, *line.filled])
    if settings.delimiter or not (" " in name or reads_as_title):
        return first
    raise title_or_header(first, path)


def title_or_header(line: Line, path: Path) -> ValueError:
    shown = (line.delimiter or " ").join(filter(None, line.names()))[:60]
    spaces = ' If spaces part its names, set delimiter = " ".' * bool(line.delimiter)
    return ValueError(
        f"{path} starts with {shown!r}, which could be a title or the header, and people's rows "
        "may not decide that. Set [source] skip_lines to the number of lines above the header, "
        f"which may be 0.{spaces}"
    )


def public_names(line: Line, settings: Settings, path: Path) -> list[str]:
    """Names become public, so a row of values must not pass for them."""
    names = line.names()
    if settings.header_rows is not None:
        return names
    values = [
        name
        for name in names
        if text.parse_number(name, ".") is not None or re.fullmatch(r"[\d\s,./:T-]{3,}", name)
    ]
    if values and not _are_years(values, is_vouched=settings.skip_lines is not None):
        raise ValueError(
            f"{path} seems to have no header: its first line has the value {values[0]!r}. If that "
            "is a column's name, set [source] header_rows = 1, and if the line is a note, set "
            "skip_lines. Else add a line of names, or list them in a schema as [source] header."
        )
    inner = names[line.filled[0] : line.filled[-1] + 1]
    repeated = {a for a, b in itertools.pairwise(inner) if a == b}
    if "" in inner or len(repeated) > 1:
        raise ValueError(
            f"The header of {path} has blank or repeated names, as the upper of two rows would. "
            "Set [source] header_rows to the number of its rows, which may be 1."
        )
    is_note = len(inner) == 2 and inner[0].endswith(":") and not inner[1].endswith(":")
    if is_note and settings.skip_lines is None:
        raise title_or_header(line, path)
    return names


def _are_years(values: list[str], is_vouched: bool) -> bool:
    """Two years may be those of somebody's birth and wedding. Three at even steps are names."""
    if not all(map(is_year, values)):
        return False
    steps = {int(b) - int(a) for a, b in itertools.pairwise(values)}
    return is_vouched or (len(values) > 2 and len(steps) == 1 and 0 < abs(steps.pop()) <= 10)

"""A delimited file as rows of fields."""

from collections.abc import Iterator
from io import StringIO
from itertools import islice
from operator import itemgetter
from pathlib import Path

from gammatwo._packed import packing_of
from gammatwo.schema.names import name_key, positions
from gammatwo.schema.schema import Schema
from gammatwo.schema.spelling import Spelling
from gammatwo.sources.formats.layout import header_names, layout_of
from gammatwo.sources.formats.plain import Plainness, plainness_of
from gammatwo.sources.formats.splitter import Splitter, is_blank
from gammatwo.sources.formats.totals import EDGE_ROWS, EdgeRows


class DelimitedFile:
    """`findings` and `edges` are for the owner, and are complete once the rows have been read."""

    def __init__(self, path: Path, schema: Schema) -> None:
        self.path = path
        self._schema = schema
        self._layout = layout_of(path, schema)
        self.header, self.delimiter = self._layout.header, self._layout.syntax.delimiter
        self.places = positions(schema.fields(), self.header, str(path))
        self.spelling = schema.source.spelling()._replace(comma_expected=self.delimiter == ";")
        self.findings = [self._layout.finding] if self._layout.finding else []
        self.edges = EdgeRows()
        self._skip_footer = schema.source.skip_footer or 0
        self._keys = list(map(name_key, self.header))
        self.first_key = self._keys[self.places[0]]
        self.lines_above = self._layout.lines_above

    def plainness(self) -> Plainness | None:
        """Gives None unless the syntax is standard, with at most a header above the rows."""
        layout = self._layout
        if packing_of(self.path) not in (None, ".gz"):
            return None
        with layout.opened() as file:
            is_usual = file.encoding == "utf-8-sig" and not is_blank(file.readline(1 << 20))
        is_standard = layout.syntax.escape != "\\" and self.delimiter in ",;\t|\x1f"
        if not (is_usual and is_standard) or layout.lines_above > 1 or layout.finding:
            return None
        plainness = plainness_of(self.path, ord(self.delimiter))
        # A lone column's "" is a missing value, where its blank line is nothing.
        return None if plainness and plainness.has_quotes and len(self.header) == 1 else plainness

    def batches(self) -> Iterator[list[list[str]]]:
        """Rows are padded to the header's width. Blank ones and repeated headers are left out."""
        layout, width, place = self._layout, len(self.header), self.places[0]
        with layout.opened() as file:
            splitter = Splitter(file, layout.syntax, layout.lines_above)
            self.edges = EdgeRows()
            for rows in map(self._padded, splitter.batches(width, self._skip_footer)):
                suspects = self.spellings_of_name(set(map(itemgetter(place), rows)))
                if suspects:
                    rows = [r for r in rows if r[place] not in suspects or not self._is_header(r)]
                self.edges.add(rows)
                yield rows
        self.findings[:0] = [
            f"{count:,} row(s) {fault.value}. The first is at line {line:,}."
            for fault, (count, line) in splitter.faults.items()
        ]

    def footer(self, plainness: Plainness) -> list[list[str]] | None:
        """Gives the rows of a plain file that skip_footer drops, or None if they reach too far.

        This also sets `edges`, without going through the rows between them.
        """
        layout, width = self._layout, len(self.header)
        lines = plainness.last_lines.rstrip(b"\r\n").count(b"\n") + 1
        wanted = EDGE_ROWS + self._skip_footer
        content = plainness.last_lines.rstrip(b"\r\n " + self.delimiter.encode())
        # Only the last few lines are split here, and this many stand above them.
        above = plainness.lines - lines + max(content.count(b"\n") + 1 - wanted, 0)
        end = b"\n".join(content.rsplit(b"\n", wanted)[-wanted:]).decode()
        splitter = Splitter(StringIO(end), layout.syntax, max(layout.lines_above - above, 0))
        last = [row for rows in splitter.batches(width, self._skip_footer) for row in rows]
        if len(splitter.footer) < self._skip_footer:
            return None
        with layout.opened() as file:
            first = "".join(islice(file, layout.lines_above, min(above, EDGE_ROWS + 1)))
        for rows in [*Splitter(StringIO(first), layout.syntax).batches(width), last]:
            self.edges.add(self._padded(rows))
        self.edges.are_all &= above <= EDGE_ROWS + 1
        return self._padded(splitter.footer)

    def _padded(self, rows: list[list[str]]) -> list[list[str]]:
        width = len(self.header)
        if min(map(len, rows), default=width) < width:
            return [row + [""] * (width - len(row)) for row in rows]
        return rows

    def spellings_of_name(self, values: set[str]) -> set[str]:
        """Picks the values that spell the name of the schema's first column."""
        key = self.first_key
        # Folding is slow, and most values cannot be the name: it would end in another character.
        likely = (v for v in values if not v[-1:].isdigit() or v[-1] == key[-1])
        return {v for v in likely if len(v) < 4 * len(key) + 64 and self._keys_of([v]) == [key]}

    def _is_header(self, row: list[str]) -> bool:
        """This looks at the row alone. A column may well have a value of its own name."""
        if self._keys_of(row[: len(self._keys)]) != self._keys:
            return False
        pairs, spelling = zip(self._schema.columns, self.places, strict=False), Spelling(".", "ymd")
        return any(column.cell(row[place], spelling) == column.size for column, place in pairs)

    def _keys_of(self, fields: list[str]) -> list[str]:
        return list(map(name_key, header_names(fields, self.delimiter)))

"""What the owner is told of rows that look like nobody's, once the table `source` is loaded."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from duckdb import DuckDBPyConnection

from gammatwo.schema import text
from gammatwo.schema.names import positions
from gammatwo.schema.schema import Schema
from gammatwo.schema.spelling import Spelling
from gammatwo.sources.engine import FLOAT, NUMBER, Row, kind_of
from gammatwo.sources.formats.totals import EDGE_ROWS, EdgeRows, Extra, extra_rows, number_in


@dataclass
class FooterCheck:
    """It looks at the connection's table `source`, where a row stands for `weight` rows."""

    connection: DuckDBPyConnection
    schema: Schema
    spelling: Spelling
    weight: str = "1"

    def on_lines(self, edges: EdgeRows, header: list[str]) -> list[str]:
        """`edges` have every column of the `header`, and not only those of the schema."""
        misfit = [] if self.schema.source.header else _on_misfit(edges, header)
        return misfit + self._on_extra_rows(edges, header)

    def _on_extra_rows(self, edges: EdgeRows, header: list[str]) -> list[str]:
        settings, rows = self.schema.source, edges.rows
        places = positions(self.schema.fields(), header, "The source")

        def sum_of(place: int) -> float | None:
            return self._sum(places.index(place)) if place in places else None

        found = extra_rows(rows, self.spelling, None if edges.are_all else sum_of)
        first, findings = found.pop(0, None), []
        footer = next((i for i in found if found.keys() >= {*range(i, len(rows))}), len(rows))
        if footer < len(rows) and settings.skip_footer != 0:
            count, has_totals = len(rows) - footer, Extra.TOTALS in found.values()
            findings.append(
                f"The last {count} row(s) look like {'totals' if has_totals else 'footnotes'}, but "
                f"count as people{', which can double every sum' * has_totals}. To leave them out, "
                f"set [source] skip_footer = {count + (settings.skip_footer or 0)}."
            )
        if min(found, default=footer) < footer:
            findings.append("Some rows look like subtotals, but count as people. Remove them.")
        if first is Extra.TOTALS:
            findings.append(
                "The first row looks like totals, but counts as a person, which can double every "
                "sum. Remove it, or pass it with [source] skip_lines and list the names as header."
            )
        if first is Extra.HEADER and settings.header_rows is None:
            findings.append(
                "The first row looks like more of the header, but counts as a person. Set [source] "
                "header_rows to the number of the header's rows, or skip_lines under a title."
            )
        return findings

    def without_footer(self) -> list[str]:
        """Drops the footer of a source that has no lines, counting its blank rows too."""
        ((count,),) = self._run("SELECT count(*) FROM source")
        if skipped := self.schema.source.skip_footer:
            self._run(f"DELETE FROM source WHERE rowid >= {(count := count - skipped)}")
        values = ", ".join(
            f"TRY_CAST(f{field} AS {'DOUBLE' if is_number else 'VARCHAR'})"
            for field, is_number in enumerate(self._are_numbers)
        )
        edges = EdgeRows()
        for side in (f"< {EDGE_ROWS}", f">= {max(count - EDGE_ROWS, EDGE_ROWS)}"):
            edges.add(self._run(f"SELECT {values} FROM source WHERE rowid {side} ORDER BY rowid"))
        edges.are_all = count <= 2 * EDGE_ROWS
        return self._on_extra_rows(edges, self.schema.fields())

    def _run(self, sql: str) -> list[Row]:
        return list(self.connection.execute(sql).fetchall())

    @cached_property
    def _are_numbers(self) -> list[bool]:
        return [kind_of(row[1]) in (NUMBER, FLOAT) for row in self._run("DESCRIBE source")]

    def _sum(self, field: int) -> float:
        """DuckDB adds up what is plainly a number, and each other spelling is read here."""
        value, weight, spelling = f"f{field}", self.weight, self.spelling
        pattern = r"-?\d{1,15}" + r"(\.\d+)?" * (spelling.likely_mark == ".")
        is_spelled_plainly = f"regexp_full_match({value}::VARCHAR, '{pattern}')"
        is_plain = "TRUE" if self._are_numbers[field] else is_spelled_plainly
        number = f"TRY_CAST({value} AS DOUBLE)"
        is_added = f"{is_plain} AND abs({number}) < 1e100"
        ((plain,),) = self._run(f"SELECT sum({number} * {weight}) FROM source WHERE {is_added}")
        others = self._run(
            f"SELECT {value}::VARCHAR, sum({weight}) FROM source WHERE NOT {is_plain} GROUP BY 1"
        )
        return float((plain or 0) + sum((number_in(x, spelling) or 0) * n for x, n in others))


def _on_misfit(edges: EdgeRows, header: list[str]) -> list[str]:
    """Some titles pass for a header, since only the rows could show that they are not one."""
    end = max((place + 1 for place, name in enumerate(header) if name), default=0)
    rows = edges.rows
    are_wider = 2 * sum(any(row[end:]) for row in rows) > len(rows) and len(header) > end
    has_fields = len(header) == 1 and _seem_delimited([str(row[0]) for row in rows], header[0])
    finding = (
        "Most rows seem to have more fields than the header has names. If a title or a note was "
        "taken for the header, set [source] skip_lines. Else check delimiter there."
    )
    return [finding] * (len(rows) > 2 and (are_wider or has_fields))


def _seem_delimited(values: list[str], name: str) -> bool:
    """Prose has a space after each comma, a number has no letters, and a full name no digits."""
    for mark in text.DELIMITERS:
        counts = Counter(len(re.findall(f"{re.escape(mark)}(?! )", value)) for value in values)
        for marks, count in counts.most_common(1):
            if mark == text.SPACES:
                is_likely = marks == name.count(mark) and all(re.search(r"\d", x) for x in values)
            else:
                is_likely = any(map(str.isalpha, values[0]))
            if marks and is_likely and 10 * count > 9 * len(values):
                return True
    return False

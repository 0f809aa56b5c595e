"""Rows of totals and footnotes, which `balance` leaves out.

A table only warns of such rows, so its test may err. Here an error would drop somebody, so a row
that could well be a unit is kept, with a warning.
"""

import re
from contextlib import suppress
from typing import Any

from gammatwo.cli.whole_rows import Rows
from gammatwo.schema.columns import Column, Reals
from gammatwo.schema.names import name_key
from gammatwo.schema.schema import Schema
from gammatwo.schema.spelling import Spelling, is_missing
from gammatwo.schema.text import Ambiguous
from gammatwo.sources.formats.totals import Extra, extra_rows

_KINDS = {Extra.TOTALS: "totals", Extra.FOOTNOTE: "a footnote", Extra.HEADER: "more of the header"}
_FEW_ROWS = 10  # Among fewer, a number is often the sum of the others by chance.


def without_non_units(table: Rows, schema: Schema, id_name: str | None) -> Rows:
    """With skip_footer = 0, the owner has said that every row is a unit."""
    skipped, findings = schema.source.skip_footer, list(table.findings)
    if skipped:
        findings.append(f"The last {skipped:,} row(s) were left out, by [source] skip_footer.")
    suspects = {} if skipped == 0 else extra_rows(table.rows, table.spelling)
    kept = _plausible(table, suspects, schema, id_name) if suspects else set()
    for place, kind in suspects.items():
        fate = "but counts as a unit" if place in kept else "and was left out"
        shown = ", ".join(str(value) for value in table.rows[place] if value is not None)
        findings.append(f"Row {place + 1:,} looks like {_KINDS[kind]}, {fate}: {shown:.80}")
    if left_out := suspects.keys() - kept:
        findings.append("To enrol every row, add --setting skip_footer=0.")
    rows = [row for place, row in enumerate(table.rows) if place not in left_out]
    return table._replace(rows=rows, findings=findings)


def _plausible(
    table: Rows, suspects: dict[int, Extra], schema: Schema, id_name: str | None
) -> set[int]:
    keys = list(map(name_key, table.header))

    def value(row: list[Any], name: str) -> object:
        return row[keys.index(name_key(name))] if name_key(name) in keys else None

    def id_shape(row: list[Any]) -> str | None:
        """Ids such as P7 and P12 have the same shape."""
        unit = None if id_name is None else value(row, id_name)
        return None if is_missing(unit) else re.sub(r"\d+", "0", str(unit))

    shapes = {id_shape(row) for place, row in enumerate(table.rows) if place not in suspects}
    by_words = extra_rows(table.rows, table.spelling, lambda _: None)

    def could_be_a_unit(place: int, row: list[Any]) -> bool:
        covariates = [(column, value(row, column.name)) for column in schema.columns]
        if any(_is_outside(*pair, table.spelling) for pair in covariates):
            return False
        if any("total" in str(field).lower() for field in row) and place in by_words:
            return False
        has_usual_id = id_shape(row) in shapes - {None}
        if place in by_words:
            return has_usual_id
        if len(table.rows) < _FEW_ROWS:
            return id_name is None or id_shape(row) is not None
        return has_usual_id and not any(is_missing(field) for _, field in covariates)

    return {
        place
        for place, kind in suspects.items()
        if kind is Extra.HEADER or could_be_a_unit(place, table.rows[place])
    }


def _is_outside(column: Column, value: object, spelling: Spelling) -> bool:
    """No value is outside a soft column, unless it is of another kind."""
    with suppress(Ambiguous):
        if isinstance(column, Reals) and (number := spelling.number(value)) is not None:
            return not column.low <= number <= column.high
        return not is_missing(value) and column.cell(value, spelling) == column.size
    return False

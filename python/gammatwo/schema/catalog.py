"""A schema in words, for people who want to know what they can ask."""

from gammatwo.schema.columns import Bins, Categories, Column, Dates, Integers, Reals
from gammatwo.schema.schema import Schema
from gammatwo.schema.soft import Soft
from gammatwo.schema.timestamps import Timestamps

_VALUES_SHOWN = 8


def described(schema: Schema, most_values: int = _VALUES_SHOWN) -> list[dict[str, str]]:
    """Gives a row for each column, with its `column`, `type` and `values`."""
    rows = [(column.name, *_words(column, most_values)) for column in schema.as_declared().columns]
    if (unit := schema.unit) is not None:
        span = f" a {schema.time.column.step}" if schema.time and schema.caps_each_period else ""
        cap = f"each counts for at most {unit.max_rows:,} row(s){span}"
        if unit.soft:
            cap = f"mostly up to {unit.max_rows:,} row(s) each; none is dropped"
        rows.append((unit.column, "person", cap))
    return [dict(zip(("column", "type", "values"), row, strict=True)) for row in rows]


def _words(column: Column, most_values: int) -> tuple[str, str]:
    if isinstance(column, Soft):
        kind, ends = _words(column.guide, most_values)
        return kind, f"mostly {ends.removesuffix(', clamped')}; others are kept"
    clamped = ", clamped" * column.clamps
    if isinstance(column, Categories):
        return "category", _listed([*map(repr, column.values)], most_values)
    if isinstance(column, Bins):
        return "bins", _listed([f"{edge:g}" for edge in column.edges], most_values) + clamped
    if isinstance(column, Reals):
        return "real", f"{column.low:,.15g} to {column.high:,.15g}{clamped}"
    if isinstance(column, Dates | Timestamps):
        kind = "date" if isinstance(column, Dates) else "timestamp"
        step = f", by {column.step}" * (column.step != "day")
        return kind, f"{column.first} to {column.last}{step}{clamped}"
    if isinstance(column, Integers):
        return "integer", f"{column.first} to {column.last}{clamped}"
    raise TypeError(f"{column.name} is of no known kind.")


def _listed(items: list[str], most: int) -> str:
    rest = f", and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest

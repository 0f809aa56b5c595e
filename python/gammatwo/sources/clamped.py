"""How much each hard limit clamps, for the owner alone. All columns are read in one pass."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from gammatwo._sql import choice
from gammatwo.schema.columns import LARGEST_VALUE, Bins, Column, Continuous, Dates, Integers, Reals
from gammatwo.schema.soft import Soft
from gammatwo.schema.timestamps import Timestamps
from gammatwo.sources.coding import Coding, coding_of, sums_of_numbers_sql
from gammatwo.sources.engine import Engine

# A clamp that moves less of the values, and of their total, is what a bound is for.
_WORTH_A_WARNING = 0.001
_COLUMNS_IN_A_PASS = 200  # PostgreSQL limits the items of a SELECT.


class _Raw(NamedTuple):
    """The coding reads the column's values as it does, but clamps none to its `ends`."""

    column: Column
    ends: tuple[float, float]
    coding: Coding


def on_clamps(engine: Engine, start: int = 0) -> Iterator[str]:
    raws = list(_raws(engine, start))
    for first in range(0, len(raws), _COLUMNS_IN_A_PASS):
        some = raws[first : first + _COLUMNS_IN_A_PASS]
        for raw, (values, moved, total, change) in zip(some, _sums(engine, some), strict=True):
            has_total = total and not isinstance(raw.column, Dates | Timestamps)
            share = abs(change / total) if has_total else 0.0
            if moved and max(moved / values, share) >= _WORTH_A_WARNING:
                yield (
                    f"{raw.column.name}: {moved:,.0f} of {values:,.0f} value(s) lie beyond its "
                    f"limits, and count as the nearer end{_effect(change, share)}. "
                    f"{_remedy(engine, raw.column)}"
                )


def _raws(engine: Engine, start: int) -> Iterator[_Raw]:
    clamping = [(axis, x) for axis, x in enumerate(engine.schema.columns) if x.clamps]
    clamping = [(axis, x) for axis, x in clamping if axis >= start]
    fields = engine.fields() if clamping else {}
    for axis, column in clamping:
        if isinstance(column, Dates | Timestamps):
            soft = Soft(column)
            ends = soft.low, soft.high
        else:
            assert isinstance(column, Integers | Continuous)
            soft = Soft(Reals(column.name, 0.0, 1.0))
            ends = (column.first, column.last) if isinstance(column, Integers) else column.ends
        with suppress(ValueError):  # A date far beyond the range may have two readings.
            yield _Raw(column, ends, coding_of(engine, axis, soft, fields[column.name]))


def _sums(engine: Engine, raws: list[_Raw]) -> list[list[float]]:
    """Gives for each column its values, those moved, their total, and the change in that total."""
    number, sums = engine.dialect.number, []
    for place, raw in enumerate(raws):
        x = f"LEAST(GREATEST(x{place}, {number(-LARGEST_VALUE)}), {number(LARGEST_VALUE)})"
        change = f"(LEAST(GREATEST({x}, {number(raw.ends[0])}), {number(raw.ends[1])}) - {x})"
        terms = ["1", choice(f"{change} <> 0", 1, 0), x, change]
        sums += [f"sum({choice(f'x{place} IS NULL', 0, f'w * {term}')})" for term in terms]
    (row,) = engine.run(sums_of_numbers_sql(engine, [raw.coding for raw in raws], sums))
    return [[float(x or 0) for x in row[start : start + 4]] for start in range(0, len(row), 4)]


def _effect(change: float, share: float) -> str:
    way = "lowers" if change < 0 else "raises"
    size = f"{100 * share:.3g}%" if share < 10 else "over ten times its size"
    return f", which {way} its total by {size}" if share else ""


def _remedy(engine: Engine, column: Column) -> str:
    if engine.schema.time is not None or isinstance(column, Bins):
        return "Wider limits keep more."
    return f"To keep them, use soft = true{' in place of clamp' * (not isinstance(column, Reals))}."

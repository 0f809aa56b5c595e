"""DuckDB lists an expression only within the guides. Its scalar places the rows beyond them."""

from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal
from typing import Any

import numpy as np

from gammatwo._types import Floats
from gammatwo.queries import scalars
from gammatwo.queries.bounds import Bounds
from gammatwo.queries.outer_cells import bounds_in_cell
from gammatwo.queries.scalars import Scalar, applied
from gammatwo.schema.soft import Soft
from gammatwo.schema.timestamps import EPOCH, MICROSECOND
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.expressions.lookup_tables import LookupTable, as_number

_LARGEST_INTEGER = 2.0**63
_MOST_SEARCHED = 1024
_LEAST_FRACTION = 2.0**-20  # A row nearer to the guide is settled as if it were this far out.


def settled(table: LookupTable, scalar: Scalar, column: Soft, day: int) -> LookupTable:
    """Gives each outer cell the value that all its rows have, or else their side of the listed."""
    assert table.sides is not None
    items, sides, numbers = table.values.taken(table.codes), table.sides.copy(), known(table, day)
    is_placed = True
    for cell, bounds in _outer_cells(scalar, table.position.given, column):
        is_one_value = bounds and bounds.low == bounds.high and not bounds.may_be_null
        value = _value(bounds.low, items.type, day) if bounds and is_one_value else None
        if bounds is None or value is not None:
            items.array[cell], sides[cell] = value, 0
        elif len(numbers) and (bounds.high < numbers[0] or numbers[-1] < bounds.low):
            sides[cell] = 1 if numbers[-1] < bounds.low else -1
            is_placed &= not bounds.may_be_null
        else:
            is_placed = False
    result = LookupTable.of(table.position, items, sides)
    result.is_placed = is_placed
    return result


def placed(table: LookupTable, scalar: Scalar, day: int) -> LookupTable:
    """A row beyond the guides gets its value if that is listed, and else its side of those."""
    numbers, table = known(table, day), table.compact()
    if not (count := len(numbers)):
        return table
    null, below, above = count, count + 1, count + 2
    tests: list[Scalar | float] = [applied("less", scalar, numbers[0]), below]
    tests += [applied("less", numbers[-1], scalar), above]
    tests += [applied("not", applied("is known", scalar)), null]
    if scalar.bounds.is_whole and numbers[-1] - numbers[0] == count - 1:
        position = applied("case", *tests, scalar - numbers[0])
    else:  # Within the guides DuckDB's value stands, since the scalar's last bit may differ.
        tests = [applied("less", table.position, below), table.position, *tests]
        if count <= _MOST_SEARCHED:
            tests += [scalars.among(scalar, numbers.tolist()), scalars.rank_among(scalar, numbers)]
        position = applied("case", *tests, table.position)
    return LookupTable(position.always_within(0, above), table.codes, table.values, table.sides)


def known(table: LookupTable, day: int) -> Floats:
    """Gives the scalars of the table's values but NULL, in rising order."""
    items = table.values.array[table.values.is_known()]
    return np.array([as_number(item, day) for item in items], dtype=float)


def _outer_cells(scalar: Scalar, axis: int, column: Soft) -> Iterator[tuple[int, Bounds | None]]:
    low, high = np.clip(column.ends, -_LARGEST_INTEGER, _LARGEST_INTEGER).tolist()
    gap = 1 if column.is_whole else _LEAST_FRACTION
    for cell, ends in (0, (low, column.low - gap)), (column.size - 1, (column.high + gap, high)):
        values = Bounds(min(ends), max(ends), column.is_whole, False)
        yield cell, bounds_in_cell(scalar, axis, cell, values)


def _value(number: float, kind: str, day: int) -> Any:
    """Gives the value that has this scalar, or None if that cannot be told."""
    if kind in (sandbox.DOUBLE, sandbox.FLOAT):
        return number
    if kind == sandbox.BOOLEAN:
        return bool(number)
    if sandbox.is_decimal(kind):
        return Decimal(repr(number)) if len(repr(number)) <= 16 else None
    if sandbox.is_integer(kind):
        return int(number) if abs(number) <= 2**53 and number % 1 == 0 else None
    if kind not in (sandbox.DATE, sandbox.TIMESTAMP):
        return None
    try:
        moment = EPOCH + number * (
            timedelta(1) if kind == sandbox.DATE or day == 1 else MICROSECOND
        )
    except OverflowError:
        return None
    return moment.date() if kind == sandbox.DATE else moment

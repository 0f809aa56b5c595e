"""A comparison of one column with values passes some of its cells. The last cell is NULL."""

import math
import operator
from bisect import bisect_left, bisect_right
from datetime import date, timedelta
from typing import Any

from gammatwo.queries.conditions import Runs, overlap, runs_of
from gammatwo.schema.columns import Bins, Categories, Column, Continuous, Dates, Integers, Reals
from gammatwo.schema.names import nearest
from gammatwo.schema.soft import Soft, days
from gammatwo.schema.spelling import Spelling
from gammatwo.schema.timestamps import EPOCH, HOUR, MICROSECOND, Timestamps, microseconds
from gammatwo.sql.dialect.syntax import as_date, as_number
from gammatwo.sql.dialect.times import as_instant

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TRUTH = dict.fromkeys(["true", "t", "yes", "y"], 1) | dict.fromkeys(["false", "f", "no", "n"], 0)


def passing(column: Column, relation: str, values: list[Any]) -> Runs | None:
    """Gives None if the test cuts through a cell, or needs DuckDB's rules of casting."""
    size = column.size
    if relation == "not in" and isinstance(column, Categories) and column.is_text:
        values = [x for x in values if x != "" or x in column.cell_of]  # else it counts as NULL
    if relation.startswith("not "):
        excluded = passing(column, relation.removeprefix("not "), values)
        return None if excluded is None else overlap([(0, size), (0, *excluded, size + 1)], 2)
    if relation == "null":
        return (size, size + 1)
    values = _typed(column, values)
    if isinstance(column, Categories):
        return _among_categories(column, relation, values)
    if relation == "in":
        if isinstance(column, Integers | Dates | Timestamps):
            _require_declared(column, values)
        ends = [_cells_before(column, x, inclusive) for x in values for inclusive in (False, True)]
    else:
        boundary = _cells_before(column, values[0], inclusive=relation in ("<=", ">"))
        ends = [0, boundary] if "<" in relation else [boundary, size]
    known = tuple(end for end in ends if end is not None)
    return overlap([known], 1) if len(known) == len(ends) else None


def cells_reached(column: Timestamps | Soft, relation: str, values: list[Any]) -> Runs:
    """Gives the cells in which a row may pass a test that cuts through some."""
    if relation.startswith("not "):
        return (0, column.size)
    typed = _typed(column, values)
    if isinstance(column, Soft):
        near = (min(max(x, column.ends[0]), column.ends[1]) for x in typed)
        cells = [column.cell_at(math.floor(x) if column.is_whole else x) for x in near]
    else:
        cells = [int((min(max(x, column.low), column.high) - column.low) // HOUR) for x in typed]
    if relation == "in":
        return runs_of(cells)
    return (0, cells[0] + 1) if "<" in relation else (cells[0], column.size)


def asks_for_fractions(column: Column, values: list[Any]) -> bool:
    """The cells of a soft range do not tell its fractions from whole numbers."""
    is_range = isinstance(column, Soft) and isinstance(column.guide, Integers)
    return is_range and any(x % 1 > 0 for x in _typed(column, values))


def reaches_past(column: Column, relation: str, values: list[Any], runs: Runs | None) -> bool:
    """Tells whether the test asks about values beyond the declared ones."""
    if relation.endswith("null") or relation.startswith("not ") or isinstance(column, Soft):
        return False
    if runs == ():
        return True
    if relation == "in" or (isinstance(column, Categories) and column.is_text):
        return False
    (value,) = _typed(column, values)
    if isinstance(column, Timestamps):
        return is_beyond(value, relation, column.low, column.high)
    if isinstance(column, Continuous):
        return not column.low <= value <= column.high
    if isinstance(column, Integers | Dates):
        return is_beyond(value, relation, column.first, column.last)
    listed = [column.label(cell) for cell in range(column.size)]
    return is_beyond(value, relation, min(listed), max(listed))


def is_beyond(value: Any, relation: str, first: Any, last: Any) -> bool:
    """Over 0 to 100, "< 101" asks no more than "<= 100" does."""
    beyond = value - last if "<" in relation else first - value
    step = timedelta(1) if isinstance(value, date) else 1
    return bool(beyond >= step if "=" in relation else beyond > step)


def _typed(column: Column, values: list[Any]) -> list[Any]:
    if isinstance(column, Soft) and isinstance(column.guide, Dates):
        return [days(as_date(value)) for value in values]
    if isinstance(column.guide, Timestamps):
        return [microseconds(as_instant(value)) for value in values]
    if isinstance(column, Categories):
        if column.is_text:
            return values
        values = [_TRUTH.get(str(value).lower(), value) for value in values]
    return list(map(as_date if isinstance(column, Dates) else as_number, values))


def _among_categories(column: Categories, relation: str, values: list[Any]) -> Runs | None:
    if column.is_text and not all(isinstance(value, str) for value in values):
        is_day = relation == "in" and all(isinstance(value, str | date) for value in values)
        if not (is_day and all(str(value) in column.cell_of for value in values)):
            return None
        values = list(map(str, values))
    if relation != "in":
        compare = _ORDERS[relation]
        return runs_of(i for i, listed in enumerate(column.values) if compare(listed, values[0]))
    for value in values:
        if value == "" and value not in column.cell_of:
            raise ValueError(
                f"The schema does not list '' for {column.name}, so blank text counts as NULL. Use "
                f'{column.name} IS NULL, or add "" to its values to tell the two apart.'
            )
        if value not in column.cell_of:
            offer = nearest(value, map(str, column.values))
            raise ValueError(
                f"The schema has no value {repr(value)[:80]} for {column.name}. {offer} "
                "The table's owner can list more with amend."
            )
    return runs_of(column.cell_of[value] for value in values)


def _require_declared(column: Integers | Dates | Timestamps, values: list[Any]) -> None:
    for given in values:
        value = (EPOCH + given * MICROSECOND).date() if isinstance(column, Timestamps) else given
        if not column.first <= value <= column.last:
            fate = "the nearest end" if column.clamps else f"{column.name} IS NULL"
            raise ValueError(
                f"The schema has no value {value} for {column.name}, which runs from "
                f"{column.first} to {column.last}. Rows outside that count as {fate}."
            )


def _cells_before(column: Column, value: Any, inclusive: bool) -> int | None:
    """Counts the cells that lie wholly below `value`, or with `inclusive` at or below it."""
    if isinstance(column, Soft):
        return _soft_cells_before(column, value, inclusive)
    if isinstance(column, Continuous) and not column.low <= value <= column.high:
        return 0 if value < column.low else column.size
    if isinstance(column, Timestamps):
        hours, rest = divmod(value + inclusive - column.low, HOUR)
        return None if rest else int(hours)
    if isinstance(column, Reals):
        place = bisect_left(column.points, value)
        return 2 * place + inclusive if column.points[place] == value else None
    if isinstance(column, Bins):
        cell = bisect_right(column.edges, value) - 1
        if cell == column.size:  # only a clamped row is on the last edge
            return cell if inclusive or not column.clamps else None
        return None if inclusive or value != column.edges[cell] else cell
    if isinstance(column, Dates):
        return _days_before(column, value, inclusive)
    first = column.label(0)
    value = min(max(value, first - 1), first + column.size)
    cells = (math.floor(value) + 1 if inclusive else math.ceil(value)) - first
    return int(min(max(cells, 0), column.size))


def _soft_cells_before(column: Soft, value: Any, inclusive: bool) -> int | None:
    if not column.is_whole:
        is_within = column.low <= value <= column.high and not asks_for_fractions(column, [value])
        inner = _cells_before(column.guide, value, inclusive) if is_within else None
        return None if inner is None else inner + 1
    if not column.low - 1 <= value <= column.high + 1:
        return None
    first = math.floor(value) + 1 if inclusive else math.ceil(value)  # of those that are not before
    cell = column.cell_at(first)
    return cell if cell != column.cell_at(first - 1) else None


def _days_before(column: Dates, value: date, inclusive: bool) -> int:
    if not column.first <= value <= column.last:
        return 0 if value < column.first else column.size
    cell = column.cell(value, Spelling())
    first, last = column.days(cell)
    if value != (last if inclusive else first):
        raise ValueError(
            f"{column.name} is kept by {column.step}, and comparing it with {value} cuts through "
            f"one. The nearest that work are >= or < '{first}', and <= or > '{last}'."
        )
    return cell + inclusive

"""The cells of one column that pass one test. The "other" cell is NULL."""

import fnmatch
import math
from bisect import bisect_right
from datetime import date
from typing import Any

import numpy as np

from gammatwo.records.columns import Bins, Categories, Column, Dates, Integers, Spelling
from gammatwo.records.schema import nearest
from gammatwo.tables.sql.conditions import COMPARE
from gammatwo.tables.sql.operands import Operand, day_code
from gammatwo.tables.sql.parsing import as_date, as_number
from gammatwo.tables.sql.regions import Runs, overlap, runs_of

_LIKE_TO_GLOB = str.maketrans({"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[": "[[]"})


def passing(operand: Operand, relation: str, values: list[Any]) -> Runs:
    column, size = operand.column, operand.column.size
    if relation.startswith("not "):
        excluded = passing(operand, relation.removeprefix("not "), values)
        return overlap([(0, size), (0, *excluded, size + 1)], 2)
    if relation == "null":
        return (size, size + 1)
    if relation.endswith("like"):
        return _like(column, str(values[0]), relation == "ilike")
    if isinstance(column, Categories):
        return _among_categories(column, relation, values)
    values = [as_date(value) if operand.is_date else as_number(value) for value in values]
    if operand.part is not None:
        codes = operand.codes(np.arange(size))
        wanted = [day_code(value) if operand.is_date else float(value) for value in values]
        mask = np.isin(codes, wanted) if relation == "in" else COMPARE[relation](codes, wanted[0])
        return tuple(np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist())
    if relation == "in":
        return overlap([_equal_to(column, value) for value in values], 1)
    boundary = _cells_before(column, values[0], inclusive=relation in ("<=", ">"))
    return overlap([(0, boundary) if "<" in relation else (boundary, size)], 1)


def _like(column: Column, pattern: str, any_case: bool) -> Runs:
    if not (isinstance(column, Categories) and column.is_text):
        raise ValueError(f"LIKE needs text, and {column.name} is not. Use = or BETWEEN.")
    fold = str.lower if any_case else str
    glob = fold(pattern).translate(_LIKE_TO_GLOB)
    return runs_of(i for i, v in enumerate(column.values) if fnmatch.fnmatchcase(fold(v), glob))


def _among_categories(column: Categories, relation: str, values: list[Any]) -> Runs:
    if column.is_text:
        values = [str(value) for value in values]
    else:
        values = [{"true": 1, "false": 0}.get(str(v).lower(), v) for v in values]
        values = [as_number(value) for value in values]
    if relation != "in":
        compare = COMPARE[relation]
        return runs_of(i for i, own in enumerate(column.values) if compare(own, values[0]))
    for value in values:
        if value not in column.cell_of:
            offer = nearest(value, map(str, column.values))
            raise ValueError(
                f"The schema has no value {repr(value)[:80]} for {column.name}. {offer}"
            )
    return runs_of(column.cell_of[value] for value in values)


def _equal_to(column: Column, value: Any) -> Runs:
    if isinstance(column, Integers | Dates) and not column.first <= value <= column.last:
        raise ValueError(
            f"The schema has no value {value} for {column.name}, which runs from {column.first} to "
            f"{column.last}. Rows outside that count as {column.name} IS NULL."
        )
    if isinstance(column, Bins):
        raise _cuts_a_bin(column, value)
    return _cells_before(column, value, False), _cells_before(column, value, True)


def _cells_before(column: Column, value: Any, inclusive: bool) -> int:
    """How many cells lie wholly below `value`, or with `inclusive` at or below it."""
    if isinstance(column, Bins):
        cell = bisect_right(column.edges, value) - 1
        if 0 <= cell < column.size and (inclusive or value != column.edges[cell]):
            raise _cuts_a_bin(column, value)
        return max(cell, 0)
    assert isinstance(column, Integers | Dates)
    if not column.first <= value <= column.last:
        return 0 if value < column.first else column.size
    if isinstance(column, Integers):
        return int(math.floor(value) + 1 if inclusive else math.ceil(value)) - column.first
    assert isinstance(value, date)
    cell = column.cell(value, Spelling())
    first, last = column.days(cell)
    if value != (last if inclusive else first):
        raise ValueError(
            f"{column.name} is kept by {column.step}, and comparing it with {value} cuts through "
            f"one. The nearest that work are >= or < '{first}', and <= or > '{last}'."
        )
    return cell + inclusive


def _cuts_a_bin(column: Bins, value: float) -> ValueError:
    cell = min(max(bisect_right(column.edges, value) - 1, 0), column.size - 1)
    edges = [f"{edge:.15g}" for edge in column.edges[cell : cell + 2] if math.isfinite(edge)]
    return ValueError(
        f"This comparison of {column.name} with {value} cuts through the bin {column.label(cell)}. "
        f"Use >= or < with the edge of a bin, such as {' or '.join(edges) or 'one in the schema'}."
    )

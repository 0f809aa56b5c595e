"""The cells of one column that pass one test. The "other" cell is NULL."""

import fnmatch
import itertools
import math
from bisect import bisect_right
from datetime import date, timedelta
from typing import Any

import numpy as np

from gammatwo.queries.conditions import Runs, overlap, runs_of
from gammatwo.records.columns import Bins, Categories, Column, Dates, Integers, Spelling
from gammatwo.records.names import nearest
from gammatwo.tables.sql.casts import texts_passing
from gammatwo.tables.sql.conditions import COMPARE
from gammatwo.tables.sql.operands import Operand, day_code
from gammatwo.tables.sql.parsing import as_date, as_number

_TRUTH = dict.fromkeys(["true", "t", "yes", "y"], 1) | dict.fromkeys(["false", "f", "no", "n"], 0)
_LIKE_TO_GLOB = str.maketrans({"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[": "[[]"})


def passing(operand: Operand, relation: str, values: list[Any]) -> Runs:
    column, size = operand.column, operand.column.size
    if relation.startswith("not "):
        excluded = passing(operand, relation.removeprefix("not "), values)
        return overlap([(0, size), (0, *excluded, size + 1)], 2)
    if relation == "null":
        return (size, size + 1)
    if relation.endswith("like"):
        return _like(column, values[0], relation == "ilike")
    if relation in ("true", "false"):
        return _by_truth(operand, relation)
    if isinstance(column, Categories):
        return _among_categories(column, relation, values)
    values = _typed(operand, values)
    if operand.part is not None:
        codes = operand.codes(np.arange(size))
        wanted = [day_code(value) if operand.is_date else float(value) for value in values]
        mask = np.isin(codes, wanted) if relation == "in" else COMPARE[relation](codes, wanted[0])
        return tuple(np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist())
    if relation == "in":
        return overlap([_equal_to(column, value) for value in values], 1)
    boundary = _cells_before(column, values[0], inclusive=relation in ("<=", ">"))
    return overlap([(0, boundary) if "<" in relation else (boundary, size)], 1)


def reaches_past(operand: Operand, relation: str, values: list[Any]) -> bool:
    """Whether the test asks about values beyond the declared ones, whose rows count as NULL."""
    column, size = operand.column, operand.column.size
    if relation.endswith("null") or relation.startswith("not "):
        return False
    if not passing(operand, relation, values):
        return True
    if relation not in COMPARE or (isinstance(column, Categories) and column.is_text):
        return False
    if operand.part is not None and relation == "in":
        return not all(passing(operand, relation, [value]) for value in values)
    if relation == "in":  # any other value is refused
        return False
    (value,), step = _typed(operand, values), timedelta(1) if operand.is_date else 1
    if isinstance(column, Bins):
        return not column.edges[0] <= value <= column.edges[-1]
    if isinstance(column, Integers | Dates) and operand.part is None:
        first, last = column.first, column.last
    else:
        own = operand.values(np.arange(size))
        first, last = min(own), max(own)
    # Over 0 to 100, "< 101" asks no more than "<= 100" does.
    beyond = value - last if "<" in relation else first - value
    return bool(beyond >= step if "=" in relation else beyond > step)


def _typed(operand: Operand, values: list[Any]) -> list[Any]:
    if isinstance(operand.column, Categories):
        values = [_TRUTH.get(str(value).lower(), value) for value in values]
    return [as_date(value) if operand.is_date else as_number(value) for value in values]


def _by_truth(operand: Operand, relation: str) -> Runs:
    column, size = operand.column, operand.column.size
    if isinstance(column, Categories) and column.is_text:
        passed = texts_passing(column.values, relation, [])
        if any(own is not None for own in passed):
            return runs_of(cell for cell, own in enumerate(passed) if own)
    elif not operand.is_date:
        zero = overlap([passing(operand, ">=", [0]), passing(operand, "<=", [0])], 2)
        return zero if relation == "false" else overlap([(0, size), (0, *zero, size + 1)], 2)
    raise ValueError(f"{operand.name} is neither true nor false. Compare it with a value.")


def _like(column: Column, pattern: object, any_case: bool) -> Runs:
    if not isinstance(pattern, str):
        raise ValueError(f"LIKE needs a pattern in 'single quotes', not {pattern}.")
    if not (isinstance(column, Categories) and column.is_text):
        raise ValueError(f"LIKE needs text, and {column.name} is not. Use = or BETWEEN.")
    fold = str.lower if any_case else str
    glob = fold(pattern).translate(_LIKE_TO_GLOB)
    return runs_of(i for i, v in enumerate(column.values) if fnmatch.fnmatchcase(fold(v), glob))


def _among_categories(column: Categories, relation: str, values: list[Any]) -> Runs:
    if not column.is_text:
        values = _typed(Operand(0, column), values)
    elif others := [value for value in values if not isinstance(value, str)]:
        if relation != "in":
            raise ValueError(
                f"{column.name} holds text, which cannot be ordered against {others[0]}. Put the "
                "value in 'single quotes' to compare as text, or declare its values as numbers."
            )
        values = [text for value in values for text in _spellings(column, value)]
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


def _spellings(column: Categories, value: Any) -> list[str]:
    """The listed texts that equal `value` once they are cast to its type."""
    passed = [] if isinstance(value, str) else texts_passing(column.values, "in", [value])
    return list(itertools.compress(column.values, passed)) or [str(value)]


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

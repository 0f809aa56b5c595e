"""Interval arithmetic on a scalar, for the rows in one outer cell of a soft column.

Unlike a scalar's own bounds, it decides comparisons and choices wherever it can.
"""

import numpy as np

from gammatwo.queries.bounds import ROUNDED_RULES, RULES, Bounds
from gammatwo.queries.conditions import passes, tested_columns
from gammatwo.queries.scalars import Scalar, steps_of

_CHOICES = "least", "greatest", "coalesce"


def bounds_in_cell(scalar: Scalar, column: int, cell: int, values: Bounds) -> Bounds | None:
    """The column's `values` there are given. None means that the scalar is NULL on every row."""
    known: dict[Scalar, Bounds | None] = {}
    for step in steps_of([scalar]):
        if step.parts:
            own = _of_parts(step, [known[part] for part in step.parts])
        else:
            own = _of_leaf(step, column, cell, values)
        known[step] = own and own.within(*step.limits[:2])
    return known[scalar]


def _only(number: float, may_be_null: bool = False) -> Bounds:
    return Bounds.of([float(number)], may_be_null)


def _of_leaf(step: Scalar, column: int, cell: int, values: Bounds) -> Bounds | None:
    match step.operation, step.given:
        case "constant", None:
            return None
        case "value", (own, _) if own == column:
            return values
        case "cell", own if own == column:
            return _only(cell)
        case "stepping", (own, _, first, rise) if own == column:
            return _only(first + rise * cell)
        case "passes", formula if tested_columns(formula) == (column,):
            return _only(bool(passes(formula, {column: np.array(cell)})))
    return step.limits


def _of_parts(step: Scalar, parts: list[Bounds | None]) -> Bounds | None:
    operation, known = step.operation, [part for part in parts if part is not None]
    if operation == "case":
        return _case(parts)
    if operation == "is known":
        return _only(bool(known)) if not known or not known[0].may_be_null else step.limits
    if operation == "and" and any(x[:2] == (0, 0) and not x.may_be_null for x in known):
        return _only(0)
    if operation == "coalesce":
        known = known[: next((i + 1 for i, x in enumerate(known) if not x.may_be_null), None)]
    if len(known) < len(parts) and not (known and operation in _CHOICES):
        return step.limits if operation == "and" else None
    if (decided := _decided(step, known[0], known[-1])) is not None:
        return _only(decided, any(part.may_be_null for part in known))
    if operation == "lookup":
        low, high = np.clip(known[0][:2], 0, len(step.given) - 1).astype(int)
        numbers = step.given[low : high + 1]
        listed = numbers[~np.isnan(numbers)].tolist()
        return Bounds.of(listed, known[0].may_be_null or len(listed) < len(numbers))
    rule = ROUNDED_RULES.get(operation) or RULES.get(operation)
    return rule(*known) if rule else step.limits


def _decided(step: Scalar, a: Bounds, b: Bounds) -> float | None:
    """Gives the step's value, if that is the same wherever its parts are known."""
    is_true, is_one_value = not a.low <= 0 <= a.high, a.low == a.high
    match step.operation:
        case "less" if a.high < b.low or a.low >= b.high:
            return a.high < b.low
        case "equal" if a.high < b.low or b.high < a.low or (is_one_value and a[:2] == b[:2]):
            return a.low == b.low
        case "among" if is_one_value or not any(a.low <= x <= a.high for x in step.given):
            return a.low in step.given
        case "not" if is_true or is_one_value:
            return not is_true
        case "and" if is_true and not b.low <= 0 <= b.high:
            return 1
        case "sign" if is_true:
            return 1 if a.low > 0 else -1
    return None


def _case(parts: list[Bounds | None]) -> Bounds | None:
    reached: list[Bounds | None] = []
    for test, result in zip(parts[::2], parts[1::2], strict=False):
        if test is not None and test[:2] != (0, 0):
            reached.append(result)
            if not (test.may_be_null or test.low <= 0 <= test.high):
                break
    else:
        reached.append(parts[-1] if len(parts) % 2 else None)
    if not (known := [x for x in reached if x is not None]):
        return None
    may_be_null = len(known) < len(reached) or any(x.may_be_null for x in known)
    return RULES["coalesce"](*known)._replace(may_be_null=may_be_null)

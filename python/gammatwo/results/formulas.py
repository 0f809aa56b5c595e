"""DuckDB gives the values of an expression on a frame, and the chain rule their errors.

Whatever cannot be worked out is NULL, so no noisy value can make a statement fail.
"""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from sqlglot import exp

from gammatwo._types import Floats, Ints
from gammatwo.results.frame import Bars, Field, Frame, numbers
from gammatwo.results.spread import Spread
from gammatwo.sql.dialect import guard, sandbox
from gammatwo.sql.dialect.clocks import Clocks
from gammatwo.sql.dialect.sandbox import Values
from gammatwo.sql.dialect.syntax import Trunc, bare, choices_of, filled, place_of, rewritten, slot

# These keep the error bars of their first argument.
_ROUNDING = exp.Paren, exp.Round, exp.Floor, exp.Ceil, Trunc, exp.Try, exp.Nullif
_TESTS = exp.Predicate, exp.Connector, exp.Not, exp.Sign
_NUDGE = "(1e-6 * abs(v0) + 1e-12)"
_MOST_RETRIES = 512

_Error: TypeAlias = tuple[Spread, Spread | None]  # as a spread and a divisor are in Bars
# The error is made once DuckDB has given the columns that were asked of it.
_Pending: TypeAlias = Callable[[list[Floats]], _Error]


def evaluated(node: Any, frame: Frame, with_bars: bool = True) -> Field:
    if (place := place_of(node := bare(node))) is not None:
        return frame.fields[place]
    node, fields = _with_labels(node, frame.fields)
    inputs = {f"v{p}": fields[p] for p in map(place_of, node.find_all(exp.Var)) if p is not None}
    longest = {name: field.longest for name, field in inputs.items()}
    asked: list[Any] = []
    pending = _error_of(node, fields, asked) if with_bars else None
    rows = max(frame.size, frame.stands_for)
    text, length = guard.checked(node, longest, rows)
    texts = [f"TRY({text})"]
    texts += [f"TRY(CAST({guard.checked(x, longest, rows)[0]} AS DOUBLE))" for x in asked]
    clocks = _clocks_of(inputs)
    if frame.stands_for:
        clocks.require_no_dropped_time(node)
    table = {name: field.values for name, field in inputs.items()}
    table = table or {"v0": Values(np.zeros(frame.size), sandbox.DOUBLE)}
    sql = f"SELECT {', '.join(texts)} FROM t ORDER BY i"
    columns, types = sandbox.run(sql, t=table) if frame.stands_for else _row_by_row(sql, table)
    values, bars = Values.of(columns[0], types[0]), None
    if pending is not None and sandbox.is_number(values.type):
        if (place := place_of(_unrounded(node))) is not None:
            bars = fields[place].bars
        else:
            with np.errstate(all="ignore"):
                error = pending([np.array(column, dtype=float) for column in columns[1:]])
                bars = Bars.of(numbers(values), *error)
    is_noisy = any(field.is_noisy for field in inputs.values())
    return Field(values, bars, is_noisy, length, clock=clocks.of(node, values.type))


def _clocks_of(inputs: dict[str, Field]) -> Clocks:
    types = {name: field.values.type for name, field in inputs.items()}

    def type_of(node: Any) -> str:
        if place_of(node) is not None:
            return types[node.name]
        return sandbox.type_of(guard.checked(node, {}, 1)[0], tuple(types.items()))

    return Clocks(lambda name: inputs[name.name].clock, type_of)


def _row_by_row(sql: str, table: dict[str, Values]) -> tuple[list[Sequence[Any]], list[str]]:
    """TRY lets some errors through, so the rows are halved until each failing one is alone.

    Past a limit on that work, all the rows of a part that fails are NULL.
    """
    with suppress(sandbox.Unrunnable):
        return sandbox.run(sql, t=table)
    size = len(next(iter(table.values())).array)
    types = sandbox.run(sql, t={name: x.taken(slice(0)) for name, x in table.items()})[1]
    columns: list[Any] = [[None] * size for _ in types]
    parts = deque([slice(0, size)])
    for _ in range(_MOST_RETRIES):
        if not parts:
            break
        rows = parts.popleft()
        try:
            found = sandbox.run(sql, t={name: x.taken(rows) for name, x in table.items()})[0]
        except sandbox.Unrunnable:
            if (middle := (rows.start + rows.stop) // 2) > rows.start:
                parts += slice(rows.start, middle), slice(middle, rows.stop)
        else:
            for column, items in zip(columns, found, strict=True):
                column[rows] = items
    return columns, types


def passing_rows(node: Any, frame: Frame) -> Ints:
    place = place_of(node)
    is_truth = place is not None and frame.fields[place].values.type == sandbox.BOOLEAN
    truth = evaluated(node if is_truth else filled("CAST(v0 AS BOOLEAN)", node), frame, False)
    return np.flatnonzero(truth.values.array.astype(bool))


def _with_labels(node: Any, given: list[Field]) -> tuple[Any, list[Field]]:
    """A bin is its lower edge beside a number, and anywhere else its label."""
    fields = given.copy()

    def labelled(part: Any) -> Any:
        field = None if (place := place_of(part)) is None else fields[place]
        if field is None or field.shown.type == field.values.type:
            return None
        beside = part.parent.iter_expressions() if isinstance(part.parent, exp.Predicate) else None
        if beside and not any(x.is_string and x.name.startswith("[") for x in beside):
            return None
        fields.append(Field(field.shown, longest=field.longest))
        return slot(len(fields) - 1)

    return rewritten(node, labelled), fields


def _unrounded(node: Any) -> Any:
    while isinstance(node, _ROUNDING) or (
        isinstance(node, exp.Cast) and node.to.is_type(*exp.DataType.NUMERIC_TYPES)
    ):
        node = node.this
    return node


def _error_of(whole: Any, fields: list[Field], asked: list[Any]) -> _Pending | None:
    """Gives None if no error bars reach the node. It adds the values that it needs to `asked`."""
    node = _unrounded(whole)
    if (place := place_of(node)) is not None:
        bars = fields[place].bars
        has_numbers = bars is not None and sandbox.is_number(fields[place].values.type)
        return (lambda _: (bars.spread, bars.divisor)) if bars and has_numbers else None
    if isinstance(node, (*_TESTS, exp.Cast)):
        return None
    results = choices_of(node) if isinstance(node, exp.Case | exp.If) else node.iter_expressions()
    parts = [(part, _error_of(part, fields, asked)) for part in results]
    uncertain = [(part, pending) for part, pending in parts if pending is not None]
    if not uncertain:
        return None

    def ask(expression: Any) -> int:
        asked.append(expression)
        return len(asked) - 1

    slopes = [ask(_slope(node, part)) for part, _ in uncertain]
    is_ratio = isinstance(node, exp.Div | exp.IntDiv) and uncertain[-1][0] is node.expression
    below = ask(_unrounded(node.expression)) if is_ratio else None

    def error(columns: list[Floats]) -> _Error:
        spreads, divisors = [], []
        for (_, pending), slope in zip(uncertain, slopes, strict=True):
            spread, divisor = pending(columns)
            spreads.append(spread.scaled(columns[slope]))
            divisors += [divisor.scaled(np.abs(np.sign(columns[slope])))] if divisor else []
        if below is not None:
            divisors.append(spread.scaled(1 / columns[below]))
        return reduce(Spread.plus, spreads), reduce(Spread.plus, divisors) if divisors else None

    return error


def _slope(node: Any, part: Any) -> Any:
    """Gives an expression for the derivative of the node by one of its parts."""
    if isinstance(node, exp.Add | exp.Sub | exp.Neg):
        is_negated = isinstance(node, exp.Neg) or (node.key == "sub" and part is node.expression)
        return exp.Literal.number(-1 if is_negated else 1)
    if isinstance(node, exp.Mul):
        return node.this if part is node.expression else node.expression
    if isinstance(node, exp.Div | exp.IntDiv):
        form = "1 / v1" if part is node.this else "-v0 / v1 / v1"
        return _filled(form, node.this, node.expression)
    nudged = [
        rewritten(node, lambda x, by=by: _filled(f"(v0 {by} {_NUDGE})", x) if x is part else None)  # type: ignore[misc]
        for by in "+-"
    ]
    return _filled(f"(v1 - v2) / (2 * {_NUDGE})", part, *nudged)


def _filled(form: str, *parts: Any) -> Any:
    return filled(form, *(filled("CAST(v0 AS DOUBLE)", part) for part in parts))

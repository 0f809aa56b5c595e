"""A condition becomes ANDs and ORs of simple tests, with every NOT pushed down into them.

De Morgan's laws hold in SQL's three-valued logic, and a row passes only where the condition is
true. So once NOT is gone, a test on NULL can count as false.
"""

from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from sqlglot import exp

from gammatwo._types import Shape
from gammatwo.queries import scalars
from gammatwo.queries.conditions import Atom, Formula, joined
from gammatwo.queries.scalars import Scalar, applied
from gammatwo.schema.columns import Column, Dates, Reals
from gammatwo.schema.soft import Soft
from gammatwo.schema.timestamps import Timestamps
from gammatwo.sql.dialect.syntax import bare, filled, has_only, is_constant
from gammatwo.sql.expressions.comparisons import (
    asks_for_fractions,
    cells_reached,
    is_beyond,
    passing,
    reaches_past,
)
from gammatwo.sql.expressions.parts import Parts

_SYMBOLS = {exp.LT: "<", exp.LTE: "<=", exp.GT: ">", exp.GTE: ">=", exp.EQ: "in", exp.NEQ: "not in"}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_OPPOSITE = {"<": ">=", "<=": ">", "in": "not in", "null": "not null"}
_OPPOSITE |= {second: first for first, second in _OPPOSITE.items()}


class Filter(NamedTuple):
    """A row passes if it is in the formula's cells and `rest`, which is never NULL, is 1."""

    formula: Formula = True
    rest: Scalar | None = None

    def scalar(self) -> Scalar:
        cells = scalars.passing(self.formula)
        return cells if self.rest is None else _all(True, [cells, self.rest])


class _Test(NamedTuple):
    subject: Any
    relation: str
    others: list[Any]


def combined(is_and: bool, filters: Iterable[Filter], shape: Shape) -> Filter:
    listed = list(filters)
    computed = [part for part in listed if part.rest is not None]
    formula = joined(is_and, [x.formula for x in listed if is_and or x.rest is None], shape)
    if not computed or formula is (not is_and):
        return Filter(formula)
    if is_and:
        return Filter(formula, _all(True, [part.rest for part in computed if part.rest]))
    return Filter(True, _all(False, [scalars.passing(formula), *(x.scalar() for x in computed)]))


def filter_of(node: Any, wanted: bool, parts: Parts) -> Filter:
    node, shape = bare(node), parts.schema.shape
    if isinstance(node, exp.Not):
        return filter_of(node.this, not wanted, parts)
    if isinstance(node, exp.And | exp.Or):
        filters = [filter_of(part, wanted, parts) for part in node.flatten()]
        return combined(isinstance(node, exp.And) == wanted, filters, shape)
    if isinstance(node, exp.Between) and has_only(node, "this", "low", "high"):
        ends = [(exp.GTE, node.args["low"]), (exp.LTE, node.args["high"])]
        tests = [kind(this=node.this.copy(), expression=end.copy()) for kind, end in ends]
        return combined(wanted, [filter_of(test, wanted, parts) for test in tests], shape)
    if isinstance(node, exp.Boolean):
        return Filter(node.this == wanted)
    if isinstance(node, exp.NullSafeEQ | exp.NullSafeNEQ) and is_constant(node.expression):
        value = parts.constant(node.expression)
        form = "v0 IS NULL" if value is None else "v0 = v1 AND v0 IS NOT NULL"
        if value == "":  # this is refused unless blank text is told from NULL
            filter_of(filled("v0 = v1", node.this, node.expression), True, parts)
        same = filled(form, node.this, node.expression)
        return filter_of(same, wanted == isinstance(node, exp.NullSafeEQ), parts)
    test = _test_in(node, wanted)
    if test is not None and (formula := _on_one_column(test, parts)) is not None:
        _note_unsealed(formula, test, parts)
        return Filter(joined(True, [formula], shape))
    truth = filled("CAST(v0 AS BOOLEAN)", node) if not isinstance(node, exp.Predicate) else node
    if _asks_for_fractions(test, parts) and (raw := parts.raw(truth)) is not None:
        return Filter(joined(True, [_cells_reached(test, parts)], shape), _where(raw, wanted))
    table = parts.on_cells(truth)
    if table is None or (table.column is None and len(table.codes) > 1):
        reached = joined(True, [_cells_reached(test, parts)], shape)
        return Filter(reached, _rest(truth, wanted, parts))
    mask = (table.values.array == wanted)[table.codes]
    if table.column is None:
        return Filter(bool(mask[0]))
    column = parts.schema.columns[table.column]
    is_past = (wanted and not mask.any()) or (test and _is_past_the_dates(test, column, parts))
    if is_past and not isinstance(column, Soft):
        parts.reached_past[column] = None
    if table.sides is not None:
        mask |= table.sides != 0
    runs = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    _note_unsealed(atom := Atom(table.column, tuple(runs)), test, parts)
    rest = None if table.sides is None else _rest(truth, wanted, parts)
    return Filter(joined(True, [atom], shape), rest)


def _rest(truth: Any, wanted: bool, parts: Parts) -> Scalar:
    return _where(parts.explained(parts.scalar, truth, "a condition"), wanted)


def _where(truth: Scalar, wanted: bool) -> Scalar:
    return applied("coalesce", truth if wanted else applied("not", truth), 0)


def _asks_for_fractions(test: _Test | None, parts: Parts) -> bool:
    if test is None or (axis := parts.axis_of(test.subject)) is None:
        return False
    values = [x for x in map(parts.constant, test.others) if x is not None]
    return asks_for_fractions(parts.schema.columns[axis], values)


def _note_unsealed(formula: Formula, test: _Test | None, parts: Parts) -> None:
    """A test that is open towards the future, or that recurs, names no date there."""
    time = parts.schema.time
    if time is None or not isinstance(formula, Atom) or formula.axis != time.axis:
        return
    runs, relation = formula.runs, test.relation if test else "in"
    if not runs or "null" in relation or "not" in relation:
        return
    if runs[0] >= time.sealed or (len(runs) == 2 and ">" not in relation and runs[1] > time.sealed):
        parts.reached_past[time] = None


def _all(is_and: bool, tests: list[Scalar]) -> Scalar:
    tests = sorted({*tests} - {scalars.constant(is_and)}, key=lambda test: test.digest)
    return tests[0] if len(tests) == 1 else applied("least" if is_and else "greatest", *tests)


def _test_in(node: Any, wanted: bool) -> _Test | None:
    if type(node) in _SYMBOLS:
        subject, relation, others = node.this, _SYMBOLS[type(node)], [node.expression]
        if is_constant(subject):
            subject, relation, others = others[0], _MIRRORED.get(relation, relation), [subject]
    elif isinstance(node, exp.In) and has_only(node, "this", "expressions", "negate"):
        subject, relation, others = node.this, "in", node.expressions
    elif isinstance(node, exp.Is) and isinstance(node.expression, exp.Null):
        subject, relation, others = node.this, "null", []
    else:
        return None
    relation = relation if wanted != bool(node.args.get("negate")) else _OPPOSITE[relation]
    return _Test(subject, relation, others) if all(map(is_constant, others)) else None


def _on_one_column(test: _Test, parts: Parts) -> Formula | None:
    """Gives None unless the subject is a plain column, and the test cuts none of its cells."""
    subject, relation, others = test
    is_declared = any(column.name == bare(subject).name for column in parts.schema.columns)
    if parts.is_person(subject) and "null" in relation and not is_declared:
        return relation == "not null"
    if (axis := parts.axis_of(subject)) is None:
        return None
    column, given = parts.schema.columns[axis], list(map(parts.constant, others))
    values = [value for value in given if value is not None]
    if len(values) < len(given) and (relation != "in" or not values):
        return False
    runs = passing(column, relation, values)
    if reaches_past(column, relation, values, runs):
        parts.reached_past[column] = None
    return None if runs is None else Atom(axis, runs)


def _cells_reached(test: _Test | None, parts: Parts) -> Formula:
    """A test that cuts through an hour or an outer cell still rules out others, and so groups."""
    if test is None or (axis := parts.axis_of(test.subject)) is None:
        return True
    column = parts.schema.columns[axis]
    if not isinstance(column, Timestamps | Soft) or isinstance(column.guide, Reals):
        return True
    values = [x for x in map(parts.constant, test.others) if x is not None]
    return Atom(axis, cells_reached(column, test.relation, values))


def _is_past_the_dates(test: _Test, column: Column, parts: Parts) -> bool:
    """A test on a part of a date, such as its year, can reach past the column too."""
    table = parts.on_columns(test.subject) if isinstance(column, Dates | Timestamps) else None
    if table is None or "n" in test.relation[:1]:
        return False
    values = [x for x in table.values.midnights_as_dates().listed() if x is not None]
    others = [x for x in map(parts.constant, test.others) if values and type(x) is type(values[0])]
    if test.relation == "in":
        return not {*others} <= {*values}
    is_ordered = bool(others) and isinstance(others[0], int | date)
    return is_ordered and is_beyond(others[0], test.relation, values[0], values[-1])

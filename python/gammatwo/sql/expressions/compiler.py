"""DuckDB gives the meaning of an expression on a row wherever its values can be listed.

Only what is left is rebuilt to run on the data. A soft column's values can be listed only within
its guide, so the rebuilt form is used too, unless it shows that each outer cell has one value.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from sqlglot import exp

from gammatwo.queries import scalars
from gammatwo.queries.bounds import Bounds
from gammatwo.queries.conditions import only_on, passes, tested_columns
from gammatwo.queries.scalars import Scalar
from gammatwo.schema.columns import Column, Continuous, Dates, Integers
from gammatwo.schema.schema import Schema
from gammatwo.schema.soft import Soft
from gammatwo.schema.time import Time
from gammatwo.schema.timestamps import HOUR, Timestamps
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.dialect.syntax import (
    bare,
    branches_of,
    filled,
    literal,
    rewritten,
    shown,
    slot,
)
from gammatwo.sql.expressions import arithmetic, beyond, calendar, decimals, instants, lookup_tables
from gammatwo.sql.expressions.conditions import Filter, combined, filter_of
from gammatwo.sql.expressions.lookup_tables import CutsAPeriod, LookupTable, Unlisted
from gammatwo.sql.expressions.typed import Made, Typed, once

_NOT_VALUES = exp.Interval, exp.Tuple
_WITH_CLAUSES = exp.Case, exp.Escape
_FEW_VALUES = 64


class Expressions(Typed):
    def __init__(self, schema: Schema) -> None:
        super().__init__(schema)
        self.reached_past: dict[Column | Time, None] = {}  # what is tested beyond its values
        self._lists_decimals = False
        self._rebuilding: set[Any] = set()

    def for_keys(self, tests: Sequence[Any]) -> "Expressions":
        """On the rows that pass the tests, few enough minutes may be left to list."""
        if self.day == 1 or not tests:
            return self
        narrowed = Expressions(self.schema)
        where = Expressions(self.schema).all_of(tests).formula
        for axis, column in enumerate(self.schema.columns):
            if isinstance(guide := column.guide, Timestamps):
                cells = np.arange(guide.size) + isinstance(column, Soft)
                passed = passes(only_on([axis], where, self.shape), {axis: cells})
                hours = np.flatnonzero(np.broadcast_to(passed, guide.size)).tolist() or [0]
                ends = hours[0] * HOUR, (hours[-1] + 1) * HOUR - 1
                narrowed._spans[axis] = guide.low + ends[0], guide.low + ends[1]
        narrowed.reached_past = self.reached_past
        return narrowed

    def filter(self, node: Any, wanted: bool = True) -> Filter:
        """Gives the rows where the node is true, or if not `wanted`, where it is false."""
        return filter_of(node, wanted, self)

    def all_of(self, tests: Sequence[Any]) -> Filter:
        return combined(True, map(self.filter, tests), self.shape)

    def holds(self, node: Any) -> Scalar:
        return self.filter(node).scalar()

    def on_columns(self, node: Any) -> LookupTable | None:
        """Gives None unless the node's columns have few enough values to go through."""
        table = self._settled(node)
        return table if table is not None and table.sides is None else None

    def on_cells(self, node: Any) -> LookupTable | None:
        """Unlike `on_columns`, it may leave outer cells open. Then `scalar` gives their rows."""
        table = self._settled(node)
        if table is None or table.sides is None or self.raw(node) is not None:
            return table
        return self._null_beyond(table, node)

    def _null_beyond(self, table: LookupTable, node: Any) -> LookupTable:
        """The last resort makes a value that is not listed NULL, with a note."""
        if table.sides is None:
            return table
        if self._is_strict:
            raise Unlisted("It cannot be worked out beyond the guides.")
        self.reached_past |= dict.fromkeys(self.soft_columns(node))
        return LookupTable(table.position, table.codes, table.values)

    def raw(self, node: Any, is_summed: bool = False) -> Scalar | None:
        """Gives a scalar that is right for the rows beyond the guides too, if there is one."""
        if (key := (node := bare(node), is_summed)) in self._rebuilding:
            return None
        self._rebuilding.add(key)
        was_strict, self._is_strict = self._is_strict, True
        try:
            return self._rebuilt_summand(node) if is_summed else self._rebuilt_scalar(node)
        except ValueError:
            return None
        finally:
            self._rebuilding.remove(key)
            self._is_strict = was_strict

    @cached_property
    def _rounding(self) -> "Expressions":
        """A soft range is whole in this compiler, so values can be listed and divisors bounded."""
        other = Expressions(self.schema)
        other._rounds, other._spans, other.reached_past = True, self._spans, self.reached_past
        return other

    def _keeps_fractions(self, node: Any) -> bool:
        ranges = (isinstance(x.guide, Integers) for x in self.soft_columns(node))
        return not self._rounds and any(ranges)

    def _whole(self, node: Any, scalar: Scalar) -> Scalar:
        """Gives the node's scalar, with a soft range rounded if only that makes it whole."""
        if scalar.bounds.is_whole or not self._keeps_fractions(node):
            return scalar
        rounded = self._rounding.raw(node)
        return rounded if rounded and rounded.bounds.is_whole else scalar

    @once
    def _settled(self, node: Any) -> LookupTable | None:
        table = self._on_guides(node)
        if table is None or table.is_placed or table.column is None or not (raw := self.raw(node)):
            return table
        return beyond.settled(table, raw, self.soft_columns(node)[0], self.day)

    def _on_guides(self, node: Any) -> LookupTable | None:
        placed, columns = self._columns_in(node)
        if not all(map(lookup_tables.is_listed, columns.values())):
            return None
        has_hours = any(isinstance(column.guide, Timestamps) for column in columns.values())
        # Beside another column, hours are far quicker to work out than to list.
        if has_hours and (len(columns) > 1 or not instants.is_hourly(node, self)):
            return None
        inputs = [lookup_tables.of_column(*item) for item in columns.items()]
        if isinstance(node, exp.Column):
            return None if inputs[0].periods and node.name in self._soft else inputs[0]
        try:
            return lookup_tables.tabulated(placed, inputs) if lookup_tables.fits(inputs) else None
        except CutsAPeriod as error:
            if error.column.name in self._soft:  # Its rows keep their days.
                return None
            raise

    @once
    def scalar(self, node: Any) -> Scalar:
        """Raises Unlisted if it has no numbers, or cannot run on the data."""
        return self._scalar(node, is_summed=False)

    @once
    def summand(self, node: Any) -> Scalar:
        """A sum may take a scalar with fewer steps, which is the same up to rounding."""
        scalar = self._scalar(node, is_summed=True)
        if math.isfinite(scalar.bounds.largest) or not self._keeps_fractions(node):
            return scalar
        return scalar.guided_by(self._rounding.summand(node).bounds)

    def _scalar(self, node: Any, is_summed: bool) -> Scalar:
        if (axis := self.axis_of(node)) is not None:
            column = self.schema.columns[axis]
            if isinstance(column, Continuous | Soft):
                return self._value(axis, column)
            if isinstance(column, Integers):
                return scalars.stepping(axis, column.size, column.first, 1.0)
        if node.is_number:
            return scalars.constant(literal(node))
        if (table := self._settled(node)) is None:
            return self._rebuilt(node, is_summed)
        needs_rows = table.sides is not None or (is_summed and self._keeps_fractions(node))
        raw = self.raw(node, is_summed) if needs_rows else None
        if raw is None or (table.sides is None and raw.bounds.is_whole):
            scalar = table.scalar(day=self.day)
            self._null_beyond(table, node)
            return scalar
        numbers = beyond.known(table, self.day).tolist()
        is_bounded = not raw.is_soft and math.isfinite(raw.bounds.largest)
        return raw if is_bounded or not numbers else raw.guided_by(Bounds.of(numbers, True))

    @once
    def _rebuilt_scalar(self, node: Any) -> Scalar:
        return self.scalar(node) if isinstance(node, exp.Column) else self._rebuilt(node, False)

    @once
    def _rebuilt_summand(self, node: Any) -> Scalar:
        return self._rebuilt(node, True)

    def _rebuilt(self, node: Any, is_summed: bool) -> Scalar:
        self.type_of(node)
        if (other := arithmetic.simpler(node, self)) is not None:
            return self.scalar(other)
        try:
            return arithmetic.rebuilt(node, self, is_summed)
        except Unlisted as error:
            if (table := self._on_parts(node) or self._on_times(node)) is None:
                raise error from None
            return self._null_beyond(table, node).scalar(day=self.day)

    def lookup_table(self, node: Any) -> LookupTable:
        """Raises Unlisted if its values are too many."""
        return self._null_beyond(self.with_sides(node), node)

    def key(self, node: Any) -> LookupTable:
        """A function of one date stays on its cells, so that finer groups add up to it."""
        table, soft = self._settled(node), self.soft_columns(node)
        is_dated = len(soft) == 1 and isinstance(soft[0].guide, Dates | Timestamps)
        if table is None or table.column is None or not is_dated or self._is_choice(bare(node)):
            table = self.with_sides(node)
        return self._null_beyond(table, node) if table.values.type == sandbox.BOOLEAN else table

    def _is_choice(self, node: Any) -> bool:
        return isinstance(node, exp.Case | exp.If) or self.type_of(node) == sandbox.BOOLEAN

    @once
    def with_sides(self, node: Any) -> LookupTable:
        """Unlike in `lookup_table`, rows with a value that is not listed keep their side."""
        table = self._settled(node)
        if table is not None and table.is_placed:
            return table
        if table is None:
            table = self._composed(node)
        elif self._is_choice(node) or self.raw(node) is None:
            with suppress(ValueError):
                table = self._composed(node, table)
        if table.is_placed or (raw := self.raw(node)) is None:
            return table
        raw = self._whole(node, raw)
        few = max(_FEW_VALUES, 2 * len(table.values.array))
        if raw.bounds.is_whole and raw.limits.high - raw.limits.low < few:
            with suppress(Unlisted):
                return self._within_bounds(node, self.type_of(node))
        return beyond.placed(table, raw, self.day)

    def _composed(self, node: Any, otherwise: LookupTable | None = None) -> LookupTable:
        kind, table = self.type_of(node), None
        if isinstance(node, exp.Case | exp.If):
            branches, default = branches_of(node)
            tests = [self.filter(test) for test, _ in branches]
            table = self._by_branch(tests, [*(result for _, result in branches), default])
        elif kind == sandbox.BOOLEAN:
            tests = [self.filter(node), self.filter(node, False)]
            table = self._by_branch(tests, [exp.true(), exp.false(), exp.null()])
        elif (other := arithmetic.simpler(node, self)) is not None:
            return self.with_sides(other)
        elif not isinstance(node, exp.Column):
            table = calendar.lookup_table_of(node, self) if self.soft_columns(node) else None
            table = table or self._on_parts(node) or self._on_times(node)
        return table or otherwise or self._within_bounds(node, kind)

    def _within_bounds(self, node: Any, kind: str) -> LookupTable:
        if self.day > 1 and kind in (sandbox.TIMESTAMP, sandbox.INTERVAL):
            raise Unlisted(instants.TOO_FINE)
        if not sandbox.is_decimal(kind):
            scalar = self._whole(node, self.scalar(node))
            if self._is_strict and scalar.limits.high - scalar.limits.low < _FEW_VALUES:
                scalar = scalar.guided_by(scalar.limits)
            return lookup_tables.of_whole_numbers(scalar, kind)
        if self._lists_decimals or node.args.get("decimals"):
            parts = self._rounding if self._keeps_fractions(node) else self
            return decimals.lookup_table_of(node, parts)
        return lookup_tables.of_whole_numbers(self._whole(node, self.scalar(node)), kind, Decimal)

    def _on_times(self, node: Any) -> LookupTable | None:
        return instants.lookup_table_of(node, self) if self.day > 1 else None

    def _by_branch(self, tests: list[Filter], results: list[Any]) -> LookupTable | None:
        """Gives the result of the first test that holds, or else the last result."""
        columns = {column for test in tests for column in tested_columns(test.formula)}
        numbers = np.arange(len(results))
        size = self.shape[min(columns)] if len(columns) == 1 else 0
        if 0 < size <= lookup_tables.MOST_VALUES and all(test.rest is None for test in tests):
            cells = {min(columns): np.arange(size)}
            passed = [np.broadcast_to(passes(test.formula, cells), size) for test in tests]
            position = scalars.cell_of(min(columns), size - 1)
            numbers = np.select(passed, numbers[:-1].tolist(), len(tests))
        else:
            pairs = [x for number, test in enumerate(tests) for x in (test.scalar(), number)]
            position = scalars.applied("case", *pairs, len(tests))
        branch = LookupTable.of(position, sandbox.Values(numbers.astype(object), sandbox.BIGINT))
        whens = " ".join(f"WHEN {number} THEN v{number + 1}" for number in range(len(results)))
        return self._on_parts(filled(f"CASE v0 {whens} END", slot(0), *results), branch)

    def _on_parts(self, node: Any, *given: LookupTable) -> LookupTable | None:
        """Works from a lookup table of each argument. The first slots are for those `given`."""
        inputs = list(given)

        def listed(part: Any) -> Any:
            is_syntax = isinstance(part, _NOT_VALUES) or isinstance(part.parent, _WITH_CLAUSES)
            if part is node or is_syntax or not part.find(exp.Column):
                return None
            inputs.append(self.with_sides(part))
            return slot(len(inputs) - 1)

        try:
            placed = rewritten(node, listed)
        except Unlisted:
            return None
        are_hours_crossed = self.day > 1 and len({x.position for x in inputs}) > 1
        if are_hours_crossed or not lookup_tables.fits(inputs):
            inputs = [table.compact() for table in inputs]
        if not lookup_tables.fits(inputs):
            return None
        return lookup_tables.tabulated(placed, inputs, is_choice=bool(given))

    def explained(self, make: Callable[[Any], Made], node: Any, use: str) -> Made:
        """Compiles a whole expression, and says in any refusal what it was for.

        A DECIMAL has many values, so they are listed only if nothing else will do.
        """
        with suppress(Unlisted):
            return make(node)
        kept, self._lists_decimals = self._made, True
        self._made = {key: made for key, made in kept.items() if not isinstance(made, Unlisted)}
        try:
            return make(node)
        except Unlisted as error:
            raise ValueError(f"{shown(node)} cannot be {use}. {error}") from None
        finally:
            self._made, self._lists_decimals = kept, False

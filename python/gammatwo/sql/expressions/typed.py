"""The compiler stands on the columns of a schema, and on the types that DuckDB gives."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from sqlglot import exp

from gammatwo.queries import scalars
from gammatwo.queries.bounds import Bounds
from gammatwo.queries.scalars import Scalar, applied
from gammatwo.schema.columns import Column, Continuous, Dates, Integers
from gammatwo.schema.schema import Schema
from gammatwo.schema.soft import ROUNDING_ERROR, Soft
from gammatwo.schema.timestamps import Timestamps
from gammatwo.sql.dialect import guard, sandbox
from gammatwo.sql.dialect.clocks import Clock, Clocks
from gammatwo.sql.dialect.syntax import (
    bare,
    is_literal,
    literal,
    rewritten,
    slot,
)
from gammatwo.sql.dialect.times import DAY
from gammatwo.sql.expressions import lookup_tables
from gammatwo.sql.expressions.lookup_tables import Unlisted
from gammatwo.sql.scopes import require_one_row

Made = TypeVar("Made")


def once(make: Callable[[Any, Any], Made]) -> Callable[..., Made]:
    """Each way to compile falls back on the others, so without this the work could double."""

    def remembered(self: "Typed", node: Any) -> Any:
        if (key := (make, node := bare(node), self._is_strict)) not in self._made:
            try:
                with guard.explaining(node):
                    self._made[key] = make(self, node)
            except Unlisted as error:
                self._made[key] = error
        if isinstance(made := self._made[key], Unlisted):
            raise made.with_traceback(None)
        return made

    return remembered


class Typed:
    """The scalar of a DATE is its days since 1970. So is that of a TIMESTAMP, and an INTERVAL's is
    in days, unless the schema has a column of hours. Then those two are in microseconds.
    """

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.shape = schema.shape
        self._axes = {column.name: axis for axis, column in enumerate(schema.columns)}
        self._made: dict[tuple[Any, Any, bool], Any] = {}
        self._is_strict = False  # whether to refuse what holds only within the guides
        self._rounds = False  # whether a soft range's fractions count as their cells' numbers
        self._soft = {x.name: x for x in schema.columns if isinstance(x, Soft)}
        self._spans: dict[int, tuple[float, float]] = {}  # of the times that can pass WHERE
        self.clocks = Clocks(self._clock_of, self.type_of)
        self.day = DAY if any(isinstance(x.guide, Timestamps) for x in schema.columns) else 1

    def _clock_of(self, name: Any) -> Clock:
        axis = self._axes.get(name.name)
        column = None if axis is None else self.schema.columns[axis].guide
        is_kept = isinstance(column, Timestamps)
        return Clock(name.name if isinstance(column, Dates) else "", is_kept, is_kept)

    def check(self, node: Any) -> None:
        """A whole expression is checked before it is compiled."""
        require_one_row(node)
        with guard.explaining(node):
            self.clocks.require_no_dropped_time(node)

    def axis_of(self, node: Any) -> int | None:
        if not isinstance(node := bare(node), exp.Column):
            return None
        if node.name not in self._axes:
            raise ValueError(
                f"{node.name} names a person, so it can only be counted: use COUNT({node.name}) or "
                f"COUNT(DISTINCT {node.name})."
            )
        return self._axes[node.name]

    def is_person(self, node: Any) -> bool:
        unit, node = self.schema.unit, bare(node)
        return unit is not None and isinstance(node, exp.Column) and node.name == unit.column

    def soft_columns(self, node: Any) -> list[Soft]:
        names = {x.name for x in node.find_all(exp.Column)} if self._soft else ()
        return [column for name, column in self._soft.items() if name in names]

    def constant(self, node: Any) -> Any:
        """It may be infinite. NaN is greater than any number, so it is given as infinity."""
        if is_literal(node):
            return literal(node)
        value = sandbox.plain(guard.value_of(node))
        return value if value == value else math.inf

    def type_of(self, node: Any) -> str:
        if (axis := self.axis_of(node)) is not None:
            return lookup_tables.type_of(self.schema.columns[axis])
        return self._type_of(node)

    def _columns_in(self, node: Any) -> tuple[Any, dict[int, Column]]:
        """Puts v0, v1, ... in place of the columns, in their order in the schema."""
        axes = sorted({self.axis_of(column) or 0 for column in node.find_all(exp.Column)})
        at = {self.schema.columns[axis].name: place for place, axis in enumerate(axes)}
        placed = rewritten(node, lambda x: slot(at[x.name]) if isinstance(x, exp.Column) else None)
        return placed, {axis: self.schema.columns[axis] for axis in axes}

    @once
    def _type_of(self, node: Any) -> str:
        placed, columns = self._columns_in(node)
        types = [(f"v{i}", lookup_tables.type_of(x)) for i, x in enumerate(columns.values())]
        return sandbox.type_of(guard.checked(placed, {}, 1)[0], tuple(types))

    def _value(self, axis: int, column: Continuous | Soft) -> Scalar:
        low, high = map(float, self._spans.get(axis, (column.low, column.high)))
        value = scalars.value_of(axis, column.size, low, high)
        bounds, limits = value.bounds._replace(is_whole=isinstance(column, Timestamps)), None
        if isinstance(column, Soft):
            limits = Bounds(float(column.ends[0]), float(column.ends[1]), column.is_whole)
        value = Scalar(value.operation, (), value.given, bounds, None, limits)
        if not (self._rounds and isinstance(column.guide, Integers)):
            return value
        size = applied("floor", applied("abs", value) * -1 + ROUNDING_ERROR) * -1
        return (applied("sign", value) * size).bounded_by(bounds)

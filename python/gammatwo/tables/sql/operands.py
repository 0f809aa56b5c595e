"""What can be filtered and grouped on: a column of the schema, or a part of a date column."""

from collections.abc import Callable
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from sqlglot import exp

from gammatwo._types import Ints
from gammatwo.records.columns import Categories, Column, Dates
from gammatwo.records.names import name_key, nearest
from gammatwo.records.schema import Schema
from gammatwo.tables.sql.parsing import bare, has_only, shown

_EPOCH = date(1970, 1, 1).toordinal()  # a Thursday


def _months(days: Ints) -> Ints:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _first_day(days: Ints, months: int) -> Ints:
    first_month = _months(days) // months * months
    return first_month.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _iso_week(days: Ints) -> Ints:
    thursday = days - (days + 3) % 7 + 3
    return (thursday - _first_day(thursday, 12)) // 7 + 1


# Of days since 1970. A part whose name starts with "trunc" is such a day itself.
_PARTS: dict[str, Callable[[Ints], Ints]] = {
    "year": lambda days: _months(days) // 12 + 1970,
    "quarter": lambda days: _months(days) % 12 // 3 + 1,
    "month": lambda days: _months(days) % 12 + 1,
    "week": _iso_week,
    "day": lambda days: days - _first_day(days, 1) + 1,
    "dayofyear": lambda days: days - _first_day(days, 12) + 1,
    "dayofweek": lambda days: (days + 4) % 7,
    "isodow": lambda days: (days + 3) % 7 + 1,
    "trunc_year": lambda days: _first_day(days, 12),
    "trunc_quarter": lambda days: _first_day(days, 3),
    "trunc_month": lambda days: _first_day(days, 1),
    "trunc_week": lambda days: days - (days + 3) % 7,
    "trunc_day": lambda days: days,
}
_SYNONYMS = {"dow": "dayofweek", "weekday": "dayofweek", "doy": "dayofyear", "dayofmonth": "day"}
_SYNONYMS |= {"dayofweekiso": "isodow", "weekofyear": "week"}


class Operand(NamedTuple):
    axis: int
    column: Column
    part: str | None = None

    @property
    def name(self) -> str:
        prefix = "" if self.part is None else self.part.removeprefix("trunc_") + "_"
        return prefix + self.column.name

    @property
    def is_date(self) -> bool:
        return isinstance(self.column, Dates) and (self.part or "trunc").startswith("trunc")

    def codes(self, cells: Ints) -> Ints:
        """Equal for cells of equal value, in the schema's order, and largest for NULL."""
        return cells if self.part is None else _part_by_cell(self.column, self.part)[cells]

    def values(self, cells: Ints) -> list[Any]:
        size, pairs = self.column.size, zip(cells.tolist(), self.codes(cells).tolist(), strict=True)
        if self.part is None:
            return [None if cell == size else self.column.label(cell) for cell, _ in pairs]
        label = (lambda day: date.fromordinal(day + _EPOCH)) if self.is_date else int
        return [None if cell == size else label(code) for cell, code in pairs]

    def sort_keys(self, cells: Ints) -> list[Any]:
        """Bins sort by position, and not by their labels."""
        if isinstance(self.column, Categories) or self.part is not None:
            return self.values(cells)
        return [None if cell == self.column.size else cell for cell in cells.tolist()]


def day_code(day: date) -> int:
    return day.toordinal() - _EPOCH


@lru_cache(maxsize=64)
def _part_by_cell(column: Dates, part: str) -> Ints:
    days = np.arange(day_code(column.first), day_code(column.last) + 1)
    cells = np.unique(_PARTS[f"trunc_{column.step}"](days), return_inverse=True)[1]
    values, by_cell = _PARTS[part](days), np.full(column.size + 1, 1 << 40)
    by_cell[cells] = values
    if (by_cell[cells] != values).any():
        raise ValueError(
            f"{column.name} is kept by {column.step}, and its {part.removeprefix('trunc_')} cuts "
            f'through those. Use {column.name} itself, or step = "day" in the schema.'
        )
    return by_cell


class Names:
    """Resolves the names in one statement."""

    def __init__(self, schema: Schema, select: exp.Select) -> None:
        self._columns = schema.columns
        self.shape = schema.shape
        self.reached_past: dict[Column, None] = {}  # those tested beyond their declared values
        table = (schema.table or "data").rpartition(".")[2]
        source = select.args.get("from_")
        named = source and source.this
        if not (
            isinstance(named, exp.Table)
            and isinstance(named.this, exp.Identifier)
            and has_only(named, "this", "alias", "db")
            and not named.alias_column_names
        ):
            raise ValueError(f"The statement must read the table by its name: FROM {table}.")
        if schema.table and name_key(table) != name_key(named.name) and schema.table != named.name:
            raise ValueError(f"There is no table {named.name!r}. Did you mean {table!r}?")
        self.table = named.name
        self._qualifiers = {"", named.name.casefold(), named.alias.casefold()}

    def find(self, name: str) -> Operand | None:
        for key in (str, name_key):
            for axis, column in enumerate(self._columns):
                if key(column.name) == key(name):
                    return Operand(axis, column)
        return None

    def operand(self, node: Any) -> Operand:
        node = bare(node)
        if node is None:
            raise ValueError("A function has no argument. Give it a column.")
        if isinstance(node, exp.Column) and isinstance(node.this, exp.Identifier):
            if node.table.casefold() not in self._qualifiers:
                raise ValueError(f"There is no table {node.table!r}. Did you mean {self.table!r}?")
            if found := self.find(node.name):
                return found
            hint = " Text goes in 'single quotes'." if node.this.quoted else ""
            offer = nearest(node.name, (column.name for column in self._columns))
            raise ValueError(f"The schema has no column {node.name[:80]!r}. {offer}{hint}")
        part, argument = _date_part(node)
        if part == "date" and (inner := self.operand(argument)).is_date:
            return inner
        if part not in _PARTS:
            raise ValueError(
                f"{shown(node)} is not supported here. Use a column as it is, or a part of a date: "
                "YEAR, QUARTER, MONTH, WEEK, DAY, DAYOFWEEK, ISODOW, DAYOFYEAR or DATE_TRUNC."
            )
        inner = self.operand(argument)
        if not isinstance(inner.column, Dates) or inner.part is not None:
            raise ValueError(
                f"{shown(node)} needs a date column, and {shown(argument)} is not one."
            )
        _part_by_cell(inner.column, part)
        return inner._replace(part=part)


def _date_part(node: Any) -> tuple[str, Any]:
    if isinstance(node, exp.Cast):
        return "date" if node.to.is_type("date") else "", node.this
    if isinstance(node, exp.TimestampTrunc | exp.DateTrunc):
        return "trunc_" + node.text("unit").lower(), node.this
    if isinstance(node, exp.Extract):
        name, argument = node.name, node.expression
    elif isinstance(node, exp.Anonymous):
        if node.name.lower() not in ("date_part", "datepart") or len(node.expressions) != 2:
            return "", None
        name, argument = node.expressions[0].name, node.expressions[1]
    elif has_only(node, "this", "zero_based"):
        name, argument = node.key, node.args.get("this")
    else:
        return "", None
    return _SYNONYMS.get(name.lower(), name.lower()), argument

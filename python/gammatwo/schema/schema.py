"""A schema: public knowledge about a table, checked."""

import itertools
import math
import numbers
import os
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from datetime import date, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from gammatwo import _checks
from gammatwo._errors import UnmatchedValues
from gammatwo._files import read_toml
from gammatwo.schema import text
from gammatwo.schema.columns import STEPS, Bins, Categories, Column, Dates, Integers, Reals
from gammatwo.schema.sections import checked_list, checked_name, checked_section
from gammatwo.schema.settings import Settings, load_settings
from gammatwo.schema.soft import Soft
from gammatwo.schema.time import Time
from gammatwo.schema.timestamps import Timestamps

MOST_COLUMNS = 500
_OPTIONS = {"range": "clamp", "values": "other", "bounds": "clamp", "bins": "clamp"}
_USUAL_FOR_A_UNIT = ("per", "life"), ("soft", False)


@dataclass(frozen=True)
class Unit:
    """If it is `soft`, `max_rows` is only a guide to scale, and no row is dropped."""

    column: str
    max_rows: int
    per: str = "life"
    soft: bool = False


@dataclass(frozen=True)
class Schema:
    """An amended schema has all the columns of the `earlier` one, and then more. Of those that
    share a name, the last one has it."""

    table: str | None
    columns: tuple[Column, ...]
    source: Settings
    unit: Unit | None
    time: Time | None = None
    earlier: "Schema | None" = None

    def editions(self) -> list["Schema"]:
        """Lists the schema as it began, and as it was after each amendment."""
        editions = [self]
        while (earlier := editions[-1].earlier) is not None:
            editions.append(earlier)
        return editions[::-1]

    def as_declared(self) -> Self:
        """Leaves out the columns that later ones have replaced."""
        columns = {column.name: column for column in self.columns}
        return replace(self, columns=tuple(columns.values()), earlier=None)

    def sealed(self, periods: int) -> "Schema":
        if self.time is None:
            return self
        earlier = self.earlier and self.earlier.sealed(periods)
        return replace(self, time=replace(self.time, sealed=periods), earlier=earlier)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Each column has one more cell than its size, for NULL."""
        return tuple(column.size + 1 for column in self.columns)

    @property
    def rows_per_person(self) -> int:
        return self.unit.max_rows if self.unit else 1

    @property
    def has_soft_cap(self) -> bool:
        return self.unit is not None and self.unit.soft

    @property
    def clips(self) -> bool:
        return self.has_soft_cap or any(isinstance(column, Soft) for column in self.columns)

    @property
    def today(self) -> date | None:
        """CURRENT_DATE stands for this day."""
        return self.time.today if self.time else None

    @property
    def caps_each_period(self) -> bool:
        return self.unit is not None and self.unit.per == "period"

    def with_reading(self, reading: int) -> Self:
        """A store keeps the rules of reading that it began with."""
        return replace(self, source=replace(self.source, reading=reading))

    def fields(self) -> list[str]:
        """A source must have the columns and the unit's column."""
        names = list(dict.fromkeys(column.name for column in self.columns))
        return names + ([self.unit.column] if self.unit and self.unit.column not in names else [])

    def declaration(self) -> dict[str, Any]:
        """Gives what `load_schema` would take, in values that JSON holds."""
        sections = {
            "table": self.table,
            "source": self.source.declaration(),
            "unit": self.unit
            and {k: v for k, v in asdict(self.unit).items() if (k, v) not in _USUAL_FOR_A_UNIT},
            "time": self.time and {"column": self.time.column.name},
            "columns": {column.name: column.declaration() for column in self.columns},
        }
        return {name: section for name, section in sections.items() if section is not None}


def declaration_of(schema: object) -> dict[str, Any]:
    """The schema may be a dict, or the path of a TOML file."""
    if isinstance(schema, str | os.PathLike):
        schema = read_toml(Path(schema), f"The schema {schema}")
    return dict(
        checked_section("The schema", schema, ["table", "source", "unit", "time", "columns"])
    )


def load_schema(schema: object) -> Schema:
    if isinstance(schema, Schema):
        return schema
    top = declaration_of(schema)
    declared = top.get("columns")
    if not isinstance(declared, Mapping) or not 1 <= len(declared) <= MOST_COLUMNS:
        raise ValueError(
            f"The schema needs a [columns] section with 1 to {MOST_COLUMNS} entries, "
            "such as age = { range = [0, 100] }."
        )
    columns = tuple(_column(checked_name("A column's name", k), v) for k, v in declared.items())
    if len({text.folded(column.name) for column in columns}) < len(columns):
        raise ValueError("Two of the schema's columns differ only in case or spacing. Rename one.")
    table = checked_name("table", top["table"]) if "table" in top else None
    unit = _unit(top["unit"]) if "unit" in top else None
    time = None
    if "time" in top:
        name = checked_section("[time]", top["time"], ["column"]).get("column")
        _require_hard(columns, unit)
        time = Time.among(columns, checked_name("[time] column", name))
    elif unit and unit.per == "period":
        raise ValueError('[unit] per = "period" needs a [time] section that names the periods.')
    return Schema(table, columns, load_settings(top.get("source", {})), unit, time)


def _require_hard(columns: tuple[Column, ...], unit: Unit | None) -> None:
    soft = ["[unit]"] * bool(unit and unit.soft)
    soft += [f"column {column.name!r}" for column in columns if isinstance(column, Soft)]
    if soft:
        raise ValueError(
            "A table that grows has only hard limits, since a person's later rows are not known "
            f"when a period is sealed. Remove soft from {', '.join(soft)}, or remove [time]."
        )


def _unit(declared: object) -> Unit:
    section = checked_section("[unit]", declared, ["column", "max_rows", "per", "soft"])
    if not {"column", "max_rows"} <= section.keys():
        raise ValueError("[unit] needs both the column that names a person, and max_rows.")
    rows = _checks.whole_number("[unit] max_rows", section["max_rows"], 1, 10**6)
    per = _checks.one_of("[unit] per", section.get("per", "life"), ["life", "period"])
    if not isinstance(is_soft := section.get("soft", False), bool):
        raise ValueError("[unit] soft must be true or false.")
    return Unit(checked_name("[unit] column", section["column"]), rows, per, is_soft)


def _column(name: str, declared: object) -> Column:
    where = f"Column {name!r}"
    section = dict(checked_section(where, declared, [*_OPTIONS, "step", "clamp", "other", "soft"]))
    if not isinstance(is_soft := section.pop("soft", False), bool):
        raise ValueError(f"{where}: soft must be true or false.")
    if is_soft and section.pop("clamp", False) is not False:
        raise ValueError(f"{where}: a soft column changes no value. Remove clamp, or soft.")
    column = _hard_column(name, where, section)
    if not is_soft:
        return column
    if isinstance(column, Integers | Reals | Dates | Timestamps):
        return Soft(column)
    instead = "give it other" if isinstance(column, Categories) else "end its bins in -inf and inf"
    raise ValueError(
        f"{where}: only range and bounds can be soft. To keep the rest of its values, {instead}."
    )


def _hard_column(name: str, where: str, section: Mapping[str, Any]) -> Column:
    kinds = [key for key in section if key in _OPTIONS]
    if len(kinds) != 1:
        raise ValueError(f"{where} needs exactly one of range, values, bounds and bins.")
    (kind,), clamps = kinds, section.get("clamp", False)
    items = checked_list(f"{where}: {kind}", section[kind])
    has_dates = kind == "range" and isinstance(items[0], date | str)
    if "step" in section and not has_dates:
        raise ValueError(f"{where}: step is for dates. To group numbers, use bins.")
    if stray := section.keys() - {kind, "step", _OPTIONS[kind]}:
        raise ValueError(f"{where}: {kind} takes {_OPTIONS[kind]}, and not {stray.pop()}.")
    if not isinstance(clamps, bool):
        raise ValueError(f"{where}: clamp must be true or false.")
    if has_dates:
        step = _checks.one_of(f"{where}: step", section.get("step", "day"), ["hour", *STEPS])
        first, last = _ends(where, [_day(where, item) for item in items])
        if step == "hour":
            return Timestamps(name, first, last, clamps)
        return Dates(name, first, last, step, clamps)
    if kind == "values":
        other = checked_list(where, [section.get("other")])[0]
        if other is not None:
            _values(f"{where}, with its other", [items[0], other][other == items[0] :])
        return Categories(name, _values(where, items), other)
    if kind == "bins":
        return Bins(name, _edges(where, items), clamps)
    if kind == "bounds":
        return Reals(name, *_bounds(where, items, section.get("clamp", True)))
    return Integers(name, *_whole_ends(where, items), clamps=clamps)


def _whole_ends(where: str, items: list[Any]) -> tuple[int, int]:
    if not all(_is_number(end) and abs(end) <= 2**53 and end == int(end) for end in items):
        raise ValueError(f"{where}: a range holds integers up to 2**53, or dates. Else use bounds.")
    first, last = map(int, _ends(where, items))
    if not all(isinstance(end, numbers.Integral) for end in items):
        warnings.warn(
            f"{where}: a range holds whole numbers only, so a value such as {first + 0.5} counts "
            f"as NULL. For real numbers, use bounds. Else write range = [{first}, {last}].",
            UnmatchedValues,
            stacklevel=2,
        )
    return first, last


def _bounds(where: str, items: list[Any], clamps: bool) -> tuple[float, float]:
    if not clamps:
        raise ValueError(f"{where}: bounds always clamp. For NULL outside them, use bins.")
    are_usable = len(items) == 2 and all(_is_number(end) and abs(end) <= 1e100 for end in items)
    if not are_usable or not float(items[1]) - float(items[0]) >= 1e-100:
        raise ValueError(
            f"{where}: bounds must be [low, high], two finite numbers in rising order."
        )
    return float(items[0]), float(items[1])


def _is_number(item: object) -> bool:
    return isinstance(item, numbers.Real) and not isinstance(item, bool)


def _ends(where: str, ends: list[Any]) -> list[Any]:
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError(f"{where}: range must be [first, last], with first no greater than last.")
    return ends


def _day(where: str, item: object) -> date:
    try:
        return item.date() if isinstance(item, datetime) else date.fromisoformat(str(item))
    except ValueError:
        raise ValueError(f"{where}: {item!r} is not a date. Write it as 1997-01-31.") from None


def _values(where: str, values: list[Any]) -> list[Any]:
    if not (
        all(map(_is_label, values))
        or all(isinstance(value, bool) for value in values)
        or all(_is_number(value) and abs(value) <= 2**63 for value in values)
    ):
        raise ValueError(
            f"{where}: values must be all text, all finite numbers or all Booleans. "
            'Missing values have a cell of their own, and blank text is listed as "".'
        )
    if len(set(values)) < len(values):
        raise ValueError(f"{where} lists a value twice. List each once.")
    return values


def _is_label(value: object) -> bool:
    return isinstance(value, str) and "\0" not in value and (value == "" or not value.isspace())


def _edges(where: str, items: list[Any]) -> list[float]:
    edges = [float(item) if item in ("inf", "-inf") else item for item in items]
    usable = all(_is_number(e) and (abs(e) <= 1e100 or abs(e) == math.inf) for e in edges)
    if len(edges) < 2 or not usable or not all(a < b for a, b in itertools.pairwise(edges)):
        raise ValueError(f"{where}: bins must be two or more numbers in rising order.")
    return [float(edge) for edge in edges]

"""What may be added to a schema. Nothing that it has may change its meaning.

A column that gets more values, or a wider range, stays where it is, hidden. The new one comes last
and takes its name. Each of the new one's cells lies within one cell of the old.
"""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gammatwo._errors import A_NEW_STORE_COSTS
from gammatwo._types import Ints
from gammatwo.schema.columns import Categories, Column, Dates, Integers
from gammatwo.schema.drafts import FIND, Draft, schema_or_draft
from gammatwo.schema.names import name_key
from gammatwo.schema.schema import Schema, declaration_of, load_schema
from gammatwo.schema.soft import Soft
from gammatwo.schema.spelling import Spelling

_MOST_CELLS_WIDENED = 1 << 22


class Additions(NamedTuple):
    """`columns` are written, and those of `sought` are still to be found."""

    columns: dict[str, Any]
    source: dict[str, Any]
    sought: dict[str, Any]


def amended(schema: Schema, columns: Mapping[str, Any], source: Mapping[str, Any]) -> Schema:
    declared = schema.declaration()
    declared["columns"] |= columns
    declared["source"] |= source
    whole = load_schema(declared).with_reading(schema.source.reading)
    by_name = {column.name: column for column in whole.columns}
    added = tuple(by_name[name] for name in columns)
    return replace(schema, columns=schema.columns + added, source=whole.source, earlier=schema)


def additions_to(schema: Schema, given: object, find: list[str]) -> Additions:
    """`given` is a whole schema or only what is new. What the schema has already is left out."""
    declared = {} if given is None else declaration_of(given)
    _require_same_sections(schema, declared)
    if not all(isinstance(declared.get(key, {}), Mapping) for key in ("columns", "source")):
        raise ValueError("[columns] and [source] must each be a section of names and values.")
    settings = schema.source.declaration()
    source = {k: x for k, x in declared.get("source", {}).items() if settings.get(k) != x}
    present = {name_key(column.name): column for column in schema.columns}
    columns: dict[str, Any] = {}
    sought: dict[str, Any] = {}
    open_columns = Draft(declared).open_columns
    for name, column in declared.get("columns", {}).items():
        old = present.get(name_key(str(name)))
        if name in open_columns:
            sought |= {} if old else {name: column}
        elif old is None:
            columns[name] = _loaded(name, column).declaration()
        elif (new := _extended(schema, old, column)).declaration() != old.declaration():
            columns[old.name] = new.declaration()
    after = amended(schema, columns, source)
    for name in find:
        if name_key(name) not in map(name_key, sought):
            sought |= _sought(after, name)
    person = name_key(schema.unit.column) if schema.unit else None
    if person not in present and person in [name_key(name) for name in (*columns, *sought)]:
        raise ValueError("The [unit] column names the people, so it cannot be added as a column.")
    if sought:
        _require_findable(after, sought)
    return Additions(columns, source, sought)


def draft_of(schema: Schema, sought: Mapping[str, Any]) -> Draft:
    declared = schema.declaration()
    return Draft(declared | {"columns": declared["columns"] | sought})


def new_values(schema: Schema, column: Categories, values: list[Any]) -> list[Any]:
    """Keeps the values that the column does not list, however they are spelled."""
    return [
        value
        for value in values
        if value not in column.cell_of
        and all(column.cell(value, x) in (column.unlisted, column.size) for x in _spellings(schema))
    ]


def listing(column: Categories, values: list[Any]) -> dict[str, Any]:
    """Declares the column with these values too. `other` stays last if it was."""
    end = column.size - (column.unlisted == column.size - 1)
    return column.declaration() | {"values": [*column.values[:end], *values, *column.values[end:]]}


def counterparts(schema: Schema, old: Column, new: Column) -> list[Ints]:
    """Gives for each new cell the one that has the value which its rows used to count as.

    There is an array for each way in which the source might be read.
    """
    if isinstance(old, Categories) and isinstance(new, Categories):
        kept = np.array([*(new.cell_of[value] for value in old.values), new.size])
        return [
            kept[[*(old.cell(value, spelling) for value in new.values), old.size]]
            for spelling in _spellings(schema)
        ]
    first, cells = new.cell(old.label(0), Spelling()), np.arange(new.size)
    nearest = np.clip(cells, first, first + old.size - 1)
    return [np.r_[np.where((nearest == cells) | old.clamps, nearest, new.size), new.size]]


def _spellings(schema: Schema) -> list[Spelling]:
    """Values are listed as plain text, so one with two readings as a number takes either."""
    plain = Spelling(".", reading=schema.source.reading)
    return [plain, plain._replace(is_inferred=True, is_frame=True)]


def _loaded(name: str, declared: object) -> Column:
    return load_schema({"columns": {name: declared}}).columns[0]


def _refuse(reason: str) -> NoReturn:
    raise ValueError(
        f"{reason} An amendment cannot change what earlier answers mean, so nothing was changed. "
        f"{A_NEW_STORE_COSTS}"
    )


def _require_same_sections(schema: Schema, declared: Mapping[str, Any]) -> None:
    if declared.get("table", schema.table) != schema.table:
        _refuse(f"The table is named {schema.table or 'data'!r}, and cannot be renamed.")
    if declared.get("time", time := schema.declaration().get("time")) != time:
        _refuse("[time] cannot be added or changed.")
    unit, given = asdict(schema.unit) if schema.unit else {}, declared.get("unit", {})
    if not isinstance(given, Mapping) or any(
        key not in unit or x not in (unit[key], FIND) for key, x in given.items()
    ):
        _refuse("[unit] cannot be added or changed.")


def _extended(schema: Schema, old: Column, declared: object) -> Column:
    where, new = f"Column {old.name!r}", _loaded(old.name, declared)
    if new.declaration() == old.declaration():
        return old
    if isinstance(old, Categories) and isinstance(new, Categories):
        return _relisted(schema, old, new)
    if isinstance(old, Soft):
        _refuse(f"{where} is soft: it keeps every value, and its guide gives std its meaning.")
    if type(new) is not type(old):
        _refuse(f"{where} cannot become another kind of column.")
    if schema.time is not None and old.name == schema.time.column.name:
        _refuse(f"{where} gives the periods, whose budgets were set when the table began.")
    if not (isinstance(old, Integers | Dates) and isinstance(new, Integers | Dates)) or (
        {old.declaration().get("step"), new.declaration().get("step")} - {None, "day"}
    ):
        _refuse(f"{where} would get other cells. Only a range of whole numbers or days can widen.")
    (first, last), (low, high) = old.declaration()["range"], new.declaration()["range"]
    if new.clamps != old.clamps or low > first or high < last:
        _refuse(f"{where} must keep its clamp, and all of its range from {first} to {last}.")
    if new.size > _MOST_CELLS_WIDENED:
        raise ValueError(f"{where} can widen to at most {_MOST_CELLS_WIDENED:,} values.")
    return new


def _relisted(schema: Schema, old: Categories, new: Categories) -> Column:
    """`new` lists all of the old values, or else none of them."""
    where, listed = f"Column {old.name!r}", [x for x in old.values if x != old.other]
    if _kind(new) != _kind(old):
        _refuse(f"{where} cannot list values of another kind than {old.values[0]!r}.")
    if new.other not in (None, old.other) and (old.other is not None or new.other in old.values):
        _refuse(f"{where} cannot count what it does not list as {new.other!r}.")
    missing = [x for x in listed if x not in new.cell_of]
    if 0 < len(missing) < len(listed):
        _refuse(f"{where} would lose {missing[0]!r}. List all its values, or only the new ones.")
    added = [x for x in new.values if x not in old.cell_of]
    if taken := [x for x in added if not new_values(schema, old, [x])]:
        _refuse(f"{where} already counts {taken[0]!r} as one of its values.")
    if not added:
        return old
    other = old.other if new.other is None else new.other
    declared = listing(old, added) if missing else new.declaration()
    return _loaded(old.name, declared | ({} if other is None else {"other": other}))


def _kind(column: Categories) -> tuple[bool, bool]:
    return column.is_text, isinstance(column.values[0], bool)


def _sought(schema: Schema, name: str) -> dict[str, Any]:
    column = {name_key(x.name): x for x in schema.columns}.get(name_key(name))
    if column is None:
        return {name: {}}
    if not (isinstance(column, Categories) and column.is_text):
        raise ValueError(
            f"Column {column.name!r} is in the schema already, and only a column of text can have "
            "more values found. To add values or widen a range, write them, which costs nothing."
        )
    return {column.name: {"values": FIND}}


def _require_findable(schema: Schema, sought: Mapping[str, Any]) -> None:
    if schema.time is not None:
        raise ValueError(
            "Nothing more can be found for a table that grows, since that would spend from every "
            "period at once. Write the column or the values, which costs nothing."
        )
    schema_or_draft(draft_of(schema, sought).declared)

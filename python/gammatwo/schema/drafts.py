"""A schema that leaves something to be found: its columns, their values, or the cap on rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gammatwo.schema.schema import Schema, declaration_of, load_schema

FIND = "find"
_STAND_IN = {"values": ["-"]}


class Draft(NamedTuple):
    declared: dict[str, Any]

    @property
    def columns(self) -> Mapping[str, Any]:
        """None is listed if all the source's columns are wanted."""
        columns: Mapping[str, Any] = self.declared.get("columns", {})
        return columns

    @property
    def open_columns(self) -> dict[str, str | None]:
        """Gives each column that is to be found, with the kind that it must be, if any."""
        return {
            name: next((kind for kind, x in column.items() if _is_find(x)), None)
            for name, column in self.columns.items()
            if isinstance(column, Mapping)
            and (column.keys() <= {"soft"} or any(map(_is_find, column.values())))
        }

    @property
    def finds_cap(self) -> bool:
        unit = self.declared.get("unit")
        return isinstance(unit, Mapping) and _is_find(unit.get("max_rows", FIND))

    @property
    def grows(self) -> bool:
        return "time" in self.declared

    def is_soft(self, name: str) -> bool:
        """What is found for an open column is soft, unless the draft says otherwise or grows."""
        said = _softness(self.columns[name])
        return not self.grows if said is None else said

    def standing_in(self) -> Schema:
        """Puts something valid in place of all that is open, so that a source can be read."""
        columns = {**self.columns, **dict.fromkeys(self.open_columns, _STAND_IN)}
        unit = {"unit": {**self.declared["unit"], "max_rows": 1}} if self.finds_cap else {}
        return load_schema(self.declared | unit | {"columns": columns or {"-": _STAND_IN}})

    def admits(self, schema: Schema) -> bool:
        """Tells whether finding what the draft leaves open could have given this schema.

        Earlier releases found hard limits, so where the draft does not say, either kind will do.
        """
        ours, theirs = self.standing_in(), schema.declaration()
        settled = ours.declaration()["columns"].items() if self.columns else []
        same_unit = (ours.unit and ours.unit.column) == (schema.unit and schema.unit.column)
        softness = [(self.declared.get("unit", {}).get("soft"), schema.has_soft_cap)] + [
            (_softness(self.columns[name]), "soft" in column)
            for name, column in theirs["columns"].items()
            if name in self.open_columns and "values" not in column
        ]
        return (
            same_unit
            and all(said in (None, is_soft) for said, is_soft in softness)
            and self.declared.get("time") == theirs.get("time")
            and (self.finds_cap or ours.unit == schema.unit)
            and all(x in self.open_columns or theirs["columns"].get(x) == y for x, y in settled)
        )


def schema_or_draft(schema: object, unit: object = None) -> Schema | Draft:
    """`unit` names the column of people, where the schema does not."""
    if isinstance(schema, Schema):
        return schema
    declared = {} if schema is None else declaration_of(schema)
    if unit is not None:
        if "unit" in declared:
            raise ValueError(
                "The schema has a [unit] already. Give it there, or as unit, not both."
            )
        declared["unit"] = {"column": unit}
    draft = Draft(declared)
    is_usable = isinstance(draft.columns, Mapping) and (draft.columns or "columns" not in declared)
    if not is_usable or (draft.columns and not draft.open_columns and not draft.finds_cap):
        return load_schema(declared)
    for name, kind in draft.open_columns.items():
        if kind not in (None, "values", "range", "bounds"):
            raise ValueError(f"Column {name!r}: only values, range and bounds can be {FIND!r}.")
        if not isinstance(is_soft := draft.columns[name].get("soft", False), bool):
            raise ValueError(f"Column {name!r}: soft must be true or false.")
        if is_soft and draft.grows:
            raise ValueError(
                f"Column {name!r}: a table with [time] has only hard limits. Remove soft."
            )
    if draft.standing_in().caps_each_period:
        raise ValueError(
            'With [unit] per = "period", nothing can be left to find, since that reads a person '
            "across periods. Write the whole schema, with max_rows."
        )
    return draft


def _softness(column: Mapping[str, Any]) -> bool | None:
    """Gives what an open column says of itself. A range with any `clamp` is hard."""
    if "soft" in column:
        return bool(column["soft"])
    if "clamp" not in column:
        return None
    return "bounds" in column and not column["clamp"]


def _is_find(value: object) -> bool:
    return isinstance(value, str) and value == FIND

"""More columns, and more values of text, for a schema that is in use."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gammatwo.finding.columns import Finder, parts_for
from gammatwo.finding.headcount import TooFew, Unusable
from gammatwo.finding.surveys import Surveying
from gammatwo.schema.amending import draft_of, new_values
from gammatwo.schema.columns import Categories, Dates
from gammatwo.schema.drafts import FIND
from gammatwo.schema.schema import Schema
from gammatwo.schema.timestamps import Timestamps
from gammatwo.sources.opening import engine_for


class More(NamedTuple):
    columns: dict[str, Any]  # A column that the schema has comes with its new values alone.
    source: dict[str, Any]
    unusable: dict[str, str]  # columns, each with the reason
    notes: list[str]


def found_more(
    source: object, schema: Schema, sought: Mapping[str, Any], surveying: Surveying
) -> More:
    draft, present = draft_of(schema, sought), {x.name: x for x in schema.columns}
    engine = engine_for(source, draft.standing_in().with_reading(schema.source.reading))
    lists = len(sought) * (2 if engine.spelling.is_frame else 1)
    finder = Finder(engine, surveying(parts_for(draft), lists), draft)
    settings = finder.settle_spelling(given := schema.source.declaration())
    columns, unusable, is_short = {}, {}, False
    for name, kind in draft.open_columns.items():
        try:
            column = finder.column(name, kind, {k: x for k, x in sought[name].items() if x != FIND})
            if isinstance(old := present.get(name), Categories):
                column = {"values": _unlisted(schema, old, column)}
            columns[name] = column
        except Unusable as reason:
            unusable[name] = str(reason)
            is_short |= isinstance(reason, TooFew)
    pinned = {key: settings[key] for key in _free_settings(schema, columns) if key not in given}
    return More(columns, pinned, unusable, finder.notes + finder.headcount.advice() * is_short)


def _unlisted(schema: Schema, old: Categories, found: Mapping[str, Any]) -> list[str]:
    values = [str(x) for x in found["values"] if x != found.get("other")]
    if not (values := new_values(schema, old, values)):
        raise Unusable("no further value is shared by enough people for this share")
    return values


def _free_settings(schema: Schema, added: Mapping[str, Any]) -> list[str]:
    """A setting is pinned only if the new columns need it, and no present column is read by it."""
    has_dates = any(isinstance(x.guide, Dates | Timestamps) for x in schema.columns)
    has_numbers = any(
        not x.is_text if isinstance(x, Categories) else not isinstance(x.guide, Dates | Timestamps)
        for x in schema.columns
    )
    ends = [x for x in added.values() if "values" not in x]
    needs_dates, needs_numbers = (any(("step" in x) == y for x in ends) for y in (True, False))
    return ["date_order"] * (needs_dates > has_dates) + ["decimal"] * (needs_numbers > has_numbers)

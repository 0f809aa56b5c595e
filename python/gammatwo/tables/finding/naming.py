"""The names of a source and of its columns, which are taken as public."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from gammatwo.records.drafts import Draft
from gammatwo.records.names import name_key, positions
from gammatwo.records.schema import MOST_COLUMNS
from gammatwo.tables.sources.opening import heading_of

_ENDINGS = re.compile(r"(\.(?!\d+$)\w{1,7}){1,2}$")


class Named(NamedTuple):
    draft: Draft
    unusable: dict[str, str]
    types: dict[str, str]  # for the columns whose type the source declares


def with_names(source: object, draft: Draft) -> Named:
    """A draft that lists no columns gets all the source's, each left open."""
    if draft.columns:
        return Named(draft, {}, {})
    schema = draft.standing_in()
    heading = heading_of(source, schema)
    names = [name.strip() for name in heading.names]
    person = positions([schema.unit.column], names, "The source")[0] if schema.unit else None
    keys, unusable = list(map(name_key, names)), {}
    columns: dict[str, Any] = {}
    for place, name in enumerate(names):
        if keys[place] and keys.count(keys[place]) > 1:
            unusable[name] = "another column has the same name"
        elif keys[place] and place != person:
            columns[name] = {}
    if not 1 <= len(columns) <= MOST_COLUMNS:
        raise ValueError(
            f"The source has {len(columns):,} columns with names of their own, and a schema takes "
            f"from 1 to {MOST_COLUMNS}. List those that you want in a schema, each as name = {{}}."
        )
    table = schema.table or heading.table or _table_name(source)
    settings = {**heading.settings, **draft.declared.get("source", {})}
    draft = draft.with_parts(table=table, source=settings, columns=columns)
    return Named(draft, unusable, dict(zip(names, heading.types, strict=False)))


def _table_name(source: object) -> str:
    """One that needs no quotes, unless it is a keyword."""
    if not isinstance(source, str | os.PathLike):
        return "data"
    path = Path(source).absolute()
    is_pattern = not path.exists()
    stem = _ENDINGS.sub("", path.name)
    name = re.sub(r"\W+", "_", re.split(r"[*?\[]", stem)[0] if is_pattern else stem).strip("_")
    name = name or re.sub(r"\W+", "_", path.parent.name).strip("_") or "data"
    return f"data_{name}" if name[0].isdigit() else name

"""The names of a source and of its columns. Those that stand above the rows are taken as public."""

import json
import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from gammatwo.finding.surveys import PublicSurvey, Surveying
from gammatwo.finding.tallies import Tallies
from gammatwo.privacy.stability.caps import people_by_key
from gammatwo.privacy.survey import Survey
from gammatwo.schema.columns import Categories
from gammatwo.schema.drafts import Draft
from gammatwo.schema.names import name_key, positions
from gammatwo.schema.schema import MOST_COLUMNS, Schema
from gammatwo.sources.engine import Heading, engine_named
from gammatwo.sources.formats.files import Format, files_of, format_of
from gammatwo.sources.formats.nested import KEYS, Key, distinct_keys, own_keys
from gammatwo.sources.opening import engine_for, heading_of

_ENDINGS = re.compile(r"(\.(?!\d+$)\w{1,7}){1,2}$")
_MOST_HEADERS_COMPARED = 15
_LISTS = 2
_SHARES = 4  # Finding the keys takes one of these shares of the survey's budget and of its δ.


class Named(NamedTuple):
    draft: Draft
    unusable: dict[str, str]
    types: dict[str, str]  # for the columns whose type the source declares


def with_names(source: object, draft: Draft) -> Named:
    """A draft that lists no columns gets all the source's, each left open.

    Any Key among them was read off the rows with no privacy, so this is for the owner alone.
    """
    if draft.columns:
        return Named(draft, {}, {})
    return _named(source, draft, _usual_heading(source, draft.standing_in()))


def with_private_names(
    source: object, draft: Draft, surveying: Surveying
) -> tuple[Named, Surveying]:
    """Lists the columns as `with_names` does, but finds keys privately, from part of the budget."""
    if draft.columns:
        return Named(draft, {}, {}), surveying
    schema, files = draft.standing_in(), _files(source)
    is_json = bool(files) and format_of(files[0], schema) is Format.JSON
    heading = Heading([]) if is_json else _usual_heading(source, schema)
    declared = [name for name in heading.names if not isinstance(name, Key)]
    person = schema.unit and name_key(schema.unit.column)
    fields = [str(x) for x in heading.names if isinstance(x, Key) and name_key(x) != person]
    if not (is_json or fields):
        return _named(source, draft, heading), surveying
    survey = surveying(_SHARES * _LISTS, _SHARES * _LISTS)
    keys = _common_keys(source, schema, [] if files else fields, survey)
    keys = [name for name in keys if name not in declared]
    if not (names := [name for name in declared + keys if name_key(name) != person]):
        raise ValueError(
            "Too few people share any key of these records for it to be found privately. List the "
            "columns in a schema, each as name = {}. `gammatwo schema FILE` starts one."
        )
    names += [schema.unit.column] if schema.unit else []
    named = _named(source, draft, heading._replace(names=names, types=()))
    return named, lambda *cut: surveying(*(-(-_SHARES * x // (_SHARES - 1)) for x in cut))


def _common_keys(
    source: object, schema: Schema, fields: list[str], survey: Survey | PublicSurvey
) -> list[str]:
    """Finds the keys that many people's rows have. They stand in the rows, as values do.

    It takes _LISTS of the survey's lists, and one part of its budget for each. docs/privacy.md has
    the argument, under "Finding a schema".

    A person adds 1 to their row's whole list of keys, which gives the usual keys in their order.
    They also add 1 to one of those keys at random, which serves where few rows have the same list.
    A file's reader lists each row's keys. A frame's are those of its `fields` that have a value.
    """
    names = fields or [KEYS]
    schema = replace(schema, columns=tuple(Categories(name, ["-"]) for name in names), time=None)
    engine = engine_for(source, schema)
    listed = own_keys({f"f{place}": name for place, name in enumerate(fields)}) if fields else "f0"
    digest = f"'k' || sha256({listed})"  # A label must be short.
    pairs = engine.run(f"SELECT DISTINCT {digest}, {listed} FROM source")
    lists = {label: json.loads(keys) for label, keys in pairs}
    engine.run(f"CREATE OR REPLACE TABLE source AS SELECT * REPLACE ({digest} AS f0) FROM source")
    people = Tallies(engine).labels(names[0], truth_as_bits=False)
    usual, singles = survey.common(people, 1), survey.common(people_by_key(people, lists), 1)
    by_count = sorted(usual, key=usual.__getitem__, reverse=True)
    return distinct_keys([*(key for label in by_count for key in lists[label]), *singles])


def _files(source: object) -> list[Path]:
    if isinstance(source, str | os.PathLike) and engine_named(source) == "local":
        return files_of(Path(source))
    return []


def _usual_heading(source: object, schema: Schema) -> Heading:
    """A folder's first file may be one person's, so it has no more say than the next."""
    heading, files = heading_of(source, schema), _files(source)[:_MOST_HEADERS_COMPARED]
    if len(files) < 2:
        return heading
    headings = [heading_of(file, schema) for file in files]
    counts = Counter(tuple(x.names) for x in headings)
    usual = max(headings, key=lambda x: (counts[tuple(x.names)], -len(x.names)))
    return usual._replace(names=usual.names + heading.names[len(headings[0].names) :])


def _named(source: object, draft: Draft, heading: Heading) -> Named:
    schema = draft.standing_in()
    names = [name if isinstance(name, Key) else name.strip() for name in heading.names]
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
    draft = Draft(draft.declared | {"table": table, "source": settings, "columns": columns})
    return Named(draft, unusable, dict(zip(names, heading.types, strict=False)))


def _table_name(source: object) -> str:
    """The name needs no quotes, unless it is a keyword."""
    if not isinstance(source, str | os.PathLike):
        return "data"
    path = Path(source).absolute()
    is_pattern = not path.exists()
    stem = _ENDINGS.sub("", path.name)
    name = re.sub(r"\W+", "_", re.split(r"[*?\[]", stem)[0] if is_pattern else stem).strip("_")
    name = name or re.sub(r"\W+", "_", path.parent.name).strip("_") or "data"
    return f"data_{name}" if name[0].isdigit() else name

"""The keys that many people's rows have. Keys stand in the rows, so they are found as values are.

docs/privacy.md has the argument, under "Finding a schema".
"""

import json
from dataclasses import replace

from gammatwo.finding.surveys import PublicSurvey
from gammatwo.finding.tallies import Tallies
from gammatwo.privacy.stability.caps import people_by_key
from gammatwo.privacy.survey import Survey
from gammatwo.schema.columns import Categories
from gammatwo.schema.schema import Schema
from gammatwo.sources.formats.nested import KEYS, distinct_keys, own_keys
from gammatwo.sources.opening import engine_for

LISTS = 2


def common_keys(
    source: object, schema: Schema, fields: list[str], survey: Survey | PublicSurvey
) -> list[str]:
    """Takes LISTS of the survey's lists, and one part of its budget for each.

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

"""The keys that many people's rows have. Keys stand in the rows, so they are found as values are.

docs/privacy.md has the argument, under "Finding a schema".
"""

import copy
import hashlib
import json
from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from gammatwo.records.drafts import Draft
from gammatwo.tables.finding.tallies import Tallies
from gammatwo.tables.sources.nested import KEYS, distinct_keys
from gammatwo.tables.sources.opening import engine_for

LISTS = 2


def common_keys(
    source: object, draft: Draft, common: Callable[[Mapping[str, int]], dict[str, float]]
) -> list[str]:
    """`common` is asked LISTS times for the entries whose noisy counts pass a threshold.

    A person adds 1 to their row's whole list of keys, which gives the usual keys in their order.
    They also add 1 to one of those keys at random, which serves where few rows have the same list.
    """
    declared = {name: x for name, x in draft.declared.items() if name != "time"}
    schema = Draft(declared).with_parts(columns={KEYS: {}}).standing_in()
    engine = engine_for(source, schema)
    lists = {
        "k" + hashlib.sha256(listed.encode()).hexdigest(): json.loads(listed)
        for (listed,) in engine.run(f"SELECT DISTINCT f0 FROM {engine.relation}")
    }
    digested = copy.copy(engine)  # a label must be short
    digested.relation = f"(SELECT * REPLACE ('k' || sha256(f0) AS f0) FROM {engine.relation}) k"
    people, rng = Tallies(digested, schema).labels(KEYS), np.random.default_rng()
    singles: Counter[str] = Counter()
    for digest, count in people.items():
        if keys := lists[digest]:
            drawn = rng.multinomial(count, [1 / len(keys)] * len(keys)).tolist()
            singles.update({key: n for key, n in zip(keys, drawn, strict=True) if n})
    usual = common(people)
    by_count = sorted(usual, key=usual.__getitem__, reverse=True)
    return distinct_keys([*(key for digest in by_count for key in lists[digest]), *common(singles)])

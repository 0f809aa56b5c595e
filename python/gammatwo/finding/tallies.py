"""True counts for a survey, to which each person adds 1 at most.

Each value is read on its own, and gives the same whatever type its column has.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gammatwo._sql import choice
from gammatwo._types import Floats, Ints
from gammatwo.finding import scales
from gammatwo.finding.kinds import TRUTH, Vote, instant_in, label_of, number_in, vote_of
from gammatwo.privacy.stability import caps
from gammatwo.schema.spelling import Spelling
from gammatwo.sources.engine import DATE, FLOAT, INSTANT, NUMBER, Engine, Row
from gammatwo.sources.ids import person_of
from gammatwo.sources.spellings import MOST_SPELLINGS, to_the_hour

_DATE_AND_TIME = "^ *[0-9]+[-/.][0-9]+[-/.][0-9]+[Tt ][0-9][0-9]?:[0-9][0-9]"


class Tallies:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._fields = engine.fields()
        unit = engine.schema.unit
        person = person_of(engine, unit.column, self._fields[unit.column]) if unit else None
        self._person = person.sql if person else None
        self._relation = f"{engine.relation} {person.join if person else ''}"

    def votes(self, name: str) -> Ints:
        counts, spelling = np.zeros(len(Vote), np.int64), self._spelling(name)
        for text, people in self._spellings(name):
            if (vote := vote_of(text, spelling)) is not None:
                counts[vote] += people
        return counts

    def numbers(self, name: str, decimal: str) -> tuple[Floats, Ints]:
        """Gives values, and how many people have each. So do `days` and `rows_of_people`."""
        spelling = self._spelling(name, decimal)
        read = ((number_in(text, spelling), people) for text, people in self._spellings(name))
        return _arrays([(x, people) for x, people in read if x is not None and math.isfinite(x)])

    def days(self, name: str, order: str) -> tuple[Floats, Ints]:
        spelling = self._spelling(name)
        read = [(instant_in(text, order, spelling), n) for text, n in self._spellings(name)]
        return _arrays([(scales.place_of(at), people) for at, people in read if at])

    def labels(self, name: str, truth_as_bits: bool) -> Counter[str]:
        counts: Counter[str] = Counter()
        spelling = self._spelling(name)
        for text, people in self._spellings(name):
            if (label := label_of(text, spelling)) is not None:
                counts[TRUTH.get(label, label) if truth_as_bits else label] += people
        return counts

    def rows_of_people(self) -> tuple[Floats, Ints]:
        assert self._person is not None
        return _arrays(self._engine.run(caps.people_by_rows_sql(self._relation, self._person)))

    def _spelling(self, name: str, decimal: str | None = None) -> Spelling:
        """A number with a type of its own is written with a point."""
        spelling = self._engine.spelling
        if self._fields[name].kind in (NUMBER, FLOAT):
            return spelling._replace(decimal=".", is_inferred=True)
        return spelling._replace(decimal=decimal or spelling.decimal)

    def _spellings(self, name: str) -> list[tuple[str, int]]:
        """Gives each spelling with the number of people who have it."""
        engine, field = self._engine, self._fields[name]
        dialect, text = engine.dialect, field.text
        if field.kind in (DATE, INSTANT):
            text = f"CAST({field.value} AS {dialect.text})"
        has_time = dialect.matches(text, _DATE_AND_TIME)
        text = choice(has_time, to_the_hour(dialect, text, engine.spelling), text)
        people = caps.people_by_value_sql(self._relation, text, engine.weight, self._person)
        counted = engine.run(f"{people} LIMIT {MOST_SPELLINGS + 1}")
        if len(counted) > MOST_SPELLINGS:
            raise ValueError(
                f"{name} has more than {MOST_SPELLINGS:,} different values. Give a schema that "
                "declares it, or that leaves it out."
            )
        return [(spelled.strip(), int(people)) for spelled, people in counted]


def _arrays(pairs: Sequence[Row]) -> tuple[Floats, Ints]:
    values, people = np.array(pairs, float).reshape(-1, 2).T
    return values, people.astype(np.int64)

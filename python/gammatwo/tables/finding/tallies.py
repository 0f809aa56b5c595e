"""True counts for a survey, to which each person adds 1 at most."""

from collections import Counter

import numpy as np

from gammatwo._types import Ints
from gammatwo.records.columns import Spelling
from gammatwo.records.schema import Schema
from gammatwo.records.text import folded
from gammatwo.tables.finding import scales
from gammatwo.tables.finding.kinds import Vote, day_in, number_in, vote_of
from gammatwo.tables.sources.coding import MOST_SPELLINGS
from gammatwo.tables.sources.engine import TEXT, Engine, choice
from gammatwo.tables.sources.kept import Person

_DATE_AND_TIME = "^[0-9]+[-/.][0-9]+[-/.][0-9]+[T ][0-9][0-9]?:[0-9][0-9]"
_LONGEST_LABEL = 200


class Tallies:
    def __init__(self, engine: Engine, schema: Schema) -> None:
        self._engine = engine
        self._fields = dict(zip(schema.fields(), engine.fields(schema.fields()), strict=True))
        unit = schema.unit
        self._person = unit and Person.of(self._fields[unit.column], engine.dialect).sql

    def is_text(self, name: str) -> bool:
        return self._fields[name].kind == TEXT

    def votes(self, name: str) -> Ints:
        counts, spelling = np.zeros(len(Vote), np.int64), self._engine.spelling
        for text, people in self._spellings(name):
            if (vote := vote_of(text, spelling)) is not None:
                counts[vote] += people
        return counts

    def numbers(self, name: str, decimal: str) -> Ints:
        decimal = decimal if self.is_text(name) else "."
        read = ((number_in(text, decimal), people) for text, people in self._spellings(name))
        pairs = np.array([pair for pair in read if pair[0] is not None], float).reshape(-1, 2)
        return scales.number_counts(pairs[:, 0], pairs[:, 1].astype(np.int64))

    def days(self, name: str, order: str) -> Ints:
        read = [(day, n) for text, n in self._spellings(name) if (day := day_in(text, order))]
        return scales.day_counts([day for day, _ in read], np.array([n for _, n in read], np.int64))

    def labels(self, name: str) -> Counter[str]:
        counts: Counter[str] = Counter()
        for text, people in self._spellings(name):
            if label := _label(text, self._engine.spelling):
                counts[label] += people
        return counts

    def rows_of_people(self) -> Ints:
        counted = self._engine.run(
            f"SELECT n, count(*) FROM (SELECT count(*) AS n FROM (SELECT {self._person} AS person "
            f"FROM {self._engine.relation}) a WHERE person IS NOT NULL GROUP BY person) b "
            "GROUP BY n"
        )
        return scales.cap_counts(*np.array(counted, np.int64).reshape(-1, 2).T)

    def _spellings(self, name: str) -> list[tuple[str, int]]:
        """With how many people have each. Of a person's rows, one is drawn at random."""
        engine = self._engine
        text = f"CAST({self._fields[name].sql} AS {engine.dialect.text})"
        has_time = engine.dialect.matches.format(text, _DATE_AND_TIME)
        text = choice(has_time, f"regexp_replace({text}, '[T ].*', '')", text)
        rows = f"SELECT {text} AS spelled, {engine.weight} AS people FROM {engine.relation}"
        if self._person:
            rows = (
                "SELECT spelled, 1 AS people FROM (SELECT spelled, row_number() OVER (PARTITION BY "
                f"person ORDER BY luck) AS place FROM (SELECT {text} AS spelled, {self._person} AS "
                f"person, random() AS luck FROM {engine.relation}) a WHERE person IS NOT NULL) b "
                "WHERE place = 1"
            )
        counted = engine.run(
            f"SELECT spelled, sum(people) FROM ({rows}) r WHERE spelled IS NOT NULL "
            f"GROUP BY spelled LIMIT {MOST_SPELLINGS + 1}"
        )
        if len(counted) > MOST_SPELLINGS:
            raise ValueError(
                f"{name} has more than {MOST_SPELLINGS:,} different values. Give a schema that "
                "declares it, or that leaves it out."
            )
        return [(spelled.strip(), int(people)) for spelled, people in counted]


def _label(text: str, spelling: Spelling) -> str | None:
    """Where types were inferred, it is the same whichever type the value was given."""
    if len(text) > _LONGEST_LABEL or "\0" in text or folded(text) in ("", "nan"):
        return None
    if not spelling.is_inferred:
        return text
    if (number := number_in(text, ".")) is not None:
        return repr(float(number)).removesuffix(".0")
    return text.lower() if text.lower() in ("true", "false") else text

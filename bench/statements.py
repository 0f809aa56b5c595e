"""Four ways in which people query one wide table, as COUNT statements.

The table has Adult's columns, each coded from 0. Error depends on the statements alone, so any rows
will do.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

Filters = dict[str, tuple[int, ...]]

ORDERED = {"age": 74, "hours": 99, "schooling": 16, "gain": 12}
UNORDERED = {"work": 8, "marital": 7, "job": 14, "role": 6, "race": 5, "sex": 2}
UNORDERED |= {"country": 41, "rich": 2}
SIZES = ORDERED | UNORDERED
SCHEMA = {
    "table": "t",
    "columns": {
        name: {"range": [0, n - 1]} if name in ORDERED else {"values": list(range(n))}
        for name, n in SIZES.items()
    },
}
_KEYS = [name for name, n in SIZES.items() if n <= 16]


def rows(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.DataFrame({name: rng.integers(0, n, count) for name, n in SIZES.items()})


class _Analyst:
    def __init__(self, seed: int, count: int) -> None:
        self._rng = np.random.default_rng([seed, count])

    def ad_hoc(self) -> Iterator[str]:
        """Unrelated questions, with up to two keys and four filters."""
        while True:
            keys = self._some(_KEYS, self._rng.choice(3, p=[0.4, 0.45, 0.15]))
            tested = self._some(SIZES, self._rng.choice(5, p=[0.1, 0.3, 0.3, 0.2, 0.1]))
            yield _sql(keys, self._filters(tested))

    def panels(self) -> Iterator[str]:
        """Six charts, redrawn whenever one of three controls changes."""
        charts = [[], *([key] for key in self._some(_KEYS, 4)), self._some(_KEYS, 2)]
        controls = self._some(ORDERED, 1) + self._some(UNORDERED, 2)
        filters: Filters = {}
        while True:
            for keys in charts:
                yield _sql(keys, filters)
            filters |= self._filters(self._some(controls, 1))
            if self._rng.random() < 0.25:
                filters.pop(*self._some(filters, 1))

    def drill_down(self) -> Iterator[str]:
        """Group by a column, pick one group, and go on inside it, four levels deep."""
        while True:
            filters = self._filters(self._some(ORDERED, self._rng.integers(2)))
            for key in self._some([name for name in _KEYS if name not in filters], 4):
                yield _sql([key], filters)
                filters[key] = (int(self._rng.integers(SIZES[key])),)

    def sliders(self) -> Iterator[str]:
        """One chart under two range sliders."""
        keys = self._some(["marital", "role", "race", "sex"], 1)
        while True:
            yield _sql(keys, self._filters(self._some(["age", "hours"], self._rng.integers(1, 3))))

    def _some(self, names: Iterable[str], count: Any) -> list[str]:
        return list(map(str, self._rng.choice(list(names), count, replace=False)))

    def _filters(self, names: list[str]) -> Filters:
        return {name: tuple(self._values(name)) for name in names}

    def _values(self, name: str) -> Iterable[int]:
        rng, n = self._rng, SIZES[name]
        if name in ORDERED:
            low, high = sorted(rng.choice(n, 2, replace=False).tolist())
            return (range(low, high + 1), range(high, n), range(low + 1))[rng.integers(3)]
        is_one = n == 2 or rng.random() < 0.6
        return sorted(
            rng.choice(n, 1 if is_one else rng.integers(2, min(n, 5)), replace=False).tolist()
        )


def _sql(keys: list[str], filters: Filters) -> str:
    tests = []
    for name, values in sorted(filters.items()):
        is_range = name in ORDERED and len(values) > 1
        test = (
            f"BETWEEN {values[0]} AND {values[-1]}"
            if is_range
            else f"IN ({str(values)[1:-1].rstrip(',')})"
        )
        tests += [f"{name} {test}"] * (name not in keys)
    where = f" WHERE {' AND '.join(tests)}" if tests else ""
    grouped = f" GROUP BY {', '.join(sorted(keys))}" if keys else ""
    return f"SELECT {', '.join([*sorted(keys), 'COUNT(*) AS n'])} FROM t{where}{grouped}"


LENGTHS = {
    "ad_hoc": (5, 30, 200),
    "panels": (30, 300),
    "drill_down": (20, 200),
    "sliders": (30, 600),
}
WORKLOADS = [(kind, count) for kind, counts in LENGTHS.items() for count in counts]


def statements(kind: str, count: int, seed: int, times: int = 1) -> list[str]:
    """With `times`, the same analyst goes on for that many times as long."""
    return list(itertools.islice(getattr(_Analyst(seed, count), kind)(), count * times))

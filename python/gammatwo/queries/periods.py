"""Queries on the time axis of a table that grows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gammatwo._lazy import lazy
from gammatwo._types import Ints
from gammatwo.queries.conditions import Runs


class Periods:
    """Each of `count` disjoint, non-empty sets of periods is the query for its sum.

    `labels` has the set of every period in the schema, or −1.
    """

    def __init__(self, labels: Ints, count: int) -> None:
        self.labels = labels
        self.count = count

    @classmethod
    def of_runs(cls, sets: Sequence[Sequence[int]], size: int) -> Periods:
        labels = np.full(size, -1)
        for label, runs in enumerate(sets):
            for start, end in zip(runs[::2], runs[1::2], strict=True):
                labels[start:end] = label
        return cls(labels, len(sets))

    @lazy
    def support(self) -> NDArray[np.bool_]:
        return self.labels >= 0

    @lazy
    def runs(self) -> list[Runs]:
        changes = np.flatnonzero(self.labels[1:] != self.labels[:-1]) + 1
        ends = [0, *changes.tolist(), len(self.labels)]
        sets: list[list[int]] = [[] for _ in range(self.count + 1)]
        for label, start, end in zip(self.labels[ends[:-1]].tolist(), ends, ends[1:], strict=False):
            sets[label] += start, end
        return list(map(tuple, sets[:-1]))

    def only(self, sets: Ints) -> Periods:
        """`sets` are in rising order."""
        if len(sets) == self.count:
            return self
        places = np.full(self.count + 1, -1)
        places[sets] = np.arange(len(sets))
        return Periods(places[self.labels], len(sets))

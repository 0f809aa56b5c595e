"""A distinct count is no sum over periods, so each set of them is measured on its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.factorization.time.steps import SetMeasurement, Step
from gammatwo.queries.conditions import Runs
from gammatwo.queries.periods import Periods


class DistinctLayer(NamedTuple):
    places: Mapping[Runs, int] = {}
    precisions: Floats = np.zeros(0)

    @property
    def estimates_per_copy(self) -> int:
        return len(self.places)

    def places_of(self, sets: Sequence[Sequence[int]]) -> Ints:
        return np.array([self.places.get(tuple(runs), -1) for runs in sets], np.int64)

    def variances(self, periods: Periods) -> Floats:
        return np.asarray(np.r_[1 / self.precisions, np.inf][self.places_of(periods.runs)])

    def covariances(self, ours: Periods, theirs: Periods) -> Floats:
        places = self.places_of(ours.runs)[:, None]
        return np.asarray((places == self.places_of(theirs.runs)) / self.precisions[places])

    def sums(self, periods: Periods, parts: Sequence[Floats]) -> Floats:
        return parts[0][self.places_of(periods.runs)]

    def after(self, step: Step) -> DistinctLayer:
        if not isinstance(step, SetMeasurement):
            raise TypeError("A distinct count cannot take the step of a timeline.")
        places = dict(self.places)
        measured = [places.setdefault(tuple(runs), len(places)) for runs in step.sets]
        precisions = np.pad(self.precisions, (0, len(places) - len(self.places)))
        precisions[measured] += step.scale**2
        return DistinctLayer(places, precisions)

"""A timeline is one immutable factorization over time. cpp/time/timeline.hpp has its invariant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from gammatwo import _core
from gammatwo._types import Floats
from gammatwo.factorization.time.steps import Merge, Refinement, Row, Step
from gammatwo.queries.periods import Periods


class Timeline(NamedTuple):
    core: _core.Timeline

    @classmethod
    def empty(cls, periods: int) -> Timeline:
        return cls(_core.Timeline(periods))

    @property
    def estimates_per_copy(self) -> int:
        return int(self.core.volumes().sum())

    def variances(self, periods: Periods) -> Floats:
        """A set that is no union of leaves has an infinite variance."""
        return self.core.variances(periods.labels, periods.count)

    def covariances(self, ours: Periods, theirs: Periods) -> Floats:
        return self.core.covariances(ours.labels, ours.count, theirs.labels, theirs.count)

    def sums(self, periods: Periods, parts: Sequence[Floats]) -> Floats:
        """The result has a row for each set, and a column for each copy."""
        return self.core.sums(periods.labels, periods.count, parts)

    def after(self, step: Step) -> Timeline:
        match step:
            case Refinement():
                return Timeline(self.core.refined(step.starts, step.ends, step.scales, step.target))
            case Row():
                return Timeline(self.core.appended(step.entries))
            case Merge():
                return Timeline(self.core.merged(step.groups))
        raise TypeError("A timeline cannot take the step of a distinct count.")

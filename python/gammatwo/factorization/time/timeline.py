"""A timeline is one immutable factorization over time. cpp/time/timeline.hpp has its invariant."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammatwo import _core
from gammatwo._types import Floats
from gammatwo.factorization.time.steps import Merge, Refinement, Row, Step
from gammatwo.queries.periods import Periods

# Past the first number of cells, all but the second number of the latest may be merged.
_CELLS_KEPT, _RECENT_CELLS = 224, 100
_STEP_KINDS: tuple[Callable[..., Step], ...] = (Refinement, Row, Merge)  # in the core's order


class Headroom(NamedTuple):
    """Each period may still be charged what is `left`. Unless `is_wanted_at_any_price`, a row that
    keeps clear of a full period may cost no more than plain noise."""

    left: Floats
    is_wanted_at_any_price: bool

    def less(self, cost: Floats) -> Headroom:
        return self._replace(left=self.left - cost)

    def is_passed_by(self, cost: Floats) -> NDArray[np.bool_]:
        return np.asarray(cost > np.maximum(self.left, 0))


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

    def covering(
        self, periods: Periods, target: float, room: Headroom
    ) -> tuple[list[Step], Floats] | None:
        """Returns the steps and their cost on each period, or None if the timeline does not suit.

        An empty timeline always suits. The cost passes the room if nothing that was found fits.
        """
        plan = self.core.plan(
            periods.labels, periods.count, target, *room, _CELLS_KEPT, _RECENT_CELLS
        )
        if plan is None:
            return None
        steps, cost = plan
        return [_STEP_KINDS[kind](*fields) for kind, fields in steps], cost

    def after(self, step: Step) -> Timeline:
        match step:
            case Refinement():
                return Timeline(self.core.refined(step.starts, step.ends, step.scales, step.target))
            case Row():
                return Timeline(self.core.appended(step.entries))
            case Merge():
                return Timeline(self.core.merged(step.groups))
        raise TypeError("A timeline cannot take the step of a distinct count.")

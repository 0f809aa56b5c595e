"""The search finds the steps that bring some queries on a timeline to a target variance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Floats
from gammatwo.factorization.time.steps import Merge, Refinement, Row, Step
from gammatwo.factorization.time.timeline import Timeline
from gammatwo.queries.periods import Periods

# Past the first number of cells, all but the second number of the latest may be merged.
_CELLS_KEPT, _RECENT_CELLS = 224, 100
_STEP_KINDS: tuple[Callable[..., Step], ...] = (Refinement, Row, Merge)  # in the core's order


class Headroom(NamedTuple):
    """Each period may still be charged what is `left`. Unless `is_wanted_at_any_price`, a row that
    keeps clear of a full period may cost no more than plain noise."""

    left: Floats
    is_wanted_at_any_price: bool

    def less(self, cost: Floats) -> "Headroom":
        return self._replace(left=self.left - cost)

    def is_passed_by(self, cost: Floats) -> NDArray[np.bool_]:
        return np.asarray(cost > np.maximum(self.left, 0))


def covering(
    line: Timeline, periods: Periods, target: float, room: Headroom
) -> tuple[list[Step], Floats] | None:
    """Returns the steps and their cost on each period, or None if the timeline does not suit.

    An empty timeline always suits. The cost passes the room if nothing that was found fits.
    """
    plan = line.core.plan(periods.labels, periods.count, target, *room, _CELLS_KEPT, _RECENT_CELLS)
    if plan is None:
        return None
    steps, cost = plan
    return [_STEP_KINDS[kind](*fields) for kind, fields in steps], cost

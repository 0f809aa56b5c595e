"""The factorization of a table, and the choice of a route for each linear query.

A query that any route covers is free. Otherwise a small table takes the whole route, and a wide one
rents or buys: it lumps a condition until that has cost as much as splitting it would. It speculates
only with what it has saved, so it never spends more than independent noise would have.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from gammatwo._types import Shape
from gammatwo.factorization.forms.block_form import FormUpdate
from gammatwo.queries.axes import Weights
from gammatwo.queries.batches import Batch
from gammatwo.strategy.blocks import Blocks
from gammatwo.strategy.histogram import FEWEST_FOR_IDENTITY
from gammatwo.strategy.routes import plans as limits
from gammatwo.strategy.routes.cache import Route
from gammatwo.strategy.routes.estimators import Estimator, Readable
from gammatwo.strategy.routes.laid_out import MOST_CELLS
from gammatwo.strategy.routes.plans import CandidatePlans
from gammatwo.strategy.routes.summed import PRICE_PER_AXIS, Draft

# One factorization is more accurate than blocks, and up to here a row is quick to lay out.
MOST_CELLS_WHOLE = 1 << 18
MOST_CELLS_WHOLE_IN_ONE_COLUMN = MOST_CELLS
# Each sum takes a search there. So many are allowed, within limits on the sums times the cells.
_MOST_SUMS_WHOLE = 256
_WORK_ALWAYS_WHOLE, _MOST_WORK_WHOLE = 1 << 20, 1 << 24
_MOST_SINGLE_CELLS_WHOLE = 10_000
_MOST_OPTIMISM = 2.0
_OPTIMISM_FOR_ONE_CELL = 4.0


def is_wide(shape: Shape) -> bool:
    return math.prod(shape) > (
        MOST_CELLS_WHOLE if len(shape) > 1 else MOST_CELLS_WHOLE_IN_ONE_COLUMN
    )


class TableForm(Blocks, Readable[CandidatePlans]):
    """With `reads_marginals`, it also reads blocks that only an old store has measured.

    The whole route has only the columns that the table began with, and `is_wide` is said of those.
    """

    def __init__(self, shape: Shape, is_wide: bool, reads_marginals: bool) -> None:
        super().__init__(shape)
        self.is_wide, self.reads_marginals = is_wide, reads_marginals
        self.first_shape = shape

    def may_go_whole(self, plans: CandidatePlans) -> bool:
        return not self.is_wide and plans.query.shape == self.first_shape

    def whole_sums(self, plans: CandidatePlans) -> Batch | None:
        """Gives the sums to cover on the block of all columns, if the query takes that route."""
        sums = plans.whole.in_order() if self._goes_whole(plans) else None
        return sums if sums is not None and sums.scales.any() else None

    def extended(
        self, plans: CandidatePlans, target: float, limit: float, affordable: float
    ) -> FormUpdate[TableForm] | None:
        """Gives None if the peak would pass `limit`. It prefers a route that is affordable."""
        if self.estimator(plans, target) is not None:
            return FormUpdate(self, [])
        draft, rent = self._draft(plans, target, affordable)
        if not self.peak + draft.cost <= limit:
            return None
        paid, savings, searched, rents = self.history
        history = self.history._replace(
            paid=paid + 1,
            savings=savings + plans.lumped.plain_cost / target - draft.cost,
            searched=searched | plans.searched,
            rents={**rents, plans.tested: rents.get(plans.tested, 0) + rent} if rent else rents,
        )
        after = self.with_blocks(update.form for update in draft.updates)
        return FormUpdate(after.with_history(history), draft.updates)

    def _routes(self, plans: CandidatePlans) -> Iterator[Route[Blocks, Estimator | None]]:
        if self.reads_marginals and self.is_wide and plans.query.shape == self.first_shape:
            yield plans.marginals
        if self.may_go_whole(plans):
            yield plans.whole
        yield from plans.summed_routes()
        yield from plans.rollups.on(self)

    def _goes_whole(self, plans: CandidatePlans) -> bool:
        if not (self.may_go_whole(plans) and plans.query.is_on_cells):
            return False
        query, cells = plans.query, math.prod(self.first_shape)
        is_histogram = (
            query.groups.keys == tuple(range(len(query.shape))) and query.cumulative is None
        )
        if is_histogram and FEWEST_FOR_IDENTITY <= query.sums <= _MOST_SINGLE_CELLS_WHOLE:
            return cells <= MOST_CELLS_WHOLE  # the ridge covers it in one step
        if isinstance(query.weights, Weights) and query.weights.step and cells > MOST_CELLS_WHOLE:
            return False  # a row of so many different values would slow every later search
        work = query.sums * cells
        is_few = query.sums <= _MOST_SUMS_WHOLE and work <= _MOST_WORK_WHOLE
        return is_few or work <= _WORK_ALWAYS_WHOLE

    def _draft(
        self, plans: CandidatePlans, target: float, affordable: float
    ) -> tuple[Draft, float]:
        """Returns the draft, and the rent that it pays if it lumps what could be split."""
        paid, savings, searched, rents = self.history
        searched |= plans.searched
        most = min(plans.lumped.plain_cost / target + savings, affordable)
        lumped = (
            plans.lumped.draft(self, target, PRICE_PER_AXIS, searched, most)
            or plans.lumped.draft(self, target, 1, searched, most)
            or plans.lumped.plain_draft(self, target)
        )
        if (route := plans.split_with(searched)) is None:
            return lumped, 0
        worth = _optimism(plans, searched, paid) * lumped.cost + rents.get(plans.tested, 0)
        split = route.draft(
            self, target, PRICE_PER_AXIS, searched, min(worth, max(most, lumped.cost))
        )
        return (lumped, lumped.cost) if split is None else (split, 0)


def _optimism(plans: CandidatePlans, searched: frozenset[int], paid: int) -> float:
    """A split is worth this many times the cost of lumping, before any rent has been paid."""
    if plans.split_cells > limits.MOST_SEARCHED_CELLS:
        return 1
    if not plans.query.groups.keys and searched.isdisjoint(plans.tested):
        return _OPTIMISM_FOR_ONE_CELL  # likely a GROUP BY, asked one group at a time
    return float(min(max(paid**0.25, 1), _MOST_OPTIMISM))

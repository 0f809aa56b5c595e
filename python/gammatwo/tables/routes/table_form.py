"""The factorization of a table, and the choice of a route for each term.

A term that any route covers is free. Otherwise a small table takes the whole route, and a wide one
rents or buys: it lumps a condition until that has cost as much as splitting it would. It speculates
only with what it has saved, so it never spends more than independent noise would have.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gammatwo._types import Floats, Ints, Shape
from gammatwo.forms.block_form import BlockForm, Extension, Part, whole_block
from gammatwo.forms.blocks import Blocks
from gammatwo.forms.flood import FEWEST_QUERIES
from gammatwo.queries.axes import Axis, Weights
from gammatwo.queries.batches import Batch
from gammatwo.tables.routes import offers as limits
from gammatwo.tables.routes.laid_out import MOST_CELLS, LaidOutRoute
from gammatwo.tables.routes.offers import Offers, TermBatch
from gammatwo.tables.routes.plan_parts import summed_parts, whole_parts
from gammatwo.tables.routes.readings import Reading
from gammatwo.tables.routes.summed import PRICE_PER_AXIS, Draft, SummedRoute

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


class TableForm(Blocks):
    def __init__(
        self, shape: Shape, grid: float, wide: bool, began_in_format_1: bool = False
    ) -> None:
        super().__init__(shape, grid)
        self.is_split = wide
        self.began_in_format_1 = began_in_format_1

    def reading(self, offers: Offers, target: float) -> Reading | None:
        for route in self._routes(offers):
            reading = route.reading(self, target)
            if reading is not None and reading.worst <= target:
                return reading
        return None

    def watched(
        self, offers: Offers, chosen: Reading
    ) -> tuple[list[frozenset[Axis]], float] | None:
        axes, least = [], math.inf
        for route in self._routes(offers):
            if not isinstance(route, SummedRoute):
                break
            axes += route.watched(self)
            if (reading := route.reading(self)) is chosen:
                return axes, least
            least = min(least, math.inf if reading is None else reading.worst)
        return None

    def best_reading(self, offers: Offers) -> Reading:
        readings = filter(None, (route.reading(self) for route in self._routes(offers)))
        return min(readings, key=lambda reading: reading.worst)

    def variances_within(self, batch: TermBatch, targets: Floats) -> Floats:
        readings = map(self.reading, batch.offers, targets.tolist())
        return np.array([math.inf if reading is None else reading.worst for reading in readings])

    def delegate(self, query: TermBatch, target: float) -> tuple[BlockForm[Any], Batch] | None:
        (offers,) = query.offers
        if not self._goes_whole(offers) or self.reading(offers, target) is not None:
            return None
        queries = offers.whole.in_order()
        if queries is None or not queries.scales.any():
            return None
        return self.form_of(whole_block(self.shape)), queries

    def extended(
        self, query: TermBatch, target: float, limit: float, affordable: float = math.inf
    ) -> Extension | None:
        (offers,) = query.offers
        if self.reading(offers, target) is not None:
            return Extension(self, [])
        draft, rent = self._draft(offers, target, affordable)
        if not self.peak + draft.cost <= limit:
            return None
        paid, savings, searched, rents = self.history
        history = self.history._replace(
            paid=paid + 1,
            savings=savings + offers.lumped.plain_cost / target - draft.cost,
            searched=searched | offers.searched,
            rents={**rents, offers.tested: rents.get(offers.tested, 0) + rent} if rent else rents,
        )
        after = self.with_blocks(addition.form for addition in draft.additions)
        return Extension(after.with_history(history), draft.additions)

    def parts(self, batch: TermBatch) -> tuple[list[Part], Ints]:
        whole = None if self.is_split else whole_parts(self, batch)
        return whole or (summed_parts(self, batch), np.arange(len(batch)))

    def _routes(self, offers: Offers) -> Iterator[LaidOutRoute | SummedRoute]:
        if self.began_in_format_1 and self.is_split:
            yield offers.format_1
        if not self.is_split:
            yield offers.whole
        yield offers.lumped
        if offers.split is not None:
            yield offers.split
        if offers.by_cells is not None:
            yield offers.by_cells

    def _goes_whole(self, offers: Offers) -> bool:
        if self.is_split or not offers.term.is_on_cells:
            return False
        term, cells = offers.term, math.prod(self.shape)
        is_histogram = term.groups.keys == tuple(range(len(self.shape))) and term.ladder is None
        if is_histogram and FEWEST_QUERIES <= term.sums <= _MOST_SINGLE_CELLS_WHOLE:
            return cells <= MOST_CELLS_WHOLE  # the ridge covers it in one step
        if isinstance(term.weights, Weights) and term.weights.step and cells > MOST_CELLS_WHOLE:
            return False  # a row of so many different values would slow every later search
        work = term.sums * cells
        is_few = term.sums <= _MOST_SUMS_WHOLE and work <= _MOST_WORK_WHOLE
        return is_few or work <= _WORK_ALWAYS_WHOLE

    def _draft(self, offers: Offers, target: float, affordable: float) -> tuple[Draft, float]:
        """The steps, and the rent that they pay if they lump a condition that could be split."""
        paid, savings, searched, rents = self.history
        searched |= offers.searched
        most = min(offers.lumped.plain_cost / target + savings, affordable)
        lumped = (
            offers.lumped.draft(self, target, PRICE_PER_AXIS, searched, most)
            or offers.lumped.draft(self, target, 1, searched, most)
            or offers.lumped.plain_draft(self, target)
        )
        if (route := offers.split_with(searched)) is None:
            return lumped, 0
        worth = _optimism(offers, searched, paid) * lumped.cost + rents.get(offers.tested, 0)
        split = route.draft(
            self, target, PRICE_PER_AXIS, searched, min(worth, max(most, lumped.cost))
        )
        return (lumped, lumped.cost) if split is None else (split, 0)


def _optimism(offers: Offers, searched: frozenset[int], paid: int) -> float:
    """How many times the cost of lumping a split is worth, before any rent has been paid."""
    if offers.split_cells > limits.MOST_SEARCHED_CELLS:
        return 1
    if not offers.term.groups.keys and searched.isdisjoint(offers.tested):
        return _OPTIMISM_FOR_ONE_CELL  # likely a GROUP BY, asked one group at a time
    return float(min(max(paid**0.25, 1), _MOST_OPTIMISM))

"""Linear queries as rows on blocks, for the offline optimum to be fitted to."""

import math
from collections import defaultdict

import numpy as np

from gammatwo import _core
from gammatwo._types import Floats, Ints
from gammatwo.factorization import optimum
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import Part, whole_block
from gammatwo.queries.batches import ListedBatch, ProductBatch
from gammatwo.strategy.blocks import Blocks
from gammatwo.strategy.routes.laid_out import MOST_SUMS
from gammatwo.strategy.routes.plans import CandidatePlans
from gammatwo.strategy.routes.summed import PRICE_PER_AXIS, SummedRoute


def whole_parts(form: Blocks, batch: list[CandidatePlans]) -> tuple[list[Part], Ints] | None:
    """Returns None if the sums are too many for one offline optimum."""
    sums = [plans.query.sums for plans in batch]
    if sum(sums) > 4 * MOST_SUMS:
        return None
    listed = [plans.whole.batch.products for plans in batch if plans.whole.batch is not None]
    if len(listed) < len(batch):
        return None
    queries = ProductBatch(_core.Products.joined(listed), batch[0].query.shape)
    rows = np.flatnonzero(queries.scales)
    columns = queries.corners().dense(True, 0).shape[1]  # those that the sums tell apart
    if len(rows) * columns > optimum.MOST_ENTRIES or min(len(rows), columns) > optimum.MOST_RANK:
        return None
    part = Part(form.form_of(whole_block(queries.shape)), queries[rows], np.arange(len(rows)))
    return [part] * (len(rows) > 0), np.repeat(np.arange(len(batch)), sums)[rows]


def summed_parts(form: Blocks, batch: list[CandidatePlans]) -> list[Part]:
    """A plan splits the conditions on those columns where splitting them all costs less."""
    searched = form.history.searched.union(*(plans.searched for plans in batch))
    alike: dict[tuple[int, ...], list[CandidatePlans]] = defaultdict(list)
    for plans in batch:
        alike[plans.tested if plans.split_with(searched) else ()].append(plans)
    bought = {
        tested
        for tested, queries in alike.items()
        if tested and _splitting_pays(form, queries, searched)
    }
    held: dict[Block, dict[int, Floats]] = defaultdict(dict)
    for row, plans in enumerate(batch):
        split = plans.split_with(searched) if plans.tested in bought else None
        for component in (split or plans.lumped).components:
            piece = component.natural(searched)
            held[piece.block][row] = piece.q
    parts = []
    for block, rows in held.items():
        held_on = form.form_of(block)
        corners = _core.CornerList.from_dense(held_on.shape, np.array([*rows.values()]))
        parts.append(Part(held_on, ListedBatch(corners, held_on.shape), np.array([*rows])))
    return parts


def _splitting_pays(table: Blocks, alike: list[CandidatePlans], searched: frozenset[int]) -> bool:
    def peak_by(routes: list[SummedRoute], most: float) -> float:
        form = Blocks(table.shape)
        for route in routes:
            if (draft := route.draft(form, 1, PRICE_PER_AXIS, searched, most - form.peak)) is None:
                return math.inf
            form = form.with_blocks(update.form for update in draft.updates)
        return form.peak

    lumped = peak_by([plans.lumped for plans in alike], math.inf)
    return peak_by([plans.split for plans in alike if plans.split], lumped) < lumped

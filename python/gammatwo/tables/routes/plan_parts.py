"""Terms as rows on blocks, for the offline optimum to be fitted to."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from gammatwo import _core, optimum
from gammatwo._types import Floats, Ints
from gammatwo.forms.block import Block
from gammatwo.forms.block_form import Part, whole_block
from gammatwo.forms.blocks import Blocks
from gammatwo.queries.products import ListedBatch, ProductBatch
from gammatwo.tables.routes.laid_out import MOST_SUMS
from gammatwo.tables.routes.offers import Offers, TermBatch
from gammatwo.tables.routes.summed import PRICE_PER_AXIS, SummedRoute


def whole_parts(form: Blocks, batch: TermBatch) -> tuple[list[Part], Ints] | None:
    """None if the sums are too many for one offline optimum."""
    sums = [offers.term.sums for offers in batch.offers]
    if sum(sums) > 4 * MOST_SUMS:
        return None
    listed = [
        offers.whole.batch.products for offers in batch.offers if offers.whole.batch is not None
    ]
    if len(listed) < len(batch):
        return None
    queries = ProductBatch(_core.Products.joined(listed), form.shape)
    rows = np.flatnonzero(queries.scales)
    columns = queries.corners().dense(True, 0).shape[1]  # those that the sums tell apart
    if len(rows) * columns > optimum.MOST_ENTRIES or min(len(rows), columns) > optimum.MOST_RANK:
        return None
    part = Part(form.form_of(whole_block(form.shape)), queries[rows], np.arange(len(rows)))
    return [part] * (len(rows) > 0), np.repeat(np.arange(len(batch)), sums)[rows]


def summed_parts(form: Blocks, batch: TermBatch) -> list[Part]:
    """A plan splits the conditions on those columns where splitting them all costs less."""
    searched = form.history.searched.union(*(offers.searched for offers in batch.offers))
    alike: dict[tuple[int, ...], list[Offers]] = defaultdict(list)
    for offers in batch.offers:
        alike[offers.tested if offers.split_with(searched) else ()].append(offers)
    bought = {
        tested
        for tested, terms in alike.items()
        if tested and _splitting_pays(form, terms, searched)
    }
    held: dict[Block, dict[int, Floats]] = defaultdict(dict)
    for row, offers in enumerate(batch.offers):
        split = offers.split_with(searched) if offers.tested in bought else None
        for component in (split or offers.lumped).components:
            piece = component.natural(searched)
            held[piece.block][row] = piece.q
    parts = []
    for block, rows in held.items():
        held_on = form.form_of(block)
        corners = _core.CornerList.from_dense(held_on.shape, np.array([*rows.values()]))
        parts.append(Part(held_on, ListedBatch(corners, held_on.shape), np.array([*rows])))
    return parts


def _splitting_pays(table: Blocks, alike: list[Offers], searched: frozenset[int]) -> bool:
    def peak_by(routes: list[SummedRoute], most: float) -> float:
        form = Blocks(table.shape, table.grid)
        for route in routes:
            if (draft := route.draft(form, 1, PRICE_PER_AXIS, searched, most - form.peak)) is None:
                return math.inf
            form = form.with_blocks(addition.form for addition in draft.additions)
        return form.peak

    lumped = peak_by([offers.lumped for offers in alike], math.inf)
    return peak_by([offers.split for offers in alike if offers.split], lumped) < lumped

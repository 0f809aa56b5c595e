"""The strategy for a histogram: one block of all its cells."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.factorization.forms.block_form import BlockForm, BlockUpdate, FormUpdate, Part
from gammatwo.factorization.forms.kinds import histogram_form
from gammatwo.queries.batches import Batch, CornerBatch
from gammatwo.strategy.fixed import FixedStrategy, Proposal
from gammatwo.strategy.interface import Request

FEWEST_FOR_IDENTITY = 512
_NARROWEST_WINDOW = 8
ValuesAndVariances: TypeAlias = tuple[Floats, Floats]


class HistogramStrategy(FixedStrategy[BlockForm, Batch]):
    def read(self, request: Request[Batch]) -> ValuesAndVariances | None:
        if request.options.spends_all and request.scales.any():
            return None
        variances = self.form.variances(request.queries)
        targets = request.variance or np.square(request.scales * self.pacing.shared.unit_std())
        return (self._values(request.queries), variances) if (variances <= targets).all() else None

    def answer(self, request: Request[Batch]) -> ValuesAndVariances:
        batch = request.queries
        if len(batch) == 1 and self.last_variance:
            return self._values(batch), np.array([self.last_variance])
        return self._values(batch), self.form.variances(batch)

    def _values(self, batch: Batch) -> Floats:
        estimate = self.estimates.get(self.form.block)
        return np.zeros(len(batch)) if estimate is None else batch.dot(estimate)

    def _form_for(self, request: Request[Batch]) -> BlockForm:
        """The first query that is not zero settles the storage form."""
        if self.form.blocks or not request.scales.any():
            return self.form
        return histogram_form(self.form.shape, request.queries[np.flatnonzero(request.scales)[:1]])

    def _parts(self, form: BlockForm, request: Request[Batch]) -> tuple[list[Part], Ints]:
        batch, variance = request.queries, request.variance
        wanted = (
            np.flatnonzero(batch.scales) if variance is None else _missed(form, batch, variance)
        )
        return [Part(form, batch[wanted], np.arange(len(wanted)))] if len(wanted) else [], wanted

    def _covering(
        self, proposal: Proposal[BlockForm], request: Request[Batch]
    ) -> Iterator[FormUpdate[BlockForm]]:
        return covering(proposal, request.queries, request.progress)


def covering(
    proposal: Proposal[BlockForm], batch: Batch, progress: Floats | None
) -> Iterator[FormUpdate[BlockForm]]:
    """Takes the queries in order, and screens a window of them at a time for those covered."""

    def cover(query: Batch, place: int) -> FormUpdate[BlockForm]:
        come = None if progress is None else float(progress[place])
        extend = partial(proposal.form.extended, query)
        return proposal.extended(extend, float(query.scales[0]), come)

    if len(batch) == 1:
        yield from [cover(batch, 0)] if batch.scales[0] else ()
        return
    if isinstance(batch, CornerBatch) and len(batch) >= FEWEST_FOR_IDENTITY:
        yield from _identity(proposal, batch, None if progress is None else float(progress[-1]))
    start, width = 0, _NARROWEST_WINDOW
    while start < len(batch):
        window = batch[start : start + width]
        missed = _missed(proposal.form, window, proposal.targets(window.scales)).tolist()
        for place in missed:
            yield cover(window[place : place + 1], start + place)
        start += width
        width = 2 * width if len(missed) <= width // 8 else max(width // 2, _NARROWEST_WINDOW)


def _identity(
    proposal: Proposal[BlockForm], batch: CornerBatch, progress: float | None
) -> Iterator[FormUpdate[BlockForm]]:
    """The identity strategy is the optimum for many single cells, and takes just one step."""
    form = proposal.form
    while True:
        targets = np.broadcast_to(proposal.targets(batch.scales), len(batch))
        if len(wanted := _missed(form, batch, targets)) < FEWEST_FOR_IDENTITY:
            return
        squares, largest = batch[wanted].corners().norms()
        is_single = squares < 1.01 * largest**2
        if min(is_single.sum(), math.prod(form.shape)) < FEWEST_FOR_IDENTITY:
            return
        if (ridge := (1 + 1e-7) * (squares / targets[wanted])[is_single].max()) <= form.core.ridge:
            return
        after = form.after(step := form.core.step_for_ridge(ridge))
        if proposal.variance or after.peak <= proposal.pace.allowance(form.peak, progress):
            proposal.form = after
            yield FormUpdate(after, [BlockUpdate(after, step)])
            return
        proposal.pace = proposal.pace._replace(level=proposal.pace.level + 1)


def _missed(form: BlockForm, batch: Batch, targets: Floats | float) -> Ints:
    return np.flatnonzero(~(form.variances(batch) <= targets))

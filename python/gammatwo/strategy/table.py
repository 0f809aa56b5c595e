"""The strategy for a fixed table, and the reading that it shares with a table that grows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gammatwo._errors import Overdrawn
from gammatwo._types import Floats, Ints
from gammatwo.factorization.forms.block_form import FormUpdate, Part, whole_block
from gammatwo.strategy.fixed import Factorization, FixedStrategy, Proposal
from gammatwo.strategy.forecast import Forecast, Load, Target
from gammatwo.strategy.histogram import covering
from gammatwo.strategy.interface import Request, SubBudget
from gammatwo.strategy.routes.estimates import BlockEstimates, Estimates
from gammatwo.strategy.routes.estimators import Estimator, Readable
from gammatwo.strategy.routes.offline import summed_parts, whole_parts
from gammatwo.strategy.routes.plans import CandidatePlans
from gammatwo.strategy.routes.table_form import TableForm

Plans = TypeVar("Plans", bound=CandidatePlans)
_NOTHING_LEFT = 1e-9  # With this share of the budget left, rounding would upset a forecast.


class Estimated(NamedTuple):
    """Each linear query has an estimator, and `estimates` gives their values and covariances."""

    estimators: list[Estimator]
    estimates: Estimates


class TableReader(ABC, Generic[Plans]):
    form: Readable[Plans]
    prepare: type[Plans]  # The plans that are open to a query hold for every later state too.

    @abstractmethod
    def unit_variance(self, queries: list[Plans], payer: SubBudget | None) -> float:
        """Gives pacing's least target, for queries that one person moves as far as a count."""

    @abstractmethod
    def _estimates(self) -> Estimates: ...

    def read(self, request: Request[Sequence[Plans]]) -> Estimated | None:
        if request.options.spends_all and request.queries:
            return None
        estimators = []
        for plans in request.queries:
            if (estimator := self.estimator(plans, request)) is None:
                return None
            estimators.append(estimator)
        return Estimated(estimators, self._estimates())

    def answer(self, request: Request[Sequence[Plans]]) -> Estimated:
        """A target may have been missed by the slack that is allowed, or there may be none."""
        estimators = [
            self.estimator(plans, request) or self.best_estimator(plans, request)
            for plans in request.queries
        ]
        return Estimated(estimators, self._estimates())

    def estimator(self, plans: Plans, request: Request[Sequence[Plans]]) -> Estimator | None:
        return self.form.estimator(plans, self._target(plans, request))

    def best_estimator(self, plans: Plans, request: Request[Sequence[Plans]]) -> Estimator:
        return self.form.best_estimator(plans)

    def _target(self, plans: Plans, request: Request[Sequence[Plans]]) -> float:
        """Pacing gives each query the same cost, so one that a person moves less is more exact."""
        if request.variance is not None or request.options.offline:
            return request.variance or 0.0
        return self.unit_variance([plans], request.options.payer) * plans.query.sensitivity**2


class TableStrategy(
    FixedStrategy[TableForm, Sequence[CandidatePlans]], TableReader[CandidatePlans]
):
    form: TableForm
    prepare = CandidatePlans

    def unit_variance(self, queries: list[CandidatePlans], payer: SubBudget | None) -> float:
        return self.pacing.of(payer, self.form.peak).unit_std() ** 2

    def _estimates(self) -> Estimates:
        return BlockEstimates(self.form, self.estimates)

    def _parts(
        self, form: TableForm, request: Request[Sequence[CandidatePlans]]
    ) -> tuple[list[Part], Ints]:
        queries, variance = request.queries, request.variance
        wanted = np.flatnonzero([not (variance and form.estimator(x, variance)) for x in queries])
        if not (listed := [queries[place] for place in wanted.tolist()]):
            return [], wanted
        if not all(map(form.may_go_whole, listed)) or (whole := whole_parts(form, listed)) is None:
            return summed_parts(form, listed), wanted
        parts, owners = whole
        return parts, wanted[owners]

    def _covering(
        self, proposal: Proposal[TableForm], request: Request[Sequence[CandidatePlans]]
    ) -> Iterator[FormUpdate[Factorization]]:
        load, has_room = (
            self.pacing.load,
            self.form.peak < proposal.pace.budget * (1 - _NOTHING_LEFT),
        )
        if request.progress is not None and load is not None and has_room:
            yield from self._following_forecast(proposal, request, request.progress, load)
            return
        for place, plans in enumerate(request.queries):
            come = None if request.progress is None else float(request.progress[place])
            yield from _covering_one(proposal, plans, come)

    def _following_forecast(
        self,
        proposal: Proposal[TableForm],
        request: Request[Sequence[CandidatePlans]],
        progress: Floats,
        load: Load,
    ) -> Iterator[FormUpdate[Factorization]]:
        """Targets may fall, but the level only rises, so that what was answered stays free."""
        plains = [x.lumped.plain_cost / x.query.sensitivity**2 for x in request.queries]
        if not (plain := sum(plains)):
            return
        expected, counted = self.pacing.expected, request.counted
        come = max(math.ceil(float(progress[-1]) * expected - 1e-3), counted)
        if not load.statements and come > counted:
            load = self._assumed_load(come - counted, plain / counted)
        is_whole = all(self.form.may_go_whole(x) and x.query.is_on_cells for x in request.queries)
        shape = self.form.first_shape if is_whole else None
        forecast = Forecast(load, plain, counted, come, expected, shape)
        for plans, own in zip(request.queries, plains, strict=True):
            form, pace, cost = proposal.form, proposal.pace, 0.0
            worst, left = pace.unit_std() ** 2, pace.budget - form.peak
            if not form.estimator(plans, worst * plans.query.sensitivity**2):
                target = forecast.target(own, pace.budget - pace.reserved, left, worst)
                updates, variance = _covering_near(proposal, plans, target)
                yield from updates
                proposal.pace = pace.reaching(variance)
                cost = (proposal.form.peak - form.peak) * variance
            forecast.record(own, cost)
        if forecast.load.cost > load.cost:
            proposal.load = forecast.load

    def _assumed_load(self, earlier: int, size: float) -> Load:
        """Statements that came before the guess was given are taken to be like the present one."""
        pace = self.pacing.shared
        cost = max(self.form.peak - pace.reserved, 0) * pace.unit_std() ** 2
        return Load(min(cost, earlier * size), size, 1)


def _covering_near(
    proposal: Proposal[TableForm], plans: CandidatePlans, target: Target
) -> tuple[list[FormUpdate[Factorization]], float]:
    """Raises the variance until the whole query fits, so that its last groups are not starved."""
    form, (variance, affordable, most) = proposal.form, target
    sums = form.whole_sums(plans)
    while not form.estimator(plans, wanted := variance * plans.query.sensitivity**2):
        updates: list[FormUpdate[Factorization]]
        if sums is None:
            if (update := form.extended(plans, wanted, math.inf, affordable)) is None:
                raise Overdrawn
            updates, after = [update], update.form
        else:
            block = form.form_of(whole_block(form.first_shape))
            whole = Proposal(block, proposal.pace, wanted, proposal.limits)
            updates = list(covering(whole, sums, None))
            after = form.with_blocks(whole.form.blocks.values())
        if (cost := after.peak - form.peak) <= most:
            proposal.form = after
            return updates, variance
        variance *= min(1.005 * cost / most, 1.5)
    return [], variance


def _covering_one(
    proposal: Proposal[TableForm], plans: CandidatePlans, come: float | None
) -> Iterator[FormUpdate[Factorization]]:
    form, pace, scale = proposal.form, proposal.pace, plans.query.sensitivity
    if form.estimator(plans, proposal.variance or (scale * pace.unit_std()) ** 2):
        return
    if (sums := form.whole_sums(plans)) is None:
        yield proposal.extended(partial(form.extended, plans), scale, come)
        return
    # The block of all columns is a histogram, paced with what the other blocks have spent.
    block = form.form_of(whole_block(form.first_shape))
    alone = pace._replace(elsewhere=pace.elsewhere - (form.peak - block.peak))
    whole = Proposal(block, alone, proposal.variance, proposal.limits)
    yield from covering(whole, sums, None if come is None else np.full(len(sums), come))
    proposal.form = form.with_blocks(whole.form.blocks.values())
    proposal.pace = pace._replace(level=whole.pace.level)

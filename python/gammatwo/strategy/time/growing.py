"""The strategy for a table that grows: timelines, their estimates, and pacing by period."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from gammatwo._errors import BudgetExceeded, Overdrawn
from gammatwo._types import Floats, Ints
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.measurement import GRID, Measurement, Noisy, column_units
from gammatwo.factorization.time.estimates import Layer, Parts, estimates_after, measured_by
from gammatwo.factorization.time.steps import Step
from gammatwo.factorization.time.timeline import Headroom
from gammatwo.queries.axes import size_of
from gammatwo.strategy.estimates import centred
from gammatwo.strategy.interface import Limits, Request, SealUpdate, SubBudget
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.table import TableReader
from gammatwo.strategy.time.estimators import TimedEstimates
from gammatwo.strategy.time.layers import Axes, LayerUpdate
from gammatwo.strategy.time.pacing import MOST_LEVELS, PeriodPacing, unit_variance
from gammatwo.strategy.time.routes import GrowingForm, TimedPlans

_ROUNDING = 1 + 2e-9  # It undoes the margin of column_units, where the ledger has the last word.


class QueryUpdate(NamedTuple):
    """One query adds these steps. Its `unit_variance` is 0 unless it was paced."""

    layers: list[LayerUpdate]
    payer: str | None
    unit_variance: float
    levels: Ints


class StepUpdate(NamedTuple):
    axes: Axes
    place: int
    before: Layer
    after: Layer
    step: Step
    measurements: list[Measurement]


class PacingUpdate(NamedTuple):
    """The last update of a query has the form and the pacing that its steps have led to."""

    query: QueryUpdate
    form: GrowingForm
    pacing: PeriodPacing
    measurements: Sequence[Measurement] = ()


GrowingUpdate: TypeAlias = StepUpdate | PacingUpdate | SealUpdate


@dataclass(frozen=True)
class GrowingStrategy(TableReader[TimedPlans]):
    form: GrowingForm
    budget: float
    estimates: Mapping[tuple[Axes, int], Parts] = field(default_factory=dict)
    pacings: Mapping[str | None, PeriodPacing] = field(default_factory=dict)  # by payer
    prepare = TimedPlans

    @property
    def spend(self) -> Floats:
        """Gives the spend on each period, which the ledger has exactly."""
        return sum((pacing.paid for pacing in self.pacings.values()), np.zeros(self.form.periods))

    def unit_variance(self, queries: list[TimedPlans], payer: SubBudget | None) -> float:
        levels = self._pacing(payer.name if payer else None).levels
        level = min(levels.max(where=x.timing.periods.support, initial=0) for x in queries)
        return float(unit_variance(level, self._cap(payer)))

    def propose(
        self, request: Request[Sequence[TimedPlans]], limits: Limits
    ) -> Iterator[GrowingUpdate]:
        draft = self
        for plans in request.queries:
            if draft.form.estimator(plans, draft._target(plans, request)) is None:
                for update in draft.updates(draft._covering(plans, request, limits)):
                    draft = draft.observe(update, None)
                    yield update

    def updates(self, query: QueryUpdate) -> Iterator[GrowingUpdate]:
        """Takes a query's steps one by one. A store replays them in the same way."""
        form, cost = self.form, np.zeros(self.form.periods)
        for axes, place, steps in query.layers:
            layer = form.layer(axes, place)
            for step in steps:
                rows = measured_by(layer, step, Block((), axes), form.periods)
                for measurement in rows:
                    cost += measurement.on_each_period() ** 2
                yield StepUpdate(axes, place, layer, layer := layer.after(step), step, rows)
            form = form.with_layer(axes, place, layer)
        pacing = self._pacing(query.payer)._replace(levels=query.levels)
        yield PacingUpdate(query, form, pacing.charged(cost, query.unit_variance))

    def observe(self, update: GrowingUpdate, noisy: Sequence[Noisy] | None) -> Self:
        if isinstance(update, SealUpdate):
            opened = {name: x.opening(update.first) for name, x in self.pacings.items()}
            return replace(self, pacings=opened)
        if isinstance(update, PacingUpdate):
            pacings = {**self.pacings, update.query.payer: update.pacing}
            return replace(self, form=update.form, pacings=pacings)
        if noisy is None:
            return self
        axes, place, before, after, step, _ = update
        sizes = tuple(size_of(axis, self.form.shape) for axis in axes)
        parts = self.estimates.get((axes, place)) or (np.zeros((0, math.prod(sizes))),)
        values = [centred(each, axes, sizes).T for each in noisy]
        parts = estimates_after(before, after, step, parts, values)
        return replace(self, estimates={**self.estimates, (axes, place): parts})

    def paid_by(self, payer: SubBudget) -> int:
        return min(int(self._pacing(payer.name).paid.max() / GRID**2), payer.cap)

    def forfeiting(self, draft: Self, payer: SubBudget | None) -> Self:
        return replace(self, pacings=draft.pacings)

    def _estimates(self) -> Estimates:
        return TimedEstimates(self.form, self.estimates)

    def _cap(self, payer: SubBudget | None) -> float:
        return self.budget if payer is None else column_units(max(payer.cap, 1))

    def _pacing(self, payer: str | None) -> PeriodPacing:
        return self.pacings.get(payer) or PeriodPacing.empty(self.form.periods)

    def _covering(
        self, plans: TimedPlans, request: Request[Sequence[TimedPlans]], limits: Limits
    ) -> QueryUpdate:
        payer, support = request.options.payer, plans.timing.periods.support
        name, cap = payer.name if payer else None, self._cap(payer)
        pacing = self._pacing(name)
        own = cap - pacing.paid if payer else np.full(len(support), np.inf)
        left = np.minimum(own, self.budget - self.spend)
        left[limits.closed(support)] = 0
        if request.variance is None:
            layers, levels = self._paced(plans, pacing, left, cap)
            unit = float(unit_variance(levels[support].max(), cap))
            return QueryUpdate(layers, name, unit, levels)
        room = Headroom(np.where(left > 0, left + (_ROUNDING - 1) * cap, 0), True)
        layers, cost = self.form.updates_for(plans, request.variance, room)
        if not np.isfinite(cost).all() or (cost > own + (_ROUNDING - 1) * cap).any():
            raise Overdrawn
        return QueryUpdate(layers, name, 0.0, pacing.levels)

    def _paced(
        self, plans: TimedPlans, pacing: PeriodPacing, left: Floats, cap: float
    ) -> tuple[list[LayerUpdate], Ints]:
        """Raises the levels of the periods that lack room, until the query fits."""
        pacing, tries = pacing._replace(levels=(levels := pacing.levels.copy())), 0
        support = plans.timing.periods.support
        while (top := int(levels[support].max())) < MOST_LEVELS:
            target = unit_variance(top, cap) * plans.query.sensitivity**2
            if self.form.estimator(plans, target) is not None:
                return [], levels
            layers, cost = self.form.updates_for(
                plans, target, Headroom(pacing.room(left, cap), False)
            )
            while (is_over := Headroom(pacing.room(left, cap), False).is_passed_by(cost)).any():
                if not (is_behind := is_over & (levels < top)).any():
                    break
                levels[is_behind] += 1
            else:
                return layers, levels
            rising = is_over & support if (is_over & support).any() else support & (levels == top)
            levels[rising], tries = top + (1 << tries // 4), tries + 1
        raise BudgetExceeded(
            "The budget of a period that this asks about is used up, and nothing measured so far "
            "bears on it. Ask about other periods."
        )

"""The strategy for a fixed table, which puts sums that need clipping as linear queries."""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

from gammatwo.factorization.forms.measurement import Noisy
from gammatwo.queries.clipping import Clipped
from gammatwo.strategy.blocks import Blocks
from gammatwo.strategy.clipping.bounds import Bounds, BoundUpdate, Clips, Counts
from gammatwo.strategy.clipping.estimates import ClippedEstimates, ClippedEstimator
from gammatwo.strategy.clipping.expansion import Expansion
from gammatwo.strategy.clipping.norms import Loss
from gammatwo.strategy.clipping.plans import COST_OF_COUNTS, Choice, ClippedPlans, plans_of
from gammatwo.strategy.fixed import PacingUpdate
from gammatwo.strategy.interface import Limits, Request
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator
from gammatwo.strategy.routes.plans import CandidatePlans
from gammatwo.strategy.table import TableStrategy

TableRequest = Request[Sequence[CandidatePlans]]


@dataclass(frozen=True)
class ClippingStrategy(TableStrategy, Clips):
    bounds: Bounds = field(default_factory=Bounds)

    prepare = staticmethod(plans_of)  # type: ignore[assignment]

    def propose(self, request: TableRequest, limits: Limits) -> Iterator[Any]:
        """Each new axis gets its bound just before its first rows."""
        expected = self.pacing.expected * (request.progress is not None)
        expansion = Expansion(request, Counts(self.form, self.estimates), self.bounds, expected)
        for plans in request.queries:
            if not isinstance(plans, ClippedPlans):
                expansion.add([plans])
            elif request.options.spends_all or self.estimator(plans, request) is None:
                expansion.add(expansion.queries_for(plans, self._target(plans, request)))
            else:
                expansion.add([])
        unbound = expansion.unbound
        for update in super().propose(expansion.request(), limits):
            if isinstance(update, PacingUpdate):
                axes: list[Any] = list(unbound)
            else:
                axes = [x for each in update.updates for x in each.form.block.repeated]
            form = cast("Blocks", update.form)
            yield from (unbound.pop(x)._replace(form=form) for x in axes if x in unbound)
            yield update

    def observe(self, update: Any, noisy: Sequence[Noisy] | None) -> Self:
        if not isinstance(update, BoundUpdate):
            return replace(super().observe(update, noisy), bounds=self.bounds)
        axis, form, fallback, std, groups, is_within_guide, _ = update
        counts = Counts(form, {} if noisy is None else self.estimates)
        norms = counts.norms(axis.clipping) or counts.norms(fallback)
        std = std or counts.std(axis.clipping) * math.sqrt(COST_OF_COUNTS)
        best = 0 if norms is None else norms.best_octave(std, groups)
        is_held = is_within_guide and best > 0
        bounds = self.bounds.with_octaves({axis: 0 if is_held else best}, [axis] * is_held)
        return replace(self, bounds=bounds)

    def estimator(self, plans: CandidatePlans, request: TableRequest) -> Estimator | None:
        if not isinstance(plans, ClippedPlans):
            return super().estimator(plans, request)
        target = self._target(plans, request)
        for choice, version, excess in self._measured(plans, request):
            if (inner := self.form.estimator(choice.plans(version), target / excess)) is not None:
                return self._scaled(plans, choice, choice.axis(version), inner)
        return None

    def best_estimator(self, plans: CandidatePlans, request: TableRequest) -> Estimator:
        if not isinstance(plans, ClippedPlans):
            return super().best_estimator(plans, request)
        found = [
            (choice, version, excess, self.form.best_estimator(choice.plans(version)))
            for choice, version, excess in self._measured(plans, request)
            if self.form.estimator(choice.plans(version), 1e300)
        ]
        choice, version, _, inner = min(found, key=lambda each: each[2] * each[3].worst)
        return self._scaled(plans, choice, choice.axis(version), inner)

    def _estimates(self) -> Estimates:
        return ClippedEstimates(self.form, self.estimates)

    def _measured(
        self, plans: ClippedPlans, request: TableRequest
    ) -> Iterator[tuple[Choice, int, float]]:
        """Yields each axis that may answer, latest first, and its bound's factor in a variance.

        That counts only where the std is a promise. Elsewhere it is by the guide.
        """
        (octaves, versions, held), is_promised = self.bounds, plans.promises_std(request)
        for choice in plans.choices:
            for version in reversed(range(versions.get(choice.clipping, 0))):
                octave = octaves.get(axis := choice.axis(version))
                if octave is not None and (is_promised or axis not in held):
                    yield choice, version, 4.0 ** max(octave, 0) if is_promised else 1.0

    def _scaled(
        self, plans: ClippedPlans, choice: Choice, axis: Clipped, inner: Estimator
    ) -> ClippedEstimator:
        """Gives the identical object until its sums or the counts of people change."""
        counts, octave = Counts(self.form, self.estimates), self.bounds.octaves[axis]
        own, plain, last = counts.norms(axis.clipping), counts.norms(plans.fallback), plans.last
        norms = own, plain
        if last is None or last.inner is not inner or any(map(operator.is_not, last.norms, norms)):
            loss = None if plans.summand.amount.is_soft else Loss()
            if own is not None:
                loss = own.loss_at(octave)
                loss = loss if plain is None else loss.within(plain.loss_at(octave))
            elif plain is not None:
                loss = plain.loss_at(octave).among_few()
            is_part = choice.query.condition is not True or choice.query.weights is not None
            is_held = axis in self.bounds.held
            last = ClippedEstimator(plans.query, inner, axis, octave, is_held, norms, loss, is_part)
        plans.last = last
        return last

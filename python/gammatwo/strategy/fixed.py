"""What the strategies for fixed data share: blocks, their estimates, and pacing."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, Self, TypeAlias, TypeVar, cast

import numpy as np

from gammatwo._errors import Overdrawn
from gammatwo._types import Floats, Ints
from gammatwo.factorization import plan
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockForm, FormUpdate, Part
from gammatwo.factorization.forms.measurement import Measurement, Noisy, column_units
from gammatwo.factorization.pacing import Pace, paced_update
from gammatwo.queries.batches import CellValues
from gammatwo.strategy.blocks import Blocks
from gammatwo.strategy.estimates import update_estimate
from gammatwo.strategy.forecast import Load
from gammatwo.strategy.interface import Limits, Queries, Request, SubBudget
from gammatwo.strategy.pacing import Pacing

_BEYOND_ANY_BUDGET = 2.0**46  # No ledger holds a squared column norm past this.
Factorization: TypeAlias = BlockForm | Blocks
Form = TypeVar("Form", bound=Factorization)


class PacingUpdate(NamedTuple, Generic[Form]):
    """The last update of a request has the form and the pacing that its rows have led to."""

    form: Form
    pacing: Pacing
    last_variance: float | None = None
    measurements: Sequence[Measurement] = ()


FixedUpdate: TypeAlias = FormUpdate[Factorization] | PacingUpdate[Form]


@dataclass(slots=True)
class Proposal(Generic[Form]):
    """A proposal holds the form and the pace as they stand while a request's rows are chosen."""

    form: Form
    pace: Pace
    variance: float | None
    limits: Limits
    last_variance: float | None = None  # A step may give that of the query that it was made for.
    load: Load | None = None  # A table that follows a forecast gives its new load.

    def targets(self, scales: Floats) -> Floats | float:
        return self.variance or np.square(scales * self.pace.unit_std())

    def extended(
        self,
        extend: Callable[[float, float, float], FormUpdate[Form] | None],
        scale: float,
        progress: float | None,
    ) -> FormUpdate[Form]:
        """Covers one query. `extend` takes a target, a limit on the peak and what is affordable."""
        update: FormUpdate[Form] | None
        if self.variance is None:
            fits = self.limits.payer_fits if self.limits.has_payer else None
            update, self.pace = paced_update(
                extend, self.form.peak, scale, self.pace, progress, fits
            )
        else:
            update = extend(self.variance, _BEYOND_ANY_BUDGET, column_units(self.limits.room))
        if update is None:
            raise Overdrawn
        self.form, self.last_variance = update.form, update.variance
        return update

    def optimum(self, parts: list[Part], scales: Floats) -> Iterator[FormUpdate[Form]]:
        """Yields the offline optimum for the rows of the parts, which have these scales."""
        # The rows are rounded after they are scaled, so it stops a little short of the budget.
        shortfall = 2.0**-33 + self.limits.slack_of([part.form.block for part in parts])
        limit = self.pace.budget * (1 - 1e-6 - shortfall / math.sqrt(self.pace.budget))
        targets = None if self.variance is None else np.full(len(scales), self.variance)
        for update in plan.updates(parts, scales, targets, limit - self.form.peak):
            self.form = cast("Form", self.form.with_blocks([update.form]))
            yield FormUpdate(self.form, [update])


@dataclass(frozen=True)
class FixedStrategy(ABC, Generic[Form, Queries]):
    form: Form
    pacing: Pacing
    estimates: Mapping[Block, CellValues] = field(default_factory=dict)
    last_variance: float | None = None

    def propose(self, request: Request[Queries], limits: Limits) -> Iterator[FixedUpdate[Form]]:
        pace = self.pacing.of(request.options.payer, self.form.peak)
        proposal = Proposal(self._form_for(request), pace, request.variance, limits)
        if request.options.offline:
            parts, owners = self._parts(proposal.form, request)
            yield from proposal.optimum(parts, request.scales[owners]) if parts else ()
        if not request.options.spends_all:
            yield from self._covering(proposal, request)
        peaks = self.form.peak, proposal.form.peak
        pacing = self.pacing.after(request, proposal.pace.level, peaks, limits)
        pacing = pacing._replace(load=proposal.load or pacing.load)
        yield PacingUpdate(proposal.form, pacing, proposal.last_variance)

    def observe(self, update: FixedUpdate[Form], noisy: Sequence[Noisy] | None) -> Self:
        if isinstance(update, PacingUpdate):
            return type(self)(update.form, update.pacing, self.estimates, update.last_variance)
        if not noisy:
            return self
        estimates = dict(self.estimates)
        for each, values in zip((x for x in update.updates if x.is_measured), noisy, strict=True):
            update_estimate(estimates, each, values, self.form.shape)
        return type(self)(self.form, self.pacing, estimates)

    def paid_by(self, payer: SubBudget) -> int:
        return own.paid if (own := self.pacing.analysts.get(payer.name)) else 0

    def forfeiting(self, draft: Self, payer: SubBudget | None) -> Self:
        return replace(self, pacing=self.pacing.forfeiting(draft.pacing, payer))

    def paying(self, units: int) -> Self:
        """Paces itself with so much less, which went to something that no form holds."""
        pacing = self.pacing._replace(peak=self.pacing.peak + units)
        return replace(self, pacing=pacing.with_forfeited(pacing.forfeited + units))

    def _form_for(self, request: Request[Queries]) -> Form:
        return self.form

    @abstractmethod
    def _parts(self, form: Form, request: Request[Queries]) -> tuple[list[Part], Ints]:
        """Lays the uncovered queries out as rows on blocks, and names the query of each row."""

    @abstractmethod
    def _covering(
        self, proposal: Proposal[Form], request: Request[Queries]
    ) -> Iterator[FormUpdate[Factorization]]:
        """Covers the queries online, in order."""

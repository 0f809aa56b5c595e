"""The tuned mechanism's public state: a factorization, and the estimate made from its rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from gammatwo import _checks
from gammatwo._types import Floats, Ints
from gammatwo.factorization import plan
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockForm, FormUpdate, whole_block
from gammatwo.factorization.forms.form import Form
from gammatwo.factorization.pacing import Pace, paced_extension
from gammatwo.privacy.budget import column_units
from gammatwo.privacy.curator import Meter, Overdrawn
from gammatwo.privacy.estimates import update
from gammatwo.queries.batches import Batch, CellValues
from gammatwo.strategy.identity import flooded

# No ledger holds a squared column norm past this.
_BEYOND_ANY_BUDGET = 2.0**46
_NARROWEST_WINDOW = 8


class SubBudget(NamedTuple):
    """An analyst whose own rows, on ledgers of their own, may have a peak of at most `cap`."""

    name: str
    cap: int


class Request(NamedTuple):
    """`targets` are variances, or None to leave them to pacing, which `progress` may guide."""

    batch: Batch
    targets: Floats | None
    offline: bool = False
    payer: SubBudget | None = None
    progress: Floats | None = None
    queries: int = 0  # how many it counts as, if it is paced
    analyst: str | None = None  # None is the owner
    on_turn: Callable[[], None] | None = None  # called once it has waited; it raises to withdraw

    @classmethod
    def of(cls, batch: Batch, std: float | None, offline: bool = False) -> Request:
        targets = None if std is None else np.full(len(batch), _checks.positive("std", std) ** 2)
        return cls(batch, targets, offline)

    def taken(self, rows: slice | Ints) -> Request:
        targets, progress = (None if x is None else x[rows] for x in (self.targets, self.progress))
        return Request(self.batch[rows], targets, self.offline, self.payer, progress)


class Release(Protocol):
    """Immutable. Knows the data only through a Meter."""

    def covered(self, request: Request) -> Floats | None:
        """The variances, if the request needs no new measurement."""

    def advanced(self, request: Request, meter: Meter) -> tuple[Release, Floats]:
        """A release that meets the request, and the variances on it."""

    def values(self, batch: Batch) -> Floats:
        """The answers to a batch that was just found covered, or just advanced to."""


class TunedRelease(NamedTuple):
    form: Form
    pace: Pace
    estimates: Mapping[Block, CellValues]

    def covered(self, request: Request) -> Floats | None:
        if request.offline and request.targets is None and request.batch.scales.any():
            return None
        targets = self.targets(request)
        variances = self.form.variances_within(request.batch, targets)
        return variances if (variances <= targets).all() else None

    def values(self, batch: Batch) -> Floats:
        """On a histogram. A table's sums are read through their routes."""
        estimate = self.estimates.get(whole_block(batch.shape))
        return np.zeros(len(batch)) if estimate is None else batch.dot(estimate)

    def advanced(self, request: Request, meter: Meter) -> tuple[TunedRelease, Floats]:
        release, known = self._planned(request, meter) if request.offline else self, None
        if not (request.offline and request.targets is None):
            release, known = release._covering(request, meter)
        if request.offline or request.targets is not None:
            reserved = self.pace.reserved + release.form.peak - self.form.peak
            release = release._replace(pace=self.pace._replace(reserved=reserved))
        if known:
            return release, np.array([known])
        return release, release.form.variances_within(request.batch, release.targets(request))

    def targets(self, request: Request) -> Floats:
        if request.targets is not None:
            return request.targets
        return np.square(request.batch.scales * self.pace.unit_std())

    def _covering(self, request: Request, meter: Meter) -> tuple[TunedRelease, float | None]:
        """Take the queries in order, screening a window of them at a time for those covered.

        It also gives a lone query's variance, if that came with its step.
        """
        if len(request.batch) == 1:
            return self._covering_one(request, meter)
        release, start, width = self._flooded(request, meter), 0, _NARROWEST_WINDOW
        while start < len(request.batch):
            window = request.taken(slice(start, start + width))
            targets = release.targets(window)
            uncovered = np.flatnonzero(
                ~(release.form.variances_within(window.batch, targets) <= targets)
            )
            for index in uncovered.tolist():
                release, _ = release._covering_one(window.taken(slice(index, index + 1)), meter)
            start += width
            width = (
                2 * width if len(uncovered) <= width // 8 else max(width // 2, _NARROWEST_WINDOW)
            )
        return release, None

    def _flooded(self, request: Request, meter: Meter) -> TunedRelease:
        release = self
        while True:
            extension = flooded(self.form, request.batch, release.targets(request))
            fits = extension.form.peak <= release.pace.allowance(self.form, request.progress)
            if fits or request.targets is not None:
                return release._measured(extension, meter)
            release = release._replace(pace=release.pace._replace(level=release.pace.level + 1))

    def _covering_one(self, request: Request, meter: Meter) -> tuple[TunedRelease, float | None]:
        query, scale = request.batch, float(request.batch.scales[0])
        if scale == 0:
            return self, None
        target = float(self.targets(request)[0])
        if (delegated := self.form.delegate(query, target)) is not None:
            return self._covering_on(*delegated, request, meter), None
        if request.targets is None:
            is_within = None if meter.payer is None else partial(_is_within, meter.payer)
            extension, pace = paced_extension(
                self.form, query, scale, self.pace, request.progress, is_within
            )
            return self._measured(extension, meter)._replace(pace=pace), extension.variance
        exact = self.form.extended(query, target, _BEYOND_ANY_BUDGET, column_units(meter.room))
        if exact is None:
            raise Overdrawn
        return self._measured(exact, meter), exact.variance

    def _covering_on(
        self, block: BlockForm[Any], queries: Batch, request: Request, meter: Meter
    ) -> TunedRelease:
        """The queries that stand for the request's one, on a block that is paced with the rest."""
        elsewhere = self.pace.elsewhere - (self.form.peak - block.peak)
        alone = TunedRelease(block, self.pace._replace(elsewhere=elsewhere), self.estimates)
        each = request.taken(np.zeros(len(queries), dtype=np.int64))._replace(batch=queries)
        form, pace, estimates = alone._covering(each, meter)[0]
        form = self.form.with_blocks(form.blocks.values())
        return TunedRelease(form, self.pace._replace(level=pace.level), estimates)

    def _planned(self, request: Request, meter: Meter) -> TunedRelease:
        batch, targets, release = request.batch, request.targets, self
        if targets is None:
            wanted = np.flatnonzero(batch.scales)
        else:
            wanted = np.flatnonzero(~(self.form.variances_within(batch, targets) <= targets))
        parts, owners = self.form.parts(batch[wanted]) if len(wanted) > 0 else ([], wanted)
        if not parts:
            return self
        # The rows are rounded after they are scaled, so stop a little short of the budget.
        shortfall = 2.0**-33 + meter.slack_of([part.form.block for part in parts])
        limit = self.pace.budget * (1 - 1e-6 - shortfall / math.sqrt(self.pace.budget))
        rows, room = wanted[owners], limit - self.form.peak
        for addition in plan.updates(
            parts, batch.scales[rows], None if targets is None else targets[rows], room
        ):
            extension = FormUpdate(release.form.with_blocks([addition.form]), [addition])
            release = release._measured(extension, meter)
        return release

    def _measured(self, extension: FormUpdate, meter: Meter) -> TunedRelease:
        estimates = dict(self.estimates)
        for addition in extension.updates:
            if (noisy := meter.take(addition)) is not None:
                update(estimates, addition, noisy, meter.shape)
            if meter.log is not None:
                meter.log(addition, noisy)
        return TunedRelease(extension.form, self.pace, estimates)


def _is_within(payer: Meter, extension: FormUpdate, allowance: float) -> bool:
    """Whether the steps keep a capped analyst's own peak within the allowance, or as it is."""
    after = payer.peak_after(extension.updates)
    return column_units(after) <= allowance or after == payer.account().peak

"""The tuned mechanism's public state: a factorization, and the estimate made from its rows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from gammatwo import _checks
from gammatwo._types import Floats, Ints
from gammatwo.factorization import plan
from gammatwo.factorization.pacing import Pace, paced_extension
from gammatwo.forms.block import Block
from gammatwo.forms.block_form import Addition, Extension
from gammatwo.forms.flood import flooded
from gammatwo.forms.form import Form
from gammatwo.privacy.curator import Meter, Overdrawn
from gammatwo.queries.batches import Batch, CellValues

# No ledger holds a squared column norm past this.
_BEYOND_ANY_BUDGET = 2.0**46
_NARROWEST_WINDOW = 8


class Payer(NamedTuple):
    """An analyst whose requests may add at most `cap` to the ledger's peak."""

    name: str
    cap: int


class Request(NamedTuple):
    """`targets` are variances, or None to leave them to pacing, which `progress` may guide."""

    batch: Batch
    targets: Floats | None
    offline: bool = False
    payer: Payer | None = None
    progress: Floats | None = None

    @classmethod
    def of(
        cls, batch: Batch, std: float | None, offline: bool = False, progress: Floats | None = None
    ) -> Request:
        targets = None if std is None else np.full(len(batch), _checks.positive("std", std) ** 2)
        return cls(batch, targets, offline, None, progress)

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
        variances = self.form.variances(request.batch)
        return variances if (variances <= self._targets(request)).all() else None

    def values(self, batch: Batch) -> Floats:
        return self.form.evaluate(batch, self.estimates)

    def advanced(self, request: Request, meter: Meter) -> tuple[TunedRelease, Floats]:
        release, known = self._planned(request, meter) if request.offline else self, None
        if not (request.offline and request.targets is None):
            release, known = release._covering(request, meter)
        if request.offline or request.targets is not None:
            reserved = self.pace.reserved + release.form.peak - self.form.peak
            release = release._replace(pace=self.pace._replace(reserved=reserved))
        return release, np.array([known]) if known else release.form.variances(request.batch)

    def _targets(self, request: Request) -> Floats:
        if request.targets is not None:
            return request.targets
        return np.square(request.batch.scales * self.pace.unit_std())

    def _covering(self, request: Request, meter: Meter) -> tuple[TunedRelease, float | None]:
        """Take the queries in order, screening a window of them at a time for those covered.

        It also gives a lone query's variance, if that came with its step.
        """
        at_once = self.form.queries_at_once(request.batch)
        if len(request.batch) <= at_once:
            return self._covering_at_once(request, meter)
        release, narrowest = self._flooded(request, meter), max(_NARROWEST_WINDOW, at_once)
        start, width = 0, narrowest
        while start < len(request.batch):
            window = request.taken(slice(start, start + width))
            variances = release.form.variances(window.batch)
            uncovered = np.flatnonzero(~(variances <= release._targets(window)))
            for first in range(0, len(uncovered), at_once):
                some = window.taken(uncovered[first : first + at_once])
                release, _ = release._covering_at_once(some, meter)
            start += width
            width = 2 * width if len(uncovered) <= width // 8 else max(width // 2, narrowest)
        return release, None

    def _flooded(self, request: Request, meter: Meter) -> TunedRelease:
        release = self
        while True:
            extension = flooded(self.form, request.batch, release._targets(request))
            fits = extension.form.peak <= release.pace.allowance(self.form, request.progress)
            if fits or request.targets is not None:
                return release._measured(extension, meter)
            release = release._replace(pace=release.pace._replace(level=release.pace.level + 1))

    def _covering_at_once(
        self, request: Request, meter: Meter
    ) -> tuple[TunedRelease, float | None]:
        batch = request.batch
        if not batch.scales.any():
            return self, None
        if request.targets is None:
            extension, pace = paced_extension(
                self.form, batch, batch.scales, self.pace, request.progress
            )
            return self._measured(extension, meter)._replace(pace=pace), extension.variance
        exact = self.form.extended(batch, request.targets, _BEYOND_ANY_BUDGET)
        if exact is None:
            raise Overdrawn
        return self._measured(exact, meter), exact.variance

    def _planned(self, request: Request, meter: Meter) -> TunedRelease:
        batch, targets, release = request.batch, request.targets, self
        if targets is None:
            wanted = np.flatnonzero(batch.scales)
        else:
            wanted = np.flatnonzero(~(self.form.variances(batch) <= targets))
            targets = targets[wanted]
        if len(wanted) > 0:
            # The rows are rounded after they are scaled, so stop a little short of the budget.
            limit = self.pace.budget * (1 - 1e-6 - 2.0**-33 / math.sqrt(self.pace.budget))
            parts, room = self.form.parts(batch[wanted]), limit - self.form.peak
            for addition in plan.additions(parts, batch.scales[wanted], targets, room):
                extension = Extension(release.form.with_additions([addition]), [addition])
                release = release._measured(extension, meter)
        return release

    def _measured(self, extension: Extension, meter: Meter) -> TunedRelease:
        estimates = dict(self.estimates)
        for addition in extension.additions:
            (form, step), noisy = addition, None
            if step.is_row or step.ridge > 0:
                noisy = meter.measure(form.block, step.ridge, step.row)
            if noisy is not None:
                self.update(estimates, addition, noisy)
            if meter.log is not None:
                meter.log(addition, noisy)
        return TunedRelease(extension.form, self.pace, estimates)

    @staticmethod
    def update(
        estimates: dict[Block, CellValues], addition: Addition, noisy: Floats | float
    ) -> None:
        """The Kalman update ĥ += P Rᵀ (y − R ĥ), with P taken after the new rows R."""
        form, step = addition
        if form.block not in estimates:
            moved = np.asarray(noisy) / step.ridge
        elif step.ridge > 0:
            estimate = estimates[form.block].flat
            moved = estimate + form.core.solve(step.ridge * (noisy - step.ridge * estimate))
        else:
            estimate = estimates[form.block].flat
            # Not by BLAS, which would wait for its threads on a busy machine.
            moved = estimate + step.gain * (noisy - np.einsum("i,i", step.row, estimate))
        estimates[form.block] = CellValues(moved, form.shape)

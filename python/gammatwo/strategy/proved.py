"""lm:priv-to-fact: measure each row of a paper's R as it is appended, and answer with ℓ."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gammatwo._errors import Overdrawn
from gammatwo._types import Floats
from gammatwo.factorization.forms.block_form import whole_block
from gammatwo.factorization.forms.measurement import Measurement, Noisy
from gammatwo.factorization.proved import Construction
from gammatwo.queries.batches import Batch
from gammatwo.strategy.histogram import ValuesAndVariances
from gammatwo.strategy.interface import Limits, Request, SubBudget


class ProvedUpdate(NamedTuple):
    construction: Construction
    measurements: list[Measurement]
    ell: Floats
    place: int  # This is the query's place in its request.


class ProvedStrategy(NamedTuple):
    """R has columns of norm at most 1, so scaling it by √budget lays out the whole budget."""

    construction: Construction
    budget: float
    measured: Floats = np.empty(0)  # Each row of R has one noisy value.
    latest: tuple[tuple[float, float], ...] = ()  # The last request had these answers.

    @property
    def scale(self) -> float:
        return math.sqrt(0.999 * self.budget)  # The rest is room for rounding.

    def read(self, request: Request[Batch]) -> None:
        """Every query is a step of the construction, even one that appends nothing."""

    def propose(self, request: Request[Batch], limits: Limits) -> Iterator[ProvedUpdate]:
        if request.options.offline:
            raise ValueError("plan needs method='tuned'. With this method, use ask_many.")
        construction, batch = self.construction, request.queries
        for place in range(len(batch)):
            construction, rows, ell = construction.pushed(batch[place : place + 1].dense()[0])
            if request.variance is not None and ell @ ell / self.scale**2 > request.variance:
                raise Overdrawn
            scaled = [Measurement(whole_block(batch.shape), 0.0, self.scale * row) for row in rows]
            yield ProvedUpdate(construction, scaled, ell, place)

    def observe(self, update: ProvedUpdate, noisy: Sequence[Noisy] | None) -> ProvedStrategy:
        if noisy is None:
            return self
        measured, ell = np.append(self.measured, np.array(noisy, float)), update.ell
        answer = float(ell @ measured / self.scale), float(ell @ ell / self.scale**2)
        latest = (*self.latest[: update.place], answer)
        return ProvedStrategy(update.construction, self.budget, measured, latest)

    def answer(self, request: Request[Batch]) -> ValuesAndVariances:
        values, variances = np.reshape(self.latest[: len(request.queries)], (-1, 2)).T
        return values.copy(), variances

    def paid_by(self, payer: SubBudget) -> int:
        """Only the owner asks a histogram."""
        return 0

    def forfeiting(self, draft: ProvedStrategy, payer: SubBudget | None) -> ProvedStrategy:
        """Its rows do not depend on what is left of the budget."""
        return self

"""lm:priv-to-fact: measure each row of a paper's R as it is appended, and answer with ℓ."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gammatwo._types import Floats
from gammatwo.factorization.forms.block_form import whole_block
from gammatwo.factorization.proved import Construction
from gammatwo.privacy.curator import Meter, Overdrawn
from gammatwo.privacy.release import Request
from gammatwo.queries.batches import Batch


class ProvedRelease(NamedTuple):
    """R has columns of norm at most 1, so scaling it by √budget lays out the whole budget."""

    construction: Construction
    budget: float
    measured: Floats = np.empty(0)  # one noisy value for each row of R
    latest: Floats = np.empty(0)  # the answers to the last request

    def covered(self, request: Request) -> None:
        """Every query is a step of the construction, even one that appends nothing."""

    def values(self, batch: Batch) -> Floats:
        return self.latest

    def advanced(self, request: Request, meter: Meter) -> tuple[ProvedRelease, Floats]:
        if request.offline:
            raise ValueError("plan needs method='tuned'. With this method, use ask_many.")
        construction, measured = self.construction, self.measured
        batch, scale = request.batch, math.sqrt(0.999 * self.budget)  # room for rounding
        block = whole_block(batch.shape)
        values, variances = np.zeros((2, len(batch)))
        for index in range(len(batch)):
            construction, rows, ell = construction.pushed(batch[index : index + 1].dense()[0])
            variances[index] = ell @ ell / scale**2
            if request.targets is not None and variances[index] > request.targets[index]:
                raise Overdrawn
            noisy = [meter.measure(block, 0.0, scale * row) for row in rows]
            measured = np.append(measured, np.array(noisy, dtype=float))  # NaN in a quote
            values[index] = ell @ measured / scale
        return ProvedRelease(construction, self.budget, measured, values), variances

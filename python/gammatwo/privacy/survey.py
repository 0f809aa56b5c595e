"""The measurements that find a schema. In each, a person adds 1 to one count at most.

docs/privacy.md has the argument, under "Finding a schema".
"""

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from gammatwo import _core
from gammatwo._errors import Overdrawn
from gammatwo._types import Floats, Ints
from gammatwo.factorization.forms.measurement import GRID
from gammatwo.privacy.budget import Prepaid
from gammatwo.privacy.curves import MOST_DRAWS_IN_A_SURVEY
from gammatwo.privacy.custody import Custody


class Survey(Custody):
    """Its budget is cut into `parts`, and its δ among `lists` calls of `common`.

    It is a filter: the cells and the parts of a measurement may depend on earlier noisy counts.
    """

    def __init__(self, prepaid: Prepaid, people_moved: int, parts: int, lists: int) -> None:
        super().__init__()
        self._limit = math.floor(2 * Fraction(prepaid.rho) / (people_moved * Fraction(GRID)) ** 2)
        self._part = self._limit // parts
        self._ledger = _core.Ledger(1)
        self._draws = 0
        self._lists_left = lists
        # The noise is subgaussian, so it passes t deviations with a chance below exp(−t²/2).
        self._deviations = math.sqrt(2 * math.log(max(lists, 1) / (prepaid.delta or 0.5))) + 1e-6

    def std(self, parts: int) -> float:
        return 1 / self._scale(parts)

    def threshold(self, parts: int) -> float:
        return 1 + self._deviations * self.std(parts)

    def counts(self, counts: Ints, parts: int) -> Floats:
        """The cells must not depend on the data, but through earlier noisy counts."""
        scale = self._scale(parts)
        self._ledger.charge_ridge(scale)
        self._draws += len(counts)
        if self._ledger.peak > self._limit or self._draws > MOST_DRAWS_IN_A_SURVEY:
            raise Overdrawn
        return _core.measure_ridge(scale, counts, self.seeded) / scale

    def common(self, counts: Mapping[str, int], parts: int) -> dict[str, float]:
        """Of the values present, those whose noisy count passes the threshold, in sorted order."""
        self._lists_left -= 1
        if self._lists_left < 0:
            raise Overdrawn
        noisy = self.counts(np.fromiter(counts.values(), np.int64, len(counts)), parts)
        threshold, pairs = self.threshold(parts), zip(counts, noisy.tolist(), strict=True)
        return dict(sorted(pair for pair in pairs if pair[1] > threshold))

    def _scale(self, parts: int) -> float:
        return min(max(math.isqrt(self._part * parts), 1), 1 << 52) * GRID

"""What the median mechanism and multiplicative weights share.

Each keeps a public guess at the answers, and checks it in rounds of AboveThreshold. The data is
read here alone, and leaves only through AboveThreshold.
"""

import math
import threading
from abc import ABC, abstractmethod
from fractions import Fraction
from typing import NoReturn

import numpy as np

from gammatwo import _checks
from gammatwo._types import Ints
from gammatwo.privacy.custody import SEEDED_SOURCE, Custody, checked_counts
from gammatwo.queries.ranges import one_query
from gammatwo.smalldata.above_threshold import LEAST_EPSILON, AboveThreshold
from gammatwo.smalldata.composition import checked_delta

# Queries are rounded to multiples of 1 / ONE, so that every comparison is of exact fractions.
ONE = 1 << 30
MOST_CELLS = 1 << 22
_MOST_ROWS = 1 << 32


class GuessAndCheck(ABC):
    _rounds_left: int
    _epsilon_per_round: float

    def __init__(
        self,
        counts: object,
        *,
        epsilon: float,
        delta: float = 1e-6,
        max_queries: int,
        beta: float = 0.05,
    ) -> None:
        self._epsilon = _checks.positive("epsilon", epsilon)
        self._delta = checked_delta(delta)
        self._beta = _checks.probability("beta", beta)
        self._most = _checks.whole_number("max_queries", max_queries, 1, 2**53)
        self._counts = checked_counts(counts, MOST_CELLS)
        self._cells = self._counts.size
        self._rows = _checks.whole_number(
            "The number of rows", int(self._counts.sum()), 1, _MOST_ROWS
        )
        self._asked = 0
        self._custody = Custody()
        self._round: AboveThreshold | None = None
        self._lock = threading.Lock()
        self._begin()

    def __reduce__(self) -> NoReturn:
        self._custody.__reduce__()

    def ask(self, q: object) -> float:
        """Estimates the mean of q over the rows. The query has its entries in [0, 1]."""
        entries = one_query(q, self._counts.shape).dense()[0]
        if entries.min() < 0 or entries.max() > 1:
            raise ValueError(
                f"A query's entries must lie in [0, 1], but run from {entries.min():g} to "
                f"{entries.max():g}. Shift and scale it."
            )
        self._custody.require_original_process()
        with self._lock:
            if self._asked == self._most:
                raise ValueError(
                    f"This is one query more than max_queries={self._most}, which set the "
                    "threshold. Nothing was spent. Declare a larger number next time."
                )
            answer = self._answer(np.rint(entries * ONE).astype(np.int64))
            self._asked += 1
        return min(max(answer, 0.0), 1.0)

    @abstractmethod
    def _begin(self) -> None: ...

    @abstractmethod
    def _answer(self, q: Ints) -> float: ...

    def _noise_bound(self, epsilon: float, beta: float) -> float:
        """With probability 1 − beta, no draw of rounds that spend `epsilon` each is larger."""
        if epsilon < LEAST_EPSILON:
            raise ValueError(f"This leaves epsilon={epsilon:.2g} for a round. Raise epsilon.")
        return 4 / (epsilon * self._rows) * math.log(3 * self._most / beta)

    def _checked(self, q: Ints, guess: Fraction, threshold: float) -> float | None:
        """Returns None if the guess is close, or else a noisy answer, which ends the round."""
        self._rounds_left -= 1  # This comes first, so that an interrupt never gives a round back.
        if self._round is None or self._round.halted:
            sensitivity = Fraction(1, self._rows)
            token = SEEDED_SOURCE.set(self._custody.seeded)  # An object keeps its source for life.
            try:
                self._round = AboveThreshold(threshold, self._epsilon_per_round, sensitivity)
            finally:
                SEEDED_SOURCE.reset(token)
        truth = Fraction(int(q @ self._counts.reshape(-1)), ONE * self._rows)
        noisy = self._round.ask(abs(truth - guess), truth)
        self._rounds_left += noisy is None
        return noisy

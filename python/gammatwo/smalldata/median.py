"""alg:Minner inside the doubling of alg:M."""

import math
from fractions import Fraction

from gammatwo import _core
from gammatwo._errors import BudgetExceeded
from gammatwo._types import Ints
from gammatwo.smalldata.composition import epsilon_per_round
from gammatwo.smalldata.rounds import ONE, GuessAndCheck

MOST_CANDIDATES = 1 << 23
_MOST_BITS = 1000  # The number of tuples must fit a double.


class MedianMechanism(GuessAndCheck):
    """Answers with the median over all small datasets that fit the answers so far.

    When none is left, it starts again with datasets of twice the size. Each of the ⌊log₂ n⌋ + 1
    sizes has an equal share of (epsilon, delta). After the last, `ask` raises BudgetExceeded. If a
    size would need more than 2²³ candidates, it raises ValueError.
    """

    @property
    def error_bound(self) -> float:
        """With probability 1 − beta, no answer so far is further than this from the truth."""
        return 1.5 * self._threshold

    @property
    def size(self) -> int:
        """A candidate has at most this many rows. It is the paper's s."""
        return self._size

    def _begin(self, size: int = 1) -> None:
        if size > self._rows:
            raise BudgetExceeded(
                "The last size has run out of candidates, and the budget is spent."
            )
        too_many_tuples = size * math.log2(max(self._cells, 2)) > _MOST_BITS
        if too_many_tuples or math.comb(self._cells + size, size) > MOST_CANDIDATES:
            raise ValueError(
                f"Datasets of {size} rows over {self._cells:,} cells are past the cap of "
                f"{MOST_CANDIDATES:,} candidates, or 2**{_MOST_BITS} tuples. No more than the "
                "declared budget was spent. Use MultiplicativeWeights or PrivateHistogram."
            )
        sizes = self._rows.bit_length()
        rounds = sum(self._cells**t for t in range(1, size + 1)).bit_length()  # ⌊c⌋ + 1
        each = epsilon_per_round(self._epsilon / sizes, rounds, self._delta / sizes)
        threshold = 4 * self._noise_bound(each, self._beta / sizes)
        self._candidates = _core.Candidates(self._cells, size)
        self._size, self._epsilon_per_round, self._threshold = size, each, threshold
        self._rounds_left = rounds

    def _answer(self, q: Ints) -> float:
        # Halving ends a size within its rounds. Counting them makes privacy independent of that.
        if self._rounds_left == 0:
            self._begin(2 * self._size)
        total, rows = self._candidates.median(q)
        median = Fraction(total, rows * ONE)
        if (noisy := self._checked(q, median, self._threshold)) is None:
            return float(median)
        self._candidates.keep(q, total, rows, noisy > median)
        if self._candidates.tuples() == 0:
            self._rounds_left = 0
        return noisy

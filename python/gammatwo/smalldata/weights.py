"""Online private multiplicative weights (Hardt and Rothblum, 2010), the worst-case baseline.

Let b bound every draw of noise, and α ≥ 4b. With the threshold at α + 2b, a guess that passes is
within α + 4b, and one that fails is off by more than α, in the direction seen. A step of 4α then
lowers the relative entropy to the data by 2α², by Hoeffding's lemma. That starts at no more than
ln N, so ln N / 2α² rounds are enough.
"""

import math
from fractions import Fraction

import numpy as np

from gammatwo._types import Ints
from gammatwo.smalldata.composition import epsilon_per_round
from gammatwo.smalldata.rounds import ONE, GuessAndCheck


class MultiplicativeWeights(GuessAndCheck):
    """Answers from a public distribution over the cells, which it corrects when it is far off.

    If its rounds run out, with probability below beta, it answers from that distribution alone.
    """

    @property
    def error_bound(self) -> float:
        """With probability 1 − beta, no answer is further than this from the truth."""
        return self._alpha + 4 * self._noise

    def _begin(self) -> None:
        alpha = 1.0
        self._set_accuracy(alpha)
        while self._alpha >= 4 * self._noise and self._alpha > 1e-6:
            alpha = self._alpha
            self._set_accuracy(0.98 * alpha)
        self._set_accuracy(alpha)
        self._log_weights = np.zeros(self._cells)
        self._distribution = np.full(self._cells, 1 / self._cells)

    def _set_accuracy(self, alpha: float) -> None:
        self._alpha = alpha
        self._rounds_left = math.floor(math.log(self._cells) / (2 * alpha * alpha)) + 1
        self._epsilon_per_round = epsilon_per_round(self._epsilon, self._rounds_left, self._delta)
        self._noise = self._noise_bound(self._epsilon_per_round, self._beta)

    def _answer(self, q: Ints) -> float:
        guess = float(q @ self._distribution) / ONE
        if self._rounds_left == 0:
            return guess
        if (noisy := self._checked(q, Fraction(guess), self._alpha + 2 * self._noise)) is None:
            return guess
        self._log_weights += math.copysign(4 * self._alpha, noisy - guess) * q / ONE
        weights = np.exp(self._log_weights - self._log_weights.max())
        self._distribution = weights / weights.sum()
        return noisy

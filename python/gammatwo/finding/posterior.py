"""The true counts that noisy ones could have come from. All of this is post-processing.

The prior is a Markov chain along the cells. A cell is empty or holds some level of people, and
neighbours tend to have near levels. A run of filled cells is unlikely to start, so noise far from
the data counts for nothing, while a thin tail that joins the data counts for what it holds.
"""

import math

import numpy as np
from scipy import special

from gammatwo._types import Floats

_DRAWS = 200
_LOWEST, _RATIO = 0.3, 2**0.5  # The levels rise by this ratio, from so many standard deviations.
_MOST_LEVELS = 48
_END = math.exp(-6.5)  # With this weight for each end, a lone cell needs about 5 deviations.
# The log of the ratio between neighbours is one of these normals, each with its weight.
_CHANGES = (0.25, 0.3), (0.8, 0.35), (3.0, 0.17)
_WIDEST_WINDOW = 16


def strongest(noisy: Floats, std: float) -> tuple[float, int]:
    """Gives the deviations by which the best window of cells stands out, and its fullest cell."""
    best, cell = 0.0, 0
    for width in (1 << power for power in range(min(_WIDEST_WINDOW, len(noisy)).bit_length())):
        scores = np.convolve(noisy, np.full(width, width**-0.5), "valid")
        if scores[start := int(scores.argmax())] > best:
            best, cell = scores[start], start + int(noisy[start : start + width].argmax())
    return best / max(std, 1e-9), cell


def draws(noisy: Floats, std: float, odds: Floats, filled: int) -> Floats:
    """Gives a row of counts for each draw, by filtering forwards and sampling backwards.

    `odds` scales each cell's prior odds of being filled, and the cell `filled` is known to be.
    """
    if std == 0:
        return noisy[None]
    scores = noisy / std
    size = math.ceil(math.log(max(scores.max(), 1) / _LOWEST, _RATIO)) + 3
    ends = _LOWEST * _RATIO ** np.arange(min(size, _MOST_LEVELS) + 1)
    ends[-1] = max(ends[-1], 2 * scores.max())
    likelihoods = _likelihoods(np.maximum(scores, -6), ends)
    likelihoods[:, 1:] *= odds[:, None]
    likelihoods[filled, 0] = 0
    weights = _weights(len(ends))
    forward, belief = np.empty_like(likelihoods), np.eye(len(ends))[0]
    for cell, likelihood in enumerate(likelihoods):
        belief = belief @ weights * likelihood
        forward[cell] = belief = belief / belief.sum()
    luck = np.random.default_rng(0).random((len(noisy), _DRAWS, 1))
    levels = np.zeros((len(noisy) + 1, _DRAWS), np.int64)
    for cell in reversed(range(len(noisy))):
        chances = np.cumsum(weights * forward[cell], axis=1)[levels[cell + 1]]
        levels[cell] = (chances < luck[cell] * chances[:, -1:]).sum(axis=1)
    levels = levels[:-1].T
    least, most = np.r_[0, ends[:-1]][levels], np.r_[0, ends[1:]][levels]
    return np.asarray(std * np.clip(scores, least, most))


def _likelihoods(scores: Floats, ends: Floats) -> Floats:
    """The first column is for an empty cell, and the rest for a count spread between two ends."""
    within = np.diff(special.ndtr(ends - scores[:, None]), axis=1) / np.diff(ends)
    return np.asarray(np.c_[np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi), within])


def _weights(size: int) -> Floats:
    """Gives the prior's weight for each pair of levels side by side. Level 0 is empty."""
    change = np.subtract.outer(np.arange(size), np.arange(size)) * (step := math.log(_RATIO))
    weights = np.full((size, size), 1e-4)
    for spread, weight in _CHANGES:
        weights += weight * step / spread * np.exp(-((change / spread) ** 2) / 2) / math.tau**0.5
    weights[0], weights[:, 0], weights[0, 0] = _END, _END, 1
    return weights

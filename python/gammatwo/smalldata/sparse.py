"""lem:sampling and lem:sparsification: a small dataset with close answers. It is not private."""

import math
from typing import NamedTuple

import numpy as np

from gammatwo import _checks
from gammatwo._types import Floats, Ints
from gammatwo.balancing.balancer import Balancer
from gammatwo.factorization import optimum
from gammatwo.factorization.forms.cell_form import MOST_CELLS
from gammatwo.privacy.custody import checked_counts

_GROWTH = 1.25


class Approximation(NamedTuple):
    """The histogram has `size` rows, and its fractions are within `error` on every query."""

    counts: Ints
    size: int
    error: float


def sparse_approximation(
    Q: object,
    counts: object,
    alpha: float | None = None,
    *,
    size: int | None = None,
    method: str = "rounding",
    seed: int | None = None,
) -> Approximation:
    """Finds about `size` rows, or the first dataset within `alpha`, by rounding or sampling."""
    matrix = _checks.real_matrix("Q", Q, optimum.MOST_ENTRIES)
    data = checked_counts(counts, 1 << 26)
    rounds = _checks.one_of("method", method, ["rounding", "sampling"]) == "rounding"
    if data.size != matrix.shape[1] or not data.any():
        raise ValueError(
            f"counts must have a cell for each of Q's {matrix.shape[1]} columns, and a row."
        )
    if matrix.min() < 0 or matrix.max() > 1:
        raise ValueError("Q's entries must lie in [0, 1]. Shift and scale its rows.")
    if (alpha is None) == (size is None):
        raise ValueError("Give either alpha, the error allowed, or size, the rows wanted.")
    if rounds:
        _checks.whole_number("The number of queries", len(matrix), 1, MOST_CELLS - 1)
    shares, rng = data.reshape(-1) / data.sum(), np.random.default_rng(seed)

    def attempt(rows: int) -> Approximation:
        found = _rounded(matrix, rows * shares, rng) if rounds else rng.multinomial(rows, shares)
        if not found.any():
            found[shares.argmax()] = 1
        error = float(np.abs(matrix @ (found / found.sum() - shares)).max())
        return Approximation(found.reshape(data.shape), int(found.sum()), error)

    if alpha is None:
        return attempt(_checks.whole_number("size", size, 1, 2**52))
    allowed = _checks.probability("alpha", alpha)
    rows = math.ceil(0.25 / allowed)
    while rows < data.sum():
        if (found := attempt(rows)).error <= allowed:
            return found
        rows = math.ceil(_GROWTH * rows)
    return Approximation(data, int(data.sum()), 0.0)


def _rounded(Q: Floats, wanted: Floats, rng: np.random.Generator) -> Ints:
    """Clears one binary digit at a time, up or down by a balanced signing (thm:ldisc2hdisc).

    A row of ones joins Q, so that the size stays near its aim. Coins round the digits so far down
    that their total effect is under one row.
    """
    digits = math.ceil(math.log2(len(wanted)) / 2) + 2
    whole = np.floor(wanted)
    units = np.floor((wanted - whole) * 2**digits + rng.random(len(wanted))).astype(np.int64)
    for _ in range(digits):
        odd = rng.permutation(np.flatnonzero(units % 2))
        balancer = Balancer(len(Q) + 1, "clipped", int(rng.integers(2**62)))
        units[odd] += balancer.assign_many(np.c_[Q.T[odd], np.ones(len(odd))])
        units //= 2
    return np.asarray(whole.astype(np.int64) + units)

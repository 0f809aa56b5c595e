"""Discrepancy and def:hdisc: exact where every signing can be tried, and else bounded."""

import math
from typing import NamedTuple

import numpy as np

from gammatwo import _checks, _core
from gammatwo._types import Floats
from gammatwo.balancing.balancer import Balancer
from gammatwo.factorization import optimum
from gammatwo.factorization.forms.cell_form import MOST_CELLS

_MOST_EXACT_STEPS = 1 << 30
_SIGNINGS_TRIED = 8


class Bounds(NamedTuple):
    """The value lies from `lower` to `upper`. They are equal when it was found exactly."""

    lower: float
    upper: float


def discrepancy(Q: object) -> Bounds:
    """Bounds the least ‖Q x‖∞ over signs x."""
    matrix = _checks.real_matrix("Q", Q, optimum.MOST_ENTRIES)
    m, n = matrix.shape
    if n <= 32 and (m + 8) << (n - 1) <= _MOST_EXACT_STEPS:
        return Bounds(*[_core.least_imbalance(matrix)] * 2)
    upper = _hereditary_bounds(matrix, n).upper
    for seed in range(_SIGNINGS_TRIED if m <= MOST_CELLS else 0):
        signs = Balancer(m, "clipped", seed).assign_many(matrix.T)
        upper = min(upper, _sum_at_most(matrix * signs))
    # ‖Q x‖∞ ≥ σ_min √(n / m), and a row of integers with an odd sum cannot be balanced.
    values = np.linalg.svd(matrix, compute_uv=False) if m >= n else np.zeros(1)
    least = float(values[-1] - optimum.rounding_share(m, n) * values[0]) * math.sqrt(n / m)
    is_odd = ((matrix == np.rint(matrix)).all(axis=1) & (matrix.sum(axis=1) % 2 == 1)).any()
    return Bounds(min(max(least, float(is_odd)), upper), upper)


def hdisc(Q: object, w: int | None = None) -> Bounds:
    """Bounds the largest discrepancy of at most `w` of Q's columns, or of any number."""
    matrix = _checks.real_matrix("Q", Q, optimum.MOST_ENTRIES)
    m, n = matrix.shape
    most = n if w is None else min(_checks.whole_number("w", w, 1, 2**62), n)
    steps = (math.comb(n, k) * (m + 8) * (2 ** (k - 1) + 8 * k) for k in range(1, most + 1))
    if most <= 32 and sum(steps) <= _MOST_EXACT_STEPS:
        return Bounds(*[_core.hereditary_discrepancy(matrix, most)] * 2)
    return _hereditary_bounds(matrix, most)


def hdisc_star(Q: object, w: int | None = None) -> Bounds:
    """Bounds the hdisc of Q with a row of ones appended."""
    matrix = _checks.real_matrix("Q", Q, optimum.MOST_ENTRIES)
    return hdisc(np.vstack([matrix, np.ones(matrix.shape[1])]), w)


def _sum_at_most(terms: Floats) -> float:
    """Bounds the magnitude of every row's sum. Sums of small integers are exact."""
    sums, sizes = np.abs(terms.sum(axis=1)), np.abs(terms).sum(axis=1)
    is_exact = (terms == np.rint(terms)).all(axis=1) & (sizes < 2**53)
    return float((sums + ~is_exact * optimum.rounding_share(*terms.shape) * sizes).max())


def _hereditary_bounds(Q: Floats, most: int) -> Bounds:
    """The bounds come from the two sides of γ₂'s certificate.

    Above: the triplet walk on the columns of R makes each row 3√v·γ₂-subgaussian, as coin flips do
    with the row's own norm. Below: with σ the singular values under the certificate's weights,
    Cauchy–Binet gives a k × k minor of at least k!·σ₁⋯σₖ, and hdisc is at least half of its k-th
    root (Lovász, Spencer and Vesztergombi, 1986).
    """
    best = optimum.best_found(Q, 0.02)
    largest = -np.sort(-np.abs(Q), axis=1)[:, :most]
    spread = min(
        3 * math.sqrt(_core.TRIPLET_VARIANCE) * best.upper, np.linalg.norm(largest, axis=1).max()
    )
    rounding = optimum.rounding_share(*Q.shape)
    upper = min(
        spread * math.sqrt(2 * math.log(2 * len(Q))) * (1 + rounding), _sum_at_most(largest)
    )
    weighted = np.sqrt(best.row_weights)[:, None] * Q * np.sqrt(best.column_weights)
    values = np.linalg.svd(weighted, compute_uv=False)[:most]
    values = values[values > (1e-9 + rounding) * values[0]] - rounding * values[0]
    sizes = np.arange(1, len(values) + 1)
    minors = np.exp(np.cumsum(np.log(sizes * values)) / sizes)
    return Bounds(float(max(minors.max(initial=0) / 2 * (1 - 1e-6), largest.max())), float(upper))

"""Fitting the offline optimum for known queries on top of an online factorization."""

import math

import numpy as np

from gammatwo._types import Floats
from gammatwo.factorization import offline
from gammatwo.factorization.batches import Batch

_TOLERANCE = 5e-3


def matrix_to_plan(batch: Batch, targets: Floats | None) -> Floats:
    """The queries, scaled so that each should get the same variance."""
    offline.require_within_limits(len(batch), math.prod(batch.shape))
    return batch.dense() / (batch.scales if targets is None else np.sqrt(targets))[:, None]


def offline_optimum(queries: Floats) -> offline.Optimum:
    return offline.best_found(queries, _TOLERANCE)


def ridge_for(peak: float) -> float:
    """Enough ridge to keep X well conditioned, at a cost of 0.1% in the error."""
    return peak / 500


def least_scale(variances: Floats, cross: Floats, gram: Floats) -> float:
    """The least s for which appending s·R brings every variance to 1.

    `cross` is Q P Rᵀ and `gram` is R P Rᵀ = U diag(λ) Uᵀ. Query i then loses the variance
    Σⱼ (cross U)ᵢⱼ² s² / (1 + s² λⱼ).
    """
    spectrum, vectors = np.linalg.eigh((gram + gram.T) / 2)
    spectrum, reach = np.maximum(spectrum, 0), (cross @ vectors) ** 2

    def meets_targets(square: float) -> bool:
        return bool((variances - reach @ (square / (1 + square * spectrum)) <= 1 - 1e-7).all())

    if meets_targets(0):
        return 0.0
    low, high = 0.0, 1.0
    while not meets_targets(high) and high < 1e30:
        low, high = high, 2 * high
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (low, middle) if meets_targets(middle) else (middle, high)
    return math.sqrt(high)

"""The offline optimum is γ₂ of a matrix known in advance, with a certificate on each side.

γ₂(Q) = max ‖diag(u)^½ Q diag(v)^½‖_trace over probability vectors u and v, so any (u, v) gives a
lower bound. The same weights induce a factorization, whose norms give an upper bound. Multiplying
each weight by its row's or column's squared norm there drives the two together.
"""

import math
import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gammatwo import _checks
from gammatwo._types import Floats, Ints

MOST_ENTRIES = 1 << 26
MOST_RANK = 1 << 12
_MOST_ITERATIONS = 3000
_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The certificates show that lower ≤ γ₂(Q) ≤ upper.

    `left @ right` is Q, with columns of `right` of norm at most 1 and rows of `left` of norm at
    most `upper`. The trace norm of Q, with its rows and columns scaled by the square roots of
    `row_weights` and `column_weights`, is at least `lower`.
    """

    lower: float
    upper: float
    left: Floats = field(repr=False)
    right: Floats = field(repr=False)
    row_weights: Floats = field(repr=False)
    column_weights: Floats = field(repr=False)


def gamma2(Q: object, tol: float = 1e-3) -> Optimum:
    """Finds the best factorization of Q, to within upper ≤ (1 + tol) · lower."""
    tolerance = _checks.positive("tol", tol)
    optimum = best_found(_checks.real_matrix("Q", Q, MOST_ENTRIES), tolerance)
    warn_if_loose(optimum, tolerance)
    return optimum


def warn_if_loose(optimum: Optimum, tolerance: float) -> None:
    if optimum.upper > (1 + tolerance) * optimum.lower:
        warnings.warn(
            f"The bounds hold, but stopped {optimum.upper / optimum.lower - 1:.1e} apart. "
            "Ask for a larger tol.",
            RuntimeWarning,
            stacklevel=3,
        )


def require_within_limits(rows: int, columns: int) -> None:
    if rows * columns > MOST_ENTRIES or min(rows, columns) > MOST_RANK:
        raise ValueError(
            f"The offline optimum is limited to {MOST_ENTRIES:,} entries and a shorter side of "
            f"{MOST_RANK:,}, but this is {rows:,} by {columns:,}. Split it, or work online."
        )


def rounding_share(rows: int, columns: int) -> float:
    """Rounding moves a norm of such a matrix by less than this share, in any order of addition.

    Every certified figure is moved outward by this share, so it holds on any processor.
    """
    return 1e-12 + 8 * (rows + columns) * _EPS


class _Iterate(NamedTuple):
    left: Floats
    right: Floats
    row_squares: Floats
    column_squares: Floats
    trace_norm: float


class _Part(NamedTuple):
    """A part holds some rows of a problem. Their squared norms add over parts, as the peaks do."""

    basis: Floats
    coordinates: Floats
    rows: Ints


class _Point(NamedTuple):
    u: Floats
    v: list[Floats]  # for each part
    iterates: list[_Iterate]
    row_squares: Floats
    peaks: list[float]

    @property
    def lower(self) -> float:
        return sum(iterate.trace_norm for iterate in self.iterates)

    @property
    def upper(self) -> float:
        return math.sqrt(self.row_squares.max() * sum(self.peaks))


def _ascent(
    parts: list[_Part], m: int, tolerance: float, average_columns: bool
) -> tuple[_Point, _Point]:
    """Returns the points with the best upper bound and the best lower bound."""

    def at(u: Floats, v: list[Floats]) -> _Point:
        iterates = [
            _induced(A, B, u[rows], own) for (A, B, rows), own in zip(parts, v, strict=True)
        ]
        row_squares = np.zeros(m)
        for part, iterate in zip(parts, iterates, strict=True):
            row_squares[part.rows] += iterate.row_squares
        squares = [iterate.column_squares for iterate in iterates]
        peaks = [float(own.mean() if average_columns else own.max()) for own in squares]
        return _Point(u, v, iterates, row_squares, peaks)

    widths = [part.coordinates.shape[1] for part in parts]
    best = witness = current = at(np.full(m, 1 / m), [np.full(n, 1 / n) for n in widths])
    power = 1.0
    for _ in range(_MOST_ITERATIONS):
        if best.upper <= (1 + 0.95 * tolerance) * witness.lower:
            break
        # Steps lengthen while the lower bound rises; the plain step never lowers it.
        next_v = [
            own if average_columns else _reweighted(own, iterate.column_squares, power, tolerance)
            for own, iterate in zip(current.v, current.iterates, strict=True)
        ]
        trial = at(_reweighted(current.u, current.row_squares, power, tolerance), next_v)
        best = min(best, trial, key=lambda point: point.upper)
        if trial.lower < current.lower and power > 1:
            power = 1.0
            continue
        current, power = trial, min(1.3 * power, 1.9)
        witness = max(witness, trial, key=lambda point: point.lower)
    return best, witness


def joint_optimum(
    matrices: list[Floats], rows: list[Ints], m: int, tolerance: float
) -> tuple[list[Floats], list[float], float]:
    """Finds the optimum for m queries, when each matrix holds a component of some of them.

    Returns each L, the peak of each R, and the value. The peaks sum to 1.
    """
    scale = max(float(np.abs(Q).max()) for Q in matrices)
    parts = [
        _Part(*_full_rank_factors(Q / scale), own) for Q, own in zip(matrices, rows, strict=True)
    ]
    best, _ = _ascent(parts, m, tolerance, average_columns=False)
    total = sum(best.peaks)
    lefts = [iterate.left * (math.sqrt(total) * scale) for iterate in best.iterates]
    return lefts, [peak / total for peak in best.peaks], best.upper * scale


def best_found(Q: Floats, tolerance: float, average_columns: bool = False) -> Optimum:
    """With `average_columns`, the root-mean-square column norm stands in for the largest."""
    (m, n), scale = Q.shape, float(np.abs(Q).max())
    require_within_limits(m, n)
    if scale == 0:
        u, v = np.full(m, 1 / m), np.full(n, 1 / n)
        return Optimum(0.0, 0.0, np.zeros((m, 0)), np.zeros((0, n)), u, v)
    Q = Q / scale
    point, dual = _ascent(
        [_Part(*_full_rank_factors(Q), np.arange(m))], m, tolerance, average_columns
    )
    best, witness = point.iterates[0], (dual.u, dual.v[0])
    rounding = rounding_share(m, n)

    column_norm = math.sqrt(point.peaks[0]) * (1 + rounding)
    left, right = best.left * column_norm, best.right / column_norm
    # γ₂ is a norm, and that of the rounding residue is at most its longest row.
    residue = np.linalg.norm(Q - left @ right, axis=1).max()
    upper = (np.linalg.norm(left, axis=1).max() + residue) * (1 + rounding)
    weighted = np.sqrt(witness[0])[:, None] * Q * np.sqrt(witness[1])
    lower = np.linalg.svd(weighted, compute_uv=False).sum() * (1 - rounding)
    return Optimum(float(lower * scale), float(upper * scale), left * scale, right, *witness)


def _full_rank_factors(Q: Floats) -> tuple[Floats, Floats]:
    """Returns A with orthonormal columns and B of full row rank, with A B = Q to rounding."""
    left, values, right = np.linalg.svd(Q, full_matrices=False)
    rank = int((values > values[0] * 4 * _EPS * math.sqrt(max(Q.shape))).sum())
    return left[:, :rank], values[:rank, None] * right[:rank]


def _induced(A: Floats, B: Floats, u: Floats, v: Floats) -> _Iterate:
    """Returns L = A T and R = T⁻¹ B, for the T that makes Lᵀ diag(u) L = R diag(v) Rᵀ."""
    weighted = np.sqrt(u)[:, None] * A
    factor = np.linalg.cholesky(weighted.T @ weighted)
    rotated = factor.T @ B
    weighted = rotated * np.sqrt(v)
    values, vectors = np.linalg.eigh(weighted @ weighted.T)
    noise = len(values) * _EPS * values[-1]
    root = np.maximum(values, noise) ** 0.25
    left = A @ np.linalg.solve(factor.T, vectors * root)
    right = (vectors / root).T @ rotated
    trace_norm = float(np.sqrt(np.maximum(values - noise, 0)).sum())
    return _Iterate(left, right, (left**2).sum(axis=1), (right**2).sum(axis=0), trace_norm)


def _reweighted(weights: Floats, squares: Floats, power: float, tolerance: float) -> Floats:
    """The floor keeps the weighted matrices invertible and lets a neglected weight recover."""
    weights = weights * (squares / squares.max()) ** power
    weights = np.maximum(weights / weights.sum(), max(0.01 * tolerance, 1e-9) / len(weights))
    return np.asarray(weights / weights.sum())

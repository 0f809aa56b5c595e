"""The paper's building blocks, each with its lemma's constants.

Every factorization here has `push(q)`, which returns an ℓ with ℓ @ right() == q on the columns in
play, and `value`, the largest norm of an ℓ so far. Those given a `gamma` may raise BoundExceeded
instead. After any error the state is as it was, and the refused row does not count.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from gammatwo import _checks, _core
from gammatwo._types import Floats
from gammatwo.factorization import optimum, proved
from gammatwo.factorization.proved import Layer, Pushed
from gammatwo.queries.ranges import one_query

__all__ = [
    "AverageFactorization",
    "AverageNet",
    "BoundExceeded",
    "BoundedFactorization",
    "InsertionFactorization",
    "SemiDynamicFactorization",
    "gamma_f",
    "hadamard_stream",
]


class BoundExceeded(Exception):
    """This proves γ₂(Q) > gamma, where Q is the rows accepted and then the one refused.

    `row_weights` sum to 1, and the trace norm of `sqrt(row_weights)[:, None] * Q[:, columns]`
    exceeds `gamma * sqrt(len(columns))`.
    """

    def __init__(self, row_weights: Floats, columns: list[int]) -> None:
        super().__init__(row_weights, columns)
        self.row_weights = row_weights
        self.columns = columns

    def __str__(self) -> str:
        return "γ₂ of the rows so far exceeds gamma. Start again with a larger gamma."


class _Dynamic(NamedTuple):
    insertions: _core.Insertions
    deletions: _core.Deletions | None
    live: frozenset[int] = frozenset()
    deleted: frozenset[int] = frozenset()

    def pushed(self, q: Floats, insert: Iterable[int] = (), delete: Iterable[int] = ()) -> Pushed:
        joining, leaving = _columns("insert", insert, len(q)), _columns("delete", delete, len(q))
        if gone := self.deleted.intersection(joining):
            raise ValueError(
                f"Column {min(gone)} was deleted, and a column cannot return. "
                "Give its later entries a new column."
            )
        if present := self.live.intersection(joining):
            raise ValueError(f"Column {min(present)} is already in. List only new columns.")
        if absent := set(leaving).difference(self.live, joining):
            raise ValueError(f"Column {min(absent)} is not in, so it cannot be deleted.")
        live = self.live.union(joining).difference(leaving)
        insertions, increment = self.insertions.pushed(q, joining)
        deletions = self.deletions
        if deletions is not None:
            mask = np.isin(np.arange(len(q)), list(live)).astype(float)
            deletions, increment = deletions.pushed(increment, mask)
        after = _Dynamic(insertions, deletions, live, self.deleted.union(leaving))
        return Pushed(after, increment.rows, increment.ell)


def _columns(name: str, columns: Iterable[int], count: int) -> list[int]:
    checked = (_checks.whole_number(f"A column to {name}", x, 0, count - 1) for x in columns)
    return list(dict.fromkeys(checked))


class _Factorization:
    def __init__(self, n_columns: int, start: Callable[[int], proved.Construction]) -> None:
        columns = _checks.whole_number("n_columns", n_columns, 1, proved.MOST_COLUMNS)
        self._shape = (columns,)
        self._recorded = proved.Recorded(start(columns), columns)
        self._value = 0.0
        self._lock = threading.Lock()

    def push(self, q: object) -> Floats:
        return self._push(q, lambda state, row: state.pushed(row))

    def _push(self, q: object, step: Callable[[proved.Construction, Floats], Pushed]) -> Floats:
        row = one_query(q, self._shape).dense()[0]
        with self._lock:
            try:
                ell = self._recorded.keep(step(self._recorded.construction, row))
            except _core.Assertion as assertion:
                raise BoundExceeded(*assertion.args) from None
            self._value = max(self._value, float(np.linalg.norm(ell)))
        return ell

    def right(self) -> Floats:
        """Returns a copy of R."""
        with self._lock:
            return self._recorded.right()

    @property
    def value(self) -> float:
        return self._value


def _primal_dual(gamma: float) -> _core.Average:
    return _core.Average.primal_dual(_checks.positive("gamma", gamma))


def _insertions(n: int, gamma: float) -> _core.Insertions:
    return _core.Insertions(n, _primal_dual(gamma))


class AverageFactorization(_Factorization):
    """The primal-dual algorithm keeps ‖ℓ‖ ≤ √3 γ and ‖R‖_F² ≤ N."""

    def __init__(self, n_columns: int, gamma: float) -> None:
        super().__init__(n_columns, lambda n: Layer(_core.Instance(n, _primal_dual(gamma))))


class InsertionFactorization(_Factorization):
    """Starts with no columns. With U inserted, ‖ℓ‖ ≤ √3 γ log₂(2N) and ‖R‖_F² ≤ |U|."""

    def __init__(self, n_columns: int, gamma: float) -> None:
        super().__init__(n_columns, lambda n: _Dynamic(_insertions(n, gamma), None))

    def push(self, q: object, insert: Iterable[int] = ()) -> Floats:
        return self._push(q, lambda state, row: cast(_Dynamic, state).pushed(row, insert))


class SemiDynamicFactorization(_Factorization):
    """Columns may also leave, once, at a cost of log₂(4N) in ‖ℓ‖."""

    def __init__(self, n_columns: int, gamma: float) -> None:
        super().__init__(n_columns, lambda n: _Dynamic(_insertions(n, gamma), _core.Deletions(n)))

    def push(self, q: object, insert: Iterable[int] = (), delete: Iterable[int] = ()) -> Floats:
        return self._push(q, lambda state, row: cast(_Dynamic, state).pushed(row, insert, delete))


class BoundedFactorization(_Factorization):
    """The zones keep ‖ℓ‖ ≤ √6 log₂(4N)³ γ, and the norm of every column of R at most 1."""

    def __init__(self, n_columns: int, gamma: float) -> None:
        super().__init__(n_columns, lambda n: Layer(_core.Zones(n, _primal_dual(gamma), False)))


class AverageNet(_Factorization):
    """The layered net factors Boolean rows of shatter exponent d, before any reduction.

    With `max_queries` = m, ‖R‖_F² ≤ N and ‖ℓ‖² = O(m^(1−1/d)). Without, R is the identity over
    rows whose squares sum to at most N / log₂(4N), and ‖ℓ‖² = O(N^(1−1/d) log^(2/d) N).
    """

    def __init__(
        self, n_columns: int, shatter_exponent: float = 2, max_queries: int | None = None
    ) -> None:
        average = proved.net_average(shatter_exponent, max_queries)
        super().__init__(n_columns, lambda n: Layer(_core.Instance(n, average), max_queries))


def gamma_f(Q: object, tol: float = 1e-3) -> optimum.Optimum:
    """γ_F(Q) = min ‖L‖_F ‖R‖₁→₂. The average factorization competes with gamma_f(Q.T) / √N.

    `upper` bounds the Frobenius norm of `left`. `row_weights` are all 1.
    """
    tolerance = _checks.positive("tol", tol)
    matrix = _checks.real_matrix("Q", Q, optimum.MOST_ENTRIES)
    dual = optimum.best_found(matrix.T, tolerance, average_columns=True)
    optimum.warn_if_loose(dual, tolerance)
    root, norm = math.sqrt(len(matrix)), dual.upper or 1.0
    rounding = optimum.rounding_share(*matrix.shape)
    return replace(
        dual,
        lower=dual.lower * root * (1 - rounding),
        upper=dual.upper * root * (1 + rounding),
        left=dual.right.T * norm,
        right=dual.left.T / norm,
        row_weights=np.ones(len(matrix)),
        column_weights=dual.row_weights,
    )


def hadamard_stream(n: int) -> Floats:
    """Returns the n × n matrix of thm:fact-lb: row t of a Hadamard matrix, times 2^((t−1)/2).

    Unless n is a power of two, the largest Hadamard matrix that fits is padded with zeros.
    """
    from scipy.linalg import hadamard

    size = _checks.whole_number("n", n, 1, 1023)
    order = 1 << size.bit_length() - 1
    stream = np.zeros((size, size))
    stream[:order, :order] = hadamard(order) * np.exp2(np.arange(order) / 2)[:, None]
    return stream

"""The paper's methods are immutable constructions: doubling around the zones, and the nets."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from gammatwo import _checks, _core
from gammatwo._errors import BudgetExceeded
from gammatwo._types import Floats
from gammatwo.factorization.row_buffer import GrowingRows
from gammatwo.queries.batches import Batch

METHODS = ("tuned", "paper", "nets")
MOST_COLUMNS = 1 << 12


def reduction_constant(columns: int) -> float:
    """This is the constant C of lm:fact-main."""
    return math.sqrt(6) * math.log2(4 * columns) ** 3


class Pushed(NamedTuple):
    after: Construction
    rows: Floats  # appended to R
    ell: Floats  # over every row of R so far


class Construction(Protocol):
    def pushed(self, q: Floats) -> Pushed: ...


class Doubling(NamedTuple):
    """By lm:fact-doubling, phase φ runs the bounded factorization with γ = 2^(φ−1) ‖q₁‖∞.

    In the row model R is scaled by 1/√f(φ), with f(φ) = φ^(1+2c) ζ(1+2c), so its columns have norm
    at most 1 over all phases. With c = None, the column model, it is ℓ that has norm at most 1.
    """

    c: float | None
    phase: int = 0
    gamma: float = 0.0
    zones: _core.Zones | None = None
    closed_rows: int = 0  # of earlier phases
    rows: int = 0

    def pushed(self, q: Floats) -> Pushed:
        if not q.any():
            return Pushed(self, np.empty((0, len(q))), np.zeros(self.rows))
        state = self if self.zones else self._next_phase(float(np.abs(q).max()), len(q))
        while True:
            assert state.zones is not None
            try:
                zones, increment = state.zones.pushed(q)
                break
            except _core.Assertion:
                state = state._next_phase(2 * state.gamma, len(q))
        scale = state._scale(len(q))
        ell = np.concatenate([np.zeros(state.closed_rows), increment.ell * scale])
        return Pushed(state._replace(zones=zones, rows=len(ell)), increment.rows / scale, ell)

    def _next_phase(self, gamma: float, columns: int) -> Doubling:
        zones = _core.Zones(columns, _core.Average.primal_dual(gamma), False)
        return self._replace(phase=self.phase + 1, gamma=gamma, zones=zones, closed_rows=self.rows)

    def _scale(self, columns: int) -> float:
        if self.c is None:
            return 1 / (reduction_constant(columns) * self.gamma)
        from scipy.special import zeta

        return math.sqrt(self.phase ** (1 + 2 * self.c) * zeta(1 + 2 * self.c))


class Layer(NamedTuple):
    """Runs one of the core's layers, and holds it to any promised number of rows."""

    layer: _core.Instance | _core.Zones
    max_queries: int | None = None
    seen: int = 0

    def pushed(self, q: Floats) -> Pushed:
        if self.seen == self.max_queries:
            raise ValueError(
                f"This is one row more than max_queries={self.max_queries}. Nothing was changed. "
                "Start again with a larger max_queries, or with none."
            )
        layer, increment = self.layer.pushed(q)
        return Pushed(self._replace(layer=layer, seen=self.seen + 1), increment.rows, increment.ell)


def net_average(shatter_exponent: object, max_queries: int | None) -> _core.Average:
    """The net has the bound in m if that many rows are promised, and else the bound in N."""
    exponent = _checks.real_number("shatter_exponent", shatter_exponent)
    if not 1 <= exponent <= 32:
        raise ValueError(f"shatter_exponent must be from 1 to 32, not {exponent}.")
    if max_queries is None:
        return _core.Average.net_for_universe(exponent)
    most = _checks.whole_number("max_queries", max_queries, 1, 2**53)
    return _core.Average.net_for_queries(exponent, most)


def require_size(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise ValueError(
            f"The paper's methods have a limit of {MOST_COLUMNS:,} cells, and this has "
            f"{columns:,}. Use method='tuned'."
        )


def construction_for(
    method: object,
    columns: int,
    c: float | None = None,
    shatter_exponent: float | None = None,
    max_queries: int | None = None,
) -> Construction | None:
    """Returns the row model by one of the paper's methods, or None for the tuned one."""
    _checks.one_of("method", method, METHODS)
    if method != "paper" and c is not None:
        raise ValueError("c belongs to method='paper'. Choose that method, or leave c out.")
    if method != "nets" and (shatter_exponent is not None or max_queries is not None):
        raise ValueError(
            "shatter_exponent and max_queries belong to method='nets'. "
            "Choose that method, or leave them out."
        )
    if method == "tuned":
        return None
    require_size(columns)
    if method == "paper":
        c = 0.5 if c is None else _checks.real_number("c", c)
        if not 1e-6 <= c <= 10:
            raise ValueError(f"c must be from 1e-6 to 10, not {c}.")
        return Doubling(c)
    average = net_average(2 if shatter_exponent is None else shatter_exponent, max_queries)
    return Layer(_core.Zones(columns, average, max_queries is None), max_queries)


class Recorded:
    """Runs a construction and keeps its R in full."""

    def __init__(self, construction: Construction, columns: int, target: float = math.inf) -> None:
        self.construction = construction
        self._rows = GrowingRows(columns)
        self._squares = np.zeros(columns)
        self._target = target

    def push(self, query: Batch) -> Floats:
        return self.keep(self.construction.pushed(query.dense()[0]))

    def keep(self, pushed: Pushed) -> Floats:
        if (norm := np.linalg.norm(pushed.ell)) > self._target:
            raise BudgetExceeded(
                f"This method gives the row an ℓ of norm {norm:.4g}, above "
                f"target={self._target:g}. Nothing was changed. Use a larger target, or none."
            )
        squares = self._squares + (pushed.rows**2).sum(axis=0)
        self._rows.append(pushed.rows)
        self.construction, self._squares = pushed.after, squares
        return pushed.ell

    def right(self) -> Floats:
        return self._rows.dense()

    def largest_column(self) -> float:
        return math.sqrt(self._squares.max())

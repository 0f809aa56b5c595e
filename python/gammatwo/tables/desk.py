"""Statements to results through one mechanism, remembering both for when they come again."""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

from gammatwo import _checks, _core
from gammatwo.factorization.pacing import Horizon
from gammatwo.privacy.mechanism import Mechanism, Settled
from gammatwo.privacy.release import Payer, Request, TunedRelease
from gammatwo.privacy.state import State
from gammatwo.queries.products import ProductBatch
from gammatwo.records.schema import Schema
from gammatwo.tables.result import Result
from gammatwo.tables.sql.statement import MOST_QUERIES, Statement

MOST_STATEMENTS = 10_000
_MOST_QUERIES_IN_ALL = 4 * MOST_QUERIES
_MOST_REMEMBERED_BYTES = 1 << 27


class _Answered(NamedTuple):
    """It stands until the next noise is drawn."""

    draws: int
    worst_variance: float
    rows: list[dict[str, Any]]


class _Known:
    __slots__ = ("answered", "size", "statement")

    def __init__(self, sql: str, statement: Statement) -> None:
        self.statement = statement
        self.answered: _Answered | None = None
        self.size = 10_000 + 40 * len(sql) + 1000 * len(statement.batch) + 48 * statement.size

    def answer(self, values: list[float], variances: list[float], state: State) -> _Answered:
        assert isinstance(state.release, TunedRelease)
        rows = self.statement.rows(values, variances, state.release.form.variances)
        self.answered = answered = _Answered(state.account.draws, max(variances, default=0), rows)
        return answered


class Desk:
    def __init__(self, schema: Schema, mechanism: Mechanism, horizon: Horizon) -> None:
        self._schema = schema
        self._mechanism = mechanism
        self._horizon = horizon
        self._known: dict[str, _Known] = {}
        self._size = 0.0
        self._lock = threading.Lock()

    def remembered(
        self, sql: object, std: float | None, payer: Payer | None = None, update: bool = False
    ) -> Result | None:
        """The result, if it was worked out before and is as accurate as is now asked.

        After later measurements it takes arithmetic, which is done only with `update`.
        """
        known = self._known.get(sql) if isinstance(sql, str) else None
        answered, state = known and known.answered, self._mechanism.current()
        if known is None or not answered:
            return None
        release = self._mechanism.release_for(state, payer)
        assert isinstance(release, TunedRelease)
        wanted = release.pace.unit_std() if std is None else _checks.positive("std", std)
        if answered.draws != state.account.draws:
            if not update:
                return None
            batch = known.statement.batch
            values, variances = release.values(batch), release.form.variances(batch)
            answered = known.answer(values.tolist(), variances.tolist(), state)
        if answered.worst_variance > wanted * wanted:
            return None
        return _result(known.statement, answered.rows, True)

    def request(
        self, texts: Sequence[object], std: float | None, payer: Payer | None = None
    ) -> tuple[list[_Known], Request]:
        if not 1 <= len(texts) <= MOST_STATEMENTS:
            raise ValueError(f"Give from 1 statement to the limit of {MOST_STATEMENTS:,}.")
        known, queries = [], 0
        for number, sql in enumerate(texts, start=1):
            try:
                known.append(self._compiled(sql))
            except ValueError as error:
                raise ValueError(
                    f"Statement {number}: {error}" if len(texts) > 1 else str(error)
                ) from None
            if (queries := queries + len(known[-1].statement.batch)) > _MOST_QUERIES_IN_ALL:
                raise ValueError(
                    f"Together the statements are past the limit of {_MOST_QUERIES_IN_ALL:,} noisy "
                    "sums. Send fewer at a time."
                )
        batch = known[0].statement.batch
        if len(known) > 1:
            products = _core.Products.joined([own.statement.batch.products for own in known])
            batch = ProductBatch(products, batch.shape)
        progress = self._horizon.progress(len(known), len(batch))
        return known, Request.of(batch, std, progress=progress)._replace(payer=payer)

    def covered(
        self, texts: Sequence[object], std: float | None, payer: Payer | None
    ) -> list[Result] | None:
        """The results, if they need no measurement. It never waits for a request that spends."""
        known, request = self.request(texts, std, payer)
        settled = self._mechanism.covered(request)
        return None if settled is None else self._results(known, request, settled)

    def results(
        self,
        texts: Sequence[object],
        std: float | None,
        offline: bool = False,
        payer: Payer | None = None,
    ) -> list[Result]:
        """One charge for all of them."""
        known, request = self.request(texts, std, payer)
        request = request._replace(offline=offline)
        settled = self._mechanism.covered(request) or self._mechanism.spend(request, std)
        return self._results(known, request, settled)

    def _results(self, known: list[_Known], request: Request, settled: Settled) -> list[Result]:
        state, results, start = settled.state, [], 0
        values, variances = state.release.values(request.batch), settled.variances
        for own in known:
            part = slice(start, start := start + len(own.statement.batch))
            answered = own.answer(values[part].tolist(), variances[part].tolist(), state)
            results.append(_result(own.statement, answered.rows, settled.free))
        return results

    def _compiled(self, sql: object) -> _Known:
        if not isinstance(sql, str):
            raise TypeError(f"A statement must be text, not {type(sql).__name__}.")
        if known := self._known.get(sql):
            return known
        known = _Known(sql, Statement(sql, self._schema))
        with self._lock:
            if known.size < _MOST_REMEMBERED_BYTES / 16 and sql not in self._known:
                self._known[sql] = known
                self._size += known.size
            while self._size > _MOST_REMEMBERED_BYTES:
                self._size -= self._known.pop(next(iter(self._known))).size
        return known


def _result(statement: Statement, rows: list[dict[str, Any]], free: bool) -> Result:
    return Result(
        statement.columns.copy(), [row.copy() for row in rows], free, statement.notes.copy()
    )

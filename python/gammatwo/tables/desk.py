"""Statements to results through one mechanism, remembering both for when they come again."""

import operator
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from gammatwo import _checks
from gammatwo.factorization.pacing import Horizon
from gammatwo.privacy.mechanism import Mechanism, Settled
from gammatwo.privacy.release import Payer, Request, TunedRelease
from gammatwo.privacy.state import State
from gammatwo.records.schema import Schema
from gammatwo.tables.result import Result
from gammatwo.tables.routes.offers import TermBatch
from gammatwo.tables.routes.table_form import Reading, TableForm
from gammatwo.tables.sql.aggregates import Noisy
from gammatwo.tables.sql.statement import MOST_SUMS, Statement

MOST_STATEMENTS = 10_000
_MOST_SUMS_IN_ALL = 2 * MOST_SUMS
_MOST_REMEMBERED_BYTES = 1 << 25


class _Answered(NamedTuple):
    """It stands for as long as the form with this stamp does."""

    stamp: int
    readings: list[Reading]
    worst_variance: float
    rows: list[dict[str, Any]]


class _Known:
    __slots__ = ("answered", "size", "statement")

    def __init__(self, sql: str, statement: Statement) -> None:
        self.statement = statement
        self.answered: _Answered | None = None
        self.size = 10_000 + 40 * len(sql) + sum(offers.bytes_kept() for offers in statement.offers)

    def answer(self, readings: list[Reading], noisy: Noisy) -> _Answered:
        """A reading that is the very one used before has the same values."""
        earlier, stamp = self.answered, noisy.form.stamp
        if earlier is not None and all(map(operator.is_, readings, earlier.readings)):
            self.answered = answered = _Answered(stamp, *earlier[1:])
        else:
            worst = max([reading.worst for reading in readings], default=0)
            rows = self.statement.rows(readings, noisy)
            self.answered = answered = _Answered(stamp, readings, worst, rows)
        return answered


class Desk:
    """What PrivateTable, the server and the commands all work through."""

    def __init__(self, schema: Schema, mechanism: Mechanism, horizon: Horizon) -> None:
        self.schema = schema
        self.mechanism = mechanism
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
        answered, state = known and known.answered, self.mechanism.current()
        if known is None or not answered:
            return None
        noisy, target = self._standing(state, std, payer)
        if answered.stamp != noisy.form.stamp:
            if not update:
                return None
            readings = [noisy.form.reading(offers, target) for offers in known.statement.offers]
            if not all(readings):
                return None
            answered = known.answer(list(filter(None, readings)), noisy)
        if answered.worst_variance > target:
            return None
        return _result(known.statement, answered.rows, True)

    def request(
        self, texts: Sequence[object], std: float | None, payer: Payer | None = None
    ) -> tuple[list[_Known], Request]:
        if not 1 <= len(texts) <= MOST_STATEMENTS:
            raise ValueError(f"Give from 1 statement to the limit of {MOST_STATEMENTS:,}.")
        known, sums = [], 0
        for number, sql in enumerate(texts, start=1):
            try:
                known.append(self._compiled(sql))
            except ValueError as error:
                raise ValueError(
                    f"Statement {number}: {error}" if len(texts) > 1 else str(error)
                ) from None
            if (sums := sums + known[-1].statement.sums) > _MOST_SUMS_IN_ALL:
                raise ValueError(
                    f"Together the statements are past the limit of {_MOST_SUMS_IN_ALL:,} noisy "
                    "sums. Send fewer at a time."
                )
        batch = TermBatch([offers for each in known for offers in each.statement.offers])
        progress = self._horizon.progress(len(known), len(batch))
        return known, Request.of(batch, std, progress=progress)._replace(payer=payer)

    def covered(
        self, texts: Sequence[object], std: float | None, payer: Payer | None
    ) -> list[Result] | None:
        """The results, if they need no measurement. It never waits for a request that spends."""
        known, request = self.request(texts, std, payer)
        settled = self.mechanism.covered(request)
        return None if settled is None else self._results(known, request, std, settled)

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
        if (settled := self.mechanism.covered(request)) is not None:
            return self._results(known, request, std, settled)
        return self.mechanism.spend(
            request, std, lambda draft: self._results(known, request, std, draft)
        )

    def _results(
        self, known: list[_Known], request: Request, std: float | None, settled: Settled
    ) -> list[Result]:
        noisy, target = self._standing(settled.state, std, request.payer)
        if request.offline and std is None:
            target = 0  # the plan has spent everything, and the best route is wanted
        form, results = noisy.form, []
        for each in known:
            readings = [
                form.reading(o, target) or form.best_reading(o) for o in each.statement.offers
            ]
            results.append(_result(each.statement, each.answer(readings, noisy).rows, settled.free))
        return results

    def _standing(
        self, state: State, std: float | None, payer: Payer | None
    ) -> tuple[Noisy, float]:
        """What has been measured, and the variance that is wanted."""
        form, pace, estimates = cast("TunedRelease", self.mechanism.release_for(state, payer))
        wanted = pace.unit_std() if std is None else _checks.positive("std", std)
        return Noisy(cast("TableForm", form), estimates), wanted * wanted

    def _compiled(self, sql: object) -> _Known:
        if not isinstance(sql, str):
            raise TypeError(f"A statement must be text, not {type(sql).__name__}.")
        if known := self._known.get(sql):
            return known
        known = _Known(sql, Statement(sql, self.schema))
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

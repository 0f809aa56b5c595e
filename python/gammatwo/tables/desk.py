"""Statements to results through one mechanism, remembering both for when they come again."""

import math
import operator
import threading
from collections.abc import Sequence
from typing import NamedTuple, cast

from gammatwo import _checks
from gammatwo.factorization.pacing import Horizon
from gammatwo.privacy.mechanism import Mechanism, Settled
from gammatwo.privacy.release import Request, TunedRelease
from gammatwo.privacy.state import State
from gammatwo.records.schema import Schema
from gammatwo.tables.asking import Asking
from gammatwo.tables.result import Result, result_of
from gammatwo.tables.routes.covariances import Noisy
from gammatwo.tables.routes.offers import Offers, TermBatch
from gammatwo.tables.routes.table_form import Reading, TableForm
from gammatwo.tables.sql.measured import MOST_SUMS
from gammatwo.tables.sql.planner import Options
from gammatwo.tables.sql.statement import Output, Statement

MOST_STATEMENTS = 10_000
_MOST_SUMS_IN_ALL = 2 * MOST_SUMS
_MOST_REMEMBERED_BYTES = 1 << 25
_PLAIN = Options()


class _Standing(NamedTuple):
    """What has been measured, and the variance that is wanted."""

    noisy: Noisy
    target: float
    is_paced: bool

    def target_for(self, offers: Offers) -> float:
        """Pacing gives each term the same cost: one that a person moves less is more accurate."""
        return self.target * offers.term.reach**2 if self.is_paced else self.target

    def readings(self, statement: Statement) -> list[Reading] | None:
        """None unless it is covered."""
        readings = [self.noisy.form.reading(x, self.target_for(x)) for x in statement.offers]
        return list(filter(None, readings)) if all(readings) else None


class _Answered(NamedTuple):
    """It stands for as long as the form with this stamp does."""

    stamp: int
    readings: list[Reading]
    worst_variances: tuple[float, float]  # against a std, and against the pace
    output: Output


class _Known:
    __slots__ = ("answered", "size", "statement")

    def __init__(self, sql: str, statement: Statement) -> None:
        self.statement = statement
        self.answered: _Answered | None = None
        self.size = 10_000 + 400 * len(sql) + 500 * statement.most_rows
        self.size += sum(offers.bytes_kept() for offers in statement.offers)

    def answer(self, readings: list[Reading], noisy: Noisy) -> _Answered:
        """A reading that is the very one used before has the same values."""
        earlier, stamp = self.answered, noisy.form.stamp
        if earlier is not None and all(map(operator.is_, readings, earlier.readings)):
            self.answered = answered = _Answered(stamp, *earlier[1:])
        else:
            pairs = [
                (x.worst, x.worst / offers.term.reach**2)
                for x, offers in zip(readings, self.statement.offers, strict=True)
            ]
            plain, paced = map(max, zip((0.0, 0.0), *pairs, strict=True))
            output = self.statement.output(readings, noisy)
            self.answered = answered = _Answered(stamp, readings, (plain, paced), output)
        return answered


class Desk:
    """What PrivateTable, the server and the commands all work through."""

    def __init__(self, schema: Schema, mechanism: Mechanism, horizon: Horizon) -> None:
        self.schema = schema
        self.mechanism = mechanism
        self._horizon = horizon
        self._known: dict[tuple[str, Options], _Known] = {}
        self._size = 0.0
        self._lock = threading.Lock()

    def remembered(self, sql: object, asking: Asking, update: bool = False) -> Result | None:
        """The result, if it was worked out before and is as accurate as is now asked.

        After later measurements it takes arithmetic, which is done only with `update`.
        """
        known = self._known.get((sql, _options(asking))) if isinstance(sql, str) else None
        answered, state = known and known.answered, self.mechanism.current()
        if known is None or not answered:
            return None
        standing = self._standing(state, asking)
        if answered.stamp != standing.noisy.form.stamp:
            if not update or (readings := standing.readings(known.statement)) is None:
                return None
            answered = known.answer(readings, standing.noisy)
        if answered.worst_variances[standing.is_paced] > standing.target:
            return None
        return _result(known.statement, answered.output, True)

    def request(self, texts: Sequence[object], asking: Asking) -> tuple[list[_Known], Request]:
        if not 1 <= len(texts) <= MOST_STATEMENTS:
            raise ValueError(f"Give from 1 statement to the limit of {MOST_STATEMENTS:,}.")
        known, sums = [], 0
        for number, sql in enumerate(texts, start=1):
            try:
                known.append(self._chosen(sql, asking))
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
        request = Request.of(batch, asking.std, asking.offline, progress)
        return known, request._replace(payer=asking.payer)

    def covered(self, texts: Sequence[object], asking: Asking) -> list[Result] | None:
        """The results, if they need no measurement. It never waits for a request that spends."""
        known, request = self.request(texts, asking)
        settled = self.mechanism.covered(request)
        return None if settled is None else self._results(known, asking, settled)

    def results(self, texts: Sequence[object], asking: Asking) -> list[Result]:
        """One charge for all of them."""
        known, request = self.request(texts, asking)
        if (settled := self.mechanism.covered(request)) is not None:
            return self._results(known, asking, settled)

        def read(draft: Settled) -> list[Result] | Exception:
            """A failure here could depend on the noisy values, so it must not undo their charge."""
            try:
                return self._results(known, asking, draft)
            except Exception as error:
                return error

        if isinstance(results := self.mechanism.spend(request, asking.std, read), Exception):
            raise results
        return results

    def _results(self, known: list[_Known], asking: Asking, settled: Settled) -> list[Result]:
        standing = self._standing(settled.state, asking)
        if asking.offline and asking.std is None:  # all is spent, and the best route is wanted
            standing = standing._replace(target=0)
        form, results = standing.noisy.form, []
        for each in known:
            readings = [
                form.reading(offers, standing.target_for(offers)) or form.best_reading(offers)
                for offers in each.statement.offers
            ]
            output = each.answer(readings, standing.noisy).output
            results.append(_result(each.statement, output, settled.free))
        return results

    def _standing(self, state: State, asking: Asking) -> _Standing:
        release = self.mechanism.release_for(state, asking.payer)
        form, pace, estimates = cast("TunedRelease", release)
        wanted = pace.unit_std() if asking.std is None else _checks.positive("std", asking.std)
        noisy = Noisy(cast("TableForm", form), estimates)
        return _Standing(noisy, wanted * wanted, asking.std is None)

    def _chosen(self, sql: object, asking: Asking) -> _Known:
        """Format 1 summed the middles of bins. That stays where it alone is covered."""
        options = _options(asking)
        exact = self._compiled(sql, options)
        if not exact.statement.sums_bins or (asking.offline and asking.std is None):
            return exact
        standing = self._standing(self.mechanism.current(), asking)
        if (
            not standing.noisy.form.began_in_format_1
            or standing.readings(exact.statement) is not None
        ):
            return exact
        rough = self._compiled(sql, options._replace(by_middles=True))
        return exact if standing.readings(rough.statement) is None else rough

    def _compiled(self, sql: object, options: Options) -> _Known:
        if not isinstance(sql, str):
            raise TypeError(f"A statement must be text, not {type(sql).__name__}.")
        if known := self._known.get(key := (sql, options)):
            return known
        known = _Known(sql, Statement(sql, self.schema, options))
        with self._lock:
            if known.size < _MOST_REMEMBERED_BYTES / 16 and key not in self._known:
                self._known[key] = known
                self._size += known.size
            while self._size > _MOST_REMEMBERED_BYTES:
                self._size -= self._known.pop(next(iter(self._known))).size
        return known


def _options(asking: Asking) -> Options:
    if asking.min_count is None:
        return _PLAIN
    if not math.isfinite(least := _checks.real_number("min_count", asking.min_count)):
        raise ValueError("min_count must be a finite number of rows.")
    return Options(least)


def _result(statement: Statement, output: Output, free: bool) -> Result:
    rows = [row.copy() for row in output.rows]
    return result_of(statement.columns.copy(), rows, free, output.notes.copy(), output.intervals)

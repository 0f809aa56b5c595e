"""Statements to results through one mechanism, remembering both for when they come again."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from gammatwo import _checks
from gammatwo.forms.block import Block
from gammatwo.privacy.accountant import Accountant, Settled
from gammatwo.privacy.mechanism import Mechanism
from gammatwo.privacy.release import Request
from gammatwo.privacy.state import State
from gammatwo.queries.batches import CellValues
from gammatwo.records.schema import Schema
from gammatwo.tables.asking import Asking
from gammatwo.tables.dialect.outline import Outline, outline_of
from gammatwo.tables.known import Known, Standing
from gammatwo.tables.result import Result, with_extras
from gammatwo.tables.routes.covariances import BlockNoise
from gammatwo.tables.routes.offers import TermBatch
from gammatwo.tables.routes.readings import Readable
from gammatwo.tables.routes.table_form import TableForm
from gammatwo.tables.sql.compiler import Compiler
from gammatwo.tables.sql.measured import MOST_SUMS
from gammatwo.tables.sql.planner import Options
from gammatwo.tables.sql.statement import Output, Statement

MOST_STATEMENTS = 10_000
_MOST_SUMS_IN_ALL = 2 * MOST_SUMS
_MOST_REMEMBERED_BYTES = 1 << 25
_PLAIN = Options()


class Desk(ABC):
    """What PrivateTable, the server and the commands all work through."""

    def __init__(self, schema: Schema, mechanism: Accountant) -> None:
        self.schema = schema
        self.mechanism = mechanism
        self._known: dict[tuple[str | Outline, Options], Known] = {}
        self._compiler = Compiler(schema)
        self._size = 0.0
        self._lock = threading.Lock()

    def remembered(self, sql: object, asking: Asking) -> Result | None:
        """The result, if it was worked out before, still stands, and is as accurate as is asked."""
        if not isinstance(sql, str):
            return None
        options = _options(asking)
        known = self._known.get((sql, options))
        if known is None and ("--" in sql or "/*" in sql):  # as tools mark each request
            known = self._known.get((outline_of(sql) or sql, options))
        if known is None:
            return None
        form, target = self._form_and_target(known, asking)
        output = known.standing_output(form, target, asking.std is None)
        return output and _result(known.statement, output, True)

    def _covered_alone(self, sql: object, asking: Asking) -> Result | None:
        known, standing = (
            self._chosen(sql, asking),
            self._standing(self.mechanism.current(), asking),
        )
        if (readings := standing.readings(known.statement)) is None:
            return None
        return _result(known.statement, known.output(readings, standing.noisy), True)

    def request(self, texts: Sequence[object], asking: Asking) -> tuple[list[Known], Request]:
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
        request = Request.of(batch, asking.std, asking.offline)._replace(
            payer=asking.payer, analyst=asking.analyst, on_turn=asking.on_turn
        )
        return known, self.mechanism.paced(request, len(known))

    def covered(self, texts: Sequence[object], asking: Asking) -> list[Result] | None:
        """The results, if they need no measurement. It never waits for a request that spends."""
        if len(texts) == 1:
            result = self._covered_alone(texts[0], asking)
            return None if result is None else [result]
        known, request = self.request(texts, asking)
        settled = self.mechanism.covered(request)
        return None if settled is None else self._results(known, asking, settled)

    def results(self, texts: Sequence[object], asking: Asking) -> list[Result]:
        """One charge for all of them."""
        is_alone = len(texts) == 1 and not asking.offline
        if is_alone and (result := self._covered_alone(texts[0], asking)) is not None:
            return [result]
        known, request = self.request(texts, asking)
        if not is_alone and (settled := self.mechanism.covered(request)) is not None:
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

    def _results(self, known: list[Known], asking: Asking, settled: Settled) -> list[Result]:
        standing = self._standing(settled.state, asking)
        if asking.offline and asking.std is None:  # all is spent, and the best route is wanted
            standing = standing._replace(target=0)
        form, results = standing.noisy.form, []
        for each in known:
            readings = [
                form.reading(offers, standing.target_for(offers)) or form.best_reading(offers)
                for offers in each.statement.offers
            ]
            output = each.output(readings, standing.noisy)
            results.append(_result(each.statement, output, settled.free))
        return results

    @abstractmethod
    def _standing(self, state: State, asking: Asking) -> Standing: ...

    @abstractmethod
    def _form_and_target(self, known: Known, asking: Asking) -> tuple[Readable, float]:
        """With the least variance that any of its terms is held to, before their reach."""

    def _chosen(self, sql: object, asking: Asking) -> Known:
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

    def _compiled(self, sql: object, options: Options) -> Known:
        if not isinstance(sql, str):
            raise TypeError(f"A statement must be text, not {type(sql).__name__}.")
        if known := self._known.get((sql, options)):
            return known
        outline = outline_of(sql)
        if known := self._known.get(key := (outline or sql, options)):
            return known
        known = Known(sql, self._compiler.statement(sql, outline, options))
        with self._lock:
            if known.size < _MOST_REMEMBERED_BYTES / 16:
                for each in (x for x in (key, (sql, options)) if x not in self._known):
                    self._known[each] = known
                    self._size += known.size
            while self._size > 2 * _MOST_REMEMBERED_BYTES:  # most are counted under two keys
                self._size -= self._known.pop(next(iter(self._known))).size
        return known


class FixedDesk(Desk):
    """For a table that does not grow."""

    mechanism: Mechanism
    through = None

    def advance(self, through: object, source: object) -> list[str]:
        raise ValueError(
            "This table's data is fixed, so it has no periods to seal. For data that grows, make a "
            'table whose schema has a [time] section, with column = "day".'
        )

    def _standing(self, state: State, asking: Asking) -> Standing:
        form, estimates, target = self._measured(state, asking)
        return Standing(BlockNoise(form, estimates), target, asking.std is None)

    def _form_and_target(self, known: Known, asking: Asking) -> tuple[Readable, float]:
        return self._measured(self.mechanism.current(), asking)[::2]

    def _measured(
        self, state: State, asking: Asking
    ) -> tuple[TableForm, Mapping[Block, CellValues], float]:
        """With the variance that is wanted."""
        release: Any = self.mechanism.release_for(state, asking.payer)
        form, pace, estimates = release
        wanted = pace.unit_std() if asking.std is None else _checks.positive("std", asking.std)
        return form, estimates, wanted * wanted


def _options(asking: Asking) -> Options:
    if asking.min_count is None:
        return _PLAIN
    if not math.isfinite(least := _checks.real_number("min_count", asking.min_count)):
        raise ValueError("min_count must be a finite number of rows.")
    return Options(least)


def _result(statement: Statement, output: Output, free: bool) -> Result:
    rows = list(map(dict.copy, output.rows))
    result = Result(statement.columns.copy(), rows, free, output.notes.copy())
    return with_extras(result, output.intervals, statement.through)

"""Statements to results through one mechanism, remembering both for when they come again."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from gammatwo import _checks
from gammatwo.api.known import Known, Standing
from gammatwo.api.options import Options
from gammatwo.factorization.forms.block import Block
from gammatwo.privacy.accountant import Accountant, Settled
from gammatwo.privacy.mechanism import Mechanism
from gammatwo.privacy.release import Request
from gammatwo.privacy.state import State
from gammatwo.queries.batches import CellValues
from gammatwo.results.result import Result, with_extras
from gammatwo.schema.schema import Schema
from gammatwo.sql.lower import CompileOptions
from gammatwo.sql.measured import MOST_SUMS
from gammatwo.statements.cache import PreparedStatements
from gammatwo.statements.statement import Output, Statement
from gammatwo.strategy.routes.estimates import BlockEstimates
from gammatwo.strategy.routes.estimators import Readable
from gammatwo.strategy.routes.plans import QueryBatch
from gammatwo.strategy.routes.table_form import TableForm

MOST_STATEMENTS = 10_000
_MOST_SUMS_IN_ALL = 2 * MOST_SUMS
_PLAIN = CompileOptions()


class Desk(ABC):
    """What PrivateTable, the server and the commands all work through."""

    def __init__(self, schema: Schema, mechanism: Accountant) -> None:
        self.schema = schema
        self.mechanism = mechanism
        self._statements = PreparedStatements(schema, Known)

    def remembered(self, sql: object, options: Options) -> Result | None:
        """The result, if it was worked out before, still stands, and is as accurate as is asked."""
        if not isinstance(sql, str):
            return None
        known = self._statements.cached(sql, _compile_options(options))
        if known is None:
            return None
        form, target = self._form_and_target(known, options)
        output = known.standing_output(form, target, options.std is None)
        return output and _result(known.statement, output, True)

    def _covered_alone(self, sql: object, options: Options) -> Result | None:
        known, standing = (
            self._chosen(sql, options),
            self._standing(self.mechanism.current(), options),
        )
        if (estimators := standing.estimators(known)) is None:
            return None
        return _result(known.statement, known.output(estimators, standing.noisy), True)

    def request(self, texts: Sequence[object], options: Options) -> tuple[list[Known], Request]:
        if not 1 <= len(texts) <= MOST_STATEMENTS:
            raise ValueError(f"Give from 1 statement to the limit of {MOST_STATEMENTS:,}.")
        known, sums = [], 0
        for number, sql in enumerate(texts, start=1):
            try:
                known.append(self._chosen(sql, options))
            except ValueError as error:
                raise ValueError(
                    f"Statement {number}: {error}" if len(texts) > 1 else str(error)
                ) from None
            if (sums := sums + known[-1].statement.sums) > _MOST_SUMS_IN_ALL:
                raise ValueError(
                    f"Together the statements are past the limit of {_MOST_SUMS_IN_ALL:,} noisy "
                    "sums. Send fewer at a time."
                )
        batch = QueryBatch([plans for each in known for plans in each.plans])
        request = Request.of(batch, options.std, options.offline)._replace(
            payer=options.payer, analyst=options.analyst, on_turn=options.on_turn
        )
        return known, self.mechanism.paced(request, len(known))

    def covered(self, texts: Sequence[object], options: Options) -> list[Result] | None:
        """The results, if they need no measurement. It never waits for a request that spends."""
        if len(texts) == 1:
            result = self._covered_alone(texts[0], options)
            return None if result is None else [result]
        known, request = self.request(texts, options)
        settled = self.mechanism.covered(request)
        return None if settled is None else self._results(known, options, settled)

    def results(self, texts: Sequence[object], options: Options) -> list[Result]:
        """One charge for all of them."""
        is_alone = len(texts) == 1 and not options.offline
        if is_alone and (result := self._covered_alone(texts[0], options)) is not None:
            return [result]
        known, request = self.request(texts, options)
        if not is_alone and (settled := self.mechanism.covered(request)) is not None:
            return self._results(known, options, settled)

        def read(draft: Settled) -> list[Result] | Exception:
            """A failure here could depend on the noisy values, so it must not undo their charge."""
            try:
                return self._results(known, options, draft)
            except Exception as error:
                return error

        if isinstance(results := self.mechanism.spend(request, options.std, read), Exception):
            raise results
        return results

    def _results(self, known: list[Known], options: Options, settled: Settled) -> list[Result]:
        standing = self._standing(settled.state, options)
        if options.offline and options.std is None:  # all is spent, and the best route is wanted
            standing = standing._replace(target=0)
        form, results = standing.noisy.form, []
        for each in known:
            estimators = [
                form.estimator(plans, standing.target_for(plans)) or form.best_estimator(plans)
                for plans in each.plans
            ]
            output = each.output(estimators, standing.noisy)
            results.append(_result(each.statement, output, settled.free))
        return results

    @abstractmethod
    def _standing(self, state: State, options: Options) -> Standing: ...

    @abstractmethod
    def _form_and_target(self, known: Known, options: Options) -> tuple[Readable, float]:
        """With the least variance that any of its terms is held to, before their reach."""

    def _chosen(self, sql: object, options: Options) -> Known:
        """Format 1 summed the middles of bins. That stays where it alone is covered."""
        compile_options = _compile_options(options)
        exact = self._statements.prepared(sql, compile_options)
        if not exact.statement.sums_bins or (options.offline and options.std is None):
            return exact
        standing = self._standing(self.mechanism.current(), options)
        if not standing.noisy.form.sums_bin_middles or standing.estimators(exact) is not None:
            return exact
        rough = self._statements.prepared(sql, compile_options._replace(by_middles=True))
        return exact if standing.estimators(rough) is None else rough


class FixedDesk(Desk):
    """For a table that does not grow."""

    mechanism: Mechanism
    through = None

    def advance(self, through: object, source: object) -> list[str]:
        raise ValueError(
            "This table's data is fixed, so it has no periods to seal. For data that grows, make a "
            'table whose schema has a [time] section, with column = "day".'
        )

    def _standing(self, state: State, options: Options) -> Standing:
        form, estimates, target = self._measured(state, options)
        return Standing(BlockEstimates(form, estimates), target, options.std is None)

    def _form_and_target(self, known: Known, options: Options) -> tuple[Readable, float]:
        return self._measured(self.mechanism.current(), options)[::2]

    def _measured(
        self, state: State, options: Options
    ) -> tuple[TableForm, Mapping[Block, CellValues], float]:
        """With the variance that is wanted."""
        release: Any = self.mechanism.release_for(state, options.payer)
        form, pace, estimates = release
        wanted = pace.unit_std() if options.std is None else _checks.positive("std", options.std)
        return form, estimates, wanted * wanted


def _compile_options(options: Options) -> CompileOptions:
    if options.min_count is None:
        return _PLAIN
    if not math.isfinite(least := _checks.real_number("min_count", options.min_count)):
        raise ValueError("min_count must be a finite number of rows.")
    return CompileOptions(least)


def _result(statement: Statement, output: Output, free: bool) -> Result:
    rows = list(map(dict.copy, output.rows))
    result = Result(statement.columns.copy(), rows, free, output.notes.copy())
    return with_extras(result, output.intervals, statement.through)

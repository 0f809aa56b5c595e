"""The session behind a table, fixed or growing: statements to results."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from gammatwo import _checks
from gammatwo._errors import A_NEW_STORE_COSTS, BudgetExceeded, StoreError
from gammatwo.api.prepared import PreparedStatement
from gammatwo.api.session import Session
from gammatwo.api.stored import Editions, StoredSource
from gammatwo.api.within import Rounds, refined
from gammatwo.factorization.forms.measurement import GRID, column_units
from gammatwo.factorization.pacing import Horizon
from gammatwo.privacy.curator import Curator, FixedSource
from gammatwo.privacy.mechanism import Mechanism
from gammatwo.results.result import Result
from gammatwo.schema.schema import Schema
from gammatwo.sql.lower import CompileOptions
from gammatwo.sql.measured import MOST_SUMS
from gammatwo.statements.cache import PreparedStatements
from gammatwo.statements.editions import AS_BEFORE
from gammatwo.store.codecs.format_4.header import Header
from gammatwo.store.journal import Journal
from gammatwo.strategy.clipping.strategy import ClippingStrategy
from gammatwo.strategy.interface import Options, Request, SubBudget
from gammatwo.strategy.pacing import Pacing
from gammatwo.strategy.routes.table_form import TableForm
from gammatwo.strategy.table import Estimated, TableStrategy
from gammatwo.strategy.time.growing import GrowingStrategy
from gammatwo.strategy.time.routes import GrowingForm

if TYPE_CHECKING:
    from gammatwo.sources.counts import Counts
    from gammatwo.sources.sealed import SealedSource

MOST_STATEMENTS = 10_000
_MOST_SUMS_IN_ALL = 2 * MOST_SUMS
_PLAIN = CompileOptions()
Prepared: TypeAlias = PreparedStatement[Any]
Version: TypeAlias = tuple[int, int]  # So many periods are sealed, and so many amendments made.


class TableSession(Session[TableStrategy | GrowingStrategy]):
    """PrivateTable, the server and the commands all work through a table's session."""

    source: "StoredSource | SealedSource"

    def __init__(
        self,
        schema: Schema,
        source: object,
        header: Header,
        journal: Journal | None,
        expected_queries: int = 0,
        counts: "Counts | None" = None,
        within: float | None = None,
    ) -> None:
        """`counts` are those of a fixed table whose source has just been read."""
        budget, horizon = header.budget, Horizon(expected_queries or header.expected_queries)
        self._sealed, self._editions = None, Editions(schema)
        strategy: TableStrategy | GrowingStrategy
        if (time := schema.time) is None:
            self.source = rows = StoredSource(source, header, self._editions, counts)
            curator = Curator(FixedSource(rows.marginal))
            form = TableForm(schema.shape, header.is_wide, header.reads_marginals)
            pacing = Pacing.starting(budget.limit, horizon, header.is_wide)
            strategy = ClippingStrategy(form, pacing)
        else:
            from gammatwo.sources.sealed import SealedSource  # loads DuckDB

            origin = header.origin if journal else None
            self._sealed = SealedSource(source, self._editions.latest, time, origin)
            self.source = self._sealed
            curator, timelines = Curator(self._sealed), GrowingForm(schema.shape, time.column.size)
            strategy = GrowingStrategy(timelines, column_units(budget.limit))
        super().__init__(Mechanism(strategy, curator, budget, schema.shape, horizon, journal))
        self._editions.follow(self.mechanism)
        if self._sealed:
            self._sealed.starts_at(self.mechanism.state.seal)
        self.within, self._blank = within or header.within, strategy
        self._sums_bin_middles = header.sums_bin_middles
        self._cache = self._cache_for((0, 0))

    @property
    def schema(self) -> Schema:
        """It has every amendment, whichever process made it."""
        self._catch_up()
        return self._editions.latest()

    @property
    def through(self) -> date | None:
        time = self.schema.sealed(self.mechanism.current().seal.periods).time
        return time.through if time else None

    def advance(self, through: object, source: object) -> list[str]:
        if self._sealed is None:
            raise ValueError(
                "This table's data is fixed, so it has no periods to seal. For data that grows, "
                'make a table whose schema has a [time] section, with column = "day". '
                + A_NEW_STORE_COSTS
            )
        self._catch_up()
        return self._sealed.advance(self.mechanism, _checks.day("through", through), source)

    def last_result(self, sql: object, options: Options) -> Result | None:
        """Gives the result if it needs no work at all, so that an event loop may call it."""
        if not isinstance(sql, str) or self.mechanism.log.may_have_changed():
            return None
        state, (version, statements) = self.mechanism.current(), self._cache
        prepared = statements.cached(sql, _compile_options(options))
        if prepared is None or version != (len(state.seal.fingerprints), len(state.amendments)):
            return None
        if (options := self.resolved(options)).within is not None:
            settled, key = (
                prepared.settled,
                (state.strategy.form.stamp, options.within, options.payer),
            )
            return prepared.result(settled.output, True) if settled and settled.key == key else None
        std = None if options.std is None else _checks.positive("std", options.std)
        if (result := prepared.last_result(state.strategy, std, options.payer)) is not None:
            self.horizon.asked += options.is_expected
        return result

    def results(self, texts: Sequence[object], options: Options) -> list[Result]:
        """Answers all of the statements as one charge, or in rounds if they are asked `within`."""
        if (options := self.resolved(options)).within is not None:
            return refined(self.rounds(texts, options))
        if self._sealed and options.spends_all:
            raise ValueError(
                "Without std, plan would spend all of the sealed periods' budget, and later totals "
                "need some of it. Give a std, or use sql_many."
            )
        online = options._replace(offline=False) if self._sealed else options
        prepared, request = self.prepared(texts, online)
        show = partial(_results, prepared)
        try:
            return self.covered(request, show) or self.measured(request, show)
        except BudgetExceeded:
            if (results := self._as_before(texts, online)) is None:
                raise
            return results

    def covered_results(self, texts: Sequence[object], options: Options) -> list[Result] | None:
        if (options := self.resolved(options)).within is not None:
            found = [each.final_result() for each in self.rounds(texts, options)]
            return None if any(x is None for x in found) else cast("list[Result]", found)
        prepared, request = self.prepared(texts, options)
        return self.covered(request, partial(_results, prepared))

    def prepared(
        self, texts: Sequence[object], options: Options
    ) -> tuple[list[Prepared], Request[Sequence[Any]]]:
        if not 1 <= len(texts) <= MOST_STATEMENTS:
            raise ValueError(f"Give from 1 statement to the limit of {MOST_STATEMENTS:,}.")
        statements, prepared, sums = self._statements(), [], 0
        for number, sql in enumerate(texts, start=1):
            try:
                prepared.append(self._chosen(statements, sql, options))
            except ValueError as error:
                place = f"Statement {number}: " * (len(texts) > 1)
                raise ValueError(f"{place}{error}") from None
            if (sums := sums + prepared[-1].statement.sums) > _MOST_SUMS_IN_ALL:
                raise ValueError(
                    f"Together the statements are past the limit of {_MOST_SUMS_IN_ALL:,} noisy "
                    "sums. Send fewer at a time."
                )
        return prepared, self._request(prepared, options)

    def resolved(self, options: Options) -> Options:
        """Checks the accuracy that is stated. Where none is, the table's default applies."""
        if options.within is None:
            is_stated = options.std is not None or options.offline or self.within is None
            return options if is_stated else options._replace(within=self.within)
        if options.std is not None:
            raise ValueError("Give the accuracy as either std or within, and not both.")
        return options._replace(within=_checks.share("within", options.within))

    def rounds(self, texts: Sequence[object], options: Options) -> list[Rounds]:
        """Prepares statements that are asked `within` a share. A fault in any spends nothing."""
        prepared = self.prepared(texts, options)[0]
        statements = self._statements()

        def counting() -> Prepared:
            table = ".".join(
                f'"{x}"' for x in (self.schema.table or "data").replace('"', '""').split(".")
            )
            return statements.prepared(f"SELECT COUNT(*) FROM {table}", _PLAIN)

        return [Rounds(self, self._blank, each, counting, options) for each in prepared]

    def report(self, payer: SubBudget | None = None) -> dict[str, Any]:
        report, (strategy, _, seal, *_) = super().report(payer), self.mechanism.current()
        if isinstance(strategy, GrowingStrategy):
            latest = self.budget.spent(int(strategy.spend[seal.periods - 1] / GRID**2))
            report |= {"latest_rho": latest.rho, "through": self.through}
        return report | ({"within": self.within} if self.within else {})

    def _request(self, prepared: list[Prepared], options: Options) -> Request[Sequence[Any]]:
        queries = [plans for each in prepared for plans in each.plans]
        scales = np.array([plans.query.sensitivity for plans in queries])
        return self.request(queries, scales, len(prepared), options)

    def _chosen(
        self, statements: PreparedStatements[Prepared], sql: object, options: Options
    ) -> Prepared:
        """An old store may have summed the middles of bins. That is read if nothing else is."""
        exact = statements.prepared(sql, compile_options := _compile_options(options))
        if options.within or not (self._sums_bin_middles and exact.statement.sums_bins):
            return exact
        strategy = self.mechanism.current().strategy
        if options.spends_all or strategy.read(self._request([exact], options)):
            return exact
        rough = statements.prepared(sql, compile_options._replace(by_middles=True))
        return rough if strategy.read(self._request([rough], options)) else exact

    def _as_before(self, texts: Sequence[object], options: Options) -> list[Result] | None:
        """What was covered before an amendment still is, if its new meaning cannot be paid for."""
        latest, results = self._statements(), []
        if not (earlier := list(latest.earlier())):
            return None
        for sql in texts:
            for statements in (latest, *earlier):
                try:
                    prepared = [self._chosen(statements, sql, options)]
                except ValueError:
                    return None
                if found := self.covered(
                    self._request(prepared, options), partial(_results, prepared)
                ):
                    found[0].notes.extend([AS_BEFORE] * (statements is not latest))
                    results += found
                    break
            else:
                return None
        return results

    def _statements(self) -> PreparedStatements[Prepared]:
        """A statement may mean something new after a seal or an amendment, so it is not kept."""
        self._catch_up()
        state, cache = self.mechanism.state, self._cache
        if cache[0] != (version := (state.seal.periods, len(state.amendments))):
            cache = self._cache = self._cache_for(version)
        return cache[1]

    def _cache_for(self, version: Version) -> tuple[Version, PreparedStatements[Prepared]]:
        prepare = partial(PreparedStatement, self.mechanism.state.strategy.prepare)
        schema = self._editions.after(version[1])
        return version, PreparedStatements(schema.sealed(version[0]), prepare)

    def _catch_up(self) -> None:
        """Takes in what other processes did. A store that cannot be read stops only what spends."""
        if self.mechanism.log.may_have_changed():
            with suppress(StoreError):
                self.mechanism.latest()


def _results(prepared: list[Prepared], estimated: Estimated, is_free: bool) -> list[Result]:
    estimators = iter(estimated.estimators)
    return [
        each.result(
            each.output([*islice(estimators, len(each.plans))], estimated.estimates), is_free
        )
        for each in prepared
    ]


def _compile_options(options: Options) -> CompileOptions:
    if options.min_count is None:
        return _PLAIN
    if isinstance(options.min_count, str):
        if options.min_count != "auto":
            raise TypeError(
                f'min_count must be a number or "auto", not {options.min_count[:40]!r}.'
            )
        return CompileOptions(hides_empty=True)
    if not math.isfinite(least := _checks.real_number("min_count", options.min_count)):
        raise ValueError("min_count must be a finite number of rows.")
    return CompileOptions(least)

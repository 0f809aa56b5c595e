"""The desk of a growing table. A statement means something new after each seal."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import cast

from gammatwo import _checks
from gammatwo.api.known import Known, Standing
from gammatwo.api.options import Options
from gammatwo.api.session import Desk
from gammatwo.privacy.budget import Budget
from gammatwo.privacy.growing.mechanism import GrowingMechanism
from gammatwo.privacy.growing.meter import PeriodCurator
from gammatwo.privacy.growing.release import GrowingRelease
from gammatwo.privacy.journal import Journal
from gammatwo.privacy.release import Request
from gammatwo.privacy.state import State
from gammatwo.results.result import Result
from gammatwo.schema.schema import Schema
from gammatwo.schema.time import Time
from gammatwo.sources.sealed import SealedSource
from gammatwo.strategy.routes.estimators import Readable
from gammatwo.strategy.routes.plans import CandidatePlans
from gammatwo.strategy.time.estimators import TimedEstimates
from gammatwo.strategy.time.routes import GrowingForm, TimedPlans


class GrowingDesk:
    """It hands each request to a desk for the seal as it stands."""

    def __init__(
        self, schema: Schema, time: Time, source: object, budget: Budget, journal: Journal | None
    ) -> None:
        self._time = time
        origin, store = (journal.header["origin"], journal.path) if journal else (None, None)
        self._rows = SealedSource(source, schema, time, origin)
        form, curator = GrowingForm(schema.shape, time.column.size), PeriodCurator(self._rows)
        self.mechanism = GrowingMechanism(form, curator, budget, store)
        self._rows.starts_at(self.mechanism.release.seal)
        self.schema = schema
        self._latest = time, _SealedDesk(schema, self.mechanism)

    @property
    def through(self) -> date | None:
        self.mechanism.catch_up()
        return self._sealed()[0].through

    def advance(self, through: object, source: object) -> list[str]:
        return self._rows.advance(self.mechanism, _checks.day("through", through), source)

    def remembered(self, sql: object, options: Options) -> Result | None:
        return (
            None if self.mechanism.may_be_behind() else self._sealed()[1].remembered(sql, options)
        )

    def request(self, texts: Sequence[object], options: Options) -> tuple[list[Known], Request]:
        return self._caught_up().request(texts, options)

    def covered(self, texts: Sequence[object], options: Options) -> list[Result] | None:
        return self._caught_up().covered(texts, options)

    def results(self, texts: Sequence[object], options: Options) -> list[Result]:
        if options.offline and options.std is None:
            raise ValueError(
                "Without std, plan would spend all of the sealed periods' budget, and later totals "
                "need some of it. Give a std, or use sql_many."
            )
        return self._caught_up().results(texts, options._replace(offline=False))

    def _caught_up(self) -> Desk:
        self.mechanism.catch_up()
        return self._sealed()[1]

    def _sealed(self) -> tuple[Time, "_SealedDesk"]:
        latest, sealed = self._latest, self.mechanism.release.sealed
        if latest[0].sealed != sealed:
            time = replace(self._time, sealed=sealed)
            latest = self._latest = (
                time,
                _SealedDesk(replace(self.schema, time=time), self.mechanism),
            )
        return latest


class _SealedDesk(Desk):
    def _form_and_target(self, known: Known, options: Options) -> tuple[Readable, float]:
        standing = self._standing(self.mechanism.current(), options)
        targets = map(standing.paced_target or (lambda _: standing.target), known.plans)
        return standing.noisy.form, min(targets, default=0.0)

    def _standing(self, state: State, options: Options) -> Standing:
        release: GrowingRelease = state.release
        noisy = TimedEstimates(cast("GrowingForm", release.form), release.estimates)
        if options.std is not None:
            return Standing(noisy, _checks.positive("std", options.std) ** 2, False)

        def paced_target(plans: CandidatePlans) -> float:
            support = cast("TimedPlans", plans).timing.periods.support
            return release.unit_variance(support, options.payer)

        return Standing(noisy, 0.0, True, paced_target)

"""The desk of a growing table. A statement means something new after each seal."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import cast

from gammatwo import _checks
from gammatwo.privacy.budget import Budget
from gammatwo.privacy.growing.mechanism import GrowingMechanism
from gammatwo.privacy.growing.meter import PeriodCurator
from gammatwo.privacy.growing.release import GrowingRelease
from gammatwo.privacy.journal import Journal
from gammatwo.privacy.release import Request
from gammatwo.privacy.state import State
from gammatwo.records.schema import Schema
from gammatwo.records.time import Time
from gammatwo.tables.asking import Asking
from gammatwo.tables.desk import Desk
from gammatwo.tables.growing.form import GrowingForm, TimedOffers
from gammatwo.tables.growing.readings import TimedNoise
from gammatwo.tables.growing.source import SealedSource
from gammatwo.tables.known import Known, Standing
from gammatwo.tables.result import Result
from gammatwo.tables.routes.offers import Offers
from gammatwo.tables.routes.readings import Readable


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

    def remembered(self, sql: object, asking: Asking) -> Result | None:
        return None if self.mechanism.may_be_behind() else self._sealed()[1].remembered(sql, asking)

    def request(self, texts: Sequence[object], asking: Asking) -> tuple[list[Known], Request]:
        return self._caught_up().request(texts, asking)

    def covered(self, texts: Sequence[object], asking: Asking) -> list[Result] | None:
        return self._caught_up().covered(texts, asking)

    def results(self, texts: Sequence[object], asking: Asking) -> list[Result]:
        if asking.offline and asking.std is None:
            raise ValueError(
                "Without std, plan would spend all of the sealed periods' budget, and later totals "
                "need some of it. Give a std, or use sql_many."
            )
        return self._caught_up().results(texts, asking._replace(offline=False))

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
    def _form_and_target(self, known: Known, asking: Asking) -> tuple[Readable, float]:
        standing = self._standing(self.mechanism.current(), asking)
        targets = map(standing.paced_target or (lambda _: standing.target), known.statement.offers)
        return standing.noisy.form, min(targets, default=0.0)

    def _standing(self, state: State, asking: Asking) -> Standing:
        release: GrowingRelease = state.release
        noisy = TimedNoise(cast("GrowingForm", release.form), release.estimates)
        if asking.std is not None:
            return Standing(noisy, _checks.positive("std", asking.std) ** 2, False)

        def paced_target(offers: Offers) -> float:
            support = cast("TimedOffers", offers).timing.periods.support
            return release.unit_variance(support, asking.payer)

        return Standing(noisy, 0.0, True, paced_target)

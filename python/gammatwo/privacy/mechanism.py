"""The mechanism for data that does not change."""

from typing import Any

import numpy as np

from gammatwo._types import Floats, Shape
from gammatwo.factorization.pacing import Horizon, Pace
from gammatwo.forms.block_form import Addition
from gammatwo.forms.form import TARGET_SLACK, Form
from gammatwo.forms.saved import saved_addition
from gammatwo.privacy.accountant import Accountant, Settled, loosened
from gammatwo.privacy.answers import Answers
from gammatwo.privacy.budget import Budget, column_units
from gammatwo.privacy.curator import Curator, Meter, Overdrawn
from gammatwo.privacy.journal import Journal
from gammatwo.privacy.release import Payer, Release, Request, TunedRelease
from gammatwo.privacy.state import State, Tab


class Mechanism(Accountant):
    def __init__(
        self,
        state: State,
        curator: Curator,
        budget: Budget,
        shape: Shape,
        journal: Journal | None = None,
        horizon: Horizon | None = None,
    ) -> None:
        super().__init__(state, curator, budget, journal, horizon)
        self._curator = curator
        self._shape = shape

    @classmethod
    def tuned(
        cls,
        form: Form,
        curator: Curator,
        budget: Budget,
        shape: Shape,
        journal: Journal | None,
        horizon: Horizon,
    ) -> "Mechanism":
        if journal is not None:
            state = journal.first_state(form, horizon.first_level)
            return cls(state, curator, journal.budget, shape, journal, horizon)
        pace = Pace(budget.column_limit, level=horizon.first_level)
        return cls(State(TunedRelease(form, pace, {})), curator, budget, shape, None, horizon)

    def preload(self) -> None:
        self._curator.preload()

    def answer(self, request: Request, std: float | None, may_be_covered: bool = True) -> Answers:
        def read(settled: Settled) -> Answers:
            state, variances, free = settled
            return Answers(state.release.values(request.batch), np.sqrt(variances), free)

        settled = self.covered(request) if may_be_covered else None
        return self.spend(request, std, read) if settled is None else read(settled)

    def covered(self, request: Request) -> Settled | None:
        state = self.current()
        variances = self.release_for(state, request.payer).covered(request)
        return None if variances is None else Settled(state, variances, True)

    def release_for(self, state: State, payer: Payer | None) -> Release:
        """An analyst with a cap is paced within it."""
        release: TunedRelease = state.release
        if payer is None:
            return release
        tab = state.tabs.get(payer.name, Tab())
        room = min(payer.cap - tab.paid, self.budget.limit - state.account.peak)
        within = column_units(max(tab.paid + max(room, 0), 1))
        elsewhere = release.form.peak - column_units(tab.paid)
        return release._replace(pace=Pace(within, tab.reserved, tab.level, elsewhere))

    def _paid_by(self, state: State, payer: Payer) -> int:
        return state.tabs.get(payer.name, Tab()).paid

    def _draft(
        self,
        state: State,
        request: Request,
        limit: float,
        measures: bool,
        steps: list[dict[str, Any]] | None = None,
    ) -> Settled | None:
        def log(addition: Addition, noisy: Floats | float | None) -> None:
            assert steps is not None
            steps.append(saved_addition(addition) | {"noisy": noisy})

        if payer := request.payer:
            room = payer.cap - self._paid_by(state, payer)
            # With no room, not even a row that leaves the peak as it is may be measured.
            limit = min(limit, state.account.peak + room) if room > 0 else -1
        for slack in (0, TARGET_SLACK):
            meter = Meter(state.account, self._shape, limit, self._curator if measures else None)
            if steps is not None:
                steps.clear()
                meter.log = log
            try:
                release, variances = self.release_for(state, payer).advanced(
                    loosened(request, 1 + slack), meter
                )
            except Overdrawn:
                continue
            after = state._replace(release=release, account=meter.account())
            free = after.account.draws == state.account.draws
            return Settled(_billed(state, after, payer) if payer else after, variances, free)
        return None


def _billed(before: State, after: State, payer: Payer) -> State:
    """Moves the payer's pacing to their tab. For the others, what they spent comes off the top."""
    old, new = before.release, after.release
    paid = before.tabs.get(payer.name, Tab()).paid + after.account.peak - before.account.peak
    tabs = {**before.tabs, payer.name: Tab(paid, new.pace.reserved, new.pace.level)}
    pace = old.pace._replace(reserved=old.pace.reserved + new.form.peak - old.form.peak)
    return after._replace(release=new._replace(pace=pace), tabs=tabs)

"""The mechanism for data that does not change."""

from typing import Any

import numpy as np

from gammatwo._types import Floats, Shape
from gammatwo.factorization.forms.block_form import BlockUpdate
from gammatwo.factorization.forms.form import TARGET_SLACK, Form
from gammatwo.factorization.pacing import Horizon, Pace
from gammatwo.privacy.accountant import Accountant, Settled, loosened
from gammatwo.privacy.budget import Budget, column_units
from gammatwo.privacy.curator import Account, Curator, Meter, Overdrawn
from gammatwo.privacy.journal import Journal
from gammatwo.privacy.release import Release, Request, SubBudget, TunedRelease
from gammatwo.privacy.state import State, Tab
from gammatwo.results.answers import Answers
from gammatwo.store.codecs.blocks import encode_update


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

    def release_for(self, state: State, payer: SubBudget | None) -> Release:
        """An analyst with a cap is paced within it, or within what the others have left."""
        release: TunedRelease = state.release
        if payer is None:
            return release
        tab = _tab_of(state, payer)
        within = column_units(max(min(payer.cap, self.budget.limit - tab.others), tab.paid, 1))
        elsewhere = release.form.peak - column_units(state.account.peak - tab.others)
        return release._replace(pace=Pace(within, tab.reserved, tab.level, elsewhere))

    def _paid_by(self, state: State, payer: SubBudget) -> int:
        return _tab_of(state, payer).paid

    def _charged(self, state: State, draft: State, payer: SubBudget | None) -> State:
        """The price lies on no cell, so the forms and the ledgers stay alike."""
        price = draft.account.peak - state.account.peak
        tabs, forfeited = dict(state.tabs), state.forfeited + price
        if payer is not None:
            tab, paid = _tab_of(state, payer), _tab_of(draft, payer).paid
            tabs[payer.name] = tab._replace(
                account=tab.account._replace(peak=paid),
                reserved=tab.reserved + column_units(paid - tab.paid),
            )
        pace = state.release.pace._replace(budget=self.budget.column_limit_after(forfeited))
        return state._replace(
            release=state.release._replace(pace=pace),
            account=state.account._replace(peak=draft.account.peak),
            tabs=tabs,
            forfeited=forfeited,
        )

    def _draft(
        self,
        state: State,
        request: Request,
        limit: float,
        measures: bool,
        steps: list[dict[str, Any]] | None = None,
    ) -> Settled | None:
        def log(addition: BlockUpdate, noisy: Floats | float | None) -> None:
            assert steps is not None
            steps.append(encode_update(addition) | {"noisy": noisy})

        payer, curator = request.payer, self._curator if measures else None
        for slack in (0, TARGET_SLACK):
            own = None if payer is None else self._meter_of(state, payer)
            meter = Meter(state.account, self._shape, limit, curator, own)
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
            if payer is not None and own is not None:
                after = _billed(state, after, payer, own.account(), request.targets is None)
            return Settled(after, variances, free)
        return None

    def _meter_of(self, state: State, payer: SubBudget) -> Meter:
        """With nothing left of the cap, not even a row that leaves the peak as it is may pass."""
        tab = _tab_of(state, payer)
        return Meter(tab.account, self._shape, payer.cap if tab.paid < payer.cap else -1, None)


def _tab_of(state: State, payer: SubBudget) -> Tab:
    return state.tabs.get(payer.name, Tab()).beside(state.account)


def _billed(before: State, after: State, payer: SubBudget, own: Account, is_paced: bool) -> State:
    """Moves the payer's pacing to their tab. For the others, what they spent comes off the top."""
    old, new, tab = before.release, after.release, _tab_of(before, payer)
    bill = column_units(own.peak - tab.paid)
    tab = Tab(own, tab.reserved + (0 if is_paced else bill), new.pace.level, tab.others)
    pace = old.pace._replace(reserved=old.pace.reserved + min(new.form.peak - old.form.peak, bill))
    return after._replace(release=new._replace(pace=pace), tabs={**before.tabs, payer.name: tab})

"""A mechanism whose budget holds for each period, and which seals periods in order."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from gammatwo import _core
from gammatwo._errors import StoreError
from gammatwo._types import Floats
from gammatwo.factorization.forms.form import TARGET_SLACK
from gammatwo.privacy.accountant import Accountant, Settled, loosened
from gammatwo.privacy.budget import GRID, Budget
from gammatwo.privacy.curator import Account, Overdrawn
from gammatwo.privacy.growing.journal import GrowingJournal, saved_purchase, saved_seal
from gammatwo.privacy.growing.meter import TIME, ChangeNoticed, PeriodCurator, PeriodMeter, Seal
from gammatwo.privacy.growing.release import GrowingRelease, Purchase
from gammatwo.privacy.release import Request, SubBudget
from gammatwo.privacy.state import State
from gammatwo.strategy.time.layers import Lines


class GrowingMechanism(Accountant):
    def __init__(
        self,
        form: Lines,
        curator: PeriodCurator,
        budget: Budget,
        store: str | os.PathLike[str] | None,
    ) -> None:
        account = Account({TIME: _core.Ledger(form.periods)}, 0, 0)
        state = State(GrowingRelease(form, budget.column_limit), account)
        self._stored = journal = None if store is None else GrowingJournal(store)
        super().__init__(
            journal.starting_from(state) if journal else state, curator, budget, journal
        )
        self._curator = curator

    @property
    def release(self) -> GrowingRelease:
        release: GrowingRelease = self.current().release
        return release

    def preload(self) -> None:
        self._curator.preload(self.release.seal)

    def may_be_behind(self) -> bool:
        """Whether another process may have sealed a period. It never waits."""
        return self._stored is not None and self._stored.may_have_changed()

    def catch_up(self) -> None:
        """A store that cannot be read stops only what spends."""
        if self._stored is None or not self.may_be_behind():
            return
        mark = self._stored.mark()
        with suppress(StoreError):
            if self._caught_up():
                self._stored.has_seen(mark)

    def seal(self, extended: Callable[[Seal], Seal]) -> None:
        """`extended` gets the seal as it stands under the lock, and keeps its fingerprints."""
        with self._writing() as commit:
            release: GrowingRelease = self.state.release
            if len((seal := extended(release.seal)).fingerprints) > release.sealed:
                after = self.state._replace(release=release.with_seal(seal))
                commit(after, [saved_seal(seal, release.sealed)])

    def standing(self, payer: SubBudget | None = None) -> dict[str, Any]:
        """With the spend on the latest period."""
        standing, release = super().standing(payer), self.release
        latest = int(release.spend[release.sealed - 1] / GRID**2)
        return standing | {"latest_rho": self.budget.spent(latest).rho}

    def covered(self, request: Request) -> Settled | None:
        state = self.current()
        variances = state.release.covered(request)
        return None if variances is None else Settled(state, variances, True)

    def _paid_by(self, state: State, payer: SubBudget) -> int:
        purse = state.release.purses.get(payer.name)
        return min(int(purse.paid.max() / GRID**2), payer.cap) if purse else 0

    def _charged(self, state: State, draft: State, payer: SubBudget | None) -> State:
        release = state.release._replace(purses=draft.release.purses)
        return state._replace(release=release, account=draft.account)

    def _draft(
        self,
        state: State,
        request: Request,
        limit: float,
        measures: bool,
        steps: list[dict[str, Any]] | None = None,
    ) -> Settled | None:
        saved = [] if steps is None else steps

        def log(purchase: Purchase, noisy: list[Floats]) -> None:
            saved.append(saved_purchase(purchase, noisy))

        slacks, curator = [TARGET_SLACK, 0], self._curator if measures else None
        while slacks:
            saved.clear()
            meter = PeriodMeter(state.account, state.release.form.shape, limit, curator)
            try:
                release = state.release.advanced(loosened(request, 1 + slacks[-1]), meter, log)
            except Overdrawn:
                slacks.pop()
            except ChangeNoticed:
                continue
            else:
                after = state._replace(release=release, account=meter.account())
                return Settled(after, np.zeros(0), after.account.draws == state.account.draws)
        return None

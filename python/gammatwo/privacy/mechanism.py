"""One budget, shared by threads, spent all or nothing.

The state is immutable and is replaced in one assignment. A request that spends works on a draft
under the lock, so a refusal or an interrupt leaves no trace: the draft's noise is dropped unseen.
With a store, the draft is durable before it becomes the state. Covered requests read the current
state, take no lock and write nothing.
"""

import math
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from gammatwo._errors import BudgetExceeded
from gammatwo._types import Floats, Shape
from gammatwo.factorization.pacing import Horizon, Pace
from gammatwo.forms.block_form import Addition
from gammatwo.forms.form import TARGET_SLACK, Form
from gammatwo.forms.saved import saved_addition
from gammatwo.privacy.answers import Answers
from gammatwo.privacy.budget import Budget, Spend, column_units
from gammatwo.privacy.curator import Curator, Meter, Overdrawn
from gammatwo.privacy.journal import Journal
from gammatwo.privacy.release import Payer, Release, Request, TunedRelease
from gammatwo.privacy.state import State, Tab
from gammatwo.store import chain

_UNPAYABLE = 1 << 127
Read = TypeVar("Read")


class Settled(NamedTuple):
    """A state that meets a request, the variances on it, and whether nothing was measured."""

    state: State
    variances: Floats
    free: bool


class Mechanism:
    def __init__(
        self,
        state: State,
        curator: Curator,
        budget: Budget,
        shape: Shape,
        journal: Journal | None = None,
        horizon: Horizon | None = None,
    ) -> None:
        self.horizon = horizon or Horizon()
        self.state = state
        self.budget = budget
        self.preload: Callable[[], None] = curator.preload
        self._curator = curator
        self._shape = shape
        self._journal = journal
        self._lock = threading.Lock()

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

    def __reduce__(self) -> NoReturn:
        raise TypeError("A copy would spend the same budget twice. Share this object instead.")

    @property
    def spent(self) -> Spend:
        return self.budget.spent(self._latest().account.peak)

    @property
    def remaining(self) -> Spend:
        return self.budget.remaining(self._latest().account.peak)

    def standing(self, payer: Payer | None = None) -> dict[str, Any]:
        state, budget = self._latest(), self.budget
        spent, remaining = budget.spent(state.account.peak), budget.remaining(state.account.peak)
        found = {
            "budget": asdict(budget.total),
            "spent": asdict(spent),
            "remaining": asdict(remaining),
        }
        if payer is not None:
            paid = state.tabs.get(payer.name, Tab()).paid
            found["token"] = {"cap_rho": budget.rho_of(payer.cap), "spent_rho": budget.rho_of(paid)}
        return found

    def paced(self, request: Request, queries: int) -> Request:
        """With its place among the queries that are expected."""
        if request.targets is not None or request.offline:
            return request
        progress = self.horizon.progress(queries, len(request.batch), self.state.asked)
        return request._replace(progress=progress, queries=queries)

    def current(self) -> State:
        self._curator.require_original_process()
        return self.state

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

    def spend(self, request: Request, std: float | None, read: Callable[[Settled], Read]) -> Read:
        """`std` is what the caller wrote; the request's targets are in proportion to its square.

        The draft is read before it becomes the state, so an interrupt there too spends nothing.
        """
        with self._lock, ExitStack() as stack:
            steps: list[dict[str, Any]] | None = None
            if (journal := self._journal) is not None:
                opened, steps = stack.enter_context(chain.transaction(journal.path, True)), []
                self.state = journal.caught_up(self.state, opened)
            before = self.state
            draft = self._draft(before, request, self.budget.limit, self._curator, steps)
            if draft is not None:
                answer, after = read(draft), draft.state
                if counted := (self.horizon.asked, request.queries) * (not draft.free):
                    after = after._replace(asked=after.asked + sum(counted))
                self.state = (
                    journal.written(before, after, steps, opened) if journal and steps else after
                )
                self.horizon.asked -= sum(counted)  # the caller counts its own, as if it were free
                return answer
        raise self._refusal(before, request, std)

    def quote(self, request: Request) -> tuple[Spend, bool]:
        """The spend after the request, and whether it would be granted."""
        state = self._latest()
        draft = self._draft(state, request, self.budget.limit, None)
        peak = draft.state.account.peak if draft else self._price(state, request)
        return self.budget.spent(peak), draft is not None

    def release_for(self, state: State, payer: Payer | None) -> Release:
        """An analyst with a cap is paced within it."""
        if payer is None:
            return state.release
        assert isinstance(state.release, TunedRelease)
        tab = state.tabs.get(payer.name, Tab())
        room = min(payer.cap - tab.paid, self.budget.limit - state.account.peak)
        own = column_units(max(tab.paid + max(room, 0), 1))
        elsewhere = state.release.form.peak - column_units(tab.paid)
        return state.release._replace(pace=Pace(own, tab.reserved, tab.level, elsewhere))

    def _latest(self) -> State:
        """With what other processes have spent, unless this one is busy spending."""
        if self._journal is not None and self._lock.acquire(blocking=False):
            try:
                with chain.transaction(self._journal.path, writing=False) as opened:
                    self.state = self._journal.caught_up(self.state, opened)
            finally:
                self._lock.release()
        return self.state

    def _draft(
        self,
        state: State,
        request: Request,
        limit: float,
        curator: Curator | None,
        steps: list[dict[str, Any]] | None = None,
    ) -> Settled | None:
        """None if the request would pass `limit` or its payer's cap. It lists its `steps`."""

        def log(addition: Addition, noisy: Floats | float | None) -> None:
            assert steps is not None
            steps.append(saved_addition(addition) | {"noisy": noisy})

        if payer := request.payer:
            room = payer.cap - state.tabs.get(payer.name, Tab()).paid
            # With no room, not even a row that leaves the peak as it is may be measured.
            limit = min(limit, state.account.peak + room) if room > 0 else -1
        for slack in (0, TARGET_SLACK):
            meter = Meter(state.account, self._shape, limit, curator)
            if steps is not None:
                steps.clear()
                meter.log = log
            try:
                release, variances = self.release_for(state, payer).advanced(
                    _loosened(request, 1 + slack), meter
                )
            except Overdrawn:
                continue
            after = state._replace(release=release, account=meter.account())
            free = after.account.draws == state.account.draws
            return Settled(_billed(state, after, payer) if payer else after, variances, free)
        return None

    def _price(self, state: State, request: Request) -> int:
        draft = self._draft(state, request._replace(payer=None), math.inf, None)
        return _UNPAYABLE if draft is None else draft.state.account.peak

    def _refusal(self, state: State, request: Request, std: float | None) -> BudgetExceeded:
        spent, total = self.budget.spent(state.account.peak), self.budget.total
        standing = (
            f"Nothing was spent: epsilon stays at {spent.epsilon:.4g} of {total.epsilon:.4g}."
        )
        purse = "The budget" if request.payer is None else "This token's share of the budget"
        affordable = None if std is None else self._affordable_std(state, request, std)
        if affordable is None:
            return BudgetExceeded(f"{purse} cannot pay for this request. {standing}")
        return BudgetExceeded(
            f"{purse} cannot pay for std={std:g}. {standing} "
            f"std={affordable:g} is affordable, or leave std out to let the library choose.",
            affordable,
        )

    def _affordable_std(self, state: State, request: Request, std: float) -> float | None:
        """A std of three digits that was tried and fits, near the least that does."""
        assert request.targets is not None
        unit = request._replace(targets=request.targets / std**2)

        def fits(candidate: float) -> bool:
            looser = _loosened(unit, candidate**2)
            return self._draft(state, looser, self.budget.limit, None) is not None

        # No std below a query's scale over the largest column norm can be had.
        needs = request.batch.scales / np.sqrt(request.targets * self.budget.column_limit)
        low = std * max(1.0, 0.999 * float(needs.max()))
        high, growth = _three_digits_above(1.5 * low), 2.0
        while not fits(high):
            if growth > 1e40:
                return None
            low, high, growth = high, _three_digits_above(growth * high), growth * growth
        # Each try repeats the whole request, so a large one gets a rougher figure.
        closeness = 1.01 if len(request.batch) <= 16 else 1.2
        while (
            high > closeness * low and (middle := _three_digits_above((low * high) ** 0.5)) < high
        ):
            low, high = (low, middle) if fits(middle) else (middle, high)
        return high


def _billed(before: State, after: State, payer: Payer) -> State:
    """Moves the payer's pacing to their tab. For the others, what they spent comes off the top."""
    old, new = before.release, after.release
    assert isinstance(old, TunedRelease) and isinstance(new, TunedRelease)
    paid = before.tabs.get(payer.name, Tab()).paid + after.account.peak - before.account.peak
    tabs = {**before.tabs, payer.name: Tab(paid, new.pace.reserved, new.pace.level)}
    pace = old.pace._replace(reserved=old.pace.reserved + new.form.peak - old.form.peak)
    return after._replace(release=new._replace(pace=pace), tabs=tabs)


def _loosened(request: Request, factor: float) -> Request:
    if request.targets is None or factor == 1:
        return request
    return request._replace(targets=request.targets * factor)


def _three_digits_above(value: float) -> float:
    return float(f"{value * 1.005:.3g}")

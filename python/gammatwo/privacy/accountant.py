"""One budget, shared by threads, spent all or nothing.

The state is immutable and is replaced in one assignment. A request that spends works on a draft
under the lock, so a refusal or an interrupt leaves no trace: the draft's noise is dropped unseen.
With a store, the draft is durable before it becomes the state. Covered requests read the current
state, take no lock and write nothing.

An engine's failure on the rows is the exception, since it can depend on one person. That request is
charged though it has no answer, and its analyst is stopped.
"""

import logging
import math
import shlex
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Any, NamedTuple, NoReturn, TypeAlias, TypeVar

import numpy as np

from gammatwo._errors import BudgetExceeded, EngineFailed
from gammatwo._types import Floats
from gammatwo.factorization.pacing import Horizon
from gammatwo.privacy.budget import Budget, Spend
from gammatwo.privacy.curator import Custody
from gammatwo.privacy.journal import Journal
from gammatwo.privacy.release import Request, SubBudget
from gammatwo.privacy.state import State
from gammatwo.store import chain

_UNPAYABLE = 1 << 127
_LOG = logging.getLogger("gammatwo.privacy")
Read = TypeVar("Read")
_Commit: TypeAlias = Callable[[State, list[dict[str, Any]] | None], None]


class Settled(NamedTuple):
    """A state that meets a request, the variances on it, and whether nothing was measured."""

    state: State
    variances: Floats
    free: bool


class Accountant(ABC):
    def __init__(
        self,
        state: State,
        custody: Custody,
        budget: Budget,
        journal: Journal | None = None,
        horizon: Horizon | None = None,
    ) -> None:
        self.horizon = horizon or Horizon()
        self.state = state
        self.budget = budget
        self._custody = custody
        self._journal = journal
        self._lock = threading.Lock()

    @abstractmethod
    def preload(self) -> None:
        """Reads the source now, so that the owner and not an analyst meets any fault in it."""

    @abstractmethod
    def covered(self, request: Request) -> Settled | None: ...

    @abstractmethod
    def _paid_by(self, state: State, payer: SubBudget) -> int: ...

    @abstractmethod
    def _charged(self, state: State, draft: State, payer: SubBudget | None) -> State:
        """With the spend of the draft, and none of its measurements."""

    @abstractmethod
    def _draft(
        self,
        state: State,
        request: Request,
        limit: float,
        measures: bool,
        steps: list[dict[str, Any]] | None = None,
    ) -> Settled | None:
        """None if the request would pass `limit` or its payer's cap. It lists its `steps`."""

    def __reduce__(self) -> NoReturn:
        raise TypeError("A copy would spend the same budget twice. Share this object instead.")

    @property
    def spent(self) -> Spend:
        return self.budget.spent(self._latest().account.peak)

    @property
    def remaining(self) -> Spend:
        return self.budget.remaining(self._latest().account.peak)

    @property
    def stopped(self) -> list[str]:
        return sorted(self._latest().stopped)

    def allow(self, analyst: str) -> None:
        """Lets a stopped analyst measure again. Their charge stands."""
        with self._writing() as commit:
            if analyst not in (stopped := self.state.stopped):
                listed = ", ".join(map(repr, sorted(stopped))) or "nobody"
                raise ValueError(f"{analyst!r} is not stopped. Stopped now: {listed}.")
            commit(self.state._replace(stopped=stopped - {analyst}), [])

    def standing(self, payer: SubBudget | None = None) -> dict[str, Any]:
        state, budget = self._latest(), self.budget
        spent, remaining = budget.spent(state.account.peak), budget.remaining(state.account.peak)
        standing = {
            "budget": asdict(budget.total),
            "spent": asdict(spent),
            "remaining": asdict(remaining),
        }
        if payer is not None:
            paid = self._paid_by(state, payer)
            standing["token"] = {
                "cap_rho": budget.rho_of(payer.cap),
                "spent_rho": budget.rho_of(paid),
            }
        return standing

    def paced(self, request: Request, queries: int) -> Request:
        """With its place among the queries that are expected.

        A capped analyst's are not among them, or they could hurry what everyone else spends.
        """
        if request.targets is not None or request.offline or request.payer is not None:
            return request
        progress = self.horizon.progress(queries, len(request.batch), self.state.asked)
        return request._replace(progress=progress, queries=queries)

    def current(self) -> State:
        self._custody.require_original_process()
        return self.state

    def spend(self, request: Request, std: float | None, read: Callable[[Settled], Read]) -> Read:
        """`std` is what the caller wrote; the request's targets are in proportion to its square.

        The draft is read before it becomes the state, so an interrupt there too spends nothing.
        """
        with self._writing() as commit:
            if request.on_turn is not None:
                request.on_turn()
            steps: list[dict[str, Any]] | None = None if self._journal is None else []
            before = self.state
            if (draft := self._measured(request, steps, commit)) is not None:
                answer, after = read(draft), draft.state
                if counted := (self.horizon.asked, request.queries) * (not draft.free):
                    after = after._replace(asked=after.asked + sum(counted))
                commit(after, steps or None)
                self.horizon.asked -= sum(counted)  # the caller counts its own, as if it were free
                return answer
        raise self._refusal(before, request, std)

    def quote(self, request: Request) -> tuple[Spend, bool]:
        """The spend after the request, and whether it would be granted."""
        state = self._latest()
        draft = self._draft(state, request, self.budget.limit, False)
        peak = draft.state.account.peak if draft else self._price(state, request)
        is_barred = request.analyst in state.stopped and self.covered(request) is None
        return self.budget.spent(peak), draft is not None and not is_barred

    def _measured(
        self, request: Request, steps: list[dict[str, Any]] | None, commit: _Commit
    ) -> Settled | None:
        """Under every lock. None if the request cannot be paid for."""
        state, analyst = self.state, request.analyst
        if analyst in state.stopped:
            if (settled := self.covered(request)) is None:
                raise BudgetExceeded(
                    "An earlier request of yours failed on the data, so nothing new can be "
                    "measured for you until the owner allows it. Covered queries still work."
                )
            return settled
        try:
            return self._draft(state, request, self.budget.limit, True, steps)
        except EngineFailed as error:
            cause = str(error)
        # A request that fails before it is found too dear must be refused just as if it had not.
        if (draft := self._draft(state, request, self.budget.limit, False)) is None:
            _LOG.warning("%s The request could not be paid for, and was refused for that.", cause)
            return None
        after = self._charged(state, draft.state, request.payer)
        cause += " That can depend on one person's rows, so the request was charged."
        if analyst is not None:
            after = after._replace(stopped=state.stopped | {analyst})
            cause += (
                f" {analyst!r} can measure nothing more until you run: gammatwo allow STORE "
                f"{shlex.quote(analyst)}"
            )
        commit(after, [])
        raise EngineFailed(cause)

    @contextmanager
    def _writing(self) -> Iterator[_Commit]:
        """Under every lock, and caught up. It gives the way to commit a state and its steps.

        With None for the steps, nothing is written.
        """
        with self._lock, ExitStack() as stack:
            if (journal := self._journal) is not None:
                opened = stack.enter_context(chain.transaction(journal.path, True))
                self.state = journal.caught_up(self.state, opened)

            def commit(after: State, steps: list[dict[str, Any]] | None) -> None:
                self.state = (
                    journal.written(self.state, after, steps, opened)
                    if journal and steps is not None
                    else after
                )

            yield commit

    def _latest(self) -> State:
        self._caught_up()
        return self.state

    def _caught_up(self) -> bool:
        """Takes in what other processes have done, unless this one is busy spending."""
        if self._journal is None or not self._lock.acquire(blocking=False):
            return False
        try:
            with chain.transaction(self._journal.path, writing=False) as opened:
                self.state = self._journal.caught_up(self.state, opened)
        finally:
            self._lock.release()
        return True

    def _price(self, state: State, request: Request) -> int:
        draft = self._draft(state, request._replace(payer=None), math.inf, False)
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
            looser = loosened(unit, candidate**2)
            return self._draft(state, looser, self.budget.limit, False) is not None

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


def loosened(request: Request, factor: float) -> Request:
    if request.targets is None or factor == 1:
        return request
    return request._replace(targets=request.targets * factor)


def _three_digits_above(value: float) -> float:
    return float(f"{value * 1.005:.3g}")

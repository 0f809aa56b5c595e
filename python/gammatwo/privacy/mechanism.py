"""The mechanism: one budget, shared by threads and processes, and spent all or nothing.

The state is immutable and is replaced in one assignment. A request that spends works on a draft
under the lock, so a refusal or an interrupt leaves no trace: the draft's noise is dropped unseen.
With a store, the draft is durable before it becomes the state. Covered requests read the current
state, take no lock and write nothing.

An engine's failure on the rows is the exception, since it can depend on one person. That request is
charged though it has no answer, and its analyst is stopped.
"""

import logging
import shlex
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any, Generic, NamedTuple, NoReturn, TypeAlias, TypeVar

import numpy as np

from gammatwo._errors import BudgetExceeded, ChangeNoticed, EngineFailed, Overdrawn
from gammatwo._types import Shape
from gammatwo.factorization.forms.measurement import Noisy
from gammatwo.factorization.pacing import TARGET_SLACK, Horizon
from gammatwo.privacy.amendments import Amendment, allowance, ledger_units
from gammatwo.privacy.budget import Budget, Prepaid
from gammatwo.privacy.curator import Curator, Seal
from gammatwo.privacy.curves import MOST_DRAWS, MOST_DRAWS_IN_A_SURVEY
from gammatwo.privacy.filter import Account, PrivacyFilter
from gammatwo.strategy.clipping.bounds import Bounds, Clips
from gammatwo.strategy.interface import AnyStrategy, Request, SealUpdate, Update

_LOG = logging.getLogger("gammatwo.privacy")
Shown = TypeVar("Shown")
Steps: TypeAlias = list[dict[str, Any]]  # They are updates as the log will hold them.


class Logged(NamedTuple):
    """A state reflects the log up to one entry, and so many steps have come since a snapshot."""

    position: tuple[int, bytes] = (0, b"")
    steps: int = 0
    cells: int = 0  # Replaying those steps would touch so many cells.


class State(NamedTuple, Generic[AnyStrategy]):
    strategy: AnyStrategy
    account: Account = Account()
    seal: Seal = Seal()
    logged: Logged = Logged()
    asked: int = 0  # So many paced queries had come by the last one that spent.
    stopped: frozenset[str] = frozenset()  # These analysts may measure nothing.
    amendments: tuple[Amendment, ...] = ()
    surveys: int = 0  # So many were paid for after the table began.

    def shape(self, first: Shape) -> Shape:
        return self.amendments[-1].shape if self.amendments else first


def with_amendment(state: State[Any], amendment: Amendment) -> State[Any]:
    strategy = replace(state.strategy, form=state.strategy.form.with_shape(amendment.shape))
    return state._replace(strategy=strategy, amendments=(*state.amendments, amendment))


def with_survey(state: State[Any]) -> State[Any]:
    """A survey is charged for all the draws that it may make."""
    account = state.account._replace(draws=state.account.draws + MOST_DRAWS_IN_A_SURVEY)
    return state._replace(account=account, surveys=state.surveys + 1)


class WriteAheadLog(Generic[AnyStrategy]):
    """A log makes each state durable. This one keeps nothing, for a budget with no store."""

    def may_have_changed(self) -> bool:
        """Tells whether another process may have written since `latest`. It never waits."""
        return False

    def loaded(self, blank: State[AnyStrategy]) -> State[AnyStrategy]:
        return blank

    def latest(self, state: State[AnyStrategy]) -> State[AnyStrategy]:
        return state

    def locked(self, state: State[AnyStrategy]) -> AbstractContextManager[State[AnyStrategy]]:
        """Keeps every other process from writing, and gives the latest state."""
        return nullcontext(state)

    def record(self, steps: Steps, update: Update, noisy: Sequence[Noisy]) -> None:
        """Adds an update to the steps, if a replay would need it."""

    def commit(
        self, before: State[AnyStrategy], after: State[AnyStrategy], steps: Steps
    ) -> State[AnyStrategy]:
        """Gives `after` once it is durable. The log must be locked."""
        return after


class Mechanism(Generic[AnyStrategy]):
    def __init__(
        self,
        strategy: AnyStrategy,
        curator: Curator,
        budget: Budget,
        shape: Shape,
        horizon: Horizon,
        log: WriteAheadLog[AnyStrategy] | None = None,
    ) -> None:
        self.budget, self.horizon, self.log = budget, horizon, log or WriteAheadLog()
        self.state = self.log.loaded(State(strategy))
        self._curator, self._shape = curator, shape
        self._lock = threading.Lock()

    def __reduce__(self) -> NoReturn:
        raise TypeError("A copy would spend the same budget twice. Share this object instead.")

    def current(self) -> State[AnyStrategy]:
        self._curator.require_original_process()
        return self.state

    def latest(self) -> State[AnyStrategy]:
        """Takes in what other processes have done, unless this one is busy spending."""
        if self._lock.acquire(blocking=False):
            try:
                self.state = self.log.latest(self.state)
            finally:
                self._lock.release()
        return self.state

    def preload(self) -> None:
        """Reads the source now, so that the owner and not an analyst meets any fault in it."""
        self._curator.changed(self.state.seal, np.ones(1, bool))

    def spend(self, request: Request[Any], show: Callable[[Any, bool], Shown]) -> Shown:
        """Meets the request, or raises Overdrawn. `show` gets the answers, and if they were free.

        They are read before the draft becomes the state, so an interrupt there too spends nothing.
        """
        failure = None
        with self._writing():
            if request.options.on_turn is not None:
                request.options.on_turn()
            before, steps = self.state, Steps()
            after = self._measured(request, steps)
            is_free = after.account.draws == before.account.draws
            try:
                shown = show(after.strategy.answer(request), is_free)
            except Exception as error:  # It may depend on the noisy values, so their charge stands.
                failure = error
            if asked := 0 if is_free else self.horizon.asked + request.counted:
                after = after._replace(asked=after.asked + asked)
            self.state = self.log.commit(before, after, steps) if steps else after
            self.horizon.asked += request.counted - asked
        if failure is not None:
            raise failure
        return shown

    def draft(
        self,
        state: State[AnyStrategy],
        request: Request[Any],
        limit: float,
        steps: Steps | None = None,
    ) -> State[AnyStrategy] | None:
        """Gives None past `limit` or the payer's cap. It reads data only if it is given `steps`."""
        looser = request.variance and request.variance * (1 + TARGET_SLACK)
        while True:
            try:
                return self._stepped(state, request, limit, steps)
            except Overdrawn:
                if request.variance == looser:
                    return None
                request = request._replace(variance=looser)
            except ChangeNoticed:
                pass  # The next try knows of the changed period, and may keep clear of it.
            if steps:
                steps.clear()

    def seal(self, extended: Callable[[Seal], Seal]) -> None:
        """`extended` gets the seal as it stands under the lock, and keeps its fingerprints."""
        with self._writing():
            state, steps = self.state, Steps()
            if (seal := extended(state.seal)).periods > state.seal.periods:
                self.log.record(steps, update := SealUpdate(state.seal.periods), [])
                after = state._replace(strategy=state.strategy.observe(update, []), seal=seal)
                self.state = self.log.commit(state, after, steps)

    def amend(self, seen: State[AnyStrategy], amendment: Amendment, seal: Seal) -> bool:
        """Does nothing, and gives False, if there was an amendment or a seal since `seen`."""
        with self._writing():
            state = self.state
            if (len(state.amendments), state.seal.periods) != (len(seen.amendments), seal.periods):
                return False
            after = with_amendment(state, amendment)._replace(seal=seal)
            self.state = self.log.commit(state, after, [])
        return True

    def pay_for_survey(self, rho: float) -> Prepaid:
        """Gives what one survey of fixed data may spend, once the charge for it is durable."""
        budget, units = self.budget, ledger_units(self.budget, rho)
        with self._writing():
            state, after = self.state, with_survey(self.state)
            if (peak := state.account.peak + units) > budget.limit:
                left = budget.remaining(state.account.peak).rho / budget.total.rho
                raise BudgetExceeded(
                    f"Finding would take {rho / budget.total.rho:.3g} of the budget's rho, and "
                    f"{left:.3g} of it is left. Nothing was spent or changed. Give a smaller "
                    "share, or write the values, which costs nothing."
                )
            if after.account.draws > MOST_DRAWS // 2:
                raise BudgetExceeded("The accounting covers no more surveys. Write the values.")
            account = after.account._replace(peak=peak)
            after = after._replace(strategy=after.strategy.paying(units), account=account)
            self.state = self.log.commit(state, after, [])
        return allowance(budget, rho, state.surveys)

    def allow(self, analyst: str) -> None:
        """Lets a stopped analyst measure again. Their charge stands."""
        with self._writing():
            if analyst not in (state := self.state).stopped:
                listed = ", ".join(map(repr, sorted(state.stopped))) or "nobody"
                raise ValueError(f"{analyst!r} is not stopped. Stopped now: {listed}.")
            after = state._replace(stopped=state.stopped - {analyst})
            self.state = self.log.commit(state, after, [])

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._lock, self.log.locked(self.current()) as self.state:
            yield

    def _stepped(
        self, state: State[AnyStrategy], request: Request[Any], limit: float, steps: Steps | None
    ) -> State[AnyStrategy]:
        curator, strategy = None if steps is None else self._curator, state.strategy
        shape = state.shape(self._shape)
        privacy_filter = PrivacyFilter(
            state.account, shape, limit, request.options.payer, curator, state.seal
        )
        for update in state.strategy.propose(request, privacy_filter):
            if steps is None:
                noisy = None
                for measurement in update.measurements:
                    privacy_filter.charge(measurement)
            else:
                bounds = strategy.bounds if isinstance(strategy, Clips) else Bounds()
                noisy = [privacy_filter.measure(x, bounds.octaves) for x in update.measurements]
                self.log.record(steps, update, noisy)
            strategy = strategy.observe(update, noisy)
        return state._replace(strategy=strategy, account=privacy_filter.account())

    def _measured(self, request: Request[Any], steps: Steps) -> State[AnyStrategy]:
        state, analyst = self.state, request.options.analyst
        if analyst in state.stopped:
            if state.strategy.read(request) is None:
                raise BudgetExceeded(
                    "An earlier request of yours failed on the data, so nothing new can be "
                    "measured for you until the owner allows it. Covered queries still work."
                )
            return state
        try:
            if (draft := self.draft(state, request, self.budget.limit, steps)) is None:
                raise Overdrawn
            return draft
        except EngineFailed as error:
            cause = str(error)
        # A request that fails before it is found too dear must be refused just as if it had not.
        if (draft := self.draft(state, request, self.budget.limit)) is None:
            _LOG.warning("%s The request could not be paid for, and was refused for that.", cause)
            raise Overdrawn
        strategy = state.strategy.forfeiting(draft.strategy, request.options.payer)
        after = state._replace(strategy=strategy, account=state.account.forfeiting(draft.account))
        cause += " That can depend on one person's rows, so the request was charged."
        if analyst is not None:
            after = after._replace(stopped=state.stopped | {analyst})
            cause += (
                f" {analyst!r} can measure nothing more until you run: gammatwo allow STORE "
                f"{shlex.quote(analyst)}"
            )
        self.state = self.log.commit(state, after, [])
        raise EngineFailed(cause)

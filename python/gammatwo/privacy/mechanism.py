"""One budget, shared by threads, spent all or nothing.

The state is immutable and is replaced in one assignment. A request that spends works on a draft
under the lock, so a refusal or an interrupt leaves no trace: the draft's noise is dropped unseen.
Covered requests read the current state and take no lock.
"""

import math
import threading
from typing import NamedTuple, NoReturn

import numpy as np

from gammatwo._errors import BudgetExceeded
from gammatwo._types import Floats, Shape
from gammatwo.factorization.forms import TARGET_SLACK
from gammatwo.privacy.answers import Answers
from gammatwo.privacy.budget import Budget, Spend
from gammatwo.privacy.curator import Account, Curator, Meter, Overdrawn
from gammatwo.privacy.release import Release, Request

_UNPAYABLE = 1 << 127


class State(NamedTuple):
    release: Release
    account: Account


class Mechanism:
    def __init__(self, release: Release, curator: Curator, budget: Budget, shape: Shape) -> None:
        self.state = State(release, Account({}, 0, 0))
        self.budget = budget
        self._curator = curator
        self._shape = shape
        self._lock = threading.Lock()

    def __reduce__(self) -> NoReturn:
        raise TypeError("A copy would spend the same budget twice. Share this object instead.")

    @property
    def spent(self) -> Spend:
        return self.budget.spent(self.state.account.peak)

    @property
    def remaining(self) -> Spend:
        return self.budget.remaining(self.state.account.peak)

    def current(self) -> State:
        self._curator.require_original_process()
        return self.state

    def answer(self, request: Request, std: float | None) -> Answers:
        state, variances, free = self.settle(request, std)
        return Answers(state.release.values(request.batch), np.sqrt(variances), free)

    def settle(self, request: Request, std: float | None) -> tuple[State, Floats, bool]:
        """A state that meets the request, the variances on it, and whether it was free.

        `std` is what the caller wrote; the request's targets are in proportion to its square.
        """
        state = self.current()
        if (variances := state.release.covered(request)) is not None:
            return state, variances, True
        with self._lock:
            before = self.state
            draft = self._draft(before, request, self.budget.limit, self._curator)
            if draft is not None:
                self.state = draft[0]
        if draft is None:
            raise self._refusal(before, request, std)
        return *draft, draft[0].account.draws == before.account.draws

    def quote(self, request: Request) -> Spend:
        state = self.state
        draft = self._draft(state, request, self.budget.limit, None)
        return self.budget.spent(draft[0].account.peak if draft else self._price(state, request))

    def _draft(
        self, state: State, request: Request, limit: float, curator: Curator | None
    ) -> tuple[State, Floats] | None:
        """The state after the request and the variances on it, or None if it passes `limit`."""
        for slack in (0, TARGET_SLACK):
            meter = Meter(state.account, self._shape, limit, curator)
            try:
                release, variances = state.release.advanced(_loosened(request, 1 + slack), meter)
            except Overdrawn:
                continue
            return State(release, meter.account()), variances
        return None

    def _price(self, state: State, request: Request) -> int:
        draft = self._draft(state, request, math.inf, None)
        return _UNPAYABLE if draft is None else draft[0].account.peak

    def _refusal(self, state: State, request: Request, std: float | None) -> BudgetExceeded:
        spent, total = self.budget.spent(state.account.peak), self.budget.total
        standing = (
            f"Nothing was spent: epsilon stays at {spent.epsilon:.4g} of {total.epsilon:.4g}."
        )
        affordable = None if std is None else self._affordable_std(state, request, std)
        if affordable is None:
            return BudgetExceeded(f"The budget cannot pay for this request. {standing}")
        return BudgetExceeded(
            f"The budget cannot pay for std={std:g}. {standing} "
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


def _loosened(request: Request, factor: float) -> Request:
    if request.targets is None or factor == 1:
        return request
    return request._replace(targets=request.targets * factor)


def _three_digits_above(value: float) -> float:
    return float(f"{value * 1.005:.3g}")

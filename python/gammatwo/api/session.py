"""The session behind a histogram or a table: requests to answers, quotes and refusals."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, Generic, TypeVar

import numpy as np

from gammatwo import _checks
from gammatwo._errors import BudgetExceeded, Overdrawn
from gammatwo._types import Floats
from gammatwo.factorization.forms.measurement import column_units
from gammatwo.privacy.budget import Spend
from gammatwo.privacy.mechanism import Mechanism, State
from gammatwo.strategy.interface import AnyStrategy, Options, Queries, Request, SubBudget

_UNPAYABLE = 1 << 127
Shown = TypeVar("Shown")


class Session(Generic[AnyStrategy]):
    def __init__(self, mechanism: Mechanism[AnyStrategy]) -> None:
        self.mechanism, self.budget, self.horizon = mechanism, mechanism.budget, mechanism.horizon

    @property
    def spent(self) -> Spend:
        return self.budget.spent(self.mechanism.latest().account.peak)

    @property
    def remaining(self) -> Spend:
        return self.budget.remaining(self.mechanism.latest().account.peak)

    def request(
        self, queries: Queries, scales: Floats, count: int, options: Options
    ) -> Request[Queries]:
        """Places a paced request among the queries that are expected, as `count` of them."""
        variance = None if options.std is None else _checks.positive("std", options.std) ** 2
        if not options.is_expected:
            return Request(queries, scales, variance, options)
        progress = self.horizon.progress(count, len(scales), self.mechanism.state.asked)
        return Request(queries, scales, None, options, count, progress)

    def covered(self, request: Request[Any], show: Callable[[Any, bool], Shown]) -> Shown | None:
        """Gives the answer if it needs no measurement. It never waits for a request that spends."""
        if (answers := self.mechanism.current().strategy.read(request)) is None:
            return None
        self.horizon.asked += request.counted
        return show(answers, True)

    def measured(self, request: Request[Any], show: Callable[[Any, bool], Shown]) -> Shown:
        try:
            return self.mechanism.spend(request, show)
        except Overdrawn:
            raise self._refusal(self.mechanism.state, request) from None

    def quote(self, request: Request[Any]) -> tuple[State[AnyStrategy] | None, bool]:
        """Gives the state that a request would lead to, even past the budget, if there is one.

        It also tells whether the request would be granted.
        """
        state, options = self.mechanism.latest(), request.options
        if (draft := self.mechanism.draft(state, request, self.budget.limit)) is not None:
            is_stopped = options.analyst in state.stopped
            return draft, not is_stopped or state.strategy.read(request) is not None
        uncapped = request._replace(options=options._replace(payer=None))
        return self.mechanism.draft(state, uncapped, math.inf), False

    def spent_by(self, draft: State[AnyStrategy] | None) -> Spend:
        return self.budget.spent(_UNPAYABLE if draft is None else draft.account.peak)

    def report(self, payer: SubBudget | None = None) -> dict[str, Any]:
        """Gives the spend as plain data, for the server and the commands."""
        state, budget = self.mechanism.latest(), self.budget
        report = {
            "budget": asdict(budget.total),
            "spent": asdict(budget.spent(state.account.peak)),
            "remaining": asdict(budget.remaining(state.account.peak)),
        }
        if payer is not None:
            cap, paid = budget.rho_of(payer.cap), budget.rho_of(state.strategy.paid_by(payer))
            report["token"] = {"cap_rho": cap, "spent_rho": paid}
        return report

    def _refusal(self, state: State[AnyStrategy], request: Request[Any]) -> BudgetExceeded:
        spent, total = self.budget.spent(state.account.peak), self.budget.total
        rest = f"Nothing was spent: epsilon stays at {spent.epsilon:.4g} of {total.epsilon:.4g}."
        payer = (
            "The budget" if request.options.payer is None else "This token's share of the budget"
        )
        std = request.variance and request.variance**0.5
        if not std or (affordable := self._affordable_std(state, request, std)) is None:
            return BudgetExceeded(f"{payer} cannot pay for this request. {rest}")
        return BudgetExceeded(
            f"{payer} cannot pay for std={std:g}. {rest} "
            f"std={affordable:g} is affordable, or leave std out to let the library choose.",
            affordable,
        )

    def _affordable_std(
        self, state: State[AnyStrategy], request: Request[Any], std: float
    ) -> float | None:
        """Finds a std of three digits that was tried and fits, near the least that does."""

        def fits(candidate: float) -> bool:
            looser = request._replace(variance=candidate**2)
            return self.mechanism.draft(state, looser, self.budget.limit) is not None

        # No std below a query's scale over the largest column norm can be had.
        least = float(np.max(request.scales)) / math.sqrt(column_units(self.budget.limit))
        low = max(std, 0.999 * least)
        high, growth = _three_digits_above(1.5 * low), 2.0
        while not fits(high):
            if growth > 1e40:
                return None
            low, high, growth = high, _three_digits_above(growth * high), growth * growth
        # Each try repeats the whole request, so a large one gets a rougher figure.
        closeness = 1.01 if len(request.scales) <= 16 else 1.2
        while (
            high > closeness * low and (middle := _three_digits_above((low * high) ** 0.5)) < high
        ):
            low, high = (low, middle) if fits(middle) else (middle, high)
        return high


def _three_digits_above(value: float) -> float:
    return float(f"{value * 1.005:.3g}")

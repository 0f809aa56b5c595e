"""A statement is measured coarsely, looked at, and measured again, until it is accurate enough.

Each round is a request with a std of its own, which commits before its values are looked at. So
the privacy filter covers the choice of the next, and no draft depends on its own noise. What is
done next depends only on the committed state, so a statement that is repeated stops where it did.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gammatwo import _checks
from gammatwo._errors import BudgetExceeded, Overdrawn
from gammatwo.api import ceiling
from gammatwo.api.ceiling import AnyTable
from gammatwo.api.prepared import PreparedStatement, Settled
from gammatwo.api.session import Session
from gammatwo.factorization.forms.measurement import column_units
from gammatwo.privacy.mechanism import State
from gammatwo.results.accuracy import STANDS_OUT, Verdict, step_in_the_dark, verdict
from gammatwo.results.result import Result
from gammatwo.statements.shortfalls import notes_on_accuracy
from gammatwo.statements.statement import Output
from gammatwo.strategy.clipping.bounds import Clips
from gammatwo.strategy.interface import Options, Request
from gammatwo.strategy.routes.estimators import Estimator
from gammatwo.strategy.table import Estimated

_ROWS_AT_FIRST = 2.0**22  # Until something tells, a table is taken to be this large.
_ANY_STD = 1e20
# A std this near the least is final. So a statement is not taken up again even if the ceiling
# stopped it early, as it does where rounds cost more than one measurement would have.
_NEAR = 1.3
# A search for what may be zero stops at a ninth of the ceiling, or where one row would stand out.
_SEARCH, _FINEST_SEARCH = 3.0, 0.1
_MOST_ROUNDS = 40
_MOST_PRICES = 6


class Look(NamedTuple):
    stamp: int
    estimators: list[Estimator]
    output: Output
    verdict: Verdict

    @property
    def std(self) -> float:
        return math.sqrt(max([x.worst for x in self.estimators], default=0))


class _TooDear(Exception):
    """It has the part of a round's price that the ceiling leaves room for."""


class Rounds:
    """This is the progress of one statement, in one request. `counting` gives COUNT(*)."""

    def __init__(
        self,
        session: Session[AnyTable],
        blank: AnyTable,
        prepared: PreparedStatement[Any],
        counting: Callable[[], PreparedStatement[Any]],
        options: Options,
    ) -> None:
        assert options.within is not None
        self.prepared, self.options, self.within = prepared, options, options.within
        self.share = ceiling.share_for(session.horizon)
        self.has_spent = False
        self._session, self._mechanism = session, session.mechanism
        self._blank, self._counting = blank, counting
        self._taken, self._rounds = 0.0, 0
        self._looked: Look | None = None

    def request(self, std: float) -> Request[Any]:
        return _request(self.prepared.plans, std, self.options)

    def look(self) -> Look | None:
        """Gives the best that can be read now, if anything can."""
        strategy = self._mechanism.current().strategy
        if self._looked is None or self._looked.stamp != strategy.form.stamp:
            looked = self._look_by(strategy, self.options)
            # Rounds pass over a count whose clipping bound a stated std held down, but it may do.
            is_held = isinstance(strategy, Clips) and strategy.bounds.held
            if is_held and (looked is None or looked.verdict.steps):
                held = self._look_by(strategy, self.options._replace(within=None))
                looked = held if held and not held.verdict.steps else looked
            self._looked = looked
        return self._looked

    def _look_by(self, strategy: AnyTable, options: Options) -> Look | None:
        if (best := _best(self.prepared, strategy, options)) is None:
            return None
        output = self.prepared.statement.output(*best)
        return Look(
            strategy.form.stamp, best.estimators, output, verdict(output.columns, self.within)
        )

    def ceiling(self, state: State[AnyTable] | None = None) -> float:
        state, limit = state or self._mechanism.latest(), self._session.budget.limit
        return self.share * (ceiling.remaining(state, limit, self.request(1)) + self._taken)

    def least_std(self) -> float:
        if (most := self.ceiling()) <= 0 or self.options.analyst in self._mechanism.state.stopped:
            return math.inf
        return math.sqrt(self._unit_cost() / most)

    def next_std(self, look: Look | None) -> float | None:
        """Gives None if the statement is accurate enough, or may take no more."""
        if look is None:
            return max(self._first_std(), self.least_std())
        if not look.verdict.steps or self._rounds >= _MOST_ROUNDS:
            return None
        least, wanted = self.least_std(), []
        for step in look.verdict.steps:
            end = max(_SEARCH * least, _FINEST_SEARCH) if step.search else least
            if step.std > _NEAR * end:
                wanted.append(step.then if step.then > _NEAR * end else max(step.last, end))
        return min(wanted, default=None)

    def require_payable(self) -> None:
        if self.look() is not None or math.isfinite(self.least_std()):
            return
        if self.options.analyst in self._mechanism.state.stopped:
            self._session.measured(self.request(1), lambda *_: None)  # The mechanism says why not.
        payer = "this token's share of the budget" if self.options.payer else "the budget"
        raise BudgetExceeded(
            f"Nothing is left of {payer}, and nothing measured so far bears on this statement."
        )

    def measure(self) -> bool:
        """Takes rounds for as long as they are called for. Tells whether it took any."""
        before = self._rounds
        while (std := self.next_std(look := self.look())) is not None:
            self._rounds += 1
            if not self._round(std, look):
                self._rounds = _MOST_ROUNDS
        return self._rounds > before

    def final_result(self) -> Result | None:
        """Gives the result if no round is called for. It never waits for a request that spends."""
        look = self.look()
        return self.result(True) if look and self.next_std(look) is None else None

    def result(self, is_free: bool) -> Result:
        look = self.look()
        assert look is not None
        whole = column_units(self._session.budget.limit)
        is_stopped = self.options.analyst in self._mechanism.state.stopped

        def cost_of(std: float) -> float:
            return self._unit_cost() / std**2 / whole

        payer = "this token's cap" if self.options.payer else "the budget"
        rule = None if is_stopped else (self.share, payer)
        notes = notes_on_accuracy(look.verdict, look.output.faint, self.within, rule, cost_of)
        output = look.output._replace(notes=[*notes, *look.output.notes])
        if not is_stopped:
            self.prepared.settled = Settled((look.stamp, self.within, self.options.payer), output)
        return self.prepared.result(output, is_free)

    def _round(self, std: float, look: Look | None) -> bool:
        """Measures at `std`, or as near as the ceiling allows. Tells whether it was at `std`."""
        had, precision = look.std**-2 if look else 0.0, std**-2
        for attempt in range(_MOST_PRICES):
            try:
                self._spend(self.request(precision**-0.5))
                return attempt == 0
            except _TooDear as error:
                precision = had + (precision - had) * 0.97 ** (attempt + 1) * error.args[0]
            if precision <= 1.05 * had or not precision:
                break
        if look is None:
            raise BudgetExceeded("Too little of the budget is left to measure this statement.")
        return False

    def _spend(self, request: Request[Any]) -> None:
        """The price is checked under the lock, on a draft that reads no data."""
        mechanism, prices = self._mechanism, []

        def priced() -> None:
            if self.options.on_turn is not None:
                self.options.on_turn()
            state = mechanism.state
            draft = mechanism.draft(state, request, mechanism.budget.limit)
            prices.append(price := ceiling.price(state, draft, request))
            if price > (room := max(self.ceiling(state) - self._taken, 0)):
                raise _TooDear(0.1 if draft is None else room / price)

        asked = request._replace(options=request.options._replace(on_turn=priced))
        try:
            self.has_spent |= not mechanism.spend(asked, lambda _, is_free: is_free)
        except Overdrawn:  # A period that has changed is known only once the data is read.
            raise _TooDear(0.1) from None
        self._taken += prices[0]

    def _unit_cost(self) -> float:
        if (cost := self.prepared.unit_cost) is None:
            cost = ceiling.unit_cost(self._mechanism, self._blank, self.request(1))
            self.prepared.unit_cost = cost
        return cost

    def _first_std(self) -> float:
        """No value needs less accuracy than one of all the rows, so a known total saves rounds."""
        rows = _ROWS_AT_FIRST
        if known := best_output(self._counting(), self._mechanism.state.strategy, self.options):
            total, std = known.rows[0].values()
            rows = rows if total is None else min(rows, abs(total) + STANDS_OUT * std + 1)
        return rows * step_in_the_dark(self.within)


def refined(statements: list[Rounds]) -> list[Result]:
    """One statement's rounds can move another's values, so all are looked at until none moves."""
    for each in statements:
        each.require_payable()
    while any([each.measure() for each in statements]):  # noqa: C419
        pass
    is_free = not any(each.has_spent for each in statements)
    return [each.result(is_free) for each in statements]


def best_output(
    prepared: PreparedStatement[Any], strategy: AnyTable, options: Options
) -> Output | None:
    """Gives what earlier measurements say of a statement, however little, if they say anything."""
    best = _best(prepared, strategy, options)
    return best and prepared.statement.output(*best)


def _best(
    prepared: PreparedStatement[Any], strategy: AnyTable, options: Options
) -> Estimated | None:
    """A read takes the first route that will do, so each sum is asked for ever more accuracy."""
    if (loose := strategy.read(_request(prepared.plans, _ANY_STD, options))) is None:
        return None
    best = list(loose.estimators)
    for place, plans in enumerate(prepared.plans):
        while (std := 0.999 * best[place].worst ** 0.5) > _checks.SMALLEST and (
            better := strategy.read(_request([plans], std, options))
        ):
            (best[place],) = better.estimators
    return Estimated(best, loose.estimates)


def _request(plans: Sequence[Any], std: float, options: Options) -> Request[Any]:
    scales = np.array([x.query.sensitivity for x in plans])
    return Request(plans, scales, std * std, options._replace(std=std))

"""What statements would cost, and the error that they would have. It reads no data."""

import math
from collections.abc import Sequence
from dataclasses import asdict, astuple
from itertools import islice
from typing import Any, NamedTuple

from gammatwo.api import ceiling
from gammatwo.api.expected_errors import Expected, expected_errors, in_words
from gammatwo.api.table_session import Prepared, TableSession
from gammatwo.api.within import Rounds, best_output
from gammatwo.factorization.forms.measurement import GRID
from gammatwo.privacy.budget import Spend
from gammatwo.results.display import percent, stated
from gammatwo.strategy.interface import Options, Request
from gammatwo.strategy.routes.estimators import Estimator


class Quote(Spend):
    """It is a Spend, and compares as one.

    `errors` has a dict for each noisy column of each statement: its `column`, the `margin` of its
    95% intervals in its own units, and the `basis` of that. `estimate` is the likely Spend.
    """

    errors: list[dict[str, Any]]
    estimate: Spend | None

    def __eq__(self, other: object) -> bool:
        return astuple(self) == astuple(other) if isinstance(other, Spend) else NotImplemented

    def __hash__(self) -> int:
        return hash(astuple(self))

    def __repr__(self) -> str:
        return repr(Spend(*astuple(self)))


class Priced(NamedTuple):
    """One statement would be answered by this request, with these estimators if it can be."""

    prepared: Prepared
    request: Request[Any]
    estimators: list[Estimator]
    errors: list[Expected]
    is_at_ceiling: bool = False
    is_short: bool = False  # It is free, but only since the ceiling allows no more.


class Quoted(NamedTuple):
    statements: list[Priced]
    spend: Quote
    is_affordable: bool
    is_free: bool
    within: float | None = None

    @property
    def accuracy(self) -> str:
        words = (in_words(x.errors, self.within, x.is_at_ceiling) for x in self.statements)
        short = ""
        if self.within and any(x.is_short for x in self.statements):
            short = f"That is short of {stated(self.within)}, but the ceiling allows no more."
        return " ".join(filter(None, [*words, short]))


def quoted(session: TableSession, texts: Sequence[object], options: Options) -> Quoted:
    if (options := session.resolved(options)).within is not None:
        return _in_rounds(session, session.rounds(texts, options))
    prepared, request = session.prepared(texts, options)
    draft, is_affordable = session.quote(request)
    strategy, statements = session.mechanism.current().strategy, []
    is_free = (covered := strategy.read(request)) is not None
    answer = covered or (draft and draft.strategy.answer(request))
    estimators = iter(answer.estimators if answer else [])
    for each in prepared:
        own, errors = list(islice(estimators, len(each.plans))), []
        if answer:
            now = (
                each.output(own, covered.estimates)
                if covered
                else best_output(each, strategy, options)
            )
            errors = expected_errors(each.statement, own, now, is_free)
        statements.append(Priced(each, request, own, errors))
    spend = session.spent_by(draft)
    return Quoted(statements, _quote(spend, spend, statements), is_affordable, is_free)


def report(session: TableSession, quote: Quoted, options: Options) -> dict[str, Any]:
    """A statement can spend on some periods, or of a cap, and yet leave `spent` as it is."""
    plain = {"spent": _plain(quote.spend), "affordable": quote.is_affordable}
    if session.schema.time or options.payer or quote.within:
        plain["free"] = quote.is_free
    if quote.within:
        plain["estimate"] = quote.spend.estimate and _plain(quote.spend.estimate)
    return plain | {"errors": quote.spend.errors, "accuracy": quote.accuracy}


def cost(session: TableSession, quote: Quoted, option: str) -> str:
    """Puts a price in words. `option` is the reader's name for the std."""
    before, total, after = session.spent, session.budget.total, quote.spend
    if quote.is_free:
        return "It would cost nothing."
    if quote.within is not None:
        return _cost_in_rounds(session, quote)
    if not (math.isfinite(after.rho) and math.isfinite(after.epsilon)):
        return f"No budget could pay for that. Use a larger {option}."
    if after.rho != before.rho:
        refusal = f" The budget cannot pay for that. Use a larger {option}."
        return (
            f"It would cost {percent((after.rho - before.rho) / total.rho)} of the budget's "
            f"rho, and take epsilon from {before.epsilon:.4g} to {after.epsilon:.4g} of "
            f"{total.epsilon:.4g}.{'' if quote.is_affordable else refusal}"
        )
    if session.schema.time is None:
        return "It would cost nothing."
    return (
        "It would spend on the periods that it asks about, and leave the most spent on any at "
        f"epsilon {before.epsilon:.4g} of {total.epsilon:.4g}."
    )


def _cost_in_rounds(session: TableSession, quote: Quoted) -> str:
    if not quote.is_affordable:
        return "Nothing is left to pay for that."
    before, total, after = session.spent, session.budget.total, quote.spend
    if session.schema.time is not None:
        share = stated(ceiling.share_for(session.horizon))
        return f"It would cost at most {share} of what is left of each period that it asks about."
    most = (
        f"at most {percent((after.rho - before.rho) / total.rho)} of the budget's rho, which would "
        f"take epsilon from {before.epsilon:.4g} to {after.epsilon:.4g} of {total.epsilon:.4g}"
    )
    if after.estimate is None:
        return f"Its cost depends on values not yet seen. It would be {most}."
    likely = percent((after.estimate.rho - before.rho) / total.rho)
    return f"It would cost {most}. Earlier answers suggest {likely}."


def _in_rounds(session: TableSession, statements: list[Rounds]) -> Quoted:
    """The spend is the most that the ceiling allows. The estimate needs values for them all."""
    mechanism, priced = session.mechanism, []
    state = likely = mechanism.latest()
    limit, most, is_free, is_affordable, is_known = session.budget.limit, 0.0, True, True, True
    for each in statements:
        look, statement = each.look(), each.prepared.statement
        if look is not None and each.next_std(look) is None:
            errors = expected_errors(statement, look.estimators, look.output, True)
            request, is_short = (
                each.request(look.std * 1.001),
                any(not step.search for step in look.verdict.steps),
            )
            priced.append(Priced(each.prepared, request, look.estimators, errors, False, is_short))
            continue
        is_free, least, estimate = False, each.least_std(), look and look.verdict.estimate
        if math.isinf(least):
            priced.append(Priced(each.prepared, each.request(1), [], []))
            is_affordable = False
            continue
        request = each.request(max(estimate or 0, least))
        draft = mechanism.draft(likely, request, math.inf)
        own = draft.strategy.answer(request).estimators if draft else []
        errors = expected_errors(statement, own, look and look.output, False) if draft else []
        priced.append(Priced(each.prepared, request, own, errors, (estimate or 0) <= least))
        is_known = is_known and bool(estimate and draft)
        likely = draft if draft and is_known else state
        # On fixed data, each statement of a batch leaves less for the next.
        most += each.ceiling() - (0 if session.schema.time else each.share * most)
    peak = min(state.account.peak + math.ceil(most / GRID**2), limit)
    if session.schema.time and most:  # No period can lose more than the share of its own rest.
        peak = limit - int((limit - state.account.peak) * (1 - statements[0].share) ** len(priced))
    spend, within = session.budget.spent(peak), statements[0].within
    expected = session.budget.spent(min(likely.account.peak, peak)) if is_known else None
    quote = _quote(spend, expected if is_affordable else None, priced)
    return Quoted(priced, quote, is_affordable, is_free, within)


def _quote(spend: Spend, estimate: Spend | None, statements: list[Priced]) -> Quote:
    quote = Quote(*astuple(spend))
    quote.errors = [x._asdict() for each in statements for x in each.errors]
    quote.estimate = estimate
    return quote


def _plain(spend: Spend) -> dict[str, float | None]:
    return {key: x if math.isfinite(x) else None for key, x in asdict(spend).items()}

"""Private answers to linear queries on a histogram."""

import os
from typing import NoReturn

import numpy as np

from gammatwo._errors import DataChanged
from gammatwo.api.session import Session
from gammatwo.api.shortcuts import Miss, covered_answer, covered_ranges
from gammatwo.factorization.forms.kinds import histogram_form
from gammatwo.factorization.forms.measurement import column_units
from gammatwo.factorization.forms.span_form import MOST_CELLS
from gammatwo.factorization.pacing import Horizon
from gammatwo.factorization.proved import construction_for
from gammatwo.privacy.budget import Spend, make_budget
from gammatwo.privacy.curator import Curator, FixedSource
from gammatwo.privacy.custody import checked_counts, fingerprint
from gammatwo.privacy.mechanism import Mechanism
from gammatwo.queries.batches import Batch
from gammatwo.queries.ranges import many_queries, one_query, parse
from gammatwo.results.answers import Answer, Answers
from gammatwo.store.codecs.format_4.header import Header
from gammatwo.store.journal import Journal
from gammatwo.strategy.histogram import HistogramStrategy, ValuesAndVariances
from gammatwo.strategy.interface import Options
from gammatwo.strategy.pacing import Pacing
from gammatwo.strategy.proved import ProvedStrategy


class PrivateHistogram:
    """Answers queries on `counts` as they arrive, within one privacy budget.

    Give the budget as `epsilon` and `delta`, or as `rho` for zCDP; `delta` then only says where
    `spent.epsilon` is read. `neighbours` is "add_remove" or "replace". `method` and its options are
    those of RowFactorization. With `store`, a path, the budget outlives the process: the file is
    created, or reopened if it exists.

    A query is an array, a SciPy sparse row, a Range or a Box. With `std`, its answer has at most
    that standard deviation, or BudgetExceeded is raised and nothing is spent. Without, the budget
    is paced so that no query is refused; `expected_queries`, a guess at how many such queries will
    come, usually makes them more accurate. A query that earlier measurements cover is free.
    """

    def __init__(
        self,
        counts: object,
        epsilon: float | None = None,
        delta: float = 1e-6,
        *,
        rho: float | None = None,
        neighbours: str = "add_remove",
        method: str = "tuned",
        c: float | None = None,
        shatter_exponent: float | None = None,
        max_queries: int | None = None,
        store: str | os.PathLike[str] | None = None,
        expected_queries: int | None = None,
    ) -> None:
        budget = make_budget(epsilon, delta, rho, neighbours)
        horizon, journal = Horizon(expected_queries), None
        data = checked_counts(counts, MOST_CELLS)
        self._shape, source = data.shape, FixedSource(lambda _: data)
        construction = construction_for(method, data.size, c, shatter_exponent, max_queries)
        if construction is not None and store is not None:
            raise ValueError("A store needs method='tuned'. Leave out the method or the store.")
        if construction is not None and expected_queries is not None:
            raise ValueError("expected_queries needs method='tuned'. Leave one of them out.")
        if store is not None:
            header = Header(budget, data.shape, fingerprint(data), horizon.expected or None)
            journal = Journal.opened_or_created(store, header)
            journal.require(budget, data.shape, None)
            budget = journal.header.budget
            horizon = Horizon(expected_queries or journal.header.expected_queries)
            if journal.header.fingerprint != header.fingerprint:
                source = FixedSource(_changed)
        strategy: HistogramStrategy | ProvedStrategy
        if construction is None:
            pacing = Pacing.starting(budget.limit, horizon)
            strategy = HistogramStrategy(histogram_form(data.shape), pacing)
        else:
            strategy = ProvedStrategy(construction, column_units(budget.limit))
        self._mechanism = Mechanism(strategy, Curator(source), budget, data.shape, horizon, journal)
        self._session = Session(self._mechanism)

    def __reduce__(self) -> NoReturn:
        self._mechanism.__reduce__()

    def __repr__(self) -> str:
        return f"PrivateHistogram(shape={self._shape}, spent={self.spent})"

    def ask(self, q: object, std: float | None = None) -> Answer:
        answer = covered_answer(self._mechanism.current().strategy, q, std)
        if not isinstance(answer, Answer):
            return self._answers(one_query(q, self._shape), Options(std), answer)[0]
        if std is None:
            self._mechanism.horizon.asked += 1
        return answer

    def ask_many(self, Q: object, std: float | None = None) -> Answers:
        """Answers all or none. Every answer benefits from all that the batch measured."""
        if (answers := covered_ranges(self._mechanism.current().strategy, Q, std)) is None:
            return self._answers(many_queries(Q, self._shape), Options(std))
        if std is None:
            self._mechanism.horizon.asked += len(answers)
        return answers

    def plan(self, Q: object, std: float | None = None) -> Answers:
        """Answers as `ask_many` does, with the offline optimum. Asking them again is then free.

        Without `std`, this spends all that remains of the budget on Q.
        """
        return self._answers(many_queries(Q, self._shape), Options(std, offline=True))

    def quote(self, q: object, std: float | None = None) -> Spend:
        """Gives what `spent` would become after one query or a batch, even past the budget."""
        batch = parse(q, self._shape)[0]
        request = self._session.request(batch, batch.scales, len(batch), Options(std))
        return self._session.spent_by(self._session.quote(request)[0])

    def _answers(self, batch: Batch, options: Options, miss: Miss = Miss.UNCHECKED) -> Answers:
        request = self._session.request(batch, batch.scales, len(batch), options)
        answers = self._session.covered(request, _shown) if miss is Miss.UNCHECKED else None
        return self._session.measured(request, _shown) if answers is None else answers

    @property
    def spent(self) -> Spend:
        return self._session.spent

    @property
    def remaining(self) -> Spend:
        """This is the budget less `spent`. Only rho adds up across requests, and not epsilon."""
        return self._session.remaining


def _shown(answers: ValuesAndVariances, is_free: bool) -> Answers:
    return Answers(answers[0], np.sqrt(answers[1]), is_free)


def _changed(_: object) -> NoReturn:
    raise DataChanged

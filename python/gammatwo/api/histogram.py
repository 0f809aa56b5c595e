"""Private answers to linear queries on a histogram."""

import os
from typing import Any, NoReturn

from gammatwo._errors import DataChanged
from gammatwo.api.shortcuts import Miss, covered_answer, covered_ranges
from gammatwo.factorization.forms.kinds import histogram_form
from gammatwo.factorization.forms.span_form import MOST_CELLS
from gammatwo.factorization.pacing import Horizon
from gammatwo.factorization.proved import construction_for
from gammatwo.privacy.budget import GRID, Spend, make_budget
from gammatwo.privacy.curator import Curator, checked_counts, fingerprint
from gammatwo.privacy.journal import Journal
from gammatwo.privacy.mechanism import Mechanism
from gammatwo.privacy.proved_release import ProvedRelease
from gammatwo.privacy.release import Request
from gammatwo.privacy.state import State
from gammatwo.queries.batches import Batch
from gammatwo.queries.ranges import many_queries, one_query, parse
from gammatwo.results.answers import Answer, Answers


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
        self._horizon = Horizon(expected_queries)
        data = checked_counts(counts, MOST_CELLS)
        self._shape = data.shape
        construction = construction_for(method, data.size, c, shatter_exponent, max_queries)
        if construction is not None:
            if store is not None:
                raise ValueError("A store needs method='tuned'. Leave out the method or the store.")
            if expected_queries is not None:
                raise ValueError("expected_queries needs method='tuned'. Leave one of them out.")
            state = State(ProvedRelease(construction, budget.column_limit))
            self._mechanism = Mechanism(state, Curator(lambda _: data), budget, data.shape)
            return
        form, journal = histogram_form(data.shape, GRID), None
        curator = Curator(lambda _: data)
        if store is not None:
            about: dict[str, Any] = {
                "schema": None,
                "origin": None,
                "fingerprint": fingerprint(data),
            }
            about["expected_queries"] = self._horizon.expected or None
            journal = Journal.opened_or_created(store, budget, data.shape, False, about)
            journal.require(budget, data.shape, None)
            self._horizon = Horizon(expected_queries or journal.expected_queries)
            if journal.header["fingerprint"] != about["fingerprint"]:
                curator = Curator(_changed)
        self._mechanism = Mechanism.tuned(form, curator, budget, data.shape, journal, self._horizon)

    def __reduce__(self) -> NoReturn:
        self._mechanism.__reduce__()

    def __repr__(self) -> str:
        return f"PrivateHistogram(shape={self._shape}, spent={self.spent})"

    def ask(self, q: object, std: float | None = None) -> Answer:
        answer = covered_answer(self._mechanism.current().release, q, std)
        if not isinstance(answer, Answer):
            request = self._request(one_query(q, self._shape), std)
            answer = self._mechanism.answer(request, std, answer is Miss.UNCHECKED)[0]
        if std is None:
            self._horizon.asked += 1
        return answer

    def ask_many(self, Q: object, std: float | None = None) -> Answers:
        """All or nothing. Every answer benefits from all that the batch measured."""
        answers = covered_ranges(self._mechanism.current().release, Q, std)
        if answers is None:
            answers = self._mechanism.answer(self._request(many_queries(Q, self._shape), std), std)
        if std is None:
            self._horizon.asked += len(answers)
        return answers

    def plan(self, Q: object, std: float | None = None) -> Answers:
        """Like `ask_many`, but with the offline optimum for Q. Asking them again is then free.

        Without `std`, this spends all that remains of the budget on Q.
        """
        return self._mechanism.answer(Request.of(many_queries(Q, self._shape), std, True), std)

    def quote(self, q: object, std: float | None = None) -> Spend:
        """What `spent` would become after asking one query or a batch, even past the budget."""
        return self._mechanism.quote(self._request(parse(q, self._shape)[0], std))[0]

    def _request(self, batch: Batch, std: float | None) -> Request:
        return self._mechanism.paced(Request.of(batch, std), len(batch))

    @property
    def spent(self) -> Spend:
        return self._mechanism.spent

    @property
    def remaining(self) -> Spend:
        """The budget less `spent`. Only rho adds up across requests; epsilon does not."""
        return self._mechanism.remaining


def _changed(_: object) -> NoReturn:
    raise DataChanged

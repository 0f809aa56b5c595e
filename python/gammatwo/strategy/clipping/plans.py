"""The clippings that are open to a sum, from its own to the one that most statements share.

    own      by its keys, with its condition inside    least noise, and nothing shared
    keyed    by its keys                               shared by every condition on those keys
    plain    by no key                                 shared by every statement on that amount

Each is an ordinary linear query with one more axis, so it has the usual routes.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gammatwo._lazy import lazy
from gammatwo.queries import scalars
from gammatwo.queries.axes import Computed, CumulativeCounts, as_input, size_of
from gammatwo.queries.clipping import Clipped, Clipping, Octaves, worth_of
from gammatwo.queries.conditions import tested_columns
from gammatwo.queries.linear import Groups, LinearQuery
from gammatwo.queries.prefixes import BITS_BESIDE_WEIGHTS
from gammatwo.queries.scalars import Scalar
from gammatwo.strategy.clipping.estimates import ClippedEstimator
from gammatwo.strategy.interface import Request
from gammatwo.strategy.routes.plans import CandidatePlans

COST_OF_COUNTS = 0.5  # of one sum
_ONE = scalars.constant(1)


class Choice:
    """`query` has what the clipping leaves of the statement's condition."""

    def __init__(self, clipping: Clipping, query: LinearQuery) -> None:
        self.clipping, self.query = clipping, query
        self._plans: dict[int, CandidatePlans] = {}

    def plans(self, version: int) -> CandidatePlans:
        """Its sums are in rows of the guide: a person at the bound is `guide` of them."""
        if (plans := self._plans.get(version)) is None:
            query, clipping = self.query, self.clipping
            sizes = tuple(size_of(key, query.shape) for key in clipping.keys)
            places = query.groups.places if sizes and query.lists_groups else None
            worth, axis = worth_of(clipping.most_rows), Clipped(clipping, sizes, places, version)
            gain = query.sensitivity * (worth + 1) / worth
            plans = self._plans[version] = CandidatePlans(replace(query, clipped=axis, gain=gain))
        return plans

    def axis(self, version: int) -> Clipped:
        axis = self.plans(version).query.clipped
        assert isinstance(axis, Clipped)
        return axis


class ClippedPlans(CandidatePlans):
    """Its own query is never measured. That of one of its choices is."""

    def __init__(self, query: LinearQuery) -> None:
        super().__init__(query)
        assert query.summand is not None
        self.summand = query.summand
        self.last: ClippedEstimator | None = None

    def bytes_kept(self) -> int:
        return 2 * super().bytes_kept()

    @lazy
    def choices(self) -> list[Choice]:
        query, summand = replace(self.query, summand=None, scale=1.0), self.summand
        if (counts := query.cumulative) is not None:
            coarser = CumulativeCounts(
                counts.column, counts.ends, counts.order, BITS_BESIDE_WEIGHTS
            )
            query.cumulative = coarser
        keys = tuple(map(as_input, query.groups.keys)) if summand.has_people else ()
        test = scalars.passing(query.condition)
        if summand.rest is not None:
            test = scalars.applied("least", test, summand.rest)
        plain = Clipping(
            summand.amount, summand.largest, _ONE, (), "gross", *[summand.most_rows] * 2
        )
        own = plain._replace(test=test, keys=keys)
        if summand.counts_people:
            own = own._replace(total="people", guide=summand.most_rows * query.sensitivity)
        elif summand.has_people and summand.amount.bounds.low < 0:
            own = own._replace(total="net")
        choices = {own: Choice(own, replace(query, condition=True))}
        if not summand.counts_people:
            if (rest := summand.rest) is not None:
                rest = (
                    scalars.applied("case", rest, query.weights.scalar) if query.weights else rest
                )
                query = replace(query, weights=Computed(rest, 0.0, 1.0, True))
            for shared in [plain._replace(keys=keys)] * (not query.lists_groups) + [plain]:
                choices.setdefault(shared, Choice(shared, query))
        return list(choices.values())

    @lazy
    def fallback(self) -> Clipping | None:
        """Its counts give the bound if too few people pass the condition."""
        return None if self.summand.counts_people else self.choices[-1].clipping

    @lazy
    def tests_its_amount(self) -> bool:
        """Such a condition may keep just the rows that a shared bound would cut."""
        tested = {*tested_columns(self.query.condition)} | _columns_in(self.summand.rest)
        return not tested.isdisjoint(_columns_in(self.summand.amount))

    def promises_std(self, request: Request[Any]) -> bool:
        """A COUNT's noise is within a stated std, so its bound is within the guide."""
        return request.is_stated and self.summand.is_shown_count

    def counts_of(self, clipping: Clipping) -> CandidatePlans:
        """At the sum's own target, these cost their share of what it does."""
        groups = Groups((), np.zeros((Octaves.size, 0), np.int64), {})
        query = LinearQuery(self.query.shape, groups, True, clipped=Octaves(clipping))
        query.sensitivity = self.query.sensitivity
        query.gain = query.sensitivity * math.sqrt(COST_OF_COUNTS)
        return CandidatePlans(query)


def plans_of(query: LinearQuery) -> CandidatePlans:
    return CandidatePlans(query) if query.summand is None else ClippedPlans(query)


def _columns_in(scalar: Scalar | None) -> set[int]:
    columns: set[int] = set()
    for step in scalars.steps_of([scalar] if scalar else []):
        if step.operation in ("value", "stepping"):
            columns.add(step.given[0])
        elif step.operation in ("cell", "passes"):
            columns.update([step.given] if step.operation == "cell" else tested_columns(step.given))
    return columns

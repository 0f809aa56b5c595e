"""Counts and sums: each is one term. What every aggregate offers is here too."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gammatwo._types import Floats, Shape
from gammatwo.privacy.stability.sensitivity import relative_sensitivity
from gammatwo.queries import scalars
from gammatwo.queries.axes import Classes, Coded, CumulativeCounts, Distinct, Input, weights_of
from gammatwo.queries.linear import Groups, LinearQuery
from gammatwo.queries.scalars import Scalar
from gammatwo.results.frame import STD, Bars, Field
from gammatwo.results.intervals import Fieller, Intervals
from gammatwo.results.spread import Spread
from gammatwo.schema.schema import Schema
from gammatwo.sql.dialect.clocks import Clock
from gammatwo.sql.dialect.sandbox import DOUBLE, Values, sample_of
from gammatwo.sql.expressions.conditions import Filter
from gammatwo.strategy.routes.covariances import Mixture
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator

_ONE = scalars.constant(1)


class Rows(NamedTuple):
    """Those that an aggregate is taken over."""

    shape: Shape
    groups: Groups
    filter: Filter

    def query(
        self, weight: Scalar = _ONE, scale: float = 1.0, cumulative: CumulativeCounts | None = None
    ) -> LinearQuery:
        formula, rest = self.filter
        if rest is not None:
            weight = rest if weight == _ONE else scalars.applied("case", rest, weight)
        weights = None if weight == _ONE else weights_of(_within_limits(weight))
        return LinearQuery(self.shape, self.groups, formula, weights, scale, cumulative)


class Aggregate(ABC):
    suffixes: tuple[str, ...] = (STD,)
    type = DOUBLE
    clock = Clock()

    @abstractmethod
    def queries(self, rows: Rows) -> list[LinearQuery]: ...

    @abstractmethod
    def field(self, estimators: list[Estimator], noisy: Estimates) -> Field:
        """From a reading of each term."""

    def blank(self, size: int) -> Field:
        """Of the right form, with nothing measured. NULL would hide a fault in what uses it."""
        values = Values.of([sample_of(self.type)] * size, self.type)
        bars = Bars.of(np.zeros(size), Spread.at_most(np.zeros(size)))
        bars = bars._replace(companions=dict.fromkeys(self.suffixes, values))
        return Field(values, bars, True, clock=self.clock)


class Sum(Aggregate):
    """A count is a sum of ones."""

    def __init__(self, summed: Scalar = _ONE) -> None:
        self._scale = summed.bounds.largest or 1.0
        self._summed = summed
        self._is_constant = summed.operation == "constant" and bool(summed.given)

    def queries(self, rows: Rows) -> list[LinearQuery]:
        return [rows.query() if self._is_constant else rows.query(self._summed, self._scale)]

    def field(self, estimators: list[Estimator], noisy: Estimates) -> Field:
        scale = self._summed.given if self._is_constant else self._scale
        sums, variances = noisy.estimate(estimators[0])
        values, stds = scale * sums[:, 0], abs(scale) * np.sqrt(variances[:, 0])
        spread = spread_of(estimators, [np.full(len(values), scale)], noisy)
        bars = Bars({STD: Values(stds, DOUBLE)}, Intervals.of(Fieller(values, stds)), spread)
        return Field(Values(values, DOUBLE), bars, True)


class CountDistinct(Sum):
    """Of the values of a scalar, or with None of people."""

    def __init__(self, counted: Scalar | None, schema: Schema) -> None:
        super().__init__()
        self._counted = counted
        self._most_rows = schema.rows_per_person
        self._is_spread = schema.time is not None and not schema.caps_each_period

    def queries(self, rows: Rows) -> list[LinearQuery]:
        shape, groups, kept = rows
        if groups.size == 0 or kept.formula is False:
            return [rows.query()]
        test = _within_limits(kept.scalar())
        counted = self._counted and _within_limits(self._counted)
        keys = tuple(map(_as_input, groups.keys))
        distinct = Distinct(keys, groups.places, test, counted, self._most_rows, self._is_spread)
        return [
            LinearQuery(
                shape, groups, True, distinct=distinct, sensitivity=relative_sensitivity(distinct)
            )
        ]


def spread_of(estimators: list[Estimator], slopes: list[Floats], noisy: Estimates) -> Spread:
    """Of a function of each group's own sums, with these derivatives."""
    groups = np.arange(len(slopes[0]))[:, None]
    pairs = zip(estimators, slopes, strict=False)
    mixtures = tuple(Mixture(estimator, groups, slope[:, None]) for estimator, slope in pairs)
    return Spread(noisy, mixtures, np.zeros(len(groups)))


def _as_input(key: Input | Classes) -> Input:
    """Distinct counts do not add up over cells, so the source must group by the key itself."""
    if not isinstance(key, Classes):
        return key
    cell = scalars.cell_of(key.column, len(key.labels) - 1)
    return Coded(scalars.looked_up(cell, key.labels.astype(float)), key.size)


def _within_limits(scalar: Scalar) -> Scalar:
    if scalar.parts and len(scalars.steps_of([scalar])) > scalars.MOST_STEPS:
        raise scalars.too_long()
    return scalar

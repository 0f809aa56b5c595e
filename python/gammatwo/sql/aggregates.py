"""Each aggregate function is measured by a few linear queries."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from gammatwo.privacy.stability.sensitivity import relative_sensitivity
from gammatwo.queries import scalars
from gammatwo.queries.axes import CumulativeCounts, Distinct, Weights, as_input, weights_of
from gammatwo.queries.clipping import Summand
from gammatwo.queries.linear import LEAST_WEIGHT, Groups, LinearQuery
from gammatwo.queries.scalars import Scalar
from gammatwo.schema.schema import Schema
from gammatwo.sql.dialect.clocks import Clock
from gammatwo.sql.expressions.conditions import Filter
from gammatwo.sql.quantiles import Scale

_ONE = scalars.constant(1)
_TRUTHS = (0, 1, True), (1, 1, True)


class Rows(NamedTuple):
    schema: Schema
    groups: Groups
    filter: Filter

    def query(
        self, weight: Scalar = _ONE, scale: float = 1.0, cumulative: CumulativeCounts | None = None
    ) -> LinearQuery:
        (formula, rest), shape = self.filter, self.schema.shape
        is_zero = formula is False or not (weight.bounds.largest or weight.is_soft)
        if is_clipped_in(self.schema, weight) and not is_zero:
            return self._to_clip(_within_limits(weight), scale, cumulative)
        if self.schema.has_soft_cap:
            return LinearQuery(shape, self.groups, False, cumulative=cumulative)
        if rest is not None:
            weight = rest if weight == _ONE else scalars.applied("case", rest, weight)
        weights = None if weight == _ONE else weights_of(_within_limits(weight))
        return LinearQuery(shape, self.groups, formula, weights, scale, cumulative)

    def _to_clip(
        self, amount: Scalar, scale: float, cumulative: CumulativeCounts | None
    ) -> LinearQuery:
        """A sum of ones and zeros is a count, and shares its clipping with other counts."""
        (formula, rest), schema, weights = self.filter, self.schema, None
        if amount.operation == "stepping" and amount.given[2:] == (1, 0):
            amount, weights = _ONE, Weights(*amount.given)
        elif amount != _ONE and not amount.is_soft and amount.bounds[:3] in _TRUTHS and scale == 1:
            passed = scalars.applied("coalesce", amount, 0)
            amount, rest = _ONE, scalars.applied("least", rest, passed) if rest else passed
        scalars.require_visible(scale, LEAST_WEIGHT)
        rest, has_people = rest and _within_limits(rest), schema.unit is not None
        summand = Summand(amount, scale, rest, schema.rows_per_person, has_people)
        return LinearQuery(
            schema.shape, self.groups, formula, weights, scale, cumulative, summand=summand
        )


class Aggregate(ABC):
    sums: tuple[str, ...] = ("",)  # what each linear query is, where there are several

    @abstractmethod
    def queries(self, rows: Rows) -> list[LinearQuery]: ...


class Sum(Aggregate):
    """A count is a sum of ones. The estimate times `factor` is its value."""

    def __init__(self, summed: Scalar = _ONE) -> None:
        is_constant = summed.operation == "constant" and bool(summed.given)
        self.factor = summed.given if is_constant else summed.bounds.largest or 1.0
        self._weight = () if is_constant else (summed, self.factor)

    def queries(self, rows: Rows) -> list[LinearQuery]:
        query = rows.query(*self._weight)
        query.summand = query.summand and query.summand._replace(is_shown=True)
        return [query]


class CountDistinct(Sum):
    """It counts the values of a scalar, or people if that is None."""

    def __init__(self, counted: Scalar | None, schema: Schema) -> None:
        super().__init__()
        self.counted = counted
        self._most_rows = schema.rows_per_person
        self._is_spread = schema.time is not None and not schema.caps_each_period

    def queries(self, rows: Rows) -> list[LinearQuery]:
        schema, groups, kept = rows
        if groups.size == 0 or kept.formula is False:
            return [rows.query()]
        most = self._most_rows
        if schema.has_soft_cap and self.counted is None and groups.keys:
            (query,) = super().queries(rows)
            assert query.summand is not None
            query.summand = query.summand._replace(counts_people=True)
            query.sensitivity = math.sqrt(min(most, groups.size)) / most
            return [query]
        test = _within_limits(kept.scalar())
        counted = self.counted and _within_limits(self.counted)
        keys = tuple(map(as_input, groups.keys))
        distinct = Distinct(keys, groups.places, test, counted, most, self._is_spread)
        sensitivity = relative_sensitivity(distinct)
        return [LinearQuery(schema.shape, groups, True, distinct=distinct, sensitivity=sensitivity)]


@dataclass(frozen=True)
class Quantile(Aggregate):
    scale: Scale
    fraction: float
    interpolates: bool
    clock: Clock

    def queries(self, rows: Rows) -> list[LinearQuery]:
        return [rows.query(cumulative=self.scale.cumulative)]


class Centred:
    """A value is moved and scaled into [−1, 1], where it is called u.

    If its sums are clipped, that holds only by the guide, and values near the centre cost least.
    Most values lie towards 0, so the centre is the geometric mean of the guide's ends, or else 0.
    """

    def __init__(self, scalar: Scalar, is_clipped: bool) -> None:
        low, high = scalar.bounds[:2]
        self.middle, self.half = (high + low) / 2, (high - low) / 2
        if is_clipped:
            centre = math.copysign(math.sqrt(abs(low)) * math.sqrt(abs(high)), low)
            self.middle = 0.0 if low <= 0 <= high or low == high else centre
            self.half = max(high - self.middle, self.middle - low) or 1.0
        self.moved = scalar - self.middle
        self.is_clipped = is_clipped
        self.limits = scalar.limits[:2] if scalar.is_soft else (low, high)

    @property
    def unit(self) -> Scalar:
        return self.within_one(self.moved * (1 / (self.half or 1)))

    @property
    def square(self) -> Scalar:
        """This is u² if it is clipped, and else 2u² − 1, which fills [−1, 1]."""
        square = self.unit * self.unit
        return square if self.is_clipped else (square * 2 - 1).within(-1, 1)

    def within_one(self, scalar: Scalar) -> Scalar:
        return scalar if self.is_clipped else scalar.within(-1, 1)


class Average(Aggregate):
    sums: tuple[str, ...] = ("COUNT", "SUM")

    def __init__(self, scalar: Scalar, schema: Schema, *others: Scalar) -> None:
        is_clipped = is_clipped_in(schema, scalar, *others)
        self.x, self._present = Centred(scalar, is_clipped), scalars.presence(scalar)

    def queries(self, rows: Rows) -> list[LinearQuery]:
        return [rows.query(self._present), rows.query(self.x.moved, self.x.half or 1)]


class Variance(Average):
    sums: tuple[str, ...] = (*Average.sums, "SUM of squares")

    def __init__(self, scalar: Scalar, schema: Schema, is_sample: bool, is_root: bool) -> None:
        super().__init__(scalar, schema)
        self.y, self.is_sample, self.is_root = self.x, is_sample, is_root

    def queries(self, rows: Rows) -> list[LinearQuery]:
        return [*super().queries(rows), rows.query(self.x.square)]


class Covariance(Variance):
    """It is taken over rows that have both values."""

    sums: tuple[str, ...] = ("COUNT", "first SUM", "second SUM", "SUM of products")

    def __init__(self, x: Scalar, y: Scalar, schema: Schema, is_sample: bool = False) -> None:
        Average.__init__(self, x, schema, y)
        self.y, self._present = Centred(y, self.x.is_clipped), _ONE
        self.is_sample, self.is_root = is_sample, False

    def queries(self, rows: Rows) -> list[LinearQuery]:
        product = self.x.within_one(self.x.unit * self.y.unit)
        return [*Average.queries(self, rows), rows.query(self.y.unit), rows.query(product)]


class Correlation(Covariance):
    sums = (*Covariance.sums, "first SUM of squares", "second SUM of squares")

    def queries(self, rows: Rows) -> list[LinearQuery]:
        return [*super().queries(rows), rows.query(self.x.square), rows.query(self.y.square)]


def is_clipped_in(schema: Schema, *summed: Scalar) -> bool:
    return schema.has_soft_cap or any(scalar.is_soft for scalar in summed)


def _within_limits(scalar: Scalar) -> Scalar:
    if scalar.parts and len(scalars.steps_of([scalar])) > scalars.MOST_STEPS:
        raise scalars.too_long()
    return scalar

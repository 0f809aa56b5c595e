"""Each aggregate function is measured by a few linear queries."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from gammatwo._types import Shape
from gammatwo.privacy.stability.sensitivity import relative_sensitivity
from gammatwo.queries import scalars
from gammatwo.queries.axes import Classes, Coded, CumulativeCounts, Distinct, Input, weights_of
from gammatwo.queries.linear import Groups, LinearQuery
from gammatwo.queries.scalars import Scalar
from gammatwo.schema.schema import Schema
from gammatwo.sql.dialect.clocks import Clock
from gammatwo.sql.expressions.conditions import Filter
from gammatwo.sql.quantiles import Scale

_ONE = scalars.constant(1)


class Rows(NamedTuple):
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
        return [rows.query(*self._weight)]


class CountDistinct(Sum):
    """It counts the values of a scalar, or people if that is None."""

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
        sensitivity = relative_sensitivity(distinct)
        return [LinearQuery(shape, groups, True, distinct=distinct, sensitivity=sensitivity)]


@dataclass(frozen=True)
class Quantile(Aggregate):
    scale: Scale
    fraction: float
    interpolates: bool
    clock: Clock

    def queries(self, rows: Rows) -> list[LinearQuery]:
        return [rows.query(cumulative=self.scale.cumulative)]


class Centred:
    """A value is moved and scaled into [−1, 1], where it is called u."""

    def __init__(self, scalar: Scalar) -> None:
        low, high = scalar.bounds[:2]
        self.middle, self.half = (high + low) / 2, (high - low) / 2
        self.moved = scalar - self.middle

    @property
    def unit(self) -> Scalar:
        return (self.moved * (1 / (self.half or 1))).within(-1, 1)

    @property
    def square(self) -> Scalar:
        """This is 2u² − 1, which fills [−1, 1]."""
        return (self.unit * self.unit * 2 - 1).within(-1, 1)


class Average(Aggregate):
    sums: tuple[str, ...] = ("COUNT", "SUM")

    def __init__(self, scalar: Scalar) -> None:
        self.x, self._present = Centred(scalar), scalars.presence(scalar)

    def queries(self, rows: Rows) -> list[LinearQuery]:
        return [rows.query(self._present), rows.query(self.x.moved, self.x.half or 1)]


class Variance(Average):
    sums: tuple[str, ...] = (*Average.sums, "SUM of squares")

    def __init__(self, scalar: Scalar, is_sample: bool, is_root: bool = False) -> None:
        super().__init__(scalar)
        self.y, self.is_sample, self.is_root = self.x, is_sample, is_root

    def queries(self, rows: Rows) -> list[LinearQuery]:
        return [*super().queries(rows), rows.query(self.x.square)]


class Covariance(Variance):
    """It is taken over rows that have both values."""

    sums: tuple[str, ...] = ("COUNT", "first SUM", "second SUM", "SUM of products")

    def __init__(self, x: Scalar, y: Scalar, is_sample: bool = False) -> None:
        super().__init__(x, is_sample)
        self.y, self._present = Centred(y), _ONE

    def queries(self, rows: Rows) -> list[LinearQuery]:
        product = (self.x.unit * self.y.unit).within(-1, 1)
        return [*Average.queries(self, rows), rows.query(self.y.unit), rows.query(product)]


class Correlation(Covariance):
    sums = (*Covariance.sums, "first SUM of squares", "second SUM of squares")

    def queries(self, rows: Rows) -> list[LinearQuery]:
        return [*super().queries(rows), rows.query(self.x.square), rows.query(self.y.square)]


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

"""A frame holds rows of public keys and noisy values, with each value's error bars."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Floats, Ints
from gammatwo.results.intervals import Fieller, Intervals
from gammatwo.results.spread import Spread
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.dialect.clocks import Clock
from gammatwo.sql.dialect.sandbox import BIGINT, DOUBLE, Values

STD, LOW, HIGH, ROUNDING = "_std", "_low", "_high", "_rounding"
# A row's group is within noise of empty, or holds under a hundredth of the rows, or barely stands
# out, or is the only one and does not stand out, or none of those. The last three set the accuracy.
FAINT, SMALL, DOUBTFUL, UNSEEN, CLEAR = range(5)
Standing: TypeAlias = Ints


class Bars(NamedTuple):
    """`divisor` is the relative error of all that the values were divided by."""

    companions: dict[str, Values]  # the columns shown beside the values, by suffix
    intervals: Intervals
    spread: Spread
    divisor: Spread | None = None

    @classmethod
    def of(cls, values: Floats, spread: Spread, divisor: Spread | None = None) -> Bars:
        stds = np.where(np.isnan(values), np.nan, spread.stds())
        rule = Fieller(values, stds)
        if divisor is not None:
            rule = Fieller(values, stds, spread.covariances(divisor), divisor.stds() ** 2)
        shown = Values(np.where(np.isfinite(stds), stds, np.nan), DOUBLE)
        return cls({STD: shown}, Intervals.of(rule, len(values)), spread, divisor)

    def taken(self, rows: Ints) -> Bars:
        return Bars(
            {suffix: values.taken(rows) for suffix, values in self.companions.items()},
            self.intervals.taken(rows),
            self.spread.taken(rows),
            self.divisor and self.divisor.taken(rows),
        )


class Field(NamedTuple):
    """A noisy field has no bars if it depends on noise through a rank or a comparison."""

    values: Values
    bars: Bars | None = None
    is_noisy: bool = False
    longest: int = 0  # a bound on the length of its text
    labels: Values | None = None  # for bins and periods, whose values are their starts
    clock: Clock = Clock()

    @classmethod
    def null(cls, size: int) -> Field:
        return cls(Values(np.full(size, None), "INTEGER"))

    @property
    def shown(self) -> Values:
        return self.labels or self.values

    @property
    def columns(self) -> dict[str, Values]:
        """A result shows each of these under the field's name, with this suffix."""
        return {"": self.shown} | (self.bars.companions if self.bars else {})

    def taken(self, rows: Ints) -> Field:
        """A row of −1 is NULL."""
        if len(rows) > 0 and rows.min() < 0:
            size = len(self.values.array)
            return stacked([self, Field.null(1)]).taken(np.where(rows < 0, size, rows))
        return self._replace(
            values=self.values.taken(rows),
            bars=self.bars and self.bars.taken(rows),
            labels=self.labels and self.labels.taken(rows),
        )


class Frame(NamedTuple):
    fields: list[Field]
    standing: Standing  # of each row's group
    stands_for: int = 0  # in a trial, the most rows that it could have

    @property
    def size(self) -> int:
        return len(self.standing)

    def taken(self, rows: Ints) -> Frame:
        """A row of −1 is NULL, and has no group to be faint."""
        standing = np.r_[self.standing, CLEAR][rows]
        return Frame([field.taken(rows) for field in self.fields], standing)

    def beside(self, field: Field) -> Frame:
        return Frame([*self.fields, field], self.standing)

    @classmethod
    def stacked(cls, frames: Sequence[Frame]) -> Frame:
        if len(frames) == 1:
            return frames[0]
        fields = map(stacked, zip(*(frame.fields for frame in frames), strict=True))
        return cls(list(fields), np.concatenate([frame.standing for frame in frames]))


def listed(values: Values, clock: Clock) -> list[Any]:
    """A result shows midnights as dates, unless they are hours of a column."""
    return (values if clock.has_time and clock.is_kept else values.midnights_as_dates()).listed()


def numbers(values: Values) -> Floats:
    """Whatever is not a number becomes NaN."""
    is_numeric = sandbox.is_number(values.type)
    return np.asarray(values.array if is_numeric else np.full(len(values.array), None), float)


def stacked(fields: Sequence[Field]) -> Field:
    values, labels = _joined([field.values for field in fields]), None
    if any(field.labels for field in fields):
        labels = _joined([field.shown for field in fields])
    has_bars = any(field.bars for field in fields) and values.type != sandbox.TEXT
    return Field(
        values,
        _stacked_bars(fields) if has_bars else None,
        any(field.is_noisy for field in fields),
        max(field.longest for field in fields),
        labels,
        Clock.of_any(field.clock for field in fields),
    )


def _joined(parts: Sequence[Values]) -> Values:
    """The parts take the type that DuckDB gives their union."""
    types = {part.type for part in parts}
    if len(types) > 1:
        types = {part.type for part in parts if part.type != "INTEGER" or not _is_null(part)}
    if len(types) > 1:
        union = " UNION ALL ".join(f"SELECT CAST(NULL AS {name})" for name in sorted(types))
        types = set(sandbox.run(union)[1])
    (kind,) = types
    return Values(np.concatenate([_converted(part, kind) for part in parts]), kind)


def _is_null(values: Values) -> bool:
    return all(x is None for x in values.array)


def _converted(values: Values, kind: str) -> NDArray[np.generic]:
    if values.type == kind:
        return values.array
    items = values.listed()
    if not _is_null(values):
        sql = f"SELECT TRY_CAST(v0 AS {kind}) FROM t ORDER BY i"
        items = list(sandbox.run(sql, t={"v0": values})[0][0])
    return Values.of(items, kind).array


def _stacked_bars(fields: Sequence[Field]) -> Bars:
    each = [field.bars or _bars_by_default(field) for field in fields]
    suffixes = {tuple(field.bars.companions) for field in fields if field.bars}
    companions = {
        suffix: _joined([_companion(*pair, suffix) for pair in zip(fields, each, strict=True)])
        for suffix in (suffixes.pop() if len(suffixes) == 1 else [STD])
    }
    divisors = [bars.divisor or Spread.at_most(np.zeros(len(bars.spread.loose))) for bars in each]
    return Bars(
        companions,
        Intervals.stacked([bars.intervals for bars in each]),
        Spread.stacked([bars.spread for bars in each]),
        Spread.stacked(divisors) if any(bars.divisor for bars in each) else None,
    )


def _bars_by_default(field: Field) -> Bars:
    """A public value has no error, and a noisy one with no bars has an unknown error."""
    values = numbers(field.values)
    return Bars.of(values, Spread.at_most(np.full(len(values), np.nan if field.is_noisy else 0.0)))


def _companion(field: Field, bars: Bars, suffix: str) -> Values:
    if suffix in bars.companions:
        return bars.companions[suffix]
    if suffix in (LOW, HIGH):
        return Field.null(len(field.values.array)).values if field.is_noisy else field.values
    return Values(bars.spread.stds(), DOUBLE)


def whole_numbers(array: Ints) -> Values:
    return Values(array.astype(object), BIGINT)

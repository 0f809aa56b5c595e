"""Quantiles, from the counts up to each of a ladder's cuts."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Floats, Ints
from gammatwo.queries import scalars
from gammatwo.queries.axes import Coded, CumulativeCounts, Input
from gammatwo.queries.linear import LinearQuery
from gammatwo.queries.scalars import Scalar
from gammatwo.results.answers import normal_half_width
from gammatwo.results.frame import HIGH, LOW, Bars, Field, listed, numbers
from gammatwo.results.intervals import Intervals
from gammatwo.results.spread import Spread
from gammatwo.schema.columns import Bins, Categories, Column, Dates, round_numbers
from gammatwo.schema.timestamps import HOUR, MICROSECOND, Timestamps
from gammatwo.sql.aggregates import Aggregate, Rows
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.dialect.clocks import Clock
from gammatwo.sql.dialect.sandbox import DOUBLE, Values
from gammatwo.sql.expressions import lookup_tables
from gammatwo.sql.expressions.lookup_tables import LookupTable
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator

MOST_CUTS = 1024
_EVEN_STEPS, _STEPS_NEAR_ZERO = 600, 100
_SHOWN_WIDTH = normal_half_width(0.95)


class Scale(NamedTuple):
    """A ladder, with the least, the middle and the greatest value of each of its stretches."""

    cumulative: CumulativeCounts
    lows: Values
    middles: Values
    highs: Values

    @classmethod
    def of_column(cls, axis: int, column: Column) -> Scale:
        kind = lookup_tables.type_of(column)
        if isinstance(column, Bins):
            edges = column.edges
            return cls._of(
                axis,
                column.size,
                kind,
                lambda i: (edges[i], (edges[i] + edges[i + 1]) / 2, edges[i + 1]),
            )
        if isinstance(column, Dates):
            return cls._of(
                axis, column.size, kind, lambda i: (*[column.label(i)] * 2, column.days(i)[1])
            )
        if isinstance(column, Timestamps):
            start, rest = column.label, (HOUR - 1) * MICROSECOND
            return cls._of(axis, column.size, kind, lambda i: (start(i), start(i), start(i) + rest))
        order = np.argsort(column.values, kind="stable") if isinstance(column, Categories) else None
        if order is None or (np.diff(order) > 0).all():
            return cls._of(axis, column.size, kind, lambda i: [column.label(i)] * 3)
        return cls._of(axis, column.size, kind, lambda i: [column.label(order[i])] * 3, order)

    @classmethod
    def of_listing(cls, lookup_table: LookupTable) -> Scale:
        known = lookup_table.values.array[lookup_table.values.is_known()].tolist() or [None]
        coded = Coded(lookup_table.compact().position, len(known) + 1)
        return cls._of(coded, len(known), lookup_table.values.type, lambda i: [known[i]] * 3)

    @classmethod
    def of_scalar(cls, scalar: Scalar) -> Scale:
        """The least value is a stretch of its own, and steps are finer near zero."""
        low, high = scalar.bounds[:2]
        cuts = {*round_numbers(low, high, _EVEN_STEPS)}
        for part in (10, 100, 1000) if low <= 0 <= high else ():
            cuts |= {*round_numbers(low / part, high / part, _STEPS_NEAR_ZERO)}
        ends = [low, *sorted(cuts)]
        ranks = scalars.rank_among(scalar, np.array(ends[1:-1]))
        coded = Coded(scalars.applied("coalesce", ranks, len(cuts)), len(cuts) + 1)
        return cls._of(
            coded, len(cuts), DOUBLE, lambda i: (ends[i], (ends[i] + ends[i + 1]) / 2, ends[i + 1])
        )

    @classmethod
    def _of(
        cls,
        read: Input,
        size: int,
        kind: str,
        span: Callable[[int], Any],
        order: Ints | None = None,
    ) -> Scale:
        """`span` gives those three values for each of `size` places, in rising order."""
        width = min(size, MOST_CUTS)
        ends = [cut * size // width for cut in range(width + 1)]
        stretches = list(itertools.pairwise(ends))
        return cls(
            CumulativeCounts(read, np.array(ends[1:]), order),
            Values.of([span(start)[0] for start, _ in stretches], kind),
            Values.of([span((start + end - 1) // 2)[1] for start, end in stretches], kind),
            Values.of([span(end - 1)[2] for _, end in stretches], kind),
        )


class _Ranks(NamedTuple):
    """The interval holds the stretches whose rank may be the one wanted, and the estimate's own."""

    excess: Floats  # of each count over the wanted share of the total
    stds: Floats
    below: Ints
    above: Ints
    lows: NDArray[Any]
    highs: NDArray[Any]

    @property
    def size(self) -> int:
        return len(self.below)

    def stretches(self, width: float) -> tuple[Ints, Ints]:
        last, margin = len(self.lows) - 1, width * self.stds
        may_be_short = self.excess - margin <= 0
        high = np.minimum(last + 1 - np.argmax(may_be_short[:, ::-1], axis=1), last)
        low = np.argmax(self.excess + margin >= 0, axis=1)
        return np.minimum(low, self.below), np.maximum(high * may_be_short.any(axis=1), self.above)

    def at(self, width: float) -> tuple[NDArray[Any], NDArray[Any]]:
        low, high = self.stretches(width)
        return self.lows[low], self.highs[high]


class Quantile(Aggregate):
    suffixes: tuple[str, ...] = (LOW, HIGH)

    def __init__(self, scale: Scale, fraction: float, interpolates: bool, clock: Clock) -> None:
        self.clock = clock
        self._scale = scale
        self._fraction = fraction
        kind = scale.middles.type
        self._interpolates = interpolates and (sandbox.is_number(kind) or kind == sandbox.BOOLEAN)
        self.type = DOUBLE if self._interpolates else kind

    def queries(self, rows: Rows) -> list[LinearQuery]:
        return [rows.query(cumulative=self._scale.cumulative)]

    def field(self, estimators: list[Estimator], noisy: Estimates) -> Field:
        counts, variances = noisy.estimate(estimators[0])
        (_, lows, middles, highs), fraction = self._scale, self._fraction
        ranks, total = np.rint(counts), np.rint(counts[:, -1:])

        def stretch_of(rank: Floats) -> Any:  # counting the cuts below sorts a noisy curve
            return np.minimum((ranks <= np.maximum(rank, 0)).sum(axis=1), counts.shape[1] - 1)

        place = fraction * (total - 1)
        if not self._interpolates:
            place = np.maximum(total - np.floor(total - total * fraction), 1) - 1
        below, above = stretch_of(np.floor(place)), stretch_of(np.ceil(place))
        with_total = noisy.with_total(estimators[0])
        of_excess = variances + fraction * (fraction * variances[:, -1:] - 2 * with_total)
        ends = [
            numbers(x) if sandbox.is_number(x.type) else np.array(listed(x, self.clock), object)
            for x in (lows, highs)
        ]
        excess = counts - fraction * counts[:, -1:]
        rule = _Ranks(excess, np.sqrt(np.maximum(of_excess, 0)), below, above, *ends)
        values = middles.taken(below)
        if self._interpolates:
            first, second = (middles.array[at].astype(float) for at in (below, above))
            values = Values(first + place[:, 0] % 1 * (second - first), DOUBLE)
        low, high = rule.stretches(_SHOWN_WIDTH)
        values, least, most = (
            Values(np.where(total[:, 0] > 0, x.array, np.nan if x.type == DOUBLE else None), x.type)  # type: ignore[arg-type]
            for x in (values, lows.taken(low), highs.taken(high))
        )
        reach = np.maximum(numbers(most) - numbers(values), numbers(values) - numbers(least))
        spread = Spread.at_most(reach / _SHOWN_WIDTH)
        bars = Bars({LOW: least, HIGH: most}, Intervals.of(rule), spread)
        return Field(values, bars, True, clock=self.clock)

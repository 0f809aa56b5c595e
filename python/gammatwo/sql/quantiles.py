"""A quantile is measured by cumulative counts, whose cuts are chosen here."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from gammatwo._types import Ints
from gammatwo.queries import scalars
from gammatwo.queries.axes import Coded, CumulativeCounts, Input
from gammatwo.queries.scalars import Scalar
from gammatwo.schema.columns import Bins, Categories, Column, Dates, round_numbers
from gammatwo.schema.soft import Soft
from gammatwo.schema.timestamps import HOUR, MICROSECOND, Timestamps
from gammatwo.sql.dialect.sandbox import DOUBLE, Values
from gammatwo.sql.expressions import lookup_tables
from gammatwo.sql.expressions.lookup_tables import LookupTable

MOST_CUTS = 1024
_EVEN_STEPS, _STEPS_NEAR_ZERO = 600, 100
_Span = Callable[[int], Sequence[Any]]


class Scale(NamedTuple):
    """Each stretch between two cuts has a least, a middle and a greatest value.

    For soft values, the first and last stretches are beyond the guide. Each has the guide's end as
    its middle, and NULL as its far end. The `note` is for a quantile whose interval reaches one.
    """

    cumulative: CumulativeCounts
    lows: Values
    middles: Values
    highs: Values
    note: str = ""

    @classmethod
    def of_column(cls, axis: int, column: Column) -> Self:
        if isinstance(column, Soft):
            inner = cls.of_column(axis, column.guide)
            ends = np.r_[1, inner.cumulative.ends + 1, column.size]
            return inner._opened(CumulativeCounts(axis, ends, None))
        order = np.argsort(column.values, kind="stable") if isinstance(column, Categories) else None
        if order is not None and (np.diff(order) > 0).all():
            order = None

        def span(place: int) -> Sequence[Any]:
            if isinstance(column, Bins):
                return _between(column.edges, place)
            value = column.label(place if order is None else order[place])
            if isinstance(column, Timestamps):
                return value, value, value + (HOUR - 1) * MICROSECOND
            return value, value, column.days(place)[1] if isinstance(column, Dates) else value

        return cls._of(axis, column.size, lookup_tables.type_of(column), span, order)

    @classmethod
    def of_table(cls, table: LookupTable) -> Self:
        known = table.values.array[table.values.is_known()].tolist() or [None]
        coded = Coded(table.compact().position, len(known) + 1)
        return cls._of(coded, len(known), table.values.type, lambda i: [known[i]] * 3)

    @classmethod
    def of_scalar(cls, scalar: Scalar) -> Self:
        """The least value is a stretch of its own, and steps are finer near zero."""
        low, high = scalar.bounds[:2]
        cuts = {*round_numbers(low, high, _EVEN_STEPS)}
        for part in (10, 100, 1000) if low <= 0 <= high else ():
            cuts |= {*round_numbers(low / part, high / part, _STEPS_NEAR_ZERO)}
        ends = [low, *sorted(cuts)]
        ranks = scalars.rank_among(scalar, np.array(ends[1:-1]))
        coded = Coded(scalars.applied("coalesce", ranks, len(cuts)), len(cuts) + 1)
        scale = cls._of(coded, len(cuts), DOUBLE, lambda i: _between(ends, i))
        return scale.ranking(scalar) if scalar.is_soft else scale

    def ranking(self, scalar: Scalar, day: int = 1) -> Self:
        """Ranks a soft scalar among these stretches, with one more at each end."""
        low = lookup_tables.as_number(self.lows.array[0], day)
        highs = np.array([lookup_tables.as_number(x, day) for x in self.highs.array], dtype=float)
        ranks = scalars.rank_among(scalar, highs) + 1
        ranks = scalars.applied("case", scalars.applied("less", scalar, low), 0, ranks)
        coded = Coded(scalars.applied("coalesce", ranks, size := len(highs) + 2), size + 1)
        return self._opened(CumulativeCounts(coded, np.arange(size) + 1, None))

    def _opened(self, cumulative: CumulativeCounts) -> Self:
        low, high = self.lows.array[0], self.highs.array[-1]
        ends = (None, self.lows, high), (low, self.middles, high), (low, self.highs, None)
        lows, middles, highs = (Values.of([a, *own.array, b], own.type) for a, own, b in ends)
        return type(self)(cumulative, lows, middles, highs)

    @classmethod
    def _of(cls, read: Input, size: int, kind: str, span: _Span, order: Ints | None = None) -> Self:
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


def _between(edges: Sequence[float], place: int) -> tuple[float, float, float]:
    return edges[place], (edges[place] + edges[place + 1]) / 2, edges[place + 1]

"""A quantile and its interval are read from noisy cumulative counts."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Floats, Ints
from gammatwo.results.answers import normal_half_width
from gammatwo.results.frame import HIGH, LOW, Bars, Field, listed, numbers
from gammatwo.results.intervals import Intervals
from gammatwo.results.spread import Spread
from gammatwo.sql.aggregates import Quantile
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.dialect.sandbox import DOUBLE, Values
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator

_SHOWN_WIDTH = normal_half_width(0.95)


class _Ranks(NamedTuple):
    """The interval holds the stretches whose rank may be the one wanted, and the estimate's own."""

    excess: Floats  # of each count over the wanted share of the total
    stds: Floats
    below: Ints
    above: Ints
    lows: NDArray[Any]
    highs: NDArray[Any]

    def stretches(self, width: float) -> tuple[Ints, Ints]:
        last, margin = len(self.lows) - 1, width * self.stds
        may_be_short = self.excess - margin <= 0
        high = np.minimum(last + 1 - np.argmax(may_be_short[:, ::-1], axis=1), last)
        low = np.argmax(self.excess + margin >= 0, axis=1)
        return np.minimum(low, self.below), np.maximum(high * may_be_short.any(axis=1), self.above)

    def at(self, width: float) -> tuple[NDArray[Any], NDArray[Any]]:
        low, high = self.stretches(width)
        return self.lows[low], self.highs[high]


def quantile(of: Quantile, estimators: list[Estimator], noisy: Estimates) -> Field:
    counts, variances = noisy.estimate(estimators[0])
    (_, lows, middles, highs, _), fraction = of.scale, of.fraction
    ranks, total = np.rint(counts), np.rint(counts[:, -1:])

    def stretch_of(rank: Floats) -> Any:  # counting the cuts below sorts a noisy curve
        return np.minimum((ranks <= np.maximum(rank, 0)).sum(axis=1), counts.shape[1] - 1)

    place = fraction * (total - 1)
    if not of.interpolates:
        place = np.maximum(total - np.floor(total - total * fraction), 1) - 1
    below, above = stretch_of(np.floor(place)), stretch_of(np.ceil(place))
    with_total = noisy.with_total(estimators[0])
    of_excess = variances + fraction * (fraction * variances[:, -1:] - 2 * with_total)
    ends = [
        numbers(x) if sandbox.is_number(x.type) else np.array(listed(x, of.clock), object)
        for x in (lows, highs)
    ]
    if of.scale.note and sandbox.is_number(lows.type):
        ends = [np.r_[-np.inf, ends[0][1:]], np.r_[ends[1][:-1], np.inf]]
    excess = counts - fraction * counts[:, -1:]
    rule = _Ranks(excess, np.sqrt(np.maximum(of_excess, 0)), below, above, *ends)
    values = middles.taken(below)
    if of.interpolates:
        first, second = (middles.array[at].astype(float) for at in (below, above))
        values = Values(first + place[:, 0] % 1 * (second - first), DOUBLE)
    low, high = rule.stretches(_SHOWN_WIDTH)
    values, least, most = (
        Values(np.where(total[:, 0] > 0, x.array, np.nan if x.type == DOUBLE else None), x.type)  # type: ignore[arg-type]
        for x in (values, lows.taken(low), highs.taken(high))
    )
    reach = np.maximum(numbers(most) - numbers(values), numbers(values) - numbers(least))
    spread = Spread.at_most(reach / _SHOWN_WIDTH)
    bars = Bars({LOW: least, HIGH: most}, Intervals.of(rule, len(counts)), spread)
    return Field(values, bars, True, clock=of.clock)


def has_open_end(field: Field) -> bool:
    """Tells whether any of a quantile's intervals reaches beyond the guide."""
    ends = [field.bars.companions[end].is_known() for end in (LOW, HIGH)] if field.bars else []
    return any((field.values.is_known() & ~is_known).any() for is_known in ends)

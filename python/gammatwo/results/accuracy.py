"""Whether each 95% interval is within a share of its value, and what std it calls for if not.

All of it is worked out from noisy values that have been paid for. A step aims at the most that a
value could be until that is nearly known, so that no round is finer than the last has to be.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Floats
from gammatwo.results.answers import normal_half_width
from gammatwo.results.frame import CLEAR, DOUBTFUL, LOW, UNSEEN, Field, Standing, numbers
from gammatwo.results.intervals import Intervals
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.dialect.sandbox import Values

WIDTH = normal_half_width(0.95)
STANDS_OUT = 3.0  # A lone value is told from zero at this many stds.
_NEARLY_KNOWN = 0.075  # This is a relative std.
_STEP_FOR_DOUBT = 0.6
_WIDTHS = WIDTH * 2 ** (-np.arange(17) / 2)


class Column(NamedTuple):
    """A noisy column has plain arrays here, so that it keeps no measurement alive."""

    name: str
    values: Values
    intervals: Intervals
    standing: Standing
    std: float  # This is the largest among the sums that it came from, in rows.
    is_quantile: bool = False

    @classmethod
    def of(cls, name: str, field: Field, standing: Standing, std: float) -> Column | None:
        """Gives None unless it has numbers with bars. `std` serves if its sums are not known."""
        if (bars := field.bars) is None or not sandbox.is_number(field.values.type):
            return None
        if bars.spread.mixtures and not bars.spread.loose.any():
            std = max(x.estimator.worst for x in bars.spread.mixtures) ** 0.5
        return cls(name, field.values, bars.intervals, standing, std, LOW in bars.companions)


class Columns(NamedTuple):
    """A statement shows some columns, and has measured a list for each grouping set."""

    shown: list[Column]
    measured: list[list[Column]]
    has_no_bars: bool  # Something that is shown depends on noise, and has no numeric interval.
    omits_groups: bool  # An outer aggregate depends on which groups were hidden.
    glimpsed: list[float]  # At each of these stds, a group that seems large is within noise.


class Step(NamedTuple):
    """A column was measured at `std`, and calls for `then`, or for `last` if no round can follow.

    `likely` is the std that seems to be enough, or 0. A `search` is for what may not be there.
    """

    std: float
    then: float
    last: float = 0.0
    likely: float = 0.0
    search: bool = False


class Judged(NamedTuple):
    """Each array has an entry for each row of a column. `margins` are half widths."""

    column: Column
    sizes: Floats
    margins: Floats
    counts: NDArray[np.bool_]  # The row has a value, and its group sets the accuracy.
    misses: NDArray[np.bool_]
    is_unsure: NDArray[np.bool_]  # The value, or what it was divided by, is within noise of zero.
    factors: Floats  # The std times this would just do. It is 1 where no std would do better.


class Verdict(NamedTuple):
    steps: list[Step]
    shown: list[Judged]

    @property
    def estimate(self) -> float | None:
        """Gives the std that seems to be enough, if the values are known well enough to tell."""
        if not self.steps or any(not step.likely for step in self.steps):
            return None
        return min(step.likely for step in self.steps)


def step_in_the_dark(within: float, has_divisor: bool = False) -> float:
    """What is within noise of zero now cannot be more accurate than it has to be after this."""
    return min(max(1 / 4 if has_divisor else 1 / 8, 2 * within), 0.7)


def verdict(columns: Columns, within: float) -> Verdict:
    """What was measured is judged in place of what is shown, where that has no interval."""
    shown = [judged(column, within) for column in columns.shown]
    measured = [column for each in columns.measured for column in each]
    steps = [step for each in shown for step in _steps(each, within)]
    if columns.has_no_bars or not any(each.counts.any() for each in shown):
        steps += [step for x in measured for step in _steps(judged(x, within), within)]
    for each in columns.measured:
        dark = step_in_the_dark(within, any(x.intervals.divisor_errors().any() for x in each))
        for column in each:
            standing, is_null = column.standing, np.isnan(numbers(column.values))
            if (is_null & (standing == CLEAR)).any():  # The rows are there, so it is no search.
                steps.append(Step(column.std, dark * column.std))
            elif (standing < DOUBTFUL).all() or (is_null & (standing == UNSEEN)).any():
                steps.append(Step(column.std, dark * column.std, search=True))
            elif (standing <= DOUBTFUL).all() or (is_null & (standing == DOUBTFUL)).any():
                steps.append(_second_look(column)._replace(search=True))
    steps += [Step(std, _STEP_FOR_DOUBT * std, search=True) for std in columns.glimpsed]
    if columns.omits_groups:
        steps += [Step(column.std, 0.0, search=True) for column in measured]
    return Verdict([step for step in steps if step.std > 0], shown)


@np.errstate(all="ignore")
def judged(column: Column, within: float) -> Judged:
    def margins_at(width: float) -> Floats:
        low, high = (np.asarray(end, float) for end in column.intervals.at(width))
        widest = np.maximum(high - values, values - low)
        return np.where(np.isnan(widest), np.inf, widest)

    # An interval is about the value before any ROUND. A quantile's holds a whole stretch.
    values = numbers(column.values)
    values = np.clip(values, *(np.asarray(end, float) for end in column.intervals.at(0)))
    sizes, margins, has_value = np.abs(values), margins_at(WIDTH), np.isfinite(values)
    counts = has_value & (column.standing >= DOUBTFUL)
    misses = has_value & (margins > within * sizes)
    allowed = within * sizes
    if column.is_quantile:  # Mere noise has a wide interval even at a width of 0.
        is_stretch = (column.standing == CLEAR) & ((own := margins_at(0)) <= sizes / 2)
        allowed = np.maximum(allowed, np.where(is_stretch, own, 0))
    factors, is_open = np.ones(len(values)), counts & (margins > allowed)
    is_unsure = (column.standing == UNSEEN) | (column.intervals.divisor_errors() > 1 / STANDS_OUT)
    if not column.is_quantile and is_open.any():
        low, high = column.intervals.at(STANDS_OUT)
        is_unsure |= (low <= 0) & (high >= 0)
    for width in _WIDTHS if is_open.any() else ():
        narrower = margins_at(width)
        # A margin grows at least in proportion to the width, so both are within what would do.
        fits = is_open & (narrower <= allowed)
        factors[fits] = np.maximum(factors[fits], width / WIDTH)
        if not (is_open := is_open & ~fits).any():
            break
        factors[is_open] = (width / WIDTH * allowed / narrower)[is_open]
    return Judged(column, sizes, margins, counts, misses, is_unsure, factors)


def _second_look(column: Column) -> Step:
    """An empty group stands out now and then, so one that barely does is not yet believed."""
    is_alone = not (column.standing > DOUBTFUL).any()
    return Step(column.std, column.std * _STEP_FOR_DOUBT ** (1 + is_alone))


@np.errstate(all="ignore")
def _steps(of: Judged, within: float) -> list[Step]:
    column, factors, std = of.column, of.factors, of.column.std
    of_divisor, steps = column.intervals.divisor_errors(), []
    if ((is_open := factors < 1) & of.is_unsure & (column.standing != DOUBTFUL)).any():
        dark = step_in_the_dark(within, bool(of_divisor.any()))
        # An average of rows that are surely there is no sign of zero while their count is rough.
        is_rough = (
            is_open & of.is_unsure & (column.standing == CLEAR) & (of_divisor > _NEARLY_KNOWN)
        )
        steps.append(Step(std, std * dark, search=not is_rough.any()))
    if (is_open & (column.standing == DOUBTFUL)).any():
        steps.append(_second_look(column))
    if not (is_open := is_open & ~of.is_unsure & (column.standing != DOUBTFUL)).any():
        return steps
    likely = std * float(factors[is_open].min())
    if column.is_quantile:  # Its margin falls by whole stretches, and so by chance.
        is_far = (of.margins > 8 * within * of.sizes)[is_open].any()
        finer = min(max(1.5 * likely, std / 3 if is_far else 0.7 * std), 0.85 * std)
        return [*steps, Step(std, finer, likely / 2, likely)]
    errors = np.maximum(within / WIDTH / factors, of_divisor)
    # A round that comes near the last but is not enough would leave a small and wasteful step.
    hopeful = np.minimum(
        np.maximum(factors * (1 + 1.5 * errors), np.minimum(2 * factors, 0.5)), 0.9
    )
    safe = np.minimum(factors * (1 - np.minimum(errors, _NEARLY_KNOWN)), 0.95)
    then = np.where((factors > 0.55) | (errors <= _NEARLY_KNOWN), safe, hopeful)
    last = np.minimum(factors * np.maximum(1 - 2 * errors, 0), safe)
    return [*steps, Step(std, std * then[is_open].min(), std * last[is_open].min(), likely)]

"""The estimates of an aggregate's linear queries become a frame, with a row for each group."""

from typing import NamedTuple

import numpy as np

from gammatwo.results import moments
from gammatwo.results.answers import normal_half_width
from gammatwo.results.arrangements import grouped_frame
from gammatwo.results.frame import HIGH, LOW, ROUNDING, STD, Bars, Field, Frame
from gammatwo.results.intervals import Fieller, Intervals
from gammatwo.results.quantiles import quantile
from gammatwo.results.spread import Spread
from gammatwo.sql.aggregates import Aggregate, Average, Correlation, Quantile, Sum, Variance
from gammatwo.sql.calls import Call
from gammatwo.sql.dialect.clocks import Clock
from gammatwo.sql.dialect.sandbox import DOUBLE, Values, sample_of
from gammatwo.sql.measured import Measured, MeasuredSet, Selected
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator

_CHANCE_THAT_AN_EMPTY_GROUP_STANDS_OUT = 0.05


class Run(NamedTuple):
    """One evaluation reads these, and adds notes. With nothing `noisy` it is a trial."""

    estimators: list[Estimator]
    noisy: Estimates | None
    notes: list[str]


def measured_frame(measured: Measured, run: Run) -> Frame:
    return Frame.stacked([_frame(measured.selected, each, run) for each in measured.sets])


def _frame(selected: Selected, measured: MeasuredSet, run: Run) -> Frame:
    """With no calls, it lists the groups that stand out from the noise, as if they were present."""
    (places, groups, listed, spans, count), calls = measured, selected.calls
    keys = [x and Field(x.values, None, False, x.longest, x.labels, x.clock) for x in listed]
    if run.noisy is None or groups.size == 0:
        rows = np.arange(min(groups.size, 1))
        fields = [_with_rounding(call, _blank(call.aggregate, len(rows))) for call in calls]
        return grouped_frame(selected.node, [x and x.taken(rows) for x in keys], fields, rows < 0)
    fields = [
        _with_rounding(call, _field(call.aggregate, run.estimators[span], run.noisy))
        for call, span in zip(calls, spans, strict=True)
    ]
    frame = grouped_frame(selected.node, keys, fields, np.zeros(groups.size, bool))
    if not places:
        return frame
    width = normal_half_width(1 - _CHANCE_THAT_AN_EMPTY_GROUP_STANDS_OUT / groups.size)
    is_faint = np.ones(groups.size, bool)
    for estimator in (x for span in ([count] if count else spans) for x in run.estimators[span]):
        values, variances = run.noisy.estimate(estimator)
        sizes = values[:, -1] if count else np.abs(values[:, -1])
        margins = np.maximum(width * np.sqrt(variances[:, -1]), 0.5 if count else 0)
        is_faint &= sizes <= margins
    if selected.min_count is not None:
        return frame.taken(np.flatnonzero(sizes >= selected.min_count))
    if calls:
        return Frame(frame.fields, is_faint)
    run.notes.append(
        f"A value is listed if its noisy count passes {margins.max():,.1f}, so rare ones may be "
        "missing. Set min_count to choose that number."
    )
    return frame.taken(np.flatnonzero(~is_faint))


def _field(aggregate: Aggregate, estimators: list[Estimator], noisy: Estimates) -> Field:
    match aggregate:
        case Sum(factor=factor):
            sums, variances = noisy.estimate(estimators[0])
            values, stds = factor * sums[:, 0], abs(factor) * np.sqrt(variances[:, 0])
            spread = Spread.of(estimators, [np.full(len(values), factor)], noisy)
            intervals = Intervals.of(Fieller(values, stds), len(values))
            bars = Bars({STD: Values(stds, DOUBLE)}, intervals, spread)
            return Field(Values(values, DOUBLE), bars, True)
        case Quantile():
            return quantile(aggregate, estimators, noisy)
        case Correlation():
            return moments.correlation(aggregate, estimators, noisy)
        case Variance():
            return moments.covariance(aggregate, estimators, noisy)
        case Average():
            return moments.average(aggregate, estimators, noisy)
    raise TypeError(f"{aggregate} is of no known kind.")


def _blank(aggregate: Aggregate, size: int) -> Field:
    """It has ordinary values of the right type, since NULL would hide a fault in what uses it."""
    kind, suffixes, clock = DOUBLE, [STD], Clock()
    if isinstance(aggregate, Quantile):
        kind = DOUBLE if aggregate.interpolates else aggregate.scale.middles.type
        suffixes, clock = [LOW, HIGH], aggregate.clock
    values = Values.of([sample_of(kind)] * size, kind)
    bars = Bars.of(np.zeros(size), Spread.at_most(np.zeros(size)))
    bars = bars._replace(companions=dict.fromkeys(suffixes, values))
    return Field(values, bars, True, clock=clock)


def _with_rounding(call: Call, field: Field) -> Field:
    if call.rounding is None or field.bars is None:
        return field
    rounding = Values(np.full(len(field.values.array), call.rounding), DOUBLE)
    companions = field.bars.companions | {ROUNDING: rounding}
    return field._replace(bars=field.bars._replace(companions=companions))

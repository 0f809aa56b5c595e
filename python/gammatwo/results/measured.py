"""The estimates of an aggregate's linear queries become a frame, with a row for each group."""

import dataclasses

import numpy as np

from gammatwo._types import Floats
from gammatwo.queries.linear import Estimate
from gammatwo.results import moments
from gammatwo.results.accuracy import STANDS_OUT, Column
from gammatwo.results.answers import normal_half_width
from gammatwo.results.arrangements import grouped_frame
from gammatwo.results.frame import (
    CLEAR,
    DOUBTFUL,
    FAINT,
    HIGH,
    LOW,
    ROUNDING,
    SMALL,
    STD,
    UNSEEN,
    Bars,
    Field,
    Frame,
    Standing,
)
from gammatwo.results.intervals import Fieller, Intervals
from gammatwo.results.quantiles import has_open_end, quantile
from gammatwo.results.spread import Spread
from gammatwo.sql.aggregates import Aggregate, Average, Correlation, Quantile, Sum, Variance
from gammatwo.sql.calls import Call
from gammatwo.sql.dialect.clocks import Clock
from gammatwo.sql.dialect.sandbox import DOUBLE, Values, sample_of
from gammatwo.sql.measured import Measured, MeasuredSet, Selected
from gammatwo.strategy.clipping.estimates import ClippedEstimator
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator

_CHANCE_THAT_AN_EMPTY_GROUP_STANDS_OUT = 0.05
_DOUBT = 1.5  # A group barely stands out until it is this many stds past the margin.
_SMALL_SHARE, _LARGE_SHARE = 0.01, 0.05


@dataclasses.dataclass
class Run:
    """An evaluation reads the first two, and adds to the rest. A trial has nothing `noisy`."""

    estimators: list[Estimator]
    noisy: Estimates | None
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    measured: list[list[Column]] = dataclasses.field(default_factory=list)  # for each grouping set
    glimpsed: list[float] = dataclasses.field(default_factory=list)  # as in Columns
    hidden: int = 0  # So many groups were left out for their size.


def measured_frame(measured: Measured, run: Run, hides_empty: bool) -> Frame:
    return Frame.stacked([_frame(measured.selected, x, run, hides_empty) for x in measured.sets])


def _frame(selected: Selected, measured: MeasuredSet, run: Run, hides_empty: bool) -> Frame:
    """With no calls, it lists the groups that stand out from the noise, as if they were present."""
    (places, groups, listed, spans, count), calls = measured, selected.calls
    keys = [x and Field(x.values, None, False, x.longest, x.labels, x.clock) for x in listed]
    outers = [(x.is_outer, x.note) for x in listed if x and x.is_outer is not None]
    is_outer = np.any([np.zeros(groups.size, bool), *(mask for mask, _ in outers)], axis=0)
    if run.noisy is None or groups.size == 0:
        rows = np.argsort(is_outer, kind="stable")[:1]
        fields = [_with_rounding(call, _blank(call.aggregate, len(rows))) for call in calls]
        keys = [x and x.taken(rows) for x in keys]
        return grouped_frame(selected.node, keys, fields, np.full(len(rows), CLEAR))
    fields = [
        _with_rounding(call, _field(call.aggregate, run.estimators[span], run.noisy))
        for call, span in zip(calls, spans, strict=True)
    ]
    # A call's first sum is its count of rows, if it has one. Only a SUM can stand out below zero.
    signs = [False] if count else [isinstance(call.aggregate, Sum) for call in calls]
    firsts = zip([count] if count else spans, signs, strict=True)
    telling = [(x, is_signed) for span, is_signed in firsts for x in run.estimators[span][:1]]
    if not telling:
        return grouped_frame(selected.node, keys, fields, np.full(groups.size, CLEAR))
    estimates = [_with_noise_alone(estimator, run.noisy) for estimator, _ in telling]
    sizes = np.nan_to_num([x.values[:, -1] for x in estimates])
    sizes = np.where([[is_signed] for _, is_signed in telling], np.abs(sizes), sizes)
    stds = np.nan_to_num(np.sqrt([x.variances[:, -1] for x in estimates]))
    width = normal_half_width(1 - _CHANCE_THAT_AN_EMPTY_GROUP_STANDS_OUT / sizes.size)
    margins = np.maximum(width * stds, 0.5 if count else 0)
    standing = np.where((sizes > STANDS_OUT * stds).any(axis=0), CLEAR, UNSEEN)
    if places:
        standing = _standing(sizes, stds, margins)
        seems_large = sizes > np.maximum(_LARGE_SHARE * sizes.sum(axis=1)[:, None], _DOUBT * stds)
        glimpses = (seems_large & (standing == FAINT)).any(axis=1)
        run.glimpsed += [telling[at][0].worst ** 0.5 for at in np.flatnonzero(glimpses)]
    _keep_columns(fields, spans, sizes[0], stds[0], telling[0][0], standing, run)
    frame = grouped_frame(selected.node, keys, fields, standing)
    is_kept = ~(is_outer & (standing == FAINT))  # Most outer groups are empty, and are not listed.
    size, sifts = int(is_kept.sum()), hides_empty or not calls or selected.min_count is not None
    if places and selected.min_count is not None and not hides_empty:
        is_kept &= sizes[0] >= selected.min_count
    elif places and sifts:
        is_kept &= standing != FAINT
        cause = f"a noisy count under {margins.max():,.1f}" if count else "no value that stands out"
        if not calls:
            run.notes.append(
                f"A value is listed if its noisy count passes {margins.max():,.1f}, so rare ones "
                "may be missing. Set min_count to choose that number."
            )
        elif hidden := size - int(is_kept.sum()):
            run.notes.append(
                f"{hidden:,} of the {size:,} groups are hidden, as within noise of empty, with "
                f"{cause}."
            )
    run.hidden += size - int(is_kept.sum())
    run.notes += [note for mask, note in outers if (mask & is_kept).any()]
    for call, field in zip(calls, fields, strict=True):
        if isinstance(of := call.aggregate, Quantile) and of.scale.note:
            run.notes += [of.scale.note] * has_open_end(field.taken(np.flatnonzero(is_kept)))
    return frame if is_kept.all() else frame.taken(np.flatnonzero(is_kept))


def _with_noise_alone(estimator: Estimator, noisy: Estimates) -> Estimate:
    """What clipping cut off is in doubt, but that cannot make an empty group seem to have rows."""
    if not isinstance(estimator, ClippedEstimator):
        return noisy.estimate(estimator)
    values, variances = noisy.estimate(estimator.inner)
    return Estimate(estimator.multiple * values, estimator.multiple**2 * variances)


def _standing(sizes: Floats, stds: Floats, margins: Floats) -> Standing:
    """Each array has a row for each sum that tells of the groups' sizes.

    Where no group holds two hundredths, those of half the largest's size are not small. A group
    is in doubt while noise alone could have made it large, unless it is well known.
    """
    stands_out = sizes > margins
    totals = np.maximum(sizes.sum(axis=1), sizes.sum(axis=1, where=stands_out))
    least = np.minimum(_SMALL_SHARE * totals, sizes.max(axis=1) / 2)[:, None]
    is_large = stands_out & (sizes >= least)
    is_sure = (sizes > margins + _DOUBT * stds) & ((sizes > least + 3 * stds) | (sizes > 12 * stds))
    tests = is_large & is_sure, is_large, stands_out
    return np.select([x.any(axis=0) for x in tests], [CLEAR, DOUBTFUL, SMALL], FAINT)


def _keep_columns(
    fields: list[Field],
    spans: list[slice],
    sizes: Floats,
    stds: Floats,
    of_sizes: Estimator,
    standing: Standing,
    run: Run,
) -> None:
    """Where no call gives numbers, the groups' sizes stand for what was measured."""
    worst = (max([x.worst for x in run.estimators[span]], default=0) for span in spans)
    each = (Column.of("", x, standing, v**0.5) for x, v in zip(fields, worst, strict=True))
    if not (columns := list(filter(None, each))):
        intervals = Intervals.of(Fieller(sizes, stds), len(sizes))
        columns = [Column("", Values(sizes, DOUBLE), intervals, standing, of_sizes.worst**0.5)]
    run.measured.append(columns)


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

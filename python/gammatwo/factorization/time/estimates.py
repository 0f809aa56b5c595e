"""A step on a layer measures some rows, and their noisy values move the layer's estimates."""

from typing import TypeAlias

import numpy as np

from gammatwo._types import Floats
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.measurement import Measurement
from gammatwo.factorization.time.distinct import DistinctLayer
from gammatwo.factorization.time.steps import Merge, Refinement, Row, SetMeasurement, Step
from gammatwo.factorization.time.timeline import Timeline
from gammatwo.queries.periods import Periods

Layer: TypeAlias = Timeline | DistinctLayer
# There is a matrix of estimates for each merge and then for the cells, with a column for each copy.
Parts: TypeAlias = tuple[Floats, ...]


def measured_by(layer: Layer, step: Step, block: Block, periods: int) -> list[Measurement]:
    if isinstance(step, SetMeasurement):
        sets = Periods.of_runs(step.sets, periods)
        return [Measurement(block, float(step.scale), np.zeros(0), periods=sets)]
    if isinstance(step, Refinement):
        stretches = Periods.of_runs(np.c_[step.starts, step.ends].tolist(), periods)
        scales = np.unique(step.scales).tolist()
        alike = {x: stretches.only(np.flatnonzero(step.scales == x)) for x in scales}
        return [Measurement(block, x, np.zeros(0), periods=sets) for x, sets in alike.items()]
    if isinstance(step, Row) and isinstance(layer, Timeline):
        used = np.flatnonzero(step.entries)  # any other cell may hold a period that has changed
        sets = Periods(layer.core.owners(), len(step.entries)).only(used)
        return [Measurement(block, 0.0, step.entries[used], periods=sets)]
    return []


def estimates_after(
    before: Layer, after: Layer, step: Step, parts: Parts, noisy: list[Floats]
) -> Parts:
    """`noisy` has an array for each of the step's measurements, with a column for each copy."""
    *merged, cells = parts
    match before, after, step:
        case _, DistinctLayer() as layer, SetMeasurement(sets=sets, scale=scale):
            cells = np.pad(cells, ((0, len(layer.places) - len(cells)), (0, 0)))
            places = layer.places_of(sets)
            gains = scale / layer.precisions[places, None]
            cells[places] += gains * (noisy[0] - scale * cells[places])
            return (cells,)
        case Timeline(core), _, Refinement(starts=starts, ends=ends, scales=scales):
            values = np.empty((len(scales), cells.shape[1]))
            for scale, own in zip(np.unique(scales).tolist(), noisy, strict=True):
                values[scales == scale] = own
            return (*merged, core.estimates_after_refinement(cells, starts, ends, scales, values))
        case Timeline(core), _, Row(entries=entries):
            values = np.broadcast_to(noisy[0], (1, cells.shape[1]))
            return (*merged, core.estimates_after_row(cells, entries, values[0]))
        case _, Timeline(core), Merge():
            return (*merged, *core.estimates_after_merge(cells))
    raise TypeError("The step is not for this layer.")

"""The steps on one layer: what each measures, and how its noisy values move the estimates."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gammatwo._types import Floats
from gammatwo.forms.time.lines import Layer
from gammatwo.forms.time.steps import Opening, Row, Step, Tally
from gammatwo.forms.time.tallies import Tallies
from gammatwo.forms.time.timeline import Timeline, product, summed_rows
from gammatwo.queries.periods import Periods

# For each shelf and then the cells, a row of estimates with a column for each copy.
Parts: TypeAlias = tuple[Floats, ...]
# Gives a row of noisy values, or one for each set if it is given a scale.
Measure: TypeAlias = Callable[[Periods, Floats | float], Floats]


def stepped(
    layer: Layer, parts: Parts, step: Step, measure: Measure, periods: int
) -> tuple[Layer, Parts]:
    after, (*shelved, cells) = layer.after(step), parts
    if isinstance(after, Tallies) and isinstance(step, Tally):
        noisy = measure(Periods.of_runs(step.sets, periods), float(step.scale))
        cells = np.pad(cells, ((0, len(after.places) - len(cells)), (0, 0)))
        places = after.places_of(step.sets)
        gains = step.scale / after.precisions[places, None]
        cells[places] += gains * (noisy - step.scale * cells[places])
        return after, (cells,)
    if not (isinstance(layer, Timeline) and isinstance(after, Timeline)):
        raise TypeError("The step is not for this layer.")
    if isinstance(step, Opening):
        return after, (*shelved, _opened(layer, cells, step, measure))
    if isinstance(step, Row):
        used = np.flatnonzero(step.entries)  # any other cell may hold a period that has changed
        noisy = measure(Periods(layer.owners, len(cells)).only(used), step.entries[used])
        innovations = noisy - np.einsum("i,ij", step.entries, cells)
        return after, (*shelved, cells + layer.gain(step.entries)[:, None] * innovations)
    shelf = after.shelves[-1]
    sums = summed_rows(cells, shelf.groups)
    return after, (*shelved, cells[shelf.others] - product(shelf.slopes, sums), sums)


def _opened(line: Timeline, cells: Floats, step: Opening, measure: Measure) -> Floats:
    size, hosts = len(cells), line.owners[step.starts]
    stretches = Periods.of_runs(np.c_[step.starts, step.ends].tolist(), len(line.owners))
    cells = np.pad(cells, ((0, stretches.count), (0, 0)))
    for scale in np.unique(step.scales).tolist():
        alike = np.flatnonzero(step.scales == scale)
        cells[size + alike] = measure(stretches.only(alike), scale) / scale
    np.subtract.at(cells, hosts[hosts >= 0], cells[size:][hosts >= 0])
    return cells

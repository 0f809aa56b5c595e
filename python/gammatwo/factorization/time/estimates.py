"""The steps on one layer: what each measures, and how its noisy values move the estimates."""

from typing import TypeAlias

import numpy as np

from gammatwo._types import Floats
from gammatwo.factorization.time.steps import Opening, Row, Step, Tally
from gammatwo.factorization.time.tallies import Tallies
from gammatwo.factorization.time.timeline import Timeline, product, summed_rows
from gammatwo.queries.periods import Periods

# For each shelf and then the cells, a row of estimates with a column for each copy.
Parts: TypeAlias = tuple[Floats, ...]


def measured_by(
    layer: Timeline | Tallies, step: Step, periods: int
) -> list[tuple[Periods, Floats | float]]:
    """Each pair is some sets of periods, and a row over them or one scale to measure each at."""
    if isinstance(step, Tally):
        return [(Periods.of_runs(step.sets, periods), float(step.scale))]
    if isinstance(step, Opening):
        stretches = Periods.of_runs(np.c_[step.starts, step.ends].tolist(), periods)
        scales = np.unique(step.scales).tolist()
        return [(stretches.only(np.flatnonzero(step.scales == x)), x) for x in scales]
    if isinstance(step, Row) and isinstance(layer, Timeline):
        used = np.flatnonzero(step.entries)  # any other cell may hold a period that has changed
        return [(Periods(layer.owners, len(step.entries)).only(used), step.entries[used])]
    return []


def estimates_after(
    before: Timeline | Tallies,
    after: Timeline | Tallies,
    step: Step,
    parts: Parts,
    noisy: list[Floats],
) -> Parts:
    """`noisy` has an array for each pair of `measured_by`, with a column for each copy."""
    *shelved, cells = parts
    if isinstance(after, Tallies) and isinstance(step, Tally):
        cells = np.pad(cells, ((0, len(after.places) - len(cells)), (0, 0)))
        places = after.places_of(step.sets)
        gains = step.scale / after.precisions[places, None]
        cells[places] += gains * (noisy[0] - step.scale * cells[places])
        return (cells,)
    if not (isinstance(before, Timeline) and isinstance(after, Timeline)):
        raise TypeError("The step is not for this layer.")
    if isinstance(step, Opening):
        return (*shelved, _opened(before, cells, step, noisy))
    if isinstance(step, Row):
        innovations = noisy[0] - np.einsum("i,ij", step.entries, cells)
        return (*shelved, cells + before.gain(step.entries)[:, None] * innovations)
    shelf = after.shelves[-1]
    sums = summed_rows(cells, shelf.groups)
    return (*shelved, cells[shelf.others] - product(shelf.slopes, sums), sums)


def _opened(line: Timeline, cells: Floats, step: Opening, noisy: list[Floats]) -> Floats:
    size, hosts = len(cells), line.owners[step.starts]
    cells = np.pad(cells, ((0, len(hosts)), (0, 0)))
    for scale, values in zip(np.unique(step.scales).tolist(), noisy, strict=True):
        cells[size + np.flatnonzero(step.scales == scale)] = values / scale
    np.subtract.at(cells, hosts[hosts >= 0], cells[size:][hosts >= 0])
    return cells

"""The groups of a statement. They come from the schema, less those that WHERE rules out."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gammatwo._types import Ints, Shape
from gammatwo.queries.regions import Region, Runs, overlap
from gammatwo.tables.sql.operands import Operand

MOST_GROUPS = 10_000


class Grouping(NamedTuple):
    axes: list[int]
    classes: list[Ints]  # for each of those axes, each cell's class, or −1
    groups: Ints  # for each group, its class on each of those axes
    cells: dict[int, Ints]  # for each of those axes, a cell of each group


def grouping_of(keys: list[Operand], regions: list[Region], shape: Shape) -> Grouping:
    axes = list(dict.fromkeys(key.axis for key in keys))
    if not axes:
        return Grouping([], [], np.zeros((1, 0), dtype=np.int64), {})
    classes, samples = [], []
    for axis in axes:
        cells = _cells(overlap([region.get(axis, (0, shape[axis])) for region in regions], 1))
        sample, own = cells, np.arange(len(cells))
        if all(key.part is not None for key in keys if key.axis == axis):
            codes = np.stack([key.codes(cells) for key in keys if key.axis == axis], axis=1)
            _, first, own = np.unique(codes, axis=0, return_index=True, return_inverse=True)
            sample = cells[first]
        classes.append(np.full(shape[axis], -1))
        classes[-1][cells] = own.reshape(-1)
        samples.append(sample)

    found: set[tuple[int, ...]] = set()
    for runs in {tuple(r.get(axis, (0, shape[axis])) for axis in axes) for r in regions}:
        choices = [set(own[_cells(r)].tolist()) for own, r in zip(classes, runs, strict=True)]
        _require_few(math.prod(map(len, choices)))
        found.update(itertools.product(*choices))
        _require_few(len(found))
    groups = np.array(sorted(found), dtype=np.int64).reshape(-1, len(axes))
    return Grouping(
        axes, classes, groups, {a: samples[i][groups[:, i]] for i, a in enumerate(axes)}
    )


def _cells(runs: Runs) -> Ints:
    stretches = [np.arange(lo, hi) for lo, hi in zip(runs[::2], runs[1::2], strict=True)]
    return stretches[0] if len(stretches) == 1 else np.concatenate([np.arange(0), *stretches])


def _require_few(count: int) -> None:
    if count > MOST_GROUPS:
        raise ValueError(
            f"GROUP BY makes {count:,} groups, past the limit of {MOST_GROUPS:,}. "
            "Group by fewer columns, or narrow them with WHERE."
        )

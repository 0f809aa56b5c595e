"""The steps that bring some queries on a timeline to a target variance."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammatwo import _core
from gammatwo._types import Floats, Ints
from gammatwo.factorization.time.steps import Merger, Opening, Row, Step
from gammatwo.factorization.time.timeline import Timeline
from gammatwo.queries.periods import Periods

_GRID = 2.0**-_core.GRID_BITS
_RIDGE_SHARE = 0.17
# Targets further than this from a timeline's first would cost P its precision.
_WIDEST_RATIO = 1e3
_MOST_SHELVED_SHARE = 0.75
_SETS_AT_ONCE, _MOST_ROWS_FOR_THEM = 64, 8
# Cells are merged past the first number when time moves on, and past the second in any case.
_CELLS_KEPT, _MOST_CELLS, _RECENT_CELLS = 224, 1024, 100
_AGE_PER_LENGTH = 4


class Headroom(NamedTuple):
    """What each period may still be charged. Unless `is_wanted_at_any_price`, a row that keeps
    clear of a full period may cost no more than plain noise."""

    left: Floats
    is_wanted_at_any_price: bool

    def less(self, cost: Floats) -> "Headroom":
        return self._replace(left=self.left - cost)

    def is_passed_by(self, cost: Floats) -> NDArray[np.bool_]:
        return np.asarray(cost > np.maximum(self.left, 0))


class Covering(NamedTuple):
    steps: list[Step]
    cost: Floats  # for each period. It may pass the room, if nothing found fits


def on_grid(scale: float) -> float:
    return math.ceil(scale / _GRID) * _GRID


def covering(line: Timeline, periods: Periods, target: float, room: Headroom) -> Covering | None:
    """None if this timeline does not suit them. An empty one always does."""
    is_empty = not line.first_target
    if not (is_empty or 1 / _WIDEST_RATIO <= target / line.first_target <= _WIDEST_RATIO):
        return None
    steps: list[Step] = []
    cost = np.zeros(len(line.owners))
    for start in range(0, periods.count, _SETS_AT_ONCE):
        some = periods.only(np.arange(start, min(start + _SETS_AT_ONCE, periods.count)))
        if (opening := _opening(line, some, target, room)) is None:
            return None
        moves_on = some.count > _MOST_ROWS_FOR_THEM or (line.owners[opening.starts] < 0).any()
        if len(opening.starts):
            steps.append(opening)
            line = line.after(opening)
            cost += np.r_[np.zeros(len(line.starts) - len(opening.starts)), opening.scales**2, 0][
                line.owners
            ]
        uncovered = np.flatnonzero(line.variances(some) > target)
        if len(uncovered) > _MOST_ROWS_FOR_THEM and not is_empty:
            return None
        for place in range(len(uncovered)):
            query = some.only(uncovered[place : place + 1])
            if (row := _row(line, query, target, room.less(cost))) is None:
                return None
            if row.any():
                steps.append(Row(row))
                line = line.after(steps[-1])
                cost += np.r_[row * row, 0][line.owners]
        if len(line.starts) > (_CELLS_KEPT if moves_on else _MOST_CELLS):
            steps.append(Merger(_groups(line)))
            line = line.after(steps[-1])
    return Covering(steps, cost)


def _opening(line: Timeline, periods: Periods, target: float, room: Headroom) -> Opening | None:
    """Of a leaf that is cut, the longest part is not measured, so a period seldom is again."""
    hosts = np.unique(line.owners[line.new_cuts(periods)])
    if (line.volumes[hosts] > 1).any():
        return None
    is_start = line.is_cut[:-1].copy()
    is_start[0] = is_start[periods.changes] = True
    starts = np.flatnonzero(is_start)
    lengths = np.diff(starts, append=len(is_start))
    owners, labels = line.owners[starts], periods.labels[starts]
    is_opened = (owners < 0) & (labels >= 0)
    ridge = on_grid(math.sqrt(_RIDGE_SHARE / target))
    for host in hosts.tolist():
        parts = np.flatnonzero(owners == host)
        is_full = np.minimum.reduceat(room.left, starts)[parts] < ridge**2
        is_opened[parts] = True
        is_opened[parts[np.argmax(lengths[parts] + len(is_start) * is_full)]] = False
    is_whole_query = (labels >= 0) & (np.bincount(labels + 1)[labels + 1] == 1)
    scales = np.where(is_whole_query, on_grid(math.sqrt((1 + 1e-10) / target)), ridge)
    return Opening(starts[is_opened], (starts + lengths)[is_opened], scales[is_opened], target)


def _row(line: Timeline, query: Periods, target: float, room: Headroom) -> Floats | None:
    """None if too much of the variance is shelved, where no row reaches."""
    *shelved, (_, (q,)) = line.stages(query)
    aim = target * (1 - 1e-10) - sum(float(line.stage_variances(*x)[0]) for x in shelved)
    if aim < (1 - _MOST_SHELVED_SHARE) * target:
        return None
    image = np.einsum("ij,j", line.covariance, q)
    if q @ image <= aim:
        return np.zeros(len(q))
    left = np.full(len(q) + 1, np.inf)
    np.minimum.at(left, line.owners, np.maximum(room.left, 0))
    best = row = _row_on(line, np.arange(len(q)), q, image, aim, target)
    is_usable = left[:-1] > 0
    for is_last_try in (False, False, False, True, True):
        if row is None or not (is_over := row * row > left[:-1]).any():
            break
        is_usable &= ~is_over & ((q != 0) | (not is_last_try))
        row = _row_on(line, np.flatnonzero(is_usable), q, image, aim, target)
    if row is None or (row * row > left[:-1]).any():
        return best
    return row if room.is_wanted_at_any_price or np.max(row * row) * target <= 1 else best


def _row_on(
    line: Timeline, cells: Ints, q: Floats, image: Floats, aim: float, target: float
) -> Floats | None:
    """A row on these cells alone, or None if none would do. `image` is P q."""
    covariance, excess, seen = line.covariance, float(q @ image) - aim, q
    if len(cells) < len(q):
        covariance, image = covariance[np.ix_(cells, cells)], image[cells]
        seen = np.asarray(np.linalg.solve(covariance, image), float)  # all that they tell of q
        if (aim := float(seen @ image) - excess) < 1e-3 * target:
            return None
    hedged = _core.stretch_direction(
        covariance, seen, line.spend[cells], line.volumes[cells], aim, _RIDGE_SHARE / target
    )
    for direction in (hedged, seen):
        leverage = direction @ np.einsum("ij,j", covariance, direction)
        if not (slack := (image @ direction) ** 2 / excess - leverage) > 0:
            continue
        for margin in (0, 1e-9, 1e-6, 1e-3, 1, 1e3):  # against rounding to the grid
            entries: Floats = np.rint(direction * ((1 + margin) / math.sqrt(slack) / _GRID)) * _GRID
            leverage = entries @ np.einsum("ij,j", covariance, entries)
            if (image @ entries) ** 2 / (1 + leverage) >= excess - 5e-11 * target:
                row = np.zeros(len(q))
                row[cells] = entries
                return row
    return None


def _groups(line: Timeline) -> Ints:
    """Old cells are merged into stretches that are short beside their age."""
    is_owned = line.owners >= 0
    lengths = np.bincount(line.owners[is_owned]).tolist()
    groups, group, length, age = np.zeros(len(lengths), np.int64), -1, 0, 0
    for rank, cell in enumerate(np.argsort(-line.starts).tolist()):
        if rank <= _RECENT_CELLS or _AGE_PER_LENGTH * (length + lengths[cell]) > age:
            group, length, age = group + 1, 0, age + length
        groups[cell], length = group, length + lengths[cell]
    return group - groups

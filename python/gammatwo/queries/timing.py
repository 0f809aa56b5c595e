"""A statement's groups and condition, taken apart into what they say of time and the rest.

The rest is the same from day to day, so each day's statement finds the day before's blocks.
"""

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Ints, Shape
from gammatwo.queries.axes import Classes
from gammatwo.queries.conditions import Atom, Formula, conjuncts, joined, only_on, passes
from gammatwo.queries.linear import Groups, Timing
from gammatwo.queries.periods import Periods

# A test or a key that comes back more often than this, as a weekday does, is taken as any other.
_MOST_RETURNS = 8
_WEEK = 7


def taken_apart(
    axis: int, sealed: int, shape: Shape, groups: Groups, where: Formula
) -> tuple[Timing, Groups, Formula]:
    size = shape[axis] - 1
    is_asked, where = _asked(axis, sealed, shape, where)
    classes, of_groups = np.zeros(size, np.int64), np.zeros(groups.size, np.int64)
    places = np.arange(groups.size)
    for place, key in enumerate(groups.keys):
        labels = key.labels[:size] if isinstance(key, Classes) else np.arange(size)
        is_time = (key.column if isinstance(key, Classes) else key) == axis
        if is_time and np.count_nonzero(np.diff(labels)) < len(np.unique(labels)) + _MOST_RETURNS:
            classes, of_groups = labels, groups.places[:, place]
            groups, places = _without(groups, place, axis)
            break
    used = np.intersect1d(classes[is_asked], of_groups)
    sets = np.full(max(classes.max(), of_groups.max()) + 1, -1)
    sets[used] = np.arange(len(used))
    periods = Periods(np.where(is_asked, sets[classes], -1), len(used))
    return Timing(periods, sets[of_groups], places), groups, where


def _asked(
    axis: int, sealed: int, shape: Shape, where: Formula
) -> tuple[NDArray[np.bool_], Formula]:
    """The sealed periods in which a row can pass, and what is then left of the condition."""
    size = shape[axis] - 1
    passed = np.broadcast_to(passes(only_on([axis], where, shape), {axis: np.arange(size)}), size)
    rest = [x for x in conjuncts(where) if not (isinstance(x, Atom) and x.axis == axis)]
    ends = np.flatnonzero(np.diff(passed, prepend=False, append=False))
    if len(ends) > 2 * _MOST_RETURNS:
        within = np.zeros(size, bool)
        within[ends[0] : ends[-1]] = True
        weekly = passed[ends[0] + (np.arange(size) - ends[0]) % _WEEK]
        pattern = weekly if np.array_equal(weekly & within, passed) else passed
        runs = np.flatnonzero(np.diff(pattern, prepend=False, append=False))
        passed, rest = within, [*rest, Atom(axis, tuple(runs.tolist()))]
    return passed & (np.arange(size) < sealed), joined(True, rest, shape)


def _without(groups: Groups, place: int, axis: int) -> tuple[Groups, Ints]:
    others = np.delete(groups.places, place, axis=1)
    _, firsts, places = np.unique(
        np.c_[others, np.zeros(len(others), np.int64)], True, True, axis=0
    )
    keys = groups.keys[:place] + groups.keys[place + 1 :]
    cells = {read: each[firsts] for read, each in groups.cells.items() if read != axis}
    return Groups(keys, others[firsts], cells), places.reshape(-1)

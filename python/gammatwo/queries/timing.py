"""A statement's groups and condition, taken apart into what they say of time and the rest.

The rest is the same from day to day, so each day's statement finds the day before's blocks.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Ints, Shape
from gammatwo.queries.axes import Classes
from gammatwo.queries.conditions import Atom, Formula, conjuncts, joined, only_on, passes
from gammatwo.queries.linear import Groups, LinearQuery, Timing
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
    return _timing(axis, is_asked, classes, of_groups, places), groups, where


def by_periods(query: LinearQuery, timing: Timing) -> Iterator[LinearQuery]:
    """Yields the same query with a recurring key, then also a recurring test, put into periods.

    It can then be read from the timelines that were measured day by day.
    """
    if query.distinct is not None:
        return
    (periods, of_groups, places, axis), groups = timing, query.groups
    is_asked, classes, size = periods.support, periods.labels, len(periods.labels)
    for place, key in enumerate(groups.keys):
        if isinstance(key, Classes) and key.column == axis:
            classes, of_groups = key.labels[:size], groups.places[places, place]
            groups, timeless = _without(groups, place, axis)
            places = timeless[places]
            timing = _timing(axis, is_asked, classes, of_groups, places)
            yield query.regrouped(groups, query.condition, timing)
    for test in (parts := conjuncts(query.condition)):
        if isinstance(test, Atom) and test.axis == axis:
            is_asked = is_asked & passes(test, {axis: np.arange(size)})
            timing = _timing(axis, is_asked, classes, of_groups, places)
            # GROUP BY day under this test measures only these periods, yet keeps the test.
            yield query.regrouped(groups, query.condition, timing)
            rest = joined(True, [part for part in parts if part is not test], query.shape)
            yield query.regrouped(groups, rest, timing)


def _timing(
    axis: int, is_asked: NDArray[np.bool_], classes: Ints, of_groups: Ints, places: Ints
) -> Timing:
    """`classes` labels each period, and `of_groups` each group, with −1 for none."""
    used = np.intersect1d(classes[is_asked], of_groups)
    sets = np.full(max(classes.max(), of_groups.max()) + 2, -1)
    sets[used] = np.arange(len(used))
    periods = Periods(np.where(is_asked, sets[classes], -1), len(used))
    return Timing(periods, sets[of_groups], places, axis)


def _asked(
    axis: int, sealed: int, shape: Shape, where: Formula
) -> tuple[NDArray[np.bool_], Formula]:
    """Returns the sealed periods in which a row can pass, and what is left of the condition."""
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

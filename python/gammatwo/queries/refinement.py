"""A query with finer keys, whose groups add up to those of the given query."""

from typing import NamedTuple

import numpy as np

from gammatwo._types import Ints
from gammatwo.queries.axes import Classes, rank_of
from gammatwo.queries.conditions import only_on, passes
from gammatwo.queries.linear import Groups, LinearQuery

_MOST_SUMS = 1 << 22


class Refinement(NamedTuple):
    query: LinearQuery
    parents: Ints  # for each row of its estimate, the row of the coarser one that it adds to


def refines(axis: int | Classes, key: Classes) -> bool:
    """Tells whether the axis decides the key, as a day or a month decides a year."""
    if not isinstance(axis, Classes):
        return axis == key.column
    if axis.column != key.column or axis == key:
        return False
    parents = np.zeros(axis.size, np.int64)
    parents[axis.labels] = key.labels
    return np.array_equal(parents[axis.labels], key.labels)


def refined(query: LinearQuery, finer: dict[Classes, int | Classes]) -> Refinement | None:
    """Replaces some keys by finer ones. Returns None if that leaves no sums, or too many."""
    keys, places, cells = list(query.groups.keys), query.groups.places, query.groups.cells
    parents, most = np.arange(len(places)), _MOST_SUMS // query.width
    for key, axis in finer.items():
        place, every = keys.index(key), np.arange(len(key.labels))
        is_kept = passes(only_on([key.column], query.condition, query.shape), {key.column: every})
        positions = firsts = every[np.broadcast_to(is_kept, len(every))]
        if isinstance(axis, Classes):
            positions, at = np.unique(axis.labels[firsts], return_index=True)
            firsts = firsts[at]
        if (pairs := _equal_pairs(places[:, place], key.labels[firsts], most)) is None:
            return None
        rows, members = pairs
        parents, places = parents[rows], places[rows]
        keys[place], places[:, place] = axis, positions[members]
        cells = {read: each[rows] for read, each in cells.items()} | {key.column: firsts[members]}
    # Keys and groups are ordered as a statement's would be, so that both name the same blocks.
    by_rank = sorted(range(len(keys)), key=lambda place: rank_of(keys[place]))
    order = np.lexsort(places[:, by_rank[::-1]].T)
    parents, cells = parents[order], {read: each[order] for read, each in cells.items()}
    groups = Groups(tuple(keys[place] for place in by_rank), places[order][:, by_rank], cells)
    if (timing := query.timing) is not None:
        if (pairs := _equal_pairs(timing.places, parents, most)) is None:
            return None
        parents, timing = pairs[0], timing._replace(sets=timing.sets[pairs[0]], places=pairs[1])
    return Refinement(query.regrouped(groups, query.condition, timing), parents)


def _equal_pairs(left: Ints, right: Ints, most: int) -> tuple[Ints, Ints] | None:
    """Returns the indices of an equijoin, or None if it is empty or has more than `most` rows."""
    order = np.argsort(right, kind="stable")
    starts, ends = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    counts = ends - starts
    if not 0 < counts.sum() <= most:
        return None
    rows = np.repeat(np.arange(len(left)), counts)
    return rows, order[np.arange(len(rows)) + (ends - np.cumsum(counts))[rows]]

"""Frames are sorted, grouped, joined, and read as the value of a subquery."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gammatwo._types import Ints
from gammatwo.results.formulas import evaluated, passing_rows
from gammatwo.results.frame import CLEAR, FAINT, Field, Frame, Standing, whole_numbers
from gammatwo.results.reductions import Reduction, by_group, partition_of
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.dialect.sandbox import Values
from gammatwo.sql.relation import Aggregate, Ordering


def grouped_frame(
    node: Aggregate, keys: Sequence[Field | None], calls: list[Field], standing: Standing
) -> Frame:
    """Gives the rows of one grouping set. A key that is not in it is given as None."""
    size = len(standing)
    bits = ("".join("01"[keys[key] is None] for key in each) for each in node.groupings)
    groupings = [Field(whole_numbers(np.full(size, int(x, 2)))) for x in bits]
    return Frame([*(key or Field.null(size) for key in keys), *calls, *groupings], standing)


def in_order(frame: Frame, orderings: Sequence[Ordering]) -> Ints:
    order = list(range(frame.size))
    for key, descending, nulls_first in reversed(orderings):
        values = evaluated(key, frame, with_bars=False).values.listed()
        nulls = [row for row in order if values[row] is None]
        order = [row for row in order if values[row] is not None]
        order.sort(key=values.__getitem__, reverse=descending)
        order = nulls + order if nulls_first else order + nulls
    return np.array(order, dtype=np.int64)


def first_of_each(keys: Sequence[Field], size: int) -> Ints:
    return np.unique(partition_of(keys, size), return_index=True)[1]


def regrouped(frame: Frame, node: Aggregate) -> Frame:
    calls = list(map(Reduction.of, node.calls))
    keys, frames = [evaluated(key, frame) for key in node.keys], []
    for places in node.sets:
        groups = partition_of([keys[place] for place in places], frame.size)
        firsts = np.unique(groups, return_index=True)[1]
        seen = np.bincount(groups, frame.standing != FAINT) if places else np.ones(1)
        shown = [x.taken(firsts) if place in places else None for place, x in enumerate(keys)]
        fields = [by_group(call, frame, groups if places else None) for call in calls]
        frames.append(grouped_frame(node, shown, fields, np.where(seen, CLEAR, FAINT)))
    return Frame.stacked(frames)


def joined(left: Frame, right: Frame, test: Any, side: str, stands_for: int = 0) -> Frame:
    ours, theirs = np.indices((left.size, right.size)).reshape(2, -1)
    if test is not None:
        a, b = ([field._replace(bars=None) for field in x.fields] for x in (left, right))
        pairs = _paired(left._replace(fields=a), right._replace(fields=b), ours, theirs)
        kept = passing_rows(test, pairs._replace(stands_for=stands_for))
        ours, theirs = ours[kept], theirs[kept]
    if side in ("LEFT", "FULL"):
        alone = np.setdiff1d(np.arange(left.size), ours)
        ours, theirs = np.r_[ours, alone], np.r_[theirs, np.full(len(alone), -1)]
    if side in ("RIGHT", "FULL"):
        alone = np.setdiff1d(np.arange(right.size), theirs)
        ours, theirs = np.r_[ours, np.full(len(alone), -1)], np.r_[theirs, alone]
    return _paired(left, right, ours, theirs)


def _paired(left: Frame, right: Frame, ours: Ints, theirs: Ints) -> Frame:
    left, right = left.taken(ours), right.taken(theirs)
    return Frame(left.fields + right.fields, np.minimum(left.standing, right.standing))


def only_value(subquery: Frame, size: int) -> Field:
    """A subquery's value is NULL unless it has exactly one row."""
    return subquery.fields[0].taken(np.full(size, 0 if subquery.size == 1 else -1))


def membership(subject: Field, subquery: Frame) -> Field:
    """A value that cannot be cast to the other side's type counts as NULL."""
    sides = subject.values, subquery.fields[0].values
    kinds = (("v0", sides[0].type), ("v1", sides[1].type))
    sandbox.type_of("v0 IN (SELECT v1)", kinds)  # it refuses types that do not compare
    kind = sandbox.type_of("COALESCE(v0, v1)", kinds)
    cast = f"TRY_CAST(v0 AS {kind})"
    columns, types = sandbox.run(
        f"SELECT {cast} IN (SELECT {cast} FROM u) FROM t ORDER BY i",
        t={"v0": sides[0]},
        u={"v0": sides[1]},
    )
    is_noisy = subject.is_noisy or subquery.fields[0].is_noisy
    return Field(Values.of(columns[0], types[0]), is_noisy=is_noisy)

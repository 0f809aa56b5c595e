"""The groups of a statement. They come from the schema, less those that WHERE rules out."""

import math
from functools import lru_cache

import numpy as np

from gammatwo._types import Ints, Shape
from gammatwo.queries.axes import Classes, rank_of
from gammatwo.queries.conditions import Atom, Formula, Join, Runs, conjuncts, joined, tested_columns
from gammatwo.queries.regions import Splitter, TooManyRegions
from gammatwo.tables.routes.terms import Groups
from gammatwo.tables.sql.operands import Operand

MOST_GROUPS = 200_000


def groups_of(operands: list[Operand], where: Formula, shape: Shape) -> Groups:
    """In the order of the keys as they were written."""
    columns = list(dict.fromkeys(operand.axis for operand in operands))
    if not columns:
        return Groups((), np.zeros((1, 0), dtype=np.int64), {})
    keys = [_key(tuple(key for key in operands if key.axis == column)) for column in columns]
    places = np.zeros((0, len(keys)), dtype=np.int64)
    for box in _boxes(where, columns, shape):
        choices = [_positions(key, runs) for key, runs in zip(keys, box, strict=True)]
        _require_few(math.prod(map(len, choices)))
        inside = np.stack(np.meshgrid(*choices, indexing="ij"), -1).reshape(-1, len(keys))
        places = np.unique(np.r_[places, inside], axis=0) if len(places) else inside
        _require_few(len(places))
    cells = {
        column: at if isinstance(key, int) else np.unique(key.labels, return_index=True)[1][at]
        for column, key, at in zip(columns, keys, places.T, strict=True)
    }
    order = sorted(range(len(keys)), key=lambda place: rank_of(keys[place]))
    return Groups(tuple(keys[place] for place in order), places[:, order], cells)


@lru_cache(maxsize=64)
def _key(operands: tuple[Operand, ...]) -> int | Classes:
    """The axis for the keys on one column."""
    column, size = operands[0].axis, operands[0].column.size
    if any(operand.part is None for operand in operands):
        return column
    codes = np.stack([operand.codes(np.arange(size + 1)) for operand in operands], axis=1)
    labels = np.unique(codes, axis=0, return_inverse=True)[1].reshape(-1)
    return column if (labels == np.arange(size + 1)).all() else Classes(column, labels)


def _boxes(where: Formula, columns: list[int], shape: Shape) -> set[tuple[Runs, ...]]:
    """Products of runs on the columns, whose union is where the condition can hold."""
    try:
        regions = Splitter(shape).regions(joined(True, [where], shape))
    except TooManyRegions:  # then some groups that no row can be in may stay
        try:
            regions = Splitter(shape).regions(_only_on(columns, where, shape))
        except TooManyRegions:
            regions = [dict(part for part in conjuncts(where) if isinstance(part, Atom))]
    return {tuple(r.get(column, (0, shape[column])) for column in columns) for r in regions}


def _only_on(columns: list[int], formula: Formula, shape: Shape) -> Formula:
    """With every test of another column taken as passed."""
    if isinstance(formula, Join):
        return joined(formula.is_and, [_only_on(columns, p, shape) for p in formula.parts], shape)
    return formula if {*tested_columns(formula)} <= {*columns} else True


def _positions(key: int | Classes, runs: Runs) -> Ints:
    ends = list(zip(runs[::2], runs[1::2], strict=True))
    if isinstance(key, Classes):
        return np.unique(np.concatenate([key.labels[lo:hi] for lo, hi in ends]))
    _require_few(sum(hi - lo for lo, hi in ends))
    return np.concatenate([np.arange(lo, hi) for lo, hi in ends])


def _require_few(count: int) -> None:
    if count > MOST_GROUPS:
        raise ValueError(
            f"GROUP BY makes {count:,} groups or more, past the limit of {MOST_GROUPS:,}. "
            "Group by fewer columns, or narrow them with WHERE."
        )

"""Sets of cells: runs on one column, and formulas of ANDs and ORs over those."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Ints, Shape

# Half-open runs are written as their ends, ascending: (lo₁, hi₁, lo₂, hi₂, ...).
Runs: TypeAlias = tuple[int, ...]
# Each column or coded axis maps to the cells of some rows.
Cells: TypeAlias = Mapping[Any, Ints]

_FEW_ENDS = 16


def overlap(sets: Iterable[Runs], at_least: int) -> Runs:
    """Returns the cells that lie in at least that many of the runs."""
    changes: dict[int, int] = {}
    for runs in sets:
        for index, end in enumerate(runs):
            changes[end] = changes.get(end, 0) + 1 - 2 * (index & 1)
    ends: list[int] = []
    depth = 0
    for end in sorted(changes):
        depth += changes[end]
        if (depth >= at_least) != len(ends) & 1:
            ends.append(end)
    return tuple(ends)


def runs_of(cells: Iterable[int]) -> Runs:
    return overlap(((cell, cell + 1) for cell in cells), 1)


def holds(runs: Runs, cell: int) -> bool:
    return bisect_right(runs, cell) % 2 == 1


class Atom(NamedTuple):
    axis: int
    runs: Runs

    def __repr__(self) -> str:
        """A scalar's digest hashes this text, and orders stored axes. So it may never change."""
        return f"Atom(axis={self.axis!r}, runs={self.runs!r})"


class Join(NamedTuple):
    is_and: bool
    parts: tuple[Formula, ...]

    def __repr__(self) -> str:
        """Like an Atom's, this text may never change."""
        return f"Join(is_and={self.is_and!r}, parts={self.parts!r})"


Formula: TypeAlias = bool | Atom | Join


def joined(is_and: bool, parts: Iterable[Formula], shape: Shape) -> Formula:
    """The result is flat, holds no constant, and has at most one atom for each axis."""
    by_axis: dict[int, list[Runs]] = {}
    rest: dict[Formula, None] = {}
    for part in parts:
        for item in part.parts if isinstance(part, Join) and part.is_and == is_and else [part]:
            if isinstance(item, Atom):
                by_axis.setdefault(item.axis, []).append(item.runs)
            elif isinstance(item, Join):
                rest[item] = None
            elif item != is_and:
                return item
    for axis, sets in by_axis.items():
        runs = sets[0] if len(sets) == 1 else overlap(sets, len(sets) if is_and else 1)
        if runs not in ((), (0, shape[axis])):
            rest[Atom(axis, runs)] = None
        elif bool(runs) != is_and:
            return bool(runs)
    return Join(is_and, tuple(rest)) if len(rest) > 1 else next(iter(rest), is_and)


def atoms(formula: Formula) -> Iterator[Atom]:
    if isinstance(formula, Atom):
        yield formula
    elif isinstance(formula, Join):
        for part in formula.parts:
            yield from atoms(part)


def tested_columns(formula: Formula) -> tuple[int, ...]:
    if type(formula) is Atom:
        return (formula.axis,)
    return tuple(sorted({atom.axis for atom in atoms(formula)}))


def only_on(axes: Collection[Any], formula: Formula, shape: Shape) -> Formula:
    """Takes every test of a column outside `axes` as passed."""
    if isinstance(formula, Join):
        return joined(formula.is_and, [only_on(axes, p, shape) for p in formula.parts], shape)
    return formula if {*tested_columns(formula)} <= {*axes} else True


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    if isinstance(formula, Join) and formula.is_and:
        return formula.parts
    return () if formula is True else (formula,)


def passes(formula: Formula, cells: Cells) -> NDArray[np.bool_]:
    """Tests each row. The arrays of cells may be broadcast against each other."""
    if isinstance(formula, bool):
        return np.array(formula)
    if isinstance(formula, Join):
        parts = (passes(part, cells) for part in formula.parts)
        return np.asarray(reduce(np.logical_and if formula.is_and else np.logical_or, parts))
    column, runs = cells[formula.axis], formula.runs
    if len(runs) > _FEW_ENDS:
        return np.asarray(np.searchsorted(runs, column, "right") & 1, dtype=bool)
    return np.asarray(reduce(np.logical_xor, (column >= end for end in runs), np.array(False)))


def canonical(formula: Formula) -> Formula:
    """Sorts the parts, so that the order in which they were written does not matter."""
    if isinstance(formula, Join):
        return Join(formula.is_and, tuple(sorted(map(canonical, formula.parts), key=_order)))
    return formula


def _order(formula: Formula) -> tuple[Any, ...]:
    if isinstance(formula, Join):
        return 1, formula.is_and, tuple(map(_order, formula.parts))
    return 0, formula

"""Sets of cells: runs on one axis, formulas over those, and disjoint products of runs."""

from __future__ import annotations

import itertools
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from gammatwo._types import Shape

# The ends of half-open runs, ascending: (lo₁, hi₁, lo₂, hi₂, ...).
Runs: TypeAlias = tuple[int, ...]
Region: TypeAlias = dict[int, Runs]

MOST_REGIONS = 2000
_MOST_WORK = 300_000


def overlap(sets: Iterable[Runs], at_least: int) -> Runs:
    """The cells that lie in at least that many of the runs."""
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


class Join(NamedTuple):
    is_and: bool
    parts: tuple[Formula, ...]


Formula: TypeAlias = bool | Atom | Join


def joined(is_and: bool, parts: Iterable[Formula], shape: Shape) -> Formula:
    """Flat, with no constants, and one atom at most for each axis."""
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


class Splitter:
    """Splits formulas into disjoint regions, one axis at a time, within one allowance of work."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._work = 0

    def regions(self, formula: Formula) -> list[Region]:
        if isinstance(formula, bool):
            return [{}] if formula else []
        if isinstance(formula, Atom):
            return [{formula.axis: formula.runs}]
        found = list(atoms(formula))
        if formula.is_and and len(found) == len(formula.parts):
            return [dict(found)]
        axis = min(atom.axis for atom in found)
        ends = {end for atom in found if atom.axis == axis for end in atom.runs}
        stretches: dict[Formula, list[Runs]] = {}
        for lo, hi in itertools.pairwise(sorted(ends | {0, self._shape[axis]})):
            self._spend(len(found))
            stretches.setdefault(self._at(formula, axis, lo), []).append((lo, hi))
        regions = []
        for rest, own in stretches.items():
            runs = overlap(own, 1)
            regions += [{axis: runs} | region for region in self.regions(rest)]
            self._spend(_MOST_WORK if len(regions) > MOST_REGIONS else 1)
        return regions

    def _at(self, formula: Formula, axis: int, cell: int) -> Formula:
        if isinstance(formula, Join):
            parts = (self._at(part, axis, cell) for part in formula.parts)
            return joined(formula.is_and, parts, self._shape)
        if isinstance(formula, Atom) and formula.axis == axis:
            return holds(formula.runs, cell)
        return formula

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > _MOST_WORK:
            raise ValueError(
                f"The conditions are past the limit of about {MOST_REGIONS:,} separate cases. "
                "Use fewer ORs across different columns, or GROUP BY those columns."
            )

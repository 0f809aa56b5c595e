"""A formula as disjoint regions, each a product of runs."""

import itertools
from typing import TypeAlias

from gammatwo._types import Shape
from gammatwo.queries.conditions import Atom, Formula, Join, Runs, atoms, holds, joined, overlap

Region: TypeAlias = dict[int, Runs]

_MOST_REGIONS = 2000
_MOST_WORK = 300_000


class TooManyRegions(Exception):
    """The formula must be handled whole."""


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
            self._spend(_MOST_WORK if len(regions) > _MOST_REGIONS else 1)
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
            raise TooManyRegions

"""The steps on a time axis are plain data, so that a store can replay them."""

from typing import NamedTuple, TypeAlias

from gammatwo._types import Floats, Ints


class Refinement(NamedTuple):
    """Each stretch of periods gets a cell of its own, and is measured alone at its scale."""

    starts: Ints
    ends: Ints
    scales: Floats
    target: float  # the variance that it was made for


class Row(NamedTuple):
    entries: Floats  # one for each cell


class Merge(NamedTuple):
    """Cells in the same group become one. Nothing is measured."""

    groups: Ints


class SetMeasurement(NamedTuple):
    """Each set of periods, given by its runs, is measured alone."""

    sets: list[list[int]]
    scale: float


Step: TypeAlias = Refinement | Row | Merge | SetMeasurement

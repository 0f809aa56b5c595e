"""Axes for sums that are bounded by scaling each person down, in place of a cap or a clamp.

A person has a total in each group of some keys, and so a vector. If its norm is past a bound, all
of their rows are scaled by bound / norm. Bounds and norms are in octaves of a public guide.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, Self

import numpy as np

from gammatwo._types import Ints, Shape
from gammatwo.queries.axes import Derived, Input, Listed
from gammatwo.queries.conditions import Cells
from gammatwo.queries.scalars import Scalar

OCTAVES = np.arange(-20, 25)
_LARGEST_NORM = 1 << 24


def worth_of(most_rows: int) -> int:
    """A person at the bound counts as `most_rows` times this. A power of two keeps counts exact."""
    return _LARGEST_NORM >> (most_rows - 1).bit_length()


class Clipping(NamedTuple):
    """This names a person's vector: their total of `amount` on rows that pass, for each group.

    A "gross" total adds magnitudes, a "net" one lets signs cancel, and one of "people" is 1 in each
    group where they have a row. By the guide, a row's amount is at most `largest` in magnitude, and
    a person's norm is at most `guide` times that.
    """

    amount: Scalar
    largest: float
    test: Scalar
    keys: tuple[Input, ...]
    total: Literal["gross", "net", "people"]
    guide: float
    most_rows: int  # This repeats the table's cap, which privacy/stability checks.


class Summand(NamedTuple):
    """A statement sums this, and leaves the choice of a clipping to the strategy.

    `rest` is the part of its condition that is no test of cells, and is 1 or 0.
    """

    amount: Scalar
    largest: float
    rest: Scalar | None
    most_rows: int
    has_people: bool  # Otherwise each row is a person.
    is_shown: bool = False  # It is an aggregate of its own, and no part of one such as AVG.
    counts_people: bool = False

    @property
    def is_count(self) -> bool:
        return self.amount.operation == "constant" and self.amount.given == 1

    @property
    def is_shown_count(self) -> bool:
        return self.is_shown and self.is_count


class Octaves(Derived):
    """It counts people by their norm. Each is split between the two octaves around it.

    The split keeps their mean, so what a bound at any octave cuts off is a sum of these counts.
    """

    rank = 8
    is_centred = False
    size = len(OCTAVES)
    inputs = ()

    def __init__(self, clipping: Clipping) -> None:
        super().__init__(clipping)
        self.clipping = clipping

    def positions(self, cells: Cells) -> int:
        raise TypeError("A person has a place on this axis, and a row has none.")


class Clipped(Derived):
    """A row counts as its scaled amount, at its group. With no keys there is one position.

    The groups are all the cells of `sizes`, or else those in `places`. The bound depends on noisy
    counts, so it is no part of the name: each `version` has one, which `at` puts in for the source.
    """

    rank = 4
    is_centred = False

    def __init__(
        self,
        clipping: Clipping,
        sizes: Shape,
        places: Ints | None,
        version: int,
        octave: int | None = None,
    ) -> None:
        super().__init__(clipping, sizes, places, version, octave)
        self.clipping, self.sizes, self.places = clipping, sizes, places
        self.version, self.octave = version, octave
        self.size = math.prod(sizes) if places is None else len(places)
        self.inputs = clipping.keys

    def at(self, octave: int) -> Self:
        return type(self)(self.clipping, self.sizes, self.places, self.version, octave)

    def positions(self, cells: Cells) -> Ints | int:
        """No two cells of the keys share a position. A row in none of the groups gets `size`."""
        if self.places is not None:
            return Listed(self.inputs, self.places).positions(cells)
        return (
            self.positions_of(np.array([cells[key] for key in self.inputs]).T) if self.sizes else 0
        )

    def positions_of(self, places: Ints) -> Ints:
        """Takes the groups of the statement that the axis was made for."""
        if self.places is not None:
            return np.arange(len(places))
        if not self.sizes:
            return np.zeros(len(places), np.int64)
        return np.asarray(np.ravel_multi_index(tuple(places.T), self.sizes))

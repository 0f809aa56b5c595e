"""A block is the part of a table that one factorization lives on."""

from typing import NamedTuple

from gammatwo._types import Shape
from gammatwo.queries.axes import Axis, size_of


class Block(NamedTuple):
    """One factorization over the `searched` columns serves every cell of the `repeated` axes."""

    searched: tuple[int, ...]
    repeated: tuple[Axis, ...] = ()  # by rank

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.repeated + self.searched

    def searched_shape(self, table: Shape) -> Shape:
        return tuple([table[column] for column in self.searched])

    def repeated_shape(self, table: Shape) -> Shape:
        return tuple([size_of(axis, table) for axis in self.repeated])

"""The part of a table that one factorization lives on."""

from typing import Any, NamedTuple

from gammatwo._types import Shape
from gammatwo.queries.axes import Axis, size_of
from gammatwo.queries.saved_axes import restored_axis, saved_axis


class Block(NamedTuple):
    """One factorization over the `searched` columns, used for every cell of the `repeated` axes."""

    searched: tuple[int, ...]
    repeated: tuple[Axis, ...] = ()  # by rank

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.repeated + self.searched

    def searched_shape(self, table: Shape) -> Shape:
        return tuple([table[column] for column in self.searched])

    def repeated_shape(self, table: Shape) -> Shape:
        return tuple([size_of(axis, table) for axis in self.repeated])

    def saved(self) -> dict[str, Any]:
        return {"block": self.searched, "repeated": list(map(saved_axis, self.repeated))}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Block":
        """Format 1 has no repeated axes."""
        return cls(tuple(saved["block"]), tuple(map(restored_axis, saved.get("repeated", []))))

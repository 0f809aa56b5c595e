"""The factorization of a table: its blocks, and what past choices of route have cost.

A row of data meets one cell of each block, so the blocks' peaks add.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

from gammatwo._types import Shape
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockForm, fresh_stamp
from gammatwo.factorization.forms.kinds import empty_block
from gammatwo.queries.axes import Axis


class History(NamedTuple):
    """The history depends on statements alone, never on data."""

    paid: int = 0  # how many sums have spent
    savings: float = 0.0  # what independent noise would have cost them, less what they did cost
    searched: frozenset[int] = frozenset()  # columns that were tested for more than equality
    rents: Mapping[tuple[int, ...], float] = {}  # the cost of lumping, by the columns tested


class Stamped:
    """The form of a fixed or growing table is immutable. `stamp` is new whenever what it has
    measured changes, and an entry of `stamps` whenever a block or timeline on those axes does."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.stamp = fresh_stamp()
        self.stamps: Mapping[frozenset[Axis], int] = {}

    def with_shape(self, shape: Shape) -> Self:
        """The new shape begins with the old, so all that was measured keeps its meaning."""
        assert shape[: len(self.shape)] == self.shape
        after = self._successor()
        after.shape = shape
        return after

    def _successor(self, changed: Sequence[frozenset[Axis]] = ()) -> Self:
        after = object.__new__(type(self))
        vars(after).update(vars(self))
        if changed:
            after.stamp = fresh_stamp()
            after.stamps = {**self.stamps, **dict.fromkeys(changed, after.stamp)}
        return after


class Blocks(Stamped):
    """`by_axes` lists the blocks that have the same axes, in whatever roles."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self.blocks: Mapping[Block, BlockForm] = {}
        self.by_axes: Mapping[frozenset[Axis], tuple[Block, ...]] = {}
        self.peak = 0.0
        self.history = History()

    def form_of(self, block: Block) -> BlockForm:
        return self.blocks.get(block) or empty_block(block, self.shape)

    def with_blocks(self, forms: Iterable[BlockForm]) -> Self:
        blocks, peak, changed = dict(self.blocks), self.peak, []
        added: dict[frozenset[Axis], tuple[Block, ...]] = {}
        for form in forms:
            changed.append(axes := frozenset(form.block.axes))
            if (before := blocks.get(form.block)) is None:
                added[axes] = (*added.get(axes, self.by_axes.get(axes, ())), form.block)
            peak += form.peak - (0 if before is None else before.peak)
            blocks[form.block] = form
        after = self._successor(changed)
        after.blocks, after.peak = blocks, peak
        after.by_axes = {**self.by_axes, **added} if added else self.by_axes
        return after

    def with_history(self, history: History) -> Self:
        after = self._successor()
        after.history = history
        return after

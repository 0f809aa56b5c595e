"""The factorization of a table: its blocks, and what past choices of route have cost.

A row of data meets one cell of each block, so the blocks' peaks add.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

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


class Blocks:
    """The blocks are immutable. `by_axes` lists those with the same axes, in whatever roles, and
    `stamps` changes for those axes whenever one of them does."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.blocks: Mapping[Block, BlockForm[Any]] = {}
        self.by_axes: Mapping[frozenset[Axis], tuple[Block, ...]] = {}
        self.stamps: Mapping[frozenset[Axis], int] = {}
        self.peak = 0.0
        self.history = History()
        self.stamp = fresh_stamp()

    def form_of(self, block: Block) -> BlockForm[Any]:
        return self.blocks.get(block) or empty_block(block, self.shape)

    def with_blocks(self, forms: Iterable[BlockForm[Any]]) -> Self:
        after, blocks, stamps = self._copy(), dict(self.blocks), dict(self.stamps)
        added: dict[frozenset[Axis], tuple[Block, ...]] = {}
        after.stamp = fresh_stamp()
        for form in forms:
            axes = frozenset(form.block.axes)
            if (before := blocks.get(form.block)) is None:
                added[axes] = (*added.get(axes, self.by_axes.get(axes, ())), form.block)
            after.peak += form.peak - (0 if before is None else before.peak)
            blocks[form.block], stamps[axes] = form, after.stamp
        after.blocks, after.stamps = blocks, stamps
        after.by_axes = {**self.by_axes, **added} if added else self.by_axes
        return after

    def with_history(self, history: History) -> Self:
        after = self._copy()
        after.history = history
        return after

    def _copy(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

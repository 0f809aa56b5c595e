"""Batches that are held in the core: lists of corners, and sums of products over a table's axes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gammatwo import _core
from gammatwo._types import Floats, Ints, Shape
from gammatwo.queries.batches import CornerBatch


class ListedBatch(CornerBatch):
    """Its `scales` are only 1 or, for a zero query, 0."""

    def __init__(self, corners: _core.CornerList, shape: Shape) -> None:
        super().__init__(corners.nonzero(), shape)
        self._corners = corners

    def __getitem__(self, rows: slice | Ints) -> ListedBatch:
        return ListedBatch(self._corners.taken(self._indices(rows)), self.shape)

    def corners(self) -> _core.CornerList:
        return self._corners


class ProductBatch(CornerBatch):
    """Queries with entries in [−1, 1]. Its `scales` are only 1 or, for a zero query, 0."""

    def __init__(self, products: _core.Products, shape: Shape) -> None:
        super().__init__(products.nonzero(), shape)
        self.products = products

    def __getitem__(self, rows: slice | Ints) -> ProductBatch:
        return ProductBatch(self.products.taken(self._indices(rows)), self.shape)

    def corners(self) -> _core.CornerList:
        return self._whole

    @cached_property
    def _whole(self) -> _core.CornerList:
        return self.products.whole()

    @cached_property
    def wide(self) -> _core.WideBatch:
        return _core.WideBatch(self.products)

    @cached_property
    def blocks(self) -> list[tuple[int, ...]]:
        """Those on which some query has a component, in the order that `wide` takes them."""
        return self.wide.blocks()

    def components(self) -> list[ListedBatch]:
        """Orthogonal parts that sum to the queries, on the marginal of each of `blocks`."""
        return [
            ListedBatch(corners, tuple(self.shape[axis] for axis in block))
            for block, corners in self.products.components()
        ]

    def combined(self, first: Ints, second: Ints, weights: Floats) -> ProductBatch:
        """Query i is self[first[i]] + weights[i] · self[second[i]]."""
        return ProductBatch(self.products.combined(first, second, np.asarray(weights)), self.shape)

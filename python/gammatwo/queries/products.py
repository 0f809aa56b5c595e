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
    def components(self) -> list[tuple[tuple[int, ...], ListedBatch]]:
        """Orthogonal parts that sum to the queries, each on the marginal of some columns."""
        return [
            (tuple(columns), ListedBatch(corners, tuple(self.shape[column] for column in columns)))
            for columns, corners in self.products.components()
        ]

    def combined(self, first: Ints, second: Ints, weights: Floats) -> ProductBatch:
        """Query i is self[first[i]] + weights[i] · self[second[i]]."""
        return ProductBatch(self.products.combined(first, second, np.asarray(weights)), self.shape)

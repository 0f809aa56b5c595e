"""Batches that are held in the core: lists of corners, and sums of products over a table's axes."""

from __future__ import annotations

from functools import cached_property

from gammatwo import _core
from gammatwo._types import Ints, Shape
from gammatwo.queries.batches import CornerBatch


class ListedBatch(CornerBatch):
    """`scales` holds 1, or 0 for a zero query."""

    def __init__(self, corners: _core.CornerList, shape: Shape) -> None:
        super().__init__(corners.nonzero(), shape)
        self._corners = corners

    def __getitem__(self, rows: slice | Ints) -> ListedBatch:
        return ListedBatch(self._corners.taken(self._indices(rows)), self.shape)

    def corners(self) -> _core.CornerList:
        return self._corners


class ProductBatch(CornerBatch):
    """The queries have entries in [−1, 1]. `scales` holds 1, or 0 for a zero query."""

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
        """These orthogonal parts, each on the marginal of some columns, sum to the queries."""
        return [
            (tuple(columns), ListedBatch(corners, tuple(self.shape[column] for column in columns)))
            for columns, corners in self.products.components()
        ]

"""Checked batches of queries over a grid of cells, each kept in the form it came in."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gammatwo import _core
from gammatwo._types import Floats, Ints, Shape

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A piece of a batch is laid out at once: enough rows for a fast product, yet quick to interrupt.
_ENTRIES_PER_PIECE = 1 << 22


class CellValues:
    """Each cell has a value, which never changes."""

    def __init__(self, flat: Floats, shape: Shape) -> None:
        self.flat = self.fine = flat
        self.shape = shape

    @cached_property
    def summed(self) -> _core.SummedVector:
        return _core.SummedVector(self.shape, self.flat)


class MovedValues(CellValues):
    """The estimate after a coarse row is laid out on the cells only if it must be."""

    def __init__(self, before: CellValues, step: _core.Step, noisy: float) -> None:
        self.fine = before.fine
        self.shape = before.shape
        self.summed = before.summed.moved(step, noisy)

    @cached_property
    def flat(self) -> Floats:  # type: ignore[override]
        return self.fine + self.summed.added()


class Batch(ABC):
    """`scales` holds each query's largest magnitude."""

    def __init__(self, scales: Floats, shape: Shape) -> None:
        self.scales = scales
        self.shape = shape

    def __len__(self) -> int:
        return len(self.scales)

    @abstractmethod
    def __getitem__(self, rows: slice | Ints) -> Batch: ...

    @abstractmethod
    def dense(self) -> Floats:
        """Returns a row for each query. Call it on `pieces`, unless the batch is small."""

    def dot(self, values: CellValues) -> Floats:
        return self.by_pieces(lambda rows: rows @ values.flat)

    def by_pieces(self, evaluate: Callable[[Floats], Floats]) -> Floats:
        found = [evaluate(piece.dense()) for piece in self.pieces()]
        return found[0] if len(found) == 1 else np.concatenate(found)

    def corners(self) -> _core.CornerList:
        return _core.CornerList.from_dense(self.shape, self.dense())

    def pieces(self, size: int | None = None) -> Iterator[Batch]:
        size = size or max(1, _ENTRIES_PER_PIECE // math.prod(self.shape))
        if len(self) <= size:
            yield self
        else:
            yield from (self[start : start + size] for start in range(0, len(self), size))


class CornerBatch(Batch):
    """A summed-area table evaluates each of these queries from a few corners."""

    @abstractmethod
    def corners(self) -> _core.CornerList: ...

    def dense(self) -> Floats:
        return self.corners().dense(False, 1 << 62)

    def read(self, table: _core.SummedVector | _core.SummedMatrix) -> Floats:
        return table.at_corners(self.corners())

    def dot(self, values: CellValues) -> Floats:
        return self.read(values.summed)

    def _indices(self, rows: slice | Ints) -> Ints:
        return np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows


class DenseBatch(Batch):
    def __init__(self, rows: NDArray[Any], scales: Floats, shape: Shape) -> None:
        super().__init__(scales, shape)
        self._rows = rows

    def __getitem__(self, rows: slice | Ints) -> DenseBatch:
        return DenseBatch(self._rows[rows], self.scales[rows], self.shape)

    def dense(self) -> Floats:
        return np.ascontiguousarray(self._rows, dtype=float)


class SparseBatch(Batch):
    def __init__(self, rows: csr_array[np.float64], scales: Floats, shape: Shape) -> None:
        super().__init__(scales, shape)
        self._rows = rows

    @classmethod
    def stacked(cls, parts: Sequence[Batch], shape: Shape) -> SparseBatch:
        from scipy.sparse import csr_array, vstack

        rows = csr_array(vstack([csr_array(part.dense()) for part in parts]))
        return cls(rows, np.concatenate([part.scales for part in parts]), shape)

    def __getitem__(self, rows: slice | Ints) -> SparseBatch:
        return SparseBatch(self._rows[rows], self.scales[rows], self.shape)

    def dense(self) -> Floats:
        return self._rows.toarray()

    def dot(self, values: CellValues) -> Floats:
        return np.asarray(self._rows @ values.flat)


class BoxBatch(CornerBatch):
    """`lo` and `hi` have a row for each box and a column for each axis."""

    def __init__(self, lo: Ints, hi: Ints, shape: Shape) -> None:
        super().__init__(np.asarray((lo < hi).all(axis=1), dtype=float), shape)
        self.lo = lo
        self.hi = hi

    def __getitem__(self, rows: slice | Ints) -> BoxBatch:
        return BoxBatch(self.lo[rows], self.hi[rows], self.shape)

    def corners(self) -> _core.CornerList:
        return _core.CornerList.from_boxes(self.shape, self.lo, self.hi)

    def read(self, table: _core.SummedVector | _core.SummedMatrix) -> Floats:
        return table.at_boxes(self.lo, self.hi)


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

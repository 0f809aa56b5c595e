"""The span form works in a basis of the queries seen, whatever the number of cells."""

import math
from collections.abc import Iterator
from typing import Self

import numpy as np

from gammatwo import _core
from gammatwo._types import Floats, Shape
from gammatwo.factorization import optimum
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockForm, BlockUpdate, whole_block
from gammatwo.queries.batches import Batch, CornerBatch

MOST_CELLS = 1 << 24
_QUERIES_PER_PIECE = 4096


class SpanForm(BlockForm):
    core: _core.SpanForm

    @classmethod
    def empty(cls, shape: Shape, grid: float = 0.0, block: Block | None = None) -> Self:
        return cls(_core.SpanForm(shape, grid), shape, block or whole_block(shape))

    def variances(self, batch: Batch) -> Floats:
        pieces = batch.pieces(_QUERIES_PER_PIECE if isinstance(batch, CornerBatch) else None)
        return np.concatenate([self.core.variances(piece.corners()) for piece in pieces])

    def operand(self, query: Batch) -> _core.CornerList:
        return query.corners()

    def operand_of(self, q: Floats) -> _core.CornerList:
        return _core.CornerList.from_dense(self.shape, q[None])

    def variance(self, operand: _core.CornerList) -> float:
        return float(self.core.variances(operand)[0])

    def solved(self, rows: Floats) -> Floats:
        return np.array([self.core.solve(row) for row in rows])

    def admitting(self, batch: Batch) -> Iterator[BlockUpdate]:
        form = self
        for query in batch.pieces(1):
            if (step := form.core.step_for_query(query.corners())) is not None:
                form = form.after(step)
                yield BlockUpdate(form, step)

    def coordinates(self, batch: Batch) -> Floats:
        return self.core.coordinates(batch.corners())

    def distinct_columns(self, batch: Batch) -> Floats:
        if not isinstance(batch, CornerBatch):
            optimum.require_within_limits(len(batch), math.prod(self.shape))
        matrix = batch.corners().dense(True, optimum.MOST_ENTRIES)
        optimum.require_within_limits(len(batch), matrix.shape[1])
        return matrix

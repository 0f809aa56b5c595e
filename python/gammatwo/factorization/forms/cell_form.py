"""The cell form is the tuned factorization with one coordinate for each cell."""

import math
from typing import Self

import numpy as np

from gammatwo import _core
from gammatwo._types import Floats, Shape
from gammatwo.factorization import optimum
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockForm, whole_block
from gammatwo.queries.batches import Batch, CornerBatch

MOST_CELLS = 1 << 14
# Building the summed-area table of P costs about as much as this many ranges without it. Boxes
# tend to come in batches, which are cheaper, so they wait for one query a cell.
_RANGES_PER_TABLE = 24
_MOST_CELLS_FOR_TABLE = 1 << 12


class CellForm(BlockForm):
    core: _core.CellForm
    table: _core.SummedMatrix | None = None
    _corner_queries = 0

    @classmethod
    def empty(cls, shape: Shape, grid: float = 0.0, block: Block | None = None) -> Self:
        return cls(_core.CellForm(math.prod(shape), grid), shape, block or whole_block(shape))

    def variances(self, batch: Batch) -> Floats:
        if isinstance(batch, CornerBatch) and (table := self._table_if_it_pays(len(batch))):
            return batch.read(table)
        return batch.by_pieces(self.core.variances)

    def operand(self, query: Batch) -> Floats:
        return np.asarray(query.dense()[0])

    def operand_of(self, q: Floats) -> Floats:
        return q

    def variance(self, operand: Floats) -> float:
        return self.core.variance(operand)

    def solved(self, rows: Floats) -> Floats:
        return (
            self.core.solve(rows[0])[None] if len(rows) == 1 else self.core.inverse.images(rows).T
        )

    def coordinates(self, batch: Batch) -> Floats:
        return batch.dense()

    def distinct_columns(self, batch: Batch) -> Floats:
        optimum.require_within_limits(len(batch), math.prod(self.shape))
        return batch.dense()

    def _table_if_it_pays(self, count: int) -> _core.SummedMatrix | None:
        if self.table is None and self.core.ridge > 0:
            self._corner_queries += count
            cells = math.prod(self.shape)
            worthwhile = self._corner_queries > (
                _RANGES_PER_TABLE if len(self.shape) == 1 else cells
            )
            if worthwhile and cells <= _MOST_CELLS_FOR_TABLE:
                self.table = _core.SummedMatrix(self.shape, self.core)
        return self.table


class OneCell(CellForm):
    """With nothing to search, X is its peak and the ridge is the measurement."""

    def variances(self, batch: Batch) -> Floats:
        return self.core.variances(batch.dense())

    def variance(self, operand: Floats) -> float:
        return float(operand.item() ** 2 / self.peak)

    def solved(self, rows: Floats) -> Floats:
        return rows / self.peak

    def proposal(self, operand: Floats, target: float, is_component: bool) -> _core.Step | None:
        if (needed := operand.item() ** 2 / target) <= self.peak:
            return None
        return self.core.step_for_ridge(self.core.ridge + needed * (1 + 1e-12) - self.peak)

"""The tuned factorization with one coordinate for each cell."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from gammatwo import _core
from gammatwo._types import Floats, Shape
from gammatwo.factorization import planning
from gammatwo.factorization.batches import Batch, CellValues, CornerBatch
from gammatwo.factorization.forms import Addition, Block, Extension

MOST_CELLS = 1 << 14
# Building the summed-area table of P costs about as much as this many products with P.
_PRODUCTS_PER_TABLE = 24
_MOST_CELLS_FOR_TABLE = 1 << 12


class CellForm:
    def __init__(self, core: _core.CellForm, shape: Shape, block: Block) -> None:
        self.core = core
        self.shape = shape
        self.block = block
        self._table: _core.SummedMatrix | None = None
        self._corner_queries = 0

    @classmethod
    def empty(cls, shape: Shape, grid: float = 0.0) -> CellForm:
        return cls(_core.CellForm(math.prod(shape), grid), shape, tuple(range(len(shape))))

    @property
    def peak(self) -> float:
        return self.core.peak

    def variances(self, batch: Batch) -> Floats:
        if isinstance(batch, CornerBatch) and (table := self._table_if_it_pays(len(batch))):
            return batch.read(table)
        return np.concatenate([self.core.variances(piece.dense()) for piece in batch.pieces()])

    def evaluate(self, batch: Batch, values: Mapping[Block, CellValues]) -> Floats:
        return batch.dot(values[self.block]) if self.block in values else np.zeros(len(batch))

    def extended(self, query: Batch, target: float, limit: float) -> Extension | None:
        q, form, additions = query.dense()[0], self, []
        while (step := form.core.propose(q, target)) is not None:
            if not step.peak <= limit:
                return None
            form, addition = form._with(step)
            additions.append(addition)
            if step.ridge == 0:
                break
        return Extension(form, additions)

    def planned(self, batch: Batch, targets: Floats | None, limit: float) -> Iterator[Extension]:
        queries = planning.matrix_to_plan(batch, targets)
        optimum = planning.offline_optimum(queries)
        form = self
        ridge = planning.ridge_for(self.peak + optimum.upper**2 if targets is not None else limit)
        if ridge > self.core.ridge:
            form, addition = form._with(form.core.step_for_ridge(ridge))
            yield Extension(form, [addition])
        if targets is None:
            scale = math.sqrt(max(limit - form.peak, 0))
        else:
            images = np.array([form.core.solve(row) for row in optimum.right])
            variances = form.variances(batch) / targets
            scale = planning.least_scale(variances, queries @ images.T, optimum.right @ images.T)
        for row in optimum.right if scale > 0 else ():
            form, addition = form._with(form.core.step_for_row(scale * row))
            yield Extension(form, [addition])

    def _with(self, step: _core.Step) -> tuple[CellForm, Addition]:
        core = self.core.appended(step)
        return CellForm(core, self.shape, self.block), Addition(self.block, step, core.solve)

    def _table_if_it_pays(self, count: int) -> _core.SummedMatrix | None:
        if self._table is None and self.core.ridge > 0:
            self._corner_queries += count
            if (
                self._corner_queries > _PRODUCTS_PER_TABLE
                and math.prod(self.shape) <= _MOST_CELLS_FOR_TABLE
            ):
                self._table = _core.SummedMatrix(self.shape, self.core)
        return self._table

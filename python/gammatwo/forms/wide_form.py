"""The tuned factorization of a table with too many cells to lay a row out.

A query is the sum of orthogonal components, one for each subset of the axes that it touches.
Each subset, or block, has its own factorization over its marginal, made at first use. The
components' variances add, and so do the blocks' peaks.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from gammatwo._types import Floats, Shape
from gammatwo.forms.block import Block, block_shape
from gammatwo.forms.block_form import Addition, BlockForm, Extension
from gammatwo.forms.cell_form import CellForm
from gammatwo.forms.span_form import SpanForm
from gammatwo.queries.batches import Batch, CellValues
from gammatwo.queries.products import ProductBatch

MOST_CELLS_IN_ALL_BLOCKS = 1 << 25
# Above this, the span form is the faster one for a table's queries.
MOST_CELLS_FOR_CELL_FORM = 1 << 11
# Steps are held until they are measured, and Ctrl-C waits for the call that makes them.
_MOST_QUERIES_AT_ONCE = 64
_MOST_CELLS_AT_ONCE = 1 << 22


def empty_block(shape: Shape, grid: float, block: Block | None = None) -> BlockForm[Any]:
    kind = CellForm if math.prod(shape) <= MOST_CELLS_FOR_CELL_FORM else SpanForm
    return kind.empty(shape, grid, block)


class WideForm:
    is_split = True

    def __init__(self, blocks: Mapping[Block, BlockForm[Any]], grid: float, peak: float) -> None:
        self.blocks = blocks
        self.grid = grid
        self.peak = peak

    def variances(self, batch: Batch) -> Floats:
        assert isinstance(batch, ProductBatch)
        forms = map(self.blocks.get, batch.blocks)
        return batch.wide.variances([None if form is None else form.core for form in forms])

    def evaluate(self, batch: Batch, values: Mapping[Block, CellValues]) -> Floats:
        assert isinstance(batch, ProductBatch)
        found = map(values.get, batch.blocks)
        return batch.wide.values([None if own is None else own.summed for own in found])

    def queries_at_once(self, batch: Batch) -> int:
        assert isinstance(batch, ProductBatch)
        cells = max(
            [math.prod(block_shape(batch.shape, block)) for block in batch.blocks], default=1
        )
        return max(1, min(_MOST_QUERIES_AT_ONCE, _MOST_CELLS_AT_ONCE // cells))

    def extended(self, queries: Batch, targets: Floats, limit: float) -> Extension | None:
        assert isinstance(queries, ProductBatch)
        forms = self._forms_for(queries)
        made = queries.wide.covering([form.core for form in forms], targets, limit - self.peak)
        if made is None:
            return None
        additions = [Addition(forms[place].holding(core), step) for place, core, step in made]
        return Extension(self.with_additions(additions), additions)

    def with_additions(self, additions: list[Addition]) -> WideForm:
        if not additions:
            return self
        blocks, peak = dict(self.blocks), self.peak
        for form, _ in additions:
            peak += form.peak - (blocks[form.block].peak if form.block in blocks else 0)
            blocks[form.block] = form
        return WideForm(blocks, self.grid, peak)

    def parts(self, batch: Batch) -> list[tuple[BlockForm[Any], Batch]]:
        assert isinstance(batch, ProductBatch)
        return list(zip(self._forms_for(batch), batch.components(), strict=True))

    def _forms_for(self, batch: ProductBatch) -> list[BlockForm[Any]]:
        if new := [
            block_shape(batch.shape, block) for block in batch.blocks if block not in self.blocks
        ]:
            shapes = new + [form.shape for form in self.blocks.values()]
            if sum(map(math.prod, shapes)) > MOST_CELLS_IN_ALL_BLOCKS:
                raise ValueError(
                    "With this combination of columns, the marginals in use would pass the limit "
                    f"of {MOST_CELLS_IN_ALL_BLOCKS:,} cells. Use fewer columns, or a combination "
                    "that was used before."
                )
        return [
            self.blocks.get(block) or empty_block(block_shape(batch.shape, block), self.grid, block)
            for block in batch.blocks
        ]

"""Which storage form a histogram or a table gets. It depends on public facts alone."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gammatwo._types import Floats, Shape
from gammatwo.forms import cell_form, span_form
from gammatwo.forms.block import Block
from gammatwo.forms.block_form import Addition, BlockForm, Extension
from gammatwo.forms.cell_form import CellForm
from gammatwo.forms.form import Form
from gammatwo.forms.span_form import SpanForm
from gammatwo.forms.wide_form import WideForm, empty_block
from gammatwo.queries.batches import Batch, CellValues, CornerBatch

_ALWAYS_CELL_FORM = 1 << 12
# One factorization is more accurate than blocks, and up to here a row is quick to lay out.
MOST_CELLS_UNSPLIT = 1 << 16


def histogram_form(shape: Shape, grid: float) -> Form:
    if math.prod(shape) <= _ALWAYS_CELL_FORM:
        return CellForm.empty(shape, grid)
    if math.prod(shape) <= cell_form.MOST_CELLS:
        return Undecided(shape, grid)
    return SpanForm.empty(shape, grid)


def table_form(shape: Shape, grid: float) -> Form:
    if math.prod(shape) <= (MOST_CELLS_UNSPLIT if len(shape) > 1 else span_form.MOST_CELLS):
        return empty_block(shape, grid)
    return WideForm({}, grid, 0.0)


class Undecided(NamedTuple):
    """Becomes the span form if its first query is a range or a box, and else the cell form."""

    shape: Shape
    grid: float
    peak: float = 0.0
    is_split: bool = False

    def variances(self, batch: Batch) -> Floats:
        return np.where(batch.scales > 0, np.inf, 0.0)

    def evaluate(self, batch: Batch, values: Mapping[Block, CellValues]) -> Floats:
        return np.zeros(len(batch))

    def queries_at_once(self, batch: Batch) -> int:
        return 1

    def extended(self, queries: Batch, targets: Floats, limit: float) -> Extension | None:
        return self._for(queries).extended(queries, targets, limit)

    def parts(self, batch: Batch) -> list[tuple[BlockForm[Any], Batch]]:
        return self._for(batch).parts(batch)

    def with_additions(self, additions: list[Addition]) -> Form:
        return additions[-1].form if additions else self

    def _for(self, batch: Batch) -> Form:
        kind = SpanForm if isinstance(batch, CornerBatch) else CellForm
        return kind.empty(self.shape, self.grid)

"""Which storage form a histogram or a block gets. It depends on public facts alone."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gammatwo._types import Floats, Ints, Shape
from gammatwo.factorization.forms import cell_form
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockForm, FormUpdate, Part
from gammatwo.factorization.forms.cell_form import CellForm, OneCell
from gammatwo.factorization.forms.form import Form
from gammatwo.factorization.forms.span_form import SpanForm
from gammatwo.queries.batches import Batch, CornerBatch

_ALWAYS_CELL_FORM = 1 << 12
_FEW = 16
# Above this, the span form is the faster one for a table's queries.
MOST_CELLS_FOR_CELL_FORM = 1 << 11


def histogram_form(shape: Shape, grid: float) -> Form:
    if math.prod(shape) <= _ALWAYS_CELL_FORM:
        return CellForm.empty(shape, grid)
    if math.prod(shape) <= cell_form.MOST_CELLS:
        return Undecided(shape, grid)
    return SpanForm.empty(shape, grid)


def empty_block(block: Block, table: Shape, grid: float) -> BlockForm[Any]:
    shape = block.searched_shape(table)
    if not shape:
        return OneCell.empty(shape, grid, block)
    kind = CellForm if math.prod(shape) <= MOST_CELLS_FOR_CELL_FORM else SpanForm
    return kind.empty(shape, grid, block)


class Undecided(NamedTuple):
    """Becomes the span form if its first query has few corners, like a box; else the cell form."""

    shape: Shape
    grid: float
    peak: float = 0.0
    is_split: bool = False
    blocks: Mapping[Block, BlockForm[Any]] = {}

    def variances_within(self, batch: Batch, targets: Floats) -> Floats:
        return np.where(batch.scales > 0, np.inf, 0.0)

    def delegate(self, query: Batch, target: float) -> None:
        """It takes every query itself."""

    def extended(
        self, query: Batch, target: float, limit: float, affordable: float = math.inf
    ) -> FormUpdate | None:
        return self._for(query).extended(query, target, limit)

    def parts(self, batch: Batch) -> tuple[list[Part], Ints]:
        return self._for(batch).parts(batch)

    def with_blocks(self, forms: Iterable[BlockForm[Any]]) -> Form:
        later = list(forms)
        return later[-1] if later else self

    def _for(self, batch: Batch) -> BlockForm[Any]:
        is_boxy = isinstance(batch, CornerBatch) or batch[:1].corners().arrays()[0].sum() <= _FEW
        kind = SpanForm if is_boxy else CellForm
        return kind.empty(self.shape, self.grid)

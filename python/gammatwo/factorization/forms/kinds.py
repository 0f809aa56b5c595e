"""The storage form that a histogram or a block gets depends on public facts alone."""

import math

from gammatwo._types import Shape
from gammatwo.factorization.forms import cell_form
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockForm
from gammatwo.factorization.forms.cell_form import CellForm, OneCell
from gammatwo.factorization.forms.measurement import GRID
from gammatwo.factorization.forms.span_form import SpanForm
from gammatwo.queries.batches import Batch, CornerBatch

_ALWAYS_CELL_FORM = 1 << 12
_FEW = 16
# Above this, the span form is the faster one for a table's queries.
MOST_CELLS_FOR_CELL_FORM = 1 << 11


def histogram_form(shape: Shape, first: Batch | None = None) -> BlockForm:
    """At middling sizes, a first query with few corners, such as a box, gets the span form."""
    cells = math.prod(shape)
    if cells <= _ALWAYS_CELL_FORM:
        return CellForm.empty(shape, GRID)
    if cells > cell_form.MOST_CELLS or first is None or isinstance(first, CornerBatch):
        return SpanForm.empty(shape, GRID)
    return (SpanForm if first.corners().arrays()[0].sum() <= _FEW else CellForm).empty(shape, GRID)


def empty_block(block: Block, table: Shape) -> BlockForm:
    shape = block.searched_shape(table)
    if not shape:
        return OneCell.empty(shape, GRID, block)
    kind = CellForm if math.prod(shape) <= MOST_CELLS_FOR_CELL_FORM else SpanForm
    return kind.empty(shape, GRID, block)

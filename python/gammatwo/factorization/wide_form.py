"""The tuned factorization of a table with too many cells to lay a row out.

A query is the sum of orthogonal components, one for each subset of the axes that it touches.
Each subset, or block, has its own factorization over its marginal, made at first use. The
components' variances add, and so do the blocks' peaks.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gammatwo import _core
from gammatwo._types import Floats, Shape
from gammatwo.factorization.batches import Batch, CellValues
from gammatwo.factorization.block_form import BlockForm
from gammatwo.factorization.cell_form import CellForm
from gammatwo.factorization.forms import Addition, Block, Extension
from gammatwo.factorization.products import ListedBatch, ProductBatch
from gammatwo.factorization.span_form import SpanForm

MOST_CELLS_IN_ALL_BLOCKS = 1 << 25
# Above this, the span form is the faster one for a table's queries.
MOST_CELLS_FOR_CELL_FORM = 1 << 11


# Smaller blocks serve more queries, so each further axis makes spending count this much more.
_PRICE_PER_AXIS = 3.0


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
        total = np.zeros(len(batch))
        for block, part in _components(batch).items():
            form, (mark, variances) = self.blocks.get(block), part.known_variances
            if form is None:
                variances = np.where(part.scales, np.inf, 0)
            elif mark is not form.mark:
                part.known_variances = form.mark, (variances := form.variances(part))
            total += variances
        return total

    def evaluate(self, batch: Batch, values: Mapping[Block, CellValues]) -> Floats:
        total = np.zeros(len(batch))
        for block, part in _components(batch).items():
            if (own := values.get(block)) is not None:
                mark, found = part.known_values
                if mark is not own.mark:
                    part.known_values = own.mark, (found := part.dot(own))
                total += found
        return total

    def extended(self, query: Batch, target: float, limit: float) -> Extension | None:
        parts = [(form, form.operand(part)) for form, part in self.parts(query)]
        curves = [form.core.cost_curve(q, target / len(parts)) for form, q in parts]
        prices = np.array([_PRICE_PER_AXIS ** len(form.block) for form, _ in parts])
        additions, room = [], limit - self.peak
        for (form, q), share in zip(parts, _core.share_target(curves, prices, target), strict=True):
            if share < math.inf:
                extension = form.covering(q, share, form.peak + room, is_component=True)
                if extension is None:
                    return None
                additions += extension.additions
                room -= extension.form.peak - form.peak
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
        parts = _components(batch)
        if new := [part.shape for block, part in parts.items() if block not in self.blocks]:
            shapes = new + [form.shape for form in self.blocks.values()]
            if sum(map(math.prod, shapes)) > MOST_CELLS_IN_ALL_BLOCKS:
                raise ValueError(
                    "With this combination of columns, the marginals in use would pass the limit "
                    f"of {MOST_CELLS_IN_ALL_BLOCKS:,} cells. Use fewer columns, or a combination "
                    "that was used before."
                )
        return [
            (self.blocks.get(block) or empty_block(part.shape, self.grid, block), part)
            for block, part in parts.items()
        ]


def _components(batch: Batch) -> dict[Block, ListedBatch]:
    assert isinstance(batch, ProductBatch)
    return batch.components

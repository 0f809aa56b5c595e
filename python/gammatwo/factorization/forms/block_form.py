"""What the cell form and the span form share: one factorization over one grid of cells."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Generic, NamedTuple, Self, TypeAlias, TypeVar

from gammatwo import _core
from gammatwo._types import Floats, Ints, Shape
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.measurement import Measurement
from gammatwo.queries.batches import Batch

Core = TypeVar("Core", _core.CellForm, _core.SpanForm)
Form_co = TypeVar("Form_co", covariant=True)
AnyForm: TypeAlias = "BlockForm[Any]"
LEAST_COARSENING = 4
# Tells states apart, so that what is remembered about one need not keep it alive.
fresh_stamp = itertools.count(1).__next__


class BlockUpdate(NamedTuple):
    """A step on one block: `step.ridge` times the identity, or `step.row`, or else a free pivot."""

    form: BlockForm[Any]  # with the step made
    step: _core.Step

    @property
    def grid(self) -> _core.CoarseGrid | None:
        """The coarse cells that a row is charged and measured on, if that saves much."""
        if (grid := self.step.grid) is None or self.form.block.repeated:
            return None
        return grid if LEAST_COARSENING * grid.cells <= math.prod(self.form.shape) else None

    @property
    def is_measured(self) -> bool:
        return self.step.ridge > 0 or self.step.is_row

    @property
    def measurement(self) -> Measurement:
        step, grid = self.step, self.grid
        return Measurement(self.form.block, step.ridge, step.coarse_row if grid else step.row, grid)


class FormUpdate(NamedTuple, Generic[Form_co]):
    form: Form_co  # with the updates made
    updates: list[BlockUpdate]
    variance: float | None = None  # of the one query that it was made for, where a step gives it

    @property
    def measurements(self) -> list[Measurement]:
        return [update.measurement for update in self.updates if update.is_measured]


class Part(NamedTuple):
    """What one block holds of some of the rows of a plan."""

    form: BlockForm[Any]
    batch: Batch
    rows: Ints


class BlockForm(ABC, Generic[Core]):
    def __init__(self, core: Core, shape: Shape, block: Block) -> None:
        self.core: Core = core
        self.shape = shape
        self.block = block
        self.peak: float = core.peak
        self.stamp = fresh_stamp()

    @abstractmethod
    def variances(self, batch: Batch) -> Floats: ...

    @abstractmethod
    def operand(self, query: Batch) -> Any:
        """One query, as the core takes it."""

    @abstractmethod
    def operand_of(self, q: Floats) -> Any:
        """The same, from a value for each cell."""

    @abstractmethod
    def variance(self, operand: Any) -> float:
        """Needs a step to have been taken."""

    @abstractmethod
    def solved(self, rows: Floats) -> Floats:
        """P times each row."""

    @abstractmethod
    def admitting(self, batch: Batch) -> Iterator[BlockUpdate]:
        """The free steps after which `coordinates` can express the batch."""

    @abstractmethod
    def coordinates(self, batch: Batch) -> Floats: ...

    @abstractmethod
    def distinct_columns(self, batch: Batch) -> Floats:
        """The queries as a matrix, in which equal columns may have been merged."""

    @abstractmethod
    def proposal(self, operand: Any, target: float, is_component: bool) -> _core.Step | None: ...

    @property
    def blocks(self) -> Mapping[Block, BlockForm[Any]]:
        return {self.block: self} if self.core.ridge > 0 else {}

    def extended(
        self, query: Batch, target: float, limit: float, affordable: float = math.inf
    ) -> FormUpdate[Self] | None:
        """Meets the target, or gives None if the peak would pass `limit`."""
        return self.covering(self.operand(query), target, limit, False)

    def covering(
        self, operand: Any, target: float, limit: float, is_component: bool
    ) -> FormUpdate[Self] | None:
        form, updates = self, []
        while (step := form.proposal(operand, target, is_component)) is not None:
            if not step.peak <= limit:
                return None
            form = form.after(step)
            updates.append(BlockUpdate(form, step))
            if step.is_row:
                return FormUpdate(form, updates, step.variance or None)
        return FormUpdate(form, updates)

    def with_blocks(self, forms: Iterable[BlockForm[Any]]) -> BlockForm[Any]:
        return [self, *forms][-1]

    def after(self, step: _core.Step) -> Self:
        return type(self)(self.core.appended(step), self.shape, self.block)


def whole_block(shape: Shape) -> Block:
    return Block(tuple(range(len(shape))))

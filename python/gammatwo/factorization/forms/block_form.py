"""The cell form and the span form are each one factorization over one grid of cells."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Generic, NamedTuple, Self, TypeVar

from gammatwo import _core
from gammatwo._types import Floats, Ints, Shape
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.measurement import Measurement
from gammatwo.queries.batches import Batch

Form_co = TypeVar("Form_co", covariant=True)
LEAST_COARSENING = 4
# A stamp tells states apart, so that what is remembered about one need not keep it alive.
fresh_stamp = itertools.count(1).__next__


class BlockUpdate(NamedTuple):
    """One block gains `step.ridge` times the identity, or `step.row`, or else a free pivot."""

    form: BlockForm  # with the step made
    step: _core.Step

    @property
    def grid(self) -> _core.CoarseGrid | None:
        """A row is charged and measured on these coarse cells, if that saves much."""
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
    """One block holds these components of some of the rows of a plan."""

    form: BlockForm
    batch: Batch
    rows: Ints


class BlockForm(ABC):
    def __init__(self, core: _core.CellForm | _core.SpanForm, shape: Shape, block: Block) -> None:
        self.core = core
        self.shape = shape
        self.block = block
        self.peak: float = core.peak
        self.stamp = fresh_stamp()

    @abstractmethod
    def variances(self, batch: Batch) -> Floats: ...

    @abstractmethod
    def operand(self, query: Batch) -> Any:
        """Converts one query to the type that the core takes."""

    @abstractmethod
    def operand_of(self, q: Floats) -> Any:
        """Converts a value for each cell to the type that the core takes."""

    @abstractmethod
    def variance(self, operand: Any) -> float:
        """The form must have taken a step."""

    @abstractmethod
    def solved(self, rows: Floats) -> Floats:
        """Multiplies each row by P."""

    def admitting(self, batch: Batch) -> Iterator[BlockUpdate]:
        """Yields any free steps that are needed before `coordinates` can express the batch."""
        return iter(())

    @abstractmethod
    def coordinates(self, batch: Batch) -> Floats: ...

    @abstractmethod
    def distinct_columns(self, batch: Batch) -> Floats:
        """Returns the queries as a matrix, in which equal columns may have been merged."""

    def proposal(self, operand: Any, target: float, is_component: bool) -> _core.Step | None:
        return self.core.propose(operand, target, is_component)

    @property
    def blocks(self) -> Mapping[Block, BlockForm]:
        return {self.block: self} if self.core.ridge > 0 else {}

    def extended(
        self, query: Batch, target: float, limit: float, affordable: float = math.inf
    ) -> FormUpdate[Self] | None:
        """Meets the target, or gives None if the peak would pass `limit`. A single block has no
        choice of route, so it ignores what is `affordable`."""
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

    def with_blocks(self, forms: Iterable[BlockForm]) -> BlockForm:
        return [self, *forms][-1]

    def after(self, step: _core.Step) -> Self:
        return type(self)(self.core.appended(step), self.shape, self.block)


def whole_block(shape: Shape) -> Block:
    return Block(tuple(range(len(shape))))

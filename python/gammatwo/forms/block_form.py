"""What the cell form and the span form share: one factorization over one grid of cells."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from gammatwo import _core
from gammatwo._types import Floats, Shape
from gammatwo.forms.block import Block
from gammatwo.queries.batches import Batch, CellValues

Core = TypeVar("Core", _core.CellForm, _core.SpanForm)


class Addition(NamedTuple):
    """A step on one block: `step.ridge` times the identity, or `step.row`, or else a free pivot."""

    form: BlockForm[Any]  # with the step made
    step: _core.Step


class Extension(NamedTuple):
    form: Any  # of the kind that was extended
    additions: list[Addition]
    variance: float | None = None  # of the one query that it was made for, where a step gives it


class BlockForm(ABC, Generic[Core]):
    is_split = False

    def __init__(self, core: Core, shape: Shape, block: Block) -> None:
        self.core: Core = core
        self.shape = shape
        self.block = block

    @abstractmethod
    def variances(self, batch: Batch) -> Floats: ...

    @abstractmethod
    def operand(self, query: Batch) -> Any:
        """One query, as the core takes it."""

    @abstractmethod
    def admitting(self, batch: Batch) -> Iterator[Addition]:
        """The free steps after which `coordinates` can express the batch."""

    @abstractmethod
    def coordinates(self, batch: Batch) -> Floats: ...

    @abstractmethod
    def distinct_columns(self, batch: Batch) -> Floats:
        """The queries as a matrix, in which equal columns may have been merged."""

    @property
    def peak(self) -> float:
        return self.core.peak

    def evaluate(self, batch: Batch, values: Mapping[Block, CellValues]) -> Floats:
        return batch.dot(values[self.block]) if self.block in values else np.zeros(len(batch))

    def queries_at_once(self, batch: Batch) -> int:
        return 1

    def extended(self, queries: Batch, targets: Floats, limit: float) -> Extension | None:
        q, form, additions = self.operand(queries), self, []
        while (step := form.core.propose(q, targets[0])) is not None:
            if not step.peak <= limit:
                return None
            form = form.after(step)
            additions.append(Addition(form, step))
            if step.is_row:
                return Extension(form, additions, step.variance or None)
        return Extension(form, additions)

    def parts(self, batch: Batch) -> list[tuple[BlockForm[Any], Batch]]:
        return [(self, batch)]

    def with_additions(self, additions: list[Addition]) -> BlockForm[Any]:
        return additions[-1].form if additions else self

    def after(self, step: _core.Step) -> Self:
        return self.holding(self.core.appended(step))

    def holding(self, core: Core) -> Self:
        return type(self)(core, self.shape, self.block)

"""What every storage form of the tuned factorization offers.

A form is immutable: extending it gives a new one. So a failed or interrupted request changes
nothing, and any thread may read a form while another works on its successor.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

from gammatwo import _core
from gammatwo._types import Floats, Shape
from gammatwo.factorization.batches import Batch, CellValues

if TYPE_CHECKING:
    from gammatwo.factorization.block_form import BlockForm

# The axes of the marginal that a part of R lives on.
Block: TypeAlias = tuple[int, ...]

# A target missed by this share counts as met, when meeting it exactly would overdraw the budget.
TARGET_SLACK = 4e-10


def block_shape(whole: Shape, block: Block) -> Shape:
    return tuple([whole[axis] for axis in block])


class Addition(NamedTuple):
    """A step on one block: `step.ridge` times the identity, or `step.row`, or else a free pivot."""

    form: BlockForm[Any]  # with the step made
    step: _core.Step


class Extension(NamedTuple):
    form: Form
    additions: list[Addition]
    variance: float | None = None  # of the one query that it was made for, where a step gives it


class Form(Protocol):
    @property
    def is_split(self) -> bool:
        """Whether it is a wide table, made of many blocks."""

    @property
    def peak(self) -> float:
        """A bound on the largest squared column norm of R."""

    def variances(self, batch: Batch) -> Floats:
        """‖ℓ‖² for each query; infinite where R cannot express it yet."""

    def evaluate(self, batch: Batch, values: Mapping[Block, CellValues]) -> Floats:
        """Each query applied to a vector that is given by its marginals."""

    def queries_at_once(self, batch: Batch) -> int:
        """How many of the batch's queries `extended` takes in one call."""

    def extended(self, queries: Batch, targets: Floats, limit: float) -> Extension | None:
        """A form on which each ‖ℓ‖² meets its target; None if its peak would pass `limit`."""

    def parts(self, batch: Batch) -> list[tuple[BlockForm[Any], Batch]]:
        """The blocks that the batch touches, each with the queries' components there."""

    def with_additions(self, additions: list[Addition]) -> Form:
        """This form after steps that were taken, in order, on its blocks."""

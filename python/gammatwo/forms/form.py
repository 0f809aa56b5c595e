"""What every storage form of the tuned factorization offers.

A form is immutable: extending it gives a new one. So a failed or interrupted request changes
nothing, and any thread may read a form while another works on its successor.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

from gammatwo._types import Floats
from gammatwo.forms.block import Block
from gammatwo.forms.block_form import Addition, BlockForm, Extension
from gammatwo.queries.batches import Batch, CellValues

# A target missed by this share counts as met, when meeting it exactly would overdraw the budget.
TARGET_SLACK = 4e-10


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

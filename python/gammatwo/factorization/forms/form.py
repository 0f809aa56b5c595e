"""What every storage form of the tuned factorization offers.

A form is immutable: extending it gives a new one. So a failed or interrupted request changes
nothing, and any thread may read a form while another works on its successor.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

from gammatwo._types import Floats, Ints
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockForm, FormUpdate, Part
from gammatwo.queries.batches import Batch

# A target missed by this share counts as met, when meeting it exactly would overdraw the budget.
TARGET_SLACK = 4e-10


class Form(Protocol):
    @property
    def is_split(self) -> bool:
        """Whether it is a wide table, made of many blocks."""

    @property
    def peak(self) -> float:
        """A bound on the largest squared column norm of R."""

    @property
    def blocks(self) -> Mapping[Block, BlockForm[Any]]:
        """Those that have taken a step."""

    def variances_within(self, batch: Any, targets: Floats) -> Floats:
        """‖ℓ‖² for each query that meets its target. For any other, a number above the target."""

    def delegate(self, query: Any, target: float) -> tuple[BlockForm[Any], Batch] | None:
        """One block, and queries to cover on it one by one, if that is how `query` is answered."""

    def extended(
        self, query: Any, target: float, limit: float, affordable: float = math.inf
    ) -> FormUpdate | None:
        """A form on which ‖ℓ‖² meets the target; None if its peak would pass `limit`.

        Given a choice, it raises the peak by no more than is `affordable`.
        """

    def parts(self, batch: Any) -> tuple[list[Part], Ints]:
        """The batch as rows on blocks, for a plan, and the query that each row belongs to."""

    def with_blocks(self, forms: Iterable[BlockForm[Any]]) -> Form:
        """This form after steps on its blocks."""

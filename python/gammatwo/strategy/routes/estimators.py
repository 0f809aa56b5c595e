"""What a statement needs of a table's factorization, whether or not the table grows."""

from collections.abc import Mapping
from typing import Any, Protocol

from gammatwo._types import Floats
from gammatwo.queries.axes import Axis
from gammatwo.queries.linear import Estimate
from gammatwo.strategy.routes.plans import CandidatePlans


class Estimator(Protocol):
    """One way to answer a term from what has been measured."""

    @property
    def worst(self) -> float:
        """The largest variance of its sums."""

    def estimate(self, form: Any, estimates: Any) -> Estimate: ...

    def with_total(self, form: Any) -> Floats:
        """The covariance of each count of a ladder with its last."""


class Readable(Protocol):
    began_in_format_1: bool
    stamp: int
    stamps: Mapping[frozenset[Axis], int]

    def estimator(self, plans: CandidatePlans, target: float) -> Estimator | None:
        """By the first route that meets the target, so that a repeated term keeps its route."""

    def best_estimator(self, plans: CandidatePlans) -> Estimator:
        """For a term that has been measured."""

    def watched(
        self, plans: CandidatePlans, chosen: Estimator
    ) -> tuple[list[frozenset[Axis]], float] | None:
        """It stays the one chosen until the stamp of some of these axes changes, or the target
        reaches this. None if that cannot be told so simply."""

"""What a statement needs of a table's factorization, whether or not the table grows."""

from collections.abc import Mapping
from typing import Any, Protocol

from gammatwo._types import Floats
from gammatwo.queries.axes import Axis
from gammatwo.tables.routes.offers import Offers
from gammatwo.tables.routes.terms import Answer


class Reading(Protocol):
    """One way to answer a term from what has been measured."""

    @property
    def worst(self) -> float:
        """The largest variance of its sums."""

    def answer(self, form: Any, estimates: Any) -> Answer: ...

    def with_total(self, form: Any) -> Floats:
        """The covariance of each count of a ladder with its last."""


class Readable(Protocol):
    began_in_format_1: bool
    stamp: int
    stamps: Mapping[frozenset[Axis], int]

    def reading(self, offers: Offers, target: float) -> Reading | None:
        """By the first route that meets the target, so that a repeated term keeps its route."""

    def best_reading(self, offers: Offers) -> Reading:
        """For a term that has been measured."""

    def watched(
        self, offers: Offers, chosen: Reading
    ) -> tuple[list[frozenset[Axis]], float] | None:
        """It stays the one chosen until the stamp of some of these axes changes, or the target
        reaches this. None if that cannot be told so simply."""

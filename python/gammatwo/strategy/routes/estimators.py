"""What a statement needs of a table's factorization, whether or not the table grows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Generic, Protocol, Self, TypeVar

from gammatwo.queries.axes import Axis
from gammatwo.queries.linear import LinearQuery
from gammatwo.strategy.blocks import Stamped
from gammatwo.strategy.routes.cache import Route

Plans = TypeVar("Plans")


class Estimator(Protocol):
    """A linear map from noisy values to the sums of a query. It holds no noisy value itself."""

    query: LinearQuery
    route: str  # "whole", "lumped", "split", "histogram", "marginals" or "rollup"
    worst: float  # the largest variance of its sums

    @property
    def blocks(self) -> Sequence[tuple[Axis, ...]]:
        """Lists the axes of each block that it reads. A timeline's leave out time itself."""


class Readable(Stamped, ABC, Generic[Plans]):
    def estimator(self, plans: Plans, target: float) -> Estimator | None:
        """Takes the first route that meets the target, so that a repeated query keeps its route.

        It returns the identical object until a block or timeline that it reads changes.
        """
        for route in self._routes(plans):
            estimator = route.estimator(self, target)
            if estimator is not None and estimator.worst <= target:
                return estimator
        return None

    def best_estimator(self, plans: Plans) -> Estimator:
        """The query must have been measured."""
        estimators = filter(None, (route.estimator(self) for route in self._routes(plans)))
        return min(estimators, key=lambda estimator: estimator.worst)

    @abstractmethod
    def _routes(self, plans: Plans) -> Iterator[Route[Self, Estimator | None]]: ...

"""What a statement needs of a table's factorization, whether or not the table grows."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

from gammatwo.queries.axes import Axis
from gammatwo.queries.linear import LinearQuery
from gammatwo.strategy.routes.cache import Form, Route, Stamped

Plans_contra = TypeVar("Plans_contra", contravariant=True)


class Estimator(Protocol):
    """A linear map from noisy values to the sums of a query. It holds no noisy value itself."""

    query: LinearQuery
    route: str  # "whole", "lumped", "split", "histogram", "marginals" or "rollup"
    worst: float  # the largest variance of its sums

    @property
    def blocks(self) -> Sequence[tuple[Axis, ...]]:
        """Lists the axes of each block that it reads. A timeline's leave out time itself."""


class Readable(Stamped, Protocol[Plans_contra]):
    def estimator(self, plans: Plans_contra, target: float) -> Estimator | None:
        """Takes the first route that meets the target, so that a repeated query keeps its route.

        It returns the identical object until a block or timeline that it reads changes.
        """

    def best_estimator(self, plans: Plans_contra) -> Estimator:
        """Takes the most accurate route. The query must have been measured."""


def first_within(
    routes: Iterable[Route[Form, Estimator | None]], form: Form, target: float
) -> Estimator | None:
    for route in routes:
        estimator = route.estimator(form, target)
        if estimator is not None and estimator.worst <= target:
            return estimator
    return None


def most_accurate(routes: Iterable[Route[Form, Estimator | None]], form: Form) -> Estimator:
    estimators = filter(None, (route.estimator(form) for route in routes))
    return min(estimators, key=lambda estimator: estimator.worst)

"""The cache of estimators, for fixed and growing tables alike.

An estimator stands until a block or timeline that it reads changes. Each route of a prepared query
keeps its last one, so an entry is dropped along with its statement.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeAlias, TypeVar

from gammatwo.queries.axes import Axis
from gammatwo.strategy.blocks import Stamped

# The axes of the blocks that an estimator reads, or would read if they had been measured.
Reads: TypeAlias = Sequence[frozenset[Axis]]
Form = TypeVar("Form", bound=Stamped, contravariant=True)
Built = TypeVar("Built", covariant=True)


class Route(ABC, Generic[Form, Built]):
    """A route is one way to answer a linear query from the measurements of a form."""

    # The entry is replaced in one assignment, since threads may read different forms at once.
    _entry: tuple[Built, Reads, list[int | None]] | None = None

    def estimator(self, form: Form, target: float = math.inf) -> Built:
        """Returns the identical object for as long as it stands. It may miss the target."""
        entry = self._entry
        if entry is not None and entry[2] == [*map(form.stamps.get, entry[1])]:
            return entry[0]
        estimator, reads = self.build(form, target)
        if reads is not None:
            self._entry = estimator, reads, [*map(form.stamps.get, reads)]
        return estimator

    @abstractmethod
    def build(self, form: Form, target: float) -> tuple[Built, Reads | None]:
        """An outcome that depends on the target comes with None, and is not kept."""

"""What a mechanism asks of a strategy, for a histogram, a table or a table that grows.

A strategy is immutable and public. It chooses rows from the queries alone, and it learns of the
data only through noisy values. So the guarantee rests on the filter, whatever rows it chooses.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Floats
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.measurement import Measurement, Noisy

Queries = TypeVar("Queries")
Answers_co = TypeVar("Answers_co", covariant=True)


class SubBudget(NamedTuple):
    """An analyst's own rows may have a peak of at most `cap`, in the ledger's units."""

    name: str
    cap: int


class Options(NamedTuple):
    """The options say how queries are asked, and by whom."""

    std: float | None = None  # None leaves the accuracy to pacing.
    min_count: float | str | None = None
    payer: SubBudget | None = None
    offline: bool = False
    analyst: str | None = None  # None is the owner.
    on_turn: Callable[[], None] | None = None  # It runs after the wait, and raises to withdraw.
    within: float | None = None  # The `std` is then one step towards this relative accuracy.

    @property
    def spends_all(self) -> bool:
        return self.offline and self.std is None

    @property
    def is_expected(self) -> bool:
        """A capped analyst's queries do not count, or they could hurry what the others spend."""
        return self.std is None and self.payer is None and not self.offline


class Request(NamedTuple, Generic[Queries]):
    """One charge pays for all of the queries, or for none."""

    queries: Queries
    scales: Floats  # One person moves each query by this, as a multiple of a count.
    variance: float | None  # None leaves it to pacing.
    options: Options
    counted: int = 0  # So many of the queries that the owner expects have come with it.
    progress: Floats | None = None  # This share of those will have come, after each query.

    @property
    def is_stated(self) -> bool:
        """The user chose the variance, and neither pacing nor a round of `within` did."""
        return self.variance is not None and self.options.within is None


class Limits(Protocol):
    """A strategy sees this much of the privacy filter. It follows the updates as they are made."""

    has_payer: bool

    @property
    def peaks(self) -> tuple[int, int]:
        """Gives the peak of all rows, and that of the payer's own, in the ledger's units."""

    @property
    def room(self) -> int:
        """Gives what the peak may still rise by, in the ledger's units."""

    def payer_fits(self, measurements: list[Measurement], allowance: float) -> bool:
        """Tells whether the rows leave the payer's own peak within the allowance, or as it is."""

    def slack_of(self, blocks: list[Block]) -> float:
        """Bounds what rounding a plan's rows adds to the peak, over the root of the peak."""

    def closed(self, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Marks the periods that cannot be measured. It raises if one of them is wanted."""


class Update(Protocol):
    @property
    def measurements(self) -> Sequence[Measurement]: ...


class SealUpdate(NamedTuple):
    """The periods from `first` on are opened to queries."""

    first: int
    measurements: Sequence[Measurement] = ()


Update_T = TypeVar("Update_T", bound=Update)


class Strategy(Protocol[Queries, Answers_co, Update_T]):
    def read(self, request: Request[Queries]) -> Answers_co | None:
        """Gives the answers with their covariances, if what has been measured covers them."""

    def propose(self, request: Request[Queries], limits: Limits) -> Iterator[Update_T]:
        """Yields the updates that would meet the request. Each must be observed, in order."""

    def observe(self, update: Update_T, noisy: Sequence[Noisy] | None) -> Self:
        """Takes in a value for each measurement. A quote has none, and moves no estimate."""

    def answer(self, request: Request[Queries]) -> Answers_co:
        """Gives the answers to the request whose updates were observed last."""

    def paid_by(self, payer: SubBudget) -> int:
        """Gives what has been spent of a sub-budget, in the ledger's units."""

    def forfeiting(self, draft: Self, payer: SubBudget | None) -> Self:
        """Paces itself as if the draft's rows had been paid for, though none was measured."""


AnyStrategy = TypeVar("AnyStrategy", bound=Strategy[Any, Any, Any])

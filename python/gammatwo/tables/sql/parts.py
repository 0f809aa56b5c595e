"""What the rules for one function need of the compiler that calls them."""

from typing import Any, Protocol

from gammatwo.queries.scalars import Scalar
from gammatwo.tables.dialect.clocks import Clocks
from gammatwo.tables.sql.listings import Listing


class Parts(Protocol):
    """The ways to compile a part of an expression."""

    clocks: Clocks
    day: int  # the scalar of an INTERVAL of one day

    def scalar(self, node: Any) -> Scalar: ...

    def summand(self, node: Any) -> Scalar: ...

    def listing(self, node: Any) -> Listing: ...

    def on_columns(self, node: Any) -> Listing | None: ...

    def holds(self, node: Any) -> Scalar: ...

    def type_of(self, node: Any) -> str: ...

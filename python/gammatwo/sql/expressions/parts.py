"""What the rules for one function need of the compiler that calls them."""

from typing import Any, Protocol

from gammatwo.queries.scalars import Scalar
from gammatwo.sql.dialect.clocks import Clocks
from gammatwo.sql.expressions.lookup_tables import LookupTable


class Parts(Protocol):
    """The ways to compile a part of an expression."""

    clocks: Clocks
    day: int  # the scalar of an INTERVAL of one day

    def scalar(self, node: Any) -> Scalar: ...

    def summand(self, node: Any) -> Scalar: ...

    def lookup_table(self, node: Any) -> LookupTable: ...

    def on_columns(self, node: Any) -> LookupTable | None: ...

    def holds(self, node: Any) -> Scalar: ...

    def type_of(self, node: Any) -> str: ...

"""All that a mechanism knows, as one immutable value."""

from typing import Generic, NamedTuple

from gammatwo.privacy.curator import Seal
from gammatwo.privacy.filter import Account
from gammatwo.strategy.interface import AnyStrategy


class Logged(NamedTuple):
    """A state reflects the log up to one entry, and so many steps have come since a snapshot."""

    number: int = 0
    checksum: bytes = b""
    steps: int = 0
    cells: int = 0  # Replaying those steps would touch so many cells.


class State(NamedTuple, Generic[AnyStrategy]):
    strategy: AnyStrategy
    account: Account = Account()
    seal: Seal = Seal()
    logged: Logged = Logged()
    asked: int = 0  # So many paced queries had come by the last one that spent.
    stopped: frozenset[str] = frozenset()  # These analysts may measure nothing.

"""All that a mechanism knows, as one immutable value."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gammatwo.privacy.curator import Account
from gammatwo.store.chain import Position


class Tab(NamedTuple):
    """One capped analyst: what their requests added to the ledger's peak, and their own pacing."""

    paid: int = 0
    reserved: float = 0.0
    level: int = 0


class Stored(NamedTuple):
    """How much of a store a state reflects, and what a replay since its snapshot would take."""

    position: Position = Position()
    steps: int = 0
    cells: int = 0


class State(NamedTuple):
    release: Any  # of the kind that its mechanism keeps
    account: Account = Account({}, 0, 0)
    tabs: Mapping[str, Tab] = {}
    stored: Stored = Stored()
    asked: int = 0  # paced queries, up to the last that spent

"""All that a mechanism knows, as one immutable value."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gammatwo.privacy.curator import Account
from gammatwo.store.chain import Position


class Tab(NamedTuple):
    """One capped analyst: an account of their rows alone, and their own pacing."""

    account: Account = Account({}, 0, 0)
    reserved: float = 0.0
    level: int = 0
    others: int = 0  # the most by which the shared peak has been seen to exceed theirs

    @property
    def paid(self) -> int:
        return self.account.peak

    def beside(self, shared: Account) -> "Tab":
        """`others` never falls, so what was covered at this analyst's pace stays covered."""
        return self._replace(others=max(self.others, shared.peak - self.paid))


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
    forfeited: int = 0  # the part of the peak that failed requests paid, and no form holds
    stopped: frozenset[str] = frozenset()  # analysts who may measure nothing

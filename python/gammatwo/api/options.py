"""How statements are asked."""

from collections.abc import Callable
from typing import NamedTuple

from gammatwo.privacy.release import SubBudget


class Options(NamedTuple):
    std: float | None = None  # None leaves it to pacing
    min_count: float | None = None
    payer: SubBudget | None = None
    offline: bool = False
    analyst: str | None = None  # None is the owner
    on_turn: Callable[[], None] | None = None  # as for Request

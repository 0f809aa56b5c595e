"""How statements are asked."""

from typing import NamedTuple

from gammatwo.privacy.release import Payer


class Asking(NamedTuple):
    std: float | None = None  # None leaves it to pacing
    min_count: float | None = None
    payer: Payer | None = None
    offline: bool = False

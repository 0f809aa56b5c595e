"""The two ways to read a table's tallies: with noise, or with none if the table is public."""

from collections.abc import Callable, Mapping

from gammatwo._types import Floats, Ints
from gammatwo.privacy.survey import Survey

_MOST_PUBLIC_VALUES = 300


class PublicSurvey:
    def __init__(self, parts: int, lists: int) -> None:
        """It has no budget to cut."""

    def std(self, parts: int) -> float:
        return 0.0

    def threshold(self, parts: int) -> float:
        return 2.0

    def counts(self, counts: Ints, parts: int) -> Floats:
        return counts.astype(float)

    def common(self, counts: Mapping[str, int], parts: int) -> dict[str, float]:
        least = 1 if len(counts) <= _MOST_PUBLIC_VALUES else self.threshold(parts)
        most = sorted(counts, key=lambda value: -counts[value])[:_MOST_PUBLIC_VALUES]
        return {value: counts[value] for value in sorted(most) if counts[value] >= least}


# It gets the parts to cut the budget into, and how many thresholds may be met.
Surveying = Callable[[int, int], Survey | PublicSurvey]

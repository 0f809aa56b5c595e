"""Private answers with their error bars."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

from gammatwo import _checks
from gammatwo._types import Floats


def normal_half_width(confidence: object) -> float:
    """How many standard deviations each way hold `confidence` of a normal distribution."""
    return -NormalDist().inv_cdf((1 - _checks.probability("confidence", confidence)) / 2)


@dataclass(slots=True)
class Answer:
    """An unbiased estimate and its standard deviation. It is `free` if nothing was measured."""

    value: float
    std: float
    free: bool

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        half = normal_half_width(confidence) * self.std
        return self.value - half, self.value + half


@dataclass(slots=True, eq=False)
class Answers:
    """The answers to a batch, in order. It is `free` if nothing was measured for any of them."""

    value: Floats
    std: Floats
    free: bool

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Each interval is for one answer on its own; they do not all hold at once."""
        half = normal_half_width(confidence) * self.std
        return self.value - half, self.value + half

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: int) -> Answer:
        return Answer(float(self.value[index]), float(self.std[index]), self.free)

    def __iter__(self) -> Iterator[Answer]:
        return (self[index] for index in range(len(self)))

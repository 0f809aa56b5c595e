"""Public scales of round numbers and dates, and the ways to cut one into cells.

A cut is its rising edges, with 0 twice. So zero has a cell of its own, and any other cell holds
its end that is further from zero. The outermost cells also hold whatever lies beyond them.
"""

import math
from collections.abc import Iterator
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.finding.kinds import FIRST_DAY, LAST_DAY

_MONTH = 32  # A month takes this many places on the scale of dates, so its edges are round.
_YEAR = 12 * _MONTH
_WIDENING = 0.8  # Beyond a stretch, a cell is this share as wide as it is far from the stretch.
_STEPS_IN_A_RANGE = 30
_DIGITS = 12


class Scale(NamedTuple):
    coarse: Floats  # the first cut
    steps: Floats  # the widths that a cell of a finer cut may have, in rising order
    is_whole: bool

    def step_for(self, low: float, high: float, cells: float) -> float:
        """Gives the least step that cuts this stretch into about so many cells, or fewer."""
        least = max((high - low) / cells, max(-low, high) * 10.0 ** (2 - _DIGITS))
        return float(self.steps[min(int(np.searchsorted(self.steps, least)), len(self.steps) - 1)])

    def cut(self, low: float, high: float, step: float) -> Floats:
        """Its cells are a step wide from low to high, and ever wider beyond."""
        first, last = math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6)
        below = (-x for x in self._beyond(-first * step, step, -self.coarse[0]))
        above = self._beyond(last * step, step, self.coarse[-1])
        # Far smaller values get cells of their own, so that they cannot pass for the stretch's.
        small = [x for x in self.coarse[::2].tolist() if 0 < x < low / 2 or high / 2 < x < 0]
        edges = [*small, *below, *(step * k for k in range(first, last + 1)), *above]
        return _with_zero(np.clip([*map(_short, edges)], self.coarse[0], self.coarse[-1]))

    def rounded(self, low: float, high: float) -> tuple[float, float]:
        """Moves each end to a round number, by a small part of their distance at most."""
        step = self.step_for(low, high, _STEPS_IN_A_RANGE)
        first, last = math.floor(low / step + 0.25), math.ceil(high / step - 0.25)
        return _short(first * step) + (self is DATES), _short(last * step)  # A month starts at 1.

    def _beyond(self, start: float, step: float, end: float) -> Iterator[float]:
        edge = start
        while edge < end:
            wanted = max(step, _WIDENING * (edge - start))
            unit = self.steps[np.searchsorted(self.steps, max(step, wanted / 2), "right") - 1]
            yield (edge := float(unit * round((edge + wanted) / unit)))


def _short(number: float) -> float:
    return float(f"{number:.{_DIGITS}g}") + 0.0


def _with_zero(edges: Floats) -> Floats:
    return np.sort(np.r_[np.unique(edges[edges != 0]), 0.0, 0.0])


def _numbers(least_octave: int, least_power: int) -> Scale:
    octaves = 2.0 ** np.arange(least_octave, 54)
    steps = [float(f"{lead}e{power}") for power in range(least_power, 16) for lead in (1, 2, 5)]
    # Years would take one more look to find in their whole octave.
    return Scale(_with_zero(np.r_[-octaves, octaves, 1900]), np.array(steps), least_octave == 0)


WHOLE, REAL = _numbers(0, 0), _numbers(-30, -12)
DATES = Scale(
    _with_zero(_YEAR * np.arange(0.0, LAST_DAY.year - FIRST_DAY.year + 6, 5)),
    np.r_[1.0, 2, 4, 8, 16, _MONTH * np.array([1, 2, 3, 6, 12, 24, 60, 120])],
    True,
)


def place_of(day: date) -> int:
    return _YEAR * (day.year - FIRST_DAY.year) + _MONTH * (day.month - 1) + day.day


def days_within(low: float, high: float) -> tuple[date, date]:
    """Gives the first and the last day whose places lie in this stretch."""
    first, last = _day_at(low), _day_at(high)
    return min(first + timedelta(place_of(first) < low), last), last


def _day_at(place: float) -> date:
    """A place past the end of its month stands for that month's last day."""
    months, days = divmod(max(int(place), 1) - 1, _MONTH)
    first, beyond = (date(FIRST_DAY.year + x // 12, x % 12 + 1, 1) for x in (months, months + 1))
    return min(first + timedelta(days), beyond - timedelta(1))


def zero_cell(edges: Floats) -> int:
    return int(np.searchsorted(edges, 0))


def counted(edges: Floats, values: Floats, people: Ints) -> Ints:
    """Each value's people are added to one cell."""
    above, below = np.searchsorted(edges, values), np.searchsorted(edges, values, "right")
    cells = np.where(values == 0, zero_cell(edges), np.where(values > 0, above, below) - 1)
    counts = np.zeros(len(edges) - 1, np.int64)
    np.add.at(counts, np.clip(cells, 0, len(counts) - 1), people)
    return counts

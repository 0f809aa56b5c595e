"""Public scales of round numbers and dates, and how much of one a column's noisy counts fill."""

import math
from datetime import date, timedelta

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.finding.kinds import FIRST_DAY, LAST_DAY

_LEADS = (1, 1.5, 2, 3, 4, 5, 6, 8)
_ROUND = {float(f"{lead}e{power}") for lead in _LEADS for power in range(-6, 16)}
_MAGNITUDES = np.array(sorted({0.0, 7.0, 9.0, *_ROUND, *map(float, range(1900, 2101, 10))}))
_CAPS = _MAGNITUDES[(_MAGNITUDES >= 1) & (_MAGNITUDES <= 1e6) & (_MAGNITUDES % 1 == 0)]
_ZERO = len(_MAGNITUDES) - 1  # This cell holds zero alone.
_QUARTERS = 4 * (LAST_DAY.year - FIRST_DAY.year + 1)
# A stretch must stand out by fewer standard deviations if it is beside one that is filled.
_ANYWHERE, _BESIDE = 5.0, 3.5
_SHARE_WITHIN_THE_CAP = 0.95


def number_counts(numbers: Floats, people: Ints) -> Ints:
    """Each cell holds its end that is further from zero."""
    steps = np.minimum(np.searchsorted(_MAGNITUDES, np.abs(numbers)), _ZERO)
    return _counted(_ZERO + np.sign(numbers).astype(np.int64) * steps, people, 2 * _ZERO + 1)


def number_ends(noisy: Floats, std: float, are_whole: bool) -> tuple[float, float] | None:
    if (filled := _filled(noisy, std, len(_LEADS))) is None:
        return None
    low = _lower_end(filled[0] - _ZERO, are_whole)
    high = -_lower_end(_ZERO - filled[1] + 1, are_whole)
    # Reaching to zero costs little noise, and saves clamping the small values.
    low, high = 0 if 0 < low < high / 4 else low, 0 if low / 4 < high < 0 else high
    return (min(low, high) + 0.0, high + 0.0) if are_whole or low < high else (0.0, 1.0)


def day_counts(days: list[date], people: Ints) -> Ints:
    quarters = [4 * (day.year - FIRST_DAY.year) + (day.month - 1) // 3 for day in days]
    return _counted(np.array(quarters, dtype=np.int64), people, _QUARTERS)


def day_ends(noisy: Floats, std: float) -> tuple[date, date] | None:
    if (filled := _filled(noisy, std, 32)) is None:
        return None
    first, beyond = (date(FIRST_DAY.year + x // 4, 3 * (x % 4) + 1, 1) for x in filled)
    return first, beyond - timedelta(1)


def cap_counts(rows: Ints, people: Ints) -> Ints:
    return _counted(np.minimum(np.searchsorted(_CAPS, rows), len(_CAPS) - 1), people, len(_CAPS))


def cap_of(noisy: Floats, std: float) -> int | None:
    if (filled := _filled(noisy, std, len(_LEADS))) is None:
        return None
    within = np.cumsum(noisy[slice(*filled)])
    return int(_CAPS[filled[0] + np.argmax(within >= _SHARE_WITHIN_THE_CAP * within[-1])])


def _counted(cells: Ints, people: Ints, size: int) -> Ints:
    counts = np.zeros(size, np.int64)
    np.add.at(counts, cells, people)
    return counts


def _lower_end(step: int, is_whole: bool) -> float:
    """The cell is `step` cells from the one that holds zero."""
    if step <= 0:
        return math.ceil(-_MAGNITUDES[-step]) if is_whole else -float(_MAGNITUDES[-step])
    return math.floor(_MAGNITUDES[step - 1]) + 1 if is_whole else float(_MAGNITUDES[step - 1])


def _filled(noisy: Floats, std: float, widest: int) -> tuple[int, int] | None:
    """Spans the narrowest stretches that stand out, with their tails. The end is exclusive."""
    for width in (1 << power for power in range(widest.bit_length())):
        sums = np.convolve(noisy, np.ones(width), "valid")
        if len(starts := np.flatnonzero(sums > _ANYWHERE * std * width**0.5)):
            first, end = int(starts[0]), int(starts[-1]) + width
            held = first + np.flatnonzero(noisy[first:end] > std)  # A wide stretch overshoots.
            first, end = int(held[0]), int(held[-1]) + 1
            below, above = noisy[:first][::-1], noisy[end:]
            return first - _tail(below, std, widest), end + _tail(above, std, widest)
    return None


def _tail(noisy: Floats, std: float, widest: int) -> int:
    """Counts how many of these cells are filled, from the first."""
    length = 0
    while len(near := noisy[length : length + widest]):
        scores = np.cumsum(near) / np.sqrt(np.arange(1, len(near) + 1))
        if not scores.max() > _BESIDE * std:
            break
        length += int(scores.argmax()) + 1
    return length

"""The ends of a range, and the cap on rows, that a last look at noisy counts supports."""

import math

import numpy as np

from gammatwo._types import Floats
from gammatwo.finding import scales
from gammatwo.finding.scales import Scale
from gammatwo.finding.search import Look

_OUTSIDE_A_GUIDE, _OUTSIDE_THE_CAP, _MOST_OUTSIDE_THE_CAP = 0.002, 0.05, 0.3
# These are in standard deviations of the noise.
_ZEROS_STAND_OUT, _A_TAIL_STANDS_OUT, _A_TAIL_PAST_AN_END = 4.0, 2.4, 3.5
_A_CLEAR_CELL, _A_CLEAR_RANGE = 3.0, 28.0
# A margin is a share of the range. The first is times the root of the noise over the people.
_MARGIN, _WIDEST_MARGIN = 2.5, 0.9
_ABRUPT = 0.4  # The cell at an abrupt end has at least this much of the mean cell.
_SHORT_RUN, _LONGEST_RUN = 30, 200
_USUAL_RUNS = (0, 1), (1, 12), (0, 23), (1, 31)  # flags, months, hours and days
_PLAUSIBLE = 0.05


def ends(look: Look, scale: Scale, is_soft: bool) -> tuple[float, float]:
    """A soft range leaves out a few people who are far from the rest. A hard one holds all seen."""
    if not look.people:
        return 0.0, 1.0
    first, last = _cells(look, scale, _OUTSIDE_A_GUIDE * is_soft)
    low, high = _values(look, scale, first, last)
    is_run = scale is scales.WHOLE and look.step == 1
    if is_run and (usual := next((run for run in _USUAL_RUNS if _could_be(look, run)), None)):
        return usual
    # The fewer the people, the more of them are in tails too thin to see.
    margin = (high - low) * min(_MARGIN * (look.std / look.people) ** 0.5, _WIDEST_MARGIN)
    margin = math.floor(margin) if scale.is_whole else margin
    lower = max(low - margin, 0.0 if low >= 0 else -math.inf)
    higher = min(high + margin, 0.0 if high <= 0 else math.inf)
    wider = (lower, higher) if is_run else scale.rounded(lower, higher)
    low, high = np.where(_are_abrupt(look, scale, first, last), (low, high), wider).tolist()
    if is_run:
        return low, high
    if look.zeros > _ZEROS_STAND_OUT * look.std:
        return min(low, 0.0), max(high, 0.0)
    # Small amounts are often too thinly spread to see.
    if scale is scales.REAL or (scale is scales.WHOLE and high - low > _LONGEST_RUN):
        return 0.0 if 0 < low < high / 4 else low, 0.0 if low / 4 < high < 0 else high
    return low, high


def cap(look: Look) -> int:
    """So many people as noise could make up do not raise it."""
    doubtful = min(_A_CLEAR_CELL * look.std / look.people, _MOST_OUTSIDE_THE_CAP)
    return int(look.edges[look.span(max(_OUTSIDE_THE_CAP, doubtful))[1] + 1])


def _cells(look: Look, scale: Scale, outside: float) -> tuple[int, int]:
    """Gives the first and the last cells of the range. It takes in whatever is seen near it."""
    (first, last), edges = look.span(outside), look.edges
    reach = max((edges[last + 1] - edges[first]) / 2, _SHORT_RUN * scale.is_whole)
    is_near = (edges[:-1] >= edges[first] - reach) & (edges[1:] <= edges[last + 1] + reach)
    near = np.flatnonzero(is_near & (np.median(look.draws, axis=0) > 0)).tolist()
    first, last = min([first, *near]), max([last, *near])
    noisy = np.where(np.arange(len(look.noisy)) == scales.zero_cell(edges), 0, look.noisy)
    span = edges[last + 1] - edges[first]
    below = noisy[np.searchsorted(edges, edges[first] - span) : first][::-1]
    above = noisy[last + 1 : np.searchsorted(edges, edges[last + 1] + span, "right") - 1]
    # It takes more to pass an abrupt end, or zero.
    is_firm = np.array(_are_abrupt(look, scale, first, last))
    is_firm |= edges[[first, last + 1]] == 0
    least = look.std * np.where(is_firm, _A_TAIL_PAST_AN_END, _A_TAIL_STANDS_OUT)
    return first - _thin_tail(below, least[0]), last + _thin_tail(above, least[1])


def _are_abrupt(look: Look, scale: Scale, first: int, last: int) -> list[bool]:
    """Tells for each end whether people stop there, and do not thin out into the noise."""
    mean = look.noisy[first : last + 1].mean()
    is_clear = mean >= _A_CLEAR_CELL * look.std and look.people >= _A_CLEAR_RANGE * look.std
    is_full = look.noisy >= max(_ABRUPT * mean, _A_CLEAR_CELL * look.std)
    if scale is scales.DATES and first < last:  # A table starts and ends anywhere in a cell.
        is_full[[first, last]] |= is_full[[first + 1, last - 1]]
        return [bool(is_clear and is_full[cell]) for cell in (first, last)]
    is_narrow = np.diff(look.edges) <= 1.001 * (look.step or 0)
    return [bool(is_clear and is_full[cell] and is_narrow[cell]) for cell in (first, last)]


def _thin_tail(noisy: Floats, least: float) -> int:
    """Counts the cells, from the first, that stand out together though each alone does not."""
    scores = np.cumsum(noisy) / np.sqrt(np.arange(1, len(noisy) + 1))
    return int(scores.argmax()) + 1 if least and (scores > least).any() else 0


def _values(look: Look, scale: Scale, first: int, last: int) -> tuple[float, float]:
    """Gives the least and the greatest value that these cells hold."""
    low, high = look.edges[[first, last + 1]].tolist()
    if not scale.is_whole:
        return low, high
    # A wide cell that ends at zero is taken to reach it.
    low += low > 0 or (low == 0 and float(look.edges[first + 1]) == 1)
    high -= high < 0 or (high == 0 and float(look.edges[last]) == -1)
    return low, high


def _could_be(look: Look, run: tuple[int, int]) -> bool:
    """Tells whether the values could be just these, with the last as common as others."""
    fits = [
        _values(look, scales.WHOLE, first, last) == run
        and counts[last] >= _ABRUPT * counts[first : last + 1].mean()
        for counts, first, last in zip(look.draws, *look.spans(0), strict=True)
    ]
    return bool(np.mean(fits) >= _PLAUSIBLE)

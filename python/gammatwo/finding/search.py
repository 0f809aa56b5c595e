"""Where on a scale people's values lie, from a few looks at noisy counts.

The first look is by octaves. Each later one cuts finely where the last found most people, and
coarsely elsewhere. So every cut and every cost depends on noisy counts alone.
"""

import math
from typing import NamedTuple

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.finding import posterior, scales
from gammatwo.finding.scales import Scale
from gammatwo.finding.surveys import PublicSurvey
from gammatwo.privacy.survey import Survey

# These are in standard deviations of the noise.
# All the people together should be this many.
_FOR_A_FIRST_LOOK, _FOR_A_CLOSER_LOOK, _FOR_A_LAST_LOOK, _FOR_ANY_LOOK = 30, 14, 12, 6
# The last cut leaves a cell about this many. Fewer will do if each holds one whole number.
_IN_A_CELL, _IN_A_LONG_RUN, _IN_A_SHORT_RUN = 15, 4, 1.8
_LOST_IN_NOISE = 1.0
_CONFIRMED, _LIKELY, _SURE = 3.0, 3.6, 4.8
_FEWEST_CELLS, _CELLS_OF_A_CLOSER_LOOK, _SHORT_RUN, _MOST_CELLS = 5, 20, 32, 120
_MOST_CLOSER_LOOKS = 5
_OUTSIDE_THE_BULK, _SURE_OF_THE_BULK = 0.05, 0.65
_STILL_SEEN = 0.65  # A cut that loses more people than this leaves is too fine for its noise.
_ODDS_ACROSS_ZERO = 0.02


class Look(NamedTuple):
    """`draws` has likely true counts. Unless `step` is a whole 1, it leaves zero's cell empty."""

    edges: Floats
    step: float | None
    noisy: Floats
    std: float
    draws: Floats
    is_sure: bool  # that anybody is away from zero

    @property
    def zeros(self) -> float:
        return float(self.noisy[scales.zero_cell(self.edges)])

    @property
    def people(self) -> float:
        """Counts those who were seen away from zero."""
        totals = self.draws.sum(axis=1) - self.draws[:, scales.zero_cell(self.edges)]
        return float(np.median(totals))

    @property
    def everybody(self) -> float:
        return self.people + self.zeros * (self.zeros > _CONFIRMED * self.std)

    def spans(self, beyond: float) -> tuple[Ints, Ints]:
        """Gives each draw's first and last cells, if so many people may lie beyond each."""
        first, last = (np.cumsum(x, axis=1) > beyond for x in (self.draws, self.draws[:, ::-1]))
        return first.argmax(axis=1), len(self.noisy) - 1 - last.argmax(axis=1)

    def span(self, share: float) -> tuple[int, int]:
        """Gives the likely first and last cells, with this share of people beyond each."""
        first, last = self.spans(share * self.people)
        return int(np.median(first)), math.ceil(np.median(last))

    def bulk(self) -> tuple[int, int]:
        """It errs inwards, since one stray cell would make the next cut far too coarse."""
        lost = min(_LOST_IN_NOISE * self.std, self.people / 4)
        first, last = self.spans(max(_OUTSIDE_THE_BULK * self.people, lost))
        ends = (
            round(np.quantile(first, _SURE_OF_THE_BULK)),
            round(np.quantile(last, 1 - _SURE_OF_THE_BULK)),
        )
        return min(ends), max(ends)


class Search:
    """On the scale of whole numbers, each look has one more cell, for all fractions."""

    def __init__(
        self, survey: Survey | PublicSurvey, scale: Scale, values: Floats, people: Ints
    ) -> None:
        self._survey, self._scale = survey, scale
        is_fraction = (values % 1 != 0) & scale.is_whole
        self._values, self._people = values[~is_fraction], people[~is_fraction]
        self._fractions = int(people[is_fraction].sum())
        self._noisy_fractions: list[tuple[float, int]] = []  # each with its parts

    def fractions(self) -> float:
        """Gives by how many standard deviations the fractions stand out, over all looks."""
        noisy, parts = zip(*self._noisy_fractions, strict=True)
        return float(np.average(noisy, weights=parts) / max(self._survey.std(sum(parts)), 1e-9))

    def last_look(self, parts: int, people: float) -> Look:
        """Spends these parts of the survey. About so many `people` are thought to have a value."""
        cost = min(max(self._cost(people / _FOR_A_FIRST_LOOK), parts // 5), parts // 3)
        coarse, left = self._scale.coarse, parts - cost
        noisy = self._measured(coarse, cost)
        look = self._read(coarse, None, noisy, cost, _LIKELY)
        if not look.people:
            noisy = (cost * noisy + left * self._measured(coarse, left)) / parts
            return self._read(coarse, None, noisy, parts, _SURE)
        for _ in range(_MOST_CLOSER_LOOKS):
            first, last = look.bulk()
            low, high = look.edges[[first, last + 1]]
            spare = left - max(self._cost(look.people / _FOR_A_LAST_LOOK), left // 2)
            cost = min(max(self._cost(look.people / _FOR_A_CLOSER_LOOK), left // 16), spare)
            is_finest = self._last_step(look, left) == self._scale.steps[0]
            if last - first > 1 or is_finest or cost < self._cost(look.people / _FOR_ANY_LOOK):
                break
            step = self._scale.step_for(low, high, _CELLS_OF_A_CLOSER_LOOK)
            closer, left = self._finer(look, step, cost), left - cost
            if closer.people < _STILL_SEEN * look.people:
                break
            look = closer
        finest = self._finer(look, self._last_step(look, left), left)
        is_too_fine = finest.people < _STILL_SEEN * look.people
        return look if is_too_fine and look.is_sure else finest

    def _cost(self, std: float) -> int:
        return max(math.ceil((self._survey.std(1) / max(std, 1e-3)) ** 2), 1)

    def _last_step(self, look: Look, parts: int) -> float:
        first, last = look.bulk()
        low, high = look.edges[[first, last + 1]]
        deviations = look.people / max(self._survey.std(parts), 1e-9)
        short = min(deviations / _IN_A_SHORT_RUN, _SHORT_RUN)
        longest = max(short, min(deviations / _IN_A_LONG_RUN, _MOST_CELLS))
        if self._scale is scales.WHOLE and high - low <= longest:
            return 1.0
        # People who were all in one cell are likely to fill only a part of it.
        closer = min(deviations / _IN_A_LONG_RUN, _CELLS_OF_A_CLOSER_LOOK) * (first == last)
        cells = min(max(deviations / _IN_A_CELL, closer, _FEWEST_CELLS), _MOST_CELLS)
        return self._scale.step_for(low, high, cells)

    def _finer(self, look: Look, step: float, parts: int) -> Look:
        first, last = look.bulk()
        low, high = look.edges[[first, last + 1]]
        edges = self._scale.cut(low, high, step)
        noisy, deviations = self._measured(edges, parts), _CONFIRMED if look.is_sure else _LIKELY
        return self._read(edges, step, noisy, parts, deviations, (low, high))

    def _measured(self, edges: Floats, parts: int) -> Floats:
        counts = np.r_[scales.counted(edges, self._values, self._people), self._fractions]
        noisy = self._survey.counts(counts, parts)
        self._noisy_fractions.append((float(noisy[-1]), parts))
        return noisy[:-1]

    def _read(
        self,
        edges: Floats,
        step: float | None,
        noisy: Floats,
        parts: int,
        deviations: float,
        expected: tuple[float, float] = (-math.inf, math.inf),
    ) -> Look:
        """Where people are `expected`, a window needs only these deviations to be believed."""
        std, zero, (low, high) = self._survey.std(parts), scales.zero_cell(edges), expected
        is_zero = np.arange(len(noisy)) == zero
        # Many columns have a heap at zero, which says nothing of the cells beside it.
        in_chain = ~is_zero | (self._scale.is_whole and step == 1)
        could_be = (edges[1:] > low) & (edges[:-1] < high) & ~is_zero
        score, filled = posterior.strongest(noisy[could_be], std)
        if score <= deviations:
            could_be, deviations = ~is_zero, _SURE
            score, filled = posterior.strongest(noisy[could_be], std)
        if score <= deviations:
            return Look(edges, step, noisy, std, np.zeros((1, len(noisy))), False)
        cell = int(np.flatnonzero(could_be)[filled])
        odds = np.ones(len(noisy))
        if 0 <= (across := zero - int(np.sign(cell - zero))) < len(noisy) and (
            step is None or not low < 0 < high
        ):
            odds[across] = _ODDS_ACROSS_ZERO
        some = posterior.draws(noisy[in_chain], std, odds[in_chain], int(in_chain[:cell].sum()))
        draws = np.zeros((len(some), len(noisy)))
        draws[:, in_chain] = some
        return Look(edges, step, noisy, std, draws, score > _SURE)

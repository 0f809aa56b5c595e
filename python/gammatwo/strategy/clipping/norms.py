"""What noisy counts of people by octave say of their norms, in units of the guide.

Counts that stand out from the noise are taken as they are. Past the last of those is a model: the
counts decay by a ratio that itself falls each octave, as in a lognormal law, or by a small steady
ratio, as in a power law, or they stop. So their total is finite. Each such tail is weighed by how
well it fits the noisy counts, there and just before.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gammatwo._types import Floats
from gammatwo.queries.clipping import OCTAVES

_NORMS = 2.0**OCTAVES
_EXCESS = np.maximum(_NORMS - _NORMS[:, None], 0)  # by bound and octave
# A tail has a first ratio, at one of these places on a logarithmic scale, and its fall.
_RATIOS, _FALLS = (
    x.reshape(-1, 1) for x in np.meshgrid(np.linspace(0, 1, 24), [0.2, 0.35, 0.5, 0.65, 0.8, 1])
)
_LARGEST_RATIO, _LARGEST_STEADY_RATIO = 1.5, 0.36
# These may follow whatever came before. Each is a multiple of the chance of a tail that fits it.
_CHANCE_OF_A_STOP, _CHANCE_OF_A_POWER_LAW = 0.03, 0.1
_CLIFF = (
    15.0  # A count of more standard deviations than this seldom falls to nothing but by a rule.
)
_BEFORE = np.array([-1, -2])
_MISFIT_AN_OCTAVE = 0.2  # A real law's logarithm strays from the model's by about this much.
_DOUBT_OF_THE_MODEL = 0.4  # of what it puts back
# A count stands out by so many standard deviations. A false one far above the rest would blow up
# the noise, so it takes more there than right above one that stands out.
_ALONE, _IN_A_PAIR, _NEXT = 4.3, 4.1, 3.0
_OCTAVES_BELOW = 4  # Further below, the counts are noise that holds nothing of the total.
_DOUBT_OF_A_FEW = 0.25
_MOST_GROUPS = 64  # Past this many, most groups are small, and a user looks at the large ones.


class Loss(NamedTuple):
    """A bound cuts off this `share` of the total of all norms, and `doubt` is its error."""

    share: float = 0.0
    doubt: float = 0.0
    total: float = 0.0

    def within(self, wider: Loss) -> Loss:
        """No norm here is larger than the same person's there, so no more can have been cut."""
        most, doubt = (x * wider.total / self.total for x in wider[:2])
        return Loss(min(self.share, most), min(self.doubt, math.hypot(most, doubt)), self.total)

    def among_few(self) -> Loss:
        """A few of the people who were counted may have lost none, or much more than the rest."""
        return Loss(self.share, math.hypot(self.share, self.doubt, _DOUBT_OF_A_FEW))


class Norms(NamedTuple):
    """The arrays have a share of the total for a bound at each octave."""

    total: float
    shares: Floats
    doubts: Floats

    @classmethod
    def of(cls, noisy: Floats, std: float) -> Norms | None:
        """Gives None if no octave stands out."""
        if (seen := _standing_out(noisy / std)) is None:
            return None
        first, end = seen
        people = np.maximum(noisy[:end], 0)
        people[: max(first - _OCTAVES_BELOW, 0)] = 0
        tails, chances = _tails(people, noisy[end:], std)
        in_tails = tails @ _EXCESS[:, end:].T
        in_tail = chances @ in_tails
        total = float(_NORMS[:end] @ people + _NORMS[end:] @ (chances @ tails))
        lost = _EXCESS[:, :end] @ people + in_tail
        squares = _spreads(in_tails, in_tail, chances) ** 2 + (_DOUBT_OF_THE_MODEL * in_tail) ** 2
        squares += np.square(std * _EXCESS[:, :end]).sum(axis=1)
        return cls(total, lost / total, np.sqrt(squares) / total)

    def best_octave(self, std: float, groups: int = 1) -> int:
        """Trades noise against half of what is cut off. A person at the bound is 1 / std of it."""
        noise = std * _NORMS / np.maximum(1 - self.shares, 1e-9)
        errors = min(groups, _MOST_GROUPS) * noise**2 + (self.shares * self.total / 2) ** 2
        return int(OCTAVES[errors.argmin()])

    def loss_at(self, octave: int) -> Loss:
        place = octave - OCTAVES[0]
        return Loss(min(float(self.shares[place]), 1 - 1e-9), float(self.doubts[place]), self.total)


def _tails(people: Floats, beyond: Floats, std: float) -> tuple[Floats, Floats]:
    """Gives the counts of each tail that follows those `people`, and its chance."""
    last, least = people[-1], min(std / people[-1] / 20, 0.01)
    steps = np.r_[_BEFORE, 1 : len(beyond) + 1]
    ratios = np.log(least) + _RATIOS * np.log(_LARGEST_RATIO / least)
    logarithms = np.log(last) + ratios * steps + np.log(_FALLS) * steps * (steps - 1) / 2
    # The counts before may follow another law altogether, so their errors are Student's.
    before = np.maximum(np.r_[np.zeros(len(_BEFORE)), people][_BEFORE - 1], std)
    variances = (std / before) ** 2 + (std / last) ** 2 + (_MISFIT_AN_OCTAVE * _BEFORE) ** 2
    squares = np.square(logarithms[:, : len(_BEFORE)] - np.log(before)) / variances
    is_finite = ((_FALLS < 1) | (ratios <= math.log(_LARGEST_STEADY_RATIO)))[:, 0]
    priors = (1 + squares[is_finite] / 4).prod(axis=1) ** -2
    steady = ((_FALLS == 1) * np.exp(2 * ratios))[is_finite, 0]
    priors = priors / priors.sum() + _CHANCE_OF_A_POWER_LAW * steady / steady.sum()
    priors = np.r_[priors, _CHANCE_OF_A_STOP * max(last / std / _CLIFF, 1) ** 2]
    tails = np.vstack([np.exp(logarithms[is_finite, len(_BEFORE) :]), 0 * beyond])
    misfits = np.square((tails - beyond) / std).sum(axis=1) / 2
    chances = priors * np.exp(misfits.min() - misfits)
    return tails, chances / chances.sum()


def _spreads(values: Floats, means: Floats, chances: Floats) -> Floats:
    """A few tails are huge and unlikely, so each column's spread is read from its 95% point."""
    distances = np.abs(values - means)
    order = distances.argsort(axis=0)
    places = (chances[order].cumsum(axis=0) < 0.95).sum(axis=0)
    columns = np.arange(len(means))
    return np.asarray(distances[order[places, columns], columns] / 1.96)


def _standing_out(scores: Floats) -> tuple[int, int] | None:
    """Gives the first octave that stands out, and the one after the last."""
    if not len(seen := np.flatnonzero(scores > _ALONE)):
        pairs = np.flatnonzero(scores[:-1] + scores[1:] > _IN_A_PAIR * math.sqrt(2))
        if not len(seen := pairs + (scores[pairs + 1] > scores[pairs])):
            return None
    end = int(seen[-1]) + 1
    while end < len(scores) and scores[end] > _NEXT:
        end += 1
    return int(seen[0]), end

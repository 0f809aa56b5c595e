"""A column's error is kept to first order in the noise of the sums that it came from."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.strategy.routes.covariances import Mixture
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator

MOST_WEIGHTS = 1 << 23
_MOST_MIXTURES = 128


class Spread(NamedTuple):
    """The error is the sum of the mixtures, and of a part whose std is at most `loose`."""

    noisy: Estimates | None
    mixtures: tuple[Mixture, ...]
    loose: Floats

    @classmethod
    def of(cls, estimators: list[Estimator], slopes: list[Floats], noisy: Estimates) -> Spread:
        """Gives the error of a function of each group's own sums, from its derivatives."""
        groups = np.arange(len(slopes[0]))[:, None]
        pairs = zip(estimators, slopes, strict=False)
        mixtures = tuple(Mixture(estimator, groups, slope[:, None]) for estimator, slope in pairs)
        return cls(noisy, mixtures, np.zeros(len(groups)))

    @classmethod
    def at_most(cls, stds: Floats) -> Spread:
        return cls(None, (), stds)

    @property
    def width(self) -> int:
        return sum(mixture.groups.shape[1] for mixture in self.mixtures)

    def scaled(self, slopes: Floats) -> Spread:
        """A slope that is not finite counts as 0."""
        slopes = np.where(np.isfinite(slopes), slopes, 0)
        mixtures = (m._replace(weights=m.weights * slopes[:, None]) for m in self.mixtures)
        loose = np.where(slopes == 0, 0, self.loose * np.abs(slopes))
        return Spread(self.noisy, tuple(mixtures), loose)

    def plus(self, other: Spread) -> Spread:
        mixtures = list(self.mixtures)
        for new in other.mixtures:
            for place, old in enumerate(mixtures):
                if old.estimator is new.estimator and np.array_equal(old.groups, new.groups):
                    mixtures[place] = old._replace(weights=old.weights + new.weights)
                    break
            else:
                mixtures.append(new)
        total = Spread(self.noisy or other.noisy, tuple(mixtures), self.loose + other.loose)
        return total if len(mixtures) <= _MOST_MIXTURES else total.loosened()

    def loosened(self) -> Spread:
        return Spread.at_most(self.stds())

    def taken(self, rows: Ints) -> Spread:
        if self.width > len(self.mixtures) and self.width * len(rows) > MOST_WEIGHTS:
            return self.loosened().taken(rows)
        return Spread(self.noisy, tuple(m.taken(rows) for m in self.mixtures), self.loose[rows])

    def summed(self, members: Ints, weights: Floats) -> Spread:
        """Each new row is a weighted sum of the rows that are its members."""
        mixtures = [
            Mixture(
                m.estimator,
                m.groups[members].reshape(len(members), -1),
                (m.weights[members] * weights[..., None]).reshape(len(members), -1),
            )
            for m in self.mixtures
        ]
        loose = np.where(weights == 0, 0, self.loose[members] * weights).sum(axis=1)
        return Spread(self.noisy, tuple(mixtures), loose)

    @classmethod
    def stacked(cls, spreads: Sequence[Spread]) -> Spread:
        ends = np.cumsum([len(spread.loose) for spread in spreads])
        if sum(spread.width for spread in spreads) * ends[-1] > 4 * MOST_WEIGHTS:
            spreads = [spread.loosened() for spread in spreads]
        mixtures = []
        for spread, end in zip(spreads, ends, strict=True):
            margins = (end - len(spread.loose), ends[-1] - end), (0, 0)
            mixtures += [
                Mixture(m.estimator, np.pad(m.groups, margins), np.pad(m.weights, margins))
                for m in spread.mixtures
            ]
        noisy = next((spread.noisy for spread in spreads if spread.noisy), None)
        return cls(noisy, tuple(mixtures), np.concatenate([spread.loose for spread in spreads]))

    def stds(self) -> Floats:
        """Where the squares of a row's weights could leave the doubles, it is rescaled first."""
        sizes = sum((np.abs(m.weights).sum(axis=1) for m in self.mixtures), np.zeros(1))
        is_extreme = np.isfinite(sizes) & (sizes > 1e-300) & ((sizes < 1e-100) | (sizes > 1e100))
        if not is_extreme.any():
            return self._stds()
        units = np.where(is_extreme, sizes, 1)
        return np.asarray(self.scaled(1 / units)._stds() * units)

    def _stds(self) -> Floats:
        variances = np.zeros(len(self.loose))
        for a, b in itertools.combinations_with_replacement(self.mixtures, 2):
            shared = self._shared(a, b)
            bounded = self._bound(a) * self._bound(b) if shared is None else shared
            variances += bounded if a is b else 2 * bounded
        return np.asarray(np.sqrt(np.maximum(variances, 0)) + self.loose)

    def covariances(self, other: Spread) -> Floats:
        """The loose parts are left out."""
        each = (self._shared(a, b) for a in self.mixtures for b in other.mixtures)
        return sum((x for x in each if x is not None), np.zeros(len(self.loose)))

    def _shared(self, a: Mixture, b: Mixture) -> Floats | None:
        if self.noisy is None or not (a.weights.any(axis=1) & b.weights.any(axis=1)).any():
            return np.zeros(len(self.loose))
        return self.noisy.covariance(a, b)

    def _bound(self, mixture: Mixture) -> Floats:
        return np.asarray(np.abs(mixture.weights).sum(axis=1) * mixture.estimator.worst**0.5)

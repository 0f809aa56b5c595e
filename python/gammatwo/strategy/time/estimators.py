"""A term of a growing table as components, each read from the layers on its axes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.factorization.time.estimates import Parts
from gammatwo.queries.linear import Estimate, LinearQuery, Timing
from gammatwo.strategy.routes.components import Piece
from gammatwo.strategy.routes.covariances import Estimates, Mixture, shared_noise
from gammatwo.strategy.routes.estimators import Readable
from gammatwo.strategy.routes.summed import SummedEstimator
from gammatwo.strategy.time.layers import Axes, Layer, Lines

_MOST_PAIRS = 1 << 21


class Layered(NamedTuple):
    """One component. `variances` has a row for each layer, and a column for each set of periods."""

    piece: Piece
    layers: tuple[Layer, ...]
    variances: Floats

    @property
    def joint(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(1 / (1 / self.variances).sum(axis=0))

    def weights(self, place: int) -> tuple[Ints, Floats]:
        """The sets that a layer knows, and its share in their answers."""
        sets = np.flatnonzero(np.isfinite(self.variances[place]))
        return sets, (self.joint / self.variances[place])[sets]


class TimedEstimator:
    def __init__(self, query: LinearQuery, timing: Timing, components: list[Layered]) -> None:
        self.query = query
        self.timing = timing
        self.components = components
        each = (part.piece.size * part.joint for part in components)
        self.by_set: Floats = sum(each, np.zeros(timing.periods.count))
        self.worst = float(self.by_set.max(initial=0))

    @classmethod
    def of(
        cls, query: LinearQuery, timing: Timing, pieces: list[Piece], form: Lines
    ) -> TimedEstimator:
        components, periods = [], timing.periods
        for piece in pieces if periods.count else ():
            layers = form.layers.get(piece.block.repeated, ())
            variances = np.reshape([x.variances(periods) for x in layers], (-1, periods.count))
            components.append(Layered(piece, layers, variances))
        return cls(query, timing, components)

    def estimate(self, form: Any, estimates: Mapping[tuple[Axes, int], Parts]) -> Estimate:
        query, (periods, sets, places) = self.query, self.timing
        values = np.zeros((len(sets), query.width))
        for part in self.components:
            sums: Any = None
            for place, layer in enumerate(part.layers):
                known, weights = part.weights(place)
                parts = estimates[part.piece.block.repeated, place]
                sums = np.zeros((periods.count + 1, parts[-1].shape[1])) if sums is None else sums
                if len(known):
                    sums[known] += weights[:, None] * layer.sums(periods.only(known), parts)
            values += part.piece.values_among(sums, query, sets, places)
        factors = query.reduced.factors[places, None]
        variances = np.r_[self.by_set, 0][sets, None] * query.squared_factors[places, None]
        return Estimate(values * factors + 0.0, variances.repeat(query.width, 1))

    def with_total(self, form: Any) -> Floats:
        _, sets, places = self.timing
        covariances = np.zeros((len(sets), self.query.width))
        for part in self.components:
            variances = part.piece.size * np.r_[part.joint, 0][sets, None]
            covariances += variances * part.piece.correlations()
        return np.asarray(covariances * self.query.squared_factors[places, None])


class TimedEstimates(Estimates):
    def __init__(self, form: Readable, estimates: Mapping[tuple[Axes, int], Parts]) -> None:
        super().__init__(form, estimates)

    def covariance(self, a: Mixture, b: Mixture) -> Floats | None:
        """It is a product: that of two groups' timeless parts, times that of their periods."""
        first, second = a.estimator, b.estimator
        if not (isinstance(first, TimedEstimator) and isinstance(second, TimedEstimator)):
            raise TypeError("The readings are not of this table.")
        theirs = {part.piece.block: part for part in second.components}
        pairs = [(x, theirs[x.piece.block]) for x in first.components if x.piece.block in theirs]
        total = np.zeros(len(a.groups))
        for ours, other in pairs:
            if (shared := _Shared(first, ours, second, other).between(a, b)) is None:
                return None
            total += shared
        return total


class _Shared(NamedTuple):
    """The noise that two readings have from one block."""

    first: TimedEstimator
    ours: Layered
    second: TimedEstimator
    theirs: Layered

    def between(self, a: Mixture, b: Mixture) -> Floats | None:
        one, other = self.first.timing, self.second.timing
        sets_a, sets_b = one.sets[a.groups], other.sets[b.groups]
        is_paired = sets_a.shape[1] == 1 and np.array_equal(sets_a, sets_b)
        if is_paired and np.array_equal(one.periods.labels, other.periods.labels):
            return np.asarray(self._timeless(a, b) * np.r_[self.ours.joint, 0][sets_a[:, 0]])
        if (in_time := self._in_time()) is None:
            return None
        if one.periods.count == other.periods.count == 1:
            a, b = (
                x._replace(weights=x.weights * (at >= 0)) for x, at in ((a, sets_a), (b, sets_b))
            )
            return np.asarray(self._timeless(a, b) * in_time[0, 0])
        if sets_a.shape[1] == sets_b.shape[1] == 1:
            return np.asarray(self._timeless(a, b) * in_time[sets_a[:, 0], sets_b[:, 0]])
        return self._by_matrix(a, b, in_time)

    def _by_matrix(self, a: Mixture, b: Mixture, in_time: Floats) -> Floats | None:
        from scipy import sparse

        one, other = self.first.timing, self.second.timing
        sizes = len(one.sets), len(other.sets)
        if max(sizes) * max(*sizes, len(a.groups)) > 8 * _MOST_PAIRS:
            return None
        # A group that stands for each timeless one.
        stand_ins = [np.unique(x.places, return_index=True)[1] for x in (one, other)]
        if len(stand_ins[0]) * len(stand_ins[1]) > _MOST_PAIRS:
            return None
        grids = [x.reshape(-1, 1) for x in np.meshgrid(*stand_ins, indexing="ij")]
        units = (
            Mixture(x.estimator, g, np.ones(g.shape)) for x, g in zip((a, b), grids, strict=True)
        )
        timeless = self._timeless(*units).reshape(len(stand_ins[0]), -1)
        matrix = timeless[np.ix_(one.places, other.places)] * in_time[np.ix_(one.sets, other.sets)]
        left, right = (
            sparse.csr_array(
                (x.weights.ravel(), (np.indices(x.groups.shape)[0].ravel(), x.groups.ravel())),
                shape=(len(x.groups), size),
            )
            for x, size in zip((a, b), sizes, strict=True)
        )
        return np.asarray((np.asarray(left @ matrix) * right.toarray()).sum(axis=1))

    def _timeless(self, a: Mixture, b: Mixture) -> Floats:
        """As if both had the same periods, with a variance of 1."""
        mixtures = [
            Mixture(
                SummedEstimator(estimator.query, 0, [(part.piece, 1, 1)]),
                estimator.timing.places[mixture.groups],
                mixture.weights,
            )
            for mixture, estimator, part in ((a, *self[:2]), (b, *self[2:]))
        ]
        return shared_noise(mixtures[0], mixtures[1], lambda x, y: float(x.q[0] * y.q[0]))

    def _in_time(self) -> Floats | None:
        """Between each two sets of periods, with a last row and column of 0."""
        one, other = self.first.timing.periods, self.second.timing.periods
        if max(one.count, other.count) ** 2 > 8 * _MOST_PAIRS:
            return None
        total = np.zeros((one.count + 1, other.count + 1))
        for place, layer in enumerate(self.ours.layers):
            (rows, left), (columns, right) = self.ours.weights(place), self.theirs.weights(place)
            if len(rows) and len(columns):
                shared = layer.covariances(one.only(rows), other.only(columns))
                total[np.ix_(rows, columns)] += left[:, None] * shared * right
        return total

"""A query on a growing table as components, each read from the layers on its axes."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.factorization.time.estimates import Layer, Parts
from gammatwo.queries.linear import Estimate, LinearQuery, Timing
from gammatwo.queries.periods import Periods
from gammatwo.strategy.routes.components import Piece
from gammatwo.strategy.routes.covariances import Mixture, shared_noise
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator
from gammatwo.strategy.routes.summed import ComponentEstimator
from gammatwo.strategy.time.layers import Axes, LayeredForm

_MOST_PAIRS = 1 << 21


class Layered:
    """A component has variances in a row for each layer, and a column for each set of periods."""

    def __init__(self, piece: Piece, layers: tuple[Layer, ...], periods: Periods) -> None:
        self.piece = piece
        self.layers = layers
        self.variances = np.reshape([x.variances(periods) for x in layers], (-1, periods.count))
        with np.errstate(divide="ignore"):
            self.joint: Floats = 1 / (1 / self.variances).sum(axis=0)

    def weights(self, place: int) -> tuple[Ints, Floats]:
        """Returns the sets that a layer knows, and its share in their answers."""
        sets = np.flatnonzero(np.isfinite(self.variances[place]))
        return sets, (self.joint / self.variances[place])[sets]


class TimedEstimator(ComponentEstimator):
    def __init__(
        self, query: LinearQuery, route: str, timing: Timing, pieces: list[Piece], form: LayeredForm
    ) -> None:
        self.query = query
        self.route = route
        self.timing = timing
        self.groups = timing.places
        self.components = [
            Layered(piece, form.layers.get(piece.block.repeated, ()), timing.periods)
            for piece in (pieces if timing.periods.count else ())
        ]
        each = (part.piece.size * part.joint for part in self.components)
        self.by_set: Floats = sum(each, np.zeros(timing.periods.count))
        self.worst = float(self.by_set.max(initial=0))

    def piece_variances(self) -> Iterator[tuple[Piece, Floats]]:
        for part in self.components:
            yield part.piece, part.piece.size * np.append(part.joint, 0)[self.timing.sets]

    def estimate(self, estimates: Mapping[tuple[Axes, int], Parts]) -> Estimate:
        query, (periods, sets, places, _) = self.query, self.timing
        values = np.zeros((len(sets), query.width))
        for part in self.components:
            axes = part.piece.block.repeated
            sums = np.zeros((periods.count + 1, estimates[axes, 0][-1].shape[1]))
            for place, layer in enumerate(part.layers):
                known, weights = part.weights(place)
                if len(known):
                    own = layer.sums(periods.only(known), estimates[axes, place])
                    sums[known] += weights[:, None] * own
            values += part.piece.values_among(sums, query, sets, places)
        return self._with_factors(values, np.append(self.by_set, 0)[sets])


class TimedEstimates(Estimates):
    def __init__(self, form: LayeredForm, estimates: Mapping[tuple[Axes, int], Parts]) -> None:
        super().__init__(form)
        self._estimates = estimates

    def _estimate(self, estimator: Estimator) -> Estimate:
        assert isinstance(estimator, TimedEstimator)
        return estimator.estimate(self._estimates)

    def _covariance(self, a: Mixture, b: Mixture) -> Floats | None:
        """On each block it is that of two groups' timeless parts, times that of their periods."""
        first, second = a.estimator, b.estimator
        assert isinstance(first, TimedEstimator) and isinstance(second, TimedEstimator)
        theirs = {part.piece.block: part for part in second.components}
        pairs = [(x, theirs[x.piece.block]) for x in first.components if x.piece.block in theirs]
        total = np.zeros(len(a.groups))
        for ours, other in pairs:
            if (shared := _Shared(first, ours, second, other).between(a, b)) is None:
                return None
            total += shared
        return total


class _Shared(NamedTuple):
    """Two estimators have this noise from one block."""

    first: TimedEstimator
    ours: Layered
    second: TimedEstimator
    theirs: Layered

    def between(self, a: Mixture, b: Mixture) -> Floats | None:
        one, other = self.first.timing, self.second.timing
        # The finer groups of a rollup's group all have the same periods.
        sets_a, sets_b = one.sets[a.groups[:, :: a.span]], other.sets[b.groups[:, :: b.span]]
        is_paired = sets_a.shape[1] == 1 and np.array_equal(sets_a, sets_b)
        if is_paired and np.array_equal(one.periods.labels, other.periods.labels):
            return np.asarray(self._timeless(a, b) * np.r_[self.ours.joint, 0][sets_a[:, 0]])
        if (in_time := self._in_time()) is None:
            return None
        if one.periods.count == other.periods.count == 1:
            a = a._replace(weights=a.weights * (one.sets[a.groups] >= 0))
            b = b._replace(weights=b.weights * (other.sets[b.groups] >= 0))
            return np.asarray(self._timeless(a, b) * in_time[0, 0])
        if sets_a.shape[1] == sets_b.shape[1] == 1:
            return np.asarray(self._timeless(a, b) * in_time[sets_a[:, 0], sets_b[:, 0]])
        return self._by_matrix(a, b, in_time)

    def _by_matrix(self, a: Mixture, b: Mixture, in_time: Floats) -> Floats | None:
        one, other = self.first.timing, self.second.timing
        sizes = len(one.sets), len(other.sets)
        if max(sizes) * max(*sizes, len(a.groups)) > 8 * _MOST_PAIRS:
            return None
        # One row stands for each timeless group.
        stand_ins = [np.unique(x.places, return_index=True)[1] for x in (one, other)]
        if len(stand_ins[0]) * len(stand_ins[1]) > _MOST_PAIRS:
            return None
        grids = [x.reshape(-1, 1) for x in np.meshgrid(*stand_ins, indexing="ij")]
        units = (
            Mixture(x.estimator, g, np.ones(g.shape)) for x, g in zip((a, b), grids, strict=True)
        )
        timeless = self._timeless(*units).reshape(len(stand_ins[0]), -1)
        matrix = timeless[np.ix_(one.places, other.places)] * in_time[np.ix_(one.sets, other.sets)]
        left, right = a.matrix(a.groups, sizes[0]), b.matrix(b.groups, sizes[1])
        return np.asarray((np.asarray(left @ matrix) * right.toarray()).sum(axis=1))

    def _timeless(self, a: Mixture, b: Mixture) -> Floats:
        """Returns the covariance as if both had the same periods, with a variance of 1."""
        ours, theirs = self.ours.piece, self.theirs.piece
        return shared_noise(
            Mixture(self.first, self.first.timing.places[a.groups], a.weights),
            Mixture(self.second, self.second.timing.places[b.groups], b.weights),
            [(ours, theirs, float(ours.q[0] * theirs.q[0]))],
        )

    def _in_time(self) -> Floats | None:
        """Returns the covariance of each two sets of periods, with a last row and column of 0."""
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

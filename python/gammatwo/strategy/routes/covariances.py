"""The noise that two estimators share, through the blocks that both read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.queries.axes import Axis, is_centred, size_of
from gammatwo.strategy.routes.components import Piece
from gammatwo.strategy.routes.estimators import Estimator

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Mixture(NamedTuple):
    """Each row stands for one value of a result: a weighted sum of an estimator's groups."""

    estimator: Estimator
    groups: Ints
    weights: Floats
    span: int = 1  # each run of this many columns stands for one group of a rollup

    def taken(self, rows: Ints | slice) -> Mixture:
        return Mixture(self.estimator, self.groups[rows], self.weights[rows])

    def pairs(self, other: Mixture) -> bool:
        """Tells whether each row of both has one group, and the same one."""
        return self.groups.shape[1] == 1 and np.array_equal(self.groups, other.groups)

    def times(self, other: Mixture, covariances: Floats) -> Floats:
        """Returns the covariance of each row with its pair, given that of each group."""
        return np.asarray(self.weights[:, 0] * other.weights[:, 0] * covariances[self.groups[:, 0]])

    def matrix(self, columns: Ints, size: int) -> csr_array[np.float64]:
        """Adds up each row's weights by `columns`, which has the shape of `groups`."""
        from scipy.sparse import csr_array

        entries = self.weights.ravel(), (np.indices(columns.shape)[0].ravel(), columns.ravel())
        return csr_array(entries, shape=(len(columns), size))


def shared_noise(a: Mixture, b: Mixture, pairs: Iterable[tuple[Piece, Piece, float]]) -> Floats:
    """Returns each row's covariance, given q P qᵀ for each two pieces that lie on one block.

    On a centred axis of size n, two groups have covariance (n · [same] − 1) / (n − 1).
    """
    ours, theirs = a.estimator.query, b.estimator.query
    total = np.zeros(len(a.groups))
    # For each set of axes, this is the multiple that is added wherever two groups agree on them.
    plain: dict[tuple[Axis, ...], float] = defaultdict(float)
    for piece, other, product in pairs:
        multiples: dict[tuple[Axis, ...], float] = {(): product}
        for axis in piece.block.repeated:
            n = size_of(axis, ours.shape)
            if axis in ours.places and axis in theirs.places:
                same, apart = (n / (n - 1), -1 / (n - 1)) if is_centred(axis) else (1, 0)
                multiples = {(*axes, axis): same * m for axes, m in multiples.items()} | {
                    axes: apart * m for axes, m in multiples.items() if apart
                }
            elif axis in piece.units and axis in other.units:
                cosine = float(piece.units[axis] @ other.units[axis])
                multiples = {axes: cosine * m for axes, m in multiples.items()}
        if piece.units.keys() == other.units.keys():
            for axes, multiple in multiples.items():
                plain[axes] += multiple
        else:
            scaled = _scaled(a, other), _scaled(b, piece)
            total += sum(m * _agreeing(*scaled, axes) for axes, m in multiples.items())
    scaled = _scaled(a, None), _scaled(b, None)
    return np.asarray(total + sum(m * _agreeing(*scaled, axes) for axes, m in plain.items()))


def _scaled(mixture: Mixture, against: Piece | None) -> Mixture:
    """Multiplies in the groups' factors, and the other piece's test of each key that it tests."""
    estimator, groups, weights, _ = mixture
    places, factors = estimator.query.places, estimator.query.reduced.factors
    for axis, unit in against.units.items() if against else ():
        if axis in places:
            factors = factors * unit[places[axis]] * (len(unit) / (len(unit) - 1)) ** 0.5
    return Mixture(estimator, groups, weights * factors[groups])


def _agreeing(a: Mixture, b: Mixture, axes: tuple[Axis, ...]) -> Floats:
    """For each row, adds up the products of the weights whose groups agree on the axes."""
    if not axes:
        return np.asarray(a.weights.sum(axis=1) * b.weights.sum(axis=1))
    ours, theirs = a.estimator.query.places, b.estimator.query.places
    if 1 in (a.groups.shape[1], b.groups.shape[1]):
        agree = np.all([ours[x][a.groups] == theirs[x][b.groups] for x in axes], axis=0)
        return np.asarray((a.weights * b.weights * agree).sum(axis=1))
    both = np.stack([np.r_[ours[axis], theirs[axis]] for axis in axes], axis=1)
    labels = np.unique(both, axis=0, return_inverse=True)[1].reshape(-1)
    left = a.matrix(labels[a.groups], len(labels))
    right = b.matrix(labels[len(ours[axes[0]]) + b.groups], len(labels))
    return np.asarray(left.multiply(right).sum(axis=1))

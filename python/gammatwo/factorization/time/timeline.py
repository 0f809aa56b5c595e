"""One factorization over time, whose working size stays bounded however long it runs.

Time is cut only where queries have cut it. A *leaf* is a stretch of periods with no cut inside. A
cell is one leaf, or several old ones merged, and every row is constant on each cell. P is the
covariance of the errors of the cells' sums.

No later row can tell merged leaves apart. So given the cells' sums u, the error of the rest of them
is slopes · (error of u) + e for good, with e independent of everything later. A shelf keeps that,
and any query on the leaves still has its exact least-squares answer and variance.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Floats, Ints
from gammatwo.factorization.time.steps import Merger, Opening, Row, Step
from gammatwo.queries.periods import Periods

LIVE = -1  # the stage after the last shelf
_SETS_AT_ONCE = 512
_LEAST_WORK_FOR_BLAS = 1 << 22  # which would wait for its threads on a busy machine


class Shelf(NamedTuple):
    """What a merger put away. Of its cells, `firsts` stand for their groups."""

    parents: Ints  # for each cell, the group of the shelf before that it lies in, or −1
    starts: Ints  # for each cell that is a leaf and is merged here, its first period; else −1
    groups: Ints
    firsts: Ints
    others: Ints
    slopes: Floats  # of the others on the groups' sums
    covariance: Floats  # of the others, given those sums


class Timeline(NamedTuple):
    owners: Ints  # for each period, its cell or −1
    is_cut: NDArray[np.bool_]  # for each period and the end, whether a leaf starts or ends there
    covariance: Floats
    starts: Ints  # this and the next three have an entry for each cell
    volumes: Ints  # how many leaves
    spend: Floats
    parents: Ints
    shelves: tuple[Shelf, ...] = ()
    first_target: float = 0.0

    @classmethod
    def empty(cls, periods: int) -> Timeline:
        none, is_cut = np.zeros(0, np.int64), np.zeros(periods + 1, bool)
        return cls(np.full(periods, -1), is_cut, np.zeros((0, 0)), none, none, np.zeros(0), none)

    def new_cuts(self, periods: Periods) -> Ints:
        """Those that the queries make inside leaves."""
        at = periods.changes
        return at[~self.is_cut[at] & (self.owners[at] >= 0)]

    def variances(self, periods: Periods) -> Floats:
        """Infinite for a set that is no union of leaves."""
        labels, cuts = periods.labels, self.new_cuts(periods)
        is_known = np.ones(periods.count + 1, bool)
        is_known[labels[self.owners < 0]] = False
        is_known[labels[cuts]] = is_known[labels[cuts - 1]] = False
        variances = np.full(periods.count, np.inf)
        for sets in _in_pieces(np.flatnonzero(is_known[:-1])):
            stages = self.stages(periods.only(sets))
            variances[sets] = sum(self.stage_variances(*stage) for stage in stages)
        return variances

    def stage_variances(self, stage: int, weights: Floats) -> Floats:
        image = product(weights, self._covariance_of(stage))
        return np.asarray(np.einsum("ij,ij->i", image, weights))

    def covariances(self, ours: Periods, theirs: Periods) -> Floats:
        """Between each two sets, which must be unions of leaves."""
        total, weights_of = np.zeros((ours.count, theirs.count)), dict(self.stages(theirs))
        for stage, weights in self.stages(ours):
            if stage in weights_of:
                total += product(product(weights, self._covariance_of(stage)), weights_of[stage].T)
        return total

    def sums(self, periods: Periods, parts: Sequence[Floats]) -> Floats:
        """A row for each set. `parts` are the estimates for each stage, a column for each copy."""
        pieces = (periods.only(sets) for sets in _in_pieces(np.arange(periods.count)))
        return np.vstack([sum(product(w, parts[at]) for at, w in self.stages(x)) for x in pieces])

    def stages(self, periods: Periods) -> Iterator[tuple[int, Floats]]:
        """The queries as weights on independent errors: those of some shelves, then the cells'."""
        labels, sets = periods.labels, np.arange(periods.count)[:, None]
        of_cells = labels[self.starts]
        if not self.shelves or np.array_equal(np.r_[of_cells, -1][self.owners], labels):
            yield LIVE, (of_cells == sets).astype(float)
            return
        carried = np.zeros((periods.count, 0))
        for stage, shelf in enumerate(self.shelves):
            direct = np.where(shelf.starts >= 0, labels[shelf.starts], -1)
            if carried.size or direct.max() >= 0:
                weights = (direct == sets) + _inherited(carried, shelf.parents)
                shared = weights[:, shelf.firsts]
                rest = weights[:, shelf.others] - shared[:, shelf.groups[shelf.others]]
                yield stage, rest
                carried = shared + product(rest, shelf.slopes)
        direct = np.where(self.volumes == 1, of_cells, -1)
        yield LIVE, (direct == sets) + _inherited(carried, self.parents)

    def gain(self, row: Floats) -> Floats:
        """How the cells' estimates move with a row's innovation."""
        image = np.einsum("ij,j", self.covariance, row)
        return np.asarray(image / (1 + image @ row))

    def after(self, step: Step) -> Timeline:
        if isinstance(step, Opening):
            return self._opened(step)
        if isinstance(step, Merger):
            return self._merged(step.groups)
        if not isinstance(step, Row):
            raise TypeError("A timeline takes no tally.")
        image = np.einsum("ij,j", self.covariance, step.entries)
        image /= np.sqrt(1 + image @ step.entries)
        return self._replace(
            covariance=self.covariance - np.outer(image, image), spend=self.spend + step.entries**2
        )

    def _covariance_of(self, stage: int) -> Floats:
        return self.covariance if stage == LIVE else self.shelves[stage].covariance

    def _opened(self, step: Opening) -> Timeline:
        """A stretch cut from a leaf is known from its own measurement alone, and the rest of that
        leaf is what remains of the sum."""
        size, hosts, variances = len(self.starts), self.owners[step.starts], step.scales**-2.0
        cells, is_split = size + np.arange(len(hosts)), hosts >= 0
        covariance = np.pad(self.covariance, (0, len(hosts)))
        covariance[cells, cells] = variances
        cut, host = cells[is_split], hosts[is_split]
        covariance[cut, host] = covariance[host, cut] = -variances[is_split]
        np.add.at(covariance, (host, host), variances[is_split])
        owners, is_cut = self.owners.copy(), self.is_cut.copy()
        for cell, start, end in zip(cells, step.starts, step.ends, strict=True):
            owners[start:end] = cell
        is_cut[step.starts] = is_cut[step.ends] = True
        starts = np.r_[self.starts, step.starts]
        for cell in set(host.tolist()):
            starts[cell] = np.argmax(owners == cell)
        return Timeline(
            owners,
            is_cut,
            covariance,
            starts,
            np.r_[self.volumes, np.ones_like(cells)],
            np.r_[self.spend, np.r_[self.spend, 0][hosts] + step.scales**2],
            np.r_[self.parents, np.r_[self.parents, -1][hosts]],
            self.shelves,
            self.first_target or step.target,
        )

    def _merged(self, groups: Ints) -> Timeline:
        _, firsts, members = np.unique(groups, return_index=True, return_counts=True)
        others = np.setdiff1d(np.arange(len(groups)), firsts)
        with_sums = summed_rows(self.covariance, groups)
        of_sums = summed_rows(with_sums.T, groups)
        slopes = np.linalg.solve(of_sums, with_sums[:, others]).T
        rest = self.covariance[np.ix_(others, others)] - slopes @ with_sums[:, others]
        leaves = np.where((self.volumes == 1) & (members[groups] > 1), self.starts, -1)
        shelf = Shelf(self.parents, leaves, groups, firsts, others, slopes, (rest + rest.T) / 2)
        spend = np.zeros(len(firsts))
        np.maximum.at(spend, groups, self.spend)
        return self._replace(
            owners=np.r_[groups, -1][self.owners],
            covariance=(of_sums + of_sums.T) / 2,
            starts=self.starts[firsts],
            volumes=summed_rows(self.volumes, groups),
            spend=spend,
            parents=np.arange(len(firsts)),
            shelves=(*self.shelves, shelf),
        )


def summed_rows(rows: NDArray[Any], groups: Ints) -> NDArray[Any]:
    """No group is empty."""
    order = np.argsort(groups, kind="stable")
    return np.add.reduceat(rows[order], np.flatnonzero(np.diff(groups[order], prepend=-1)))


def product(a: Floats, b: Floats) -> Floats:
    is_small = a.size * b.shape[1] < _LEAST_WORK_FOR_BLAS
    return np.asarray(np.einsum("ij,jk", a, b) if is_small else a @ b)


def _inherited(carried: Floats, parents: Ints) -> Floats:
    if not carried.size:
        return np.zeros((len(carried), len(parents)))
    return np.asarray(carried[:, parents] * (parents >= 0))


def _in_pieces(sets: Ints) -> Iterator[Ints]:
    return (sets[start : start + _SETS_AT_ONCE] for start in range(0, len(sets), _SETS_AT_ONCE))

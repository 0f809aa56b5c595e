"""The rollup route: a key such as month(day) is read by adding up the groups of a finer key.

It only reads, and is tried last. The finer query can be far larger than the statement, so it is
never kept with it, but made again for a request that needs values.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Generic, NamedTuple, TypeAlias

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.queries.axes import Axis, Classes, Listed, Number, size_of
from gammatwo.queries.conditions import canonical, conjuncts, tested_columns
from gammatwo.queries.linear import LinearQuery
from gammatwo.queries.refinement import refined, refines
from gammatwo.strategy.routes.cache import Form, Reads, Route
from gammatwo.strategy.routes.summed import ComponentEstimator

_MOST_REFINEMENTS = 16

RoutesOf: TypeAlias = Callable[[LinearQuery], Sequence[Route[Form, ComponentEstimator | None]]]


class Finer(NamedTuple):
    estimator: ComponentEstimator
    parents: Ints  # for each of its rows, the row of the rollup that it adds to


class RollupEstimator(Generic[Form]):
    """`remake` gives the finer estimator again, on any form for which this one stands."""

    route = "rollup"

    def __init__(self, query: LinearQuery, finer: Finer, remake: Callable[[Form], Finer]) -> None:
        self.query = query
        self.remake = remake
        self.blocks = finer.estimator.blocks
        rows = query.groups.size if query.timing is None else len(query.timing.sets)
        self.variances, self.with_total = np.zeros(rows), np.zeros((rows, query.width))
        for variances, correlations in _piece_variances(query, finer, rows):
            self.variances += variances
            self.with_total += np.outer(variances, correlations)
        self.worst = float(self.variances.max())


def _piece_variances(
    query: LinearQuery, finer: Finer, rows: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yields what each piece adds to the variance of each row, with the piece's correlations.

    Two finer groups have correlation ∏ (n · [same] − 1) / (n − 1) over a piece's keys. Multiplied
    out, that has one part for each subset of the keys, which joins the groups that agree on it.
    """
    (estimator, parents), fine = finer, finer.estimator.query
    factors = np.copysign(np.sqrt(fine.squared_factors), fine.reduced.factors)[estimator.groups]
    # The groups of one row all agree on a key that was not refined.
    changed = {key for key in fine.places if key not in (*query.groups.keys, query.clipped)}

    @cache
    def squared_sums(axes: tuple[Axis, ...]) -> Floats:
        if len(axes) == len(changed):  # no two groups of a row agree on them all
            return np.asarray(np.bincount(parents, factors**2, rows))
        labels, owners = parents, np.arange(rows)
        for axis in axes:
            size, places = size_of(axis, fine.shape), fine.places[axis][estimator.groups]
            distinct, labels = np.unique(labels * size + places, return_inverse=True)
            owners = owners[distinct // size]
        return np.asarray(np.bincount(owners, np.bincount(labels, factors, len(owners)) ** 2, rows))

    for piece, variance in estimator.piece_variances():
        keys = [axis for axis in piece.block.repeated if axis in changed]
        total, scales = np.zeros(rows), np.zeros(rows)
        for is_same in itertools.product((False, True), repeat=len(keys)):
            same = tuple(itertools.compress(keys, is_same))
            multiple = math.prod(size_of(key, fine.shape) for key in same)
            total += (-1) ** (len(keys) - len(same)) * float(multiple) * squared_sums(same)
        scales[parents] = variance / math.prod(size_of(key, fine.shape) - 1.0 for key in keys)
        yield np.maximum(total, 0) * scales, piece.correlations()


@dataclass(eq=False)
class RollupRoute(Route[Form, RollupEstimator[Form] | None]):
    query: LinearQuery
    finer: dict[Classes, int | Classes]
    routes_of: RoutesOf[Form]

    def build(self, form: Form, target: float) -> tuple[RollupEstimator[Form] | None, Reads]:
        """Takes the best route of the finer query, so that what was covered stays covered."""
        found, reads = [], list[frozenset[Axis]]()
        if (refinement := refined(self.query, self.finer)) is not None:
            for place, route in enumerate(self.routes_of(refinement.query)):
                estimator, its_reads = route.build(form, math.inf)
                reads += its_reads or ()
                if estimator is not None and estimator.worst < math.inf:
                    finer = Finer(estimator, refinement.parents)
                    found.append(RollupEstimator(self.query, finer, partial(self._remade, place)))
        return min(found, key=lambda each: each.worst, default=None), reads

    def _remade(self, place: int, form: Form) -> Finer:
        refinement = refined(self.query, self.finer)
        assert refinement is not None
        estimator = self.routes_of(refinement.query)[place].estimator(form)
        assert estimator is not None
        return Finer(estimator, refinement.parents)


class Rollups(Generic[Form]):
    """A query has one rollup route for each choice among the finer keys that were measured."""

    def __init__(self, query: LinearQuery, routes_of: RoutesOf[Form]) -> None:
        self._query = query
        self._routes_of = routes_of
        is_additive = query.distinct is None and not (query.clipped and query.clipped.inputs)
        self._keys = [key for key in query.groups.keys if isinstance(key, Classes) and is_additive]
        self._routes: dict[tuple[int | Classes, ...], RollupRoute[Form]] = {}

    def on(self, form: Form) -> Iterator[RollupRoute[Form]]:
        if not self._keys:
            return
        measured = set[Axis]().union(*blocks_with_tests(self._query, form.stamps))
        measured.update(*[axis.axes for axis in measured if type(axis) is Listed])
        axes = [axis for axis in measured if isinstance(axis, int) or type(axis) is Classes]
        choices = [
            [key, *sorted((x for x in axes if refines(x, key)), key=_finest_first)]
            for key in self._keys
        ]
        for chosen in itertools.islice(itertools.product(*choices), 1, _MOST_REFINEMENTS + 1):
            finer = {key: x for key, x in zip(self._keys, chosen, strict=True) if x is not key}
            yield self._routes.setdefault(chosen, RollupRoute(self._query, finer, self._routes_of))


def blocks_with_tests(
    query: LinearQuery, blocks: Iterable[frozenset[Axis]]
) -> Iterator[frozenset[Axis]]:
    """Yields the blocks that hold, lumped or split, every test that no finer key could settle.

    Without one there is no rollup, so most statements are spared the making of a finer query.
    """
    keyed = {*query.groups.cells, *([query.timing.axis] if query.timing else [])}
    tests = {canonical(x) for x in conjuncts(query.condition) if {*tested_columns(x)} - keyed}
    columns = {column for test in tests for column in tested_columns(test)}
    for axes in blocks:
        if columns <= axes:
            yield axes
        for axis in axes:
            if type(axis) is Number and tests.issubset(conjuncts(axis.condition)):
                yield axes


def _finest_first(axis: int | Classes) -> tuple[float, bytes]:
    return (-math.inf, b"") if isinstance(axis, int) else (-axis.size, axis.labels.tobytes())

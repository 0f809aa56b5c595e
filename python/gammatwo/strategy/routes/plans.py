"""The routes that are open to one linear query. They depend on it alone, and are kept with it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from gammatwo._lazy import lazy
from gammatwo._types import Floats
from gammatwo.queries.axes import Axis, Number, Weights, size_of
from gammatwo.queries.conditions import Atom, conjuncts, passes, tested_columns
from gammatwo.queries.linear import LinearQuery
from gammatwo.strategy.blocks import Blocks
from gammatwo.strategy.routes.components import (
    Choice,
    Component,
    components_of,
    cumulative_choices,
    key_choices,
    number_choices,
    test_choices,
)
from gammatwo.strategy.routes.laid_out import LaidOutRoute
from gammatwo.strategy.routes.rollup import Rollups
from gammatwo.strategy.routes.summed import SummedRoute

MOST_SEARCHED_CELLS = 1 << 16
MOST_SPLIT_CELLS = 1 << 18
_MOST_SPLIT_AXES = 8
_MOST_CELLS_IN_A_KEPT_TEST = 1 << 12


class CandidatePlans:
    def __init__(self, query: LinearQuery) -> None:
        self.query = query
        self.whole = LaidOutRoute(query, "whole")
        self.marginals = LaidOutRoute(query, "marginals")

    def bytes_kept(self) -> int:
        """Estimates the memory that is held once the routes are used and the rows are made."""
        query = self.query
        tested = tested_columns(query.condition)
        axes = min(len(query.groups.keys) + len(tested) + 1, _MOST_SPLIT_AXES + 1)
        cells = sum(min(query.shape[column], MOST_SEARCHED_CELLS) for column in tested)
        return (1000 << axes) + 32 * cells + 100 * query.groups.size + 100 * query.sums

    @lazy
    def tested(self) -> tuple[int, ...]:
        return tested_columns(self.query.reduced.condition)

    @lazy
    def searched(self) -> frozenset[int]:
        """These columns are tested for more than equality with one value."""
        equal = {
            part.axis
            for part in conjuncts(self.query.reduced.condition)
            if isinstance(part, Atom) and part.runs[-1] - part.runs[0] == 1
        }
        return frozenset(self.tested).difference(equal if self.is_product else ())

    @lazy
    def split_cells(self) -> int:
        return math.prod(size_of(axis, self.query.shape) for axis in (*self._fixed, *self.tested))

    @lazy
    def lumped(self) -> SummedRoute:
        _, _, condition, weights, gain, _ = self.query.reduced
        if gain == 0:
            return SummedRoute(self.query, "lumped", None, list)
        is_plain = condition is True and weights is None
        return self._route("lumped", None if is_plain else Number(condition, weights), (), None)

    @lazy
    def split(self) -> SummedRoute | None:
        weights = self.query.reduced.weights
        if not self.tested or not self._can_split(self.tested):
            return None
        return self._route("split", weights and Number(True, weights), self.tested, None)

    def split_with(self, searched: frozenset[int]) -> SummedRoute | None:
        """Returns the split route, if it may spend while these columns are searched."""
        cells = math.prod(self.query.shape[column] for column in searched.intersection(self.tested))
        return self.split if cells <= MOST_SEARCHED_CELLS else None

    @lazy
    def histogram(self) -> SummedRoute | None:
        """Reads a sum from the counts of its column's cells, if other statements measured those."""
        if not isinstance(weights := self.query.reduced.weights, Weights):
            return None
        columns = tuple(sorted({*self.tested, weights.column}))
        return (
            self._route("histogram", None, columns, weights) if self._can_split(columns) else None
        )

    @lazy
    def rollups(self) -> Rollups[Blocks]:
        return Rollups(self.query, lambda finer: list(CandidatePlans(finer).summed_routes()))

    def summed_routes(self) -> Iterator[SummedRoute]:
        yield self.lumped
        if self.split is not None:
            yield self.split
        if self.histogram is not None:
            yield self.histogram

    @lazy
    def is_product(self) -> bool:
        return all(isinstance(part, Atom) for part in conjuncts(self.query.reduced.condition))

    @lazy
    def _fixed(self) -> tuple[Axis, ...]:
        cumulative = self.query.cumulative
        return self.query.reduced.keys + (() if cumulative is None else (cumulative,))

    def _can_split(self, columns: tuple[int, ...]) -> bool:
        axes = (*self._fixed, *columns)
        return (
            self.query.reduced.gain > 0
            and len({*axes}) == len(axes) <= _MOST_SPLIT_AXES
            and math.prod(size_of(axis, self.query.shape) for axis in axes) <= MOST_SPLIT_CELLS
        )

    def _route(
        self, name: str, number: Number | None, columns: tuple[int, ...], weights: Weights | None
    ) -> SummedRoute:
        query, reduced = self.query, self.query.reduced
        is_product = self.is_product or not columns

        def make() -> list[Component]:
            factors = [key_choices(key, size_of(key, query.shape)) for key in reduced.keys]
            factors += [] if query.cumulative is None else [cumulative_choices(query.cumulative)]
            factors += [] if number is None else [number_choices(number)]
            for together in [(column,) for column in columns] if is_product else [columns]:
                factors.append(_tests(query, together, weights))
            return components_of(factors, reduced.gain)

        axes = frozenset((*self._fixed, *columns, *([] if number is None else [number])))
        return SummedRoute(query, name, axes if is_product and weights is None else None, make)


def _tests(query: LinearQuery, columns: tuple[int, ...], weights: Weights | None) -> list[Choice]:
    """Multiplies the parts of the condition that lie on these columns, and weights that do."""
    shape = [query.shape[column] for column in columns]
    parts = [x for x in conjuncts(query.reduced.condition) if tested_columns(x)[0] in columns]
    is_weighted = weights is not None and weights.column in columns
    is_plain = not is_weighted and len(shape) == len(parts) == 1
    if is_plain and isinstance(atom := parts[0], Atom) and shape[0] <= _MOST_CELLS_IN_A_KEPT_TEST:
        return _test_of(atom, shape[0])
    cells = dict(zip(columns, np.indices(shape, sparse=True), strict=True))
    values: Floats = np.ones(shape)
    for part in parts:
        values *= passes(part, cells)
    if weights is not None and is_weighted:
        values *= weights.at(cells[weights.column])
    return test_choices(columns, values)


@lru_cache(maxsize=256)
def _test_of(atom: Atom, size: int) -> list[Choice]:
    """Statements with the same test get the same objects, and so share their directions."""
    passed = passes(atom, {atom.axis: np.arange(size)})
    return test_choices((atom.axis,), passed.astype(float))

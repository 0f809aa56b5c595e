"""The routes that are open to one linear query. They depend on it alone, and are kept with it."""

import math
from collections.abc import Iterator
from functools import partial

from gammatwo._lazy import lazy
from gammatwo.queries.axes import Axis, Number, Weights, size_of
from gammatwo.queries.conditions import Atom, conjuncts, tested_columns
from gammatwo.queries.linear import LinearQuery
from gammatwo.strategy.blocks import Blocks
from gammatwo.strategy.routes.components import components_of
from gammatwo.strategy.routes.laid_out import LaidOutRoute
from gammatwo.strategy.routes.rollup import Rollups
from gammatwo.strategy.routes.summed import SummedRoute

MOST_SEARCHED_CELLS = 1 << 16
MOST_SPLIT_CELLS = 1 << 18
_MOST_SPLIT_AXES = 8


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
        fixed = self._fixed if number is None else (*self._fixed, number)
        is_product = self.is_product or not columns
        tested = [(column,) for column in columns] if is_product else [columns]
        axes = frozenset((*fixed, *columns)) if is_product and weights is None else None
        make = partial(components_of, self.query, fixed, tested, weights)
        return SummedRoute(self.query, name, axes, make)

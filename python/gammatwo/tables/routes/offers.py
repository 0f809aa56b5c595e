"""The routes that are open to one term. They depend on the term alone, and are kept with it."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from gammatwo._lazy import lazy
from gammatwo._types import Floats, Ints
from gammatwo.queries.axes import Axis, Number, Weights, size_of
from gammatwo.queries.batches import Batch
from gammatwo.queries.conditions import Atom, conjuncts, passes, tested_columns
from gammatwo.tables.routes.components import (
    Choice,
    Component,
    components_of,
    key_choices,
    ladder_choices,
    number_choices,
    test_choices,
)
from gammatwo.tables.routes.laid_out import LaidOutRoute
from gammatwo.tables.routes.summed import SummedRoute
from gammatwo.tables.routes.terms import Term

MOST_SEARCHED_CELLS = 1 << 16
MOST_SPLIT_CELLS = 1 << 18
_MOST_SPLIT_AXES = 8
_MOST_CELLS_IN_A_KEPT_TEST = 1 << 12


class Offers:
    def __init__(self, term: Term) -> None:
        self.term = term
        self.whole = LaidOutRoute(term, is_whole=True)
        self.format_1 = LaidOutRoute(term, is_whole=False)

    def bytes_kept(self) -> int:
        """Roughly, once its routes have been used and its rows made."""
        term = self.term
        tested = tested_columns(term.condition)
        axes = min(len(term.groups.keys) + len(tested) + 1, _MOST_SPLIT_AXES + 1)
        cells = sum(min(term.shape[column], MOST_SEARCHED_CELLS) for column in tested)
        return (1000 << axes) + 32 * cells + 100 * term.groups.size + 100 * term.sums

    @lazy
    def tested(self) -> tuple[int, ...]:
        return tested_columns(self.term.reduced.condition)

    @lazy
    def searched(self) -> frozenset[int]:
        """The columns that it tests for more than equality with one value."""
        equal = {
            part.axis
            for part in conjuncts(self.term.reduced.condition)
            if isinstance(part, Atom) and part.runs[-1] - part.runs[0] == 1
        }
        return frozenset(self.tested).difference(equal if self.is_product else ())

    @lazy
    def split_cells(self) -> int:
        return math.prod(size_of(axis, self.term.shape) for axis in (*self._fixed, *self.tested))

    @lazy
    def lumped(self) -> SummedRoute:
        _, _, condition, weights, gain, _ = self.term.reduced
        if gain == 0:
            return SummedRoute(self.term, None, list)
        is_plain = condition is True and weights is None
        return self._route(None if is_plain else Number(condition, weights), (), None)

    @lazy
    def split(self) -> SummedRoute | None:
        weights = self.term.reduced.weights
        if not self.tested or not self._can_split(self.tested):
            return None
        return self._route(weights and Number(True, weights), self.tested, None)

    def split_with(self, searched: frozenset[int]) -> SummedRoute | None:
        """The split route, if it may spend while these columns are searched."""
        cells = math.prod(self.term.shape[column] for column in searched.intersection(self.tested))
        return self.split if cells <= MOST_SEARCHED_CELLS else None

    @lazy
    def by_cells(self) -> SummedRoute | None:
        """Reads a sum from the counts of its column's cells, if other statements measured those."""
        if not isinstance(weights := self.term.reduced.weights, Weights):
            return None
        columns = tuple(sorted({*self.tested, weights.column}))
        return self._route(None, columns, weights) if self._can_split(columns) else None

    @lazy
    def is_product(self) -> bool:
        return all(isinstance(part, Atom) for part in conjuncts(self.term.reduced.condition))

    @lazy
    def _fixed(self) -> tuple[Axis, ...]:
        ladder = self.term.ladder
        return self.term.reduced.keys + (() if ladder is None else (ladder,))

    def _can_split(self, columns: tuple[int, ...]) -> bool:
        axes = (*self._fixed, *columns)
        return (
            self.term.reduced.gain > 0
            and len({*axes}) == len(axes) <= _MOST_SPLIT_AXES
            and math.prod(size_of(axis, self.term.shape) for axis in axes) <= MOST_SPLIT_CELLS
        )

    def _route(
        self, number: Number | None, columns: tuple[int, ...], weights: Weights | None
    ) -> SummedRoute:
        term, reduced = self.term, self.term.reduced
        is_product = self.is_product or not columns

        def make() -> list[Component]:
            factors = [key_choices(key, size_of(key, term.shape)) for key in reduced.keys]
            factors += [] if term.ladder is None else [ladder_choices(term.ladder)]
            factors += [] if number is None else [number_choices(number)]
            for together in [(column,) for column in columns] if is_product else [columns]:
                factors.append(_tests(term, together, weights))
            return components_of(factors, reduced.gain)

        axes = frozenset((*self._fixed, *columns, *([] if number is None else [number])))
        return SummedRoute(term, axes if is_product and weights is None else None, make)


def _tests(term: Term, columns: tuple[int, ...], weights: Weights | None) -> list[Choice]:
    """The parts of the condition that lie on these columns, and the weights if they do."""
    shape = [term.shape[column] for column in columns]
    parts = [x for x in conjuncts(term.reduced.condition) if tested_columns(x)[0] in columns]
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
    passed = passes(atom, {atom.axis: np.arange(size)})
    return test_choices((atom.axis,), passed.astype(float))


class TermBatch(Batch):
    """Terms, as the queries of one request. Each stands for its least accurate sum."""

    def __init__(self, offers: list[Offers]) -> None:
        scales = np.array([each.term.reach for each in offers])
        super().__init__(scales, offers[0].term.shape if offers else ())
        self.offers = offers

    def __getitem__(self, rows: slice | Ints) -> TermBatch:
        offers = self.offers
        return TermBatch(offers[rows] if isinstance(rows, slice) else [offers[i] for i in rows])

    def dense(self) -> Floats:
        raise TypeError("A term is many queries.")

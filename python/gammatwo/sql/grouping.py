"""The groups of a statement. They come from the schema, less those that WHERE rules out."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gammatwo._types import Ints, Shape
from gammatwo.queries.axes import Classes, Coded, Input, rank_of, size_of
from gammatwo.queries.conditions import Atom, Formula, Runs, conjuncts, joined, only_on
from gammatwo.queries.linear import Groups
from gammatwo.queries.regions import Splitter, TooManyRegions
from gammatwo.results.frame import Field
from gammatwo.schema.columns import Bins, Column, Dates, Reals
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.dialect.clocks import Clock
from gammatwo.sql.dialect.sandbox import Values
from gammatwo.sql.dialect.syntax import bare
from gammatwo.sql.expressions import lookup_tables
from gammatwo.sql.expressions.compiler import Expressions
from gammatwo.sql.expressions.lookup_tables import LookupTable

MOST_GROUPS = 200_000


class Key(NamedTuple):
    """A plain column, or a listing of its input's cells. With no input it is constant."""

    input: Input | None
    source: Column | LookupTable
    clock: Clock

    @classmethod
    def of(cls, node: Any, expressions: Expressions) -> "Key":
        axis = expressions.axis_of(node)
        if axis is not None and not isinstance(column := expressions.schema.columns[axis], Reals):
            return cls(axis, column, expressions.clocks.of_name(bare(node)))
        lookup_table = expressions.explained(expressions.lookup_table, node, "a key").by_length()
        clock = expressions.clocks.of(node, lookup_table.values.type)
        if len(lookup_table.values.array) == 1 or lookup_table.column is not None:
            return cls(
                lookup_table.column if len(lookup_table.values.array) > 1 else None,
                lookup_table,
                clock,
            )
        lookup_table = lookup_table.compact()
        return cls(Coded(lookup_table.position, len(lookup_table.codes)), lookup_table, clock)

    def is_same(self, other: "Key") -> bool:
        a, b = self.source, other.source
        if not (isinstance(a, LookupTable) and isinstance(b, LookupTable)):
            return a is b
        is_alike = self.input == other.input and a.values.listed() == b.values.listed()
        return is_alike and np.array_equal(a.codes, b.codes)

    def field(self, groups: Groups) -> Field:
        return self._field(groups)._replace(clock=self.clock)

    def _field(self, groups: Groups) -> Field:
        source = self.source
        cells = np.zeros(groups.size, np.int64) if self.input is None else groups.cells[self.input]
        if isinstance(source, LookupTable):
            return Field(source.values.taken(source.codes[cells]), longest=source.longest)
        used, places = np.unique(cells, return_inverse=True)

        def each(value_of: Any, kind: str) -> Values:
            items = [None if cell == source.size else value_of(cell) for cell in used.tolist()]
            return Values.of(items, kind).taken(places)

        if isinstance(source, Bins):
            edges = each(lambda cell: max(source.edges[cell], -1e300), sandbox.DOUBLE)
            return Field(edges, labels=each(source.label, sandbox.TEXT))
        labels = each(source.label, lookup_tables.type_of(source))
        if isinstance(source, Dates) and source.step != "day":
            return Field(each(lambda cell: source.days(cell)[0], sandbox.DATE), labels=labels)
        is_text = labels.type == sandbox.TEXT
        return Field(
            labels, longest=max(map(len, filter(None, labels.array)), default=0) if is_text else 0
        )


def groups_of(given: list[Key], where: Formula, shape: Shape) -> Groups:
    """In the order of the keys as they were written."""
    inputs = list(dict.fromkeys(key.input for key in given if key.input is not None))
    if not inputs:
        return Groups((), np.zeros((1, 0), dtype=np.int64), {})
    keys = [_axis(at, tuple(key.source for key in given if key.input == at)) for at in inputs]
    places = np.zeros((0, len(keys)), dtype=np.int64)
    for box in _boxes(where, inputs, shape):
        choices = [_positions(key, runs) for key, runs in zip(keys, box, strict=True)]
        _require_few(math.prod(map(len, choices)))
        inside = np.stack(np.meshgrid(*choices, indexing="ij"), -1).reshape(-1, len(keys))
        places = np.unique(np.r_[places, inside], axis=0) if len(places) else inside
        _require_few(len(places))
    cells = {
        read: np.unique(key.labels, return_index=True)[1][at] if isinstance(key, Classes) else at
        for read, key, at in zip(inputs, keys, places.T, strict=True)
    }
    order = sorted(range(len(keys)), key=lambda place: rank_of(keys[place]))
    return Groups(tuple(keys[place] for place in order), places[:, order], cells)


@lru_cache(maxsize=64)
def _axis(read: Input, sources: tuple[Column | LookupTable, ...]) -> Input | Classes:
    """The axis for the keys on one input."""
    codes = [source.codes for source in sources if isinstance(source, LookupTable)]
    if len(codes) < len(sources) or not isinstance(read, int):
        return read
    labels = np.unique(np.stack(codes, axis=1), axis=0, return_inverse=True)[1].reshape(-1)
    return read if (labels == np.arange(len(labels))).all() else Classes(read, labels)


def _boxes(where: Formula, inputs: list[Input], shape: Shape) -> set[tuple[Runs, ...]]:
    """Products of runs on the inputs, whose union is where the condition can hold."""
    regions: list[Any]
    try:
        regions = Splitter(shape).regions(joined(True, [where], shape))
    except TooManyRegions:  # then some groups that no row can be in may stay
        try:
            regions = Splitter(shape).regions(only_on(inputs, where, shape))
        except TooManyRegions:
            regions = [dict(part for part in conjuncts(where) if isinstance(part, Atom))]
    wholes: list[Any] = [(read, (0, size_of(read, shape))) for read in inputs]
    return {tuple(region.get(*whole) for whole in wholes) for region in regions}


def _positions(key: Input | Classes, runs: Runs) -> Ints:
    ends = list(zip(runs[::2], runs[1::2], strict=True))
    if isinstance(key, Classes):
        return np.unique(np.concatenate([key.labels[lo:hi] for lo, hi in ends]))
    _require_few(sum(hi - lo for lo, hi in ends))
    return np.concatenate([np.arange(lo, hi) for lo, hi in ends])


def _require_few(count: int) -> None:
    if count > MOST_GROUPS:
        raise ValueError(
            f"GROUP BY makes {count:,} groups or more, past the limit of {MOST_GROUPS:,}. "
            "Group by fewer columns, or narrow them with WHERE."
        )

"""A statement's groups come from the schema, less those that WHERE rules out."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Ints, Shape
from gammatwo.queries.axes import Classes, Coded, Input, rank_of, size_of
from gammatwo.queries.conditions import Atom, Formula, Runs, conjuncts, joined, only_on
from gammatwo.queries.linear import Groups
from gammatwo.queries.regions import Splitter, TooManyRegions
from gammatwo.schema.columns import Bins, Column, Dates, Reals
from gammatwo.schema.schema import Schema
from gammatwo.schema.soft import Soft
from gammatwo.sql import outer_groups, relation
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.dialect.clocks import Clock
from gammatwo.sql.dialect.sandbox import Values
from gammatwo.sql.dialect.syntax import Expr, bare, readable
from gammatwo.sql.expressions import lookup_tables
from gammatwo.sql.expressions.compiler import Expressions
from gammatwo.sql.expressions.lookup_tables import LookupTable

MOST_GROUPS = 200_000
_MOST_GROUPS_KEPT = 1000


class KeyValues(NamedTuple):
    """A key has a value in each group. A bin or a period is its start, and has a label too.

    A group that `is_outer` holds rows beyond a guide, and needs the `note` if it is shown.
    """

    values: Values
    clock: Clock
    labels: Values | None = None
    longest: int = 0
    is_outer: NDArray[np.bool_] | None = None
    note: str = ""


class Key(NamedTuple):
    """A key is a plain column, or a lookup table on its input's cells. A constant has no input."""

    input: Input | None
    source: Column | LookupTable
    clock: Clock
    note: str = ""  # on its outer groups, if it has any

    @classmethod
    def of(cls, node: Any, expressions: Expressions) -> "Key":
        axis, soft, note = expressions.axis_of(node), expressions.soft_columns(node), ""
        column = None if axis is None else expressions.schema.columns[axis]
        if column is not None and not isinstance(column.guide, Reals):
            if soft:
                note = outer_groups.note_on(column.name, lookup_tables.type_of(column), soft)
            return cls(axis, column, expressions.clocks.of_name(bare(node)), note)
        table = expressions.explained(expressions.key, node, "a key")
        if table.sides is not None:
            table = outer_groups.with_outer_values(table)
            note = outer_groups.note_on(readable(node), table.values.type, soft)
        table = table.by_length()
        clock = expressions.clocks.of(node, table.values.type)
        if len(table.values.array) == 1 or table.column is not None:
            return cls(table.column if len(table.values.array) > 1 else None, table, clock, note)
        table = table.compact()
        return cls(Coded(table.position, len(table.codes)), table, clock, note)

    def is_same(self, other: "Key") -> bool:
        a, b = self.source, other.source
        if not (isinstance(a, LookupTable) and isinstance(b, LookupTable)):
            return a is b
        is_alike = self.input == other.input and a.values.listed() == b.values.listed()
        return is_alike and np.array_equal(a.codes, b.codes)

    def values(self, groups: Groups) -> KeyValues:
        key = self._values(groups)
        if not self.note:
            return key
        return key._replace(is_outer=outer_groups.is_outer(key.values), note=self.note)

    def _values(self, groups: Groups) -> KeyValues:
        source = self.source
        cells = np.zeros(groups.size, np.int64) if self.input is None else groups.cells[self.input]
        if isinstance(source, LookupTable):
            values = source.values.taken(source.codes[cells])
            return KeyValues(values, self.clock, longest=source.longest)
        is_soft, source = isinstance(source, Soft), source.guide
        used, places = np.unique(cells - is_soft, return_inverse=True)

        def each(value_of: Any, kind: str) -> Values:
            rest = {source.size + is_soft: None}
            rest |= (
                zip((-1, source.size), outer_groups.ends_of(kind), strict=True) if is_soft else ()
            )
            items = [rest[cell] if cell in rest else value_of(cell) for cell in used.tolist()]
            return Values.of(items, kind).taken(places)

        if isinstance(source, Bins):
            edges = each(lambda cell: max(source.edges[cell], -1e300), sandbox.DOUBLE)
            return KeyValues(edges, self.clock, each(source.label, sandbox.TEXT))
        labels = each(source.label, lookup_tables.type_of(source))
        if isinstance(source, Dates) and source.step != "day":
            return KeyValues(each(lambda x: source.days(x)[0], sandbox.DATE), self.clock, labels)
        texts = filter(None, labels.array) if labels.type == sandbox.TEXT else ()
        return KeyValues(labels, self.clock, longest=max(map(len, texts), default=0))


def tests_of(node: relation.Unary) -> tuple[Expr, ...]:
    return node.input.tests if isinstance(node.input, relation.Filter) else ()


def keys_of(node: relation.Aggregate, expressions: Expressions) -> tuple[list[Key], Expressions]:
    """Compiles the keys, and gives the compiler that it narrowed to the rows that pass WHERE."""
    for part in [*tests_of(node), *node.keys]:
        expressions.check(part)
    narrowed = expressions.for_keys(tests_of(node) if node.keys else ())
    return [Key.of(key, narrowed) for key in node.keys], narrowed


class GroupingSet:
    def __init__(self, keys: list[Key], places: tuple[int, ...], schema: Schema) -> None:
        self.places = places
        self._keys = keys
        self._schema = schema
        own = [keys[place] for place in places]
        self._inputs = list(dict.fromkeys(key.input for key in own if key.input is not None))
        self._axes = [_axis(at, [x.source for x in own if x.input == at]) for at in self._inputs]
        self._unnarrowed: tuple[Groups, list[KeyValues | None]] | None = None

    def groups(self, where: Formula) -> tuple[Groups, list[KeyValues | None]]:
        """Gives the groups that may have rows, and the values there of the keys in this set."""
        leaves_all = all(type(x) is Atom and x.axis not in self._inputs for x in conjuncts(where))
        if leaves_all and self._unnarrowed:
            return self._unnarrowed
        if (time := self._schema.time) is not None and time.axis in self._inputs:
            sealed = Atom(time.axis, (0, time.sealed)) if time.sealed else False
            where = joined(True, [where, sealed], self._schema.shape)
        groups = self._groups(where)
        keys = [x.values(groups) if i in self.places else None for i, x in enumerate(self._keys)]
        if leaves_all and groups.size <= _MOST_GROUPS_KEPT:
            self._unnarrowed = groups, keys
        return groups, keys

    def _groups(self, where: Formula) -> Groups:
        """They come in the order of the keys as those were written."""
        if not (axes := self._axes):
            return Groups((), np.zeros((1, 0), dtype=np.int64), {})
        places = np.zeros((0, len(axes)), dtype=np.int64)
        for box in _boxes(where, self._inputs, self._schema.shape):
            choices = [_positions(axis, runs) for axis, runs in zip(axes, box, strict=True)]
            _require_few(math.prod(map(len, choices)))
            inside = np.stack(np.meshgrid(*choices, indexing="ij"), -1).reshape(-1, len(axes))
            places = np.unique(np.r_[places, inside], axis=0) if len(places) else inside
            _require_few(len(places))
        cells = {
            read: np.unique(x.labels, return_index=True)[1][at] if isinstance(x, Classes) else at
            for read, x, at in zip(self._inputs, axes, places.T, strict=True)
        }
        order = sorted(range(len(axes)), key=lambda place: rank_of(axes[place]))
        return Groups(tuple(axes[place] for place in order), places[:, order], cells)


def _axis(read: Input, sources: list[Column | LookupTable]) -> Input | Classes:
    """All the keys on one input share one axis."""
    tables = [source for source in sources if isinstance(source, LookupTable)]
    if len(tables) < len(sources) or not isinstance(read, int):
        return read
    labels = np.zeros(1, np.int64)
    for table in tables:
        labels = np.unique(labels * len(table.values.array) + table.codes, return_inverse=True)[1]
    return read if (labels == np.arange(len(labels))).all() else Classes(read, labels)


def _boxes(where: Formula, inputs: list[Input], shape: Shape) -> set[tuple[Runs, ...]]:
    """Gives products of runs on the inputs, whose union is where the condition can hold."""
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

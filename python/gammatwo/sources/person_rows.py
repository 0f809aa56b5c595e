"""A local table's rows as arrays in order of their people, so that the core can clip them."""

import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Floats, Ints
from gammatwo.privacy.stability import clamps, clipping_in_memory
from gammatwo.privacy.stability.caps import Cap
from gammatwo.privacy.stability.clipping_in_memory import Entries
from gammatwo.privacy.stability.scalar_sql import with_scalars
from gammatwo.queries import scalars
from gammatwo.queries.axes import Coded, Computed, Input, Number, size_of
from gammatwo.queries.clipping import Clipped, Clipping
from gammatwo.queries.conditions import Cells, passes, tested_columns
from gammatwo.queries.scalars import Scalar
from gammatwo.sources.engine import Engine

_ONE = scalars.constant(1)
_NONE = np.zeros(0, np.int64)
_ARRAYS_KEPT = 16
_LEAST_MERGING = 4  # Rows are merged by their cells if that leaves this many times fewer.
_MOST_GROUPS_UNLISTED = 1 << 16

Kept = TypeVar("Kept")


class PersonRows:
    """`relation` has a person's rows together, in an order that those rows alone decide."""

    def __init__(self, engine: Engine, relation: str, cap: Cap) -> None:
        self._engine, self._relation, self._cap = engine, relation, cap
        self._shape = engine.schema.shape
        self._kept: dict[Hashable, Any] = {}  # The least recently used comes first.
        self._repeats, self._starts = self._fetched("n", relation), _NONE
        if engine.schema.unit is not None:
            firsts = self._fetched("min(rowid)", f"{relation} GROUP BY person ORDER BY 1")
            self._starts = np.r_[firsts, len(self._repeats)].astype(np.int64)

    def people_by_octave(self, clipping: Clipping) -> Ints:
        return clipping_in_memory.people_by_octave(self._entries(clipping), self._cap, clipping)

    def clipped(
        self, inputs: tuple[Input, ...], number: Number | None, axis: Clipped
    ) -> tuple[Cells, Ints]:
        """Gives cells of the inputs, which may repeat, and the amount at each."""
        columns = _columns_deciding(inputs, number)
        size = math.inf if columns is None else math.prod(self._shape[x] for x in columns)
        splits = number is not None or not {*inputs} <= {*axis.inputs}
        if columns is not None and size * _LEAST_MERGING <= len(self._repeats):
            key = axis, splits, columns
            merged, amounts = self._keep(key, lambda: self._merged(*key))
            cells = {read: _on_cells(read, merged) for read in (*columns, *inputs)}
        else:
            cells = {read: self._cells(read) for read in (*inputs, *(columns or ()))}
            amounts = self._amounts(axis, splits)
        if number is None:
            return cells, amounts
        if columns is None:
            return cells, amounts * (2 * self._cells(Coded(number.as_test(), 2)) - 1)
        signs = clamps.clamped_integers(number, passes(number.condition, cells), cells)
        return cells, amounts * np.sign(signs)

    def _amounts(self, axis: Clipped, splits: bool) -> Ints:
        def make() -> Ints:
            return clipping_in_memory.amounts(self._entries(axis.clipping), self._cap, axis, splits)

        return self._keep((axis, splits), make)

    def _merged(self, axis: Clipped, splits: bool, columns: tuple[int, ...]) -> tuple[Cells, Ints]:
        if not columns:
            return {}, self._amounts(axis, splits).sum(keepdims=True)
        sizes = [self._shape[column] for column in columns]
        sums = np.zeros(math.prod(sizes), np.int64)
        np.add.at(sums, self._combined(columns), self._amounts(axis, splits))
        used = np.flatnonzero(sums)
        return dict(zip(columns, np.unravel_index(used, sizes), strict=True)), sums[used]

    def _entries(self, clipping: Clipping) -> Entries:
        amount, test, keys = clipping.amount, clipping.test, clipping.keys
        amounts: Floats = np.zeros(0)
        if test.operation == "passes":
            columns = {column: self._cells(column) for column in tested_columns(test.given)}
            amounts = np.where(
                passes(test.given, columns), 1.0 if amount == _ONE else self._values(amount), 0.0
            )
        elif (amount, test) != (_ONE, _ONE):
            amounts = self._values(
                amount if test == _ONE else scalars.applied("case", test, amount)
            )
        count = math.prod(size_of(key, self._shape) for key in keys)
        if count <= _MOST_GROUPS_UNLISTED:
            return Entries(self._repeats, self._starts, amounts, self._combined(keys), count)
        cells = np.stack([self._cells(key) for key in keys], axis=1)
        groups = np.zeros(len(cells), np.int64)  # The rows that count for nothing share group 0.
        counted = np.flatnonzero(amounts) if len(amounts) else slice(None)
        groups[counted] = np.unique(cells[counted], axis=0, return_inverse=True)[1].reshape(-1) + 1
        return Entries(self._repeats, self._starts, amounts, groups, int(groups.max(initial=0)) + 1)

    def _combined(self, inputs: tuple[Input, ...]) -> Ints:
        places = self._cells(inputs[0]) if inputs else _NONE
        for read in inputs[1:]:
            places = places * size_of(read, self._shape) + self._cells(read)
        return places

    def _cells(self, read: Input) -> Ints:
        def make() -> Ints:
            if isinstance(read, int):
                return self._fetched(f"c{read}", self._relation)
            if (column := _column_of(read)) is not None:
                return _on_cells(read, {column: self._cells(column)})
            return self._computed(read.scalar, clamps.position_sql("{}", read.size))

        return self._keep(read, make)

    def _values(self, scalar: Scalar) -> Floats:
        return self._keep(scalar, lambda: self._computed(scalar, "coalesce({}, 0)"))

    def _computed(self, scalar: Scalar, form: str) -> NDArray[Any]:
        """Only a plain scan is sure to keep the order of the rows, so any other names each."""
        placed = f"(SELECT rowid AS entry, * FROM {self._relation})"
        relation, (name,) = with_scalars(self._engine.dialect, placed, [scalar])
        if scalar.operation == "value":
            return self._fetched(form.replace("{}", name), relation)
        places, values = self._engine.arrays(
            f"SELECT entry, {form.replace('{}', name)} FROM {relation}"
        )
        ordered = np.empty_like(values)
        ordered[places] = values
        return ordered

    def _fetched(self, item: str, relation: str) -> NDArray[Any]:
        return self._engine.arrays(f"SELECT {item} FROM {relation}")[0]

    def _keep(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        kept: Kept = self._kept.pop(key) if key in self._kept else make()
        self._kept = dict([*list(self._kept.items())[1 - _ARRAYS_KEPT :], (key, kept)])
        return kept


def _column_of(read: Input) -> int | None:
    """Gives the column whose cell alone decides the input, if that is plain to see."""
    if isinstance(read, int):
        return read
    cell = read.scalar.parts[0] if read.scalar.operation == "lookup" else read.scalar
    return int(cell.given) if cell.operation == "cell" else None


def _on_cells(read: Input, cells: Cells) -> Ints:
    positions = cells[_column_of(read)]
    if isinstance(read, int):
        return positions
    last = read.size - 1
    if read.scalar.operation == "cell":
        return np.minimum(positions, last)
    table = read.scalar.given
    return np.asarray(
        np.where((table >= 0) & (table <= last), table, last).astype(np.int64)[positions]
    )


def _columns_deciding(inputs: tuple[Input, ...], number: Number | None) -> tuple[int, ...] | None:
    """Gives None if the source must work something out."""
    columns = [*map(_column_of, inputs)]
    if number is not None:
        weights = number.weights
        columns += tested_columns(number.condition)
        columns += [None if isinstance(weights, Computed) else weights.column] if weights else []
    return None if None in columns else tuple(sorted({x for x in columns if x is not None}))

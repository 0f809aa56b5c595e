"""Counts of marginals, by GROUP BY in the engine that holds the table. No row leaves it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gammatwo._errors import DataChanged
from gammatwo._types import Ints
from gammatwo.privacy.stability import clamps
from gammatwo.privacy.stability.caps import capped_values_sql
from gammatwo.privacy.stability.clipping import (
    Rows,
    clipped_sums_sql,
    people_by_octave_sql,
)
from gammatwo.privacy.stability.scalar_sql import with_scalars
from gammatwo.privacy.stability.sensitivity import (
    distinct_count_sql,
    distinct_value_sql,
    require_bounded,
)
from gammatwo.queries.axes import (
    Axis,
    Coded,
    Computed,
    Distinct,
    Input,
    Number,
    inputs_of,
    positions_on,
    size_of,
)
from gammatwo.queries.clipping import Clipped, Clipping, Octaves
from gammatwo.queries.conditions import Cells, passes
from gammatwo.queries.scalars import Scalar, passing
from gammatwo.sources.engine import Row
from gammatwo.sources.fingerprint import Fingerprint
from gammatwo.sources.kept import KeptRows
from gammatwo.sources.person_rows import PersonRows


class Counts:
    """The counts are those of the rows as they are now. A source that later differs is refused."""

    def __init__(self, kept: KeptRows, kind: Fingerprint) -> None:
        self._engine = engine = kept.engine
        self._schema = engine.schema
        self._cap = kept.cap
        self._kind = kind
        self._recent: list[tuple[tuple[Axis, ...], Ints]] = []
        self.origin, self.shape = engine.origin, engine.schema.shape
        self._hashed = kept.hashed
        self._total = kind.total(engine.dialect, *kept.hashed(len(kept.cells)))
        copy = engine.copied(kept.sql, kept.cells)
        self._rows, self._arrays = copy or (f"({kept.sql})", None)
        self._is_live = copy is None
        clips_in_memory = self._schema.clips and not self._is_live
        self._people = PersonRows(engine, self._rows, self._cap) if clips_in_memory else None
        clamps.require_no_overflow(rows := self._count_rows())
        if self._cap.is_soft and rows > clamps.MOST_PEOPLE_CLIPPED:
            clamps.require_few_people(self._sum("count(DISTINCT person)")[0])

    def _count_rows(self) -> int:
        return self._tallied[0] if self._is_live else self._sum("sum(n)")[0]

    @property
    def fingerprint(self) -> str:
        return self._kind.digest(*self._tallied)

    def require_as_before(self, columns: int, fingerprint: str) -> None:
        """Checks that the first `columns` of these very rows have an earlier fingerprint."""
        kind = Fingerprint.like(fingerprint)
        earlier = kind.total(self._engine.dialect, *self._hashed(columns))
        rows, total, before = self._sum(f"sum(n), {self._total}, {earlier}")
        if [rows, total] != self._tallied or kind.digest(rows, before) != fingerprint:
            raise DataChanged

    @cached_property
    def _tallied(self) -> list[int]:
        """A private copy cannot change, so this can wait until a store needs it."""
        return self._sum(f"sum(n), {self._total}")

    def _sum(self, aggregates: str) -> list[int]:
        (row,) = self._engine.run(f"SELECT {aggregates} FROM {self._rows} r")
        return [int(x or 0) for x in row]

    def marginal(self, axes: tuple[Axis, ...]) -> Ints:
        """The result has a dimension for each axis. On a Number, a row counts as its integer."""
        require_bounded(axes, self._cap)
        if axes and isinstance(axes[0], Distinct):
            return self._distinct(axes[0])
        if axes and isinstance(axes[0], Octaves):
            return self._people_by_octave(axes[0].clipping)
        # A statement's blocks come largest first, so the rest can be summed from that one.
        for earlier, counts in self._recent:
            others = [place for place, axis in enumerate(earlier) if axis not in axes]
            kept = [axis for axis in earlier if axis in axes]
            weighs = any(isinstance(earlier[place], Number | Clipped) for place in others)
            if len(kept) == len(axes) and not weighs:
                order = [kept.index(axis) for axis in axes]
                return np.asarray(counts.sum(axis=tuple(others))).transpose(order)
        counts = np.zeros([size_of(axis, self._schema.shape) for axis in axes], dtype=np.int64)
        np.add.at(counts.reshape(-1), *self._entries(axes))
        self._recent = [(axes, counts), *self._recent[:3]]
        return counts

    def _entries(self, axes: tuple[Axis, ...]) -> tuple[Ints, Ints]:
        """Gives flat positions in the marginal, which may repeat, and the amount to add at each."""
        number = next((axis for axis in axes if isinstance(axis, Number)), None)
        if clipped := next((axis for axis in axes if isinstance(axis, Clipped)), None):
            cells, amounts = self._clipped_amounts(inputs_of(axes), number, clipped)
        else:
            cells, amounts = self._amounts(inputs_of(axes), number)
        index = np.zeros(len(amounts), dtype=np.int64)
        for axis in axes:
            index *= size_of(axis, self._schema.shape)
            index += positions_on(axis, cells)
        return index, amounts

    def _amounts(self, inputs: tuple[Input, ...], number: Number | None) -> tuple[Cells, Ints]:
        """Groups the rows, and gives each group's cells and what its rows count as together."""
        condition = number.condition if number else True
        if number is not None and isinstance(weights := number.weights, Computed):
            summed = clamps.clamped_sum_sql(self._engine.dialect, number, "{0}", "{1}")
            return self._grouped(inputs, summed, [passing(condition), weights.scalar])
        if self._arrays is not None and not any(isinstance(axis, Coded) for axis in inputs):
            cells: Cells = dict(enumerate(self._arrays[:-1]))
            passed, rows = passes(condition, cells), self._arrays[-1]
        else:
            test = Coded(passing(condition), 2)
            cells, rows = self._grouped((*inputs, test), "sum(n)", [])
            passed = cells[test] > 0
        return cells, rows * clamps.clamped_integers(number, passed, cells) if number else rows

    def _clipped_amounts(
        self, inputs: tuple[Input, ...], number: Number | None, axis: Clipped
    ) -> tuple[Cells, Ints]:
        """A number beside a clipped axis only tells whether a row passes, so it gives a sign."""
        if self._people is not None:
            cells, amounts = self._people.clipped(inputs, number, axis)
        else:
            test = [Coded(number.as_test(), 2)] if number else []
            others = [x for x in dict.fromkeys([*inputs, *test]) if x not in axis.inputs]
            rows, names = self._to_clip(axis.clipping, others)
            read = [*axis.inputs, *others]
            *columns, amounts = self._table(clipped_sums_sql(rows, axis, names), len(read) + 1)
            cells = dict(zip(read, columns, strict=True))
            amounts = amounts * (2 * cells[test[0]] - 1) if test else amounts
        if axis.places is None:
            return cells, amounts
        is_listed = np.asarray(axis.positions(cells)) < axis.size
        return {read: each[is_listed] for read, each in cells.items()}, amounts[is_listed]

    def _people_by_octave(self, clipping: Clipping) -> Ints:
        """What falls below the first octave is not counted."""
        if self._people is not None:
            return self._people.people_by_octave(clipping)
        rows, _ = self._to_clip(clipping, [])
        places, lower, upper = self._table(people_by_octave_sql(rows, clipping), 3)
        counts = np.zeros(Octaves.size + 1, np.int64)
        np.add.at(counts, np.r_[places + 1, places + 2], np.r_[lower, upper])
        return counts[1:]

    def _to_clip(self, clipping: Clipping, others: list[Input]) -> tuple[Rows, list[str]]:
        relation, groups, (amount, test) = self._read(
            (*clipping.keys, *others), [clipping.amount, clipping.test]
        )
        keys, has_people = groups[: len(clipping.keys)], self._schema.unit is not None
        rows = Rows(
            self._engine.dialect, relation, self._cap, has_people, amount, test, keys, self._carried
        )
        return rows, groups[len(keys) :]

    def _distinct(self, axis: Distinct, *others: Coded) -> Ints:
        inputs, scalars = (*axis.inputs, *others), [axis.test, *filter(None, [axis.counted])]
        if self._cap.is_soft and axis.counted is not None:
            relation, keys, names = self._read(inputs, scalars)
            value = distinct_value_sql(*names)
            sql = capped_values_sql(
                self._engine.dialect, relation, self._cap, keys, value, self._carried
            )
            *columns, amounts = self._table(sql, len(keys) + 1)
            cells: Cells = dict(zip(inputs, columns, strict=True))
        else:
            grows = self._schema.time is not None
            counted = distinct_count_sql(axis, self._cap, grows, "{0}", "{1}")
            cells, amounts = self._grouped(inputs, counted, scalars)
        counts = np.zeros([axis.size + 1, *(other.size for other in others)], dtype=np.int64)
        groups = np.zeros_like(amounts) + axis.positions(cells)
        np.add.at(counts, (groups, *(cells[other] for other in others)), amounts)
        return counts[:-1]

    def _grouped(
        self, inputs: tuple[Input, ...], aggregate: str, scalars: list[Scalar]
    ) -> tuple[Cells, Ints]:
        """Takes the aggregate for each combination of the inputs. {0}, {1}, … are the scalars."""
        relation, keys, names = self._read(inputs, scalars)
        run = self._checked if self._is_live else self._aggregated
        *cells, amounts = _columns(run(relation, keys, aggregate.format(*names)), len(inputs) + 1)
        return dict(zip(inputs, cells, strict=True)), amounts

    def _read(
        self, inputs: tuple[Input, ...], scalars: list[Scalar]
    ) -> tuple[str, list[str], list[str]]:
        """Gives the rows with a column for each input's cell and each scalar, and their names."""
        coded = [axis for axis in inputs if isinstance(axis, Coded)]
        relation, names = with_scalars(
            self._engine.dialect, self._rows, scalars + [axis.scalar for axis in coded]
        )
        positions: dict[Input, str] = {
            axis: clamps.position_sql(x, axis.size)
            for axis, x in zip(coded, names[len(scalars) :], strict=True)
        }
        keys = [f"g{place}" for place in range(len(inputs))]
        read = [f"{positions.get(axis, f'c{axis}')} AS g{i}" for i, axis in enumerate(inputs)]
        return f"SELECT {', '.join(['r.*', *read])} FROM {relation} r", keys, names[: len(scalars)]

    @property
    def _carried(self) -> list[str]:
        """One statement sees one state of a live table, so it also takes the fingerprint."""
        return ["sum(n)", self._total] * self._is_live

    def _table(self, sql: str, width: int) -> Ints:
        """Gives the columns of a statement whose rows end with the carried aggregates."""
        rows = self._engine.run(sql)
        return _columns(self._unchanged(rows) if self._is_live else rows, width)

    def _aggregated(self, relation: str, keys: list[str], items: str) -> Sequence[Row]:
        grouped = f" GROUP BY {', '.join(keys)}" * bool(keys)
        return self._engine.run(f"SELECT {', '.join([*keys, items])} FROM ({relation}) p{grouped}")

    def _checked(self, relation: str, keys: list[str], aggregate: str) -> Sequence[Row]:
        items = ", ".join([aggregate, *self._carried])
        return self._unchanged(self._aggregated(relation, keys, items))

    def _unchanged(self, grouped: Sequence[Row]) -> Sequence[Row]:
        rows, total = (sum(int(row[place] or 0) for row in grouped) for place in (-2, -1))
        if self._kind.digest(rows, total) != self.fingerprint:
            raise DataChanged
        return [row[:-2] for row in grouped]


def _columns(rows: Sequence[Row], width: int) -> Ints:
    table = np.array([[int(x or 0) for x in row] for row in rows], dtype=np.int64)
    return table.reshape(-1, width).T

"""Counts of marginals, by GROUP BY in the engine that holds the table. No row leaves it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gammatwo._errors import DataChanged
from gammatwo._types import Ints
from gammatwo.privacy.stability import clamps
from gammatwo.privacy.stability.scalar_sql import with_scalars
from gammatwo.privacy.stability.sensitivity import distinct_count_sql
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
from gammatwo.queries.conditions import Cells, passes
from gammatwo.queries.scalars import Scalar, passing
from gammatwo.sources.engine import Row
from gammatwo.sources.fingerprint import Fingerprint
from gammatwo.sources.kept import KeptRows


class Counts:
    """The counts are those of the rows as they are now. A source that later differs is refused."""

    def __init__(self, kept: KeptRows, kind: Fingerprint) -> None:
        self._engine = engine = kept.engine
        self._schema = engine.schema
        self._cap = kept.cap
        self._kind = kind
        self._recent: list[tuple[tuple[Axis, ...], Ints]] = []
        self.origin = engine.origin
        self._total = kind.total(engine.dialect, kept.cells, kept.marks)
        copy = engine.copied(kept.sql, kept.cells)
        self._rows, self._arrays = copy or (f"({kept.sql})", None)
        self._is_live = copy is None
        clamps.require_no_overflow(self._count_rows())

    def _count_rows(self) -> int:
        return self._tallied[0] if self._is_live else self._sum("sum(n)")[0]

    @property
    def fingerprint(self) -> str:
        return self._kind.digest(*self._tallied)

    @cached_property
    def _tallied(self) -> list[int]:
        """A private copy cannot change, so this can wait until a store needs it."""
        return self._sum(f"sum(n), {self._total}")

    def _sum(self, aggregates: str) -> list[int]:
        (row,) = self._engine.run(f"SELECT {aggregates} FROM {self._rows} r")
        return [int(x or 0) for x in row]

    def marginal(self, axes: tuple[Axis, ...]) -> Ints:
        """The result has a dimension for each axis. On a Number, a row counts as its integer."""
        if axes and isinstance(axes[0], Distinct):
            return self._distinct(axes[0])
        # A statement's blocks come largest first, so the rest can be summed from that one.
        for earlier, counts in self._recent:
            others = [place for place, axis in enumerate(earlier) if axis not in axes]
            kept = [axis for axis in earlier if axis in axes]
            if len(kept) == len(axes) and not any(isinstance(earlier[i], Number) for i in others):
                order = [kept.index(axis) for axis in axes]
                return np.asarray(counts.sum(axis=tuple(others))).transpose(order)
        counts = np.zeros([size_of(axis, self._schema.shape) for axis in axes], dtype=np.int64)
        np.add.at(counts.reshape(-1), *self._entries(axes))
        self._recent = [(axes, counts), *self._recent[:3]]
        return counts

    def _entries(self, axes: tuple[Axis, ...]) -> tuple[Ints, Ints]:
        """Gives flat positions in the marginal, which may repeat, and the amount to add at each."""
        number = next((axis for axis in axes if isinstance(axis, Number)), None)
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

    def _distinct(self, axis: Distinct, *others: Coded) -> Ints:
        counted = distinct_count_sql(axis, self._cap, self._schema.time is not None, "{0}", "{1}")
        scalars = [axis.test, *([axis.counted] if axis.counted else [])]
        cells, amounts = self._grouped((*axis.inputs, *others), counted, scalars)
        counts = np.zeros([axis.size + 1, *(other.size for other in others)], dtype=np.int64)
        groups = np.zeros_like(amounts) + axis.positions(cells)
        np.add.at(counts, (groups, *(cells[other] for other in others)), amounts)
        return counts[:-1]

    def _grouped(
        self, inputs: tuple[Input, ...], aggregate: str, scalars: list[Scalar]
    ) -> tuple[Cells, Ints]:
        """Takes the aggregate for each combination of the inputs. {0}, {1}, … are the scalars."""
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
        relation = f"SELECT {', '.join(['r.*', *read])} FROM {relation} r"
        run = self._checked if self._is_live else self._aggregated
        grouped = run(relation, keys, aggregate.format(*names))
        table = np.array([[int(x or 0) for x in row] for row in grouped], dtype=np.int64)
        *cells, amounts = table.reshape(-1, len(inputs) + 1).T
        return dict(zip(inputs, cells, strict=True)), amounts

    def _aggregated(self, relation: str, keys: list[str], items: str) -> Sequence[Row]:
        grouped = f" GROUP BY {', '.join(keys)}" * bool(keys)
        return self._engine.run(f"SELECT {', '.join([*keys, items])} FROM ({relation}) p{grouped}")

    def _checked(self, relation: str, keys: list[str], aggregate: str) -> Sequence[Row]:
        """One statement sees one state of the table, so it also takes the fingerprint."""
        grouped = self._aggregated(relation, keys, f"{aggregate}, sum(n), {self._total}")
        rows, total = (sum(int(row[place] or 0) for row in grouped) for place in (-2, -1))
        if self._kind.digest(rows, total) != self.fingerprint:
            raise DataChanged
        return [row[:-2] for row in grouped]

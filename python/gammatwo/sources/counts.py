"""Counts of marginals, by GROUP BY in the engine that holds the table. No row leaves it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gammatwo._errors import DataChanged
from gammatwo._types import Ints
from gammatwo.privacy.stability.sensitivity import divisor_of, worth_of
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
from gammatwo.queries.scalars import Scalar, passing, require_visible
from gammatwo.schema.schema import Schema
from gammatwo.sources.engine import Dialect, Engine, Frozen, choice
from gammatwo.sources.fingerprint import Fingerprint
from gammatwo.sources.kept import KeptRows
from gammatwo.sources.scalar_sql import with_scalars

_MOST_ROWS = 1 << 37  # a row can count as 2²⁵ in all, and the counts must sum to less than 2⁶³


class Counts:
    def __init__(self, engine: Engine, schema: Schema, kind: Fingerprint) -> None:
        self._engine = engine
        self._shape = schema.shape
        self._kind = kind
        self._recent: list[tuple[tuple[Axis, ...], Ints]] = []
        self.origin = engine.origin
        self.kept = KeptRows(engine, schema)
        self._total = kind.total(engine.dialect, self.kept.cells, self.kept.marks)

    def freeze(self) -> None:
        """Takes the counts as they are now. A source that later differs is refused."""
        copy = self._engine.frozen(self.kept.sql, self.kept.cells)
        self._rows, self._counted = copy or Frozen(f"({self.kept.sql})", None)
        self._is_live = copy is None
        if self._count_rows() > _MOST_ROWS:
            raise ValueError(f"The table is past the limit of {_MOST_ROWS:,} rows. Use a sample.")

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
        return [
            int(x or 0) for x in self._engine.run(f"SELECT {aggregates} FROM {self._rows} r")[0]
        ]

    def marginal(self, axes: tuple[Axis, ...]) -> Ints:
        """With a dimension for each axis. On a Number, a row counts as its integer."""
        if axes and isinstance(axes[0], Distinct):
            return self._distinct(axes[0])
        # A statement's blocks come largest first, so the rest can be summed from that one.
        for earlier, counts in self._recent:
            others = [place for place, axis in enumerate(earlier) if axis not in axes]
            kept = [axis for axis in earlier if axis in axes]
            if len(kept) == len(axes) and not any(isinstance(earlier[i], Number) for i in others):
                order = [kept.index(axis) for axis in axes]
                return np.asarray(counts.sum(axis=tuple(others))).transpose(order)
        number = next((axis for axis in axes if isinstance(axis, Number)), None)
        cells, amounts = self._amounts(inputs_of(axes), number)
        counts = np.zeros([size_of(axis, self._shape) for axis in axes], dtype=np.int64)
        np.add.at(counts.reshape(-1), self._flat_positions(axes, cells, len(amounts)), amounts)
        self._recent = [(axes, counts), *self._recent[:3]]
        return counts

    def _flat_positions(self, axes: tuple[Axis, ...], cells: Cells, kinds: int) -> Ints:
        index = np.zeros(kinds, dtype=np.int64)
        for axis in axes:
            index *= size_of(axis, self._shape)
            index += positions_on(axis, cells)
        return index

    def _amounts(self, inputs: tuple[Input, ...], number: Number | None) -> tuple[Cells, Ints]:
        """Kinds of row: their cells, and what the rows of each kind count as together."""
        condition = number.condition if number else True
        if number is not None and isinstance(weights := number.weights, Computed):
            summed = _sum_of(number, self._engine.dialect)
            return self._grouped(inputs, summed, [passing(condition), weights.scalar])
        if self._counted is not None and not any(isinstance(axis, Coded) for axis in inputs):
            cells: Cells = dict(enumerate(self._counted[:-1]))
            passed, rows = passes(condition, cells), self._counted[-1]
        else:
            test = Coded(passing(condition), 2)
            cells, rows = self._grouped((*inputs, test), "sum(n)", [])
            passed = cells[test] > 0
        return cells, rows if number is None else rows * number.integers(
            passed, cells, divisor_of(number)
        )

    def _distinct_by(self, axis: Distinct, inputs: tuple[Input, ...]) -> tuple[Cells, Ints]:
        scalars = [axis.test, *([axis.counted] if axis.counted else [])]
        counted = choice("{0} <> 0", "{1} + 0" if axis.counted else "person")  # −0 + 0 is 0
        return self._grouped(inputs, f"count(DISTINCT {counted})", scalars)

    def _distinct(self, axis: Distinct) -> Ints:
        cells, amounts = self._distinct_by(axis, axis.inputs)
        counts = np.zeros(axis.size + 1, dtype=np.int64)
        np.add.at(counts, np.zeros_like(amounts) + axis.positions(cells), amounts)
        return counts[:-1] * worth_of(axis)

    def _grouped(
        self, inputs: tuple[Input, ...], aggregate: str, scalars: list[Scalar]
    ) -> tuple[Cells, Ints]:
        """The aggregate for each combination of the inputs, with {0}, {1}, ... as the scalars."""
        coded = [axis for axis in inputs if isinstance(axis, Coded)]
        relation, names = with_scalars(
            self._engine.dialect, self._rows, scalars + [axis.scalar for axis in coded]
        )
        positions: dict[Input, str] = {
            axis: _position(x, axis.size - 1)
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

    def _aggregated(self, relation: str, keys: list[str], items: str) -> Sequence[Sequence[Any]]:
        grouped = f" GROUP BY {', '.join(keys)}" * bool(keys)
        return self._engine.run(f"SELECT {', '.join([*keys, items])} FROM ({relation}) p{grouped}")

    def _checked(self, relation: str, keys: list[str], aggregate: str) -> Sequence[Sequence[Any]]:
        """One statement sees one state of the table, so it also takes the fingerprint."""
        grouped = self._aggregated(relation, keys, f"{aggregate}, sum(n), {self._total}")
        rows, total = (sum(int(row[place] or 0) for row in grouped) for place in (-2, -1))
        if self._kind.digest(rows, total) != self.fingerprint:
            raise DataChanged
        return [row[:-2] for row in grouped]


def _position(scalar: str, last: int) -> str:
    return f"CAST({choice(f'{scalar} BETWEEN 0 AND {last}', scalar, last)} AS BIGINT)"


def _sum_of(number: Number, dialect: Dialect) -> str:
    """Of {1}, where {0} is not 0. Whatever a row holds, it counts as at most the divisor.

    The clamp comes before the scaling, which then cannot overflow. What would round to 0 is not
    scaled, so nothing underflows. The product errs by far less than ½, so it rounds into range.
    """
    spelled, half = dialect.number, number.half
    require_visible(half)
    value = choice("{0} <> 0", "coalesce({1}, 0)", 0)
    near = f"LEAST(GREATEST({value} - {spelled(number.middle)}, {spelled(-half)}), {spelled(half)})"
    is_visible = f"abs({near}) > {spelled(half / divisor_of(number) / 4)}"
    scaled = choice(is_visible, f"{near} * {spelled(divisor_of(number) / half)}", 0)
    return f"sum(n * CAST(floor({scaled} + 0.5) AS BIGINT))"

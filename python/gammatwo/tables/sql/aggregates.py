"""Each aggregate as one or two terms, and as a function of their answers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gammatwo._types import Floats, Shape
from gammatwo.forms.block import Block
from gammatwo.privacy.answers import normal_half_width
from gammatwo.queries.axes import Ladder, Weights
from gammatwo.queries.batches import CellValues
from gammatwo.queries.conditions import Formula
from gammatwo.records.columns import Bins, Categories, Dates, Integers
from gammatwo.tables.routes.table_form import Reading, TableForm
from gammatwo.tables.routes.terms import Answer, Groups, Term
from gammatwo.tables.sql.operands import Operand

MOST_QUANTILE_CUTS = 1024
_QUANTILE_WIDTH = normal_half_width(0.95)


class Noisy(NamedTuple):
    """All that has been measured."""

    form: TableForm
    estimates: Mapping[Block, CellValues]

    def answer(self, reading: Reading) -> Answer:
        return reading.answer(self.form, self.estimates)


class Aggregate(ABC):
    suffixes: tuple[str, ...] = ("", "_std")
    rounding = 0.0

    @abstractmethod
    def terms(self, shape: Shape, groups: Groups, condition: Formula) -> list[Term]: ...

    @abstractmethod
    def estimates(self, readings: list[Reading], noisy: Noisy) -> list[list[Any]]:
        """From a reading of each term: for each suffix, a value for each group."""


class Count(Aggregate):
    """Of rows, or of a column's values that are not NULL."""

    _scale = 1.0

    def __init__(self, operand: Operand | None) -> None:
        self._weights = None if operand is None else Weights(operand.axis, operand.column.size)

    def terms(self, shape: Shape, groups: Groups, condition: Formula) -> list[Term]:
        return [Term(shape, groups, condition, self._weights, self._scale)]

    def estimates(self, readings: list[Reading], noisy: Noisy) -> list[list[Any]]:
        values, variances = noisy.answer(readings[0])
        return [(self._scale * sums[:, 0]).tolist() for sums in (values, np.sqrt(variances))]


def _numbers(operand: Operand, function: str) -> tuple[Weights, float]:
    """A number for each of the schema's cells, and the most that this moves a row's value."""
    axis, column, _ = operand
    if isinstance(column, Integers):
        return Weights(axis, column.size, float(column.first), 1.0), 0.0
    if isinstance(column, Categories) and not column.is_text:
        return Weights(axis, column.size, listed=tuple(map(float, column.values))), 0.0
    if not isinstance(column, Bins):
        raise ValueError(f"{function} needs numbers, and {column.name} has none. Use COUNT.")
    edges = np.array(column.edges)
    if not np.isfinite(edges).all():
        raise ValueError(
            f"{function} needs bounds, and a bin of {column.name} has no end. Use GROUP BY "
            f"{column.name}, or give the bins finite edges in the schema."
        )
    middles = tuple(((edges[:-1] + edges[1:]) / 2).tolist())
    return Weights(axis, column.size, listed=middles), float(np.diff(edges).max() / 2)


class Sum(Count):
    def __init__(self, operand: Operand) -> None:
        self._weights, self.rounding = _numbers(operand, "SUM")
        self._scale = max(map(abs, self._weights.extremes())) or 1.0


class Average(Aggregate):
    """The middle of the range, plus a centred sum over a count. Its std is to first order."""

    def __init__(self, operand: Operand) -> None:
        numbers, self.rounding = _numbers(operand, "AVG")
        least, greatest = min(numbers.extremes()), max(numbers.extremes())
        self._middle, self._half = (greatest + least) / 2, (greatest - least) / 2
        self._present = Weights(numbers.column, numbers.size)
        listed = tuple(x - self._middle for x in numbers.listed)
        self._centred = numbers._replace(first=-self._half, listed=listed)

    def terms(self, shape: Shape, groups: Groups, condition: Formula) -> list[Term]:
        return [
            Term(shape, groups, condition, self._present),
            Term(shape, groups, condition, self._centred, self._half or 1),
        ]

    def estimates(self, readings: list[Reading], noisy: Noisy) -> list[list[Any]]:
        (counts, of_count), (sums, of_sum) = (np.array(noisy.answer(r))[..., 0] for r in readings)
        present, counts = counts >= 0.5, np.maximum(counts, 0.5)
        ratios = np.clip(sums / counts, -1, 1)
        twice_covariance = 2 * noisy.form.covariances(*readings)
        variances = np.maximum(of_sum + ratios * (ratios * of_count - twice_covariance), 0)
        stds = np.minimum(np.sqrt(variances) / counts, 2)  # no error passes the whole range
        return [_where(present, x) for x in (self._middle + self._half * ratios, self._half * stds)]


class Quantile(Aggregate):
    """From counts up to each cut. The interval holds the cuts whose rank may be the one wanted."""

    suffixes = ("", "_low", "_high")

    def __init__(self, operand: Operand, fraction: float, interpolates: bool) -> None:
        column = self._column = operand.column
        self._fraction = fraction
        self._interpolates = interpolates and not isinstance(column, Dates)
        order = None  # of the cells by value, if it is not their own
        if not isinstance(column, Dates):
            self._numbers, self.rounding = _numbers(operand, "A quantile")
            if (np.diff(self._numbers.listed) < 0).any():
                order = np.argsort(self._numbers.listed, kind="stable")
        width = min(column.size, MOST_QUANTILE_CUTS)
        self._ends = [cut * column.size // width for cut in range(width + 1)]
        self._ladder = Ladder(operand.axis, np.array(self._ends[1:]), order)

    def terms(self, shape: Shape, groups: Groups, condition: Formula) -> list[Term]:
        return [Term(shape, groups, condition, ladder=self._ladder)]

    def estimates(self, readings: list[Reading], noisy: Noisy) -> list[list[Any]]:
        counts, variances = noisy.answer(readings[0])
        width, fraction = counts.shape[1], self._fraction
        ranks, total, last = np.rint(counts), np.rint(counts[:, -1:]), width - 1

        def stretch_of(rank: Floats) -> Any:  # counting the cuts below sorts a noisy curve
            return np.minimum((ranks <= np.maximum(rank, 0)).sum(axis=1), last)

        place = fraction * (total - 1)
        if not self._interpolates:
            place = np.maximum(total - np.floor(total - total * fraction), 1) - 1
        below, above = stretch_of(np.floor(place)), stretch_of(np.ceil(place))
        excess, with_total = counts - fraction * counts[:, -1:], readings[0].with_total(noisy.form)
        of_excess = variances + fraction * (fraction * variances[:, -1:] - 2 * with_total)
        margin = _QUANTILE_WIDTH * np.sqrt(np.maximum(of_excess, 0))
        low = np.minimum(np.argmax(excess + margin >= 0, axis=1), below)
        high = np.maximum(
            np.minimum(width - np.argmax((excess - margin <= 0)[:, ::-1], axis=1), last)
            * (excess - margin <= 0).any(axis=1),
            above,
        )
        shares = (place % 1)[:, 0]
        rows = zip(*(x.tolist() for x in (below, above, shares, low, high)), strict=True)
        answers = [
            (self._between(a, b, share), self._bounds(lo)[0], self._bounds(hi)[1])
            if n >= 1
            else (None,) * 3
            for (a, b, share, lo, hi), n in zip(rows, total[:, 0], strict=True)
        ]
        return [[row[i] for row in answers] for i in range(3)]

    def _cell(self, rank: int) -> int:
        return rank if self._ladder.order is None else int(self._ladder.order[rank])

    def _between(self, first: int, second: int, share: float) -> Any:
        a, b = (self._cell((self._ends[i] + self._ends[i + 1] - 1) // 2) for i in (first, second))
        if not self._interpolates and not isinstance(self._column, Bins):
            return self._column.label(a)
        low, high = self._numbers.of(a), self._numbers.of(b)
        return low + share * (high - low)

    def _bounds(self, stretch: int) -> tuple[Any, Any]:
        column = self._column
        first, last = self._cell(self._ends[stretch]), self._cell(self._ends[stretch + 1] - 1)
        if isinstance(column, Bins):
            return column.edges[first], column.edges[last + 1]
        if isinstance(column, Dates):
            return column.label(first), column.days(last)[1]
        return column.label(first), column.label(last)


def _where(present: Any, values: Floats) -> list[Any]:
    return [
        x if kept and math.isfinite(x) else None
        for kept, x in zip(present.tolist(), values.tolist(), strict=True)
    ]

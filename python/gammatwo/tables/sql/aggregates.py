"""Each aggregate as a few linear queries for every group, and as a function of their answers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gammatwo._types import Floats
from gammatwo.privacy.answers import normal_half_width
from gammatwo.queries.regions import Region, overlap, runs_of
from gammatwo.records.columns import Bins, Categories, Column, Dates, Integers
from gammatwo.tables.sql.operands import Operand

MOST_QUANTILE_CUTS = 1024
_QUANTILE_WIDTH = normal_half_width(0.95)

# Disjoint regions, and if the sum is not of ones, an axis with a value in [−1, 1] for each cell.
Summand: TypeAlias = tuple[list[Region], tuple[int, Floats] | None]


class Noisy(NamedTuple):
    """For each of one aggregate's summands or probes, a list with an entry for each group."""

    values: list[list[float]]
    variances: list[list[float]]
    probe_variances: list[list[float]]


class Aggregate(ABC):
    """A probe (i, j, w) asks, at no cost, for the variance of summand i plus w times summand j."""

    suffixes: tuple[str, ...] = ("", "_std")
    probes: tuple[tuple[int, int, float], ...] = ()
    width = 1  # the number of summands
    rounding = 0.0

    @abstractmethod
    def summands(self, regions: list[Region]) -> Iterator[Summand]: ...

    @abstractmethod
    def estimates(self, noisy: Noisy) -> list[list[Any]]:
        """For each suffix, a value for each group."""


class Count(Aggregate):
    def summands(self, regions: list[Region]) -> Iterator[Summand]:
        yield regions, None

    def estimates(self, noisy: Noisy) -> list[list[Any]]:
        return [noisy.values[0], list(map(math.sqrt, noisy.variances[0]))]


def _numbers(column: Column, function: str) -> tuple[Floats, float]:
    """A number for each of the schema's cells, and the most that this moves a row's value."""
    if isinstance(column, Integers):
        return np.arange(column.first, column.last + 1).astype(float), 0.0
    if isinstance(column, Categories) and not column.is_text:
        return np.array(column.values, dtype=float), 0.0
    if not isinstance(column, Bins):
        raise ValueError(f"{function} needs numbers, and {column.name} has none. Use COUNT.")
    edges = np.array(column.edges)
    if not np.isfinite(edges).all():
        raise ValueError(
            f"{function} needs bounds, and a bin of {column.name} has no end. Use GROUP BY "
            f"{column.name}, or give the bins finite edges in the schema."
        )
    return (edges[:-1] + edges[1:]) / 2, float(np.diff(edges).max() / 2)


class Sum(Aggregate):
    def __init__(self, operand: Operand) -> None:
        numbers, self.rounding = _numbers(operand.column, "SUM")
        self._scale = float(np.abs(numbers).max()) or 1.0
        self._weights = operand.axis, np.append(numbers / self._scale, 0)

    def summands(self, regions: list[Region]) -> Iterator[Summand]:
        yield regions, self._weights

    def estimates(self, noisy: Noisy) -> list[list[Any]]:
        stds = map(math.sqrt, noisy.variances[0])
        return [[self._scale * x for x in own] for own in (noisy.values[0], stds)]


class Average(Aggregate):
    """The middle of the range, plus a centred sum over a count. Its std is to first order."""

    width, probes = 2, ((0, 1, 1.0),)

    def __init__(self, operand: Operand) -> None:
        numbers, self.rounding = _numbers(operand.column, "AVG")
        self._middle, self._half = (numbers.max() + numbers.min()) / 2, np.ptp(numbers) / 2
        self._weights = operand.axis, np.append((numbers - self._middle) / (self._half or 1), 0)

    def summands(self, regions: list[Region]) -> Iterator[Summand]:
        yield regions, None
        yield regions, self._weights

    def estimates(self, noisy: Noisy) -> list[list[Any]]:
        (counts, sums), (of_count, of_sum) = np.array(noisy.values), np.array(noisy.variances)
        present, counts = counts >= 0.5, np.maximum(counts, 0.5)
        ratios = np.clip(sums / counts, -1, 1)
        twice_covariance = np.array(noisy.probe_variances[0]) - of_count - of_sum
        variances = np.maximum(of_sum + ratios * (ratios * of_count - twice_covariance), 0)
        stds = np.minimum(np.sqrt(variances) / counts, 2)  # no error passes the whole range
        return [_where(present, x) for x in (self._middle + self._half * ratios, self._half * stds)]


class Quantile(Aggregate):
    """From counts up to each cut. The interval holds the cuts whose rank may be the one wanted."""

    suffixes = ("", "_low", "_high")

    def __init__(self, operand: Operand, fraction: float, interpolates: bool) -> None:
        column = self._column = operand.column
        self._axis, self._fraction = operand.axis, fraction
        self._interpolates = interpolates and not isinstance(column, Dates)
        self._cells = np.arange(column.size)  # in order of value
        if not isinstance(column, Dates):
            numbers, self.rounding = _numbers(column, "A quantile")
            self._cells = np.argsort(numbers, kind="stable")
            self._numbers = numbers[self._cells]
        self.width = min(column.size, MOST_QUANTILE_CUTS)
        self._ends = np.arange(self.width + 1) * column.size // self.width
        # The total first, then coarse cuts before fine ones: far cheaper than a sweep.
        cuts = np.arange(1, self.width)
        self._order = np.r_[self.width, cuts[np.argsort(-(cuts & -cuts), kind="stable")]]
        self.probes = tuple((index, 0, -fraction) for index in range(self.width))

    def summands(self, regions: list[Region]) -> Iterator[Summand]:
        axis, in_order = self._axis, bool((np.diff(self._cells) == 1).all())
        for end in self._ends[self._order].tolist():
            below = (0, end) if in_order else runs_of(self._cells[:end].tolist())
            yield [r | {axis: overlap([r.get(axis, below), below], 2)} for r in regions], None

    def estimates(self, noisy: Noisy) -> list[list[Any]]:
        ascending, last = np.argsort(self._order), self.width - 1
        counts = np.array(noisy.values)[ascending].T
        ranks, total = np.rint(counts), np.rint(counts[:, -1:])

        def stretch_of(rank: Floats) -> Any:  # counting the cuts below sorts a noisy curve
            return np.minimum((ranks <= np.maximum(rank, 0)).sum(axis=1), last)

        place = self._fraction * (total - 1)
        if not self._interpolates:
            place = np.maximum(total - np.floor(total - total * self._fraction), 1) - 1
        below, above = stretch_of(np.floor(place)), stretch_of(np.ceil(place))
        excess = counts - self._fraction * counts[:, -1:]
        margin = _QUANTILE_WIDTH * np.sqrt(noisy.probe_variances)[ascending].T
        low = np.minimum(np.argmax(excess + margin >= 0, axis=1), below)
        high = np.maximum(
            np.minimum(self.width - np.argmax((excess - margin <= 0)[:, ::-1], axis=1), last)
            * (excess - margin <= 0).any(axis=1),
            above,
        )
        shares = (place % 1)[:, 0]
        rows = zip(*(x.tolist() for x in (below, above, shares, low, high)), strict=True)
        found = [
            (self._between(a, b, share), self._bounds(lo)[0], self._bounds(hi)[1])
            if n >= 1
            else (None,) * 3
            for (a, b, share, lo, hi), n in zip(rows, total[:, 0], strict=True)
        ]
        return [[row[i] for row in found] for i in range(3)]

    def _between(self, first: int, second: int, share: float) -> Any:
        a, b = ((self._ends[i] + self._ends[i + 1] - 1) // 2 for i in (first, second))
        if not self._interpolates and not isinstance(self._column, Bins):
            return self._column.label(int(self._cells[a]))
        return float(self._numbers[a] + share * (self._numbers[b] - self._numbers[a]))

    def _bounds(self, stretch: int) -> tuple[Any, Any]:
        column = self._column
        first, last = self._cells[[self._ends[stretch], self._ends[stretch + 1] - 1]].tolist()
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

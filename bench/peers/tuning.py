"""The limits with the least expected error for one question, found by looking at the data.

This is not private. It is the best that a peer's user could do with these kinds of limit.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import erf

from bench.real_tables import Question, Table

Vector = NDArray[np.float64]

QUANTILES = [0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995, 0.998, 0.999]
QUANTILES += [0.9995, 0.9999, 1]
TAILS = [0, 0.0001, 0.001, 0.003, 0.01, 0.03, 0.1]


class Limits(NamedTuple):
    groups: int  # that one person may be in
    rows: int  # of one person in one group
    low: float
    high: float


class Input:
    """What a peer reads for one question: `rows` of a person, a group `k` from 0, and a value `x`.

    For a count or a sum, a row is a person's total in a group, since to clamp that loses less than
    to drop rows and clamp what is left. An average keeps the rows, and centres them in its bounds.
    """

    def __init__(self, table: Table, question: Question) -> None:
        self.is_average = question.aggregate == "AVG"
        key, amount = question.key or "0", question.amount or "1"
        value, grouped = (amount, "") if self.is_average else (f"SUM({amount})", "GROUP BY ALL")
        rows = table.database.execute(
            f"SELECT person, {key} AS k, {value}::DOUBLE AS x FROM data WHERE k IS NOT NULL "
            f"AND {amount} IS NOT NULL AND {question.condition or 'TRUE'} {grouped}"
        ).df()
        places, keys = rows["k"].factorize(sort=True)
        self.rows = rows.assign(k=places)
        self.keys = keys.tolist() if question.key else [None]
        truth = table.truths[table.questions.index(question)]
        self._truth = np.array([truth.get(key, np.nan) for key in self.keys])
        # A part is one person's rows in one group.
        self._part, parts = pd.factorize(self.rows["person"] * len(keys) + places)
        people, self._group = np.divmod(parts.to_numpy(), len(keys))
        self._sizes = np.bincount(self._part)
        self._groups_of_person = np.bincount(people)[people]

    def best_limits(self, sigma: float, groups: int | None = None) -> Limits:
        """`sigma` is the std of the noise that the question's budget buys at sensitivity 1."""
        counts = [groups] if groups else range(1, int(self._groups_of_person.max()) + 1)
        errors = self._errors_of_average if self.is_average else self._errors_of_sum
        return min(pair for count in counts for pair in errors(sigma, count))[1]

    def _errors_of_sum(self, sigma: float, groups: int) -> Iterator[tuple[float, Limits]]:
        kept, x = np.minimum(1, groups / self._groups_of_person), self.rows["x"].to_numpy()
        for bound in {*np.quantile(np.abs(x[x != 0]), QUANTILES, method="higher").tolist()}:
            clamped = x.clip(-bound, bound)
            variance = groups * (sigma * bound) ** 2 + self._sum(kept * (1 - kept) * clamped**2)
            yield self._error(self._sum(kept * clamped), variance), Limits(groups, 1, -bound, bound)

    def _errors_of_average(self, sigma: float, groups: int) -> Iterator[tuple[float, Limits]]:
        kept, x = np.minimum(1, groups / self._groups_of_person), self.rows["x"].to_numpy()
        caps = {1, *np.quantile(self._sizes, [0.1, 0.25, *QUANTILES], method="higher").tolist()}
        lows, highs = ({*np.quantile(x, own).tolist()} for own in (TAILS, np.subtract(1, TAILS)))
        for low, high in itertools.product(lows, highs):
            if low >= high:
                continue
            clamped = x.clip(low, high)
            means = np.bincount(self._part, clamped) / self._sizes
            spreads = np.bincount(self._part, clamped**2) / self._sizes - means**2
            for cap in caps:
                rows = np.minimum(self._sizes, cap)
                count = self._sum(kept * rows)
                mean = self._sum(kept * rows * means) / count
                reach = ((high - low) / 2) ** 2 + (mean - (low + high) / 2) ** 2
                noise = 2 * groups * (sigma * cap) ** 2 * reach
                of_groups = kept * (1 - kept) * (rows * (means - mean[self._group])) ** 2
                of_rows = kept * rows * spreads * (self._sizes - rows) / (self._sizes - 1).clip(1)
                variance = (noise + self._sum(of_groups + of_rows)) / count**2
                yield self._error(mean, variance), Limits(groups, cap, low, high)

    def _sum(self, of_parts: Vector) -> Vector:
        return np.bincount(self._group, of_parts, len(self.keys))

    def _error(self, mean: Vector, variance: Vector) -> float:
        """The expected relative error of a normal answer, over the groups that are scored."""
        scored, std = ~np.isnan(self._truth), np.sqrt(variance)
        bias, std = np.abs(mean - self._truth)[scored], std[scored]
        z = bias / std / np.sqrt(2)
        errors = std * np.sqrt(2 / np.pi) * np.exp(-(z**2)) + bias * erf(z)
        return float(np.mean(errors / np.abs(self._truth[scored])))

"""Clipping done plainly: dense totals for each person, and independent noise for every sum.

It is given its groups and all its questions in advance, and 85% of the budget's ρ, for what a table
spends on finding a schema. Its noise is NumPy's, so it is a yardstick and no private mechanism.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.real_tables import Answer, Question, Table

Vector = NDArray[np.float64]

SIGMA = 4.2247  # of one Gaussian that spends ε = 1 and δ = 1e-6
SHARE = 0.85
OCTAVES_COST = 0.5  # as a share of one sum's ρ
OCTAVE_TOPS = np.exp2(np.arange(-10, 40))
TYPICAL_NORMS = np.outer(OCTAVE_TOPS, np.exp2(-np.arange(1, 8, 2) / 8))  # four in each octave
BOUNDS = np.exp2(np.arange(-40, 156) / 4)
LOSS = np.array([(TYPICAL_NORMS - bound).clip(0).mean(axis=1) for bound in BOUNDS])
DECAYS = np.geomspace(0.01, 1, 40)


class Total(NamedTuple):
    """A sum over rows, in which a count has the amount 1."""

    amount: str
    key: str | None
    condition: str | None


def totals_of(table: Table, question: Question) -> list[Total]:
    """The sum or count, and then for an average the count that divides it."""
    aggregate, amount, *rest = question
    totals = [Total(amount or "1", *rest)]
    if aggregate == "AVG":
        has_nulls = table.rows[amount].isna().any()
        totals.append(Total(f"({amount} IS NOT NULL)::INT" if has_nulls else "1", *rest))
    return totals


def by_person(table: Table, total: Total) -> tuple[list[Any], Vector]:
    """The groups, and a matrix of people by groups."""
    parts = table.database.execute(
        f"SELECT person, {total.key or 0} AS k, "
        f"COALESCE(SUM({total.amount}) FILTER ({total.condition or 'TRUE'}), 0)::DOUBLE AS v "
        "FROM data WHERE k IS NOT NULL GROUP BY ALL"
    ).df()
    places, keys = parts["k"].factorize(sort=True)
    matrix = np.zeros((table.people, len(keys)))
    matrix[parts["person"], places] = parts["v"]
    return keys.tolist() if total.key else [None], matrix


def people_by_octave(norms: Vector, sigma: float, rng: np.random.Generator) -> Vector | None:
    """Noisy counts, with a fitted tail past the last that stands out. None if none does."""
    counts = np.bincount(OCTAVE_TOPS.searchsorted(norms[norms > 0]), minlength=len(OCTAVE_TOPS))
    noisy = rng.normal(counts, sigma)
    if noisy.max() <= 3.5 * sigma:
        return None
    head, rest = np.split(noisy, [np.flatnonzero(noisy > 3.5 * sigma)[-1] + 1])
    # The ratio of one octave to the one before halves at each step, so the tail's total is finite.
    tails = head[-1] * np.cumprod(np.outer(DECAYS, np.exp2(-np.arange(len(rest)))), axis=1)
    misfits = np.square((tails - rest) / sigma).sum(axis=1) / 2
    return np.append(head.clip(0), np.average(tails, 0, np.exp(misfits.min() - misfits)))


class PlainClipping:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._asked = [totals_of(table, question) for question in table.questions]
        totals = dict.fromkeys(total for own in self._asked for total in own)
        self._matrices = {total: by_person(table, total) for total in totals}
        self._norms = {t: np.linalg.norm(own, axis=1) for t, (_, own) in self._matrices.items()}
        weights = {self._weights_of(total) for total in totals} - {None}
        self._sigma = SIGMA * math.sqrt((len(totals) + OCTAVES_COST * len(weights)) / SHARE)

    def _weights_of(self, total: Total) -> Total | None:
        """Totals with the same norms share a name here. One that needs no clipping has None."""
        if self._table.unit:
            return total
        is_count = total.amount not in self._table.amounts
        return None if is_count else total._replace(key=None)

    def answers(self, rng: np.random.Generator) -> list[Answer]:
        octaves: dict[Total, Vector | None] = {}
        measured = {total: self._measure(total, octaves, rng) for total in self._matrices}
        answers = []
        for total, *divisor in self._asked:
            value, std, put_back = measured[total]
            if divisor:
                count, count_std, _ = measured[divisor[0]]
                value = value / count
                std, put_back = np.hypot(std, value * count_std) / count, put_back / count
            half = 1.96 * np.hypot(std, put_back)
            ends = zip(value, value - half, value + half, strict=True)
            answers.append(dict(zip(self._matrices[total][0], ends, strict=True)))
        return answers

    def _measure(
        self, total: Total, octaves: dict[Total, Vector | None], rng: np.random.Generator
    ) -> tuple[Vector, float, Vector]:
        """The noisy sums, the std of their noise, and what was put back for clipping."""
        (keys, matrix), norms = self._matrices[total], self._norms[total]
        bound, lost_share = 1.0, 0.0
        if weights := self._weights_of(total):
            if weights not in octaves:
                octaves[weights] = people_by_octave(norms, self._sigma / OCTAVES_COST**0.5, rng)
            if (people := octaves[weights]) is None:
                return np.full(len(keys), math.nan), math.nan, np.full(len(keys), math.nan)
            lost = LOSS @ people
            best = np.argmin(len(keys) * (self._sigma * BOUNDS) ** 2 + (lost / 2) ** 2)
            bound, lost_share = BOUNDS[best], lost[best] / (TYPICAL_NORMS.mean(axis=1) @ people)
        clipped = (bound / np.maximum(norms, bound)) @ matrix
        value = rng.normal(clipped, self._sigma * bound) / (1 - lost_share)
        return value, self._sigma * bound / (1 - lost_share), np.abs(value) * lost_share

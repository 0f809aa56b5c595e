"""Trials of 100 to 1,000 people, beside stratified blocks and minimization.

python -m bench.trials [--write]

Each design runs many times at once on the same people. With a row for each person, it gives its
signs, and the guesses of one who knows the design and all earlier arms. A guess of 0 is a toss.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.random import Generator

from bench import data, report
from bench.streams import Matrix
from gammatwo.balancing.arms import checked_arms
from gammatwo.balancing.options import Options

CATEGORIES, NUMBERS = ["sex", "race", "relationship"], ["age", "hours_per_week"]
SAMPLES, RUNS = 40, 100
Design: TypeAlias = Callable[[pd.DataFrame, Generator], tuple[Matrix, Matrix]]


def levels(people: pd.DataFrame, with_numbers: bool) -> Matrix:
    """An indicator for each level of each factor. A number is cut at its tertiles."""
    factors = people[CATEGORIES].copy()
    for name in NUMBERS * with_numbers:
        cuts = people[name].quantile([1 / 3, 2 / 3])
        factors[name] = np.searchsorted(cuts, people[name]).astype(str)
    return pd.get_dummies(factors).to_numpy(float)


def coin(people: pd.DataFrame, rng: Generator) -> tuple[Matrix, Matrix]:
    return rng.choice([-1.0, 1.0], (len(people), RUNS)), np.zeros((len(people), RUNS))


def blocks(people: pd.DataFrame, rng: Generator) -> tuple[Matrix, Matrix]:
    """Permuted blocks of four, within each combination of the categories (Zelen, 1974)."""
    signs, guesses = np.zeros((2, len(people), RUNS))
    for rows in people.groupby(CATEGORIES).indices.values():
        fresh = np.tile([1.0, 1, -1, -1], (RUNS, len(rows) // 4 + 1, 1))
        signs[rows] = rng.permuted(fresh, axis=2).reshape(RUNS, -1).T[: len(rows)]
        guesses[rows] = signs[rows] - np.cumsum(signs[rows], axis=0)
    return signs, guesses


def minimization(people: pd.DataFrame, rng: Generator, with_numbers: bool) -> tuple[Matrix, Matrix]:
    """Pocock and Simon (1975): with chance 0.8, the arm that leaves the least sum of ranges."""
    factors, (signs, guesses) = levels(people, with_numbers), np.zeros((2, len(people), RUNS))
    gaps = np.zeros((RUNS, factors.shape[1]))
    for row, person in enumerate(factors):
        guesses[row] = np.sign((np.abs(gaps - 1) - np.abs(gaps + 1)) @ person)
        signs[row] = np.where(rng.random(RUNS) < 0.5 + 0.3 * guesses[row], 1, -1)
        gaps += np.outer(signs[row], person)
    return signs, guesses


def balancer(people: pd.DataFrame, rng: Generator, **given: Any) -> tuple[Matrix, Matrix]:
    """The guess is the clipped walk's own leaning. The triplet's hidden walks cannot be seen."""
    columns = {name: data.ADULT["columns"][name] for name in CATEGORIES + NUMBERS}
    options = Options.checked(None, {"columns": columns}, method="tuned", **given)
    if options.records is None:
        raise TypeError("A schema gives records.")
    vectors = options.weighted(options.records.of_records(people).dense())
    walker: Any = options.design.start(checked_arms(None), rng.integers(2**63, size=RUNS).tolist())
    (signs, guesses), sums = np.zeros((2, len(people), RUNS)), np.zeros((RUNS, vectors.shape[1]))
    for row, vector in enumerate(vectors):
        walker, arms = walker.after(vector[None], row)
        signs[row], guesses[row] = 1 - 2.0 * arms[0], -sums @ walker.form.solve(vector)
        sums += np.outer(signs[row], vector)
    return signs, guesses


DESIGNS: dict[str, Design] = {
    "Coin flips": coin,
    "Stratified blocks": blocks,
    "Minimization": partial(minimization, with_numbers=True),
    "Minimization, categories alone": partial(minimization, with_numbers=False),
    "triplet": partial(balancer, walk="triplet"),
    "triplet, equal": partial(balancer, walk="triplet", weights="equal"),
    "clipped, equal": partial(balancer, walk="clipped", weights="equal"),
    "**clipped, equal, 0.15**": partial(balancer, walk="clipped", weights="equal", randomness=0.15),
}


def scores(people: pd.DataFrame, signs: Matrix, guesses: Matrix) -> list[float]:
    numbers = [people[name].to_numpy() for name in NUMBERS]
    thresholds = np.hstack([x[:, None] <= np.unique(x) for x in numbers])
    gaps = [np.abs(signs.T @ x).max(axis=1).mean() for x in (levels(people, False), thresholds)]
    outcome, treated = (people.income == ">50K").to_numpy(float), signs > 0
    errors = outcome @ treated / treated.sum(axis=0) - outcome @ ~treated / (~treated).sum(axis=0)
    complete = 4 * outcome.var(ddof=1) / len(people)
    return [*gaps, (1 + np.sign(signs * guesses).mean()) / 2, np.mean(errors**2) / complete]


def main() -> None:
    adult = pd.read_csv(data.path("adult.data"), names=data.ADULT_HEADER, skipinitialspace=True)
    rows = []
    for size in (100, 300, 1000):
        samples = [adult.sample(size, random_state=seed) for seed in range(SAMPLES)]
        for name, design in report.progress(DESIGNS.items(), f"{size} people"):
            rng = np.random.default_rng(size)
            categories, numbers, guessed, variance = np.mean(
                [scores(people, *design(people, rng)) for people in samples], axis=0
            )
            shown = f"{categories:.1f}", f"{numbers:.1f}", f"{guessed:.1%}", float(variance)
            rows.append([f"{size:,}", name, *shown])
    header = ["People", "Design", "Categories", "Numbers", "Guessed", "Variance"]
    report.table("trials", header, rows)


if __name__ == "__main__":
    main()

"""Imbalance and speed beside the `bwd` package and coin flips, and variance saved in a trial.

python -m bench.balancing [--write]
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from bwd import BWD
from numpy.random import Generator
from threadpoolctl import threadpool_limits

import gammatwo as g2
from bench import data, report
from bench.streams import Matrix
from gammatwo.balancing.features import Features
from gammatwo.schema.schema import load_schema

ARRIVALS, RUNS = 10_000, 8


def below(values: Matrix, cuts: int) -> Matrix:
    return (values[:, None] <= np.arange(1, cuts + 1) / cuts).astype(float)


def corners(rng: Generator) -> Matrix:
    across, down = (below(rng.random(ARRIVALS), 16) for _ in range(2))
    return np.einsum("ti,tj->tij", across, down).reshape(ARRIVALS, -1)


def adult(rng: Generator) -> Matrix:
    frame = pd.read_csv(data.path("adult.data"), names=data.ADULT_HEADER, skipinitialspace=True)
    numbers = [frame[name].to_numpy() for name in ("age", "education_num", "hours_per_week")]
    parts = [x[:, None] <= np.unique(x) for x in numbers]
    parts.append(pd.get_dummies(frame[["workclass", "marital_status", "race", "sex"]]))
    return rng.permutation(np.hstack(parts).astype(float))[:ARRIVALS]


def unit_vectors(rng: Generator, features: int = 200) -> Matrix:
    A = rng.standard_normal((ARRIVALS, features))
    return A / np.linalg.norm(A, axis=1, keepdims=True)


RAMP = np.linspace(0, 1, ARRIVALS)
INPUTS: dict[str, Callable[[Generator], Matrix]] = {
    "256 thresholds": lambda rng: below(rng.random(ARRIVALS), 256),
    "16 × 16 corners": corners,
    "Adult": adult,
    "200 Gaussian features": unit_vectors,
    "Thresholds, sorted": lambda rng: below(np.sort(rng.random(ARRIVALS)), 256),
    "Thresholds, drifting": lambda rng: below(0.7 * RAMP + 0.3 * rng.random(ARRIVALS), 256),
    "One vector repeated": lambda rng: np.tile(rng.random(50), (ARRIVALS, 1)),
    "Norms growing 100×": lambda rng: unit_vectors(rng, 50) * 100 ** RAMP[:, None],
}


def bwd_signs(A: Matrix, seed: int, intercept: bool = True) -> Matrix:
    """It is told the horizon and the largest norm. By default it adds a constant feature."""
    np.random.seed(seed)  # noqa: NPY002 - the package draws from the global generator
    walk = BWD(N=len(A), D=A.shape[1], intercept=intercept)
    return 2.0 * walk.assign_all(A / np.linalg.norm(A, axis=1).max()) - 1


def imbalance() -> None:
    rows = []
    for name, make in report.progress(INPUTS.items(), "imbalance"):
        found = []
        for seed in range(RUNS):
            rng = np.random.default_rng(seed)
            A = make(rng)
            signs = [rng.choice([-1, 1], len(A)), bwd_signs(A, seed), bwd_signs(A, seed, False)]
            for walk in ("als", "triplet", "clipped"):
                signs.append(g2.Balancer(A.shape[1], walk, seed).assign_many(A))
            found.append([np.abs(np.cumsum(s[:, None] * A, axis=0)).max() for s in signs])
        means = np.mean(found, axis=0)
        rows.append(
            [name, *(f"{x:.1f}" for x in means), *(f"{means[1] / x:.1f}×" for x in means[4:])]
        )
    header = ["Input", "Coin", "`bwd`", "`bwd`, no intercept", "als", "triplet", "clipped"]
    report.table("imbalance", [*header, "`bwd` ÷ triplet", "`bwd` ÷ clipped"], rows)


def speed() -> None:
    rng, rows = np.random.default_rng(0), []
    for features in (20, 200):
        balancer, A = g2.Balancer(features, seed=0), unit_vectors(rng, features)
        first = report.seconds(lambda b=balancer, A=A: b.assign_many(A))
        fresh = [unit_vectors(rng, features) for _ in range(6)]
        batch = report.seconds(lambda b=balancer, f=fresh: b.assign_many(f.pop()), 3)
        single = report.seconds(lambda b=balancer, f=fresh: [b.assign(a) for a in f.pop()], 3)
        theirs = report.seconds(lambda A=A: bwd_signs(A, 0), 3)
        ours = [f"{ARRIVALS / t:,.0f} ({theirs / t:.1f}×)" for t in (first, single, batch)]
        rows.append([features, f"{ARRIVALS / theirs:,.0f}", *ours])
    header = ["Features", "`bwd`", "First batch", "One at a time", "Settled batch"]
    report.table("assignments a second", header, rows)


def records() -> None:
    columns = {name: data.ADULT["columns"][name] for name in ("age", "sex", "race", "education")}
    frame = pd.read_csv(data.path("adult.data"), names=data.ADULT_HEADER, skipinitialspace=True)
    people = frame[list(columns)][:ARRIVALS].to_dict("records")
    balancer = g2.Balancer(schema={"columns": columns}, seed=0)
    alone = report.seconds(lambda: [balancer.assign(x) for x in people], 3) / ARRIVALS
    listed = report.seconds(lambda: [balancer.assign_many([x]) for x in people], 3) / ARRIVALS
    row = [report.duration(alone), report.duration(listed), f"{listed / alone:.1f}×"]
    report.table("one record", ["`assign`", "`assign_many`, on a list of one", "Ratio"], [row])


def trial() -> None:
    frame = pd.read_csv(data.path("nsw_mixtape.csv"))
    earnings = {"bins": [0, 1, 1000, 2500, 5000, 10000, 20000, np.inf]}
    columns = {name: {"values": [0, 1]} for name in ("black", "hisp", "marr", "nodegree")}
    columns |= {"age": {"range": [17, 55]}, "educ": {"range": [3, 16]}}
    schema, rows = {"columns": columns | {"re74": earnings, "re75": earnings}}, []
    units, effect, runs = Features(load_schema(schema)).of_records(frame), 1000, 1000
    for walk in ("triplet", "clipped"):
        for outcome in ("re78", "re75"):
            baseline, found = frame[outcome].to_numpy(), []
            for seed in report.progress(range(runs), f"{walk}, {outcome}"):
                balancer = g2.Balancer(schema=schema, walk=walk, seed=seed)
                signs = balancer.assign_many(units)
                outcomes = baseline + effect * (signs == 1)
                result = balancer.effect(units, signs, outcomes, replays=79, seed=seed)
                low, high = result.interval(0.95)
                found.append([result.value - effect, low <= effect <= high])
            errors, covered = np.transpose(found)
            complete = 4 * baseline.var(ddof=1) / len(baseline)
            saved = 1 - (errors**2).mean() / complete
            rows.append([walk, outcome, f"{covered.mean():.1%}", f"{saved:z.0%}"])
    report.table("job training", ["Walk", "Outcome", "95% intervals cover", "Variance saved"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        imbalance()
        speed()
        records()
        trial()

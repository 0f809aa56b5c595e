"""Accuracy, time and memory where the cells are too many for P: SQL, ranges and boxes.

python -m bench.scale [--write]
"""

import json
import math
import multiprocessing
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import gammatwo as g2
from bench import data, report, streams
from bench.accuracy import gamma2_lower
from bench.streams import Matrix

CITIBIKE_GAMMA2 = 3.906  # the lower bound that comes with the list of queries


def quick_lower_bound(Q: Matrix) -> float:
    """Any weights on the rows and columns bound γ₂ from below by the trace norm that they give."""
    u, v, best = np.full(len(Q), 1 / len(Q)), np.full(Q.shape[1], 1 / Q.shape[1]), 0.0
    for _ in range(15):
        weighted = np.sqrt(u)[:, None] * Q * np.sqrt(v)
        squares, vectors = np.linalg.eigh(weighted @ weighted.T)
        kept = squares > 1e-12 * squares[-1]
        values, vectors = np.sqrt(squares[kept]), vectors[:, kept]
        best = max(best, float(values.sum()))
        u, v = vectors**2 @ values, (((vectors / values**0.5).T @ weighted) ** 2).sum(axis=0)
        u, v = u / u.sum(), v / v.sum()
    return best


def citibike(shuffled: bool) -> tuple[Any, list[Callable[[], float]], Callable[[], float]]:
    listed = json.loads(data.path("turbo_citibike.json").read_text())
    domain, rng = listed["domain"], np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.integers(0, size, 100_000) for name, size in domain.items()})
    schema = {"columns": {name: {"range": [0, size - 1]} for name, size in domain.items()}}
    table, statements = g2.PrivateTable(frame, schema, rho=1e6), []
    for query in listed["queries"]:
        tests = [f"{k} IN ({', '.join(map(str, v))})" for k, v in query["where"].items()]
        statements.append(f"SELECT COUNT(*) AS n FROM rides WHERE {' AND '.join(tests) or 'TRUE'}")
    if shuffled:
        rng.shuffle(statements)
    asks = [lambda sql=sql: table.sql(sql, std=1).rows[0]["n_std"] for sql in statements]
    return table, asks, lambda: CITIBIKE_GAMMA2


def boxes(counts: Any, count: int) -> tuple[Any, list[Callable[[], float]], Callable[[], float]]:
    rng, hist = np.random.default_rng(0), g2.PrivateHistogram(counts, rho=1e6)
    ends = [streams.random_ends(n, count, rng) for n in counts.shape]
    lo, hi = np.transpose(ends, (1, 2, 0))
    asks = [lambda box=box: hist.ask(box, std=1).std for box in map(g2.Box, lo, hi)]

    def lower() -> float:  # cells that no query tells apart are one column
        starts = [np.unique(np.r_[0, a, b]) for a, b in ends]
        pairs = zip(starts, ends, strict=True)
        sides = [(a[:, None] <= s) & (s < b[:, None]) for s, (a, b) in pairs]
        Q = sides[0] if len(sides) == 1 else np.einsum("qi,qj->qij", *sides).reshape(count, -1)
        return gamma2_lower(Q.astype(float), quick_lower_bound)

    return hist, asks, lower


CASES = {
    "CitiBike as SQL, in order": lambda: citibike(False),
    "CitiBike as SQL, shuffled": lambda: citibike(True),
    "Ranges on 2²⁰ cells": lambda: boxes(np.random.default_rng(0).poisson(3, 1 << 20), 500),
    "Boxes on 256 × 256 check-ins": lambda: boxes(np.load(data.path("checkin_256_256.npy")), 1000),
}


def measure(name: str) -> list[object]:
    private, asks, lower = CASES[name]()
    with threadpool_limits(1):
        start = time.perf_counter()
        worst = max(ask() for ask in report.progress(asks, name))
        elapsed, memory = time.perf_counter() - start, report.peak_megabytes()
    ratio = worst * math.sqrt(2 * private.spent.rho) / lower()
    return [name, f"{len(asks):,}", ratio, report.duration(elapsed), f"{memory} MB"]


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh_processes:
        rows = fresh_processes.map(measure, CASES, chunksize=1)
    report.table("scale", ["Work", "Queries", "Value ÷ γ₂", "Time", "Peak memory"], rows)

"""The speed of histogram queries against BLAS and NumPy, and its growth with the size.

python -m bench.speed [--write]
"""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy.linalg.blas import dsymv
from threadpoolctl import threadpool_limits

import gammatwo as g2
from bench import report, statements, streams
from bench.report import duration, seconds

CELLS = 1024


def in_turns(*works: Callable[[], object], calls: int = 1) -> Any:
    """The best time of each. They take turns, so that a busy spell slows them alike."""
    return np.min([[seconds(work, calls=calls) for work in works] for _ in range(15)], axis=0)


def against_baselines() -> None:
    rng = np.random.default_rng(0)
    counts, P = rng.poisson(50, CELLS), np.asfortranarray(rng.random((CELLS, CELLS)))
    Q, hist = streams.random_ranges(CELLS, 4096, rng) * 1.0, g2.PrivateHistogram(counts, rho=1e3)
    dense, (lo, hi) = rng.random((2048, CELLS)), streams.random_ends(CELLS, 10**6, rng)
    sums, ends = np.r_[0.0, counts.cumsum()], np.c_[lo, hi][:2000].tolist()

    def product() -> object:
        return dsymv(1.0, P, dense[0])

    spending, products = [], []
    for index, q in enumerate(Q):
        start = time.perf_counter()
        if not hist.ask(q, 1).free:
            spending.append(time.perf_counter() - start)
        if index % 64 == 0:
            product()  # brings its matrix into cache
            products.append(seconds(product, calls=10))
    one_range = in_turns(
        lambda: [hist.ask(g2.Range(a, b), 1e3) for a, b in ends],
        lambda: [counts[a:b].sum() for a, b in ends],
    )
    cases = [
        ("A dense query that spends, mean", "`dsymv`, best", 5, (np.mean(spending), min(products))),
        (
            "A covered dense query",
            "`dsymv`",
            1.5,
            in_turns(lambda: hist.ask(dense[0], 1e3), product, calls=50),
        ),
        (
            "2,048 covered dense queries",
            "`Q @ P`",
            1.2,
            in_turns(lambda: hist.ask_many(dense, 1e3), lambda: dense @ P),
        ),
        (
            "A million covered ranges",
            "`c[hi] - c[lo]`",
            3,
            in_turns(lambda: hist.ask_many(g2.Range(lo, hi), 1e3), lambda: sums[hi] - sums[lo]),
        ),
        ("One covered `Range`", "`counts[lo:hi].sum()`", 3, one_range / len(ends)),
    ]
    rows = [
        [name, duration(ours), base, duration(theirs), f"{ours / theirs:.2f}×", f"{target}×"]
        for name, base, target, (ours, theirs) in cases
    ]
    report.table("speed", ["Work", "Time", "Baseline", "Its time", "Ratio", "Target"], rows)


def ranges_that_spend() -> None:
    rows, figures = [], []
    for power in (10, 12, 14, 16, 18, 20, 22, 24):
        rng, cells = np.random.default_rng(0), 1 << power
        hist = g2.PrivateHistogram(rng.poisson(3, cells), rho=1e6)
        asked = map(g2.Range, *streams.random_ends(cells, 500, rng))
        times = [seconds(lambda q=q, hist=hist: hist.ask(q, 1)) for q in asked]
        figures.append(pair := np.array([np.mean(times), np.median(times)]))
        shown = [f"{duration(x)} ({x / y:.1f}×)" for x, y in zip(pair, figures[0], strict=True)]
        rows.append([f"{cells:,}", *shown, duration(times[0])])
    report.table("ranges that spend", ["Cells", "Mean", "Median", "The first"], rows)


def grown(case: tuple[str, int, int]) -> list[object]:
    kind, cells, count = case
    rng, hist = np.random.default_rng(0), g2.PrivateHistogram(np.zeros(cells), rho=1e3)
    lo, hi = streams.random_ends(cells, count, rng)

    def query(i: int) -> Any:
        return (
            streams.intervals(cells, lo[[i]], hi[[i]])[0]
            if kind == "Ranges"
            else rng.random(cells) < 0.5
        )

    with threadpool_limits(1):
        start = time.perf_counter()
        free = sum(hist.ask(query(i), 1).free for i in range(count))
    elapsed, memory = time.perf_counter() - start, report.peak_megabytes()
    return [kind, *(f"{x:,}" for x in (cells, count, free)), duration(elapsed), f"{memory} MB"]


def on_threads(work: Callable[[], object]) -> list[object]:
    def limited(threads: int) -> None:
        g2.set_threads(threads)
        work()

    one, two = in_turns(lambda: limited(1), lambda: limited(2))
    g2.set_threads(1)
    return [duration(one), duration(two), f"{one / two:.2f}×"]


def covered_sql_on_threads(table: g2.PrivateTable, asked: list[str]) -> list[object]:
    """The threads are the caller's here, with half of the batch each."""
    halves = asked[::2], asked[1::2]
    with ThreadPoolExecutor(2) as pool:
        one, two = in_turns(
            lambda: table.sql_many(asked, 1e6),
            lambda: list(pool.map(lambda half: table.sql_many(half, 1e6), halves)),
        )
    return [duration(one), duration(two), f"{one / two:.2f}×"]


def threads() -> None:
    rng, rows = np.random.default_rng(0), []
    for cells, count in ((1 << 10, 10**6), (1 << 20, 10**4)):
        hist = g2.PrivateHistogram(np.zeros(cells), rho=1e6)
        hist.ask_many(g2.Range(*streams.random_ends(cells, 500, rng)), 1)
        many = g2.Range(*streams.random_ends(cells, count, rng))
        times = on_threads(lambda hist=hist, many=many: hist.ask_many(many, 1e6))
        rows.append([f"{count:,} covered ranges on {cells:,} cells", *times])
    hist, dense = g2.PrivateHistogram(np.zeros(4096), rho=1e6), rng.random((512, 4096))
    hist.ask_many(np.eye(4096, dtype=bool)[:2050], 1)  # P is now dense
    rows.append(
        [
            "512 covered dense queries on 4,096 cells",
            *on_threads(lambda: hist.ask_many(dense, 1e6)),
        ]
    )
    spending = on_threads(lambda: [hist.ask(q, 8) for q in rng.standard_normal((8, 4096))])
    rows.append(["8 dense queries that spend, on 4,096 cells", *spending])
    table = g2.PrivateTable(statements.rows(1000), statements.SCHEMA, rho=1e6)
    table.sql_many(asked := statements.statements("panels", 300, 0), 1)
    rows.append(["300 covered SQL statements", *covered_sql_on_threads(table, asked)])
    report.table("threads", ["Work", "1 thread", "2 threads", "Gain"], rows)


def growth() -> None:
    cases = [("Ranges", 1024, 10_000), ("Ranges", 4096, 1000), ("Ranges", 10_240, 1000)]
    cases += [("Subsets", 10_240, 1000)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh_processes:
        rows = fresh_processes.map(grown, cases, chunksize=1)
    report.table("growth", ["Kind", "Cells", "Queries", "Free", "Time", "Peak memory"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        against_baselines()
        threads()
        ranges_that_spend()
    growth()

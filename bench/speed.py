"""The speed of histogram queries against BLAS and NumPy, and its growth with the size.

python -m bench.speed [--write]
"""

import multiprocessing
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.blas import dsymv
from threadpoolctl import threadpool_limits

import gammatwo as g2
from bench import report, streams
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
        ("A dense query that spends, mean", "`dsymv`", 10, (np.mean(spending), np.mean(products))),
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
            10,
            in_turns(lambda: hist.ask_many(g2.Range(lo, hi), 1e3), lambda: sums[hi] - sums[lo]),
        ),
        ("One covered `Range`", "`counts[lo:hi].sum()`", 3, one_range / len(ends)),
    ]
    rows = [
        [name, duration(ours), base, duration(theirs), f"{ours / theirs:.2f}×", f"{target}×"]
        for name, base, target, (ours, theirs) in cases
    ]
    report.table("speed", ["Work", "Time", "Baseline", "Its time", "Ratio", "Target"], rows)


def grown(size: tuple[int, int]) -> list[object]:
    cells, count = size
    rng, hist = np.random.default_rng(0), g2.PrivateHistogram(np.zeros(cells), rho=1e3)
    lo, hi = streams.random_ends(cells, count, rng)
    with threadpool_limits(1):
        start = time.perf_counter()
        free = sum(
            hist.ask(streams.intervals(cells, lo[[i]], hi[[i]])[0], 1).free for i in range(count)
        )
        elapsed, memory = time.perf_counter() - start, report.peak_megabytes()
        dense, batches = rng.random((2048, cells)), []
        for threads in (1, 2):
            g2.set_threads(threads)
            batches.append(seconds(lambda: hist.ask_many(dense, 1e6), 3))
    shown = [f"{x:,}" for x in (cells, count, free)]
    return [*shown, duration(elapsed), f"{memory} MB", f"{batches[0] / batches[1]:.2f}×"]


def large_product(cells: int = 4096) -> None:
    """Single queries gain from threads once P is dense."""
    rng, hist = np.random.default_rng(0), g2.PrivateHistogram(np.zeros(cells), rho=1e6)
    hist.ask_many(np.eye(cells, dtype=bool)[: cells // 2 + 2], 1)
    times = []
    for threads in (1, 2):
        g2.set_threads(threads)
        Q = rng.standard_normal((20, cells))
        times.append(seconds(lambda Q=Q: [hist.ask(q, 8) for q in Q]) / len(Q))
    g2.set_threads(1)
    row = [f"{cells:,}", *map(duration, times), f"{times[0] / times[1]:.2f}×"]
    report.table("threads", ["Cells", "A query that spends, 1 thread", "2 threads", "Gain"], [row])


def growth() -> None:
    sizes = [(1024, 1000), (1024, 10_000), (4096, 1000), (10_240, 1000)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh_processes:
        rows = fresh_processes.map(grown, sizes, chunksize=1)
    report.table(
        "growth",
        ["Cells", "Queries", "Free", "Time", "Peak memory", "Covered batch, 2 threads"],
        rows,
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        against_baselines()
        large_product()
    growth()

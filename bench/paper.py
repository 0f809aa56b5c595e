"""The paper's methods: speed, values, the lower bound, and the nets' growth.

python -m bench.paper [--write]
"""

import math
import time

import numpy as np
from threadpoolctl import threadpool_limits

import gammatwo as g2
from bench import report, streams
from bench.accuracy import gamma2_lower
from bench.plain_paper import PlainPrimalDual
from bench.streams import Matrix


def value(Q: Matrix, **options: object) -> float:
    rows = g2.RowFactorization(Q.shape[1], **options)
    for q in Q:
        rows.push(q)
    return rows.value


def speed() -> None:
    Q = streams.random_ranges(512, 1024, np.random.default_rng(0)).astype(float)
    rows, lengths = g2.RowFactorization(512, method="paper"), [0]
    start = time.perf_counter()
    lengths += [len(rows.push(q)) for q in report.progress(Q, "paper")]
    fast, memory = time.perf_counter() - start, report.peak_megabytes()
    spending = int(np.count_nonzero(np.diff(lengths)))

    # The plain version is charged for the steps that spend and nothing else, on a full-rank S.
    plain = PlainPrimalDual(512, gamma=4.0, bisections=24)
    plain.S = Q.T @ Q / (100 * len(Q))
    sample = [q for q in Q[:64] if q.sum() > 200][:5]
    times = [report.seconds(lambda q=q: plain.push(q)) for q in sample if not plain.covers(q)]
    slow = spending * float(np.mean(times))
    report.table(
        "paper speed",
        ["Steps that spend", "Time", "Plain NumPy, extrapolated", "Speed-up", "Peak memory"],
        [[spending, *map(report.duration, (fast, slow)), f"{slow / fast:.0f}×", f"{memory} MB"]],
    )


def values() -> None:
    suite, rows = streams.generate(streams.STANDARD, 256), []
    for name in report.progress(["prefix", "ranges", "halfplanes", "marginals"], "values"):
        Q = suite[name]
        methods = [{}, {"method": "paper"}, {"method": "nets"}]
        methods.append({"method": "nets", "max_queries": len(Q)})
        found = [value(Q, **options) for options in methods] + [np.linalg.norm(Q, axis=1).max()]
        rows.append([name, *(f"{x / gamma2_lower(Q):,.1f}" for x in found)])
    header = ["Stream", "tuned", "paper", "nets, in N", "nets, in m", "Noisy histogram"]
    report.table("paper values", header, rows)


def lower_bound() -> None:
    table = []
    for n in report.progress([4, 16, 64, 256], "Hadamard"):
        Q, line = g2.paper.hadamard_stream(n), [n, math.sqrt(n / 2)]
        for method in ("tuned", "paper"):
            rows = g2.RowFactorization(n, method=method)
            norms = np.array([np.linalg.norm(rows.push(q)) for q in Q])
            line.append(float((norms / np.exp2(np.arange(1, n + 1) / 2)).max()))
        table.append(line)
    report.table("lower bound", ["N", "√(N/2)", "tuned", "paper"], table)


def private_lower_bound() -> None:
    table = []
    for n in report.progress([4, 16, 64], "Hadamard, in private"):
        Q, counts = g2.paper.hadamard_stream(n), np.full(n, 10**6)
        line, sizes = [n, math.sqrt(n / 2)], np.exp2(np.arange(1, n + 1) / 2)
        for method in ("offline", "std", "paced", "paper"):
            worst = []
            for _ in range(20 if method == "paper" else 100):
                kind = "paper" if method == "paper" else "tuned"
                hist = g2.PrivateHistogram(counts, 1.0, neighbours="replace", method=kind)
                if method == "offline":
                    answers = hist.plan(Q / sizes[:, None]).value * sizes
                else:
                    unit = math.sqrt(2.002 * n / hist.remaining.rho) * (method == "std")
                    answers = np.array([hist.ask(q, unit * q[0] or None).value for q in Q])
                worst.append((np.abs(answers - Q @ counts) / sizes).max())
            line.append(f"{np.quantile(worst, 2 / 3):,.0f}")
        table.append(line)
    header = ["N", "√(N/2)", "`plan`, offline", "tuned, with `std`", "tuned, paced", "paper"]
    report.table("private lower bound", header, table)


def slope(sizes: list[int], found: list[float]) -> float:
    return float(np.polyfit(np.log(sizes), np.log(found), 1)[0])


def net_growth() -> None:
    rng, rows = np.random.default_rng(0), []
    families = {
        "intervals": lambda n, m: streams.random_ranges(n, m, rng),
        "halfplanes": lambda n, m: streams.halfplanes(n, rng, m),
    }
    sizes = [256, 1024, 4096]  # for d = 2, the net in N has no layer below the first
    for name, family in report.progress(families.items(), "nets"):
        in_m = [value(family(1024, m), method="nets", max_queries=m) for m in sizes]
        rows.append([name, "m", *(f"{x:,.0f}" for x in in_m), slope(sizes, in_m), 0.25])
        matrices = [family(n, 2048) for n in sizes]
        for varying, exponent in (("N", 2), ("N, with no net", 32)):
            in_n = [value(Q, method="nets", shatter_exponent=exponent) for Q in matrices]
            bound = [n**0.25 * math.log2(n) ** 0.5 if exponent == 2 else n**0.5 for n in sizes]
            slopes = slope(sizes, in_n), slope(sizes, bound)
            rows.append([name, varying, *(f"{x:,.0f}" for x in in_n), *slopes])
    header = ["Family", "Varying", *map(str, sizes), "Exponent", "The theory's"]
    report.table("net growth", header, rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        speed()
        values()
        lower_bound()
        private_lower_bound()
        net_growth()

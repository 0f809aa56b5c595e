"""The small-dataset mechanisms beside PrivateHistogram, an adaptive analyst, and sparse datasets.

python -m bench.smalldata [--write]
"""

import numpy as np
from threadpoolctl import threadpool_limits

import gammatwo as g2
from bench import report
from bench.streams import Matrix
from gammatwo.smalldata import MedianMechanism, MultiplicativeWeights, sparse_approximation

RUNS = 3


def worst_error(kind: type, counts: Matrix, Q: Matrix) -> float:
    n = counts.sum()
    if kind is g2.PrivateHistogram:
        hist = g2.PrivateHistogram(counts, 1.0, 1e-6, neighbours="replace")
        answers = [min(max(hist.ask(q).value / n, 0), 1) for q in Q]
    else:
        mechanism = kind(counts, epsilon=1.0, delta=1e-6, max_queries=len(Q))
        try:
            answers = [mechanism.ask(q) for q in Q]
        except ValueError:
            return np.nan
    return float(np.abs(answers - Q @ counts / n).max())


def mechanisms() -> None:
    rng, rows = np.random.default_rng(0), []
    cases = [
        (cells, n, m) for cells in (4, 256) for n in (10**3, 10**5, 10**7) for m in (100, 3000)
    ]
    for cells, n, m in report.progress(cases, "mechanisms"):
        found = []
        for _ in range(RUNS):
            counts, Q = (
                rng.multinomial(n, rng.dirichlet(np.full(cells, 0.2))),
                rng.random((m, cells)) < 0.5,
            )
            kinds = (MedianMechanism, MultiplicativeWeights, g2.PrivateHistogram)
            found.append([worst_error(kind, counts, Q) for kind in kinds])
        errors = ["past the cap" if np.isnan(x) else f"{x:.2g}" for x in np.mean(found, axis=0)]
        rows.append([cells, f"{n:,}", f"{m:,}", *errors])
    report.table(
        "small data", ["Cells", "Rows", "Queries", "Median", "Weights", "`PrivateHistogram`"], rows
    )


def adaptive_analyst() -> None:
    """The data is known to be flat, so each cell's answer shows its noise."""
    rng, rows, runs = np.random.default_rng(0), [], 200
    for cells in report.progress((4, 16, 64, 256), "adaptive"):
        scores = np.zeros((runs, 2))
        for score in scores:
            hist = g2.PrivateHistogram(np.full(cells, 100), 1.0, 1e-6, neighbours="replace")
            seen = hist.ask_many(np.eye(cells), std=10).value - 100
            for index, signs in enumerate((rng.choice([-1, 1], cells), np.sign(seen))):
                answer = hist.ask(signs, std=1e6)
                score[index] = (answer.value - 100 * signs.sum()) / answer.std
        covered = (abs(scores) < 1.96).mean(axis=0)
        rows.append([cells, *(f"{x:.0%}" for x in covered), f"{scores[:, 1].mean():.1f}"])
    header = ["Cells", "Covered, chosen blind", "Covered, chosen by the noise", "Its bias, in stds"]
    report.table("adaptive analyst", header, rows)


def sparse_datasets() -> None:
    rng, alphas, rows = np.random.default_rng(0), [0.1, 0.05, 0.02, 0.01, 0.005], []
    Q, counts = np.tri(2048)[15::16], rng.poisson(500, 2048)
    for method in report.progress(("rounding", "sampling"), "sparse"):
        sizes = [
            np.median(
                [sparse_approximation(Q, counts, a, method=method, seed=s).size for s in range(5)]
            )
            for a in alphas
        ]
        exponent = -np.polyfit(np.log(alphas), np.log(sizes), 1)[0]
        rows.append([method, *(f"{size:,.0f}" for size in sizes), float(exponent)])
    report.table("sparse datasets", ["Rows for α =", *map(str, alphas), "Power of 1/α"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        sparse_datasets()
        adaptive_analyst()
        mechanisms()

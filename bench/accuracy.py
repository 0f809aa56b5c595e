"""Value ÷ γ₂ on the query streams, beside the usual alternatives. 1.00 is the offline optimum.

    python -m bench.accuracy [--cells 256 1024] [--seed 0] [--write]

Value is the largest standard deviation times the largest column norm, so at equal privacy it is
in proportion to the worst error. γ₂ is its certified lower bound, so ratios err upwards.
"""

import argparse
import hashlib
import math
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

import gammatwo as g2
from bench import report, streams
from bench.streams import Matrix
from gammatwo._colours import colour_of


def gamma2_lower(Q: Matrix, bound: Callable[[Matrix], float] | None = None) -> float:
    """Kept on disk by content: it is the slow part, and depends on Q alone."""
    digest = hashlib.sha256(repr(Q.shape).encode() + Q.tobytes()).hexdigest()
    path = report.ROOT / "bench" / ".cache" / f"gamma2-{digest}"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        path.write_text(repr(bound(Q) if bound else g2.gamma2(Q, tol=3e-3).lower))
    return float(path.read_text())


def private_value(Q: Matrix, planned: bool = False) -> float:
    """Read from the privacy spent, for answers that were each asked for with std=1."""
    hist = g2.PrivateHistogram(np.zeros(Q.shape[1]), rho=1e6)
    worst = hist.plan(Q, std=1).std.max() if planned else max(hist.ask(q, std=1).std for q in Q)
    return float(worst) * math.sqrt(2 * hist.spent.rho)


def paced_value(Q: Matrix, expected: int | None = None) -> float:
    rows = g2.RowFactorization(Q.shape[1], expected_queries=expected)
    for q in Q:
        rows.push(q)
    return rows.value


def strategy_value(Q: Matrix, R: Matrix) -> float:
    """Measuring R, and answering by least squares."""
    variances = np.einsum("qi,iq->q", Q, np.linalg.solve(R.T @ R, Q.T))
    return math.sqrt(variances.max() * (R**2).sum(axis=0).max())


def square_root_of_prefix(n: int) -> Matrix:
    series = np.cumprod(np.r_[1, 1 - 0.5 / np.arange(1, n)])
    return np.tril(series[np.subtract.outer(np.arange(n), np.arange(n))])


def compare(name: str, Q: Matrix) -> dict[str, float]:
    n = Q.shape[1]
    values = {
        "Fixed target": private_value(Q),
        "Paced": paced_value(Q),
        "Paced, told the count": paced_value(Q, len(Q)),
        "`plan`": private_value(Q, planned=True),
        "Noisy histogram": float(np.linalg.norm(Q, axis=1).max()),
        "Independent noise": float(np.linalg.norm(Q, axis=0).max()),
    }
    if name in streams.RANGE_STREAMS:
        values["Binary tree"] = strategy_value(Q, streams.dyadic(n).astype(float))
    if "prefix" in name:
        values["Square root"] = strategy_value(Q, square_root_of_prefix(n))
    lower = gamma2_lower(Q)
    return {method: value / lower for method, value in values.items()}


def show(title: str, suite: dict[str, Matrix]) -> dict[str, dict[str, float]]:
    ratios = {name: compare(name, Q) for name, Q in report.progress(suite.items(), title)}
    methods = list(max(ratios.values(), key=len))
    rows: list[list[object]] = [
        [name, *(found.get(method, "") for method in methods)] for name, found in ratios.items()
    ]
    columns = [[found.get(method, math.nan) for found in ratios.values()] for method in methods]
    means, worst = np.exp(np.log(columns).mean(axis=1)), np.max(columns, axis=1)
    for label, summary in (("Geometric mean", means), ("Worst", worst)):
        rows.append([f"**{label}**", *("" if np.isnan(x) else f"**{x:.3f}**" for x in summary)])
    report.table(title, ["Stream", *methods], rows)
    return ratios


def draw(ratios: dict[str, dict[str, float]], cells: int) -> None:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    markers = {"Fixed target": "o", "Paced": "s", "Noisy histogram": "^", "Independent noise": "x"}
    for method, marker in markers.items():
        label = f"gammatwo, {method.lower()}" if method in ("Fixed target", "Paced") else method
        axes.plot(
            list(ratios),
            [found[method] for found in ratios.values()],
            marker,
            label=label,
            color=colour_of(label),
        )
    axes.axhline(1, color="grey", linewidth=1)
    axes.set(yscale="log", ylabel="Worst error ÷ the offline optimum", title=f"{cells:,} cells")
    axes.set_yticks([1, 2, 5, 10, 20], ["1", "2", "5", "10", "20"])
    axes.set_xticks(range(len(ratios)), list(ratios), rotation=45, ha="right")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(report.ROOT / "docs" / "accuracy.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs="+", default=[256, 1024])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    for n in sorted(arguments.cells):
        ratios = show(f"accuracy, {n} cells", streams.generate(streams.STANDARD, n, arguments.seed))
    if arguments.write:
        draw(ratios, n)
    show(f"further accuracy, {n} cells", streams.generate(streams.FURTHER, n, arguments.seed))


if __name__ == "__main__":
    main()

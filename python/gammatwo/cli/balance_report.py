"""How balanced some assignments are, beside coin flips."""

import numpy as np
import typer

from gammatwo._types import Floats, Ints
from gammatwo.balancing.arms import Arms, Label
from gammatwo.balancing.features import RecordBatch
from gammatwo.cli import terminal

_ROWS_PER_STEP = 500
_COIN_RUNS = 10


def _imbalances(units: RecordBatch, arms: Arms, chosen: Ints) -> Floats:
    """Each row is a moment, with the imbalance in sizes, in each column, and within strata."""
    features = units.features
    starts, pieces = [0, *(span.start for span in features.spans)], []
    starts += [features.spans[-1].stop] * bool(features.strata)
    excess = np.zeros((len(arms.labels), features.count))
    for start in range(0, len(units), _ROWS_PER_STEP):
        rows = slice(start, start + _ROWS_PER_STEP)
        vectors, worst = units[rows].dense(), np.zeros(1)
        for arm, share in enumerate(arms.shares[: 1 if len(arms.labels) == 2 else None]):
            running = excess[arm] + np.cumsum(((chosen[rows] == arm) - share)[:, None] * vectors, 0)
            excess[arm], worst = running[-1], np.maximum(worst, np.abs(running))
        pieces.append(2 * np.maximum.reduceat(worst, starts, axis=1))
    return np.concatenate(pieces)


def report(
    units: RecordBatch, arms: Arms, labels: list[Label], seed: int | None, to_stderr: bool
) -> dict[str, Floats]:
    """Prints the imbalance in each column, and returns each method's largest at every moment."""
    chosen = np.array([arms.labels.index(label) for label in labels])
    ours = _imbalances(units, arms, chosen)
    rng, shares = np.random.default_rng(seed), arms.shares / arms.shares.sum()
    coins, coin_peak = np.zeros((2, ours.shape[1]))
    coin_curve = np.zeros(len(ours))
    for _ in terminal.progress(range(_COIN_RUNS), "Flipping coins"):
        flipped = rng.choice(len(shares), len(ours), p=shares)
        run = _imbalances(units, arms, flipped) / _COIN_RUNS
        coins += run[-1]
        coin_peak += run.max(0)
        coin_curve += run.max(1)
    sizes = ", ".join(f"{name} {labels.count(name):,}" for name in arms.labels)
    typer.echo(terminal.plain(f"{len(labels):,} units: {sizes}."), err=to_stderr)
    typer.echo(
        "The largest gap between arms, in units, at any threshold or category:", err=to_stderr
    )
    features = units.features
    names = ["(arm sizes)"] + features.names + ["(within strata)"] * bool(features.strata)
    figures = np.stack([ours[-1], coins, ours.max(axis=0), coin_peak], axis=1)
    terminal.print_table(
        ["Column", "At the end", "Coin flips", "At its worst", "Coin flips"],
        [[name, *(f"{x:.1f}" for x in row)] for name, row in zip(names, figures, strict=True)],
        to_stderr=to_stderr,
    )
    return {f"Coin flips, mean of {_COIN_RUNS}": coin_curve, "gammatwo": ours.max(axis=1)}

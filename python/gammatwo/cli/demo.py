"""`gammatwo demo`: a dashboard on real data, beside the usual ways of making it private."""

import csv
import itertools
import math
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import gammatwo as g2
from gammatwo import _core
from gammatwo.cli import terminal

_AGES, _SEXES, _HEALTH = 65, ["F", "M"], ["excellent", "good", "fair", "poor"]


def demo(
    std: Annotated[float, typer.Option(help="Standard deviation of each answer.")] = 20.0,
    epsilon: Annotated[float, typer.Option(help="The whole budget, at delta = 1e-6.")] = 1.0,
    plot: Annotated[Path | None, typer.Option(help="Draw the errors into this image.")] = None,
) -> None:
    """Answer a few hundred dashboard queries privately, on real data."""
    figure = terminal.new_figure(7, 4) if plot else None
    counts = np.zeros((_AGES, 2, 4), dtype=int)
    for row in csv.DictReader((files(__package__) / "data/rand_hie.csv").read_text().splitlines()):
        counts[int(row["age"]), _SEXES.index(row["sex"]), _HEALTH.index(row["health"])] += 1
    ages = [(0, _AGES)] + [(a, a + 5) for a in range(0, _AGES, 5)]
    ages += [(0, a) for a in range(10, _AGES, 5)] + [(18, _AGES), (18, 40), (40, _AGES)]
    parts = [[(0, 2), (0, 1), (1, 2)], [(0, 4), (0, 1), (1, 2), (2, 4), (1, 4)]]
    boxes = [tuple(zip(*box, strict=True)) for box in itertools.product(ages, *parts)]
    hist = g2.PrivateHistogram(counts, epsilon)
    answers = [hist.ask(g2.Box(*box), std) for box in terminal.progress(boxes, "Answering")]
    cells = [counts[tuple(map(slice, *box))] for box in boxes]
    terminal.print_table(
        ["Box", "Answer", "95% interval", "True"],
        [
            [str(box), f"{a.value:,.0f}", "{:,.0f} to {:,.0f}".format(*a.interval()), str(c.sum())]
            for box, a, c in list(zip(boxes, answers, cells, strict=True))[::50]
        ],
    )
    unit = 1 / math.sqrt(2 * hist.spent.rho)
    errors = {
        "gammatwo": [a.std for a in answers],
        "Noisy histogram": [unit * math.sqrt(c.size) for c in cells],
        "Independent noise": [unit * math.sqrt(len(boxes))] * len(boxes),
    }
    typer.echo(
        f"{len(boxes)} queries, {sum(a.free for a in answers)} free. Spent epsilon "
        f"{hist.spent.epsilon:.3f} of {epsilon:g}, on the {_core.INSTRUCTION_SET} core."
    )
    terminal.print_table(["Method", "Worst std"], [[k, f"{max(v):.1f}"] for k, v in errors.items()])
    if figure is not None:
        axes = figure.subplots()
        for name, stds in errors.items():
            axes.plot(sorted(stds), label=name)
        axes.legend()
        figure.savefig(plot)

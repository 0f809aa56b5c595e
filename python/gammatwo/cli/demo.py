"""`gammatwo demo`: a dashboard on real data, beside the usual ways of making it private."""

import math
import random
from importlib.resources import as_file, files
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import gammatwo as g2
from gammatwo import _core
from gammatwo._types import Floats
from gammatwo.cli import terminal
from gammatwo.schema.schema import Schema, load_schema

_SCHEMA = {
    "table": "people",
    "columns": {
        "age": {"range": [0, 64]},
        "sex": {"values": ["F", "M"]},
        "health": {"values": ["excellent", "good", "fair", "poor"]},
    },
}
_SHOWN = 6


def _conditions() -> list[str]:
    ages = [f"age BETWEEN {age} AND {age + 4}" for age in range(0, 65, 5)]
    ages += [f"age < {age}" for age in range(10, 65, 5)] + ["age >= 18", "age >= 40"]
    sexes = ["", "sex = 'F'", "sex = 'M'"]
    healths = ["", "health = 'excellent'", "health = 'good'", "health IN ('fair', 'poor')"]
    found = [(age, sex, health) for health in healths for sex in sexes for age in ["", *ages]]
    random.Random(0).shuffle(found)
    return [" AND ".join(filter(None, tests)) or "TRUE" for tests in found]


def demo(
    std: Annotated[float, typer.Option(help="Standard deviation of each answer.")] = 20.0,
    epsilon: Annotated[float, typer.Option(help="The whole budget, at delta = 1e-6.")] = 1.0,
    plot: Annotated[Path | None, typer.Option(help="Draw the errors into this image.")] = None,
) -> None:
    """Answer a few hundred dashboard queries privately, on real data."""
    terminal.require_writable(plot)
    figure = terminal.Plot(plot) if plot else None
    schema, conditions = load_schema(_SCHEMA), _conditions()
    statements = [f"SELECT COUNT(*) AS n FROM people WHERE {test}" for test in conditions]
    with as_file(files(__package__) / "data/rand_hie.csv") as path:
        table = g2.PrivateTable(path, schema, epsilon)
        Q, truth = _queries_and_truth(statements, path, schema)
    results = [table.sql(sql, std) for sql in terminal.progress(statements, "Answering")]
    answers = [g2.Answer(r.rows[0]["n"], r.rows[0]["n_std"], r.free) for r in results]

    typer.echo(
        f"{truth.max():,.0f} people in the RAND Health Insurance Experiment (public domain)."
    )
    typer.echo("SELECT COUNT(*) AS n FROM people WHERE ...")
    shown = list(zip(conditions, answers, truth, strict=True))[:: len(Q) // _SHOWN + 3]
    terminal.print_table(
        ["Condition", "Answer", "95% interval", "True"],
        [
            [test, f"{a.value:,.0f}", "{:,.0f} to {:,.0f}".format(*a.interval()), f"{true:,.0f}"]
            for test, a, true in shown
        ],
    )
    again = sum(table.sql(sql, std).free for sql in statements)
    typer.echo(
        f"{len(Q)} queries spent epsilon {table.spent.epsilon:.3f} of {epsilon:g}, on the "
        f"{_core.INSTRUCTION_SET} core. {sum(a.free for a in answers)} were free, and so were "
        f"{again} when all were asked again.\nThe error of each method at that same spend:"
    )
    unit = 1 / math.sqrt(2 * table.spent.rho)
    errors = {
        "gammatwo": np.array([answer.std for answer in answers]),
        "Noisy histogram": unit * np.linalg.norm(Q, axis=1),
        "Independent noise": np.full(len(Q), unit * np.linalg.norm(Q, axis=0).max()),
    }
    terminal.print_table(
        ["Method", "Worst std", "Mean std"],
        [[name, f"{stds.max():.1f}", f"{stds.mean():.1f}"] for name, stds in errors.items()],
    )
    if figure is not None:
        curves = {name: np.sort(stds) for name, stds in errors.items()}
        figure.draw(curves, "Queries, by rising error", "Standard deviation")


def _queries_and_truth(statements: list[str], path: Path, schema: Schema) -> tuple[Floats, Floats]:
    """The data is public, so the demo may look. The baselines need no cells for other values."""
    from gammatwo.sources.opening import open_counts
    from gammatwo.sql.lower import CompileOptions
    from gammatwo.statements.statement import Statement
    from gammatwo.strategy.routes.laid_out import products_of

    batches = (
        products_of(Statement(sql, schema, CompileOptions()).queries[0]) for sql in statements
    )
    Q = np.vstack([batch.dense() for batch in batches if batch is not None])
    counts = open_counts(path, schema, report=False).marginal((0, 1, 2))
    return Q.reshape(-1, *schema.shape)[:, :-1, :-1, :-1].reshape(len(Q), -1), Q @ counts.ravel()

"""`gammatwo balance`: assign the rows of a file to arms, and show how balanced they are."""

import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import gammatwo as g2
from gammatwo._colours import colour_of
from gammatwo._types import Floats, Ints
from gammatwo.balancing.arms import Arms, Label, checked_arms
from gammatwo.balancing.features import Features, RecordBatch
from gammatwo.cli import terminal
from gammatwo.cli.csv_output import write_csv
from gammatwo.records.columns import is_missing
from gammatwo.records.files import Rows, read_rows
from gammatwo.records.names import name_key, positions
from gammatwo.records.schema import Schema, load_schema

_ROWS_PER_STEP = 500
_COIN_RUNS = 10


def balance(
    file: Annotated[Path, typer.Argument(help="Delimited text or Parquet. Rows arrive in order.")],
    schema: Annotated[Path, typer.Option(help="A TOML schema of the columns to balance.")],
    out: Annotated[
        Path | None, typer.Option(help="Write the rows here, and not to standard output.")
    ] = None,
    arms: Annotated[
        str, typer.Option(help="Names, as a,b,c, or with shares, as a=0.5,b=0.3,c=0.2.")
    ] = "treatment,control",
    walk: Annotated[str, typer.Option(help="triplet, als or clipped.")] = "triplet",
    seed: Annotated[int | None, typer.Option(help="Makes the assignment repeatable.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the imbalance into this image.")] = None,
) -> None:
    """Write each row of a file with its arm, balanced on the schema's columns."""
    terminal.require_writable(out, plot, inputs=[file, schema])
    figure = terminal.new_figure(7, 4) if plot else None
    declared, wanted = load_schema(schema), _parsed_arms(arms)
    balancer = g2.Balancer(walk=walk, seed=seed, arms=wanted, schema=declared)
    table, features = read_rows(file, declared), Features(declared)
    places = positions([column.name for column in declared.columns], table.header, str(file))
    cells = features.cells(([row[i] for i in places] for row in table.rows), table.spelling)
    firsts, unit_of_row = _units(table, declared, file)
    units = RecordBatch(features, cells[firsts])
    labels: list[Label] = []
    for start in terminal.progress(range(0, len(units), _ROWS_PER_STEP), "Assigning"):
        labels += balancer.assign_many(units[start : start + _ROWS_PER_STEP]).tolist()

    name = "arm"
    while name in map(name_key, table.header):
        name = "new_" + name
    rows = ([*row, labels[unit]] for row, unit in zip(table.rows, unit_of_row, strict=True))
    delimiter = ";" if table.spelling.comma_expected else ","
    if out is None:
        write_csv(sys.stdout, [*table.header, name], rows, delimiter)
    else:
        with out.open("w", encoding="utf-8", newline="") as target:
            write_csv(target, [*table.header, name], rows, delimiter)
    for finding in table.findings:
        terminal.warn(finding)
    for column, own in zip(declared.columns, cells.T, strict=True):
        if unmatched := int((own == column.size).sum()):
            terminal.warn(f"{column.name}: {unmatched:,} missing or outside the schema.")
    if labels:
        _report(units, features, checked_arms(wanted), labels, seed, out is None, figure)
    if figure is not None:
        figure.savefig(plot)


def _parsed_arms(text: str) -> list[Label] | dict[Label, float]:
    parts = [[word.strip() for word in part.split("=")] for part in text.split(",")]
    try:
        if not all(part[0] for part in parts) or len({part[0] for part in parts}) < len(parts):
            raise ValueError
        if all(len(part) == 1 for part in parts):
            return [part[0] for part in parts]
        return {name: float(share) for name, share in parts}
    except ValueError:
        raise ValueError(f"--arms must be like a,b or a=0.7,b=0.3, not {text!r}.") from None


def _units(table: Rows, schema: Schema, file: Path) -> tuple[Ints, Ints]:
    """Each unit's first row, and each row's unit. A person of the schema's [unit] gets one arm."""
    owners = np.arange(len(table.rows))
    if schema.unit is not None:
        (place,) = positions([schema.unit.column], table.header, str(file))
        first_rows: dict[object, int] = {}
        for index, row in enumerate(table.rows):
            if not is_missing(row[place]):
                owners[index] = first_rows.setdefault(row[place], index)
    return np.unique(owners, return_inverse=True)


def _imbalances(units: RecordBatch, features: Features, arms: Arms, chosen: Ints) -> Floats:
    """For each moment, the imbalance in the arms' sizes and in each column."""
    starts, found = [0] + [span.start for span in features.spans], []
    excess = np.zeros((len(arms.labels), features.count))
    for start in range(0, len(units), _ROWS_PER_STEP):
        rows = slice(start, start + _ROWS_PER_STEP)
        vectors, worst = units[rows].dense(), np.zeros(1)
        for arm, share in enumerate(arms.shares[: 1 if len(arms.labels) == 2 else None]):
            running = excess[arm] + np.cumsum(((chosen[rows] == arm) - share)[:, None] * vectors, 0)
            excess[arm], worst = running[-1], np.maximum(worst, np.abs(running))
        found.append(2 * np.maximum.reduceat(worst, starts, axis=1))
    return np.concatenate(found)


def _report(
    units: RecordBatch,
    features: Features,
    arms: Arms,
    labels: list[Label],
    seed: int | None,
    to_stderr: bool,
    figure: Any,
) -> None:
    chosen = np.array([arms.labels.index(label) for label in labels])
    ours = _imbalances(units, features, arms, chosen)
    rng, shares = np.random.default_rng(seed), arms.shares / arms.shares.sum()
    coins, coin_peak, coin_curve = (
        np.zeros(ours.shape[1]),
        np.zeros(ours.shape[1]),
        np.zeros(len(ours)),
    )
    for _ in terminal.progress(range(_COIN_RUNS), "Flipping coins"):
        run = (
            _imbalances(units, features, arms, rng.choice(len(shares), len(ours), p=shares))
            / _COIN_RUNS
        )
        coins, coin_peak, coin_curve = (
            coins + run[-1],
            coin_peak + run.max(0),
            coin_curve + run.max(1),
        )
    sizes = ", ".join(f"{name} {labels.count(name):,}" for name in arms.labels)
    typer.echo(terminal.plain(f"{len(labels):,} units: {sizes}."), err=to_stderr)
    typer.echo(
        "The largest gap between arms, in units, at any threshold or category:", err=to_stderr
    )
    names = ["(arm sizes)"] + [column.name for column in features.schema.columns]
    figures = np.stack([ours[-1], coins, ours.max(axis=0), coin_peak], axis=1)
    terminal.print_table(
        ["Column", "At the end", "Coin flips", "At its worst", "Coin flips"],
        [[name, *(f"{x:.1f}" for x in row)] for name, row in zip(names, figures, strict=True)],
        to_stderr=to_stderr,
    )
    if figure is not None:
        axes = figure.subplots()
        axes.plot(
            coin_curve, label=f"Coin flips, mean of {_COIN_RUNS}", color=colour_of("Coin flips")
        )
        axes.plot(ours.max(axis=1), label="gammatwo", color=colour_of("gammatwo"))
        axes.set(xlabel="Units assigned", ylabel="Largest gap between arms", ylim=(0, None))
        axes.legend()

"""`gammatwo factor`: the online value of a matrix by each method, against γ₂."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import gammatwo as g2
from gammatwo import _checks
from gammatwo._types import Floats
from gammatwo.cli import terminal
from gammatwo.cli.matrix_file import read_matrix
from gammatwo.factorization import optimum, proved


def factor(
    matrix: Annotated[Path, typer.Argument(help="A .npy or CSV file. Its rows arrive in order.")],
    method: Annotated[
        list[str] | None,
        typer.Option(help="tuned, paper or nets; may be repeated. By default, all that apply."),
    ] = None,
    save: Annotated[
        Path | None, typer.Option(help="Write the first method's L and R to this .npz file.")
    ] = None,
    shatter_exponent: Annotated[float, typer.Option(help="The d promised to the nets.")] = 2,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark of a CSV file.")] = None,
) -> None:
    """Factor a matrix online, and compare the value with the offline optimum."""
    if decimal is not None:
        _checks.one_of("--decimal", decimal, [".", ","])
    terminal.require_writable(save, inputs=[matrix])
    Q = read_matrix(matrix, decimal)
    optimum.require_within_limits(*Q.shape)
    names = list(dict.fromkeys(method or proved.METHODS))
    if not method and not np.isin(Q, (0, 1)).all():
        names.remove("nets")

    values: dict[str, float] = {}
    for name in names:
        try:
            exponent = shatter_exponent if name == "nets" else None
            rows = g2.RowFactorization(Q.shape[1], method=name, shatter_exponent=exponent)
            _run(rows, name, Q, None if values else save)
            values[name] = rows.value
        except ValueError as error:
            if method or not values:
                raise
            terminal.warn(f"Skipped {name}: {error}")
    best = g2.gamma2(Q)
    typer.echo(
        f"{len(Q)} rows, {Q.shape[1]} columns. gamma2 is {best.lower:.5g} to {best.upper:.5g}."
    )
    terminal.print_table(
        ["Method", "Online value", "Value / gamma2"],
        [
            [name, f"{value:.5g}", f"{value / best.lower:.2f}" if best.lower else "-"]
            for name, value in values.items()
        ],
    )


def _run(rows: g2.RowFactorization, name: str, Q: Floats, save: Path | None) -> None:
    ells = []
    for q in terminal.progress(Q, name):
        ell = rows.push(q)
        if save is not None:
            ells.append(ell)
    if save is not None:
        right = rows.right()
        left = np.array([np.pad(ell, (0, len(right) - len(ell))) for ell in ells])
        with save.open("wb") as file:
            np.savez_compressed(file, L=left, R=right)

"""`gammatwo amend`: more columns or values, in the same store."""

from pathlib import Path
from typing import Annotated

import typer

import gammatwo as g2
from gammatwo import _checks
from gammatwo.cli import terminal
from gammatwo.cli.tables import Data, Store


def amend(
    store: Store,
    schema: Annotated[
        Path | None, typer.Option(help="A TOML file: the whole schema, or only what is new.")
    ] = None,
    find: Annotated[
        list[str] | None,
        typer.Option(help="A column to find, or to find more values of. It may be repeated."),
    ] = None,
    share: Annotated[
        str, typer.Option(help="The share of the budget's rho for finding, as 5% or 0.05.")
    ] = "5%",
    data: Data = None,
) -> None:
    """Add columns or values to a store. What is written costs nothing. What was free stays so."""
    if schema is None and not find:
        raise ValueError("Give --schema with what is to be added, or --find and a column.")
    try:
        part = _checks.written_share("--share", share)
    except ValueError:
        raise ValueError("--share takes a share of the budget, such as 5% or 0.05.") from None
    table = g2.PrivateTable.open(store, data)
    before = table.schema["columns"]
    with terminal.working("Reading the data"):
        table.amend(schema, find=find, share=part)
    lines = [
        f"{'Extended' if name in before else 'Added'} {name}."
        for name, column in table.schema["columns"].items()
        if column != before.get(name)
    ]
    typer.echo(terminal.plain(" ".join(lines) or "No column or value was added."))

"""`gammatwo init`, `query` and `status`: a private table whose budget lives in a store."""

import json
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import gammatwo as g2
from gammatwo import _checks
from gammatwo._errors import UnusableSource
from gammatwo.cli import prompt, terminal
from gammatwo.cli.csv_output import write_csv
from gammatwo.tables.table import desk_of

Store = Annotated[Path, typer.Argument(help="The file that holds the budget.")]
Data = Annotated[str | None, typer.Option(help="Where the data is now, if it has moved.")]


def init(
    store: Store,
    data: Annotated[str, typer.Option(help="A delimited or Parquet file, or a database URL.")],
    schema: Annotated[Path, typer.Option(help="A TOML file: the public columns and their values.")],
    epsilon: Annotated[float | None, typer.Option(help="The whole budget, for all time.")] = None,
    delta: float = 1e-6,
    rho: Annotated[
        float | None, typer.Option(help="The budget in zCDP, in place of epsilon.")
    ] = None,
    neighbours: Annotated[str, typer.Option(help="add_remove or replace.")] = "add_remove",
) -> None:
    """Create a store with a budget for one table. An existing file is never overwritten."""
    if os.path.lexists(store):
        raise FileExistsError(f"{store} exists, and may hold a spent budget. Choose another name.")

    def heed(warning: Warning | str, category: type[Warning], *_: object) -> None:
        """Called before the store is made."""
        terminal.warn(str(warning))
        if issubclass(category, UnusableSource) and terminal.is_interactive():
            typer.confirm(f"Create {terminal.plain(str(store))} anyway?", abort=True, err=True)

    with terminal.showing_warnings(heed):
        table = g2.PrivateTable(
            data, schema, epsilon, delta, rho=rho, neighbours=neighbours, store=store
        )
    total = table.remaining
    typer.echo(
        terminal.plain(f"Created {store} with epsilon {total.epsilon:g}, delta {total.delta:g}.")
    )


def query(
    store: Store,
    sql: Annotated[
        str | None, typer.Argument(help="One SELECT. Without it, a prompt opens.")
    ] = None,
    std: Annotated[float | None, typer.Option(help="The accuracy wanted, in rows.")] = None,
    format: Annotated[str, typer.Option(help="table, csv or json.")] = "table",
    data: Data = None,
    min_count: Annotated[
        float | None, typer.Option(help="Hide groups whose noisy count is smaller.")
    ] = None,
) -> None:
    """Answer SQL privately. The exit code is 2 for bad input, and 3 if the budget cannot pay."""
    _checks.one_of("--format", format, ["table", "csv", "json"])
    if std is not None:
        _checks.positive("--std", std)
    table = g2.PrivateTable.open(store, data)

    def run(statement: str) -> None:
        result = table.sql(statement, std, min_count=min_count)
        _show(result, format)
        if format == "table":
            spent = table.spent.epsilon
            typer.echo(
                f"{'Free' if result.free else 'Measured'}. Spent so far: epsilon {spent:.4g}."
            )

    if sql is not None:
        run(sql)
        return
    code = 0
    for statement in prompt.statements():
        try:
            terminal.reporting_errors(run)(statement)
        except typer.Exit as failure:
            code = max(code, failure.exit_code)
        except KeyboardInterrupt:
            if not sys.stdin.isatty():
                raise
            terminal.warn("Interrupted.")
    raise typer.Exit(0 if sys.stdin.isatty() else code)


def status(
    store: Store, format: Annotated[str, typer.Option(help="table or json.")] = "table"
) -> None:
    """Show the budget, and how much of it is spent. Reads no data."""
    _checks.one_of("--format", format, ["table", "json"])
    standing = desk_of(g2.PrivateTable.open(store)).mechanism.standing()
    if format == "json":
        typer.echo(json.dumps(standing))
        return
    rows = [
        [name.title(), *(f"{standing[name][key]:.6g}" for key in ("epsilon", "delta", "rho"))]
        for name in ("budget", "spent", "remaining")
    ]
    terminal.print_table(["", "epsilon", "delta", "rho"], rows)


def _show(result: g2.Result, format: str) -> None:
    if format == "json":
        typer.echo(json.dumps(result.rows, default=str))
    elif format == "csv":
        write_csv(sys.stdout, result.columns, (list(row.values()) for row in result))
    else:
        terminal.print_table(result.columns, ([_cell(x) for x in row.values()] for row in result))
    for note in result.notes:
        terminal.warn(note)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.1f}" if abs(value) >= 100 else f"{value:.4g}"
    return "NULL" if value is None else str(value)

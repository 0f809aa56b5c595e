"""The `gammatwo` command."""

from collections.abc import Callable
from typing import Annotated

import typer

import gammatwo
from gammatwo import _core
from gammatwo.cli import amend, balance, demo, factor, serve, setup, tables
from gammatwo.cli.terminal import reporting_errors

app = typer.Typer(
    help="Private answers and balanced assignments, by online matrix factorization.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"gammatwo {gammatwo.__version__} ({_core.INSTRUCTION_SET} core)")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and core.")
    ] = False,
) -> None:
    pass


_COMMANDS: list[Callable[..., None]] = [
    demo.demo,
    setup.schema,
    setup.init,
    amend.amend,
    tables.query,
    tables.quote,
    tables.status,
    tables.advance,
    tables.allow,
    serve.serve,
    balance.balance,
    balance.log,
    factor.factor,
]
for _command in _COMMANDS:
    app.command()(reporting_errors(_command))


def main() -> None:
    app(prog_name="gammatwo")

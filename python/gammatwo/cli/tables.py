"""`gammatwo query`, `quote`, `status`, `advance` and `allow`: a private table in a store."""

import json
import math
import re
import shlex
import sys
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

import gammatwo as g2
from gammatwo import _checks
from gammatwo.api.table import session_of
from gammatwo.cli import prompt, terminal
from gammatwo.cli.csv_output import write_csv
from gammatwo.results.display import cell_text, percent
from gammatwo.schema.catalog import described
from gammatwo.schema.names import name_key
from gammatwo.schema.schema import Schema
from gammatwo.schema.sections import MOST_LISTED
from gammatwo.strategy.interface import Options

Store = Annotated[Path, typer.Argument(help="The file that holds the budget.")]
Data = Annotated[str | None, typer.Option(help="Where the data is now, if it has moved.")]
Std = Annotated[float | None, typer.Option(help="The accuracy wanted, in rows.")]
MinCount = Annotated[float | None, typer.Option(help="Hide groups whose noisy count is smaller.")]
Plain = Annotated[str, typer.Option(help="table or json.")]


def query(
    store: Store,
    sql: Annotated[
        str | None, typer.Argument(help="One SELECT. Without it, a prompt opens.")
    ] = None,
    std: Std = None,
    format: Annotated[str, typer.Option(help="table, csv or json.")] = "table",
    data: Data = None,
    min_count: MinCount = None,
) -> None:
    """Answer SQL privately. The exit code is 2 for bad input, and 3 if the budget cannot pay."""
    from gammatwo.api.explain import explanation  # loads sqlglot
    from gammatwo.sql.dialect.script import explained

    _checks.one_of("--format", format, ["table", "csv", "json"])
    if std is not None:
        _checks.positive("--std", std)
    table = g2.PrivateTable.open(store, data)
    schema = session_of(table).schema

    def run(statement: str) -> None:
        if (listing := _about(statement, schema)) is not None:
            _show(listing, format, len(listing.columns))
            return
        if (inner := explained(statement)) is not None:
            text = explanation(session_of(table), inner, Options(std, min_count), "--std")
            if format == "table":
                typer.echo(terminal.plain(text))
            else:
                _show(_listing([{"plan": line} for line in text.split("\n")]), format)
            return
        with terminal.working("Answering"):
            result = table.sql(statement, std, min_count=min_count)
        _show(result, format)
        if format == "table":
            spent, total = table.spent, session_of(table).budget.total
            typer.echo(
                f"{'Free' if result.free else 'Measured'}. "
                f"{'Most spent on any period' if schema.time else 'Spent so far'}: epsilon "
                f"{spent.epsilon:.4g}, or {spent.rho / total.rho:.1%} of the budget's rho."
            )

    if sql is not None:
        run(sql)
        return
    code = 0
    for statement in prompt.statements([schema.table or "data", *schema.fields()]):
        try:
            terminal.reporting_errors(run)(statement)
        except typer.Exit as failure:
            code = max(code, failure.exit_code)
        except KeyboardInterrupt:
            if not sys.stdin.isatty():
                raise
            terminal.warn("Interrupted.")
    raise typer.Exit(0 if sys.stdin.isatty() else code)


def quote(
    store: Store,
    sql: Annotated[str, typer.Argument(help="One SELECT.")],
    std: Std = None,
    min_count: MinCount = None,
    format: Plain = "table",
) -> None:
    """Show what a statement would cost. Reads no data, and spends nothing."""
    _checks.one_of("--format", format, ["table", "json"])
    from gammatwo.api.explain import cost  # loads sqlglot

    session = session_of(g2.PrivateTable.open(store))
    with terminal.working("Pricing"):
        quoted = session.quoted([sql], Options(std, min_count)).report
    typer.echo(json.dumps(quoted) if format == "json" else cost(session, quoted, "--std"))


def advance(
    store: Store,
    through: Annotated[str, typer.Option(help="The last date whose rows are all there.")],
    data: Data = None,
) -> None:
    """Seal the periods of a table with [time], so that statements see them. Spends nothing."""
    table = g2.PrivateTable.open(store)
    before, day = table.through, _checks.day("--through", through)
    if session_of(table).schema.time and day >= date.today() and terminal.is_interactive():
        question = f"{day} is not over, and a sealed period cannot take more rows. Seal it anyway?"
        typer.confirm(question, abort=True, err=True)
    with terminal.working("Reading the data"):
        table.advance(day, data)
    if table.through is None:
        typer.echo(f"No period has ended by {day}, so nothing is sealed yet.")
    else:
        verb = "Still sealed" if table.through == before else "Sealed"
        typer.echo(f"{verb} through {table.through}.")


def allow(
    store: Store,
    name: Annotated[str, typer.Argument(help="The analyst, as gammatwo status names them.")],
) -> None:
    """Let an analyst measure again, after a request of theirs failed on the data."""
    session_of(g2.PrivateTable.open(store)).mechanism.allow(name)
    typer.echo(terminal.plain(f"{name} may measure again."))


def status(store: Store, format: Plain = "table") -> None:
    """Show the schema, the budget, and what the rest of it could buy. Reads no data."""
    _checks.one_of("--format", format, ["table", "json"])
    session = session_of(table := g2.PrivateTable.open(store))
    standing = session.report()
    standing["stopped"] = sorted(session.mechanism.state.stopped)
    share, left = standing["spent"]["rho"] / standing["budget"]["rho"], standing["remaining"]["rho"]
    least = session.budget.sensitivity / math.sqrt(2 * left) if left > 0 else None
    if format == "json":
        more = {"share_spent": share, "least_std": least, "schema": table.schema}
        typer.echo(json.dumps(standing | more, default=str))
        return
    typer.echo(terminal.plain(f"Table {session.schema.table or 'data'}"))
    _show(_listing(described(session.schema)), format, 3)
    rows = [
        [name.title(), *(f"{standing[name][key]:.6g}" for key in ("epsilon", "delta", "rho"))]
        for name in ("budget", "spent", "remaining")
    ]
    terminal.print_table(["", "epsilon", "delta", "rho"], rows)
    for name in standing["stopped"]:
        command = shlex.join(["gammatwo", "allow", str(store), name])
        typer.echo(
            terminal.plain(
                f"{name} is stopped, since a request of theirs failed on the data. The server's "
                f"log has it. To let them measure again, run: {command}"
            )
        )
    if session.schema.time is not None:
        typer.echo(_on_periods(session.schema.time.column.step, session.schema, standing))
        return
    typer.echo(f"{percent(share)} of the budget's rho is spent.")
    if least is not None:
        typer.echo(
            f"The rest could buy one count at a std of about {cell_text(least)}, or 100 unrelated "
            f"ones at {cell_text(10 * least)}. Related ones cost less."
        )


def _on_periods(step: str, schema: Schema, standing: dict[str, Any]) -> str:
    whole, lines = standing["budget"]["rho"], ["Nothing is sealed yet. Run gammatwo advance."]
    if standing["through"] is not None:
        lines = [
            f"Sealed through {standing['through']}. Each {step} has the whole budget. The most "
            f"spent on any is {percent(standing['spent']['rho'] / whole)} of its rho, and on the "
            f"latest {percent(standing['latest_rho'] / whole)}."
        ]
    if schema.caps_each_period:
        lines.append(
            f"The guarantee is for one person in one {step}. For someone with rows in m of them, "
            "rho can be up to m² times as large."
        )
    return "\n".join(lines)


def _about(statement: str, schema: Schema) -> g2.Result | None:
    """SHOW TABLES, or DESCRIBE with a table or a column."""
    if (asked := re.fullmatch(prompt.ABOUT, statement)) is None:
        return None
    table, name = schema.table or "data", (asked["name"] or "").strip('" ')
    if not asked["describe"]:
        return _listing([{"table": table}])
    columns = described(schema, MOST_LISTED)
    if rows := [x for x in columns if name_key(x["column"]) == name_key(name)]:
        return _listing(rows)
    if name and schema.table and name_key(name) != name_key(table):
        raise ValueError(f"There is no table or column {name[:80]!r}. Try DESCRIBE {table}.")
    return _listing(described(schema))


def _listing(rows: list[dict[str, str]]) -> g2.Result:
    return g2.Result(list(rows[0]), list(rows), True, [])


def _show(result: g2.Result, format: str, left: int = 1) -> None:
    if format == "json":
        typer.echo(json.dumps(result.rows, default=str))
    elif format == "csv":
        rows = (list(row.values()) for row in result)
        write_csv(sys.stdout, result.columns, rows, quotes_blank=True)
    else:
        terminal.print_table(result.columns, ([*map(cell_text, x.values())] for x in result), left)
    for note in result.notes:
        terminal.warn(note)

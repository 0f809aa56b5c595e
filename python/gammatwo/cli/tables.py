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
from gammatwo.cli import accuracy, prompt, terminal
from gammatwo.cli.accuracy import MinCount, Std, Within
from gammatwo.cli.csv_output import write_csv
from gammatwo.results.display import cell_text, percent, stated
from gammatwo.results.result import warnings_of
from gammatwo.schema.catalog import described
from gammatwo.schema.names import name_key
from gammatwo.schema.schema import Schema
from gammatwo.schema.sections import MOST_LISTED

Store = Annotated[Path, typer.Argument(help="The file that holds the budget.")]
Data = Annotated[str | None, typer.Option(help="Where the data is now, if it has moved.")]
Plain = Annotated[str, typer.Option(help="table or json.")]


def query(
    store: Store,
    sql: Annotated[
        str | None, typer.Argument(help="One SELECT. Without it, a prompt opens.")
    ] = None,
    std: Std = None,
    within: Within = None,
    format: Annotated[str, typer.Option(help="table, csv or json.")] = "table",
    data: Data = None,
    min_count: MinCount = None,
) -> None:
    """Answer SQL privately. The exit code is 2 for bad input, and 3 if the budget cannot pay."""
    from gammatwo.api.explain import explanation  # loads sqlglot
    from gammatwo.sql.dialect.script import explained

    _checks.one_of("--format", format, ["table", "csv", "json"])
    options = accuracy.options_of(std, within, min_count)
    table = g2.PrivateTable.open(store, data)
    session = session_of(table)
    schema, options = session.schema, session.resolved(options)
    # A script reads CSV or JSON, or takes one statement's output, and gets only what it asked for.
    is_prompt = sql is None and (format == "table" or terminal.is_interactive())
    if min_count is None and (is_prompt or (format == "table" and terminal.is_watched())):
        options = options._replace(min_count="auto")
    if is_prompt and options.std is None and options.within is None:
        options = options._replace(within=accuracy.AT_THE_PROMPT)

    def run(statement: str) -> None:
        nonlocal options
        if sql is None and (line := accuracy.SET.fullmatch(statement)):
            options = accuracy.after_set(options, line)
            terminal.warn(accuracy.in_words(options))
            return
        if (listing := _about(statement, session.schema)) is not None:
            _show(listing, format, len(listing.columns))
            return
        if (inner := explained(statement)) is not None:
            text = explanation(session, inner, options, "--std")
            if format == "table":
                typer.echo(terminal.plain(text))
            else:
                _show(_listing([{"plan": line} for line in text.split("\n")]), format)
            return
        with terminal.working("Answering"):
            (result,) = session.results([statement], options)
        _show(result, format)
        if format == "table":
            spent, total = table.spent, session.budget.total
            typer.echo(
                f"{'Free' if result.free else 'Measured'}. "
                f"{'Most spent on any period' if schema.time else 'Spent so far'}: epsilon "
                f"{spent.epsilon:.4g}, or {spent.rho / total.rho:.1%} of the budget's rho."
            )

    if sql is not None:
        run(sql)
        return
    code = 0
    if terminal.is_interactive():
        terminal.warn(f"{accuracy.in_words(options)} To change that: SET within 5%")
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
    within: Within = None,
    min_count: MinCount = None,
    format: Plain = "table",
) -> None:
    """Show what a statement would cost, and its error. Reads no data, and spends nothing."""
    _checks.one_of("--format", format, ["table", "json"])
    from gammatwo.api import quotes  # loads sqlglot

    if min_count is None and format == "table" and terminal.is_watched():
        min_count = "auto"  # `query` would do the same.
    options = accuracy.options_of(std, within, min_count)
    session = session_of(g2.PrivateTable.open(store))
    with terminal.working("Pricing"):
        quoted = quotes.quoted(session, [sql], options)
    if format == "json":
        typer.echo(json.dumps(quotes.report(session, quoted, options)))
    else:
        words = f"{quotes.cost(session, quoted, '--std')}\n{quoted.accuracy}"
        typer.echo(terminal.plain(words.strip()))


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
    if session.within is not None:
        typer.echo(f"Unless a statement says otherwise, it is within {stated(session.within)}.")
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
        terminal.warn("Warning: " * (note in warnings_of(result)) + note)

"""`gammatwo init` and `schema`: from a source to a store."""

import os
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import gammatwo as g2
from gammatwo import _checks
from gammatwo._errors import A_NEW_STORE_COSTS, UnusableSource
from gammatwo.cli import terminal
from gammatwo.cli.tables import Store
from gammatwo.schema.drafts import Draft
from gammatwo.schema.schema import declaration_of

_SOURCE = "A file, a folder, a pattern in quotes, or a database URL."
Unit = Annotated[str | None, typer.Option(help="The column of people, if one can have many rows.")]
Table = Annotated[str | None, typer.Option(help="The table's name, which a database may need.")]
Sheet = Annotated[str | None, typer.Option(help="Which sheet of a spreadsheet.")]
Setting = Annotated[
    list[str] | None, typer.Option(help="A [source] setting, as skip_lines=2. It may be repeated.")
]


def init(
    store: Store,
    data: Annotated[str, typer.Option(help=_SOURCE)],
    schema: Annotated[
        Path | None, typer.Option(help="A TOML file. Without it, a schema is found privately.")
    ] = None,
    epsilon: Annotated[float | None, typer.Option(help="The whole budget, for all time.")] = None,
    delta: float = 1e-6,
    rho: Annotated[
        float | None, typer.Option(help="The budget in zCDP, in place of epsilon.")
    ] = None,
    neighbours: Annotated[str, typer.Option(help="add_remove or replace.")] = "add_remove",
    unit: Unit = None,
    table: Table = None,
    sheet: Sheet = None,
    schema_share: Annotated[
        float, typer.Option(help="The share of the budget's rho for finding the schema.")
    ] = 0.1,
    expected_queries: Annotated[
        int | None, typer.Option(help="A guess at how many statements will come with no --std.")
    ] = None,
    within: Annotated[
        str | None, typer.Option(help="The accuracy of a statement that states none, as 2%.")
    ] = None,
    setting: Setting = None,
) -> None:
    """Create a store with a budget for one table. An existing file is never overwritten."""
    if os.path.lexists(store):
        raise FileExistsError(
            f"{store} exists, and may hold a spent budget. To add columns or values to it, run "
            f"gammatwo amend. For other people, choose another name. {A_NEW_STORE_COSTS}"
        )
    terminal.require_writable(store)
    default = None if within is None else _checks.written_share("--within", within)

    def heed(warning: Warning | str, category: type[Warning], *_: object) -> None:
        """Warnings come before the store is made, so the owner can still stop."""
        terminal.warn(str(warning))
        if issubclass(category, UnusableSource) and terminal.is_interactive():
            progress.stop()
            typer.confirm(f"Create {terminal.plain(str(store))} anyway?", abort=True, err=True)

    with terminal.working("Reading the data") as progress, terminal.showing_warnings(heed):
        made = g2.PrivateTable(
            data,
            declared_by(schema, table, sheet, setting),
            epsilon,
            delta,
            rho=rho,
            neighbours=neighbours,
            store=store,
            expected_queries=expected_queries,
            unit=unit,
            schema_share=schema_share,
            within=default,
        )
    whole = made.spent.epsilon + made.remaining.epsilon
    typer.echo(terminal.plain(f"Created {store} with epsilon {whole:g}, delta {delta:g}."))
    if "time" in made.schema:
        typer.echo("Nothing is sealed yet. Once a period's rows are in, run gammatwo advance.")
    elif expected_queries is None and within is None:
        typer.echo(
            "Give each query its accuracy, as --within 5% or a --std, or else init a guess at "
            "--expected-queries. With none of those, a long run has about 3.5 times the error."
        )


def schema(
    file: Annotated[str, typer.Argument(help=_SOURCE)],
    public: Annotated[
        bool, typer.Option("--public", help="Fill in the values from FILE, with NO privacy.")
    ] = False,
    unit: Unit = None,
    table: Table = None,
    sheet: Sheet = None,
    setting: Setting = None,
) -> None:
    """Print a schema to fill in, from the names and declared types of the columns alone."""
    from gammatwo.finding import finder, naming, surveys, wording
    from gammatwo.sources.formats.nested import Key

    declared = declared_by(None, table, sheet, setting)
    draft = Draft(declared | ({"unit": {"column": unit}} if unit else {}))
    if not public:
        typer.echo(wording.blank_schema(named := naming.with_names(file, draft)), nl=False)
        if any(isinstance(name, Key) for name in named.draft.columns):
            terminal.warn(
                "These names are keys in the rows, and were read with no privacy. Keep only those "
                "that you would have listed without looking."
            )
        return
    with terminal.working("Reading the data"):
        text = wording.public_schema(finder.found(file, draft, surveys.PublicSurvey))
    typer.echo(text, nl=False)
    terminal.warn(
        f"This schema shows values of {file} with no privacy. Use it only if that file is public."
    )


def declared_by(
    path: Path | None, table: str | None, sheet: str | None, settings: list[str] | None
) -> dict[str, Any]:
    declared = {} if path is None else declaration_of(path)
    if table is not None:
        declared["table"] = table
    given = dict(map(_setting, settings or [])) | ({} if sheet is None else {"sheet": sheet})
    if given:
        declared["source"] = {**declared.get("source", {}), **given}
    return declared


def _setting(given: str) -> tuple[str, Any]:
    """A value is read as TOML, or else as the text that it is."""
    key, equals, value = given.partition("=")
    if not equals:
        raise ValueError(f"--setting takes a name and a value, as skip_lines=2, and not {given!r}.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value

"""`gammatwo serve`: a store over HTTP."""

import os
from pathlib import Path
from typing import Annotated

import typer

import gammatwo as g2
from gammatwo._extras import from_extra
from gammatwo.cli import terminal
from gammatwo.cli.tables import Data, Store
from gammatwo.server import tokens as access
from gammatwo.tables.table import desk_of


def serve(
    store: Store,
    host: Annotated[str, typer.Option(help="Anything but loopback needs a token.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    tokens: Annotated[
        Path | None,
        typer.Option(help="A TOML file of bearer tokens and caps. Or set GAMMATWO_TOKEN to one."),
    ] = None,
    data: Data = None,
) -> None:
    """Answer SQL over HTTP, with a console at /. The routes are described at /openapi.json."""
    table = g2.PrivateTable.open(store, data)
    holders = access.load(tokens, os.environ.get("GAMMATWO_TOKEN"), desk_of(table).mechanism.budget)
    if not holders and not access.is_loopback(host):
        raise ValueError(
            f"On {host}, anyone who can connect could spend the budget. "
            "Give --tokens FILE, or set GAMMATWO_TOKEN."
        )
    uvicorn = from_extra("uvicorn", "server")
    app = from_extra("gammatwo.server.app", "server").create_app(table, holders)
    try:
        desk_of(table).mechanism.preload()
    except g2.DataChanged as error:
        terminal.warn(f"Warning: {error}")
    # Left unsaid, the number of workers is taken from WEB_CONCURRENCY.
    uvicorn.run(
        app, host=host, port=port, workers=1, access_log=False, server_header=False, ws="none"
    )

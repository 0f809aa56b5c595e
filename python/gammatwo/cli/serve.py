"""`gammatwo serve`: a store over HTTP."""

import os
from pathlib import Path
from typing import Annotated

import typer

import gammatwo as g2
from gammatwo._extras import from_extra
from gammatwo.api.table import session_of
from gammatwo.balancing.stored import holds_a_trial
from gammatwo.cli import terminal
from gammatwo.cli.tables import Data, Store
from gammatwo.server import tokens as access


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
    """Answer SQL over HTTP, with a console at /; or for a trial's store, assign units.

    The routes are described at /openapi.json.
    """
    table = None if holds_a_trial(store) else g2.PrivateTable.open(store, data)
    if table is None and data is not None:
        raise ValueError(f"{store} holds a trial, which reads no data. Leave --data out.")
    budget = None if table is None else session_of(table).budget
    holders = access.load(tokens, os.environ.get("GAMMATWO_TOKEN"), budget)
    if not holders and not access.is_loopback(host):
        harm = "spend the budget" if table else "enrol units"
        raise ValueError(
            f"On {host}, anyone who can connect could {harm}. "
            "Give --tokens FILE, or set GAMMATWO_TOKEN."
        )
    uvicorn = from_extra("uvicorn", "server")
    protocol = from_extra("gammatwo.server.protocol", "server").HttpProtocol
    routes = from_extra(f"gammatwo.server.{'app' if table else 'trial_app'}", "server")
    app = routes.create_app(table or g2.Balancer.open(store), holders)
    try:
        if table is not None:
            session_of(table).mechanism.preload()
    except g2.DataChanged as error:
        terminal.warn(f"Warning: {error}")
    # Left unsaid, the number of workers is taken from WEB_CONCURRENCY.
    uvicorn.run(
        app,
        host=host,
        port=port,
        workers=1,
        access_log=False,
        server_header=False,
        ws="none",
        http=protocol,
    )

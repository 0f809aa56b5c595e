"""A table's routes.

A remembered result is sent from the event loop. Parsing and covered queries run in one queue, and
whatever spends in another, so a large batch holds up only those who must also spend.
"""

from collections.abc import Callable
from typing import Any

from fastapi import FastAPI, Request, Response

import gammatwo as g2
from gammatwo._errors import EngineFailed
from gammatwo.api import quotes
from gammatwo.api.table import session_of
from gammatwo.results.result import warnings_of
from gammatwo.server import models
from gammatwo.server.console import pages
from gammatwo.server.middleware import json_response, refusal
from gammatwo.server.service import Service, WorkQueue
from gammatwo.server.tokens import Holders
from gammatwo.strategy.interface import Options

_REFUSALS = {
    400: "The SQL or the body cannot be used.",
    403: "The budget or the token's cap cannot pay, the analyst is stopped, or it needs an owner.",
    409: "A sealed period has changed.",
}
_MOST_CHARACTERS_LOGGED = 4000


def create_app(table: g2.PrivateTable, holders: Holders) -> FastAPI:
    service = Service(holders, _REFUSALS, pages())
    session = session_of(table)
    mechanism = session.mechanism
    grows = session.schema.time is not None
    shown = ["columns", "rows", "free", "notes", *["through"] * grows]
    app, reading, spending = service.app, service.reading, service.writing
    sealing = WorkQueue(1)
    counters = {True: service.outcomes.labels("free"), False: service.outcomes.labels("measured")}
    service.gauge("spent_rho", lambda: session.spent.rho)
    service.gauge("spent_epsilon", lambda: session.spent.epsilon)
    service.gauge("budget_rho", lambda: session.budget.total.rho)

    async def measured(texts: list[str], options: Options, request: Request) -> list[g2.Result]:
        def work(require_client: Callable[[], None]) -> list[g2.Result]:
            return session.results(texts, options._replace(on_turn=require_client))

        try:
            return await spending.run_for(request, work)
        except EngineFailed as error:
            asked = ascii(texts)[:_MOST_CHARACTERS_LOGGED]
            raise EngineFailed(f"{error}\nThe request was {asked}") from None

    async def answered(texts: list[str], body: models.Accuracy, request: Request) -> list[Any]:
        options = _options(body, request)
        if len(texts) == 1 and (known := session.last_result(texts[0], options)) is not None:
            results = [known]
        else:
            covered = await reading.run(lambda: session.covered_results(texts, options))
            results = covered or await measured(texts, options, request)
        counters[results[0].free].inc()
        return [
            {key: getattr(result, key) for key in shown}
            | ({"warnings": warned} if (warned := warnings_of(result)) else {})
            for result in results
        ]

    @app.post("/query", response_model=models.Result)
    async def query(body: models.Query, request: Request) -> Response:
        """Answer one statement."""
        return json_response((await answered([body.sql], body, request))[0])

    @app.post("/batch", response_model=models.Results)
    async def batch(body: models.Batch, request: Request) -> Response:
        """Answer several statements as one charge, all or nothing."""
        return json_response({"results": await answered(body.statements, body, request)})

    @app.post("/quote", response_model=models.Quoted)
    async def quote(body: models.Quote, request: Request) -> Response:
        """What the spend would become, and the error. Touches no data."""
        texts = [body.sql] if isinstance(body.sql, str) else body.sql
        options = _options(body, request)

        def work(_: object) -> dict[str, Any]:
            return quotes.report(session, quotes.quoted(session, texts, options), options)

        return json_response(await spending.run_for(request, work))

    @app.post("/advance", response_model=models.Advanced)
    async def advance(body: models.Advance, request: Request) -> Response:
        """Seal the periods that have ended by a date. It needs an owner's token."""
        if not request.scope["holder"].is_owner:
            return refusal(403, "Only a token with owner = true in the tokens file may advance.")
        try:
            warnings = await sealing.run(lambda: session.advance(body.through, None))
        except g2.DataChanged as error:
            return refusal(409, str(error))
        return json_response({"through": session.through, "warnings": warnings})

    @app.get("/budget", response_model=models.Standing)
    async def budget(request: Request) -> Response:
        """The budget and its spend, and this token's own if it has a cap."""
        holder = request.scope["holder"]

        def report() -> dict[str, Any]:
            stopped = [
                name
                for name in sorted(mechanism.latest().stopped)
                if holder.analyst in (None, name)
            ]
            return session.report(holder.payer) | ({"stopped": stopped} if stopped else {})

        return json_response(await reading.run(report))

    @app.get("/schema")
    async def schema() -> dict[str, Any]:
        """The columns that can be queried, and their values."""
        declared = await reading.run(lambda: session.schema.declaration())
        return {key: part for key, part in declared.items() if key != "source"}

    return service.finished()


def _options(body: models.Accuracy, request: Request) -> Options:
    holder = request.scope["holder"]
    return Options(
        body.std, body.min_count, holder.payer, analyst=holder.analyst, within=body.within
    )

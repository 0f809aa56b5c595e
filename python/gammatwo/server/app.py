"""The routes.

A remembered result is sent from the event loop. Parsing and covered queries run in one lane, and
whatever spends in another, so a large batch holds up only those who must also spend. Nothing here
records how long work took, since that can depend on the data.
"""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import prometheus_client as prometheus
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError

import gammatwo as g2
from gammatwo.server import models
from gammatwo.server.gate import Gate, json_response, refusal
from gammatwo.server.tokens import Holders
from gammatwo.tables.asking import Asking
from gammatwo.tables.reports import quoted, standing
from gammatwo.tables.table import desk_of

MOST_QUEUED = 64
_REFUSALS = {
    400: "The SQL or the body cannot be used.",
    401: "The token is missing or wrong.",
    403: "The budget, or the token's cap, cannot pay; or the route is for an owner.",
    409: "A sealed period has changed.",
    413: "The body is too large.",
    422: "The body has the wrong form.",
    429: "Too much work is queued.",
    503: "The store or the data cannot be used.",
}
_LOG = logging.getLogger("gammatwo.server")
Done = TypeVar("Done")


class Busy(Exception):
    pass


class Lane:
    """Used from the event loop alone, so its count needs no lock."""

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers)
        self.queued = 0

    async def run(self, work: Callable[[], Done]) -> Done:
        if self.queued >= MOST_QUEUED:
            raise Busy
        self.queued += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)
        finally:
            self.queued -= 1


def create_app(table: g2.PrivateTable, holders: Holders) -> FastAPI:
    responses: Any = {k: {"description": v, "model": models.Refusal} for k, v in _REFUSALS.items()}
    app = FastAPI(
        title="gammatwo", version=g2.__version__, responses=responses, docs_url=None, redoc_url=None
    )
    app.add_middleware(Gate, holders=holders)
    desk = desk_of(table)
    mechanism = desk.mechanism
    grows = desk.schema.time is not None
    shown = ["columns", "rows", "free", "notes", *["through"] * grows]
    reading, spending, sealing = Lane(4), Lane(1), Lane(1)
    registry = prometheus.CollectorRegistry()
    outcomes = prometheus.Counter(
        "gammatwo_requests", "By outcome.", ["outcome"], registry=registry
    )
    counters = {True: outcomes.labels("free"), False: outcomes.labels("measured")}
    gauges: dict[str, Callable[[], float]] = {
        "spent_rho": lambda: mechanism.spent.rho,
        "spent_epsilon": lambda: mechanism.spent.epsilon,
        "budget_rho": lambda: mechanism.budget.total.rho,
        "queued_requests": lambda: reading.queued + spending.queued,
    }
    for name, read in gauges.items():
        prometheus.Gauge(
            f"gammatwo_{name}", name.replace("_", " "), registry=registry
        ).set_function(read)

    async def answered(texts: list[str], asking: Asking) -> list[Any]:
        known = desk.remembered(texts[0], asking) if len(texts) == 1 else None
        results = (
            [known] if known is not None else await reading.run(lambda: desk.covered(texts, asking))
        )
        results = results or await spending.run(lambda: desk.results(texts, asking))
        counters[results[0].free].inc()
        mechanism.horizon.asked += len(results) * (asking.std is None)
        return [{key: getattr(result, key) for key in shown} for result in results]

    @app.post("/query", response_model=models.Result)
    async def query(body: models.Query, request: Request) -> Response:
        """Answer one statement."""
        return json_response((await answered([body.sql], _asking(body, request)))[0])

    @app.post("/batch", response_model=models.Results)
    async def batch(body: models.Batch, request: Request) -> Response:
        """Answer several statements as one charge, all or nothing."""
        return json_response({"results": await answered(body.statements, _asking(body, request))})

    @app.post("/quote", response_model=models.Quoted)
    async def quote(body: models.Quote, request: Request) -> Response:
        """What the spend would become. Touches no data."""
        texts = [body.sql] if isinstance(body.sql, str) else body.sql
        asking = _asking(body, request)
        return json_response(await spending.run(lambda: quoted(table, texts, asking)))

    @app.post("/advance", response_model=models.Advanced)
    async def advance(body: models.Advance, request: Request) -> Response:
        """Seal the periods that have ended by a date. It needs an owner's token."""
        if not request.scope["holder"].is_owner:
            return refusal(403, "Only a token with owner = true in the tokens file may advance.")
        try:
            warnings = await sealing.run(lambda: desk.advance(body.through, None))
        except g2.DataChanged as error:
            return refusal(409, str(error))
        return json_response({"through": desk.through, "warnings": warnings})

    @app.get("/budget", response_model=models.Standing)
    async def budget(request: Request) -> Response:
        """The budget and its spend, and this token's own if it has a cap."""
        payer = request.scope["holder"].payer
        return json_response(await reading.run(lambda: standing(table, payer)))

    @app.get("/schema")
    async def schema() -> dict[str, Any]:
        """The columns that can be queried, and their values."""
        return {key: part for key, part in desk.schema.declaration().items() if key != "source"}

    @app.get("/health", response_model=dict[str, str])
    async def health() -> Response:
        return json_response({"status": "ok"})

    @app.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    async def metrics() -> Response:
        """In the format of Prometheus."""
        text = await reading.run(lambda: prometheus.generate_latest(registry))
        return Response(text, media_type="text/plain; version=0.0.4")

    async def refused(request: Request, error: Exception) -> Response:
        response = _refusal_for(error, request.scope["holder"].is_owner)
        outcomes.labels(f"refused_{response.status_code}").inc()
        return response

    for kind in (
        RequestValidationError,
        ValueError,
        g2.BudgetExceeded,
        Busy,
        g2.DataChanged,
        OSError,
    ):
        app.add_exception_handler(kind, refused)
    if holders:
        described = app.openapi()
        described["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        described["security"] = [{"token": []}]
    return app


def _asking(body: models.Asked, request: Request) -> Asking:
    return Asking(body.std, body.min_count, request.scope["holder"].payer)


def _refusal_for(error: Exception, is_owner: bool) -> Response:
    if isinstance(error, RequestValidationError):
        faults = [f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:5]]
        return refusal(422, f"{'; '.join(faults)}. Send JSON, as /openapi.json describes.")
    if isinstance(error, g2.BudgetExceeded):
        return json_response({"detail": str(error), "affordable_std": error.affordable_std}, 403)
    if isinstance(error, Busy):
        return refusal(429, "Too much work is queued. Try again shortly.", {"Retry-After": "1"})
    if isinstance(error, ValueError):
        return refusal(400, str(error))
    _LOG.error("%s", error)
    vague = "Nothing new can be measured now. The owner will find why in the log."
    return refusal(503, str(error) if is_owner else vague)

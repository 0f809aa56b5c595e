"""What the servers of a table and of a trial share: access, work queues, metrics and refusals.

Nothing here records how long work took, since that can depend on the data.
"""

import asyncio
import logging
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import prometheus_client as prometheus
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError

import gammatwo as g2
from gammatwo._errors import EngineFailed
from gammatwo.server import models
from gammatwo.server.middleware import AccessCheck, json_response, refusal
from gammatwo.server.tokens import Holders

MOST_QUEUED = 64
_REFUSALS = {
    401: "The token is missing or wrong.",
    413: "The body is too large.",
    422: "The body has the wrong form.",
    429: "Too much work is queued.",
    503: "The store or the data cannot be used.",
}
_REFUSED = RequestValidationError, ValueError, g2.BudgetExceeded, g2.DataChanged, OSError
_LOG = logging.getLogger("gammatwo.server")
Done = TypeVar("Done")


class Busy(Exception):
    pass


class Abandoned(Exception):
    """The client left before its turn came."""


class WorkQueue:
    """Only the event loop uses a queue, so its count needs no lock."""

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

    async def run_for(self, request: Request, work: Callable[[Callable[[], None]], Done]) -> Done:
        """The work is dropped if the client leaves before it begins.

        Work that must then wait for a lock calls its argument after that, to the same end.
        """
        has_begun, has_left = threading.Event(), threading.Event()

        def require_client() -> None:
            if has_left.is_set():
                raise Abandoned

        def in_turn() -> Done:
            has_begun.set()
            require_client()
            return work(require_client)

        if await request.is_disconnected():
            raise Abandoned
        done, left = asyncio.create_task(self.run(in_turn)), asyncio.create_task(_leaving(request))
        try:
            await asyncio.wait([done, left], return_when=asyncio.FIRST_COMPLETED)
            has_left.set()
            if not (done.done() or has_begun.is_set()):
                raise Abandoned
            return await done  # Even with no client, a failure must reach the log.
        finally:
            has_left.set()
            left.cancel()
            done.cancel()


async def _leaving(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


class Service:
    """Work that only reads runs in one queue, and what writes in another."""

    def __init__(
        self, holders: Holders, refusals: Mapping[int, str], pages: Mapping[str, Response]
    ) -> None:
        described = sorted((_REFUSALS | dict(refusals)).items())
        responses: Any = {k: {"description": v, "model": models.Refusal} for k, v in described}
        self.app = app = FastAPI(
            title="gammatwo",
            version=g2.__version__,
            responses=responses,
            docs_url=None,
            redoc_url=None,
        )
        app.add_middleware(AccessCheck, holders=holders, pages=pages)
        self._holders = holders
        self.reading, self.writing = WorkQueue(4), WorkQueue(1)
        self._registry = prometheus.CollectorRegistry()
        self.outcomes = prometheus.Counter(
            "gammatwo_requests", "By outcome.", ["outcome"], registry=self._registry
        )
        self.gauge("queued_requests", lambda: self.reading.queued + self.writing.queued)
        for kind in (*_REFUSED, Busy, Abandoned):
            app.add_exception_handler(kind, self._refused)

    def gauge(self, name: str, read: Callable[[], float]) -> None:
        words = name.replace("_", " ")
        prometheus.Gauge(f"gammatwo_{name}", words, registry=self._registry).set_function(read)

    def finished(self) -> FastAPI:
        """Adds the routes that every server has. It comes after the others are added."""
        app = self.app
        plain: dict[str, Any] = {"content": {"text/plain": {}}}

        @app.get("/health", response_model=dict[str, str])
        async def health() -> Response:
            return json_response({"status": "ok"})

        @app.get("/metrics", response_class=Response, responses={200: plain})
        async def metrics() -> Response:
            """In the format of Prometheus."""
            text = await self.reading.run(lambda: prometheus.generate_latest(self._registry))
            return Response(text, media_type="text/plain; version=0.0.4")

        if self._holders:
            described, scheme = app.openapi(), {"type": "http", "scheme": "bearer"}
            described["components"]["securitySchemes"] = {"token": scheme}
            described["security"] = [{"token": []}]
        return app

    async def _refused(self, request: Request, error: Exception) -> Response:
        response = _refusal_for(error, request.scope["holder"].is_owner)
        self.outcomes.labels(f"refused_{response.status_code}").inc()
        return response


def _refusal_for(error: Exception, is_owner: bool) -> Response:
    if isinstance(error, RequestValidationError):
        faults = [f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()[:5]]
        return refusal(422, f"{'; '.join(faults)}. Send JSON, as /openapi.json describes.")
    if isinstance(error, g2.BudgetExceeded):
        return json_response({"detail": str(error), "affordable_std": error.affordable_std}, 403)
    if isinstance(error, Busy):
        return refusal(429, "Too much work is queued. Try again shortly.", {"Retry-After": "1"})
    if isinstance(error, Abandoned):
        return refusal(499, "The client has gone, so nothing was done.")
    if isinstance(error, ValueError):
        return refusal(400, str(error))
    _LOG.error("%s", error)
    vague = "Nothing new can be done now. The owner will find why in the log."
    if isinstance(error, EngineFailed):  # Even the kind of failure could depend on the data.
        vague = (
            "The request failed on the data, and was charged. Nothing new can be measured for you "
            "until the owner allows it. Covered queries still work."
        )
    return refusal(503, str(error) if is_owner else vague)

"""What every request passes before it reaches a route: the token, and the limit on its body."""

import json
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gammatwo.server.tokens import Holder, Holders, digest, is_loopback

MOST_BODY_BYTES = 1 << 20
_MOST_BYTES_DISCARDED = 1 << 24


def json_response(
    content: Any, status: int = 200, headers: dict[str, str] | None = None
) -> Response:
    body = json.dumps(content, default=str, separators=(",", ":"))
    return Response(body, status, headers, "application/json")


def refusal(status: int, detail: str, headers: dict[str, str] | None = None) -> Response:
    return json_response({"detail": detail}, status, headers)


class AccessCheck:
    def __init__(self, app: ASGIApp, holders: Holders, pages: Mapping[str, Response]) -> None:
        self._app = app
        self._holders = holders
        self._pages = pages

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if scope["method"] == "GET" and (page := self._pages.get(scope["path"])):
            return await page(scope, receive, send)
        if refused := self._refused(scope):
            return await refused(scope, receive, send)
        body, size, more = bytearray(), 0, True
        # A client that is cut off while it sends may never see the refusal.
        while more and size <= _MOST_BYTES_DISCARDED:
            message = await receive()
            if message["type"] == "http.disconnect":
                return None
            part, more = message.get("body", b""), message.get("more_body", False)
            size += len(part)
            body += part * (size <= MOST_BODY_BYTES)
        if size > MOST_BODY_BYTES:
            detail = f"The body is past the limit of {MOST_BODY_BYTES:,} bytes. Send less."
            return await refusal(413, detail, {"Connection": "close"})(scope, receive, send)
        unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, replay, send)

    def _refused(self, scope: Scope) -> Response | None:
        headers, scope["holder"] = dict(scope["headers"]), Holder()
        if self._holders:
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            key = digest(token.strip())
            if scheme.lower() != b"bearer" or key not in self._holders:
                detail = "Send a valid token, in the header Authorization: Bearer TOKEN."
                return refusal(401, detail, {"WWW-Authenticate": "Bearer"})
            scope["holder"] = self._holders[key]
            return None
        # Without a token, a web page in the owner's browser must not be able to spend the budget.
        host = headers.get(b"host", b"localhost")
        if (
            not _names_loopback(host)
            or headers.get(b"origin", b"http://" + host) != b"http://" + host
        ):
            return refusal(403, "Without tokens, only localhost may ask. Start with --tokens.")
        return None


def _names_loopback(host: bytes) -> bool:
    try:
        return is_loopback(urlsplit("//" + host.decode()).hostname or "")
    except ValueError:
        return False

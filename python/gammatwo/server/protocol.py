"""Uvicorn's quick HTTP/1.1, made to decline upgrades and to stop without waiting on a client."""

from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_PATIENCE = 1.0  # in seconds


class _Parser(httptools.HttpRequestParser):
    """The parser stops after a head that offers an upgrade, and leaves the rest `unread`."""

    unread: bytes | None = None

    def feed_data(self, data: Any) -> None:
        try:
            super().feed_data(data)
        except httptools.HttpParserUpgrade as offer:
            self.unread = data[offer.args[0] :]


class HttpProtocol(HttpToolsProtocol):
    """httptools skips the body of a request that offers an upgrade, as clients of HTTP/2 do.

    Such a request is therefore parsed again without its offer, which RFC 9110 lets a server ignore.
    """

    parser: _Parser

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._start_parsing()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        while (unread := self.parser.unread) is not None:
            head = self._head_without_offer() if self._is_offer() else b""
            self._start_parsing()
            super().data_received(head + unread)

    def on_headers_complete(self) -> None:
        if not self._is_offer():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self._is_offer():
            super().on_message_complete()

    def shutdown(self) -> None:
        super().shutdown()
        self._drop_if_stalled(was_waiting=False)

    def _start_parsing(self) -> None:
        self.parser = _Parser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does

    def _is_offer(self) -> bool:
        """CONNECT counts as an upgrade whatever its headers, and has no body to lose."""
        return self.parser.should_upgrade() and self.parser.get_method() != b"CONNECT"

    def _head_without_offer(self) -> bytes:
        version = self.parser.get_http_version().encode()
        first = b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)
        headers = [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
        return b"\r\n".join([first, *headers, b"\r\n"])

    def _drop_if_stalled(self, was_waiting: bool) -> None:
        """Drops a client that is slow to send its body or to read its reply.

        A request that is being worked on waits on no client, so it is finished and answered.
        """
        if self not in self.connections:
            return
        is_sending = self.cycle is not None and self.cycle.more_body and not self.pipeline
        is_waiting = is_sending or self.transport.get_write_buffer_size() > 0
        if is_waiting and was_waiting:
            self.transport.abort()
        else:
            self.loop.call_later(_PATIENCE, self._drop_if_stalled, is_waiting)

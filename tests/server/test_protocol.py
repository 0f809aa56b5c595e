"""`gammatwo serve` as a process: offers of HTTP/2, and stopping."""

import http.client
import json
import re
import socket
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager

import pytest

import gammatwo as g2

SCHEMA = {"columns": {"age": {"range": [0, 99]}}}
OFFER = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
CONTINUE = "Expect: 100-continue\r\n"
SECONDS = 60  # only so that a failure ends


class Served:
    def __init__(self, kind, folder, stack):
        self.kind, self.store, self._stack = kind, folder / "store", stack
        if kind == "table":
            (folder / "rows.csv").write_text("age\n1\n2\n")
            g2.PrivateTable(folder / "rows.csv", SCHEMA, rho=1, store=self.store)
        else:
            g2.Balancer(schema=SCHEMA, store=self.store)
        command = [sys.executable, "-m", "gammatwo", "serve", self.store, "--port", "0"]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        stack.enter_context(self.process)
        stack.callback(self.process.kill)
        self.port = int(self.logged(r"127\.0\.0\.1:(\d+)")[1])

    def logged(self, pattern):
        return next(found for line in self.process.stderr if (found := re.search(pattern, line)))

    def connected(self):
        client = socket.create_connection(("127.0.0.1", self.port), SECONDS)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._stack.enter_context(client)
        return client, self._stack.enter_context(client.makefile("rb"))

    def request(self, number, headers="", chunked=False):
        """The head and the body of a request whose reply names `number`."""
        if self.kind == "table":
            sql = f"SELECT {number} AS k, COUNT(*) FROM t WHERE age < {number}"
            path, body = "/query", json.dumps({"sql": sql, "std": 20})
        else:
            path, body = "/assign", json.dumps({"unit_id": number, "covariates": {"age": 3}})
        framing = "Transfer-Encoding: chunked" if chunked else f"Content-Length: {len(body)}"
        head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        body = f"{len(body):x}\r\n{body}\r\n0\r\n\r\n" if chunked else body
        return f"{head}{headers}{framing}\r\n\r\n".encode(), body.encode()

    def number_in(self, replies):
        status, reply = read_reply(replies)
        assert status == 200, reply
        return reply["rows"][0]["k"] if self.kind == "table" else reply["unit_id"]

    def written(self):
        if self.kind == "table":
            return g2.PrivateTable.open(self.store).spent.rho
        return g2.Balancer.open(self.store).count

    def awaiting_body(self, number):
        """A connection whose request has been admitted, and its body that is still to send."""
        (client, replies), (head, body) = self.connected(), self.request(number, CONTINUE)
        client.sendall(head)
        assert read_reply(replies)[0] == 100
        return client, replies, body


def read_reply(replies):
    status = int(replies.readline().split()[1])
    length = int(http.client.parse_headers(replies).get("Content-Length", 0))
    return status, length and json.loads(replies.read(length))


@contextmanager
def locked(store):
    """Holds up whoever is about to write."""
    with closing(sqlite3.connect(store, isolation_level=None)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


@pytest.fixture(scope="module", params=["table", "trial"])
def served(request, tmp_path_factory):
    with ExitStack() as stack:
        yield Served(request.param, tmp_path_factory.mktemp("served"), stack)


def test_a_request_that_offers_http_2_keeps_its_body(served):
    client, replies = served.connected()
    for chunked in (False, True):
        client.sendall(b"".join(served.request(1, OFFER, chunked)))
        assert served.number_in(replies) == 1
    for byte in b"".join(served.request(2, OFFER)):
        client.sendall(bytes([byte]))
    assert served.number_in(replies) == 2

    head, body = served.request(3, OFFER + CONTINUE)
    client.sendall(head)
    assert read_reply(replies)[0] == 100
    client.sendall(body)
    assert served.number_in(replies) == 3

    offers = ["", OFFER, "Connection: upgrade\r\nUpgrade: websocket\r\n", ""]
    offers += ["Connection: close, upgrade\r\nUpgrade: h2c\r\n"]
    client.sendall(b"".join(b"".join(served.request(4 + k, x)) for k, x in enumerate(offers)))
    assert [served.number_in(replies) for _ in offers] == [4, 5, 6, 7, 8]
    assert replies.read() == b""


def test_an_offer_passes_the_same_gate(served):
    client, replies = served.connected()
    client.sendall(f"GET /health HTTP/1.1\r\nHost: localhost\r\n{OFFER}\r\n".encode())
    assert read_reply(replies) == (200, {"status": "ok"})
    client.sendall(b"CONNECT /health HTTP/1.1\r\nHost: localhost\r\n\r\n")
    assert read_reply(replies)[0] == 405
    client.sendall(b"".join(served.request(9, OFFER + "Origin: null\r\n")))
    assert read_reply(replies)[0] == 403
    head = f"POST /health HTTP/1.1\r\n{OFFER}Content-Length: {2**20 + 1}\r\n\r\n"
    client.sendall(head.encode() + b" " * (2**20 + 1))
    assert read_reply(replies)[0] == 413


def test_sigterm_drops_stalled_clients_and_finishes_a_write(served):
    """It stops the server, so it comes last."""
    stalled, dropped, body = served.awaiting_body(20)
    stalled.sendall(body[:5])
    deaf, _ = served.connected()
    deaf.sendall(b"GET /openapi.json HTTP/1.1\r\n\r\n" * 3000)
    writer, replies, body = served.awaiting_body(21)
    before = served.written()
    with locked(served.store):
        writer.sendall(body)
        served.process.terminate()
        assert dropped.read() == b""
        assert served.process.poll() is None
    assert served.number_in(replies) == 21
    served.process.wait(SECONDS)
    assert served.written() > before
    assert "Traceback" not in served.process.stderr.read()

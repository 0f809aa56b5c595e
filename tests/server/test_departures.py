"""A request whose client has gone spends nothing."""

import json
import socket
import sqlite3
import threading
import time
from contextlib import closing

import pytest

from server.test_server import COUNT, TOKENS, serving


def sent(client, route, body):
    content = json.dumps(body)
    connection = socket.create_connection((client.base_url.host, client.base_url.port))
    connection.sendall(
        f"POST {route} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKENS['owner']}\r\n"
        f"Content-Type: application/json\r\nContent-Length: {len(content)}\r\n\r\n"
        f"{content}".encode()
    )
    return connection


def wait_for(client, metric):
    deadline = time.monotonic() + 20
    while metric not in client.get("/metrics").text:
        assert time.monotonic() < deadline, metric


@pytest.mark.parametrize(
    ("route", "body"), [("/query", {"sql": COUNT}), ("/batch", {"statements": [COUNT]})]
)
def test_neither_in_the_queue_nor_while_it_waits_for_the_store(route, body, tmp_path):
    with serving(tmp_path) as client, closing(sqlite3.connect(tmp_path / "store")) as writer:
        has_begun, spend = threading.Event(), client.table._session.mechanism.spend
        client.table._session.mechanism.spend = lambda *given: has_begun.set() or spend(*given)
        writer.execute("BEGIN IMMEDIATE")
        first = sent(client, route, body | {"std": 2})
        assert has_begun.wait(60)
        leaving = [sent(client, route, body | {"std": 3}) for _ in range(3)]
        with closing(sent(client, route, body | {"std": 50})) as staying:
            wait_for(client, "gammatwo_queued_requests 6.0")  # with the one that asks
            for connection in (first, *leaving):
                connection.close()
            wait_for(client, 'outcome="refused_499"} 3.0')
            price = client.table.quote(COUNT, 50)
            writer.rollback()
            assert staying.recv(12) == b"HTTP/1.1 200"
        assert client.table.spent == price

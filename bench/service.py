"""The server on loopback, reopening a store, and loading a large file.

python -m bench.service [--write]
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import duckdb
import numpy as np
from threadpoolctl import threadpool_limits

import gammatwo as g2
from bench import dashboard, data, report, streams
from bench.report import duration

STATEMENTS = [panel.sql() for panel in dashboard.panels(200)]
SLIDERS = [
    f"SELECT sex, COUNT(*) AS x FROM adult WHERE age BETWEEN {lo} AND {lo + width} GROUP BY sex"
    for lo in range(17, 67)
    for width in range(20)
]
COVERING = "SELECT sex, age, COUNT(*) FROM adult GROUP BY ALL"


def latencies(port: int, requests: list[bytes]) -> list[float]:
    """A bare client on one connection, so that the time is the server's."""
    found = []
    with (
        socket.create_connection(("127.0.0.1", port)) as connection,
        connection.makefile("rb") as replies,
    ):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for request in requests:
            start = time.perf_counter()
            connection.sendall(request)
            assert b" 200 " in replies.readline()
            headers = dict(line.split(b": ", 1) for line in iter(replies.readline, b"\r\n"))
            replies.read(int(headers[b"content-length"]))
            found.append(time.perf_counter() - start)
    return found


def post(sql: str, std: float = 100) -> bytes:
    body = json.dumps({"sql": sql, "std": std})
    head = "POST /query HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json"
    return f"{head}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


def server(folder: Path) -> None:
    g2.PrivateTable(data.path("adult.data"), data.ADULT, 1.0, store=folder / "served")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "gammatwo", "serve", folder / "served", "--port", str(port)]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            next(line for line in process.stderr if b"running on" in line)
            latencies(port, [post(COVERING, 15), *map(post, STATEMENTS * 2)])
            work = {
                "`/health`": [b"GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n"] * 4000,
                "Covered SQL, seen before": [post(sql) for sql in STATEMENTS] * 20,
                "Covered SQL, new text": [
                    post(f"{s} -- {i}") for i, s in enumerate(STATEMENTS * 5)
                ],
                "Covered SQL, new literals": list(map(post, SLIDERS)),
            }
            found = {name: latencies(port, requests) for name, requests in work.items()}
        finally:
            process.terminate()
    health = np.mean(found["`/health`"])
    rows = [
        [
            name,
            f"{1 / np.mean(own):,.0f}",
            float(health / np.mean(own)),
            *map(duration, np.percentile(own, [50, 95, 99])),
        ]
        for name, own in found.items()
    ]
    report.table("server", ["Request", "A second", "÷ health", "p50", "p95", "p99"], rows)


def reopening(folder: Path) -> None:
    def opened() -> g2.PrivateHistogram:
        return g2.PrivateHistogram(np.zeros(1024), rho=1e6, store=folder / "reopened")

    rng, hist, measured, start = np.random.default_rng(0), opened(), 0, time.perf_counter()
    while measured < 5000:
        (lo,), (hi,) = streams.random_ends(1024, 1, rng)
        measured += not hist.ask(g2.Range(lo, hi), 0.9999**measured).free
    making, again = time.perf_counter() - start, report.seconds(opened, 3)
    size = f"{(folder / 'reopened').stat().st_size / 1e6:.1f} MB"
    row = [duration(making), duration(again), f"{again / making:.4f}", size]
    report.table("reopening", ["5,000 measurements", "Reopening", "Ratio", "File"], [row])


def loading(folder: Path) -> None:
    """On one core, since DuckDB would take them all."""
    path, lines = folder / "rows.csv", data.path("adult.data").read_text().splitlines()
    rng, fields = np.random.default_rng(0), np.array([x.split(",") for x in lines], dtype=object)
    repeated = "\n".join([*lines, ""]) * 100
    drawn = [column[rng.integers(len(lines), size=100 * len(lines))] for column in fields.T]
    files = {
        "Adult, repeated": repeated,
        "Each column drawn on its own": "\n".join(map(",".join, zip(*drawn, strict=True))),
        "Adult, repeated, with one short line": repeated + "39, State-gov\n",
    }
    plain = (
        f"CREATE TABLE t AS SELECT {', '.join(data.ADULT['columns'])}, COUNT(*) FROM read_csv(?, "
        "header = false, names = ?, null_padding = true) GROUP BY ALL"
    )
    rows, cores = [], os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    for name, text in files.items():
        path.write_text(text)
        theirs = report.seconds(
            lambda: duckdb.connect(config={"threads": 1}).execute(
                plain, [str(path), data.ADULT_HEADER]
            )
        )
        ours = report.seconds(lambda: g2.PrivateTable(path, data.ADULT, 1.0))
        rows.append([name, duration(ours), duration(theirs), f"{ours / theirs:.1f}×"])
    os.sched_setaffinity(0, cores)
    report.table("loading", ["3,256,100 rows", "Loading", "DuckDB", "Ratio"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", g2.UnmatchedValues)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        for part in (server, reopening, loading):
            part(Path(scratch))

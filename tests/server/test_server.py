"""A real server on loopback."""

import socket
import ssl
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pandas as pd
import pytest
import uvicorn

import days
import gammatwo as g2
from gammatwo.server import app, service, tokens, trial_app

FRAME = pd.DataFrame({"age": range(100), "sex": ["F", "M"] * 50})
SCHEMA = {"columns": {"age": {"range": [0, 99]}, "sex": {"values": ["F", "M"]}}}
COUNT = "SELECT sex, COUNT(*) AS n FROM t GROUP BY sex"
TOKENS = {"owner": "o" * 20, "capped": "c" * 20, "reader": "r" * 20}
LISTED = '[owner]\ntoken = "{owner}"\nowner = true\n[capped]\ntoken = "{capped}"\nshare = 0.1\n'
LISTED += '[reader]\ntoken = "{reader}"\nrho = 0\n'
TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # It is unused, and spares loading certificates.


def bearer(name):
    return {"Authorization": f"Bearer {TOKENS.get(name, name)}"}


@contextmanager
def serving(folder, with_tokens=True, frame=FRAME, schema=SCHEMA, within=None):
    table = g2.PrivateTable(frame, schema, rho=0.5, store=folder / "store", within=within)
    (folder / "tokens.toml").write_text(LISTED.format(**TOKENS))
    listed = folder / "tokens.toml" if with_tokens else None
    routes = app.create_app(table, tokens.load(listed, None, table._session.mechanism.budget))
    with running(routes) as client:
        client.table = table
        yield client


@contextmanager
def running(routes):
    server = uvicorn.Server(uvicorn.Config(routes, log_level="critical", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply waits 40 ms
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with httpx.Client(
                base_url=url, headers=bearer("owner"), trust_env=False, timeout=60, verify=TLS
            ) as client:
                client.get("/health")
                yield client
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def client(tmp_path):
    with serving(tmp_path) as connected:
        yield connected


def test_every_route(client):
    quoted = client.post("/quote", json={"sql": COUNT, "std": 5}).json()
    first = client.post("/query", json={"sql": COUNT, "std": 5}).json()
    assert [row["sex"] for row in first["rows"]] == ["F", "M", None] and not first["free"]
    assert (quoted["spent"], quoted["affordable"]) == (client.get("/budget").json()["spent"], True)
    again = client.post("/batch", json={"statements": [COUNT, COUNT], "std": 5}).json()["results"]
    assert again[1]["free"] and again[1]["rows"][0]["n"] == pytest.approx(first["rows"][0]["n"])
    assert client.get("/schema").json() == SCHEMA
    assert 'gammatwo_requests_total{outcome="measured"} 1.0' in client.get("/metrics").text


def test_min_count_on_every_route(client):
    asking = {"std": 2, "min_count": 25}
    mean = "SELECT sex, SUM(age) FROM t GROUP BY sex"
    quoted = client.post("/quote", json={"sql": mean, **asking}).json()["spent"]
    first = client.post("/query", json={"sql": mean, **asking}).json()
    assert quoted == client.get("/budget").json()["spent"]
    again = client.post("/batch", json={"statements": [mean], **asking}).json()["results"][0]
    assert [row["sex"] for row in first["rows"]] == ["F", "M"] and again["rows"] == first["rows"]


@pytest.mark.parametrize("header", ["", "Bearer", "Bearer wrong", "Basic " + TOKENS["owner"]])
def test_a_missing_or_wrong_token_gets_nothing(client, header):
    paths = [*client.get("/openapi.json").json()["paths"], "/openapi.json", "/elsewhere"]
    del client.headers["Authorization"]
    headers = {"Authorization": header} if header else {}
    replies = [
        client.request(method, path, json={"sql": COUNT}, headers=headers)
        for path in paths
        for method in ("GET", "POST")
    ]
    assert len({(reply.status_code, reply.text) for reply in replies}) == 1
    assert replies[0].status_code == 401 and client.table.spent.rho == 0


def test_without_tokens_a_web_page_cannot_ask(tmp_path):
    with serving(tmp_path, with_tokens=False) as client:
        for headers in ({"Host": "page.example"}, {"Origin": "http://page.example"}):
            assert client.post("/query", json={"sql": COUNT}, headers=headers).status_code == 403
        assert not client.post("/query", json={"sql": COUNT}).json()["free"]


def test_a_cap_holds_across_restarts_and_leaves_the_rest(tmp_path):
    def ask(name, sql, std=None):
        return client.post("/query", json={"sql": sql, "std": std}, headers=bearer(name))

    with serving(tmp_path) as client:
        assert ask("reader", COUNT, 100).status_code == 403
        for age in range(0, 100, 5):
            assert ask("capped", f"SELECT COUNT(*) FROM t WHERE age > {age}").status_code == 200
        own = client.get("/budget", headers=bearer("capped")).json()["token"]
        assert 0.02 < own["spent_rho"] == client.table.spent.rho <= own["cap_rho"] <= 0.05
    with serving(tmp_path) as client:
        refused = ask("capped", COUNT, 4)
        assert refused.status_code == 403 and refused.json()["affordable_std"] > 4
        assert ask("owner", COUNT, 2).status_code == 200
        assert ask("reader", COUNT, 2).json()["free"]


def test_a_token_with_no_share_measures_nothing_even_below_the_peak(client):
    client.post("/query", json={"sql": "SELECT COUNT(*) FROM t WHERE age < 10", "std": 2})
    elsewhere = {"sql": "SELECT COUNT(*) FROM t WHERE age > 80", "std": 10}
    assert client.table.quote(elsewhere["sql"], 10) == client.table.spent
    refused = client.post("/query", json=elsewhere, headers=bearer("reader"))
    assert refused.status_code == 403
    assert not client.post("/quote", json=elsewhere, headers=bearer("reader")).json()["affordable"]
    elsewhere["std"] = refused.json()["affordable_std"]
    assert client.post("/query", json=elsewhere, headers=bearer("reader")).json()["free"]


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("/query", b'{"sql": "SELECT age FROM t"}', 400),
        ("/query", b'{"sql": "SELECT COUNT(*) FROM t", "std": NaN}', 422),
        ("/query", b'{"sql": "SELECT COUNT(*) FROM t", "std": 0.001}', 403),
        ("/query", b"{", 422),
        pytest.param("/query", b" " * 1_100_000, 413, id="body"),
        pytest.param("/batch", b'{"statements": [' + b'"",' * 1000 + b'""]}', 422, id="batch"),
    ],
)
def test_bad_requests_are_refused_and_spend_nothing(client, path, body, status):
    reply = client.post(path, content=body, headers={"Content-Type": "application/json"})
    assert (reply.status_code, client.table.spent.rho) == (status, 0) and reply.json()["detail"]


def test_covered_queries_pass_a_batch_that_is_stuck_and_the_queue_is_bounded(client, monkeypatch):
    client.post("/query", json={"sql": COUNT, "std": 5})
    monkeypatch.setattr(service, "MOST_QUEUED", 1)
    batch = {"statements": ["SELECT SUM(age) FROM t"], "std": 5}
    with ThreadPoolExecutor() as pool:
        with client.table._session.mechanism._lock:
            waiting, spend = threading.Event(), client.table._session.mechanism.spend
            client.table._session.mechanism.spend = lambda *given: waiting.set() or spend(*given)
            stuck = pool.submit(client.post, "/batch", json=batch)
            assert waiting.wait(60)
            covered = {"sql": "SELECT COUNT(*) FROM t WHERE sex = 'F'", "std": 6}
            assert client.post("/query", json=covered).json()["free"]
            assert client.post("/batch", json=batch).status_code == 429
        assert stuck.result().status_code == 200


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(client, tmp_path):
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis as s; s()", "run"]
    command += [f"{client.base_url}/openapi.json", "-H", f"Authorization: Bearer {TOKENS['owner']}"]
    command += ["--checks", checks, "--max-examples", "30", "--seed", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout


def test_only_an_owner_seals_periods_and_learns_which_has_changed(tmp_path):
    frame, path = days.sales(), tmp_path / "sales.csv"
    frame.to_csv(path, index=False)
    with serving(tmp_path, frame=path, schema=days.schema()) as client:

        def advance(through, name="owner", **more):
            body = {"through": str(through), **more}
            return client.post("/advance", json=body, headers=bearer(name))

        def ask(sql, name="capped", route="/query", std=10):
            return client.post(route, json={"sql": sql, "std": std}, headers=bearer(name))

        assert [advance(days.day(3), x).status_code for x in ("capped", "nobody")] == [403, 401]
        assert advance(days.day(3), source="other.csv").status_code == 422
        assert ask(days.count()).json()["through"] is None
        assert advance(days.day(3)).json() == {"through": "2024-01-04", "warnings": []}
        assert [advance(x).status_code for x in (days.day(2), "soon")] == [400, 400]
        assert [ask(days.count()).json()["free"] for _ in range(2)] == [False, True]
        g2.PrivateTable.open(tmp_path / "store").advance(days.day(9))
        assert ask(days.last(2), route="/quote").json()["free"] is False
        assert ask(days.count()).json()["through"] == "2024-01-10"
        assert client.get("/budget").json()["through"] == "2024-01-10"
        assert ask(days.on(9), std=3).status_code == 403  # past the token's share of that day
        frame[1:].to_csv(path, index=False)
        assert "sealed day 2024-01-01" in advance(days.day(10)).json()["warnings"][0]
        refusals = [ask(days.on(0), name) for name in ("owner", "capped")]
        assert [(x.status_code, "2024" in x.text) for x in refusals] == [(503, True), (503, False)]
    with serving(tmp_path, False, path, days.schema()) as client:
        assert client.post("/advance", json={"through": "2024-02-01"}).status_code == 403


def test_a_trial_assigns_over_http_and_shows_nothing_else(tmp_path):
    trial = g2.Balancer(schema=SCHEMA, arms=["a", "b"], store=tmp_path / "trial")
    (tmp_path / "tokens.toml").write_text(LISTED.format(**TOKENS))
    with pytest.raises(ValueError, match="no budget to cap"):
        tokens.load(tmp_path / "tokens.toml", None, None)
    with running(trial_app.create_app(trial, tokens.load(None, TOKENS["owner"], None))) as client:

        def assign(unit, covariates, name="owner"):
            body = {"unit_id": unit, "covariates": covariates}
            return client.post("/assign", json=body, headers=bearer(name))

        with ThreadPoolExecutor(8) as threads:
            replies = list(threads.map(lambda i: assign(i % 10, {"age": i % 10}), range(80)))
        arms = {(reply.json()["unit_id"], reply.json()["arm"]) for reply in replies}
        assert arms == {
            (x["unit_id"], x["arm"]) for x in g2.Balancer.open(tmp_path / "trial").log()
        }
        assert "other covariates" in assign("3", {"age": 50}).json()["warnings"][0]
        assert "41.5" in assign(10, {"age": 41.5}).json()["warnings"][0]
        refused = [assign(11, {"age": 3}, "nobody"), assign(None, {}), assign(11, [1.0])]
        refused += [assign(11, {"years": 3}), assign(11, {"sex": "F" * 2**20})]
        assert [reply.status_code for reply in refused] == [401, 422, 400, 400, 413]
        paths = client.get("/openapi.json").json()["paths"]
        assert set(paths) == {"/assign", "/schema", "/health", "/metrics"} and trial.count == 11
        assert client.get("/schema").json() == SCHEMA and '"a"' not in client.get("/metrics").text


def test_within_on_every_route(tmp_path):
    with serving(tmp_path, frame=pd.concat([FRAME] * 100)) as client:
        asking = {"within": 0.05, "min_count": "auto"}
        quoted = client.post("/quote", json={"sql": COUNT, **asking}).json()
        assert not quoted["free"] and quoted["spent"]["rho"] == pytest.approx(0.05)
        refused = client.post("/query", json={"sql": COUNT, **asking}, headers=bearer("reader"))
        assert refused.status_code == 403
        first = client.post(
            "/query", json={"sql": COUNT, **asking}, headers=bearer("capped")
        ).json()
        assert (
            not first["free"] and 1.96 * first["rows"][0]["n_std"] < 0.0501 * first["rows"][0]["n"]
        )
        again = client.post(
            "/batch", json={"statements": [COUNT], **asking}, headers=bearer("reader")
        )
        assert again.json()["results"] == [first | {"free": True}]
        (error,) = client.post("/quote", json={"sql": COUNT, **asking}).json()["errors"]
        assert error["margin"] == pytest.approx(1.96 * first["rows"][0]["n_std"], rel=1e-3)
        for bad, code in [({"within": 5}, 422), ({"within": 0.1, "std": 5}, 400)]:
            assert client.post("/query", json={"sql": COUNT, **bad}).status_code == code

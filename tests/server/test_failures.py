"""An engine's failure on the rows can be one person's, so it is charged and stops the analyst."""

from contextlib import contextmanager

import httpx
import psycopg
import pytest

import days
import gammatwo as g2
from gammatwo._errors import EngineFailed
from gammatwo.server import app, tokens
from gammatwo.sources.local import LocalEngine
from gammatwo.store.codecs.format_4 import fixed
from server.test_server import LISTED, TOKENS, bearer, running
from support import run_cli

FRAME = days.sales(60, 4)
PROBE, OTHER = (f"SELECT SUM(paid * paid + {x} * paid) AS s FROM t" for x in (1, 2))
UNCAPPED = "u" * 20


@pytest.fixture
def failing(monkeypatch):
    """Within it, the engine raises this error for whatever it is asked."""

    @contextmanager
    def engine(kind=EngineFailed):
        def run(*_):
            raise kind("It did not count the table (DivisionByZero).")

        with monkeypatch.context() as patched:
            patched.setattr(LocalEngine, "run", run)
            yield

    return engine


@pytest.fixture(params=["fixed", "growing"])
def made(request):
    def make(store=None):
        schema = days.schema(4)
        if request.param == "fixed":
            return g2.PrivateTable(FRAME, {"columns": schema["columns"]}, rho=2, store=store)
        table = g2.PrivateTable(FRAME, schema, rho=2, store=store)
        table.advance(days.day(3))
        return table

    return make


@contextmanager
def serving(table, folder, with_tokens=True):
    (listed := folder / "tokens.toml").write_text(
        LISTED.format(**TOKENS) + f'[uncapped]\ntoken = "{UNCAPPED}"\n'
    )
    holders = tokens.load(listed if with_tokens else None, None, table._session.mechanism.budget)
    with running(app.create_app(table, holders)) as client:

        def ask(name, sql=None, std=10, route="/query") -> httpx.Response:
            headers = bearer(UNCAPPED if name == "uncapped" else name)
            if sql is None:
                return client.get("/budget", headers=headers)
            body = {"statements" if route == "/batch" else "sql": sql, "std": std}
            return client.post(route, json=body, headers=headers)

        yield ask


@pytest.mark.parametrize("name", ["capped", "uncapped", "localhost"])
def test_the_whole_request_is_charged_and_its_analyst_stopped(
    made, failing, name, tmp_path, caplog
):
    table, batch = made(), [days.on(1), PROBE, OTHER]
    with serving(table, tmp_path, name != "localhost") as ask:
        covered = ask(name, days.on(0)).json()["rows"]
        price = ask(name, batch, route="/quote").json()["spent"]
        with failing():
            failed = ask(name, batch, route="/batch")
        assert failed.status_code == 503 and "Division" not in failed.text
        assert all(x in caplog.text for x in ("DivisionByZero", f"allow STORE {name}", PROBE))
        standing = ask(name).json()
        assert (standing["spent"], standing["stopped"]) == (price, [name])
        if name == "capped":
            assert standing["token"]["spent_rho"] == pytest.approx(price["rho"])
        for sql, std in [(OTHER, 10), (days.on(1), 10), (days.on(0), 5), (PROBE, None)]:
            refused = ask(name, sql, std)
            assert refused.status_code == 403 and "owner allows" in refused.text
            assert not ask(name, sql, std, "/quote").json()["affordable"]
        assert ask(name, days.on(0)).json()["rows"] == covered
        assert ask(name, days.on(0), route="/quote").json()["affordable"]
        assert table.spent.rho == price["rho"] and not table.sql(PROBE, 10).free
        table._session.mechanism.allow(name)
        assert not ask(name, OTHER).json()["free"]


@pytest.mark.parametrize(
    ("made", "steps"), [("fixed", 1), ("fixed", 10**6), ("growing", 10**6)], indirect=["made"]
)
def test_a_stop_outlives_the_server_until_the_owner_lifts_it(
    made, failing, steps, tmp_path, monkeypatch
):
    monkeypatch.setattr(fixed, "_STEPS_PER_SNAPSHOT", steps)
    with serving(made(store := tmp_path / "store"), tmp_path) as ask:
        with failing(ConnectionError):
            assert ask("capped", PROBE).status_code == 503
        assert ask("capped").json()["spent"]["rho"] == 0
        assert ask("capped", OTHER).status_code == 200
        with failing():
            assert ask("capped", PROBE).status_code == 503
        assert ask("uncapped", days.on(2)).status_code == 200
        assert "stopped" not in ask("uncapped").json()
        assert ask("owner").json()["stopped"] == ["capped"]
        standing = ask("capped").json()
    with serving(g2.PrivateTable.open(store, FRAME), tmp_path) as ask:
        assert ask("capped").json() == standing and ask("capped", PROBE).status_code == 403
        assert not g2.PrivateTable.open(store, FRAME).sql(days.on(3), 10).free
        assert ask("capped", days.on(3)).json()["free"]
        assert f"gammatwo allow {store} capped" in run_cli("status", store).stdout
        assert '"stopped": ["capped"]' in run_cli("status", store, "--format", "json").stdout
        mistaken = run_cli("allow", store, "caped")
        assert mistaken.exit_code == 2 and "Stopped now: 'capped'" in mistaken.stderr
        assert run_cli("allow", store, "capped").exit_code == 0
        assert "stopped" not in run_cli("status", store).stdout
        assert not ask("capped", PROBE).json()["free"]
        assert ask("capped").json()["token"]["spent_rho"] > standing["token"]["spent_rho"]


def test_the_owner_is_charged_and_told_but_never_stopped(made, failing, tmp_path):
    table = made(tmp_path / "store")
    table.sql(days.on(0), 10)
    price = table.quote(PROBE, 0.6)
    with failing(), pytest.raises(ConnectionError, match=r"DivisionByZero.* was charged"):
        table.sql(PROBE, 0.6)
    reopened = g2.PrivateTable.open(tmp_path / "store", FRAME)
    assert table.spent == reopened.spent == price and price.rho > 1.3
    for handle in (table, reopened):  # pacing keeps within what is left
        for number in range(8):
            handle.sql(f"SELECT SUM(paid * paid + {number + 3} * paid) FROM t")
    with serving(table, tmp_path) as ask:
        with failing():
            assert "DivisionByZero" in ask("owner", OTHER, 50).text
        assert ask("owner", OTHER, 50).status_code == 200


def test_a_plan_spends_what_a_failure_has_left(failing):
    table = g2.PrivateTable(FRAME, {"columns": days.schema(4)["columns"]}, rho=2)
    with failing(), pytest.raises(EngineFailed):
        table.sql(PROBE, 0.6)
    table.plan(days.on(0))
    assert 0 <= table.remaining.rho < 1e-4


def test_a_request_that_is_too_dear_gets_one_reply_whether_or_not_it_fails(
    made, failing, tmp_path, caplog
):
    batch = [PROBE, *(f"SELECT SUM(paid * paid + {x} * paid) FROM t" for x in range(2, 9))]
    with serving(made(), tmp_path) as ask:
        with failing():
            failed = ask("capped", batch, 2, "/batch")
        assert (failed.status_code, failed.text) == (403, ask("capped", batch, 2, "/batch").text)
        assert ask("capped").json()["spent"]["rho"] == 0 and "stopped" not in ask("capped").json()
    assert "could not be paid for" in caplog.text


def test_a_failure_in_loading_the_source_costs_nothing(made, failing, tmp_path):
    made(tmp_path / "store")
    with serving(g2.PrivateTable.open(tmp_path / "store", FRAME), tmp_path) as ask:
        with failing():
            failed = ask("capped", PROBE)
        assert failed.status_code == 503 and "charged" not in failed.text
        assert ask("capped").json()["spent"]["rho"] == 0 and ask("capped", PROBE).status_code == 200


def test_on_postgresql(postgres, tmp_path):
    def execute(sql):
        with psycopg.connect(postgres) as connection:
            connection.execute(sql)

    execute("CREATE TABLE base AS SELECT 10 AS paid, 1 AS parts")
    execute("CREATE VIEW t AS SELECT paid / parts AS paid FROM base")
    schema = {"table": "t", "columns": {"paid": {"bounds": [0, 50]}}}
    table = g2.PrivateTable(postgres, schema, rho=2, store=tmp_path / "store")
    with serving(table, tmp_path) as ask:
        price = table.quote(PROBE, 10)
        execute("UPDATE base SET parts = 0")
        assert ask("capped", PROBE).status_code == 503 and table.spent == price
        with pytest.raises(ConnectionError, match="DivisionByZero"):
            g2.PrivateTable.open(tmp_path / "store", postgres).sql(OTHER, 10)
        execute("UPDATE base SET parts = 1")
        assert table.spent == price and ask("capped", OTHER).status_code == 403
        assert ask("uncapped", OTHER).status_code == 200

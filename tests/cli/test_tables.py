import csv
import io
import json
import sqlite3
import threading

import pytest
from prompt_toolkit.application import create_app_session
from prompt_toolkit.input import create_pipe_input
from prompt_toolkit.output import DummyOutput

from gammatwo.cli import prompt, terminal
from support import run_cli

COUNT = "SELECT kind, COUNT(*) AS n FROM t GROUP BY kind"


@pytest.fixture
def init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text("kind\n" + "=1+1\n" * 500 + "stray\n")
    (tmp_path / "s.toml").write_text('[columns]\nkind = { values = ["=1+1", "b"] }')
    arguments = ["init", "store", "--data", "t.csv", "--schema", "s.toml", "--epsilon", 1]
    return lambda typed=None: run_cli(*arguments, stdin=typed)


def spent():
    return json.loads(run_cli("status", "store", "--format", "json").stdout)["spent"]


def test_a_budget_survives_between_commands(init):
    assert "'stray'" in init().stderr and spent()["rho"] == 0
    first = run_cli("query", "store", COUNT, "--std", 10, "--format", "json")
    rows, after = json.loads(first.stdout), spent()
    assert abs(rows[0]["n"] - 500) < 60 and 0 < after["epsilon"] < 1
    assert first.stderr.count("\n") == 1 and "within noise of empty" in first.stderr
    again = list(
        csv.DictReader(io.StringIO(run_cli("query", "store", COUNT, "--format", "csv").stdout))
    )
    assert (again[0]["kind"], float(again[0]["n"])) == ("'=1+1", pytest.approx(rows[0]["n"]))
    assert init().exit_code == 2 and spent() == after
    assert "Remaining" in run_cli("status", "store").stdout


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["query", "store", "SELECT kind FROM t"], 2, "bare column"),
        (["query", "store", COUNT, "--std", 0.1], 3, "is affordable"),
        (["query", "nowhere", COUNT], 2, "no store"),
        (["query", "store", COUNT, "--data", "s3://bucket/t.csv"], 2, "s3:// is not a source"),
        (["balance", "s3://bucket/t.csv", "--schema", "s.toml"], 2, "s3:// cannot be read"),
        (["status", "t.csv"], 1, "not a store"),
        (["serve", "store", "--host", "192.0.2.1"], 2, "--tokens"),
    ],
)
def test_exit_codes_tell_the_causes_apart(init, arguments, code, message):
    init()
    result = run_cli(*arguments)
    assert (result.exit_code, result.stdout, spent()["rho"]) == (code, "", 0)
    assert message in result.stderr


def test_a_quote_is_what_the_statement_then_costs(init):
    init()
    assert "cannot pay" in run_cli("quote", "store", COUNT, "--std", 1).stdout
    quoted = json.loads(run_cli("quote", "store", COUNT, "--std", 10, "--format", "json").stdout)
    assert "17.8% of the budget" in run_cli("quote", "store", COUNT, "--std", 10).stdout
    assert spent()["rho"] == 0
    run_cli("query", "store", COUNT, "--std", 10)
    assert (quoted["spent"], quoted["affordable"]) == (spent(), True)
    assert "nothing" in run_cli("quote", "store", COUNT, "--std", 10).stdout


def test_status_shows_the_schema_and_a_std_that_the_rest_just_buys(init):
    init()
    shown = run_cli("status", "store").stdout
    assert "'=1+1', 'b'" in shown and "0.0% of the budget" in shown
    least = json.loads(run_cli("status", "store", "--format", "json").stdout)["least_std"]
    total = "SELECT COUNT(*) FROM t"
    codes = [run_cli("query", "store", total, "--std", x * least).exit_code for x in (0.99, 1.25)]
    assert codes == [3, 0]


def test_the_prompt_says_what_can_be_asked(init):
    init()
    typed = "help\nshow tables\nDESCRIBE;\ndescribe KIND\nSELECT COUNT(*) n FROM t ORDER BY n\ndesc"
    result = run_cli("query", "store", "--format", "json", stdin=typed)
    tables, columns, one, count = map(json.loads, result.stdout.splitlines())
    assert tables == [{"table": "data"}] and columns == one and "n" in count[0]
    assert columns[0]["values"] == "'=1+1', 'b'" and "SHOW TABLES" in result.stderr


def test_the_editor_completes_names_and_remembers_lines(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    with create_pipe_input() as keys, create_app_session(keys, DummyOutput()):
        monkeypatch.setattr("prompt_toolkit.output.create_output", lambda **_: DummyOutput())
        keys.send_text("SUM(hou\t")
        threading.Timer(1, keys.send_text, [")\r"]).start()
        assert prompt._editor(["hours", "age"])("> ") == "SUM(hours)"
        threading.Timer(1, keys.send_text, ["\x1b[A\r"]).start()
        assert prompt._editor([])("> ") == "SUM(hours)"


def test_a_process_that_waits_for_another_says_so(init, caplog):
    init()
    other = sqlite3.connect("store", isolation_level=None, check_same_thread=False)
    other.execute("BEGIN IMMEDIATE")
    caplog.handler.addFilter(lambda record: other.close() or True)
    assert run_cli("query", "store", COUNT).exit_code == 0
    assert "Waiting for another process" in caplog.text


def test_min_count_hides_small_groups(init):
    init()
    shown = run_cli("query", "store", COUNT, "--std", 10, "--min-count", 99, "--format", "json")
    assert [row["kind"] for row in json.loads(shown.stdout)] == ["=1+1"]


def test_the_prompt_goes_on_after_an_error(init):
    init()
    typed = f"SELECT nothing FROM t;\nSELECT COUNT(*) AS n\nFROM t\n{COUNT};\nquit\n{COUNT};"
    result = run_cli("query", "store", "--format", "json", stdin=typed)
    assert [len(json.loads(line)) for line in result.stdout.splitlines()] == [1, 3]
    assert result.exit_code == 2 and "no column 'nothing'" in result.stderr


@pytest.mark.parametrize(
    "first",
    [
        "SELECT COUNT(*) AS n FROM t\n\n",
        "WITH u AS (\nSELECT * FROM t\n)\nSELECT COUNT(*) AS n FROM u\n",
        "SELECT COUNT(*) AS n FROM t -- all of them;\n",
        "SELECT COUNT(*) AS n FROM t /* or\nselect this;\nquit\n*/\n",
        '-- it\'s a note\nSELECT COUNT(*) AS "n;\nselect" FROM t\n',
    ],
)
def test_no_half_of_a_piped_statement_is_run(init, first):
    init()
    result = run_cli("query", "store", "--format", "json", stdin=first + "WHERE FALSE;\n-- done\n")
    assert (result.exit_code, len(result.stdout.splitlines()), spent()["rho"]) == (0, 1, 0)


@pytest.mark.parametrize(
    ("content", "cause"), [("kind\n", "no rows"), ("kind\nbb\n", "Did you mean 'b'")]
)
def test_init_asks_on_a_terminal_before_making_a_useless_store(
    init, tmp_path, monkeypatch, content, cause
):
    (tmp_path / "t.csv").write_text(content)
    with monkeypatch.context() as patched:
        patched.setattr(terminal, "is_interactive", lambda: True)
        declined = init("n\n")
        assert declined.exit_code == 1 and cause in declined.stderr
        assert not (tmp_path / "store").exists()
        assert init("y\n").exit_code == 0
    (tmp_path / "store").unlink()
    assert cause in init().stderr and (tmp_path / "store").exists()


def test_serve_ignores_a_number_of_workers_in_the_environment(init, monkeypatch):
    init()
    started = []
    monkeypatch.setenv("WEB_CONCURRENCY", "2")
    monkeypatch.setattr(
        "uvicorn.Server.run", lambda self: started.append(setattr(self, "started", True))
    )
    monkeypatch.setattr("uvicorn.Config.configure_logging", lambda self: None)
    assert run_cli("serve", "store").exit_code == 0 and started


def test_a_daily_job(init, tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("day,id\n2024-01-01,1\n2024-01-02,1\n")
    (tmp_path / "s.toml").write_text(
        'time = { column = "day" }\nunit = { column = "id", max_rows = 1, per = "period" }\n'
        "columns.day = { range = [2024-01-01, 2199-12-31] }"
    )
    total, latest = (f"SELECT COUNT(*) FROM t WHERE day >= CURRENT_DATE - {k}" for k in (9, 1))

    def advance(through, typed=None):
        return run_cli("advance", "store", "--through", through, stdin=typed)

    assert "gammatwo advance" in init().stdout
    assert "Nothing is sealed" in run_cli("status", "store").stdout
    assert advance("2024-01-01").stdout == "Sealed through 2024-01-01.\n"
    assert advance("2024-01-01").stdout == "Still sealed through 2024-01-01.\n"
    assert "through 2024-01-01" in run_cli("query", "store", total, "--std", 10).stderr
    assert [advance(x).exit_code for x in ("2023-12-31", "today", "2024-01-02")] == [2, 2, 0]
    assert "spend on the periods" in run_cli("quote", "store", latest, "--std", 20).stdout
    assert "one person in one day" in run_cli("status", "store").stdout
    monkeypatch.setattr(terminal, "is_interactive", lambda: True)
    assert "is not over" in advance("2199-01-01", "n\n").stderr
    status = json.loads(run_cli("status", "store", "--format", "json").stdout)
    assert status["through"] == "2024-01-02" and status["latest_rho"] == 0

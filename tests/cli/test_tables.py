import csv
import io
import json

import pytest

from support import run_cli

COUNT = "SELECT kind, COUNT(*) AS n FROM t GROUP BY kind"


@pytest.fixture
def init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text("kind\n" + "=1+1\n" * 500 + "stray\n")
    (tmp_path / "s.toml").write_text('[columns]\nkind = { values = ["=1+1", "b"] }')
    return lambda: run_cli("init", "store", "--data", "t.csv", "--schema", "s.toml", "--epsilon", 1)


def spent():
    return json.loads(run_cli("status", "store", "--format", "json").stdout)["spent"]


def test_a_budget_survives_between_commands(init):
    assert "'stray'" in init().stderr and spent()["rho"] == 0
    first = run_cli("query", "store", COUNT, "--std", 10, "--format", "json")
    rows, after = json.loads(first.stdout), spent()
    assert abs(rows[0]["n"] - 500) < 60 and 0 < after["epsilon"] < 1 and first.stderr == ""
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
        (["status", "t.csv"], 1, "not a store"),
        (["serve", "store", "--host", "192.0.2.1"], 2, "--tokens"),
    ],
)
def test_exit_codes_tell_the_causes_apart(init, arguments, code, message):
    init()
    result = run_cli(*arguments)
    assert (result.exit_code, result.stdout, spent()["rho"]) == (code, "", 0)
    assert message in result.stderr


def test_the_prompt_goes_on_after_an_error(init):
    init()
    typed = f"SELECT nothing FROM t;\nSELECT COUNT(*) AS n\nFROM t\n{COUNT};\nquit\n{COUNT};"
    result = run_cli("query", "store", "--format", "json", stdin=typed)
    assert [len(json.loads(line)) for line in result.stdout.splitlines()] == [1, 3]
    assert result.exit_code == 2 and "no column 'nothing'" in result.stderr

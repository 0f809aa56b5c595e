import csv
import io
import json
import re

import pandas as pd
import pytest

import gammatwo as g2
from gammatwo.balancing import stored
from support import run_cli

COLUMNS = '[columns]\nage = { range = [0, 99] }\nsex = { values = ["F", "M"] }\n'


@pytest.fixture
def schema(tmp_path):
    (tmp_path / "schema.toml").write_text(COLUMNS)
    return tmp_path / "schema.toml"


def test_rows_keep_their_values_and_gain_a_balanced_arm(rng, tmp_path, schema):
    frame = pd.DataFrame({"age": rng.integers(0, 99, 3000), "sex": rng.choice(["F", "M"], 3000)})
    frame.to_csv(tmp_path / "in.csv", index=False)
    frame.to_parquet(tmp_path / "in[1].parquet")
    options = ["--schema", schema, "--seed", 1, "--arms", "a=0.5,b=0.3,c=0.2"]
    out, plot = tmp_path / "out.csv", tmp_path / "gap.png"
    result = run_cli("balance", tmp_path / "in.csv", *options, "--out", out, "--plot", plot)
    written = pd.read_csv(out)
    assert written[["age", "sex"]].equals(frame)
    assert (abs(written.arm.value_counts() - [1500, 900, 600]) < 10).all()
    _, _, ours, coins = map(float, re.search(r"age(( +[\d.]+){4})", result.stdout)[1].split())
    assert 3 * ours < coins
    assert plot.read_bytes().startswith(b"\x89PNG")
    piped = run_cli("balance", tmp_path / "in[1].parquet", *options)
    assert pd.read_csv(io.StringIO(piped.stdout)).equals(written)


def test_text_stays_text_and_a_person_keeps_one_arm(tmp_path, schema):
    schema.write_text(COLUMNS + '[unit]\ncolumn = "id"\nmax_rows = 99\n')
    lines = ["id,age,sex,arm", *['7,30,F,"=1+1"'] * 30, '8,-4,,"two\nlines"']
    (tmp_path / "in.csv").write_text("\n".join(lines))
    result = run_cli("balance", tmp_path / "in.csv", "--schema", schema)
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert len({row["new_arm"] for row in rows[:30]}) == 1
    assert (rows[0]["arm"], rows[30]["arm"], rows[30]["age"]) == ("'=1+1", "two\nlines", "-4")
    assert "age: 1 missing or outside" in result.stderr


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("age,gender\n3,F\n", [], "no column 'sex'"),
        ("age,sex\n3,F,9\n", [], "Row 1"),
        ("age,sex\n3,F\n", ["--arms", "a=1,b"], "--arms"),
        ("age,sex\n3,F\n", ["--out", "in.csv"], "overwritten"),
        ("age,sex\n3,F\n", ["--out", "s", "--store", "s"], "both the store"),
        ("age,sex\n3.5,F\n", ["--strict", "--store", "s"], "no match for '3.5'"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, monkeypatch, schema, content, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(content)
    result = run_cli("balance", "in.csv", "--schema", schema, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr and not (tmp_path / "s").exists()


def test_a_trial_goes_on_from_file_to_file_and_its_log_is_verified(tmp_path, monkeypatch, schema):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"id": [*range(59), "=1+1"], "age": range(60), "sex": ["F", "M"] * 30})
    first = ["--schema", schema, "--arms", "a=2,b=1", "--strata", "sex", "--weights", "equal"]

    def arms(rows, *options):
        rows.to_csv("in.csv", index=False)
        result = run_cli("balance", "in.csv", "--unit", "id", *options)
        return pd.read_csv(io.StringIO(result.stdout)).arm.tolist()

    whole = arms(frame, *first, "--seed", 1)
    assert arms(frame[:40], *first, "--seed", 1, "--store", "trial") == whole[:40]
    frame.loc[25, "id"] = 25.0
    assert arms(frame[20:], "--store", "trial") == whole[20:]
    assert "its walk" in run_cli("balance", "in.csv", "--store", "trial", "--walk", "als").stderr
    assert "holds a trial" in run_cli("status", "trial").stderr
    trial = g2.Balancer.open("trial")
    trial.withdraw(7)
    trial.set_arms(["a", "c"])
    result = run_cli("log", "trial")
    logged = pd.read_csv(io.StringIO(result.stdout))
    assert logged.arm.tolist() == [*whole, whole[7], "a=0.5,c=0.5"] and "60 unit" in result.stderr
    assert logged.unit_id[59] == "'=1+1" and logged.age[:60].tolist() == list(range(60))
    assert json.loads(run_cli("log", "trial", "--format", "json").stdout) == trial.log()

    def with_another_arm(events, honest=stored.encode_events):
        return honest([x._replace(arm="ac".replace(x.arm, "")) for x in events])

    monkeypatch.setattr(stored, "encode_events", with_another_arm)
    trial.assign({"age": 3}, 99)
    result = run_cli("log", "trial")
    assert result.exit_code == 1 and "assignment 61" in result.stderr and ",99," in result.stdout
    with pytest.raises(g2.StoreError, match="does not replay"):
        g2.Balancer.open("trial")

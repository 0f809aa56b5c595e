"""Files that commit 3ef076d, a release, wrote in format 2, each beside the figures that it gave.

They are never written again. Their rows are those of format-2.csv, which are synthetic. Each budget
holds a snapshot and then later steps, and each table has a token, "intern", with a quarter of it.
Snapshots and mergers were made to come early, to keep the files small.
"""

import ast
import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import uvicorn

import gammatwo as g2
from gammatwo.store import archive
from server.test_server import bearer, running
from store.test_format_2 import FIXTURES, ROWS
from support import ROOT, run_cli

RELEASE = FIXTURES / "release"
TABLES = ["axes", "cells", "spans", "found", "periods", "weeks"]
BALANCERS = [
    "trial-records",
    "trial-vectors",
    "saved-records",
    "saved-paper",
    "saved-from-format-1",
]
AXES = {"Classes", "Coded", "Computed", "Distinct", "Ladder", "Listed", "Number"}
OPERATIONS = {
    *("constant", "cell", "stepping", "value", "passes", "among", "rank", "lookup", "is known"),
    *("add", "subtract", "multiply", "divide", "power", "abs", "sign", "floor", "sqrt", "exp"),
    *("ln", "log10", "sin", "cos", "least", "greatest", "coalesce", "case", "less", "equal"),
    *("and", "not"),
}


def copied(name, folder):
    (path,) = RELEASE.glob(f"{name}.g2*")
    return shutil.copy(path, folder), json.loads((RELEASE / f"{name}.json").read_text())


def rows_of(result):
    return json.loads(json.dumps([list(row.values()) for row in result], default=str))


def nearly(rows):
    return [[pytest.approx(x, 1e-6, 1e-6) if type(x) is float else x for x in row] for row in rows]


@pytest.mark.parametrize("name", TABLES)
def test_what_a_table_covered_is_free_with_the_same_values(name, tmp_path):
    path, expected = copied(name, tmp_path)
    table = g2.PrivateTable.open(path)
    for answer in expected["answers"]:
        result = table.sql(answer["sql"], 40)
        assert result.free and result.columns == answer["columns"], answer["sql"]
        assert rows_of(result) == nearly(answer["rows"]), answer["sql"]
    assert (table.spent.rho, table.schema) == (expected["rho"], expected["schema"])
    assert str(table.through) == str(expected["through"])


@pytest.mark.parametrize("name", TABLES)
def test_a_table_goes_on_at_the_pace_that_it_had(name, tmp_path):
    path, expected = copied(name, tmp_path)
    table = g2.PrivateTable.open(path, FIXTURES / "format-2.csv" if name == "periods" else ROWS)
    paced = table.sql(expected["paced"]["sql"])
    assert not paced.free
    assert paced.rows[0]["n_std"] == pytest.approx(expected["paced"]["std"], 0.02)
    if table.through is not None:
        with pytest.warns(g2.UnmatchedValues, match="sealed as empty"):
            table.advance("2024-02-25")
    statements = [answer["sql"] for answer in expected["answers"]]
    statements += ["SELECT COUNT(*) FROM t WHERE code < 9"] * (table.through is not None)
    finer = table.sql_many(statements, std := 0.9 if name == "found" else 20)
    again = g2.PrivateTable.open(path).sql_many(statements, std)
    for ours, theirs in zip(finer, again, strict=True):
        assert theirs.free and not ours.free
        assert rows_of(theirs) == nearly(rows_of(ours))


@pytest.mark.parametrize("name", TABLES)
def test_a_token_keeps_its_bill(name, tmp_path, monkeypatch):
    (path, expected), served = copied(name, tmp_path), []
    (tmp_path / "tokens.toml").write_text(f'[intern]\ntoken = "{"i" * 20}"\nshare = 0.25')
    monkeypatch.setattr(uvicorn, "run", lambda routes, **_: served.append(routes))
    run_cli(
        "serve", path, "--tokens", tmp_path / "tokens.toml", "--data", FIXTURES / "format-2.csv"
    )
    with running(served[0]) as client:
        bill = client.get("/budget", headers=bearer("i" * 20)).json()["token"]
    assert bill == pytest.approx(expected["token"])


@pytest.mark.parametrize("name", ["histogram-cells", "histogram-spans"])
def test_a_histogram_opens_whole_and_goes_on(name, tmp_path):
    path, expected = copied(name, tmp_path)
    counts = np.resize(np.arange(7), expected["shape"])
    histogram = g2.PrivateHistogram(counts, rho=0.5, store=path)
    for wanted in expected["answers"]:
        answer = histogram.ask(g2.Box(*wanted["box"]), 30)
        assert answer.free
        assert (answer.value, answer.std) == pytest.approx((wanted["value"], wanted["std"]))
    assert histogram.spent.rho == expected["rho"]
    paced = histogram.ask(box := g2.Box(*expected["paced"]["box"]))
    assert not paced.free and paced.std == pytest.approx(expected["paced"]["std"], 0.02)
    again = g2.PrivateHistogram(counts, rho=0.5, store=path).ask(box, 30)
    assert again.free and again.value == pytest.approx(paced.value)


@pytest.mark.parametrize("name", BALANCERS)
def test_a_balancer_keeps_its_log_and_goes_on_as_it_would_have(name, tmp_path):
    path, expected = copied(name, tmp_path)
    balancer = (g2.Balancer.open if name.startswith("trial") else g2.Balancer.load)(path)
    balancer.save(tmp_path / "again")
    units = ROWS.assign(age=ROWS["items"] % 4, sex="F")
    if expected["features"]:
        units = ROWS[["items", "paid", "code"]].to_numpy() / 100
    for each in (balancer, g2.Balancer.load(tmp_path / "again")):
        assert json.loads(json.dumps(each.log())) == expected["log"]
        assert (each.count, each.imbalance) == pytest.approx(
            (expected["count"], expected["imbalance"])
        )
        assert each.assign_many(units[14:60]).tolist() == expected["later"]


def stored_in(path):
    """A file's header and entries, as plain values."""
    if path.suffix == ".g2b":
        return [archive.unpack(path.read_bytes().partition(b"\n")[2])]
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as connection:
        parts = connection.execute(
            "SELECT content FROM header UNION ALL SELECT content FROM entries"
        )
        return [archive.unpack(content) for (content,) in parts]


def words_in(value):
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        return set().union(*map(words_in, value))
    return {value} if isinstance(value, str) else set()


def tags_in(source):
    """The texts that a codec matches, indexes by, writes as keys, or starts a list with."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Dict(keys=found):
                pass
            case ast.MatchValue(value=tag) | ast.Subscript(slice=tag) | ast.List(elts=[tag, *_]):
                found = [tag]
            case _:
                continue
        yield from (x.value for x in found if isinstance(getattr(x, "value", None), str))


def test_snapshots_and_steps_each_hold_every_kind():
    entries = [entry for path in RELEASE.glob("*.g2") for entry in stored_in(path)[1:]]
    snapshots = words_in([entry for entry in entries if entry["is_snapshot"]])
    steps = words_in([entry for entry in entries if not entry["is_snapshot"]])
    assert AXES | OPERATIONS | {"span", "history", "intern"} <= snapshots & steps
    assert {"pivots", "shelves", "precisions", "purses", "seal"} <= snapshots
    assert {"ridge", "row", "pivot", "coefficients", "fingerprints"} <= steps
    assert {"Opening", "Row", "Merger", "Tally", "assign", "withdraw", "set_arms"} <= steps


def test_every_tag_of_a_codec_is_in_some_fixture():
    codecs = (ROOT / "python/gammatwo").glob("*/codecs/**/*.py")
    known = {tag for path in codecs for tag in tags_in(path.read_text())}
    stored = words_in([stored_in(path) for path in FIXTURES.rglob("*.g2*")])
    assert known > AXES and known - stored == set()

"""An owner adds columns and values, and what was covered stays free with the same values."""

import json
import math
import shutil
import weakref
from contextlib import nullcontext

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sqlalchemy

import gammatwo as g2
from engines import load
from gammatwo.api import amending
from gammatwo.privacy import amendments, curves
from gammatwo.privacy.budget import make_budget
from gammatwo.store.codecs.format_4 import fixed
from server.test_server import serving
from store import test_format_3 as format_3
from store.test_format_2 import FIXTURES
from store.test_format_2 import ROWS as OLD_ROWS
from store.test_release import copied, nearly, rows_of
from store.test_store import ASKED, FRAME
from support import run_cli

pytestmark = pytest.mark.filterwarnings("ignore::gammatwo.UnmatchedValues")


def people(n=6000):
    rng = np.random.default_rng(0)
    cities = ["Oslo", "Rome", "Lima", "Kyiv", None]
    return pd.DataFrame(
        {
            "id": rng.integers(0, n // 3, n),
            "age": rng.integers(0, 30, n),
            "city": rng.choice(np.array(cities, object), n, p=[0.4, 0.25, 0.2, 0.1, 0.05]),
            "pet": rng.choice(["cat", "dog"], n),
            "wage": rng.uniform(0, 100, n).round(2),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 10, n), "D"),
        }
    )


ROWS = people()
CITY = {"values": ["Oslo", "Rome"], "other": "rest"}
COLUMNS = {"age": {"range": [0, 19]}, "city": CITY}
PET = {"columns": {"pet": {"values": ["cat", "dog"]}}}
LIMA = {"columns": {"city": {"values": ["Lima"]}}}
WAGE = {"columns": {"wage": {"bounds": [0, 100]}}}
DAY = {"day": {"range": ["2024-01-01", "2024-01-31"]}}
KINDS = {
    "whole": {"columns": COLUMNS},
    "wide": {"columns": COLUMNS | {"day": {"range": ["2000-01-01", "2030-01-01"]}}},
    "capped": {"columns": COLUMNS, "unit": {"column": "id", "max_rows": 2}},
    "soft": {"columns": COLUMNS, "unit": {"column": "id", "max_rows": 3, "soft": True}},
    "growing": {
        "columns": COLUMNS | DAY,
        "time": {"column": "day"},
        "unit": {"column": "id", "max_rows": 2},
    },
}
UNCHANGED = [
    "SELECT COUNT(*) AS n FROM t",
    "SELECT age, COUNT(*) AS n FROM t GROUP BY age",
    "SELECT AVG(age) AS a FROM t WHERE city = 'Oslo'",
    "SELECT COUNT(*) AS n FROM t WHERE city <> 'Rome' AND age < 7",
    "SELECT city, COUNT(*) AS n FROM t WHERE city IN ('Oslo', 'Rome') GROUP BY city",
    "SELECT city = 'Oslo' AS k, COUNT(*) AS n FROM t GROUP BY 1",
    "SELECT SUM(CASE WHEN city = 'Rome' THEN age END) AS s, COUNT(city) AS n FROM t",
    "SELECT COUNT(DISTINCT age) AS n FROM t",
]
BY_CITY = "SELECT city, COUNT(*) AS n FROM t GROUP BY city"


def made(kind="whole", rows=ROWS, rho=1e4, **options):
    table = g2.PrivateTable(rows, KINDS[kind] | {"table": "t"}, rho=rho, **options)
    if kind == "growing":
        table.advance("2024-01-08")
    return table


def counts(table, sql, std=0.05):
    return {next(iter(row.values())): n for row in table.sql(sql, std) if (n := round(row["n"]))}


@pytest.mark.parametrize("steps", [None, 1, 10**6])
@pytest.mark.parametrize("kind", KINDS)
def test_what_was_covered_stays_free_with_the_same_values(kind, steps, tmp_path, monkeypatch):
    monkeypatch.setattr(fixed, "is_snapshot_due", lambda *_: steps == 1)
    store = steps and tmp_path / "store"
    table = made(kind, store=store)
    answers = table.sql_many(UNCHANGED, 5)
    spent = table.spent
    for additions in (PET, LIMA, WAGE):
        table.amend(additions)
        for each in [table] + ([g2.PrivateTable.open(store)] if store else []):
            for sql, answer in zip(UNCHANGED, answers, strict=True):
                result = each.sql(sql, 5)
                assert result.free and rows_of(result) == nearly(rows_of(answer)), sql
                assert result.notes == answer.notes
    assert table.spent == spent
    mixed = [BY_CITY, "SELECT pet, AVG(wage) AS w FROM t WHERE age < 9 GROUP BY pet", UNCHANGED[1]]
    later = table.sql_many(mixed, 2)
    assert table.spent.rho > spent.rho
    if store:
        again = g2.PrivateTable.open(store, ROWS)
        for ours, theirs in zip(later, again.sql_many(mixed, 2), strict=True):
            assert theirs.free and rows_of(theirs) == nearly(rows_of(ours))
        assert (again.spent, again.schema) == (table.spent, table.schema)
        assert not again.sql(mixed[1], 1).free


@pytest.mark.parametrize("kind", ["whole", "wide"])
@pytest.mark.parametrize(
    "sql",
    [
        BY_CITY,
        "SELECT 1 AS k, COUNT(*) AS n FROM t WHERE city = 'rest'",
        "SELECT 1 AS k, COUNT(*) AS n FROM t WHERE city = 'Lima'",
        "SELECT 1 AS k, COUNT(*) AS n FROM t WHERE city LIKE '%m%'",
        "SELECT 1 AS k, COUNT(DISTINCT city) AS n FROM t",
        "SELECT 1 AS k, COUNT(age) AS n FROM t",
        "SELECT 1 AS k, COUNT(*) AS n FROM t WHERE age > 17",
        "SELECT 1 AS k, COUNT(*) AS n FROM t WHERE age + wage > 60",
        "SELECT 1 AS k, COUNT(*) AS n FROM t WHERE city < 'M' OR wage > 33.3",
        "SELECT 1 AS k, SUM(CASE WHEN city > 'Q' THEN 1 ELSE 0 END) AS n FROM t",
        "SELECT city < 'M' AS k, COUNT(*) AS n FROM t GROUP BY 1",
        "SELECT pet, COUNT(*) AS n FROM t WHERE city = 'Oslo' GROUP BY 1",
    ],
)
def test_a_statement_has_the_meaning_of_the_latest_schema(kind, sql):
    table = made(kind, rho=1e7)
    for additions in (LIMA, PET, {"columns": {"age": {"range": [-2, 29]}}}, WAGE):
        table.amend(additions)
    t = ROWS.assign(city=ROWS.city.replace("Kyiv", "rest"))  # noqa: F841
    assert counts(table, sql) == dict(duckdb.sql(sql).fetchall())


def test_groups_by_a_longer_list_are_a_new_question_and_say_so():
    (table := made()).sql(BY_CITY, 5)
    table.amend(LIMA)
    result = table.sql(BY_CITY, 5)
    assert not result.free and "new question" in result.notes[-1]
    assert table.schema["columns"]["city"]["values"] == ["Oslo", "Rome", "Lima", "rest"]


def test_the_earlier_answer_is_given_where_the_new_one_cannot_be_paid_for():
    (table := made(rho=1.0)).amend(PET)
    before = table.plan([BY_CITY, UNCHANGED[0]])
    table.amend(LIMA)
    after = table.sql_many([BY_CITY, UNCHANGED[0]], 3)
    assert [(x.free, x.rows) for x in after] == [(True, x.rows) for x in before]
    assert "answer from before" in after[0].notes[-1] and after[1].notes == before[1].notes
    for sql in (BY_CITY, "SELECT COUNT(*) FROM t WHERE city = 'Lima'"):
        with pytest.raises(g2.BudgetExceeded):
            table.sql_many([BY_CITY, sql], 0.1 if sql == BY_CITY else 3)


@pytest.mark.parametrize("kind", ["capped", "growing"])
def test_a_hard_cap_keeps_the_same_rows(kind):
    table, sql = made(kind, rho=1e7), "SELECT age, COUNT(*) AS n FROM t {} GROUP BY age"
    before = counts(table, sql.format(""))
    for additions in (PET, LIMA, WAGE):
        table.amend(additions)
    parts = [counts(table, sql.format(f"WHERE pet = '{x}'")) for x in ("cat", "dog")]
    assert {age: parts[0][age] + parts[1][age] for age in before} == before


@pytest.mark.parametrize(
    ("schema", "find", "words"),
    [
        ({"unit": {"column": "id", "max_rows": 3}}, None, r"\[unit\] cannot"),
        ({"time": {"column": "day"}}, None, r"\[time\] cannot"),
        ({"table": "u"}, None, "renamed"),
        ({"columns": {"city": {"values": ["Oslo", "Lima"]}}}, None, "would lose 'Rome'"),
        ({"columns": {"city": {"values": ["OSLO "]}}}, None, "already counts"),
        ({"columns": {"city": {"values": [1]}}}, None, "another kind"),
        ({"columns": {"city": CITY | {"other": "x"}}}, None, "cannot count"),
        ({"columns": {"age": {"bounds": [0, 19]}}}, None, "another kind"),
        ({"columns": {"age": {"range": [1, 40]}}}, None, "all of its range"),
        ({"columns": {"age": {"range": [0, 40], "clamp": True}}}, None, "keep its clamp"),
        ({"columns": {"id": {"range": [0, 9]}}}, None, "names the people"),
        ({"columns": {"x": {"range": [0, 9]}}}, None, "no column 'x'"),
        ({"columns": {"pet": {"bins": "find"}}}, None, "only values, range"),
        ({"columns": ["pet"]}, None, "must each be a section"),
        (PET, ["pett"], "no column 'pett'"),
        (PET, ["age"], "only a column of text"),
        (None, None, "Give a schema"),
    ],
)
def test_a_refusal_changes_nothing(schema, find, words, tmp_path):
    table = made("capped", store=tmp_path / "store")
    before = table.schema, table.spent, (tmp_path / "store").read_bytes()
    with pytest.raises(ValueError, match=words):
        table.amend(schema, find=find)
    assert (table.schema, table.spent, (tmp_path / "store").read_bytes()) == before


@pytest.mark.parametrize("kind", ["whole", "growing"])
@pytest.mark.parametrize("has_store", [False, True])
def test_amending_checks_the_data(kind, has_store, tmp_path):
    ROWS.to_csv(path := tmp_path / "t.csv")
    table = made(kind, path, store=tmp_path / "store" if has_store else None)
    ROWS.assign(age=ROWS.age[::-1].to_numpy()).to_csv(path)
    for find in [None, ["wage"]][: 1 + (kind == "whole")]:
        with pytest.raises(g2.DataChanged):
            table.amend(PET, find=find)
    assert table.spent.rho == 0 and "pet" not in table.schema["columns"]
    ROWS.to_csv(path)
    table.amend(PET)
    for name in ["pet", "age"] * has_store:
        ROWS.assign(**{name: ROWS[name][::-1].to_numpy()}).to_csv(path)
        with pytest.raises(g2.DataChanged):
            g2.PrivateTable.open(tmp_path / "store").sql(UNCHANGED[0], 5)


def test_a_growing_table_goes_on_sealing(tmp_path):
    table = made("growing", rho=1e7, store=tmp_path / "store")
    other = g2.PrivateTable.open(tmp_path / "store", ROWS)
    other.sql(UNCHANGED[0], 5)
    table.amend(PET)
    other.advance("2024-01-10")
    by_pet = counts(table, "SELECT pet, COUNT(*) AS n FROM t GROUP BY pet")
    assert sum(by_pet.values()) == ROWS.groupby("id").size().clip(upper=2).sum()
    with pytest.raises(ValueError, match="table that grows"):
        table.amend(find=["wage"])
    with pytest.raises(ValueError, match="gives the periods"):
        table.amend({"columns": {"day": {"range": ["2024-01-01", "2024-02-28"]}}})


@pytest.mark.parametrize("kind", ["whole", "capped", "soft"])
@pytest.mark.parametrize("budget", [{"epsilon": 20.0, "rho": None}, {"rho": 5.0}])
def test_finding_takes_its_share_exactly(kind, budget, tmp_path, capsys):
    table = made(kind, store=tmp_path / "store", neighbours="replace", **budget)
    paced, whole = table.sql(UNCHANGED[1]), table.spent.rho + table.remaining.rho
    before = table.spent.rho
    table.amend({"columns": {"wage": {}}}, find=["city", "pet"], share=0.2)
    assert table.spent.rho - before == pytest.approx(0.2 * whole, 1e-12)
    columns = table.schema["columns"]
    assert columns["city"]["values"] == ["Oslo", "Rome", "Kyiv", "Lima", "rest"]
    assert columns["pet"]["values"] == ["cat", "dog", "other"] and columns["wage"]["soft"]
    assert "Found for city: 'Kyiv', 'Lima'" in capsys.readouterr().err
    table = g2.PrivateTable.open(tmp_path / "store", ROWS)
    assert (again := table.sql(UNCHANGED[1])).free and rows_of(again) == nearly(rows_of(paced))
    with pytest.raises(g2.BudgetExceeded, match="Nothing was spent"):
        table.amend(find=["day"], share=0.8)
    table.plan(["SELECT pet, COUNT(*) FROM t GROUP BY 1", UNCHANGED[0]])
    assert 0.99 * whole < table.spent.rho <= whole


def test_pacing_knows_that_less_is_left():
    stds = []
    for find in ([], ["pet"]):
        (table := made(rho=1.0)).amend(PET, find=find, share=0.75)
        stds.append(table.sql(UNCHANGED[0]).rows[0]["n_std"])
    assert stds[1] == pytest.approx(2 * stds[0], 1e-3)


@pytest.mark.parametrize("failure", [None, ValueError, KeyboardInterrupt])
def test_a_finding_is_paid_for_before_it_runs(failure, tmp_path, monkeypatch, capsys):
    table, found, seen = made(rho=1e-5, store=tmp_path / "store"), amending.found_more, []

    def finding(*given):
        seen.append(g2.PrivateTable.open(tmp_path / "store").spent.rho)
        if failure:
            raise failure
        return found(*given)

    monkeypatch.setattr(amending, "found_more", finding)
    with pytest.raises(failure) if failure else nullcontext():
        table.amend(find="pet")
    assert seen == [table.spent.rho] == [pytest.approx(0.05e-5)]
    assert "pet" not in table.schema["columns"]
    assert ("Found nothing for pet" in capsys.readouterr().err) == (failure is None)


def test_each_survey_gets_the_noise_and_delta_that_were_paid_for(tmp_path, monkeypatch):
    made("capped", rho=2.0, neighbours="replace", store=tmp_path / "store")
    given, survey = [], amending.Survey
    monkeypatch.setattr(amending, "Survey", lambda *x: given.append(x[:2]) or survey(*x))
    for is_snapshot in (False, True, False):
        monkeypatch.setattr(fixed, "is_snapshot_due", lambda *_, due=is_snapshot: due)
        (table := g2.PrivateTable.open(tmp_path / "store", ROWS)).amend(find=["city"])
    spare = amendments.spare_delta(table._session.budget)
    assert given == [((0.1, spare / parts), 2) for parts in (2, 6, 12)]


@pytest.mark.parametrize("share", [0.0, 0.1])
@pytest.mark.parametrize("delta", [0.5, 1e-3, 1e-6, 1e-9, 1e-13, 1e-30])
@pytest.mark.parametrize("epsilon", [0.01, 1, 8, 13, 50, 500])
def test_the_spare_delta_is_there(epsilon, delta, share):
    budget = make_budget(epsilon, delta, None, "add_remove", 1, share)
    spare, mu = amendments.spare_delta(budget), math.sqrt(2 * budget.total.rho)
    if share:
        t = math.sqrt(2 * math.log(1 / budget.prepaid.delta))
        assert math.erfc(t / math.sqrt(2)) / 2 + spare < budget.prepaid.delta
        return

    def curve(e):
        tails = curves._normal_cdf(mu / 2 - e / mu), curves._normal_cdf(-mu / 2 - e / mu)
        return tails[0] - math.exp(e) * tails[1]

    draws = curves.MOST_DRAWS - curves.MOST_DRAWS_IN_A_SURVEY
    by_distance = curve(epsilon) + (1 + math.exp(epsilon)) * draws / (24 * 4.0**40)
    by_ratio = (1 + 1e-12) * curve(epsilon * (1 - 1e-13) - 2e-10)
    assert 0 < spare <= delta - min(by_distance, by_ratio)


def test_a_store_reopens_with_any_of_its_schemas(tmp_path):
    table, schemas = made(store=(store := tmp_path / "store")), [KINDS["whole"]]
    whole = {
        "columns": PET["columns"] | COLUMNS | {"city": CITY | {"values": ["A", "Oslo", "Rome"]}}
    }
    table.amend(whole)
    table.amend(draft := {"columns": whole["columns"] | {"wage": {}}})
    for schema in [*schemas, whole, draft, table.schema]:
        again = g2.PrivateTable(ROWS, schema, rho=1e4, store=store)
        assert again.schema["columns"] == table.schema["columns"]
    with pytest.raises(ValueError, match=r"use amend\. A new store .* whole budget"):
        g2.PrivateTable(ROWS, {"columns": COLUMNS | DAY}, rho=1e4, store=store)


def test_other_processes_take_it_in(tmp_path, monkeypatch):
    owner, other = made(store=tmp_path / "store"), g2.PrivateTable.open(tmp_path / "store", ROWS)
    assert len(other.sql(BY_CITY, 5).rows) == 4
    with pytest.raises(ValueError, match="owner can add a column with amend"):
        other.sql("SELECT COUNT(pet) FROM t")
    extended = owner._session.source.extended

    def racing(*given):
        other.amend(PET)
        return extended(*given)

    monkeypatch.setattr(owner._session.source, "extended", racing)
    owner.amend(LIMA)
    assert len(other.sql(BY_CITY, 5).rows) == 5
    assert other.schema == owner.schema and "pet" in owner.schema["columns"]


@pytest.mark.parametrize("name", ["axes", "cells", "spans", "found", "periods", "weeks"])
def test_a_store_of_format_2(name, tmp_path):
    path, expected = copied(name, tmp_path)
    source = OLD_ROWS.assign(pet="cat")
    if name == "periods":
        rows = pd.read_csv(FIXTURES / "format-2.csv", dtype=str, keep_default_na=False)
        rows.assign(pet="cat").to_csv(source := tmp_path / "rows.csv", index=False)
    g2.PrivateTable.open(path, source).amend(PET)
    table = g2.PrivateTable.open(path, source)
    for answer in expected["answers"]:
        result = table.sql(answer["sql"], 40)
        assert result.free and rows_of(result) == nearly(answer["rows"]), answer["sql"]
    name = table.schema.get("table", "t")
    assert not table.sql(f"SELECT pet, COUNT(*) FROM {name} GROUP BY pet").free


@pytest.mark.parametrize("name", ["1-cell", "1-wide-span", "3-table", "3-growing"])
def test_a_store_of_format_1_or_3(name, tmp_path):
    rows, asked, std = FRAME, ASKED, 30
    if name.startswith("3"):
        expected = json.loads(format_3.EXPECTED.read_text())[name[2:]]
        rows, asked, std = format_3.rows(), [*expected["answers"]], 40
    path, rows = shutil.copy(FIXTURES / f"store-{name}.g2", tmp_path), rows.assign(pet="cat")
    before = (table := g2.PrivateTable.open(path, rows)).sql_many(asked, std)
    with pytest.raises(g2.DataChanged):
        g2.PrivateTable.open(path, rows[9:]).amend(PET)
    table.amend(PET)
    table = g2.PrivateTable.open(path, rows)
    for ours, theirs in zip(table.sql_many(asked, std), before, strict=True):
        assert ours.free and rows_of(ours) == nearly(rows_of(theirs))
    assert not table.sql("SELECT pet, COUNT(*) FROM t GROUP BY pet").free


@pytest.mark.parametrize("kind", KINDS)
def test_every_way_of_asking_reaches_a_new_column(kind):
    (table := made(kind, rho=10.0)).amend({"columns": PET["columns"] | WAGE["columns"]})
    sql = "SELECT pet, AVG(wage) AS w, MEDIAN(age) AS m FROM t WHERE pet IS NOT NULL GROUP BY pet"
    assert "pet" in table.explain(sql) and table.quote(sql, within=0.1).rho > 0
    assert table.sql(sql, within=0.1).rows[0]["w"] == pytest.approx(50, abs=15)  # 6 stds or more
    assert not table.plan([sql, UNCHANGED[1]], 4)[1].free


def test_a_running_server_and_the_database_interface_follow(tmp_path):
    ROWS.to_csv(path := tmp_path / "t.csv")
    with serving(tmp_path, frame=path, schema=KINDS["whole"]) as client:
        engine = sqlalchemy.create_engine(f"gammatwo:///{tmp_path / 'store'}")
        assert len(sqlalchemy.inspect(engine).get_columns("data")) == 2
        for additions, rows in [(PET, 4), (PET, 4), (LIMA, 5)]:
            g2.PrivateTable.open(tmp_path / "store").amend(additions)
            answer = client.post("/query", json={"sql": BY_CITY, "std": 20}).json()
            assert len(answer["rows"]) == rows
        assert list(client.get("/schema").json()["columns"]) == ["age", "city", "pet"]
        assert client.post("/amend", json={}).status_code in (404, 405)
        assert len(sqlalchemy.inspect(engine).get_columns("data")) == 3
        assert len(pd.read_sql("SELECT pet, COUNT(*) FROM t GROUP BY pet", engine)) == 3


@pytest.mark.parametrize("kind", ["whole", "growing"])
def test_a_table_is_freed_with_no_collector(kind):
    """If a forked child's collector closed the parent's DuckDB, the child would crash."""
    (table := made(kind)).amend(PET)
    source = weakref.ref(table._session.source)
    del table
    assert source() is None


@pytest.mark.parametrize("kind", ["capped", "growing"])
def test_a_live_table(kind, postgres):
    load(postgres, "t", pa.Table.from_pandas(ROWS, preserve_index=False))
    found = []
    for source in (postgres, ROWS):
        (table := made(kind, source, rho=1e7)).amend(PET)
        table.amend(LIMA, find=["wage"] * (kind == "capped"))
        found.append(counts(table, BY_CITY.replace("GROUP", "WHERE pet = 'cat' GROUP")))
    assert found[0] == found[1] and "Lima" in found[0]


def test_the_command(tmp_path):
    ROWS.to_csv(first := tmp_path / "t.csv")
    made(rows=first, store=(store := tmp_path / "store"))
    moved = shutil.move(first, tmp_path / "moved.csv")
    (file := tmp_path / "more.toml").write_text("[columns]\nwage = { bounds = [0, 100] }")
    finding = "--find", "city", "--find", "pet", "--share", "1%"
    done = run_cli("amend", store, "--schema", file, *finding, "--data", moved)
    assert done.stdout == "Extended city. Added wage. Added pet.\n"
    assert run_cli("amend", store, "--schema", file).stdout == "No column or value was added.\n"
    table = g2.PrivateTable.open(store)
    assert table.spent.rho == pytest.approx(100)
    assert counts(table, BY_CITY)["Kyiv"] == (ROWS.city == "Kyiv").sum()

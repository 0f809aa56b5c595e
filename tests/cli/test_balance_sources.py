"""What `gammatwo balance` reads, and which of its rows it enrols."""

import io
import json
import shutil
import sqlite3
from contextlib import closing

import duckdb
import openpyxl
import pandas as pd
import pytest

import gammatwo as g2
from support import ROOT, run_cli

COLUMNS = '[columns]\nage = { range = [0, 99] }\nsex = { values = ["F", "M"] }\n'
FRAME = pd.DataFrame(
    {
        "id": range(101, 113),
        "name": ["Zoë", "a, b", None, "d"] * 3,
        "age": [34, 51, 29, 62, 45, 38, 70, 23, 58, 41, 36, 49],
        "sex": ["F", "M", "M"] * 4,
        "kg": [70.1, 8.9, 81.25] * 4,
    }
)


@pytest.fixture(autouse=True)
def in_a_folder_with_a_schema(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "schema.toml").write_text(COLUMNS)


def balanced(file, *options):
    """The rows that were written, and what was said."""
    result = run_cli("balance", file, "--schema", "schema.toml", "--seed", 1, *options)
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout)), result.stderr


def to_sqlite(frame, path, table="people"):
    with closing(sqlite3.connect(path)) as database:
        frame.to_sql(table, database, index=False)


def to_duckdb(frame, path, table="people"):
    with duckdb.connect(path) as database:
        database.from_df(frame.astype({"name": object, "sex": object})).create(table)


WRITERS = {
    "in.csv": lambda x, path: x.to_csv(path, index=False),
    "in.csv.gz": lambda x, path: x.to_csv(path, index=False),
    "in.xlsx": lambda x, path: x.to_excel(path, index=False, startrow=2, startcol=1),
    "in.ods": lambda x, path: x.to_excel(path, index=False),
    "in.dta": lambda x, path: x.astype({"kg": "float32"}).to_stata(
        path, write_index=False, version=118
    ),
    "in.jsonl": lambda x, path: x.to_json(path, orient="records", lines=True),
    "in.json": lambda x, path: x.to_json(path, orient="records", indent=2),
    "in.parquet": lambda x, path: x.to_parquet(path),
    "in.feather": lambda x, path: x.to_feather(path),
    "in.sqlite": to_sqlite,
    "in.duckdb": to_duckdb,
}


@pytest.fixture
def expected():
    arms = g2.Balancer(schema="schema.toml", arms=["treatment", "control"], seed=1)
    text = FRAME.assign(arm=arms.assign_many(FRAME)).to_csv(index=False)
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("file", WRITERS)
def test_every_format_keeps_its_columns_and_leaves_out_its_totals(file, expected):
    totals = pd.DataFrame({"name": ["Total"], "age": FRAME.age.sum(), "kg": FRAME.kg.sum()})
    WRITERS[file](pd.concat([FRAME, totals], ignore_index=True), file)
    written, said = balanced(file, "--unit", "id", "--store", "trial")
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, check_exact=True)
    assert "Row 13 looks like totals, and was left out: Total, 536" in said
    assert [x["unit_id"] for x in g2.Balancer.open("trial").log()] == list(map(str, FRAME.id))
    written, said = balanced(file, "--setting", "skip_footer=2")
    assert len(written) == 11 and "The last 2 row(s) were left out" in said


def test_footnotes_are_left_out_unless_every_row_is_said_to_be_a_unit(tmp_path, expected):
    notes = "Total,,536,,\n\nSource: the clinic's register\n* Ages are at entry\n"
    (tmp_path / "in.csv").write_text(FRAME.to_csv(index=False) + notes)
    written, said = balanced("in.csv")
    assert written.equals(expected)
    assert "Row 14 looks like a footnote, and was left out: Source: the" in said
    written, said = balanced("in.csv", "--setting", "skip_footer=0")
    assert len(written) == 15 and "left out" not in said


@pytest.mark.parametrize(
    ("last", "options", "count"),
    [
        ("3,Bo,,F,3", ["--unit", "id"], 3),  # 3 is the sum of 1 and 2 by chance.
        ("3,Bo,,F,3", [], 3),
        ("9,Max,,,1", ["--unit", "id"], 3),
        (",,70,,3", ["--unit", "id"], 2),
        ("3,Total,70,,3", ["--unit", "id"], 2),
        ("Sum,,70,,3", ["--unit", "id"], 2),
    ],
)
def test_a_row_that_could_well_be_a_unit_is_kept(tmp_path, last, options, count):
    (tmp_path / "in.csv").write_text(f"id,name,age,sex,visits\n1,Al,30,F,1\n2,Jo,40,M,2\n{last}")
    written, said = balanced("in.csv", *options)
    assert len(written) == count and ("left out" in said) == (count == 2)


def test_a_sheet_or_a_table_is_chosen_for_that_run_alone():
    with pd.ExcelWriter("in.xlsx") as book:
        FRAME[:5].to_excel(book, sheet_name="monday", index=False)
        FRAME[5:].to_excel(book, sheet_name="tuesday", index=False)
    to_sqlite(FRAME[:2], "in.db", "monday")
    to_sqlite(FRAME[2:], "in.db", "tuesday")
    for file, option, count in [("in.xlsx", "--sheet", 7), ("in.db", "--table", 10)]:
        refused = run_cli("balance", file, "--schema", "schema.toml")
        assert refused.exit_code == 2 and option in refused.stderr
        assert len(balanced(file, option, "tuesday", "--unit", "id", "--store", "t")[0]) == count
    FRAME.to_excel("later.xlsx", index=False)
    assert "has 12 unit" in run_cli("balance", "later.xlsx", "--unit", "id", "--store", "t").stderr


def test_a_folder_is_read_in_order_with_its_partitions(tmp_path, expected):
    for part, rows in enumerate([FRAME[:5], FRAME[5:].iloc[:, ::-1]]):
        (folder := tmp_path / "in" / f"part={part}").mkdir(parents=True)
        rows.to_csv(folder / "rows.csv", index=False)
    written, _ = balanced("in")
    assert written.pop("part").tolist() == [0] * 5 + [1] * 7 and written.equals(expected)
    result = run_cli("balance", "in", "--schema", "schema.toml", "--out", "in/part=0/rows.csv")
    assert "overwritten" in result.stderr


def test_json_keeps_rare_keys_lists_and_nested_fields(tmp_path):
    records = [{"user": {"plan": "paid"}, "ID": k} for k in range(20)]
    records.append({"user": {"plan": "free"}, "id": 20, "tags": ["a", "b"]})
    (tmp_path / "in.jsonl").write_text("\n".join([*map(json.dumps, records), "oops"]))
    assert "no column 'age'" in run_cli("balance", "in.jsonl", "--schema", "schema.toml").stderr
    (tmp_path / "schema.toml").write_text('[columns]\n"user.plan" = { values = ["free", "paid"] }')
    written, said = balanced("in.jsonl", "--strict")
    assert list(written) == ["user.plan", "ID", "tags", "arm"] and "Line 22" in said
    assert written.iloc[-1, :3].tolist() == ["free", 20, '["a", "b"]']
    pd.DataFrame(records[:20]).to_parquet("in.parquet")
    assert list(balanced("in.parquet", "--strict")[0]) == ["user", "ID", "user.plan", "arm"]


def test_times_and_blank_text_mean_what_they_do_in_a_table(tmp_path):
    (tmp_path / "schema.toml").write_text(
        '[columns]\nat = { range = [2024-01-01, 2024-01-31], step = "hour" }\n'
        'note = { values = ["", "a"] }'
    )
    frame = pd.DataFrame({"at": pd.to_datetime(["2024-01-05 13:30+02:00"]), "note": ""})
    frame.to_parquet("in.parquet")
    frame.to_csv("in.csv", index=False)
    book = openpyxl.Workbook()
    book.active.append(["at", "note"])
    book.active.append([frame["at"][0].tz_localize(None), None])
    book.save("in.xlsx")
    for file in ("in.parquet", "in.csv", "in.xlsx"):
        balanced(file, "--store", "trial", "--strict")
    logged = [tuple(event["covariates"].values()) for event in g2.Balancer.open("trial").log()]
    assert logged == [("2024-01-05 11:30:00", ""), *[("2024-01-05 13:30:00", None)] * 2]


def test_ids_written_two_ways_are_warned_of_and_a_trial_refuses_an_empty_one(tmp_path):
    (tmp_path / "in.csv").write_text("id,age,sex\n7,30,F\n007,30,F\n ,41,M\n9,52,M\n")
    written, said = balanced("in.csv", "--unit", "id")
    assert len(written) == 4 and "'007' and '7'" in said
    result = run_cli("balance", "in.csv", "--schema", "schema.toml", "--unit", "id", "--store", "t")
    assert (result.exit_code, result.stdout) == (2, "") and not (tmp_path / "t").exists()
    assert "an empty 'id', and the first is row 3" in result.stderr
    g2.Balancer(schema="schema.toml", store="t", seed=1).assign({"age": 30}, 7)
    (tmp_path / "in.csv").write_text("id,age,sex\n+7,30,F\n")
    assert "'+7' and '7'" in balanced("in.csv", "--unit", "id", "--store", "t")[1]


def test_a_trial_of_format_2_reads_any_file_by_the_first_reading(tmp_path):
    shutil.copy(ROOT / "tests/fixtures/trial-2.g2", "trial")
    frame = pd.DataFrame({"id": ["new"], "shop": "a", "items": 3, "paid": "12.50 USD"})
    for file in ("in.csv", "in.json"):
        WRITERS[file](frame, file)
        result = run_cli("balance", file, "--unit", "id", "--store", "trial")
        assert "no match for '12.50 USD'" in result.stderr and "other cov" not in result.stderr
    assert g2.Balancer.open("trial").log()[-1]["covariates"]["paid"] == "12.50 USD"

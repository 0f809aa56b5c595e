"""Headers, titles, nested records and files that are no table: what is read, and what is asked."""

import json
import pickle
import shutil
import sqlite3
import tomllib
from contextlib import closing

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
import xlwt

from gammatwo.finding.naming import with_names
from gammatwo.schema.drafts import Draft
from gammatwo.schema.text import FIRST_READING
from gammatwo.sources.opening import engine_for
from support import ROOT, run_cli, run_python


def saved(content, path):
    """Text with commas, or the same cells in a sheet."""
    if path.suffix != ".xlsx":
        path.write_bytes(content.encode())
        return path
    sheet = (book := openpyxl.Workbook()).active
    for line in content.splitlines():
        sheet.append([int(x) if x.isdigit() else x or None for x in line.split(",")])
    book.save(path)
    return path


def read(source, names=None, reading=None, **settings):
    """The columns, their rows in sorted order, and what the owner is told."""
    draft = Draft({"source": settings, "columns": {name: {} for name in names or []}})
    schema = with_names(source, draft).draft.standing_in()
    engine = engine_for(source, schema if reading is None else schema.with_reading(reading))
    fields = ", ".join(f"f{place}" for place in range(len(schema.fields())))
    counted = engine.run(f"SELECT {fields}, {engine.weight} FROM source")
    rows = sorted((row[:-1] for row in counted for _ in range(row[-1])), key=str)
    return schema.fields(), rows, "\n".join(engine.findings)


both_kinds = pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
BODY, ROWS = "Ann,1,2\nBo,3,4\n", [("Ann", "1", "2"), ("Bo", "3", "4")]


@both_kinds
@pytest.mark.parametrize(
    "above",
    ["\n\n", "Pay in 2021\n\n", "Source: HR\nIn euros\n\n", "Pay in 2021,,\n", "Pay,,\n,,\n"],
)
def test_what_the_lines_above_a_header_settle(name, above, tmp_path):
    path = saved(f"{above}name,a,b\n{BODY}", tmp_path / name)
    assert read(path) == (["name", "a", "b"], ROWS, "")
    assert with_names(path, Draft({})).draft.declared["source"]["skip_lines"] == above.count("\n")


@both_kinds
@pytest.mark.parametrize(
    ("top", "settings", "names"),
    [
        ("Staff list\nname,a,b\n", {"skip_lines": 1}, ["name", "a", "b"]),
        ("Author:,Cy\n\nname,a,b\n", {"skip_lines": 2}, ["name", "a", "b"]),
        ("name,2023,2024\n", {"header_rows": 1}, ["name", "2023", "2024"]),
        ("name,Pay,,Tax\n,old,new,\n", {"header_rows": 2}, ["name", "Pay old", "Pay new", "Tax"]),
    ],
)
def test_what_they_do_not_settle_names_its_setting(name, top, settings, names, tmp_path):
    extra = ("5",) * (len(names) - 3)
    path = saved(top + BODY.replace("\n", ",5\n" if extra else "\n"), tmp_path / name)
    with pytest.raises(ValueError, match=rf"\[source\] {next(iter(settings))}"):
        read(path)
    assert read(path, **settings) == (names, [row + extra for row in ROWS], "")


@both_kinds
def test_years_are_names(name, tmp_path):
    path = saved("name,2021,2022,2023\nAnn,1,2,3\n", tmp_path / name)
    assert read(path)[:2] == (["name", "2021", "2022", "2023"], [("Ann", "1", "2", "3")])
    assert read(path, ["2022"])[1] == [("2",)]
    with pytest.raises(ValueError, match="no header"):
        read(saved("Ann,1987,2011,2020\nBo,1990,2015,2016\n", path))


@both_kinds
def test_a_row_of_units_is_reported_and_can_join_the_header(name, tmp_path):
    path = saved(f"name,age,pay\n,years,USD\n{BODY}", tmp_path / name)
    assert "header_rows" in read(path, ["age", "pay"])[2]
    assert read(path, ["name", "age", "pay USD"], header_rows=2)[1:] == (ROWS, "")


@both_kinds
def test_a_title_of_one_word_that_passes_for_the_header_is_reported(name, tmp_path):
    assert "skip_lines" in read(saved(f"Staff\nname,a,b\n{BODY}", tmp_path / name))[2]
    assert not read(saved("Name\nLee\nRay\nDee\n", tmp_path / name))[2]


def test_the_line_that_tells_excel_the_delimiter_is_no_header(tmp_path):
    assert read(saved(f"sep=,\nname,a,b\n{BODY}", tmp_path / "t.csv"))[1:] == (ROWS, "")


def test_a_sheets_columns_count_from_a(tmp_path):
    path = saved(",Ann,1\n,Bo,3\n", tmp_path / "t.xlsx")
    assert read(path, header=["", "name", "a"])[1:] == ([("Ann", "1"), ("Bo", "3")], "")
    assert "column A" in read(path, header=["name", "a"])[2]


def test_a_header_that_is_one_name_short(tmp_path):
    path, rows = tmp_path / "t.txt", [("1", "2"), ("3", "4")]
    for content in (f'"a","b"\n{BODY}', f"a b\n{BODY.replace(',', ' ')}"):
        _, found, warning = read(saved(content, path), ["a", "b"])
        assert found == rows and "row_names" in warning
    with pytest.raises(ValueError, match="row_names"):
        read(saved(f"a,b\n{BODY}".replace(",", "\t"), path), ["a", "b"])
    assert read(path, ["a", "b"], row_names=True)[1:] == (rows, "")
    assert read(path, ["a", "b"], FIRST_READING)[1] == rows


RECORDS = [
    {"id": "a", "user": {"plan": "pro", "home": {"city": "Oslo"}}},
    {"id": "b", "user": {"plan": "", "home": None}},
    {"id": "c", "user": None},
]


def to_duckdb(path):
    with duckdb.connect(path) as database:
        database.from_arrow(pa.Table.from_pylist(RECORDS)).create("t")


NESTED = {
    "t.jsonl": lambda path: path.write_text("\n".join(map(json.dumps, RECORDS))),
    "old Mac.jsonl": lambda path: path.write_bytes("\r".join(map(json.dumps, RECORDS)).encode()),
    "list.json": lambda path: path.write_text(json.dumps(RECORDS)),
    "indented.json": lambda path: path.write_text(json.dumps(RECORDS, indent=2), "utf-16"),
    "jq.json": lambda path: path.write_text("\n".join(json.dumps(x, indent=2) for x in RECORDS)),
    "t.parquet": lambda path: pyarrow.parquet.write_table(pa.Table.from_pylist(RECORDS), path),
    "t.arrow": lambda path: pyarrow.feather.write_feather(pa.Table.from_pylist(RECORDS), path),
    "t.duckdb": to_duckdb,
}


@pytest.mark.parametrize("name", [*NESTED, "frame"])
def test_nested_fields_are_columns(name, tmp_path):
    source = pa.Table.from_pylist(RECORDS) if name == "frame" else tmp_path / name
    if name != "frame":
        NESTED[name](source)
        assert {"id", "user.plan"} <= set(read(source)[0])
    _, rows, warning = read(source, ["id", "User.Plan", "user.home.city"])
    assert [row[1] for row in rows] == ["pro", "", None] and not warning
    assert [row[2:] for row in rows] == [("Oslo",), (None,), (None,)]


def test_no_row_need_have_a_nested_field_and_one_may_spell_it_its_own_way(tmp_path):
    own = {"id": "d", "user": {"home.city": "Voss"}}
    pyarrow.parquet.write_table(pa.Table.from_pylist([own, *RECORDS]), path := tmp_path / "t.pq")
    rows = read(path, ["user.home.city", "user.absent"])[1]
    assert rows == [("Oslo", None), ("Voss", None), (None, None), (None, None)]


def test_a_map_has_fields_too():
    tags = pa.array([[("it's", 1)], []], pa.map_(pa.string(), pa.int64()))
    assert read(pa.table({"tags": tags}), ["tags.it's"])[1] == [("1",), (None,)]


def test_a_store_of_the_first_reading_has_no_nested_fields(tmp_path):
    NESTED["t.jsonl"](path := tmp_path / "t.jsonl")
    assert read(path, ["user.plan"], FIRST_READING)[1] == [(None,)] * 3


def test_one_extreme_record_does_not_stop_a_list(tmp_path):
    deep, huge = '{"a": "]", "b": ' + "[" * 10**5 + "]" * 10**5 + "}", "1e" + "9" * 30
    path = saved(f'[{{"a": 1}},\n{deep},\n{{"a": 2, "b": {huge}}}]', tmp_path / "t.json")
    _, rows, warning = read(path, ["a"])
    assert rows == [("1",), ("2",)] and "line 2" in warning
    with pytest.raises(ValueError, match="comment"):
        read(saved('// Staff\n[{"a": 1}]', path))
    for cut in ('[{"a": 1}, {"a"', '[{"a": 1},'):
        with pytest.raises(ValueError, match="cannot be read"):
            read(saved(cut, path), ["a"])


@pytest.mark.parametrize(("number", "style"), [(1e9, "[h]:mm:ss"), (-1e300, "yyyy-mm-dd")])
def test_one_extreme_cell_does_not_stop_a_sheet(number, style, tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    old_sheet = (old_book := xlwt.Workbook()).add_sheet("one")
    for i, row in enumerate([["a", "b"], [1, number], [2, 3]], start=1):
        for j, value in enumerate(row, start=1):
            form = style if value == number else "General"
            sheet.cell(i + 1, j + 1, value).number_format = form
            old_sheet.write(i, j, value, xlwt.easyxf(num_format_str=form))
    book.save(tmp_path / "t.xlsx")
    old_book.save(tmp_path / "t.xls")
    assert read(tmp_path / "t.xlsx", ["a"])[1:] == ([("1",), ("2",)], "")
    _, rows, warning = read(tmp_path / "t.xls", ["a"])
    assert rows == [("2",), (None,)] and "row 3" in warning


def test_a_blank_is_missing_where_the_format_has_no_other_way_to_say_so(tmp_path):
    frame = pd.DataFrame({"k": ["a", "b", "c"], "s": ["", " ", "x"]})
    frame.to_csv(tmp_path / "plain.csv", index=False)
    frame.to_csv(tmp_path / "wide.csv", index=False, encoding="utf-16")
    frame.to_excel(tmp_path / "t.xlsx", index=False)
    frame.to_stata(tmp_path / "t.dta", write_index=False)
    for path in tmp_path.iterdir():
        assert read(path)[1] == [("a", None), ("b", None), ("c", "x")], path


def test_a_file_that_is_no_table_is_named(tmp_path):
    for name in ("store.g2", "store.db"):
        shutil.copy(ROOT / "tests/fixtures/store-2-table.g2", tmp_path / name)
    with closing(sqlite3.connect(tmp_path / "t.dat")) as database:
        database.execute("CREATE TABLE t (a)")
    np.save(tmp_path / "t.npy", np.arange(9))
    (tmp_path / "t.pkl").write_bytes(pickle.dumps(RECORDS))
    (tmp_path / "t.bin").write_bytes(bytes(range(1, 256)))
    for name, message in {
        "store.g2": "gammatwo status",
        "store.db": "gammatwo store",
        "t.dat": ".sqlite",
        "t.npy": "NumPy",
        "t.pkl": "pickle",
        "t.bin": "not text",
    }.items():
        new = ["init", tmp_path / "new", "--epsilon", 1, "--data"]
        for done in (run_cli("schema", tmp_path / name), run_cli(*new, tmp_path / name)):
            assert done.exit_code != 0 and message in " ".join(done.stderr.split())
    assert not (tmp_path / "new").exists()


def test_a_command_takes_the_setting_that_it_asks_for(tmp_path):
    path = saved("Staff list\nName City\nAnn Oslo\n", tmp_path / "t.txt")
    assert "skip_lines" in run_cli("schema", path).stderr
    done = run_cli("schema", path, "--setting", "skip_lines=1", "--setting", "delimiter= ")
    declared = tomllib.loads(done.stdout)
    assert declared["source"] == {"skip_lines": 1, "delimiter": " "}
    assert list(declared["columns"]) == ["Name", "City"]
    assert "skip_lines=2" in run_cli("schema", path, "--setting", "skip_lines").stderr


def test_a_thai_locale_does_not_move_dates():
    code = """from gammatwo.sources.formats.parquet import private_duckdb
from gammatwo.schema.schema import load_schema
connection = private_duckdb(load_schema({"columns": {"a": {"values": [1]}}}))
print(connection.sql("SELECT to_timestamp(1704110400)::DATE").fetchall()[0][0])"""
    assert run_python(code, LC_ALL="th_TH.UTF-8", LANG="th_TH.UTF-8").stdout == "2024-01-01\n"

"""The same table gives the same counts in every format, and one person moves only their rows."""

import bz2
import gzip
import json
import lzma
import sqlite3
import zipfile
from contextlib import closing
from datetime import date
from importlib import import_module

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import gammatwo as g2
from gammatwo import _packed
from gammatwo.schema.schema import load_schema
from gammatwo.sources.opening import heading_of, open_counts
from sources.test_one_person import assert_only_own_rows_moved, hostile_text

COLUMNS = {
    "age": {"range": [0, 9]},
    "city": {"values": ["Oslo", "Tromsø", "02"]},
    "wage": {"bins": [0, 0.7, 2000]},
    "day": {"range": [date(2024, 1, 1), date(2024, 1, 3)]},
}
SCHEMA = {"columns": COLUMNS, "unit": {"column": "id", "max_rows": 2}}
FRAME = pd.DataFrame(
    {
        "id": np.arange(60) // 3,
        "age": [*range(9), None] * 6,
        "city": ["Oslo", "Tromsø", "02", None] * 15,
        "wage": [0.7, 1.234, 0.25, 1999.5, None] * 12,
        "day": pd.to_datetime(["2024-01-01", "2024-01-03", None] * 20),
    }
)


def plain_rows(frame):
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def as_json_lines(frame):
    records = (dict(zip(frame, row, strict=True)) for row in plain_rows(frame))
    return "".join(json.dumps(x, default=str, ensure_ascii=False) + "\n" for x in records).encode()


def as_csv(frame):
    return frame.to_csv(index=False, quoting=1).encode()


def to_zip(content, name, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"folder/{name}", content)
        archive.writestr(f"__MACOSX/._{name}", "x")


def to_xls(frame, path):
    sheet = (book := xlwt.Workbook()).add_sheet("one")
    styles = {"day": xlwt.easyxf(num_format_str="D-MMM-YY")}
    for i, row in enumerate([list(frame), *plain_rows(frame)]):
        for j, value in enumerate(row):
            sheet.write(i, j, value, styles.get(frame.columns[j], xlwt.Style.default_style))
    book.save(path)


def to_sqlite(frame, path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(f'CREATE TABLE "my ""t""" ({", ".join(frame)})')
        rows = [[str(x) if isinstance(x, date) else x for x in row] for row in plain_rows(frame)]
        database.executemany('INSERT INTO "my ""t""" VALUES (?, ?, ?, ?, ?)', rows)


def to_duckdb(frame, path):
    with duckdb.connect(path) as database:
        database.from_df(frame).create("t")


def to_folder(write, suffix):
    def written(frame, path):
        (path / "deep").mkdir(parents=True)
        (path / "_SUCCESS").touch()
        write(frame[:31], path / f"a{suffix}")
        write(frame[31:][frame.columns[::-1]], path / "deep" / f"b{suffix}")

    return written


ZSTD = import_module(_packed._ZSTD)
WRITERS = {
    "t.csv.gz": lambda frame, path: path.write_bytes(gzip.compress(as_csv(frame))),
    "t.csv.bz2": lambda frame, path: path.write_bytes(bz2.compress(as_csv(frame))),
    "t.xz": lambda frame, path: path.write_bytes(lzma.compress(as_csv(frame))),
    "t.csv.zst": lambda frame, path: path.write_bytes(ZSTD.compress(as_csv(frame))),
    "t.zip": lambda frame, path: to_zip(as_csv(frame), "t.csv", path),
    "p.zip": lambda frame, path: to_zip(frame.to_parquet(), "t.parquet", path),
    "t.jsonl": lambda frame, path: path.write_bytes(as_json_lines(frame)),
    "t.ndjson.gz": lambda frame, path: path.write_bytes(gzip.compress(as_json_lines(frame))),
    "t.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=1, startcol=1),
    "t.ods": lambda frame, path: frame.to_excel(path, index=False),
    "t.xls": to_xls,
    "really text.xls": lambda frame, path: path.write_bytes(as_csv(frame)),
    "t.feather": lambda frame, path: frame.reset_index(drop=True).to_feather(path),
    "t.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "t.sqlite": to_sqlite,
    "it's.duckdb": to_duckdb,
    "parquets": to_folder(lambda frame, path: frame.to_parquet(path, index=False), ".parquet"),
    "csvs": to_folder(lambda frame, path: path.write_bytes(as_csv(frame)), ".csv"),
}


def counts_of(source, /, **settings):
    schema = load_schema(SCHEMA | {"source": {"decimal": ".", "date_order": "ymd"}} | settings)
    return open_counts(source, schema, report=False)


@pytest.mark.parametrize("name", WRITERS)
def test_the_same_table_has_the_same_counts_and_names(name, tmp_path):
    WRITERS[name](FRAME, path := tmp_path / name)
    ours, theirs = counts_of(path), counts_of(FRAME)
    np.testing.assert_array_equal(ours.marginal((0, 1, 2, 3)), theirs.marginal((0, 1, 2, 3)))
    assert ours.fingerprint == theirs.fingerprint
    assert [x for x in heading_of(path, load_schema(SCHEMA)).names if x] == list(FRAME)


@pytest.mark.parametrize("name", WRITERS)
def test_one_person_moves_only_their_own_rows(name, tmp_path, rng):
    is_typed = name in ("p.zip", "t.feather", "t.dta", "it's.duckdb", "parquets")
    WRITERS[name](FRAME, tmp_path / name)
    before = counts_of(tmp_path / name).marginal((0, 1, 2, 3))
    for turn in range(3):
        texts = [hostile_text(rng, ",")[:2000] for _ in range(12)]
        if name.endswith(("xlsx", "ods", "dta")):  # these cannot hold control characters
            texts = ["".join(x for x in text if x.isprintable() or x == "\n") for text in texts]
        theirs = pd.DataFrame(np.reshape(texts, (3, 4)), columns=list(COLUMNS)).assign(id=99)
        frame = pd.concat([theirs[list(FRAME)], FRAME.astype(object)], ignore_index=True)
        if is_typed:  # one text makes its whole column text
            frame = frame.map(lambda x: "" if pd.isna(x) else str(x))
        (folder := tmp_path / str(turn)).mkdir()
        WRITERS[name](frame, folder / name)
        assert_only_own_rows_moved(before, counts_of(folder / name).marginal((0, 1, 2, 3)), texts)


def test_a_pattern_partitions_a_sheet_and_a_view(tmp_path):
    expected = counts_of(FRAME).fingerprint
    FRAME.assign(city=FRAME.city.fillna("none")).to_parquet(
        tmp_path / "parts", partition_cols=["city"]
    )
    assert counts_of(tmp_path / "parts").fingerprint == expected
    assert counts_of(str(tmp_path / "parts/*/*.parquet")).fingerprint == expected
    with pd.ExcelWriter(book := tmp_path / "t.xlsx") as writer:
        FRAME[:5].to_excel(writer, sheet_name="few")
        FRAME.to_excel(writer, sheet_name="all")
    assert counts_of(book, source={"sheet": "all"}).fingerprint == expected
    with pytest.raises(ValueError, match="'few', 'all'. Choose one"):
        counts_of(book)
    for connect, name in ((sqlite3.connect, "t.sqlite"), (duckdb.connect, "it's.duckdb")):
        WRITERS[name](pd.concat([FRAME, FRAME.assign(id=-1)]), tmp_path / name)
        with closing(connect(tmp_path / name)) as database:
            table = '"my ""t"""' if name == "t.sqlite" else "t"
            database.execute(f"CREATE VIEW known AS SELECT * FROM {table} WHERE id >= 0")
        assert counts_of(tmp_path / name, table="known").fingerprint == expected
        with pytest.raises(ValueError, match="Choose one with --table"):
            counts_of(tmp_path / name)


def test_lines_that_are_not_objects_are_reported(tmp_path):
    lines = as_json_lines(FRAME) + b'{"age": \n[1]\n' + b"[" * 100_000
    (tmp_path / "t.jsonl").write_bytes(lines)
    with pytest.warns(g2.UnmatchedValues, match="3 line.*first is line 61"):
        g2.PrivateTable(tmp_path / "t.jsonl", SCHEMA, 1)


@pytest.mark.parametrize(
    "name", [x for x in WRITERS if "." in x and "text" not in x and x != "t.jsonl"]
)
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    WRITERS[name](FRAME, path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: min(path.stat().st_size // 2, 9000)])
    with pytest.raises(ValueError, match="cannot be"):
        counts_of(path)


def test_what_expands_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_packed, "_BYTES_ALWAYS_ALLOWED", 1 << 20)
    zeros = bytes(1 << 23)
    for suffix, module in {"gz": gzip, "bz2": bz2, "xz": lzma, "zst": ZSTD}.items():
        (tmp_path / f"t.{suffix}").write_bytes(module.compress(zeros))
    to_zip(zeros, "t.csv", tmp_path / "t.zip")
    to_zip(zeros, "sheet1.xml", tmp_path / "t.xlsx")
    (book := openpyxl.Workbook()).active["XFD1048576"] = book.active["A1"] = "far"
    book.save(tmp_path / "far.xlsx")
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="past the limit"):
            counts_of(path)

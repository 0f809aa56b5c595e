from collections import Counter
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gammatwo as g2
from gammatwo.schema.schema import load_schema
from gammatwo.sources import local
from gammatwo.sources.opening import open_counts
from support import exact_counts, exact_table, run_python

COLUMNS = {
    "age": {"range": [0, 20]},
    "city": {"values": ["Zürich", "New York"]},
    "wage": {"bins": [0, 1000, 100000, 200000]},
    "day": {"range": [date(1997, 1, 1), date(1997, 3, 31)], "step": "month"},
}
CLEAN = "age,city,wage,day\n12,Zürich,100000,1997-01-31\n7,New York,999.5,1997-03-20\n,,0,\n"
COUNTS = {
    (12, "Zürich", "[100000, 200000)", date(1997, 1, 1)): 1,
    (7, "New York", "[0, 1000)", date(1997, 3, 1)): 1,
    (None, None, "[0, 1000)", None): 1,
}
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";")
    .replace(".", ",")
    .replace("100000", "100.000,0")
    .encode(),
    "CRLF, blank rows": CLEAN.replace("\n", "\r\n\r\n,,,\r\n").encode(),
    "padded and cased": CLEAN.replace(",", " , ").upper().encode(),
    "title": ("Staff by age, city\n\n" + CLEAN.strip()).encode(),
    "number spellings": CLEAN.replace("100000", "1e+05").replace("12,", "12.0,").encode(),
    "quoted": CLEAN.replace("100000", '"100,000.00"').replace("New York", '"New\nYork"').encode(),
    "dates": CLEAN.replace("1997-01-31", "31/1/1997").replace("1997-03-20", "20 Mar 1997").encode(),
    "times": CLEAN.replace("-31", "-31T23:59:00Z").replace("1997-03-20", "19970320").encode(),
    "aligned": " age  city  wage day\n  12 Zürich 100000 1997-01-31\n".encode()
    + b' 7 "New York" 999.5 3/20/97\n ? ? 0 ?',
}


def counts(source, **settings):
    return exact_counts(
        exact_table(source, {"columns": COLUMNS, "source": settings}), ", ".join(COLUMNS)
    )


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them_give_the_same_counts(tmp_path, name):
    (tmp_path / "it's [a] file*.csv").write_bytes(SAVED[name])
    assert counts(tmp_path / "it's [a] file*.csv") == COUNTS


def test_frames_and_parquet_give_the_same_counts(tmp_path):
    arrow = pa.table(
        {
            "Age": [12, 7, None],
            "city": pa.array(["Zürich", "New York", None]).dictionary_encode(),
            "wage": [Decimal("100000"), Decimal("999.5"), Decimal(0)],
            "day": [datetime(1997, 1, 31, 23), datetime(1997, 3, 20), None],
        }
    )
    arrow.to_pandas().to_parquet(tmp_path / "t.parquet")
    mixed = arrow.to_pandas().assign(
        Age=[12.0, "7", np.nan], day=[date(1997, 1, 31), "19970320", 5]
    )
    polars = pl.from_arrow(arrow)
    for source in (
        arrow,
        arrow.to_pandas(),
        polars,
        polars.lazy(),
        mixed,
        str(tmp_path / "t.parquet"),
    ):
        assert counts(source) == COUNTS


@pytest.mark.parametrize(
    ("old", "new", "setting", "value"),
    [("1997-03-20", "3/2/1997", "date_order", "mdy"), ("100000", '"100,000"', "decimal", ".")],
)
def test_what_is_ambiguous_names_the_setting_that_decides_it(tmp_path, old, new, setting, value):
    (tmp_path / "t.csv").write_text(CLEAN.replace(old, new))
    with pytest.raises(ValueError, match=rf"Set \[source\] {setting}"):
        counts(tmp_path / "t.csv")
    assert counts(tmp_path / "t.csv", **{setting: value}) == COUNTS


def test_a_stray_quote_or_a_short_row_harms_no_other_row(tmp_path):
    header, rest = CLEAN.split("\n", 1)
    (tmp_path / "t.csv").write_text(f'{header}\n3,"Bern,5,\n4\n{rest}')
    found = counts(tmp_path / "t.csv")
    assert found.items() >= COUNTS.items() and sum(found.values()) == 5


@pytest.mark.parametrize("end", ["\r", "\r\r\n"])
def test_unusual_line_ends(tmp_path, end):
    (tmp_path / "t.csv").write_bytes(CLEAN.replace("\n", end).encode())
    assert counts(tmp_path / "t.csv") == COUNTS
    (tmp_path / "t.csv").write_bytes(CLEAN.partition("\n")[2].replace("\n", end).encode())
    assert counts(tmp_path / "t.csv", header=list(COLUMNS)) == COUNTS


R_TABLE = """"age" "note" "city" "wage" "day"
"1" 12 "said \\"hi there\\" twice" "Zürich" 1e+05 1997-01-31
"2" 7 "\\"" "New York" 999.5 1997-03-20
"3" NA "" NA 0 NA
"""


@pytest.mark.parametrize("settings", [{}, {"row_names": True, "escape": "\\"}])
def test_what_r_writes(tmp_path, settings):
    (tmp_path / "t.txt").write_text(R_TABLE)
    assert counts(tmp_path / "t.txt", **settings) == COUNTS


def test_backslashes_before_quotes_shift_no_field(tmp_path):
    header, *rows = CLEAN.splitlines()
    notes = ['"a\\",b"', '"\\"a, b\\", c"', '"c:\\"']
    lines = [f"{note},{row}" for note, row in zip(["note", *notes], [header, *rows], strict=True)]
    (tmp_path / "t.csv").write_text("\n".join(lines))
    assert counts(tmp_path / "t.csv") == COUNTS


def test_a_last_column_with_no_name_is_not_taken_for_row_names(tmp_path):
    header, *rows = CLEAN.splitlines()
    (tmp_path / "t.csv").write_text("\n".join([header, *(f"{row},more" for row in rows)]))
    assert counts(tmp_path / "t.csv") == COUNTS


@pytest.mark.parametrize("unit", ["D", "M", "Q", "Q-FEB", "Y", "Y-JUN", "W", "W-WED", "h", "ns"])
def test_a_period_counts_on_its_first_day(tmp_path, unit):
    starts = ["1969-12-30 05:00", "1997-03-20 23:00", "1998-01-01", None]
    frame = pd.DataFrame({"day": pd.PeriodIndex(starts, freq=unit)})
    frame.to_parquet(tmp_path / "t.parquet")
    expected = Counter((None if p is pd.NaT else p.start_time.date(),) for p in frame.day)
    schema = load_schema({"columns": {"day": {"range": ["1969-01-01", "1998-12-31"]}}})
    labels = [*map(schema.columns[0].label, range(schema.columns[0].size)), None]
    for source in (frame, pa.table(frame), tmp_path / "t.parquet"):
        found = open_counts(source, schema, report=False).marginal((0,))
        assert {(labels[cell],): found[cell] for cell in np.flatnonzero(found)} == expected


def test_a_float32_on_an_edge_is_in_the_bin_that_starts_there():
    columns = {"x": {"bins": [0, 0.7, 1]}, "y": {"values": [0.7, 1.0]}}
    narrow = pd.DataFrame(np.float32([[0.7, 0.7]]), columns=["x", "y"])
    for frame in (narrow, narrow.astype(float), narrow.astype("float16"), pl.from_pandas(narrow)):
        assert exact_counts(exact_table(frame, {"columns": columns}), "x, y") == {
            ("[0.7, 1)", 0.7): 1
        }
    just_under = pd.DataFrame({"x": [0.69999999], "y": [1]})
    assert exact_counts(exact_table(just_under, {"columns": columns}), "x") == {("[0, 0.7)",): 1}


def test_a_load_that_is_killed_leaves_no_file(tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN)
    (scratch := tmp_path / "scratch").mkdir()
    code = f"""import os, gammatwo as g2
from gammatwo.sources.local import LocalEngine as engine
os.chdir({str(scratch)!r})
def killed(self, *_):
    print(repr(self.run("SELECT current_setting('temp_directory')")[0][0]), flush=True)
    os.kill(os.getpid(), 9)
engine.copied = killed
g2.PrivateTable({str(tmp_path / "t.csv")!r}, {{"columns": {{"age": {{"range": [0, 20]}}}}}}, 1)"""
    done = run_python(code, TMPDIR=str(scratch))
    assert (done.returncode, done.stdout, list(scratch.iterdir())) == (-9, "''\n", [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"age,town,wage,day\n", "no column 'city'"),
        (b"1,2,3,4\n", r"\[source\] header"),
        (b"", r"\[source\] header"),
        (b"PK\x03\x04", "spreadsheet"),
        (b"PAR1 cut short", "cannot be read"),
    ],
)
def test_a_file_that_cannot_be_read_is_named(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        counts(tmp_path / "t.csv")


def test_a_source_of_the_wrong_kind_is_named():
    with pytest.raises(TypeError, match="not a list"):
        counts([1, 2])
    with pytest.raises(ValueError, match="no column 'city'"):
        counts(pd.DataFrame({"age": [1]}))


@pytest.mark.parametrize(
    ("schema", "message"),
    [
        ({"colums": {}}, "Did you mean 'columns'"),
        ({"columns": {"a": {"range": [5, 1]}}}, "first no greater"),
        ({"columns": {"a": {"range": [0, 1.5]}}}, "use bounds"),
        ({"columns": {"a": {"values": ["x", "x"]}}}, "twice"),
        ({"columns": {"a": {"bins": [3, 2]}}}, "rising"),
        ({"columns": {"a": {"values": [1]}}, "source": {"time_zone": "Mars'"}}, "America/New_York"),
        ({"columns": {"a": {"clamp": True}}}, "exactly one of"),
        ({"columns": {"a": {"values": [1]}}, "unit": {"max_rows": 2}}, "the column"),
    ],
)
def test_a_bad_schema_is_named(schema, message):
    with pytest.raises(ValueError, match=message):
        g2.PrivateTable(pd.DataFrame({"a": [1]}), schema, epsilon=1)


def test_a_table_too_long_for_arrays_gives_the_same_marginals(rng, monkeypatch):
    frame = pd.DataFrame(rng.integers(0, 4, (200, 3)), columns=list("abc"))
    schema = load_schema({"columns": {name: {"range": [0, 3]} for name in "abc"}})
    expected = np.histogramdd(frame.to_numpy(), [np.arange(6)] * 3)[0]
    for most in (0, 10**6):
        monkeypatch.setattr(local, "_MOST_VALUES_IN_ARRAYS", most)
        counts = open_counts(frame, schema, report=False)
        np.testing.assert_array_equal(counts.marginal((0, 2)), expected.sum(axis=1))
        assert counts.marginal(()) == 200

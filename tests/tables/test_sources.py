from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gammatwo as g2
from gammatwo.records.schema import load_schema
from gammatwo.tables.sources import local
from gammatwo.tables.sources.opening import open_counts
from support import exact_counts, exact_table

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


def test_the_owner_is_told_what_matched_nothing(tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN + "99,Bern,5,\n99,Bern,5,soon\n4\n")
    with pytest.warns(g2.UnmatchedValues) as caught:
        table = g2.PrivateTable(tmp_path / "t.csv", {"columns": COLUMNS}, epsilon=1)
    report = str(caught[0].message)
    assert "city: 2 value(s)" in report and "'Bern'" in report and "'soon'" in report
    assert "wage" not in report and "1 row(s) have more or fewer fields" in report
    assert "Bern" not in repr(table.sql("SELECT city, COUNT(*) FROM t GROUP BY city"))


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
        ({"columns": {"a": {"range": [0, 1.5]}}}, "use bins"),
        ({"columns": {"a": {"values": ["x", "x"]}}}, "twice"),
        ({"columns": {"a": {"bins": [3, 2]}}}, "rising"),
        ({"columns": {"a": {}}}, "exactly one of"),
        ({"columns": {"a": {"values": [1]}}, "unit": {"column": "id"}}, "max_rows"),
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

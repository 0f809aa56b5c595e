"""One person moves only their own rows: whatever they write, and whatever writes it down."""

import csv
import io
import warnings
from collections import Counter
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gammatwo as g2
from gammatwo.schema.schema import load_schema
from gammatwo.sources.opening import open_counts
from support import exact_counts, exact_table

COLUMNS = {
    "age": {"range": [0, 50]},
    "code": {"values": ["01", "02", "x\xa0y"]},
    "rate": {"bins": [0, 0.7, 1.234, 2000]},
    "day": {"range": [date(2024, 1, 1), date(2024, 1, 3)]},
}
NAMES = ["note", "id", *COLUMNS]
CAP = 2
EAST = timezone(timedelta(hours=-5))
PIECES = ['"', '""', "\\", '\\"', "\n", "\r\n", "\r", " ", "\t", ",", ";", "|", "\0", "\x1a", "#"]
PIECES += ["\x1e", "\x1f", "\ufeff", "\xa0", "\x85", "\u2028", "ÿþ", "PAR1", "PK\x03\x04", "1,234"]
PIECES += ["3/1/2024", "word", "7", "9" * 5000]


def cells(source, settings):
    unit = {"column": "id", "max_rows": CAP}
    schema = load_schema({"columns": COLUMNS, "unit": unit, "source": settings})
    return open_counts(source, schema, report=False).marginal((0, 1, 2, 3))


def assert_only_own_rows_moved(before, after, context):
    added = after - before
    assert before.sum() > 0 and added.min() >= 0 and added.sum() <= CAP, context


def pick(rng, items):
    return items[rng.integers(len(items))]


def hostile_text(rng, delimiter):
    rows = [delimiter.join(["x", str(100 + i), "40", "01", "1", "2024-01-01"]) for i in range(250)]
    header = delimiter.join(rng.permutation(NAMES))
    whole = ["word\n" + "\n".join(rows[: pick(rng, [1, 150, 250])]), header, f"\n{header}\n"]
    return "".join(pick(rng, PIECES + whole * 3) for _ in range(rng.integers(0, 5)))


def with_hostile_rows(rng, rows, hostile):
    rows = list(rows)
    for own in hostile:
        rows.insert(pick(rng, [0, 0, len(rows), rng.integers(len(rows))]), own)
    return rows


def by_python(rows, path, delimiter, encoding, has_header, **options):
    with path.open("w", newline="", encoding=encoding, errors="replace") as file:
        csv.writer(file, delimiter=delimiter, **options).writerows([NAMES] * has_header + rows)


def by_python_with_backslashes(*given):
    by_python(*given, quoting=csv.QUOTE_ALL, doublequote=False, escapechar="\\")


def by_pandas(rows, path, delimiter, encoding, has_header):
    pd.DataFrame(rows, columns=NAMES, dtype=object).to_csv(
        path, sep=delimiter, encoding=encoding, errors="replace", header=has_header, index=False
    )


def by_polars(rows, path, delimiter, encoding, has_header):
    frame = pl.DataFrame(rows, schema=NAMES, orient="row")
    text = frame.write_csv(separator=delimiter, include_header=has_header)
    path.write_bytes(text.encode(encoding, "replace"))


def by_duckdb(rows, path, delimiter, encoding, has_header):
    frame = pa.table(dict(zip(NAMES, map(list, zip(*rows, strict=True)), strict=True)))
    duckdb.from_arrow(frame).write_csv(str(path), sep=delimiter, header=has_header)
    path.write_bytes(path.read_bytes().decode().encode(encoding, "replace"))


@pytest.mark.parametrize(
    "write", [by_python, by_python_with_backslashes, by_pandas, by_polars, by_duckdb]
)
def test_in_a_delimited_file(write, tmp_path):
    path = tmp_path / "t.csv"
    for seed in range(16):
        rng = np.random.default_rng([seed, len(write.__name__)])
        delimiter, encoding = pick(rng, ",,;\t| "), pick(rng, ["utf-8", "cp1252", "utf-16"])
        settings, has_header = {"decimal": ".", "date_order": "dmy"}, bool(rng.integers(2))
        if not has_header:
            settings |= {"header": NAMES, "delimiter": delimiter, "encoding": encoding}
        if write is by_python_with_backslashes:
            settings["escape"] = "\\"
        rows = [
            [
                "n",
                str(i // 3),
                str(rng.integers(50)),
                pick(rng, ["01", "x\xa0y"]),
                "1",
                "2024-01-02",
            ]
            for i in range(pick(rng, [1, 4, 60]))
        ]
        # Between spaces, a value that is empty or has a tab is valid only in quotes.
        plain = (lambda s: s.replace("\t", "") or "x") if delimiter == " " else str
        hostile = [
            ["999" if name == "id" else plain(hostile_text(rng, delimiter)) for name in NAMES]
            for _ in range(3)
        ]
        found = []
        for own in (rows, with_hostile_rows(rng, rows, hostile)):
            write(own, path, delimiter, encoding, has_header)
            found.append(cells(path, settings))
        assert_only_own_rows_moved(*found, seed)


ORDINARY = {
    "age": [[7, 40], [7.0, 40.0], [True, False]],
    "code": [[1, 2], ["01", "02"], [1.0, None]],
    "rate": [[0.7, 1.234], [np.float32(0.7), np.float32(1.234)], [Decimal("1.234")], [True]],
    "day": [
        [datetime(2024, 1, 1, 22, tzinfo=EAST)],
        [pd.Timestamp("2024-01-01 22:00-05:00")],
        [date(2024, 1, 2)],
        [datetime(2024, 1, 1, 23)],
        [20240102],
        ["+20240102"],
    ],
}
ODD = [None, np.nan, 1.5, 10**30, "x", "1,234", True, 1j, b"\xff", "\ud800", [1], date(1, 1, 1)]
ODD += [datetime(2024, 1, 1, tzinfo=UTC), datetime(2024, 1, 1), np.inf, Decimal("NaN"), 2**63]


def as_pandas(columns, path):
    return pd.DataFrame({name: pd.Series(values) for name, values in columns.items()})


def as_text(columns):
    return pd.DataFrame(columns, dtype=object).to_csv(index=False).encode(errors="replace")


def read_by_pandas(columns, path):
    with warnings.catch_warnings(action="ignore"):
        return pd.read_csv(io.BytesIO(as_text(columns)), parse_dates=["day"])


def read_by_polars(columns, path):
    return pl.read_csv(as_text(columns), infer_schema_length=None, try_parse_dates=True)


def read_by_arrow(columns, path):
    from pyarrow import csv

    return csv.read_csv(io.BytesIO(as_text(columns)))


def saved_as_parquet(columns, path):
    read_by_polars(columns, path).write_parquet(path)
    return path


@pytest.mark.parametrize(
    "make", [as_pandas, read_by_pandas, read_by_polars, read_by_arrow, saved_as_parquet]
)
def test_in_a_frame_or_parquet(make, tmp_path):
    for seed in range(16):
        rng = np.random.default_rng([seed, len(make.__name__)])
        # Text that a library read under its own decimal mark is not the schema's to pin.
        settings = {"decimal": pick(rng, ".," if make is as_pandas else "."), "date_order": "dmy"}
        settings |= pick(rng, [{}, {"time_zone": "Asia/Tokyo"}])
        pools = {name: pick(rng, kinds) for name, kinds in ORDINARY.items()}
        rows = [[i // 3, *(pick(rng, pool) for pool in pools.values())] for i in range(20)]
        hostile = [[pick(rng, ["x", 99.5]), *(pick(rng, ODD) for _ in pools)]] * 3
        found = []
        for own in (rows, with_hostile_rows(rng, rows, hostile)):
            columns = dict(zip(NAMES[1:], map(list, zip(*own, strict=True)), strict=True))
            with suppress(pl.exceptions.ComputeError):  # Polars 1 makes no frame of a huge integer
                found.append(cells(make(columns, tmp_path / "t.parquet"), settings))
        if len(found) == 2 or not pl.__version__.startswith("1."):
            assert_only_own_rows_moved(*found, seed)


def counted(tmp_path, content, columns, **sections):
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    table = exact_table(tmp_path / "t.csv", {"columns": columns, **sections})
    return exact_counts(table, ", ".join(columns))


@pytest.mark.parametrize("lines", [1, 150, 201, 120_000])
@pytest.mark.parametrize("first", ["word", "a,b,c"])
def test_a_quoted_note_is_one_field_at_any_length(tmp_path, lines, first):
    note = first + "".join(f"\n{100 + i},40,x" for i in range(lines))
    (tmp_path / "t.csv").write_text(f'id,age,note\n1,30,"{note}"\n2,31,y\n')
    schema = {"columns": {"age": COLUMNS["age"]}, "unit": {"column": "id", "max_rows": 1}}
    table = g2.PrivateTable(tmp_path / "t.csv", schema, rho=1e13)  # a warning would fail the test
    assert exact_counts(table, "age") == {(30,): 1, (31,): 1}
    assert csv.field_size_limit() == 131072


LETTERS = {name: {"values": ["a", "b", "x", "y"]} for name in "ab"}
PINNED = {"header": ["a", "b"], "delimiter": ",", "skip_lines": 0, "encoding": "utf-8"}


@pytest.mark.parametrize("row", ["b,a", "a,b", "A,B"])
def test_no_row_is_taken_for_a_pinned_header(tmp_path, row):
    found = counted(tmp_path, f"x,y\nx,y\n{row}\nx,y\n", LETTERS, source=PINNED)
    assert found == {("x", "y"): 3, tuple(row.lower().split(",")): 1}


def test_no_row_makes_a_title_of_the_header(tmp_path):
    found = counted(tmp_path, 'c a b\n1 x y\n"\na,b\n" x y\n', LETTERS)
    assert found == {("x", "y"): 2}


@pytest.mark.parametrize(
    "start", [b"\xff\xfe", b"\xfe\xff", b"z\0", b"\0z", b"PAR1", b"PK\x03\x04", b"\x1f\x8b"]
)
def test_no_first_row_overrides_a_pinned_encoding(tmp_path, start):
    found = counted(tmp_path, start + b",x\n" + b"x,y\n" * 5, LETTERS, source=PINNED)
    assert found == {("x", "y"): 5, (None, "x"): 1}


@pytest.mark.parametrize("other", ["", '"x" y\n'])
def test_only_spaces_and_tabs_split_between_spaces(tmp_path, other):
    text = "a b\n" + "x\xa0y\n" * 3 + "x\ty\n" + other
    found = counted(tmp_path, text, LETTERS, source={"delimiter": " "})
    assert found == {(None, None): 3, ("x", "y"): 1 + bool(other)}


@pytest.mark.parametrize(
    ("zone", "as_instants", "as_text"),
    [(None, 2, 1), ("UTC", 2, 2), ("America/Los_Angeles", 1, 1), ("Asia/Tokyo", 2, 2)],
)
def test_an_instant_keeps_its_day_whatever_the_dtype(tmp_path, zone, as_instants, as_text):
    schema = {"columns": {"day": COLUMNS["day"]}, "source": {"time_zone": zone} if zone else {}}
    alike = [pd.Timestamp("2024-01-01 22:00-05:00")] * 20
    mixed = pd.DataFrame({"day": [*alike, pd.Timestamp("2024-01-03 12:00+01:00")]})
    mixed.to_csv(tmp_path / "t.csv", index=False)
    for source, day in [
        (pd.DataFrame({"day": alike}), as_instants),
        (mixed, as_instants),
        (mixed.astype(str), as_instants),
        (tmp_path / "t.csv", as_text),
    ]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = g2.PrivateTable(source, schema, rho=1e13)
        assert Counter(exact_counts(table, "day"))[(date(2024, 1, day),)] == 20
        assert ["time_zone" in str(w.message) for w in caught] == [not zone]

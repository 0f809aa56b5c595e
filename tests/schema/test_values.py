"""Each field is read as one value, whatever its type, its collation or its engine."""

import json
import sqlite3
import warnings
from collections import Counter
from contextlib import closing
from datetime import date, datetime, timedelta
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import psycopg
import pyarrow as pa
import pytest

import gammatwo as g2
from engines import load
from gammatwo.schema.canonical import canonical_id
from gammatwo.schema.schema import load_schema
from gammatwo.schema.spelling import Spelling
from gammatwo.schema.timestamps import microseconds
from gammatwo.sources.kept import KeptRows
from gammatwo.sources.opening import engine_for
from support import exact_counts, exact_table, run_cli

DAYS = {"range": ["2024-01-01", "2024-01-02"]}
HOURS = DAYS | {"step": "hour"}


def kept(source, declared, item="c0", /, **sections):
    """How many of the rows that count have each value of the item."""
    schema = load_schema({"table": "t", "columns": {"x": declared}, **sections})
    engine = engine_for(source, schema)
    rows = engine.run(f"SELECT {item}, sum(n) FROM ({KeptRows(engine).sql}) r GROUP BY 1")
    return Counter({value: int(n) for value, n in rows})


def report(source, declared):
    with warnings.catch_warnings(record=True, action="always") as caught:
        g2.PrivateTable(source, {"columns": {"x": declared}}, epsilon=1)
    return "\n".join(str(warning.message) for warning in caught)


def run(source, sql):
    if not isinstance(source, str):
        source.sql(sql)
        return
    with psycopg.connect(source) as connection:
        connection.execute(sql)


def holding(engine, request, **columns):
    frame = pa.table(columns)
    if engine == "frame":
        return frame
    if engine == "csv":
        frame.to_pandas().assign(y=1).to_csv(
            path := request.getfixturevalue("tmp_path") / "t.csv", index=False
        )
        return path
    load(source := request.getfixturevalue(engine), "t", frame)
    return source


AMOUNTS = {
    "8.90%": 8.9,
    "-8,9 %": -8.9,
    "$4,53,375.00": 453375,
    "₹1,00,000": 100000,
    "$-": 0,
    " $ -   ": 0,
    "- €": 0,
    "12.50 USD": 12.5,
    "EUR 1.200,50": 1200.5,
    "R$ 12.50": 12.5,
    "-US$5": -5,
    "$(5.25)": -5.25,
    "(5.25%)": -5.25,
    "CHF 1’200.50": 1200.5,
    "kr 12,-": 12,
    "12,50\xa0zł": 12.5,
    "5.25-": -5.25,
    '="12"': 12,
    "'12": 12,
    "inf": 1e6,
    "-Infinity": -1e6,
    "1e400": 1e6,
    "-": None,
    "%": None,
    "-5-": None,
    "(5": None,
    "5-6": None,
    "$5%": None,
    "12 Oak": None,
    "TOP 10": None,
    "=1+2": None,
    "12\u2028x": None,
}


def test_amounts_as_ledgers_show_them():
    column = load_schema({"columns": {"x": {"bounds": [-1e6, 1e6]}}}).columns[0]
    for text, expected in AMOUNTS.items():
        number = Spelling().number(text)
        assert (number and np.clip(number, column.low, column.high)) == expected, text


@pytest.mark.parametrize("engine", ["csv", "frame", "postgres"])
def test_amounts_in_a_source(engine, request):
    source = holding(engine, request, x=list(AMOUNTS))
    assert kept(source, {"bounds": [-1e6, 1e6]}, "x0") == Counter(AMOUNTS.values())


@pytest.mark.parametrize("engine", ["csv", "frame", "postgres"])
def test_infinity_clamps_and_nan_is_missing(engine, request):
    source = holding(engine, request, x=[np.inf, np.inf, -np.inf, np.nan])
    assert kept(source, {"bounds": [0, 5]}, "x0") == {5: 2, 0: 1, None: 1}
    assert kept(source, {"range": [0, 5], "clamp": True}) == {5: 2, 0: 1, 6: 1}
    assert kept(source, {"range": [0, 5]}) == {6: 4}
    assert kept(source, {"bins": ["-inf", 0, "inf"]}) == {1: 2, 0: 1, 2: 1}
    assert kept(source, {"bins": [-1, 0, 1]}) == {2: 4}


def test_extreme_values_in_postgres(postgres):
    run(
        postgres,
        "CREATE TABLE t AS SELECT unnest('{1e400, -1e400, 1e-400, NaN, 1.14}'::numeric[]) AS x",
    )
    assert kept(postgres, {"bounds": [-2, 2]}, "x0") == dict.fromkeys([2, -2, 0, None, 1.14], 1)
    for kind, far in [("date", "5874897-01-01"), ("timestamptz", "294276-12-31 23:00Z")]:
        values = f"'{{infinity, -infinity, {far}, 2024-01-01 12:00Z, NULL}}'::{kind}[]"
        run(postgres, f"DROP TABLE t; CREATE TABLE t AS SELECT unnest({values}) AS x")
        zone = {"source": {"time_zone": "Pacific/Guam"}}
        assert kept(postgres, DAYS | {"clamp": True}, **zone) == {0: 2, 1: 2, 2: 1}
        assert kept(postgres, HOURS, **zone) == {22 * (kind != "date"): 1, 48: 4}
        with warnings.catch_warnings(action="ignore"):
            g2.PrivateTable(postgres, {"table": "t", "columns": {"x": DAYS}, **zone}, 1)


def test_a_long_decimal_is_the_number_that_it_spells():
    values = [Decimal(cents) / 100 for cents in range(200)]
    frame = pa.table({"x": pa.array(values, pa.decimal128(38, 18))})
    assert kept(frame, {"bounds": [0, 2]}, "x0") == Counter(map(float, values))


TIMES = {
    "2024-01-01 10:30:15.25": datetime(2024, 1, 1, 10, 30, 15, 250000),
    "2024-01-01T23:59:59.9999999": datetime(2024, 1, 1, 23, 59, 59, 999999),
    "2024-01-02": datetime(2024, 1, 2),
    "2/1/2024 12:05 AM": datetime(2024, 1, 2, 0, 5),
    "1 Jan 2024, 1:05:09 pm": datetime(2024, 1, 1, 13, 5, 9),
    "2024-01-01 23:59:60": datetime(2024, 1, 1, 23, 59, 59),
    "2024-01-01T20:45:01.5Z": datetime(2024, 1, 2, 2, 15, 1, 500000),
    "2024-01-01 10:10:10-03:30": datetime(2024, 1, 1, 19, 10, 10),
    "2023-12-31 23:59:59": datetime(2024, 1, 1),
    "2030-01-01 00:30": datetime(2024, 1, 2, 23, 59, 59, 999999),
    "2024-01-01 25:00": None,
    "2024-01-01 10:30\n": datetime(2024, 1, 1, 10, 30),
    "soon": None,
}


@pytest.mark.parametrize("engine", ["csv", "frame", "postgres", "spark"])
def test_times_in_text_are_kept_to_the_microsecond(engine, request):
    source = holding(engine, request, x=list(TIMES))
    settings = {"time_zone": "Asia/Kolkata", "date_order": "dmy"}
    schema = load_schema({"columns": {"x": HOURS | {"clamp": True}}, "source": settings})
    expected = [time and microseconds(time) for time in TIMES.values()]
    assert kept(source, HOURS | {"clamp": True}, "x0", source=settings) == Counter(expected)
    assert [schema.columns[0].number(x, schema.source.spelling()) for x in TIMES] == expected


@pytest.mark.parametrize("engine", ["postgres", "spark"])
def test_typed_times_in_a_database(engine, request):
    source = request.getfixturevalue(engine)
    naive, zoned = (
        ("TIMESTAMP_NTZ", "TIMESTAMP") if engine == "spark" else ("TIMESTAMP", "TIMESTAMPTZ")
    )
    for kind, hour in [(naive, 10), (zoned, 11)]:
        value = f"CAST('2024-01-01 10:30:15.000001{'Z' * (kind == zoned)}' AS {kind})"
        view = "OR REPLACE TEMP VIEW t" if engine == "spark" else "VIEW t"
        run(source, "DROP VIEW IF EXISTS t")
        run(source, f"CREATE {view} AS SELECT {value} AS x")
        found = kept(source, HOURS, "x0", source={"time_zone": "Europe/Oslo"})
        assert found == {microseconds(datetime(2024, 1, 1, hour, 30, 15, 1)): 1}


@pytest.mark.parametrize("zone", [None, "UTC"])
@pytest.mark.parametrize("day", [date(2024, 1, 1), date(1969, 12, 30)])
def test_the_last_instant_of_a_day_stays_on_it(day, zone, tmp_path):
    frame = pd.DataFrame({"x": [pd.Timestamp(f"{day} 23:59:59.9999999", tz=zone)]})
    frame.to_parquet(tmp_path / "t.parquet")
    days = {"range": [day, day + timedelta(1)]}
    sources = [frame, frame.astype(str)]
    if day.year > 1970 or not zone:  # DuckDB itself cuts zoned nanoseconds towards 1970.
        sources += [pa.table(frame), pl.from_pandas(frame), tmp_path / "t.parquet"]
    for source in sources:
        assert kept(source, days) == {0: 1} and kept(source, days | {"step": "hour"}) == {23: 1}


@pytest.mark.parametrize(
    ("value", "is_timed"),
    [
        (datetime(2024, 1, 1, 0, 0, 1), True),
        ("1/1/2024 12:00 PM", True),
        ("2024-01-01T00:00:00.001", True),
        (datetime(2024, 1, 1), False),
        (date(2024, 1, 1), False),
        ("2024-01-01T00:00:00.000", False),
        ("1/1/2024 12:00:00 AM", False),
        ("2024-01-01 00:00", False),
    ],
)
def test_the_owner_is_told_that_times_were_dropped(value, is_timed):
    frame = pa.table({"x": [value]})
    assert ('step = "hour"' in report(frame, DAYS)) == is_timed and not report(frame, HOURS)


def saved_with_blanks(kind, path):
    values = ["", " ", "a", "b", None]
    if kind == "jsonl":
        path.write_text("\n".join(json.dumps({"s": value}) for value in values))
    elif kind == "sqlite":
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("CREATE TABLE t (s)")
            database.executemany("INSERT INTO t VALUES (?)", zip(values))
    elif kind == "parquet":
        pl.DataFrame({"s": values}).write_parquet(path)
    else:
        return {"pandas": pd.DataFrame, "polars": pl.DataFrame}[kind]({"s": values})
    return path


@pytest.mark.parametrize("kind", ["pandas", "polars", "parquet", "jsonl", "sqlite"])
def test_blank_text_is_a_value_if_it_is_listed(kind, tmp_path):
    source = saved_with_blanks(kind, tmp_path / f"t.{kind}")
    table = g2.PrivateTable(source, {"columns": {"s": {"values": ["", "a", "b"]}}}, rho=1e13)
    assert exact_counts(table, "s") == {("",): 2, ("a",): 1, ("b",): 1, (None,): 1}
    assert round(table.sql("SELECT COUNT(*) n FROM t WHERE s <> 'a'", 1e-3).rows[0]["n"]) == 3
    with pytest.warns(g2.UnmatchedValues, match='add "" to its values'):
        g2.PrivateTable(source, {"columns": {"s": {"values": ["a", "b"], "other": "c"}}}, 1)


def test_csv_output_tells_blank_text_from_null(tmp_path):
    path, store = saved_with_blanks("parquet", tmp_path / "t.parquet"), tmp_path / "t.g2"
    exact_table(path, {"columns": {"s": {"values": ["", "a"]}}}, store=store)
    shown = run_cli("query", store, "SELECT s, COUNT(*) FROM t GROUP BY s", "--format", "csv")
    assert [line.partition(",")[0] for line in shown.stdout.splitlines()] == ["s", '""', "a", ""]


def test_blank_text_is_found_only_where_it_is_not_a_missing_value(tmp_path, seeded):
    frame = pd.DataFrame({"s": ["", "a"] * 300, "y": 2})
    frame.to_csv(tmp_path / "t.csv", index=False)
    for source, values in [(frame, ["", "a", "other"]), (tmp_path / "t.csv", ["a", "other"])]:
        assert g2.PrivateTable(source, rho=10).schema["columns"]["s"]["values"] == values


def test_a_code_that_is_guarded_as_text_is_not_found_as_a_number(tmp_path, seeded):
    pd.DataFrame({"zip": ['="02134"'] * 99, "n": '="12"'}).to_csv(tmp_path / "t.csv", index=False)
    columns = g2.PrivateTable(tmp_path / "t.csv", rho=100).schema["columns"]
    assert "values" in columns["zip"] and "range" in columns["n"]


@pytest.mark.parametrize("collation", ["NOACCENT", "NOCASE.NOACCENT", "de"])
def test_a_collation_lets_no_row_speak_for_others(collation, tmp_path, seeded):
    with duckdb.connect(path := tmp_path / "t.duckdb") as database:
        database.execute(
            f"CREATE TABLE t (x VARCHAR COLLATE {collation}, id VARCHAR COLLATE {collation});"
            "INSERT INTO t VALUES ('Zurich', 'e0');"
            "INSERT INTO t SELECT 'Zürich', 'é' || i FROM range(500) r(i)"
        )
    unit = {"column": "id", "max_rows": 1}
    assert kept(path, {"values": ["Zurich", "Zürich"]}, unit=unit) == {0: 1, 1: 500}
    found = exact_table(path, {"columns": {"x": {}}}).schema["columns"]["x"]
    assert found["values"] == ["Zürich", "other"]


def test_a_collation_in_spark(spark):
    spark.sql(
        "CREATE TEMP VIEW t AS SELECT collate(x, 'UNICODE_CI_AI') AS x "
        "FROM VALUES ('Zurich'), ('Zürich'), ('Zürich') v(x)"
    )
    unit = {"column": "x", "max_rows": 1}
    assert kept(spark, {"values": ["Zurich", "Zürich"]}, unit=unit) == {0: 1, 1: 1}


PEOPLE = [
    ["7", "007", "+7", "7.0", " 7\u2003", "7e0", "0.7E1", "７"],
    ["0", "-0", "0.00"],
    ["-7", "-07"],
    ["1.5", "1.50"],
    ["ÉMILE", "émile", "e\u0301mile", "\u3000Émile\u200b"],
    ["emile", "EMILE\t", "emile\n", "emile\u2028"],
    ["ISIK", "isik"],
    ["ann lee", "Ann\xa0Lee", "ann  lee"],
    ["2024-01-01T10:00:00", "2024-01-01 10:00"],
    ["12345678901234567890"],
    ["12345678901234567891"],
    ["1.2.3.4"],
    ["7a", "007A"],
]
NOBODY = ["", " ", "NaN", "NA", "null", "\xa0", None]


@pytest.mark.parametrize("engine", ["csv", "frame", "postgres", "spark"])
def test_every_engine_tells_people_apart_as_python_does(engine, request):
    ids = [spelled for person in PEOPLE for spelled in person]
    source = holding(engine, request, x=[1] * len(ids + NOBODY), id=ids + NOBODY)
    if engine == "postgres":
        run(source, 'ALTER TABLE t ALTER id TYPE TEXT COLLATE "tr-x-icu"')
    found = kept(source, {"range": [0, 1]}, "person", unit={"column": "id", "max_rows": 99})
    keys = [canonical_id(person[0], Spelling()) for person in PEOPLE]
    expected = {
        key.encode("ascii", "backslashreplace").decode(): len(person)
        for key, person in zip(keys, PEOPLE, strict=True)
    }
    assert found == expected and len(expected) == len(PEOPLE)


def test_no_setting_or_locale_of_postgres_decides_who_is_who(postgres_server, postgres):
    name, unit = postgres.rpartition("/")[2] + "c", {"column": "id", "max_rows": 1}
    with psycopg.connect(postgres, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} LOCALE 'C' ENCODING LATIN1 TEMPLATE template0")
        connection.execute(f"ALTER DATABASE {name} SET extra_float_digits = 0")
    url = f"{postgres_server}/{name}"
    run(url, "CREATE TABLE t AS SELECT 1 AS x, unnest('{ÉMILE, émile, µ}'::text[]) AS id")
    assert kept(url, {"range": [1, 2]}, unit=unit) == {0: 2}
    ids = "1234567890123450::float8 + generate_series(1, 8) / 2.0"
    run(url, f"DROP TABLE t; CREATE TABLE t AS SELECT 1 AS x, {ids} AS id")
    assert kept(url, {"range": [1, 2]}, unit=unit) == {0: 8}


FAR = np.array(["2024-01-01", "999999999-01-01"], "M8[s]")
UNUSUAL_TYPES = {
    "sparse": (lambda: pd.Series(pd.arrays.SparseArray([1, 0])), [0, 1]),
    "sparse floats": (lambda: pd.Series(pd.arrays.SparseArray([1, np.nan])), [1, None]),
    "big-endian": (lambda: pd.Series(np.array([1, 2], ">i4")), [1, 2]),
    "long double": (lambda: pd.Series(np.longdouble([1, 2])), [1, 2]),
    "long integer": (lambda: pd.Series([1, -(10**5000)], dtype=object), [1, 0]),
    "bytes": (lambda: pd.Series([b"1", b"\xff"]), [1, None]),
    "all null": (lambda: pl.Series([None, None]), [None, None]),
    "half": (lambda: pa.array(np.float16([1, 2])), [1, 2]),
    "wide decimal": (lambda: pa.array([1, 10**70], pa.decimal256(76, 2)), [1, 5]),
    "binary": (lambda: pa.array(["１".encode(), b"\xff"]), [1, None]),
    "duration": (lambda: pa.array([1, 2**62], pa.duration("s")), [None, None]),
    "Polars duration": (lambda: pl.Series([1, 2**62]).cast(pl.Duration("ms")), [None, None]),
}


def frame_of(column):
    if isinstance(column, pd.Series | pl.Series):
        return column.rename("x").to_frame()
    return pa.table({"x": column, "unused": pa.array([1, 1], pa.decimal256(76, 2))})


@pytest.mark.parametrize("name", UNUSUAL_TYPES)
def test_a_column_of_an_unusual_type_is_read(name):
    make, expected = UNUSUAL_TYPES[name]
    assert kept(frame_of(make()), {"bounds": [0, 5]}, "x0") == Counter(expected)


def test_one_far_time_does_not_stop_a_load():
    milliseconds = [1704067200000, 2**62]
    for column in (
        pd.Series(FAR),
        pd.Series(FAR).dt.tz_localize("UTC"),
        pa.array(milliseconds, pa.timestamp("ms", "UTC")),
        pl.Series(milliseconds).cast(pl.Datetime("ms")),
    ):
        assert kept(frame_of(column), DAYS | {"clamp": True}) == {0: 1, 1: 1}


def test_nested_fields_of_a_frame():
    users = [{"plan": "a", "at": {"age": 3}}, {"plan": "b", "at": None}, None]
    columns = {"user.plan": {"values": ["a", "b"]}, "user.at.age": {"range": [0, 5]}}
    for frame in (pd.DataFrame, pl.DataFrame, pa.table):
        table = exact_table(frame({"user": users}), {"columns": columns})
        found = exact_counts(table, "user.plan, t.user.at.age")
        assert found == {("a", 3): 1, ("b", None): 1, (None, None): 1}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_no_row_decides_whether_a_nested_field_loads(frame):
    columns = {"user.home.city": {"values": ["a"]}, "user.absent": {"values": ["a"]}}
    usual = [{"home": {"city": "a"}, "none": None}] * 2
    for users in (usual, [*usual, {"home.city": "b", "absent": "b"}]):
        table = exact_table(frame({"user": users}), {"columns": columns})
        assert exact_counts(table, '"user.home.city", "user.absent"')["a", None] == 2


@pytest.mark.parametrize("frame", [pl.DataFrame, pa.table])
def test_one_persons_own_field_is_never_named(frame, seeded, capsys):
    users = [{"plan": "a", "secret": "b"}] + [{"plan": "a"}] * 2000
    table = g2.PrivateTable(frame({"user": users, "n": [5] * len(users)}), epsilon=5)
    assert {*table.schema["columns"]} == {"user.plan", "n"}
    assert "secret" not in capsys.readouterr().err


def test_totals_in_a_frame_are_reported_and_a_database_has_no_footer(postgres):
    frame = pd.DataFrame({"x": [*"abcdefgh", "Total"], "y": [*range(3, 11), 52]})
    with pytest.warns(g2.UnmatchedValues, match="skip_footer"):
        g2.PrivateTable(frame, {"columns": {"y": {"range": [0, 99]}}}, 1)
    with pytest.raises(ValueError, match="no order"):
        kept(postgres, DAYS, source={"skip_footer": 1})

"""A soft column keeps every value, in every engine, and no value can make that fail."""

import math
from datetime import date, datetime

import numpy as np
import psycopg
import pyarrow as pa
import pytest

import gammatwo as g2
from engines import load
from gammatwo.schema.catalog import described
from gammatwo.schema.schema import load_schema
from gammatwo.schema.spelling import Spelling
from gammatwo.sources.kept import KeptRows
from gammatwo.sources.opening import engine_for, open_counts
from support import NEGLIGIBLE, exact_table

SPAN = ["2020-01-15", "2020-03-31"]
WHOLE, REAL = {"range": [0, 9], "soft": True}, {"bounds": [0, 10], "soft": True}
DAY, MONTH, WEEK, HOUR = (
    {"range": SPAN, "step": step, "soft": True} for step in ("day", "month", "week", "hour")
)
NUMBERS = [-math.inf, -1e308, -1.0, 0.0, 1e-320, 2.5, 9.0, 10.0, 10.5, 1e19, math.inf, math.nan]
DAYS = [date(1, 1, 1), date(1582, 10, 10), date(2020, 1, 14), date(2020, 1, 15), date(2020, 2, 29)]
DAYS += [date(2020, 3, 31), date(2020, 4, 1), date(9999, 12, 31)]
TEXTS = ["7", " 130", "-4", "1e308", "1e999", "-inf", "2.5", "130.5", "$1,200.00", "n/a", "true"]
TIMES = ["2020-01-14 23:59:59", "2020-02-29T08:30:15", "1 April 2020", "9999-12-31 23:10", "soon"]
TIMES += ["0001-01-01 00:00", "31/12/31", "2020-03-31 23:59:59.5"]
COLUMNS = {
    "a": (WHOLE, NUMBERS),
    "b": (WHOLE, [-(2**63), -1, 0, 9, 10, 2**63 - 1]),
    "c": (REAL, NUMBERS),
    "d": (DAY, DAYS),
    "e": (MONTH, DAYS),
    "f": (WEEK, DAYS),
    "g": (HOUR, DAYS),
    "h": (WHOLE, TEXTS),
    "i": (REAL, TEXTS),
    "j": (MONTH, TIMES),
    "k": (HOUR, TIMES),
    "l": (WHOLE | {"range": [-3, 9]}, [-3.5, -2.5, -0.1, 0.1, 3 + 1e-15, float(np.float32(7.1))]),
}
FRAME = pa.table({name: (own + [None] * 13)[:13] for name, (_, own) in COLUMNS.items()})
SCHEMA = {"table": "t", "columns": {name: declared for name, (declared, _) in COLUMNS.items()}}


@pytest.fixture(params=["local", "postgres", pytest.param("spark", marks=pytest.mark.slow)])
def source(request):
    if request.param == "local":
        return FRAME
    load(engine := request.getfixturevalue(request.param), "t", FRAME)
    return engine


def test_each_engine_keeps_the_cells_and_numbers_that_the_column_gives(source):
    schema = load_schema(SCHEMA)
    engine = engine_for(source, schema)
    rows = engine.run(KeptRows(engine).sql)
    for axis, column in enumerate(schema.columns):
        kept = [(row[axis], row[len(COLUMNS) + axis]) for row in rows for _ in range(row[-1])]
        values = FRAME[column.name].to_pylist()
        numbers = [column.number(x, engine.spelling) for x in values]
        expected = [(column.cell_at(x), None if x is None else float(x)) for x in numbers]
        assert sorted(kept, key=repr) == sorted(expected, key=repr), column.name


def test_each_engine_tests_raw_values_and_has_the_same_fingerprint(source):
    few = {"table": "t", "columns": {name: SCHEMA["columns"][name] for name in "bcdk"}}
    expected = {
        "b > 1000 OR c < -1e299": 3,
        "month(d) = 1 OR (year(d) = 9999 AND dayname(d) = 'Friday')": 4,
        "c - 1 > 9": 3,
        "hour(k) = 23": 3,
    }
    items = ", ".join(f"COUNT_IF({test}) n{i}" for i, test in enumerate(expected))
    (row,) = exact_table(source, few).sql(f"SELECT {items} FROM t", NEGLIGIBLE)
    assert [round(row[f"n{i}"]) for i in range(len(expected))] == list(expected.values())
    ours, local = (open_counts(x, load_schema(few), False).fingerprint for x in (source, FRAME))
    assert ours == local


def test_postgresqls_dates_without_end_are_the_first_and_the_last(postgres):
    with psycopg.connect(postgres) as connection:
        connection.execute(
            "CREATE TABLE t AS SELECT x::DATE AS d, x::TIMESTAMP AS s FROM unnest(ARRAY"
            "['infinity', '-infinity', '200000-01-01', '4000-01-01 BC', '2020-02-01']) x"
        )
    table = exact_table(postgres, {"table": "t", "columns": {"d": MONTH, "s": HOUR}})
    sql = "SELECT COUNT_IF(year(d) = 9999) a, COUNT_IF(s < '1000-01-01') b, COUNT(s) c FROM t"
    assert [round(table.sql(sql, NEGLIGIBLE).rows[0][x]) for x in "abc"] == [2, 2, 5]


@pytest.mark.parametrize(
    ("declared", "value", "number", "place"),
    [
        (WHOLE, "130", 130, "above"),
        (WHOLE, -1, -1, "below"),
        (WHOLE, 130.5, 130.5, "above"),
        (WHOLE, -0.25, -0.25, "below"),
        (REAL | {"bounds": [0, 0.5]}, "True", 1, "above"),
        (REAL, 10.25, 10.25, "above"),
        (REAL, -math.inf, -1e300, "below"),
        (REAL, math.nan, None, "null"),
        (MONTH, "2020-01-14", 18275, "below"),
        (DAY, "31/12/31", 22644, "above"),
        (DAY, "31/12/99", 10956, "below"),
        (HOUR, datetime(2020, 4, 1, 0, 0, 1), 1585699201e6, "above"),
    ],
)
def test_a_value_beyond_the_guide_is_kept_in_an_outer_cell(declared, value, number, place):
    (column,) = load_schema({"columns": {"x": declared}}).columns
    cell = {"below": 0, "above": column.size - 1, "null": column.size}[place]
    assert (column.number(value, Spelling()), column.cell(value, Spelling())) == (number, cell)


@pytest.mark.parametrize(
    ("declared", "values"),
    [
        (
            REAL,
            [s * 10.0**e * m for s in (1, -1) for e in (1, 7, 18, 299) for m in (1.1, 1.100001)],
        ),
        (WHOLE, [2, 2.5, 10, 11, 2**52, 2**52 + 1, 2**62, 2**62 + 2**40, -1, -2]),
        (DAY, [date(1, 1, 1), date(1, 1, 2), date(9999, 12, 30), date(9999, 12, 31)]),
        (HOUR, [datetime(2021, 1, 1, 0, 0, 0, 1), datetime(2021, 1, 1), datetime(9999, 1, 1)]),
    ],
)
def test_the_fingerprint_tells_values_apart_far_beyond_the_guide(declared, values):
    schema = load_schema({"columns": {"x": declared}})
    prints = {open_counts(pa.table({"x": [x]}), schema, False).fingerprint for x in values}
    assert len(prints) == len(values)


@pytest.mark.parametrize(
    ("schema", "message"),
    [
        ({"columns": {"x": WHOLE | {"clamp": True}}}, "Remove clamp, or soft"),
        ({"columns": {"x": REAL | {"soft": "yes"}}}, "true or false"),
        ({"columns": {"x": {"values": [1], "soft": True}}}, "give it other"),
        ({"columns": {"x": {"bins": [0, 1], "soft": True}}}, "-inf and inf"),
        ({"columns": {"x": REAL, "d": DAY}, "time": {"column": "d"}}, "column 'x', column 'd'"),
        (
            {
                "columns": {"d": {"range": SPAN}},
                "time": {"column": "d"},
                "unit": {"column": "id", "max_rows": 2, "soft": True},
            },
            r"Remove soft from \[unit\]",
        ),
    ],
)
def test_soft_is_refused_where_it_has_no_meaning(schema, message):
    with pytest.raises(ValueError, match=message):
        load_schema(schema)


def test_a_soft_schema_is_declared_as_it_was_loaded_and_is_described():
    unit = {"column": "id", "max_rows": 3, "soft": True}
    schema = load_schema({"unit": unit, "columns": {"x": REAL, "d": MONTH}})
    assert schema.declaration()["columns"] == {"x": REAL, "d": MONTH}
    assert [row["values"] for row in described(schema)] == [
        "mostly 0 to 10; others are kept",
        "mostly 2020-01-15 to 2020-03-31, by month; others are kept",
        "mostly up to 3 row(s) each; none is dropped",
    ]


def test_a_balancer_takes_a_value_beyond_the_guide_as_it_is():
    balancer = g2.Balancer(schema={"columns": {"x": WHOLE, "d": DAY}}, strict=True, seed=0)
    signs = [
        balancer.assign({"x": [130, -7][i % 2], "d": "1 May 2031"}, f"u{i}") for i in range(200)
    ]
    assert max(abs(sum(signs[::2])), abs(sum(signs[1::2]))) <= 6
    assert balancer.log()[0]["covariates"] == {"x": 130, "d": "2031-05-01"}


@pytest.mark.parametrize(("declared", "hint"), [(DAY, "reads as a date"), (WHOLE, "holds text")])
def test_a_soft_column_that_matches_nothing_is_not_blamed_on_its_guide(declared, hint):
    with pytest.warns(g2.UnmatchedValues, match=hint):
        g2.PrivateTable(pa.table({"x": ["soon"]}), {"columns": {"x": declared}}, rho=1)

"""A column of hours answers as DuckDB does, and a column of days refuses what needs the time."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest

import gammatwo as g2
from gammatwo.schema.catalog import described
from gammatwo.schema.schema import load_schema
from gammatwo.sql.lower import CompileOptions
from gammatwo.statements.statement import plan_of
from judge import Judge

# The range crosses 1970, where rounding down and rounding towards zero part.
START, RANGE = datetime(1969, 12, 20), [date(1969, 12, 20), date(1970, 2, 7)]
HOURS = {"range": RANGE, "step": "hour"}
COLUMNS = {"ts": HOURS, "te": HOURS, "day": {"range": RANGE}, "age": {"range": [0, 4]}}
EDGES = [
    *[datetime(1970, 1, 5), datetime(1970, 1, 5, 10), datetime(1970, 1, 5, 10, 30, 15)],
    *[datetime(1970, 1, 5, 10, 30, 15, 1), datetime(1970, 1, 4, 23, 59, 59, 999999), None, START],
]


@pytest.fixture(scope="module")
def judge():
    rng = np.random.default_rng(0)

    def times():
        steps = rng.choice([1, 10**6, 18 * 10**8], 70)
        drawn = rng.integers(0, 50 * 86400 * 10**6, 70) // steps * steps
        return [*EDGES, *(START + timedelta(microseconds=x) for x in drawn.tolist())]

    days = [x and x.date() for x in times()]
    rows = {"ts": times(), "te": times()[::-1], "day": days, "age": np.arange(77) % 5}
    return Judge(rows, COLUMNS)


@pytest.mark.parametrize(
    "test",
    [
        *[f"ts {x} '1970-01-05 10:30:15'" for x in ["<", "<=", "=", "IS DISTINCT FROM"]],
        *["ts <= '1970-01-05'", "ts >= DATE '1970-01-05'", "ts > '1970-01-05 10:00'"],
        *["ts IN ('1970-01-05', TIMESTAMP '1970-01-05 10:30:15.000001')", "ts < 'infinity'"],
        *["ts BETWEEN '1969-12-25' AND '1970-01-04 23:59:59'", "hour(ts) >= 12", "minute(ts) < 30"],
        *["ts - INTERVAL 10 HOUR > '1970-01-05'", "ts + INTERVAL 90 MINUTE >= '1970-01-05 12:00'"],
        *["te - ts > INTERVAL 3 DAY", "te > ts + INTERVAL '1 month 90 minutes'", "ts > day"],
        *["ts + INTERVAL (age) HOUR > te", "ts = date_trunc('hour', ts)", "epoch(ts) > 383415"],
        *["strftime(ts, '%H:%M') >= '09:30'", "coalesce(ts, te) <= '1970-01-05'"],
        "CASE DATE '1970-01-05' WHEN ts THEN true ELSE false END",
        *["day <= '1970-01-05'", "day + INTERVAL 48 HOUR > '1970-01-05 00:00'", "day < 'infinity'"],
    ],
)
def test_a_condition_counts_as_duckdb_does(judge, test):
    judge.counts(test)


@pytest.mark.parametrize(
    "key",
    [
        *["EXTRACT(hour FROM ts)", "date_part('minute', ts)", "second(ts)", "dayname(ts)"],
        *["date_trunc('hour', ts)", "date_trunc('week', ts + INTERVAL 90 MINUTE)", "ts::DATE"],
        *["time_bucket(INTERVAL 6 HOUR, ts)", "time_bucket(INTERVAL 100 MINUTE, ts)"],
        *["time_bucket(INTERVAL 1 DAY, ts, INTERVAL 30 MINUTE)", "(ts - INTERVAL 5 HOUR)::DATE"],
        *["strftime(ts, '%m-%d %p')", "left(ts::VARCHAR, 7)", "hour(least(ts, te))"],
        *[f"date_diff('{unit}', ts, te)" for unit in ["hour", "day", "week", "month"]],
        *["date_sub('day', ts, te)", "hour(te - ts)", "date_diff('hour', day::DATE, te) // 99"],
        "epoch(date_trunc('month', day))",
        "day + CASE WHEN minute(ts) > 9 THEN INTERVAL 1 MONTH ELSE INTERVAL 30 DAY END",
    ],
)
def test_a_key_groups_as_duckdb_does(judge, key):
    judge.groups(key)


def test_aggregates_read_the_exact_times(judge):
    judge.agrees(
        "SELECT COUNT(DISTINCT ts) a, COUNT(DISTINCT date_trunc('minute', ts)) b, COUNT(ts) c, "
        "SUM(date_diff('second', ts, te) % 7) d, AVG(epoch(te - ts)) e, SUM(epoch_ms(ts) % 7) f "
        "FROM t"
    )
    (row,) = judge.ask(sql := "SELECT QUANTILE_DISC(ts, 0.3) q FROM t")
    ((truth,),) = judge.duckdb.execute(sql).fetchall()
    assert row["q_low"] <= truth <= row["q_high"] < row["q_low"] + timedelta(hours=3)


def test_the_column_alone_groups_by_hour_and_gives_datetimes(judge):
    where = "ts BETWEEN '1970-01-05' AND '1970-01-05 00:10:00'"
    result = judge.table.sql(f"SELECT ts, ts::DATE d, COUNT(*) FROM t WHERE {where} GROUP BY ts", 1)
    assert [(row["ts"], row["d"]) for row in result] == [(datetime(1970, 1, 5), date(1970, 1, 5))]
    assert "ts is grouped by the hour" in result.notes[0]
    assert str(result.to_arrow().schema.field("ts").type) == "timestamp[us]"
    assert described(judge.table._session.schema)[0]["type"] == "timestamp"


def test_where_narrows_the_steps_that_are_shorter_than_an_hour(judge):
    for day in ["1970-01-05", "1970-01-04"]:
        where = f"ts::DATE = '{day}'"
        judge.groups("date_trunc('second', ts)", f"{where} AND hour(ts) IN (10, 11)")
        judge.groups("date_trunc('minute', ts)", where)
        sql = (
            f"SELECT time_bucket(INTERVAL 15 MINUTE, ts), COUNT(*) FROM t WHERE {where} GROUP BY 1"
        )
        assert len(judge.table.sql(sql, 1)) == 24 * 4 + 1


def test_a_word_that_is_no_unit_is_named(judge):
    for column in ("ts", "day"):
        judge.refuses(f"SELECT COUNT(*) FROM t GROUP BY date_trunc('mnth', {column})", "not recog")


def test_a_test_on_whole_hours_is_one_of_cells(judge):
    def where(test):
        sql = f"SELECT COUNT(*) FROM t WHERE {test}"
        (measured,) = plan_of(
            sql, load_schema(judge.table.schema), CompileOptions()
        ).measured.values()
        return measured.where

    for test in ["ts >= '1970-01-05 10:00'", "hour(ts - INTERVAL 5 HOUR) = 3", "year(ts) = 1970"]:
        assert where(test).rest is None
    assert where("ts > '1970-01-05 10:00'").rest is not None


@pytest.mark.parametrize("key", ["ts + INTERVAL 1 HOUR", "te - ts", "ts::VARCHAR", "epoch(ts)"])
def test_a_key_with_too_many_times_is_refused(judge, key):
    judge.refuses(f"SELECT COUNT(*) FROM t GROUP BY {key}", "too many to list")


@pytest.mark.parametrize(
    "expression",
    [
        *["hour(day)", "EXTRACT(minute FROM day)", "date_part('s' || 'econd', day)", "epoch(day)"],
        *["strftime(day, '%Y %H')", "date_trunc('hour', day)", "time_bucket(INTERVAL 6 HOUR, day)"],
        *["day - INTERVAL 5 HOUR", "day + INTERVAL (age) HOUR", "day + age * INTERVAL 90 MINUTE"],
        *["day <= '1970-01-05 10:00'", "day IN (TIMESTAMP '1970-01-05 10:00:00')"],
        *["hour(coalesce(day::TIMESTAMP, '1970-01-01') + INTERVAL 1 DAY)"],
        *["date_diff('hour', day, DATE '1970-01-01')", "least(day, TIMESTAMP '1970-01-05 10:00')"],
    ],
)
def test_a_column_of_days_refuses_what_needs_the_time(judge, expression):
    for sql in [
        f"SELECT COUNT(*) FROM t WHERE ({expression}) IS NULL",
        f"SELECT COUNT({expression}) FROM t",
        f"SELECT {expression}, COUNT(*) FROM t GROUP BY day, age",
        f"SELECT {expression} FROM (SELECT MEDIAN(day) AS day, 1 AS age FROM t)",
    ]:
        judge.refuses(sql, 'time of day.* day step = "hour"')


def test_a_test_that_was_compiled_for_a_date_is_refused_for_an_instant(judge):
    judge.ask("SELECT COUNT(*) FROM t WHERE day + 1 > '1970-01-05'")
    judge.refuses("SELECT COUNT(*) FROM t WHERE day + 1 > '1970-01-05 10:00'", "time of day")


def test_a_table_that_grows_may_have_hours_but_is_sealed_by_dates(judge):
    with pytest.raises(ValueError, match='step = "day"'):
        g2.PrivateTable(judge.frame, {"columns": COLUMNS, "time": {"column": "ts"}}, rho=1)
    dated = judge.frame.drop_null()
    table = g2.PrivateTable(dated, {"columns": COLUMNS, "time": {"column": "day"}}, rho=1e13)
    table.advance(RANGE[1])
    (row,) = table.sql("SELECT COUNT_IF(hour(ts) > 11) a, COUNT_IF(minute(ts) > 9) b FROM t", 1e-3)
    times = dated["ts"].to_pylist()
    wanted = sum(x.hour > 11 for x in times), sum(x.minute > 9 for x in times)
    assert (round(row["a"]), round(row["b"])) == wanted

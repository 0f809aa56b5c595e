"""A key that is a function of one column is read, for free, from the blocks on that column."""

import duckdb
import numpy as np
import pandas as pd
import pytest

import gammatwo as g2
from days import day, sales, schema
from gammatwo.queries import refinement
from gammatwo.strategy.routes import estimates
from gammatwo.testing import seeded_noise
from support import NEGLIGIBLE, exact_table

DAYS = 330
ROWS = sales(2000, DAYS)
# Each case has the finer keys, the keys that follow from them, and a condition.
CASES = [
    ("day", "month(day)", "TRUE"),
    ("day", "date_trunc('month', day)", "day >= DATE '2024-01-20'"),
    ("day", "dayofweek(day)", "shop <> 'a' OR items > 7"),
    ("day", "year(day)", "dayofweek(day) = 2"),
    ("day", "day(day)", "dayofweek(day) = 2 AND items > 2"),
    ("day, shop", "shop, day(day) % 3", "items > 2"),
    ("items", "items // 4", "paid > 10.3"),
    ("items, shop", "items % 2, shop = 'b'", "day < DATE '2024-03-03'"),
    ("items, day", "LEAST(items, 3), dayofweek(day)", "day < DATE '2024-03-20'"),
]


@pytest.fixture(params=["narrow", "wide", "growing"])
def table(request):
    declared = schema(DAYS)
    if request.param != "growing":
        del declared["time"]
    if request.param == "narrow":
        declared["columns"]["paid"] = {"bins": [0, 20, 50]}
    with seeded_noise(3):
        table = exact_table(ROWS, declared)
    if request.param == "growing":
        table.advance(day(DAYS - 1))
    return table


def grouped(keys, aggregates="COUNT(*) AS n", where="TRUE", source="t"):
    return f"SELECT {keys}, {aggregates} FROM {source} WHERE {where} GROUP BY {keys} ORDER BY ALL"


def column(result, name):
    return np.array([row[name] for row in result], float)


@pytest.mark.parametrize(("fine", "coarse", "where"), CASES)
def test_it_is_the_sum_of_the_finer_answers_with_the_error_of_that_sum(table, fine, coarse, where):
    inner = grouped(fine, "COUNT(*) AS n, SUM(items) AS s", where)
    table.sql(inner, 1)
    spent = table.spent.rho
    shown = "{n} AS n, {s} AS s, {s} / {n} AS a, SUM({n}) OVER () - 2 * {s} AS x"
    ours = table.sql(grouped(coarse, shown.format(n="COUNT(*)", s="SUM(items)"), where), 100)
    assert ours.free and table.spent.rho == spent
    summed = table.sql(
        grouped(coarse, shown.format(n="SUM(n)", s="SUM(s)"), source=f"({inner})"), 1
    )
    for name in ("n", "s", "a", "x", "n_std", "s_std", "a_std", "x_std"):
        np.testing.assert_allclose(column(ours, name), column(summed, name), 1e-6, 1e-6)


@pytest.mark.parametrize(
    ("fine", "coarse", "where"),
    [*CASES[::2], ("month(day)", "quarter(day)", "TRUE"), ("items // 2", "items // 4", "TRUE")],
)
def test_without_noise_it_is_the_true_answer(table, fine, coarse, where):
    aggregates = "COUNT(*) AS n, SUM(paid) AS s, QUANTILE_DISC(items, 0.3) AS q"
    table.sql(grouped(fine, aggregates, where), NEGLIGIBLE)
    ours = table.sql(sql := grouped(coarse, aggregates, where), 0.02, min_count=0.5)
    true = duckdb.from_df(ROWS).query("t", sql).df()
    assert ours.free
    for name in "nsq":
        np.testing.assert_allclose(
            column(ours, name), true[name], atol=0.5 if name == "s" else 0.02
        )


def test_a_test_of_a_recurring_part_is_read_from_the_days(table):
    table.sql(grouped("day"), NEGLIGIBLE)
    result = table.sql("SELECT COUNT(*) AS n FROM t WHERE dayofweek(day) = 2", 0.01)
    assert result.free
    assert round(result.rows[0]["n"]) == sum(each.weekday() == 1 for each in ROWS.day)


def test_it_is_measured_when_the_finer_answers_are_too_rough_and_gains_when_they_improve(table):
    by_day, by_weekday = grouped("day, items"), grouped("dayofweek(day), items // 4")
    table.sql(by_day, 10)
    rough = column(table.sql(by_weekday, 1000), "n_std").max()
    table.sql(by_day, 1)
    result = table.sql(by_weekday, 1000)
    assert result.free and (fine := column(result, "n_std").max()) < rough / 5
    assert table.sql(by_weekday, fine * 1.001).free and not table.sql(by_weekday, fine / 1.1).free


def test_distinct_counts_do_not_add_up(table):
    table.sql(grouped("day", "COUNT(DISTINCT shop) AS n"), NEGLIGIBLE)
    result = table.sql(grouped("dayofweek(day)", "COUNT(DISTINCT shop) AS n"), 0.02, min_count=1)
    assert not result.free and np.rint(column(result, "n")).tolist() == [3] * 7


@pytest.mark.parametrize(
    "where", [pytest.param("TRUE", marks=pytest.mark.slow), "ts < '2024-02-10'"]
)
def test_months_are_read_from_the_hours_or_the_days_of_a_long_column(where):
    frame = pd.DataFrame({"ts": pd.date_range("2024-01-01", periods=500, freq="5h"), "k": 1})
    columns = {"ts": {"range": [day(0), day(3000)], "step": "hour"}, "k": {"range": [0, 9]}}
    true = duckdb.from_df(frame).query("t", sql := grouped("month(ts)", where=where)).df().n
    for fine in ("ts", "ts::DATE"):
        table = exact_table(frame, {"columns": columns})
        table.sql(f"SELECT COUNT(*) FROM t WHERE {where} GROUP BY {fine} LIMIT 1", NEGLIGIBLE)
        result = table.sql(sql, 0.05, min_count=0.5)
        assert result.free and np.rint(column(result, "n")).tolist() == true.tolist()


def test_past_its_limits_it_bounds_the_error_or_measures(monkeypatch):
    declared = {"columns": schema(DAYS)["columns"]}
    tables = [g2.PrivateTable(ROWS, declared, rho=100) for _ in range(3)]
    for table in tables:
        table.sql(grouped("day"), 1)
    sql = grouped("month(day)", "SUM(COUNT(*)) OVER () AS n")
    exact = tables[0].sql(sql, 100)
    monkeypatch.setattr(estimates, "_MOST_WEIGHTS_UNROLLED", 10)
    bounded = tables[1].sql(sql, 100)
    assert bounded.free and (column(bounded, "n_std") > column(exact, "n_std")).all()
    monkeypatch.setattr(refinement, "_MOST_SUMS", DAYS // 2)
    assert not tables[2].sql(sql, 100).free

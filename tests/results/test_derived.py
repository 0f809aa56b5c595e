"""Derived numbers: against DuckDB, against the textbook mechanism, and their intervals."""

import math
from datetime import date, timedelta

import duckdb
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gammatwo as g2
from analyst import Analyst, check
from bench import derived
from support import NEGLIGIBLE, exact_table, real_data


@pytest.mark.parametrize("form", ["split", "lumped", "mixed"], indirect=True)
@pytest.mark.parametrize("tables", [1, pytest.param(8, marks=pytest.mark.slow)])
def test_generated_statements_agree_with_duckdb(form, tables, seeded):
    widths = []
    for seed in range(start := 100 * len(form), start + tables):
        analyst = Analyst(seed)
        table = exact_table(analyst.frame, analyst.schema)
        for sql in (analyst.statement() for _ in range(8)):
            widths += check(analyst.frame, sql, table.sql(sql, NEGLIGIBLE, min_count=0.5))
    assert len(widths) > (200 if tables > 1 else 8) and np.median(widths) < 0.01


# Queries 1 and 6 of the TPC-H specification, with its validation parameters.
PRICING_SUMMARY = """
select l_returnflag, l_linestatus, sum(l_quantity) as sum_qty,
  sum(l_extendedprice) as sum_base_price,
  sum(l_extendedprice * (1 - l_discount)) as sum_disc_price,
  sum(l_extendedprice * (1 - l_discount) * (1 + l_tax)) as sum_charge,
  avg(l_quantity) as avg_qty, avg(l_extendedprice) as avg_price, avg(l_discount) as avg_disc,
  count(*) as count_order
from lineitem
where l_shipdate <= date '1998-12-01' - interval '90' day (3)
group by l_returnflag, l_linestatus
order by l_returnflag, l_linestatus;
"""
REVENUE_CHANGE = """
select sum(l_extendedprice * l_discount) as revenue
from lineitem
where l_shipdate >= date '1994-01-01' and l_shipdate < date '1994-01-01' + interval '1' year
  and l_discount between 0.06 - 0.01 and 0.06 + 0.01 and l_quantity < 24;
"""


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_tpch_queries_1_and_6(kind, rng, tmp_path):
    size, connection = 5000, duckdb.connect()
    quantities = rng.integers(1, 51, size)
    raw = {
        "quantity": quantities,
        "price": quantities * rng.uniform(900, 2000, size),
        "discount": rng.integers(0, 11, size) / 100,
        "tax": rng.integers(0, 9, size) / 100,
        "flag": rng.choice(list("ANR"), size),
        "days": rng.integers(0, 2525, size),
    }
    connection.register("raw", pd.DataFrame(raw))
    connection.execute(
        "CREATE TABLE lineitem AS SELECT quantity::DECIMAL(15, 2) l_quantity, "
        "price::DECIMAL(15, 2) l_extendedprice, discount::DECIMAL(15, 2) l_discount, "
        "tax::DECIMAL(15, 2) l_tax, flag l_returnflag, IF(flag = 'N' AND days > 9, 'O', 'F') "
        "l_linestatus, DATE '1992-01-02' + days::INT l_shipdate FROM raw"
    )
    connection.execute(f"COPY lineitem TO '{tmp_path / 'lineitem'}.{kind}'")
    columns = {
        "l_quantity": {"range": [1, 50]},
        "l_extendedprice": {"bounds": [0, 105_000]},
        "l_discount": {"bounds": [0, 0.1]},
        "l_tax": {"bounds": [0, 0.08]},
        "l_returnflag": {"values": list("ANR")},
        "l_linestatus": {"values": list("FO")},
        "l_shipdate": {"range": [date(1992, 1, 1), date(1998, 12, 31)]},
    }
    table = exact_table(tmp_path / f"lineitem.{kind}", {"table": "lineitem", "columns": columns})
    for sql in (PRICING_SUMMARY, REVENUE_CHANGE):
        expected = connection.execute(sql.replace(" (3)", "")).df()
        ours = table.sql(sql, NEGLIGIBLE, min_count=0.5).to_pandas()[expected.columns]
        pd.testing.assert_frame_equal(ours, expected, check_dtype=False, rtol=1e-3)


@pytest.mark.parametrize("name", derived.CASES)
def test_one_number_on_a_fresh_table_is_near_the_textbook_mechanism(name, seeded):
    case = derived.Case(name, real_data(name))
    assert max(ratio for _, ratio in case.against_the_textbook()) <= 1.25


@pytest.mark.slow
@pytest.mark.parametrize("name", derived.CASES)
def test_intervals_cover_the_clamped_and_capped_truth(name, seeded):
    """False alarms: 1e-4 for each statement."""
    runs, case = 100, derived.Case(name, real_data(name))
    for sql, share, _ in case.coverage(runs):
        assert share >= stats.binom(runs, 0.95).ppf(1e-4) / runs, sql


PEOPLE = pd.DataFrame(
    {"k": ["a"] * 400 + ["b"] * 12, "x": np.r_[np.linspace(0, 10, 400), [9.5] * 12]}
)
SCHEMA = {"columns": {"k": {"values": list("abcd")}, "x": {"bounds": [0, 10]}}}


@pytest.mark.slow
def test_a_ratio_with_a_small_denominator_keeps_its_coverage(seeded):
    """First-order bars alone do not. False alarms: 1e-4 for each column."""
    table, runs = g2.PrivateTable(PEOPLE, SCHEMA, rho=1), 500
    empty, covered, naive = table._session.mechanism.state, [], []
    sql = "SELECT COUNT_IF(k = 'a') / COUNT_IF(k = 'b') r, AVG(x) FILTER (WHERE k = 'b') m FROM t"
    for _ in range(runs):
        table._session.mechanism.state = empty
        result = table.sql(sql, 10)
        ends = np.array([result.interval(name) for name in "rm"])[..., 0]
        covered.append((ends[:, 0] <= [400 / 12, 9.5]) & (ends[:, 1] >= [400 / 12, 9.5]))
        naive.append(abs(result.rows[0]["r"] - 400 / 12) <= 1.96 * result.rows[0]["r_std"])
        assert 0 <= ends[1, 0] <= ends[1, 1] <= 10
    least = stats.binom(runs, 0.95).ppf(1e-4)
    assert np.sum(covered, axis=0).min() >= least > sum(naive)


def test_an_interval_is_asked_for_by_column_and_confidence():
    result = g2.PrivateTable(PEOPLE, SCHEMA, rho=1).sql(
        "SELECT k, COUNT(*) n, MEDIAN(x) m FROM t WHERE k = 'a' GROUP BY k", 10
    )
    row = result.rows[0]
    np.testing.assert_allclose(
        np.ravel(result.interval("n", 0.9)), stats.norm(row["n"], row["n_std"]).interval(0.9)
    )
    assert np.ravel(result.interval("m")).tolist() == [row["m_low"], row["m_high"]]
    with pytest.raises(ValueError, match="'k' is not a column with error bars"):
        result.interval("k")
    with pytest.raises(ValueError, match="confidence"):
        result.interval("n", 95)


def test_min_count_hides_small_groups_and_without_it_a_note_counts_them(seeded):
    table = g2.PrivateTable(PEOPLE, SCHEMA, rho=10)
    sql = "SELECT k, AVG(x) m FROM t GROUP BY k ORDER BY k DESC NULLS LAST LIMIT 3"
    with pytest.warns(UserWarning, match="2 of the 3 groups that a LIMIT counts"):
        assert "2 of the 3 row(s) shown are within noise of empty" in table.sql(sql, 1).notes[1]
    result = table.sql(sql, 1, min_count=6)
    assert [row["k"] for row in result] == ["b", "a"] and result.notes == []
    assert len(table.sql(sql, 1, min_count=50)) == 1
    assert [row["k"] for row in table.sql("SELECT DISTINCT k FROM t", 1)] == ["a", "b"]
    for bad in (math.nan, "5"):
        with pytest.raises((ValueError, TypeError), match="min_count"):
            table.sql(sql, 1, min_count=bad)


def test_statements_that_need_no_measurement_are_free():
    table = g2.PrivateTable(PEOPLE, SCHEMA, rho=1)
    for ask in (table.sql, table.plan):
        result = ask("SELECT k, COUNT(*) n FROM t WHERE k = 'a' AND k = 'b' GROUP BY k")
        assert result.rows == [] and result.columns == ["k", "n", "n_std"]
        assert ask("SELECT SUM(x) s FROM t WHERE x > 5 AND x < 4").rows == [{"s": 0, "s_std": 0}]
    assert table.spent.rho == 0


def test_clamp_and_other_decide_where_unlisted_values_go():
    first, last = date(2020, 1, 1), date(2020, 1, 3)
    values = {
        "x": [-5, 2.5, 99, None],
        "i": [-5, 2, 99, None],
        "d": [first - timedelta(9), first + timedelta(1), last + timedelta(9), None],
        "k": ["a", "rare", "rarer", None],
    }

    def totals(clamp, **other):
        columns = {
            "x": {"bounds": [0, 10]},
            "i": {"range": [0, 10], "clamp": clamp},
            "d": {"range": [first, last], "clamp": clamp},
            "k": {"values": ["a"], **other},
        }
        table = exact_table(pd.DataFrame(values), {"columns": columns})
        sql = f"SELECT SUM(x), SUM(i), SUM(d - DATE '{first}'), COUNT(k) FROM t"
        return list(table.sql(sql, NEGLIGIBLE).rows[0].values())[::2]

    assert totals(False) == pytest.approx([12.5, 2, 1, 1], abs=0.01)
    assert totals(True, other="rest") == pytest.approx([12.5, 12, 3, 3], abs=0.01)

"""Whole statements on soft columns, against DuckDB on the raw rows."""

import json
import math
from datetime import date, datetime

import pyarrow as pa
import pytest

import gammatwo as g2
from gammatwo.results.display import cell_text
from gammatwo.testing import seeded_noise
from judge import Judge
from support import NEGLIGIBLE, exact_table

MOST = 2**63 - 1
SPAN = ["2020-01-01", "2020-03-31"]
COLUMNS = {
    "age": {"range": [18, 20], "soft": True},
    "pay": {"bounds": [0, 250], "soft": True},
    "day": {"range": SPAN, "soft": True},
    "mon": {"range": SPAN, "step": "month", "soft": True},
    "seen": {"range": ["2020-01-01", "2020-01-02"], "step": "hour", "soft": True},
}
DAYS = [date(2019, 2, 3), date(2020, 1, 5), date(2020, 2, 9), date(2020, 2, 29), date(2031, 2, 1)]
ROWS = {
    "age": [3, 18, 19, 130, 130, None],
    "pay": [-5.0, 10.0, 120.0, 280.0, 9000.0, None],
    "day": [*DAYS, None],
    "mon": [*DAYS, None],
    "seen": [datetime(2020, 1, d, 9, 30) for d in (1, 1, 2, 3, 30)] + [None],
}


@pytest.fixture(scope="module")
def judge():
    return Judge(ROWS, COLUMNS)


def counts(judge, key):
    result = judge.ask(f"SELECT {key} k, COUNT(*) n FROM t GROUP BY 1 ORDER BY 1")
    return [(row["k"], round(row["n"])) for row in result if row["k"] is not None], result


@pytest.mark.parametrize(
    "test",
    ["age = 130", "age > 100", "pay BETWEEN 260 AND 300", "month(day) = 2", "mon > '2020-02-10'"],
)
def test_a_condition_beyond_the_guide_tests_raw_values_with_no_note(judge, test):
    assert judge.counts(test).notes == []


def test_distinct_values_and_keys_that_stay_within_their_bounds_are_exact(judge):
    judge.agrees("SELECT COUNT(DISTINCT age) a, COUNT(DISTINCT year(day)) b, COUNT(pay) c FROM t")
    for key in ("age >= 100", "CASE WHEN pay > 5000 THEN 'rich' END", "SIGN(age - 19)"):
        assert judge.groups(key).notes == []


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("age", [(-MOST, 1), (18, 1), (19, 1), (MOST, 2)]),
        ("100 - age", [(-MOST, 2), (81, 1), (82, 1), (MOST, 1)]),
        ("FLOOR(pay / 100) * 100", [(-1e300, 1), (0.0, 1), (100.0, 1), (200.0, 1), (1e300, 1)]),
        ("month(day)", [(-MOST, 1), (1, 1), (2, 2), (MOST, 1)]),
        ("mon", [(date.min, 1), (date(2020, 1, 1), 1), (date(2020, 2, 1), 2), (date.max, 1)]),
        ("'a' || age", [("(below guide)", 1), ("a18", 1), ("a19", 1), ("{above guide}", 2)]),
        ("seen::DATE", [(date(2020, 1, 1), 2), (date(2020, 1, 2), 1), (date.max, 2)]),
    ],
)
def test_rows_beyond_the_guide_are_groups_of_their_own(judge, key, expected):
    found, result = counts(judge, key)
    assert found == expected
    assert [type(k) for k, _ in found] == [type(k) for k, _ in expected]
    assert "stand for rows beyond the guide" in result.notes[0]
    keys = [row["k"] for row in result]
    assert result.to_arrow()["k"].to_pylist() == result.to_polars()["k"].to_list() == keys
    assert result.to_pandas()["k"].dropna().is_monotonic_increasing
    assert json.dumps(keys, allow_nan=False, default=str)
    assert max(map(len, map(cell_text, keys))) <= 20


@pytest.fixture(scope="module")
def fractions():
    rows = {"x": [-0.5, 0.0, 0.25, 3.0, 3.0 + 1e-15, 7.5, 8.0, 9.5, 99.5, 100.25, None]}
    return Judge(rows, {"x": {"range": [0, 9], "soft": True}})


@pytest.mark.parametrize(
    "test",
    [
        *("x > 0", "x = 0", "x <= 7", "x IS NULL", "x = 7.5", "x NOT IN (0.25, 8)", "x < 7.75"),
        *("x >= 10", "x <= -1", "x = 100", "x > 100", "x * 2 >= 20", "x BETWEEN 0.1 AND 0.3"),
    ],
)
def test_a_condition_sees_the_fractions_of_a_soft_range(fractions, test):
    fractions.counts(test)


@pytest.mark.parametrize(
    "value", ["x", "x * 0.1", "LEAST(GREATEST(x, 0), 9)", "FLOOR(x)", "x % 2", "CAST(x AS INT)"]
)
def test_a_sum_takes_the_fractions_of_a_soft_range(fractions, value):
    fractions.agrees(f"SELECT SUM({value}) s, AVG({value}) a, COUNT({value}) n FROM t")


def test_a_fraction_is_grouped_with_the_next_whole_number_from_zero(fractions):
    found = [(k, n) for k, n in counts(fractions, "x")[0] if n]
    assert found == [(-MOST, 1), (0, 1), (1, 1), (3, 2), (8, 2), (MOST, 3)]
    assert sum(n for _, n in counts(fractions, "x % 3")[0]) == 10


def test_outer_groups_that_are_within_noise_of_empty_are_not_listed():
    rows = pa.table({"day": [date(2020, 1 + i % 3, 9) for i in range(900)]})
    with seeded_noise(0):
        table = g2.PrivateTable(rows, {"columns": {"day": COLUMNS["day"]}}, rho=1)
        table.sql("SELECT day, COUNT(*) FROM t GROUP BY 1", 2)
        result = table.sql("SELECT month(day) m, COUNT(*) FROM t GROUP BY 1 ORDER BY 1", 20)
    assert [row["m"] for row in result] == [1, 2, 3, None]
    assert result.free
    assert not any("guide" in note for note in result.notes)


def test_a_function_that_is_known_only_within_the_guide_says_so(judge):
    result = judge.ask("SELECT COUNT_IF(gcd(age, 6) = 6) a, COUNT(gcd(age, 6)) b FROM t")
    assert [round(result.rows[0][x]) for x in "ab"] == [1, 2]
    assert "A function of age (18 to 20) can be worked out only within" in result.notes[0]


@pytest.mark.parametrize(
    ("value", "low", "middle", "high"),
    [
        ("age", 18, 19, 20),
        ("age * 2", 36, 38, 40),
        ("pay", 0, 120, 250),
        ("day", date(2020, 1, 1), date(2020, 2, 9), date(2020, 3, 31)),
    ],
)
def test_a_quantile_beyond_the_guide_has_an_open_end(judge, value, low, middle, high):
    def asked(fraction):
        result = judge.ask(f"SELECT QUANTILE_DISC({value}, {fraction}) q FROM t")
        return [result.rows[0][f"q{x}"] for x in ("_low", "", "_high")], result

    (below, first), (inside, second), (above, third) = map(asked, (0.1, 0.5, 0.9))
    assert (below, above) == ([None, low, low], [high, high, None])
    assert all("may lie beyond the guide" in x.notes[0] for x in (first, third))
    assert inside[0] <= middle <= inside[2] and second.notes == []
    if value != "day":
        assert (first.interval("q")[0], third.interval("q")[1]) == (-math.inf, math.inf)


def test_a_store_keeps_what_was_measured_on_soft_columns(tmp_path):
    statements = ["SELECT age % 7, COUNT(*) FROM t WHERE month(day) = 2 GROUP BY 1"]
    statements += ["SELECT MEDIAN(pay), COUNT(DISTINCT age) FROM t"]
    first = exact_table(pa.table(ROWS), {"columns": COLUMNS}, store=tmp_path / "store")
    answers = first.sql_many(statements, NEGLIGIBLE)
    again = exact_table(pa.table(ROWS), {"columns": COLUMNS}, store=tmp_path / "store")
    for sql, answer in zip(statements, answers, strict=True):
        assert (kept := again.sql(sql, NEGLIGIBLE)).free
        assert kept.rows == [pytest.approx(row, abs=1e-9) for row in answer.rows]


def test_a_table_that_grows_says_that_a_summed_column_is_clamped():
    columns = {"day": {"range": SPAN}, "pay": {"bounds": [0, 250]}}
    rows = pa.table({"day": [date(2020, 1, 5)], "pay": [900.0]})
    table = exact_table(rows, {"columns": columns, "time": {"column": "day"}})
    table.advance(date(2020, 1, 5))
    assert "pay beyond 0.0 to 250.0" in table.sql("SELECT AVG(pay) FROM t", 1).notes[0]
    assert len(table.sql("SELECT COUNT(pay) FROM t", 1).notes) == 1

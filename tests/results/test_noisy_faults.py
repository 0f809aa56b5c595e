"""A statement is refused before it spends, or else it has a result."""

import pytest

from judge import Judge

COUNTS = "(SELECT k, ROUND(COUNT(*))::INT n, MEDIAN(day) AS day FROM t GROUP BY k)"


@pytest.fixture(scope="module")
def judge():
    rows = {"k": ["day"] * 2 + ["month"] * 3 + ["7"] * 4, "day": ["2020-03-05"] * 9}
    days = {"range": ["2020-01-01", "2020-12-31"]}
    return Judge(rows, {"k": {"values": ["day", "month", "7"]}, "day": days})


@pytest.mark.parametrize(
    ("item", "wanted"),
    [
        (
            "date_part(CASE WHEN n = 3 THEN 'timezone' ELSE 'day' END, DATE '2020-03-05')",
            [5, None, 5],
        ),
        ("date_part(k, DATE '2020-03-05')", [5, 3, None]),
        ("day(time_bucket(to_days(CASE WHEN n = 3 THEN 0 ELSE 1 END), day))", [5, None, 5]),
        ("to_months(CASE WHEN n = 3 THEN 2000000000 END)", [None] * 3),
        ("(10::HUGEINT * n * 10000000000000000000000) IN (SELECT 1::DECIMAL(38, 18))", [None] * 3),
        (
            "SUM(CASE WHEN n < 9 THEN 99999999999999999999999999999999999999 END) OVER ()",
            [None] * 3,
        ),
    ],
)
def test_a_failure_on_a_noisy_value_is_null(judge, item, wanted):
    assert [row["x"] for row in judge.ask(f"SELECT {item} x FROM {COUNTS} ORDER BY n")] == wanted


@pytest.mark.parametrize(
    ("item", "message"),
    [
        ("date_part(CASE WHEN n > 1 THEN 'timezone' END, DATE '2020-01-01')", "not recognized"),
        ("time_bucket(INTERVAL '1 month 1 day', day)", "Month intervals"),
        ("date_part('dow', to_days(CASE WHEN n > 1 THEN 1 END))", "not recognized"),
    ],
)
def test_what_is_known_to_fail_is_refused_before_spending(judge, item, message):
    judge.refuses(f"SELECT {item} x FROM {COUNTS.replace('BY k', 'BY k, day')}", message)


def test_text_that_could_be_too_long_on_all_the_groups_is_refused_before_spending():
    judge = Judge({"k": [1]}, {"k": {"range": [0, 99_999]}})
    judge.refuses("SELECT repeat(COUNT(*)::VARCHAR, 40) FROM t GROUP BY k", "could build text")


def test_so_is_text_on_the_rows_that_grouping_sets_add():
    judge = Judge({"k": [1]}, {"k": {"range": [0, 99_999]}})
    counts = "(SELECT k, COUNT(*) n FROM t GROUP BY k)"
    sql = f"SELECT repeat(SUM(n)::VARCHAR, 25) FROM {counts} GROUP BY GROUPING SETS ((k), (k))"
    judge.refuses(sql, "could build text")


def test_so_is_text_on_the_groups_that_a_wider_where_adds():
    judge = Judge({"k": [1]}, {"k": {"range": [0, 99_999]}})
    sql = "SELECT repeat(COUNT(*)::VARCHAR, 40) FROM t WHERE k < {} GROUP BY k"
    judge.ask(sql.format(5))
    judge.refuses(sql.format(99_990), "could build text")

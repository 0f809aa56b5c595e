"""Groups that are within noise of empty are hidden on request, and warned of otherwise."""

import numpy as np
import pandas as pd
import pytest

import gammatwo as g2

FRAME = pd.DataFrame({"age": np.repeat(np.arange(18, 66), 417), "gain": [-1, 1] * 10_008, "pay": 3})
COLUMNS = {"age": {"range": [0, 100]}, "gain": {"range": [-1, 1]}, "pay": {"range": [0, 4]}}
COUNTS = "SELECT age, COUNT(*) n FROM t GROUP BY age"
MEAN = f"SELECT AVG(n) m FROM ({COUNTS})"


@pytest.fixture
def table(seeded):
    return g2.PrivateTable(FRAME, {"columns": COLUMNS}, epsilon=1)


@pytest.mark.parametrize("accuracy", [{}, {"std": 10}, {"within": 0.05}])
def test_auto_mends_an_outer_average(table, accuracy):
    result = table.sql(MEAN, min_count="auto", **accuracy)
    assert abs(result.rows[0]["m"] - 417) < 4 * result.rows[0]["m_std"] < 40
    assert "54 of the 102 groups are hidden" in result.notes[0]


@pytest.mark.parametrize(
    ("sql", "use"),
    [
        (MEAN, "outer aggregate"),
        (f"SELECT COUNT(*) FROM ({COUNTS})", "outer aggregate"),
        ("SELECT SUM(m) FROM (SELECT AVG(pay) m FROM t GROUP BY age)", "outer aggregate"),
        (f"SELECT age, n - AVG(n) OVER () FROM ({COUNTS})", "window"),
        (f"{COUNTS} ORDER BY n LIMIT 3", "LIMIT"),
        (f"{COUNTS} ORDER BY age LIMIT 3 OFFSET 30", "LIMIT"),
    ],
)
def test_without_it_every_answer_warns(table, sql, use):
    for ask in (table.sql, table.sql, lambda *x: table.sql_many([x[0]], x[1])[0], table.plan):
        with pytest.warns(UserWarning, match=use) as caught:
            assert str(ask(sql, 20).notes).count("may mislead") == 1
        assert caught[0].filename == __file__
    assert "mislead" not in str(table.sql(sql, 20, min_count="auto").notes)


@pytest.mark.parametrize(
    "sql",
    [
        f"{COUNTS} ORDER BY n DESC LIMIT 3",
        f"SELECT SUM(n) FROM ({COUNTS})",
        f"SELECT n / SUM(n) OVER () FROM ({COUNTS})",
    ],
)
def test_there_is_no_warning_where_empty_groups_do_no_harm(table, sql):
    assert "mislead" not in str(table.sql(sql, 20).notes)


@pytest.mark.parametrize(
    ("call", "is_counted"),
    [
        ("AVG(gain)", False),
        ("SUM(pay)", False),
        ("MEDIAN(pay)", False),
        ("SUM(gain)", True),
        ("COUNT_IF(pay = 0)", True),
    ],
)
def test_groups_are_counted_only_if_nothing_else_tells(table, call, is_counted):
    sql = f"SELECT age, {call} x FROM t GROUP BY age"
    assert (table.quote(sql, 20, min_count="auto") != table.quote(sql, 20)) == is_counted
    assert [row["age"] for row in table.sql(sql, 20, min_count="auto")] == [*range(18, 66)]
    narrowed = sql.replace("GROUP", "WHERE age < 20 GROUP")
    assert [row["age"] for row in table.sql(narrowed, 20, min_count="auto")] == [18, 19]

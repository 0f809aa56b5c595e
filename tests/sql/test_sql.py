import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest

import gammatwo as g2
from support import NEGLIGIBLE, exact_table

SCHEMA = {
    "table": "people",
    "columns": {
        "age": {"range": [0, 100]},
        "sex": {"values": ["Female", "Male"]},
        "wage": {"bins": [0, 250, 500, 1000]},
        "day": {"range": [date(1997, 1, 1), date(1997, 12, 31)], "step": "week"},
        "zip": {"range": [0, 49999]},
        "owns": {"values": [False, True]},
    },
}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(20)
    return pd.DataFrame(
        {
            "age": rng.integers(18, 80, 5000),
            "sex": rng.choice(["Female", "Male"], 5000),
            "wage": rng.random(5000) * 1000,
            "day": pd.Timestamp("1997-03-01"),
            "zip": rng.integers(0, 49999, 5000),
            "owns": rng.random(5000) < 0.3,
            "name": "secret",
        }
    )


@pytest.fixture
def table(frame, seeded):
    return g2.PrivateTable(frame, SCHEMA, epsilon=1.0)


@pytest.fixture(scope="module")
def shared(frame):
    """The tests that use this table do not depend on what it has measured."""
    return exact_table(frame, SCHEMA)


def where(condition):
    return f"SELECT COUNT(*) FROM people WHERE {condition}"


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT COUNT(*) FROM people JOIN pets USING (id)", "join.*not supported.*view"),
        ("SELECT COUNT(*) FROM people, pets", "join.*not supported.*view"),
        (where("age IN (SELECT 1)"), "subquery.*Ask it first"),
        ("WITH a AS (SELECT 1) SELECT COUNT(*) FROM a", "FROM people"),
        ("SELECT age FROM people", "bare column.*GROUP BY age"),
        ("SELECT * FROM people", r"COUNT\(\*\)"),
        ("SELECT COUNT(*) FROM people ORDER BY age", "bare column"),
        ("SELECT AVG(agee) FROM people", "no column 'agee'. Did you mean 'age'"),
        (where("name = 'secret'"), "no column 'name'"),
        (where("sex = 'female'"), "Did you mean 'Female'"),
        (where('sex = "Male"'), "single quotes"),
        (where("age = 200"), "runs from 0 to 100"),
        (where("age > 'old'"), "not a number"),
        (where("sex > 9"), "single quotes"),
        (where("sex IS TRUE"), "Could not convert"),
        (where("1 = 'a'"), "Check its types"),
        ("SELECT PERCENTILE_DISC(0.5) WITHIN GROUP () FROM people", "needs one column"),
        ("SELECT ROUND(MEDIAN(day)) FROM people", "Check its types"),
        (where("day >= '1997-02-01'"), "kept by week.*'1997-01-27'"),
        (where("month(day) = 3"), "cuts through"),
        (where("day < '2/3/1997'"), "2020-01-31"),
        ("SELECT COUNT(*) FROM peeple", "Did you mean 'people'"),
        ("SELECT COUNT(*) FROM read_csv('other.csv')", "FROM people"),
        ("DROP TABLE people", "one SELECT"),
        ("SELECT COUNT(*) FROM people; DROP TABLE people", "one SELECT"),
        ("", "one SELECT"),
        ("SELECT COUNT(* FROM people", "does not parse"),
        (where("sex = 'Male"), "quote"),
        ("SELECT MAX(age) FROM people", "QUANTILE_DISC"),
        ("SELECT SUM(DISTINCT age) FROM people", "Only COUNT takes DISTINCT"),
        ("SELECT MIN(age) FROM people", r"QUANTILE_DISC\(age, 0.01\)"),
        ("SELECT COUNT(*) FROM people GROUP BY wage / 3", "too many to list.*bands"),
        ("SELECT SUM(n) FROM (SELECT age AS n FROM people LIMIT 5)", "LIMIT"),
        ("SELECT SUM(sex) FROM people", "needs numbers"),
        ("SELECT COUNT(*) OVER () FROM people", "window"),
        ("SELECT COUNT(*) FROM people USING SAMPLE 5", "SAMPLE is not supported"),
        ("SELECT COUNT(*) FROM people GROUP BY 2", "position"),
        ("SELECT COUNT(*) FROM people HAVING COUNT(*) LIKE '1'", "Check its types"),
        ("SELECT COUNT(*) FROM people LIMIT -1", "whole number"),
        ("SELECT QUANTILE_DISC(, 0.5) FROM people", "no argument|needs a fraction"),
        pytest.param(where("day = '1997-01-01'" + "::DATE" * 5000), "nested", id="casts"),
        ("SELECT QUANTILE(age, 2) FROM people", "from 0 to 1"),
        ("SELECT COUNT(*) AS n, SUM(age) AS n_std FROM people", "two columns named 'n_std'"),
        ("SELECT zip, age, COUNT(*) FROM people GROUP BY ALL", "5,100,102 groups"),
        ("SELECT MEDIAN(zip) FROM people WHERE zip < 9999 GROUP BY zip", "noisy sums"),
        pytest.param(where("(" * 500 + "age > 1" + ")" * 500), "nested", id="brackets"),
        pytest.param(where("NOT " * 5000 + "owns"), "nested", id="nots"),
        pytest.param(where("age > 1 OR " * 9000 + "owns"), "characters", id="length"),
    ],
)
def test_what_is_refused_names_the_cause_and_spends_nothing(shared, sql, message):
    before = shared.spent
    with pytest.raises(ValueError, match=message):
        shared.sql(sql)
    assert shared.spent == before


def test_a_result_has_groups_from_the_schema_with_error_bars(table, frame):
    result = table.sql("select SEX, count(*) as n, avg(age), sum(wage) from People group by 1;", 30)
    assert result.columns == [
        *["sex", "n", "n_std", "avg_age", "avg_age_std"],
        *["sum_wage", "sum_wage_std", "sum_wage_rounding"],
    ]
    found = result.to_pandas()
    assert [row["sex"] for row in result] == ["Female", "Male", None]
    assert (found.n_std <= 30).all() and (found.sum_wage_std <= 30 * 1000).all()
    assert (found.sum_wage_rounding == 0).all()
    assert abs(found.sum_wage[1] - frame.wage[frame.sex == "Male"].sum()) < 4 * 30 * 1000
    assert abs(found.n[0] - (frame.sex == "Female").sum()) < 4 * found.n_std[0]


@pytest.mark.parametrize(
    ("condition", "is_noted"),
    [
        *[(c, True) for c in ["age >= 200", "age > 100", "age < 0", "age BETWEEN 50 AND 101"]],
        *[(c, True) for c in ["age >= -1", "wage >= 1000", "wage < 2000", "sex LIKE 'X%'"]],
        *[(c, True) for c in ["day >= '1996-06-03'", "NOT age < 200", "owns > 1"]],
        *[(c, False) for c in ["age >= 50", "age <= 100", "age < 101", "age > -1", "age <> 5"]],
        *[(c, False) for c in ["wage < 1000", "day < '1998-01-01'", "age IS NULL", "owns"]],
    ],
)
def test_a_condition_past_the_declared_values_is_noted(shared, condition, is_noted):
    for sql in (where(condition), f"SELECT COUNT_IF({condition}) FROM people"):
        assert ["reaches past" in note for note in shared.sql(sql, 100).notes] == [True] * is_noted


def test_other_spellings_of_the_same_questions(frame):
    table = exact_table(frame, SCHEMA)
    row = table.sql(
        "SELECT COUNT_IF(owns) a, COUNT(1) FILTER (WHERE NOT p.owns IS TRUE) b, "
        "ROUND(AVG(age), 1) c, "
        "PERCENTILE_DISC(0.5) WITHIN GROUP (ORDER BY age) d, MEDIAN(day) e FROM people p WHERE 1=1",
        1e-3,
    ).rows[0]
    assert (round(row["a"]), round(row["b"])) == (frame.owns.sum(), (~frame.owns).sum())
    assert row["c"] == round(frame.age.mean(), 1)
    assert row["d_low"] <= frame.age.median() <= row["d_high"] <= row["d_low"] + 1
    assert (row["e"], row["e_high"]) == (date(1997, 2, 24), date(1997, 3, 2))
    assert len(table.sql(where("owns") + " GROUP BY sex HAVING sex <> 'Male'", NEGLIGIBLE)) == 1


def test_a_quantile_of_many_values_is_found_between_cuts(rng):
    frame = pd.DataFrame({"x": rng.integers(0, 1500, 999)})
    table = exact_table(frame, {"columns": {"x": {"range": [0, 1499]}}})
    row = table.sql("SELECT MEDIAN(x) m FROM t", 0.01).rows[0]
    assert row["m_low"] <= frame.x.median() <= row["m_high"] < row["m_low"] + 12


def test_a_quote_is_the_charge_and_a_covered_statement_is_free(table):
    sql = "SELECT sex, COUNT(*) AS n FROM people WHERE age < 40 GROUP BY sex"
    quoted = table.quote(sql, 20)
    first = table.sql(sql, 20)
    assert table.spent == quoted and not first.free
    first.rows[0]["n"] = "changed by the caller"
    again, total = table.sql(sql, 20), table.sql(where("age < 40"), 40)
    assert again.free and total.free and table.spent == quoted
    assert sum(row["n"] for row in again) == pytest.approx(total.rows[0]["count"])
    assert not table.sql(sql, 15).free


def test_without_a_std_nothing_is_refused(table):
    for age in range(0, 100, 3):
        row = table.sql(f"SELECT COUNT(*) n, SUM(wage) s FROM people WHERE age > {age}").rows[0]
    assert row["n_std"] < 100 and table.spent.epsilon <= 1


def test_a_plan_is_near_the_offline_optimum(form, frame):
    schema = {"columns": {"age": {"range": [18, 32]}, "owns": {"values": [False, True]}}}
    statements = [where(f"age <= {age}") for age in range(18, 33)]
    table = exact_table(frame, schema)
    table.plan(statements, std=1)
    slack = {"cell": 1.01, "span": 1.01, "lumped": 1.7}.get(form, 1.3)
    assert (2 * table.spent.rho) ** 0.5 < slack * g2.gamma2(np.tri(15)).lower
    whole = g2.PrivateTable(frame[frame.age < 33], schema, rho=0.5)
    assert whole.plan(statements)[0].rows[0]["count_std"] < slack * 1.7
    assert whole.remaining.rho < 0.005


def test_thousands_of_groups_cost_about_one_histogram(frame):
    table = exact_table(frame, SCHEMA)
    rows = table.sql("SELECT age, day, COUNT(*) FROM people GROUP BY ALL", std=1).rows
    assert len(rows) == 102 * 54 and max(row["count_std"] for row in rows) <= 1
    assert 2 * table.spent.rho < 1.1


def test_importing_the_library_loads_no_heavy_dependency():
    heavy = ["duckdb", "sqlglot", "pandas", "fastapi", "matplotlib", "psycopg", "pyspark"]
    code = f"import sys, gammatwo; sys.exit(any(name in sys.modules for name in {heavy}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

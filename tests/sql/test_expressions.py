"""No expression fails because of the data, reaches outside the table, or builds a huge value."""

import warnings

import duckdb
import numpy as np
import pandas as pd
import pytest

from gammatwo.sql.dialect import sandbox
from support import exact_table

SCHEMA = {
    "columns": {
        "age": {"range": [0, 100]},
        "code": {"values": ["7", "x"]},
        "wage": {"bounds": [-1e6, 1e6]},
        "day": {"range": ["2020-01-01", "2020-12-31"]},
    }
}
USUAL = pd.DataFrame({"age": [20, 30] * 50, "code": "7", "wage": 12.5, "day": "2020-03-01"})
AWKWARD = pd.DataFrame(
    {"age": 41, "code": "x", "wage": [1e6, -1e6, 0, 5e-324, 41], "day": "2020-02-29"}
)
RISKY = [
    *["1 / (age - 41)", "age // (age - 41)", "age % (age - 41)", "1 / (wage - 41)", "1 / wage"],
    *["EXP(wage)", "EXP(-wage)", "LN(wage)", "SQRT(wage)", "POWER(wage, age * 9)", "wage * wage"],
    *["POWER(wage, 0.5)", "wage % wage", "LOG(age - 41)", "ACOS(age - 20)", "CAST(code AS INT)"],
    *["CAST(wage AS TINYINT)", "CAST(age * 4 AS TINYINT)", "CAST(code AS INT) * wage"],
    *["age * 9223372036854775807", "DAY(MAKE_DATE(2021, MONTH(day), DAY(day)))"],
]


def clamped(expression):
    return f"LEAST(GREATEST({expression}, -5), 5)"


def risky_statements(expression):
    sums = f"SUM({clamped(expression)}), COUNT_IF({expression} > 1), COUNT(DISTINCT {expression})"
    return [f"SELECT {sums} FROM t", f"SELECT COUNT(*) FROM t GROUP BY {expression} > 0"]


@pytest.fixture(scope="module")
def tables():
    return [exact_table(frame, SCHEMA) for frame in (USUAL, pd.concat([USUAL, AWKWARD]))]


@pytest.mark.parametrize("expression", RISKY)
def test_rows_that_an_expression_fails_on_change_nothing_but_the_sums(tables, expression):
    for sql in risky_statements(expression):
        with warnings.catch_warnings(action="error"):
            ours, theirs = (table.sql(sql, 0.01).to_pandas() for table in tables)
        bars = [name for name in ours if name.endswith("_std")]
        assert ours[bars].equals(theirs[bars]) and tables[0].spent == tables[1].spent
        assert np.abs(ours - theirs).to_numpy().max() < 5.1 * len(AWKWARD)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        *[(x, "not supported") for x in ["random()", "now()", "current_date", "today()", "uuid()"]],
        *[(x, "not supported") for x in ["current_setting('home_directory')", "getenv('HOME')"]],
        *[(x, "not supported") for x in ["version()", "nextval('s')", "error('x')", "range(9)"]],
        *[(x, "not supported") for x in ["[1, 2]", "generate_series(1, 1000000000)", "age(day)"]],
        ("string_split(code, '')", "not supported"),
        ('"repeat"(code, 1000000000)', "not supported|could build"),
        ("(SELECT COUNT(*) FROM read_text('schema.toml'))", "subquery|by its name"),
        ("(SELECT COUNT(*) FROM duckdb_settings())", "subquery|by its name"),
        ("repeat(code, 1000000000)", "could build text"),
        ("repeat(repeat(repeat(code, 999), 999), 999)", "could build text"),
        ("repeat(code, age * 10000000)", "written out"),
        ("lpad(code, 2000000000, 'x')", "could build text"),
        ("format('{:2000000000d}', age)", "widths written out"),
        ("replace(replace(repeat('a', 99), 'a', repeat('a', 99)), 'a', 'aa')", "could build text"),
    ],
)
def test_what_reaches_outside_or_could_be_huge_is_refused(tables, expression, message):
    before = tables[0].spent
    for sql in [
        f"SELECT COUNT(*) FROM t WHERE {expression} IS NULL",
        f"SELECT COUNT(*) FROM t GROUP BY {expression}",
        f"SELECT COUNT(*), {expression} FROM t GROUP BY age, code, day < '2020-06-01'".replace(
            "(day)", "(DATE '2020-01-01')"
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            tables[0].sql(sql, 0.01)
    assert tables[0].spent == before


def test_the_sandbox_itself_is_locked(tmp_path):
    (path := tmp_path / "secret.csv").write_text("a\n1\n")
    assert duckdb.sql(f"FROM '{path}'").fetchall() == [(1,)]
    for sql in [f"FROM '{path}'", "SET memory_limit = '9GB'", "FROM USUAL"]:
        with pytest.raises(sandbox.Unrunnable):
            sandbox.run(sql)


def test_an_unbounded_expression_is_refused_with_a_clamp_that_works(tables):
    with pytest.raises(ValueError, match="no finite bounds") as refusal:
        tables[0].sql("SELECT AVG(1 / wage) FROM t", 0.01)
    offered = str(refusal.value).rpartition(": ")[2].removesuffix(".")
    row = tables[0].sql(f"SELECT AVG({offered}) m FROM t", 1e-4).rows[0]
    assert row["m"] == pytest.approx(1 / 12.5, abs=0.01)

"""Arithmetic on the data gives DuckDB's very value, within the bounds that are stated for it."""

import os
import subprocess
import sys

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from gammatwo.privacy.stability.scalar_sql import with_scalars
from gammatwo.schema.schema import load_schema
from gammatwo.sources.engine import DUCKDB
from gammatwo.sql.expressions.compiler import Expressions
from gammatwo.sql.lower import CompileOptions
from gammatwo.sql.parse import parse_query
from gammatwo.statements.statement import Statement
from judge import Judge

COLUMNS = {
    "w": {"bounds": [-20, 50]},
    "v": {"bounds": [0, 3]},
    "big": {"range": [-500_000, 500_000]},
    "age": {"range": [0, 12]},
}
DECIMALS = [
    *["w::DECIMAL(5, 2)", "w::DECIMAL(7, 3)", "v::DECIMAL", "big * 0.001", "age * 0.1", "0.35"],
    *["w::DECIMAL(38, 18)", "w::INT", "age", "1.14", "100"],
]
OF_ONE = [
    *["-({})", "abs({})", "floor({})", "ceil({})", "round({})", "round({}, 1)", "round({}, -1)"],
    *["trunc({}, 2)", "({})::INT", "({})::DECIMAL(6, 1)", "({}) % 0.3", "({}) % 7", "({}) * 100"],
    *["({})::DECIMAL(30, 19)", "({}) * 0.7", "nullif({}, 1.14)", "TRY_CAST({} AS DECIMAL(3, 2))"],
]
OF_TWO = [
    *["({}) + ({})", "({}) - ({})", "({}) * ({})", "({}) % ({})", "least({}, {})"],
    *["greatest({}, {})", "coalesce({}, {})", "CASE WHEN v > 1.01 THEN {} ELSE {} END"],
]


def rows(rng, size=60):
    def with_nulls(values):
        return [None if rng.random() < 0.05 else x for x in values]

    edges = [4.35, 1.14, 1.005, 2.5, -2.5, 0.0, 50.0, -20.0, 0.3, 0.6, 8.345, 0.35, 0.0051]
    return {
        "w": with_nulls([*edges, *(rng.integers(-2000, 5001, size - len(edges)) / 100).tolist()]),
        "v": with_nulls((rng.integers(0, 61, size) / 20).tolist()),
        "big": with_nulls(rng.integers(-500_000, 500_001, size).tolist()),
        "age": with_nulls(rng.integers(0, 13, size).tolist()),
    }


@pytest.fixture(scope="module")
def judge():
    return Judge(rows(np.random.default_rng(0)), COLUMNS)


def compare(expression, frame):
    """The scalar as the source works it out, against DuckDB on each row where that has a value."""
    node = parse_query(f"SELECT {expression}").expressions[0]
    scalar = Expressions(load_schema({"columns": COLUMNS})).scalar(node)
    connection = duckdb.connect(config={"threads": 1})
    connection.register("t", frame)
    cells = "coalesce(big + 500000, 1000001) c2, coalesce(age, 13) c3"
    kept = f"(SELECT TRY({expression}) truth, w x0, v x1, {cells}, 0 c0, 0 c1 FROM t)"
    relation, (name,) = with_scalars(DUCKDB, kept, [scalar])
    low, high, is_whole, *_ = scalar.bounds
    slack = 0 if is_whole else 1e-15 * max(-low, high)
    for ours, truth in connection.execute(f"SELECT {name}, truth FROM {relation} r").fetchall():
        assert ours is None or low - slack <= ours <= high + slack, expression
        if truth is not None and truth == truth:
            is_long = len(str(truth)) > 16 and not isinstance(truth, float)
            assert ours == pytest.approx(float(truth), rel=1e-15 * is_long, abs=0), expression


def drawn(rng, depth):
    if depth == 0:
        return rng.choice(DECIMALS)
    form = rng.choice([*OF_ONE, *OF_TWO * 2])
    return form.format(drawn(rng, depth - 1), drawn(rng, rng.integers(depth)))


def test_generated_decimal_expressions_equal_duckdbs(rng):
    frame = pa.table(rows(rng))
    for _ in range(25):
        expression = drawn(rng, 2)
        compare(expression, frame)
        compare(f"{expression} {rng.choice(['=', '<', '>='])} {drawn(rng, 0)}", frame)


@pytest.mark.parametrize(
    "expression",
    [
        *["w % 0.1", "w % v", "w % -0.3", "(w * 1e9) % 7e-3", "w % 2.5", "big % 0.3e0", "w % 10"],
        *[
            "(big * big * big) % 7",
            "(abs(big) * 2654435761123) // 3 % 7",
            "(big * 2654435761123) % 1000",
            "CAST(w + 1000 AS TINYINT)",
        ],
        *["w::REAL * 100", "w::REAL = w", "w::REAL / 3 + v::REAL", "round(w::REAL, 1)"],
        *["w::REAL IN (4.35, 1.14)", "w::DECIMAL(38, 18) * 100 = 435", "w::DECIMAL(5, 2) / 3"],
        *["w::DECIMAL(38, 18) IN (1.14, 2.5)", "w::DECIMAL(38, 18) IS DISTINCT FROM 1.14"],
    ],
)
def test_an_expression_equals_duckdbs_on_every_row(expression, rng):
    compare(expression, pa.table(rows(rng)))


def test_a_remainder_by_a_tiny_number_stays_within_its_bounds(judge):
    sql = "SELECT COUNT_IF(abs((3 + 0 * w + v) % 7e-120) > 1e-100) n FROM t"
    judge.agrees(sql)


@pytest.mark.parametrize(
    "test",
    [
        *["w::DECIMAL(5, 2) * 100 = 435", "(age * 0.1) + w::INT * 0.1 = 0.3"],
        *["w < 'infinity'::DOUBLE", "age > '-inf'::DOUBLE", "w * v < 1e400", "w + v < 'inf'"],
        *["LEAST(w, 'inf'::DOUBLE) > 3", "GREATEST(w, 'inf'::DOUBLE) > 99", "w < 'nan'::DOUBLE"],
        "w BETWEEN '-infinity'::DOUBLE AND 4.3",
    ],
)
def test_a_condition_counts_as_duckdb_does(judge, test):
    judge.counts(test)


@pytest.mark.parametrize(
    "key",
    [
        *["v::DECIMAL(3, 1) * 3", "v::DECIMAL(3, 2)::VARCHAR", "round(w::DECIMAL(5, 2), 1)"],
        *["(age * 0.10)::VARCHAR || (w > 3)", "floor(w::DECIMAL(5, 2) * 100) % 10"],
    ],
)
def test_a_decimal_is_a_key(judge, key):
    judge.groups(key)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT k * 3 = 0.3 a, k % 0.3 b, (k + 0.4)::INT c, k::VARCHAR d "
        "FROM (SELECT age * 0.1 k, COUNT(*) FROM t GROUP BY 1) ORDER BY k",
        "SELECT x * 100 = 435 a FROM (SELECT (COUNT(*) * 4.35 / 60)::DECIMAL(5, 2) x FROM t)",
        "SELECT SUM(k) = 7.8 a FROM (SELECT age * 0.1 k, COUNT(*) FROM t GROUP BY 1)",
        "SELECT x = 1.14 a FROM (SELECT 1.14::DECIMAL(38, 18) x, COUNT(*) FROM t)",
        "SELECT COUNT(*) n FROM (SELECT w::DECIMAL(5, 2) x FROM t) WHERE x * 100 = 435",
        "SELECT SUM(LEAST(w, 'inf'::DOUBLE)) x FROM t WHERE w IS NOT NULL",
        "SELECT DATE '2024-01-31' + i a, i b FROM (SELECT INTERVAL 1 MONTH i, COUNT(*) FROM t)",
        "SELECT DATE '2024-01-31' + i a FROM (SELECT INTERVAL (age) YEAR i, COUNT(*) FROM t "
        "GROUP BY 1) ORDER BY 1",
        "SELECT DATE '2024-01-31' + CASE WHEN w > 3.3 THEN INTERVAL 1 MONTH ELSE INTERVAL 30 DAY "
        "END a, COUNT(*) n FROM t GROUP BY 1 ORDER BY 1",
    ],
)
def test_a_value_keeps_its_type_when_it_leaves_a_subquery_or_a_case(judge, sql):
    judge.agrees(sql)


@pytest.mark.parametrize(
    ("expression", "digest", "low", "high"),
    [
        ("w::DECIMAL(5, 2) * (1 - v::DECIMAL(5, 2))", "5a068737c6d4", -100.0, 50.0),
        ("w::REAL / 3", "d5729caf9723", -6.666666666666666, 16.666666666666664),
        ("w % 2.5", "ab0c10fcfacc", -2.5, 2.5),
        ("big % 7", "e7906f7d40b1", -6.0, 6.0),
        ("(w::DECIMAL(5, 2) = 4.35)::INT", "72206d18a351", 0.0, 1.0),
    ],
)
def test_a_sum_is_the_one_that_stores_of_format_2_measured(expression, digest, low, high):
    """A store finds a sum by these, so any change would make it pay again."""
    sql = f"SELECT SUM({expression}) FROM t"
    summed = Statement(sql, load_schema({"columns": COLUMNS}), CompileOptions()).queries[0].weights
    assert (summed.scalar.digest.hex()[:12], summed.low, summed.high) == (digest, low, high)


def test_results_hold_floats_and_timedeltas(judge):
    (row,) = judge.ask("SELECT 1.5 a, INTERVAL 1 MONTH b, COUNT(*)::DECIMAL(5, 1) c FROM t")
    assert [type(row[name]).__name__ for name in "abc"] == ["float", "timedelta", "float"]


def test_the_sandbox_has_one_calendar_in_every_locale():
    sql = "SELECT year(strptime('2024-03-01 +00', '%Y-%m-%d %z'))"
    code = f"from gammatwo.sql.dialect import sandbox; print(sandbox.run({sql!r})[0][0][0])"
    thai = os.environ | {"LC_ALL": "th_TH.UTF-8"}
    assert subprocess.check_output([sys.executable, "-c", code], env=thai) == b"2024\n"

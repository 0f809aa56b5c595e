"""At any scale, and at the very ends of its bounds, an aggregate is right or is refused."""

import math

import duckdb
import numpy as np
import pandas as pd
import pytest

from gammatwo.queries import scalars
from gammatwo.queries.scalars import applied
from support import exact_table, force_route

ROWS = pd.DataFrame(
    {
        "x": np.arange(60) % 50.0,
        "a": np.arange(60) % 10,
        "g": np.arange(60) % 3,
        "day": [f"2024-01-0{1 + i % 4}" for i in range(60)],
    }
)
COLUMNS = {"x": {"bounds": [0, 49]}, "a": {"range": [0, 9]}, "g": {"range": [0, 2]}}
AGGREGATES = ["SUM({})", "AVG({})", "VAR_POP({})", "STDDEV({})", "CORR({}, a)"]


@pytest.fixture(params=["cell", "span", "split", "lumped", "growing"])
def table(request, monkeypatch, seeded):
    if request.param != "growing":
        force_route(request.param, monkeypatch)
        return exact_table(ROWS, {"columns": COLUMNS})
    columns = COLUMNS | {"day": {"range": ["2024-01-01", "2024-01-09"]}}
    table = exact_table(ROWS, {"columns": columns, "time": {"column": "day"}})
    table.advance("2024-01-04")
    return table


def exactly(sql):
    with duckdb.connect() as connection:
        connection.register("t", ROWS)
        return connection.execute(sql).fetchall()[0][0]


def test_values_too_small_to_work_with_are_refused_and_cost_nothing(table):
    asked = [
        aggregate.format(f"{value} * {scale}")
        for aggregate in AGGREGATES
        for value, scale in [("LEAST(x, 1)", 5e-324), ("x", 1e-200), ("a", 1e-310)]
    ]
    for aggregate in [*asked, "MEDIAN(x * 1e-310)", "COUNT(DISTINCT x * 1e-310)"]:
        with pytest.raises(ValueError, match="too small to work with. Multiply"):
            table.sql(f"SELECT {aggregate} FROM t", 1)
    assert table.spent.rho == 0


@pytest.mark.parametrize("scale", [1e-139, 1e98])
def test_tiny_and_huge_values_give_duckdbs_answers(table, scale):
    for aggregate in AGGREGATES[:4]:
        sql = f"SELECT {aggregate.format(f'x * {scale}')} AS v FROM t WHERE g > 0"
        row, exact = table.sql(sql, 1e-3).rows[0], exactly(sql)
        assert abs(row["v"] - exact) <= 6 * row["v_std"] < 0.01 * exact


@pytest.mark.parametrize("small", [5e-324, 1e-200, 1e-150])
def test_a_sum_of_only_the_smallest_weights_lies_within_its_error_bar(table, small):
    """The noise is seeded. Under another seed, these would fail with a chance of under 10⁻⁶."""
    table.sql("SELECT a, g, COUNT(*) FROM t GROUP BY a, g", 0.01)
    summed = f"SUM(CASE WHEN a = 0 THEN 1e0 ELSE {small} END) AS v"
    for rest in ["a = 3 GROUP BY a", "a > 2", "a > 2 AND g = 1", "a = 3 AND g > 0 GROUP BY a"]:
        row = table.sql(sql := f"SELECT {summed} FROM t WHERE {rest}", 0.01).rows[0]
        assert abs(row["v"] - exactly(sql)) <= 6 * row["v_std"] < 1


@pytest.mark.parametrize(
    "summed", ["FLOOR(x / 49)", "CEIL(-x / 49)", "TRUNC(x / 49)", "ROUND(x / 98)", "x % 49"]
)
def test_a_quotient_at_the_end_of_its_bounds_is_rounded_as_duckdb_rounds_it(summed, seeded):
    sql = f"SELECT SUM({summed}) AS v FROM t"
    found = exact_table(ROWS, {"columns": COLUMNS}).sql(sql, 1e-4).rows[0]["v"]
    assert found == pytest.approx(exactly(sql), abs=0.05)


def test_whole_numbers_stay_within_their_bounds_however_their_parts_are_rounded(rng):
    for _ in range(1000):
        divisor = rng.integers(1, 200) / rng.choice([1, -1, 10, 100])
        ends = np.sort(rng.integers(-20, 20, 2) * divisor).tolist()
        quotient = scalars.value_of(0, 1, *ends) / divisor
        low, high = applied("floor", quotient * 10).bounds[:2]
        assert all(low <= math.floor(x / divisor * 10) <= high for x in ends)
        end = int(rng.integers(1, 10**6))
        exponential = applied("exp", scalars.value_of(0, 1, 0, math.log(end)))
        assert applied("floor", exponential).bounds.high >= math.floor(math.exp(math.log(end)))


def test_bounds_that_name_a_stored_axis_keep_their_last_digits():
    assert (scalars.value_of(0, 1, 0, 49) / 49).bounds[:2] == (0, 0.9999999999999999)

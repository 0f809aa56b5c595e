"""Whatever bounds an expression claims, no row makes its SQL fail, or moves a sum by too much."""

import itertools
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pytest

from engines import load
from gammatwo.privacy.stability.scalar_sql import with_scalars
from gammatwo.privacy.stability.sensitivity import divisor_of
from gammatwo.queries import scalars
from gammatwo.queries.axes import Coded, Computed, Distinct, Number
from gammatwo.queries.bounds import RULES, Bounds
from gammatwo.queries.conditions import Atom
from gammatwo.queries.scalars import Scalar
from gammatwo.schema.schema import load_schema
from gammatwo.sources.opening import open_counts
from support import exact_table

SIZES = [5e-324, 1e-310, 1e-200, 1e-141, 7e-120, 1e-17, 0.5, 1, 3, 689.9, 1e19, 1e100, 1e141, 1e300]
NUMBERS = [0.0, *(sign * size for size in SIZES for sign in (1.0, -1.0))]
HELD = [*NUMBERS, 1.7e308, -1.7e308, np.inf, -np.inf, np.nan, None]
ROWS = pa.table(
    {"row": range(len(HELD)), "x": HELD, "y": [HELD[7 * i % len(HELD)] for i in range(len(HELD))]}
)
COLUMNS = {
    "row": {"range": [0, len(HELD) - 1]},
    "x": {"bounds": [-1e100, 1e100]},
    "y": {"bins": [-np.inf, 0, np.inf]},
}
BINARY = "add", "subtract", "multiply", "divide", "power", "less", "equal", "and"
BINARY += "least", "greatest", "coalesce", "case"
EXTREMES = [(1e300, 1e300), (5e-324, 1e-200), (1e-200, 1e300), (-1e300, 0.5), (0, -1), (1, 0)]
WRONG = Bounds(0.0, 1.0, True, False)
CLAIMS = [(0, 1e-280), (-1e-200, 1e-141), (-1e-9, 0), (0, 1), (-3, 5), (9, 1e19), (-1e300, 1e300)]


@pytest.fixture(params=["duckdb", "postgres", "spark"])
def engine(request):
    return request.param


@pytest.fixture
def counts(engine, request):
    source = ROWS if engine == "duckdb" else request.getfixturevalue(engine)
    if engine != "duckdb":
        load(source, "t", ROWS)
    if engine == "spark":
        source.conf.set("spark.sql.ansi.enabled", "true")
    return open_counts(source, load_schema({"table": "t", "columns": COLUMNS}), report=False)


def step(operation, *parts):
    if operation == "power":
        a, b = parts
        parts = a, b, step("multiply", b, step("ln", step("abs", a))), step("floor", b)
    return Scalar(operation, parts, None, WRONG)


def by_row(numbers):
    return Scalar("lookup", (scalars.cell_of(0, len(HELD)),), np.array(numbers), WRONG)


def expression(rng, depth):
    if depth == 0:
        far = scalars.stepping(0, len(HELD), 0, 2.0**990)
        leaves = [scalars.value_of(1, 0, 0, 1), scalars.value_of(2, 0, 0, 1), far + 1e300 + 1e300]
        leaves += [scalars.constant(rng.choice(NUMBERS)), by_row(rng.permutation(NUMBERS))]
        return leaves[rng.integers(len(leaves))]
    operation = rng.choice([*RULES, *BINARY[:5] * 3]).item()
    return step(operation, *(expression(rng, depth - 1) for _ in range(1 + (operation in BINARY))))


def test_every_operation_is_finite_or_null_on_every_pair_of_numbers(counts):
    engine, size = counts._engine, len(NUMBERS)
    pairs = list(itertools.product(range(size), repeat=2))
    cells = engine.dialect.table(
        [f"{i}:{j}" for i, j in pairs], [f"CAST({{}} AS BIGINT) AS c{i}" for i in (0, 1)]
    )
    a, b = (Scalar("lookup", (scalars.cell_of(i, size),), np.array(NUMBERS), WRONG) for i in (0, 1))
    steps = [step(name, *[a, b][: 1 + (name in BINARY)]) for name in RULES]
    steps += [step(name, *map(scalars.constant, pair)) for name in BINARY[:5] for pair in EXTREMES]
    steps += [scalars.among(a, NUMBERS[:3]), scalars.rank_among(b, np.sort(NUMBERS))]
    relation, names = with_scalars(engine.dialect, cells, steps)
    rows = engine.run(f"SELECT {', '.join(names)} FROM {relation} r")
    assert len(rows) == len(pairs)
    assert all(x is None or abs(x) <= scalars.LARGEST for row in rows for x in row)


def test_a_row_counts_as_at_most_the_divisor_whatever_the_bounds(engine, counts, rng):
    """Each row is a group of its own, so a sum is what one row adds."""
    sampled = [expression(rng, 3) for _ in range({"duckdb": 25, "postgres": 40}.get(engine, 2))]
    plain = [by_row(NUMBERS)] * (1 if engine == "spark" else len(CLAIMS))
    for scalar, claim in zip(plain + sampled, itertools.cycle(CLAIMS)):
        condition = True if rng.random() < 0.7 else Atom(0, (2, 30))
        number = Number(condition, Computed(scalar, *map(float, claim), rng.random() < 0.5))
        amounts = counts.marginal((0, number))
        assert np.abs(amounts).max() <= divisor_of(number)
        if scalar in plain and condition is True:
            s = (np.clip(NUMBERS, min(claim[0], 0), claim[1]) - number.middle) / number.half
            assert np.abs(amounts[: len(s), 0] - s * divisor_of(number)).max() <= 0.5 + 1e-6


def test_a_row_has_one_position_and_one_distinct_value_whatever_the_bounds(engine, counts, rng):
    places = np.arange(len(HELD))[:, None]
    for scalar in [by_row(NUMBERS), *(expression(rng, 2) for _ in range(8 * (engine != "spark")))]:
        assert (counts.marginal((0, Coded(scalar, 3))).sum(axis=1)[:-1] == 1).all()
        assert counts.marginal((Distinct((0,), places, scalar, scalar, 1),)).max() <= 1


def test_a_remainder_that_leaves_its_bounds_does_not_tell_whether_a_row_exists(postgres):
    load(postgres, "t", pa.table({"age": [30, 107], "wage": [900.0, 1300.0]}))
    columns = {"age": {"range": [0, 120]}, "wage": {"bounds": [0, 5000]}}
    table = exact_table(postgres, {"table": "t", "columns": columns})
    chosen = "CASE WHEN age = 107 AND wage > {} THEN 3 + 0 * wage ELSE 0 END"
    outcomes = set()
    for wage in (1200, 1400):
        before = table.spent
        with suppress(ValueError):
            table.sql(f"SELECT SUM(POWER((({chosen.format(wage)}) % 7e-120) * 1e20, 3)) FROM t", 1)
        outcomes.add(table.spent == before)
    assert len(outcomes) == 1

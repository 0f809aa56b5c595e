"""Each operation's SQL gives what Python does, or NULL where the result is not a usable number."""

import itertools
import math
import operator

import duckdb
import numpy as np
import pytest

from gammatwo.privacy.stability.scalar_sql import with_scalars
from gammatwo.queries import scalars
from gammatwo.queries.bounds import Bounds
from gammatwo.queries.conditions import Atom, Join, passes
from gammatwo.queries.scalars import Scalar
from gammatwo.sources.engine import DUCKDB

SIZES = [
    1e-305,
    1e-165,
    1e-137,
    1e-20,
    0.5,
    1.0,
    2.0,
    3.0,
    690.0,
    700.0,
    9.5e18,
    1e137,
    1e165,
    1e300,
]
NUMBERS = [None, 0.0, *(sign * size for size in SIZES for sign in (1, -1))]
A, B = (scalars.value_of(i, 1, 0, 1) for i in (0, 1))


def step(operation, *parts, given=None):
    return Scalar(operation, parts, given, Bounds(0.0, 1.0))


def computed(scalar, **columns):
    """The columns are lists of one length. The result has one value for each row."""
    listed = ", ".join(f"unnest(${name}::DOUBLE[]) AS {name}" for name in ["place", *columns])
    relation, (name,) = with_scalars(DUCKDB, f"(SELECT {listed})", [scalar])
    columns["place"] = list(range(len(next(iter(columns.values())))))
    with duckdb.connect(config={"threads": 1}) as connection:
        # Spark's floor goes through a 64-bit integer.
        connection.execute("CREATE MACRO floor(x) AS x::BIGINT - (x::BIGINT > x)::INT")
        rows = connection.execute(f"SELECT {name} FROM {relation} ORDER BY place", columns)
        return [x for (x,) in rows.fetchall()]


def guarded(log, result):
    return 0.0 if log < -690 else result() if log < 690 else None


def within(x):
    return x if abs(x) <= 1e300 else None


def size(x):
    return math.log(abs(x))


def power(a, b):
    if a == 0:
        return None if b < 0 else float(b == 0)
    return None if a < 0 and b % 1 else guarded(b * size(a), lambda: a**b)


UNARY = {
    "abs": abs,
    "sign": np.sign,
    "floor": np.floor,
    "sqrt": lambda a: math.sqrt(a) if a >= 0 else None,
    "exp": lambda a: guarded(a, lambda: math.exp(a)),
    "ln": lambda a: math.log(a) if a > 0 else None,
    "log10": lambda a: math.log10(a) if a > 0 else None,
    "sin": math.sin,
    "cos": math.cos,
    "not": operator.not_,
}
BINARY = {
    "add": lambda a, b: within(a + b),
    "subtract": lambda a, b: within(a - b),
    "multiply": lambda a, b: guarded(size(a) + size(b), lambda: a * b) if a and b else 0,
    "divide": lambda a, b: (a and guarded(size(a) - size(b), lambda: a / b)) if b else None,
    "less": operator.lt,
    "equal": operator.eq,
}
WITH_NULLS = {
    "and": lambda a, b: 0 if 0 in (a, b) else None if None in (a, b) else 1,
    "least": lambda *both: min((x for x in both if x is not None), default=None),
    "greatest": lambda *both: max((x for x in both if x is not None), default=None),
    "coalesce": lambda a, b: b if a is None else a,
    "case": lambda a, b: b if a else None,
}


def assert_same(got, expected):
    assert [x is None for x in got] == [x is None for x in expected]
    np.testing.assert_allclose(np.array(got, float), np.array(expected, float), rtol=1e-12)


@pytest.mark.parametrize("name", UNARY)
def test_functions_of_one_number(name):
    expected = [None if a is None else UNARY[name](a) for a in NUMBERS]
    assert_same(computed(step(name, A), x0=NUMBERS), expected)


@pytest.mark.parametrize("name", [*BINARY, *WITH_NULLS])
def test_functions_of_two_numbers(name):
    pairs = list(itertools.product(NUMBERS, repeat=2))
    plain = WITH_NULLS.get(name, lambda *both: None if None in both else BINARY[name](*both))
    x0, x1 = map(list, zip(*pairs, strict=True))
    assert_same(computed(step(name, A, B), x0=x0, x1=x1), list(itertools.starmap(plain, pairs)))


def test_a_power_is_guarded_by_the_logarithm_that_it_is_given():
    pairs = list(itertools.product([*NUMBERS[1:], math.e], repeat=2))
    x0, x1 = map(list, zip(*pairs, strict=True))
    logs = [max(min(b * size(a), 1e300), -1e300) if a else None for a, b in pairs]
    scalar = step("power", A, B, scalars.value_of(2, 1, 0, 1), step("floor", B))
    assert_same(computed(scalar, x0=x0, x1=x1, x2=logs), list(itertools.starmap(power, pairs)))


@pytest.mark.parametrize(
    ("scalar", "expected"),
    [
        (A, [-1, 0, 2, 3, None, None]),
        (step("is known", A), [1, 1, 1, 1, 0, 0]),
        (step("case", A, scalars.constant(5), scalars.constant(7)), [5, 7, 5, 5, 7, 7]),
        (step("case", A + 1, A, A, A + 1), [0, 0, 2, 3, None, None]),
        (step("coalesce", scalars.constant(None), step("least", A)), [-1, 0, 2, 3, None, None]),
        (scalars.among(A, [0, 3]), [0, 1, 0, 1, None, None]),
        (scalars.rank_among(A, np.array([-1.0, 0.5, 2.0])), [0, 1, 2, 3, None, None]),
        (scalars.stepping(0, 4, 10, 3), [10, 13, 16, 19, None, None]),
        (
            scalars.looked_up(scalars.cell_of(0, 5), np.r_[4, np.nan, 0.5]),
            [4, None, 0.5, *[None] * 3],
        ),
        (step("lookup", scalars.cell_of(0, 5), given=np.array([np.nan])), [None] * 6),
    ],
)
def test_the_steps_that_are_given_more_than_their_parts(scalar, expected):
    assert computed(scalar, x0=[-1, 0, 2, 3, -1e305, None], c0=list(range(6))) == expected


def test_a_formula_passes_the_cells_that_it_does_in_python():
    few, many = Atom(0, (2, 5)), Atom(1, (0, 1, 3, 5, 6, 7, 9, 11, 12, 13))
    c0, c1 = np.indices((7, 14)).reshape(2, -1)
    for formula in [False, many, *(Join(x, (few, many, Atom(0, (4, 6)))) for x in (False, True))]:
        got = computed(step("passes", given=formula), c0=c0.tolist(), c1=c1.tolist())
        assert got == np.broadcast_to(passes(formula, {0: c0, 1: c1}), len(c0)).tolist()

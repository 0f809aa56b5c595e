"""On soft columns, each row gets DuckDB's value, whether or not it is within the guides."""

import math
from datetime import date, datetime, timedelta

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from gammatwo.privacy.stability.scalar_sql import with_scalars
from gammatwo.queries import scalars
from gammatwo.queries.axes import Coded
from gammatwo.queries.linear import Groups
from gammatwo.schema.schema import load_schema
from gammatwo.sources.kept import KeptRows
from gammatwo.sources.local import LocalEngine
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.expressions.compiler import Expressions
from gammatwo.sql.expressions.lookup_tables import as_number
from gammatwo.sql.grouping import Key
from gammatwo.sql.parse import parse_query

ROWS = 150
GUIDES = {
    "a": {"range": [0, 95]},
    "b": {"range": [-3, 4]},
    "y": {"bounds": [0, 50]},
    "d": {"range": ["2020-02-10", "2020-11-30"]},
    "m": {"range": ["2020-01-01", "2020-12-31"], "step": "month"},
    "s": {"range": ["2020-03-01", "2020-03-04"], "step": "hour"},
}
NUMBERS = [
    *(
        "{n} + {n}",
        "{n} - {k}",
        "{n} * {k}",
        "{n} / 4",
        "-{n}",
        "{i} % 10",
        "{n} % 2.5",
        "{i} // 7",
    ),
    *("FLOOR({n} / 10)", "ROUND({n} / 4)", "ROUND({i} * 0.25, 1)", "CEIL({i} * 0.5)", "ABS({n})"),
    *("LEAST({n}, {k})", "GREATEST({n}, {k})", "COALESCE({n}, {k})", "NULLIF({n}, {k})", "{i}"),
    *("CASE WHEN {t} THEN {n} ELSE {k} END", "CASE WHEN {t} THEN {k} END", "SIGN({n})", "y"),
    *("SQRT(ABS({n}))", "TRY_CAST({n} AS TINYINT)::BIGINT", "FLOOR({n} / 10) * 10", "{i} * 0.1"),
]
INTEGERS = ["a", "a", "b", "a + b", "{d} - DATE '2020-03-01'", "date_diff('month', {d}, {d})"]
INTEGERS += [f"{x}({{d}})" for x in ("year", "month", "day", "dayofweek", "quarter", "week")]
INTEGERS += ["EXTRACT(doy FROM {d})", "isodow({d})", "yearweek({d})"]
DATES = ["d", "d", "d", "m", "d + 3", "(d - INTERVAL 1 MONTH)::DATE", "last_day({d})"]
DATES += [f"date_trunc('{x}', {{d}})::DATE" for x in ("year", "quarter", "month", "week")]
TESTS = ["{n} < {k}", "{n} >= {k}", "{n} = {k}", "{i} IN ({k}, 130, 2)", "{n} > {n}", "{n} IS NULL"]
TESTS += ["{d} >= '2020-12-01'", "{d} < '2020-01-15'", "{d} <= '2031-05-06'", "year({d}) = 2020"]
TESTS += ["{n} BETWEEN {k} AND 200", "NOT ({t})", "{t} OR {t}", "dayname({d}) = 'Monday'"]
TESTS += ["strftime({d}, '%b') <> 'Mar'", "{d} = '2020-12-01'", "{i} <> {k}"]
HOURS = {
    "i": ["hour(s)", "minute(s)", "date_diff('hour', TIMESTAMP '2020-03-01', s)"],
    "d": ["s::DATE", "date_trunc('day', s)::DATE"],
    "t": ["s >= '2020-03-05'", "s < '2020-03-02 10:30'", "s > '2021-01-01'", "hour(s) < 9"],
}
TEXTS = ["CASE WHEN {t} THEN 'low' WHEN {t} THEN 'mid' END", "'n' || {i}", "monthname({d})"]


class Table:
    def __init__(self, has_hours):
        rng = np.random.default_rng(0)
        self.guides = {k: v for k, v in GUIDES.items() if has_hours or k != "s"}
        self.forms = {"n": NUMBERS, "i": INTEGERS, "d": DATES, "t": TESTS, "x": TEXTS}
        self.forms = {k: v + HOURS.get(k, []) * has_hours for k, v in self.forms.items()}
        self.forms["k"] = ["-4", "0", "1", "3", "10", "50", "95", "96", "120", "2.5"]
        self.is_within = np.arange(ROWS) < ROWS // 3

        def drawn(low, high, far, value=int):
            near = rng.integers(low, high + 1, ROWS)
            edges = rng.choice([low - 1, high + 1, low, high, high + 2], ROWS)
            wide = rng.integers(low - far, high + far, ROWS)
            picked = np.where(self.is_within, near, rng.permuted([near, edges, wide], axis=0)[0])
            return [None if rng.random() < 0.07 else value(int(x)) for x in picked]

        start = date(2020, 1, 1)
        columns = {
            "id": list(range(ROWS)),
            "a": drawn(0, 95, 400),
            "b": drawn(-3, 4, 9),
            "y": drawn(0, 400, 5000, lambda x: x / 8),
            "d": drawn(40, 334, 60_000, lambda x: start + timedelta(x)),
            "m": drawn(0, 365, 900, lambda x: start + timedelta(x)),
            "s": drawn(0, 5759, 10**6, lambda x: datetime(2020, 3, 1) + timedelta(minutes=x)),
        }
        frame, ids = pa.table(columns), {"id": {"range": [0, ROWS]}}
        soft = {name: guide | {"soft": True} for name, guide in self.guides.items()}
        self.schema = load_schema({"columns": ids | soft})
        self.hard = load_schema({"columns": ids | self.guides})
        self.engine = LocalEngine(frame, self.schema)
        self.engine.run(f"CREATE TABLE k AS {KeptRows(self.engine).sql}")
        self.duckdb = duckdb.connect()
        self.duckdb.from_arrow(frame).create("t")

    def written(self, rng, kind, depth=2):
        forms = [x for x in self.forms[kind] if depth > 0 or "{" not in x.replace("{k}", "")]
        first, *rest = (forms or ["a < 96"])[rng.integers(len(forms) or 1)].split("{")
        return first + "".join(f"({self.written(rng, x[0], depth - 1)}){x[2:]}" for x in rest)

    def ours(self, scalar):
        relation, (name,) = with_scalars(self.engine.dialect, "k", [scalar])
        return [x for (x,) in self.engine.run(f"SELECT {name} FROM {relation} r ORDER BY c0")]

    def theirs(self, text):
        rows = self.duckdb.execute(f"SELECT {text} FROM t ORDER BY id").fetchall()
        return [sandbox.plain(x) for (x,) in rows]


@pytest.fixture(scope="module", params=[False, True], ids=["days", "hours"])
def table(request):
    return Table(request.param)


def parsed(text):
    return parse_query(f"SELECT {text}", None).expressions[0]


def is_near(ours, theirs):
    return ours == (pytest.approx(theirs, 1e-12) if isinstance(theirs, float) else theirs)


def check_number(table, text):
    expressions = Expressions(table.schema)
    for make in (expressions.scalar, expressions.summand):
        scalar = expressions.explained(make, parsed(text), "used")
        assert not expressions.reached_past, text
        rows = zip(table.ours(scalar), table.theirs(text), table.is_within, strict=True)
        for ours, theirs, is_within in rows:
            assert is_near(ours, as_number(theirs, expressions.day)), (text, ours, theirs)
            bounds = scalar.limits if scalar.is_soft and not is_within else scalar.bounds
            if ours is None:
                assert scalar.bounds.may_be_null, text
            else:
                assert bounds.low - 1e-9 <= ours <= bounds.high + 1e-9, text
                assert ours % 1 == 0 or not scalar.bounds.is_whole, text


def check_test(table, text):
    expressions = Expressions(table.schema)
    for wanted in (True, False):
        passed = table.ours(expressions.filter(parsed(text), wanted).scalar())
        assert passed == [x is wanted for x in table.theirs(text)], text
    assert not expressions.reached_past, text


def check_key(table, text):
    """A row has its own value, or is in an outer group because it is beyond a guide."""
    expressions = Expressions(table.schema)
    try:
        key = Key.of(parsed(text), expressions)
    except ValueError:
        with pytest.raises(ValueError, match=r"too many|cuts through"):
            Key.of(parsed(text), Expressions(table.hard))
        return
    read = key.input
    position = read.scalar if isinstance(read, Coded) else scalars.cell_of(read or 0, 0)
    cells = np.array(table.ours(position), dtype=np.int64)
    found = key.values(Groups((), np.zeros((ROWS, 0), np.int64), {read: cells}))
    is_outer = np.zeros(ROWS, bool) if found.is_outer is None else found.is_outer
    assert not (is_outer & table.is_within).any(), text
    assert not expressions.reached_past, text
    pairs = list(zip(found.values.listed(), table.theirs(text), strict=True))
    inner = [
        ours for (ours, _), x in zip(pairs, is_outer, strict=True) if not x and ours is not None
    ]
    is_placed = inner and not {*text} & {*"ms'"} and "(d)" not in text and "d " not in text
    for (ours, theirs), outer in zip(pairs, is_outer, strict=True):
        if not outer:
            assert is_near(ours, theirs), (text, ours, theirs)
        elif is_placed:
            assert theirs is not None and theirs not in inner, text


def check_seed(table, seed):
    rng = np.random.default_rng(seed)
    check_number(table, table.written(rng, rng.choice([*"nnnid"]), 3))
    check_test(table, table.written(rng, "t", 3))
    if (key := table.written(rng, rng.choice([*"nnidtx"]))) != "m":  # That one is by month.
        check_key(table, key)


@pytest.mark.parametrize("seed", range(12))
def test_a_few_expressions_give_each_row_duckdbs_value(table, seed):
    check_seed(table, seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12, 30))
def test_expressions_give_each_row_duckdbs_value(table, seed):
    check_seed(table, seed)


@pytest.mark.parametrize(
    "text",
    [
        *("a >= 30", "a > 95", "a < 0", "a IN (3, 95)", "a * 2 > 50", "a // 10 = 3", "y <= 50"),
        *("year(d) = 2020 AND d >= '2020-03-01' AND d <= '2020-11-30'", "year(m) = 2020"),
        *("date_trunc('month', d) = '2020-05-01'", "m < '2020-06-01'", "b IS NULL", "y > 10"),
    ],
)
def test_a_test_that_is_right_for_the_outer_cells_stays_on_cells(table, text):
    if "AND" not in text:
        assert Expressions(table.schema).filter(parsed(text)).rest is None
    check_test(table, text)


@pytest.mark.parametrize(
    "text",
    [
        *("a", "a * 2", "95 - a", "LEAST(GREATEST(a, 0), 9)", "a > 40", "month(d)", "year(m)"),
        *("CASE WHEN a < 18 THEN 'child' ELSE 'adult' END", "date_trunc('month', d)::DATE"),
        *("CASE WHEN d < '2020-06-01' THEN 'before' ELSE 'after' END", "strftime(d, '%Y-%m')"),
    ],
)
def test_such_a_key_stays_on_cells_and_so_does_one_of_a_date(table, text):
    assert isinstance(Key.of(parsed(text), Expressions(table.schema)).input, int)
    check_key(table, text)


@pytest.mark.parametrize(
    ("text", "bounds", "is_soft"),
    [
        ("a", (0, 95), True),
        ("a * 2 + y", (0, 240), True),
        ("1 / (a - 0.5)", (-2, 2), True),
        ("LEAST(y, 9)", (0, 9), True),
        ("LEAST(GREATEST(y, 1), 9)", (1, 9), False),
        ("y > 3.33", (0, 1), False),
        ("FLOOR(ABS(a)) % 10", (0, 9), False),
        ("month(m)", (1, 12), False),
        ("y / (a - b)", (-50, 50), True),
        ("a / y", (0, math.inf), True),
    ],
)
def test_a_scalar_has_its_guides_bounds_and_is_soft_if_it_can_pass_them(
    table, text, bounds, is_soft
):
    scalar = Expressions(table.schema).summand(parsed(text))
    assert (scalar.bounds[:2], scalar.is_soft) == (bounds, is_soft)


def test_the_calendar_is_right_from_the_first_day_to_the_last(table):
    days = scalars.value_of(0, 1, 0, 1)
    months = scalars.applied("months", days)
    each = "range(-719162, 2932897, 13) t(i)"
    rows = f"(SELECT i::DOUBLE AS x0, DATE '1970-01-01' + i::INT AS d FROM {each})"
    both = [months, scalars.applied("first day", months)]
    relation, (a, b) = with_scalars(table.engine.dialect, rows, both)
    is_right = f"{a} = 12 * year(d) + month(d) - 1 AND {b} = x0 - day(d) + 1"
    assert table.duckdb.execute(
        f"SELECT bool_and(({is_right}) IS TRUE) FROM {relation}"
    ).fetchall() == [(True,)]


@pytest.mark.parametrize(
    "text",
    [
        *("TRY_CAST(a AS TINYINT)", "TRY_CAST(y AS DECIMAL(3, 1))", "ROUND(a * 0.25, 1)"),
        *("TRY_CAST(a * 0.25 AS DECIMAL(3, 1))", "(a * 0.1) % 0.3", "COALESCE(a, 1) // 7"),
    ],
)
def test_nothing_takes_the_guide_for_a_limit(table, text):
    check_number(table, text)

"""What each route costs and reports, against brute force and dense linear algebra."""

import itertools
import math
from collections import defaultdict
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import gammatwo as g2
from bench import statements
from gammatwo.privacy.curator import Curator
from gammatwo.privacy.stability.sensitivity import copies_of, divisor_of, encoded
from gammatwo.queries.axes import CumulativeCounts
from gammatwo.strategy.interface import Options
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.testing import seeded_noise
from support import NEGLIGIBLE, exact_counts, exact_table

COLUMNS = {
    "a": {"range": [-1, 2]},
    "b": {"values": [7.25, 0.1]},
    "d": {"range": ["2020-01-31", "2020-02-02"]},
}
CELLS = pd.DataFrame(
    itertools.product([-1, 0, 1, 2, None], [7.25, 0.1, None], ["2020-01-31", "2020-02-01", None]),
    columns=list(COLUMNS),
)
ASKED = [
    "SELECT b, COUNT(*) x FROM t WHERE a >= 1 GROUP BY b",
    "SELECT a, b, COUNT(*) x FROM t GROUP BY a, b",
    "SELECT COUNT(*) x FROM t WHERE a = 0 AND b = 0.1",
    "SELECT COUNT(*) x FROM t WHERE a <> 0 AND b = 7.25",
    "SELECT month(d), COUNT(*) x FROM t WHERE a = 2 OR b IS NULL GROUP BY 1",
    "SELECT a, SUM(b) x, SUM(a) y FROM t WHERE d >= '2020-02-01' GROUP BY a",
    "SELECT b, AVG(a) x FROM t WHERE a < 2 GROUP BY b",
    "SELECT b, MEDIAN(a) x FROM t WHERE d IS NOT NULL GROUP BY b",
]
# "mixed" chooses between the two routes that the slow cases force.
FORMS_BY_BRUTE_FORCE = [
    "cell",
    "mixed",
    *(pytest.param(form, marks=pytest.mark.slow) for form in ("split", "lumped")),
]


def session(frame, monkeypatch, measure=Curator._measure):
    """The table after ASKED, and all the noisy values that each block was given."""
    released = defaultdict(list)

    def recorded(self, rows, *given):
        noisy, block = measure(self, rows, *given), rows.block
        released[block].append(np.ravel(noisy))
        return noisy

    monkeypatch.setattr(Curator, "_measure", recorded)
    with seeded_noise(1):
        table = exact_table(frame, {"columns": COLUMNS})
    for turn, sql in enumerate(ASKED):
        table.sql(sql, 3 * 0.9**turn)
    return table, {block: np.concatenate(own) for block, own in released.items()}


@pytest.mark.parametrize("form", FORMS_BY_BRUTE_FORCE, indirect=True)
def test_the_ledger_has_the_largest_spend_that_brute_force_finds(form, monkeypatch):
    """With the same noise, one more row moves the released values by exactly what it leaks."""
    base, measure = pd.concat([CELLS[::4], CELLS[::7]]), Curator._measure
    table, before = session(base, monkeypatch, measure)
    moved = []
    for cell in range(len(CELLS)):
        after = session(pd.concat([base, CELLS[cell : cell + 1]]), monkeypatch, measure)[1]
        moved.append([np.square(after[block] - before[block]).sum() for block in before])
    ledgers = table._session.mechanism.state.account.ledgers
    charged = np.array([ledgers[block].peak / 2**80 for block in before])
    assert (np.max(moved, axis=0) <= charged * (1 + 1e-11)).all()
    # One date is missing from CELLS, and it may be the dearest cell of a block that searches d.
    is_complete = [2 not in block.searched for block in before]
    np.testing.assert_allclose(np.max(moved, axis=0)[is_complete], charged[is_complete], rtol=1e-5)
    assert np.sum(moved, axis=1).max() <= 2 * table.spent.rho == pytest.approx(charged.sum())


@pytest.mark.parametrize("shape", [(2,), (3, 5), (4, 2, 3)])
def test_rounding_stays_within_the_slack_for_rows_on_the_finest_grid(shape, rng):
    copies = copies_of(tuple(range(len(shape))), shape)
    for z in (1, 3, 1000):
        counts = rng.integers(0, 1000, copies.count)
        seeded = g2._core.SeededSource
        before = copies.measure_row(np.array([z / 2**40]), counts, seeded(0))
        moves = [
            np.linalg.norm(
                copies.measure_row(np.array([z / 2**40]), counts + one, seeded(0)) - before
            )
            for one in np.eye(copies.count, dtype=np.int64)
        ]
        assert z - copies.slack <= min(moves) * 2**40 <= max(moves) * 2**40 <= z + copies.slack


def linear_maps(read, monkeypatch):
    """Each draw is set to 1 in turn, on no data, so what is read traces out its map exactly."""
    draws, turn = itertools.count(), -1

    def impulse(self, rows, copies, seal):
        block, ridge, _, grid, _ = rows
        cells = math.prod(block.searched_shape((5, 3, 4))) if ridge > 0 else 1
        size = cells * (1 if copies is None else copies.count)
        noisy = np.array([next(draws) == turn for _ in range(size)], dtype=float)
        return noisy if grid is None else noisy[0]

    monkeypatch.setattr(Curator, "_measure", impulse)
    table, responses = exact_table(CELLS, {"columns": COLUMNS}), []
    empty = table._session.mechanism.state
    read(table)
    for turn in range(next(draws)):  # noqa: B007 - impulse reads it
        draws, table._session.mechanism.state = itertools.count(), empty
        responses.append(read(table))
    return table, [np.array(each) for each in zip(*responses, strict=True)]


def test_reported_errors_are_those_of_the_linear_map_from_the_noise(form, monkeypatch):
    asked = [ASKED[0], *ASKED[2:5], *ASKED[6:]]

    def estimators_of(table):
        estimators, estimates = table._session.mechanism.state.strategy.read(
            table._session.prepared(asked, Options(2))[1]
        )
        return estimates, estimators

    def read(table):
        for sql in asked:
            table.sql(sql, 2)
        noisy, estimators = estimators_of(table)
        return [noisy.estimate(estimator).values for estimator in estimators]

    table, maps = linear_maps(read, monkeypatch)
    noisy, estimators = estimators_of(table)
    for linear, estimator in zip(maps, estimators, strict=True):
        variances = noisy.estimate(estimator).variances
        np.testing.assert_allclose((linear**2).sum(axis=0), variances, rtol=1e-6)
    cumulative = maps[-1]
    shared = (cumulative * cumulative[..., -1:]).sum(axis=0)
    np.testing.assert_allclose(noisy.with_total(estimators[-1]), shared, atol=1e-6)


@pytest.mark.parametrize("form", FORMS_BY_BRUTE_FORCE, indirect=True)
@pytest.mark.filterwarnings("ignore:.* within noise of empty")
def test_derived_numbers_report_the_covariance_of_their_sums(form, monkeypatch):
    asked = [
        "SELECT b, COUNT(*) - 2 * SUM(a) x, SUM(COUNT_IF(a > 0)) OVER (ORDER BY b) + COUNT(*) y, "
        "SUM(a) - LAG(COUNT(*), 1, 0) OVER (ORDER BY b) z FROM t GROUP BY b",
        "SELECT n - (SELECT COUNT(*) FROM t WHERE b = 0.1) x, SUM(n) OVER (PARTITION BY a) - n y, "
        "n + (SELECT SUM(a * b) FROM t) z FROM (SELECT a, b, COUNT(*) n FROM t GROUP BY a, b)",
        "SELECT SUM(n) x, AVG(n + m) y, SUM(n) - SUM(m) z FROM (SELECT a, COUNT(*) n FROM t "
        "WHERE d >= '2020-02-01' GROUP BY a) "
        "JOIN (SELECT a, COUNT(*) m FROM t GROUP BY a) USING (a)",
    ]

    def shown(table, suffix=""):
        results = table.sql_many(asked, 2)
        return [[row[name + suffix] for row in result for name in "xyz"] for result in results]

    table, maps = linear_maps(shown, monkeypatch)
    for linear, stds in zip(maps, shown(table, "_std"), strict=True):
        np.testing.assert_allclose(np.linalg.norm(linear, axis=0), stds, rtol=1e-5)


@pytest.mark.parametrize(
    "form", [pytest.param("split", marks=pytest.mark.slow), "lumped"], indirect=True
)
def test_a_rollup_reports_the_covariance_of_the_linear_map_from_the_noise(form, monkeypatch):
    fine = [
        "SELECT a, d, COUNT(*), SUM(a) FROM t WHERE b > 1 GROUP BY ALL",
        "SELECT d, MEDIAN(b) FROM t GROUP BY d",
    ]
    coarse = [
        "SELECT a // 2, month(d), COUNT(*) x, SUM(a) - 3 * COUNT(*) y, SUM(COUNT(*)) OVER "
        "(PARTITION BY month(d)) - (SELECT COUNT(*) FROM t WHERE b > 1) z "
        "FROM t WHERE b > 1 AND d <> '2020-02-02' GROUP BY 1, 2",
        "SELECT month(d), MEDIAN(b) FROM t GROUP BY 1",
    ]
    with_total, seen = Estimates.with_total, []

    def recorded(noisy, estimator):
        seen[:] = estimator.route, *noisy.estimate(estimator), with_total(noisy, estimator)
        return seen[-1]

    def shown(table, suffix=""):
        table.sql_many(fine, 2)
        result = table.sql_many(coarse, 100)[0]
        assert result.free
        return [row[name + suffix] for row in result for name in "xyz"], seen[1]

    monkeypatch.setattr(Estimates, "with_total", recorded)
    table, (linear, counts) = linear_maps(shown, monkeypatch)
    np.testing.assert_allclose(np.linalg.norm(linear, axis=0), shown(table, "_std")[0], rtol=1e-5)
    route, _, variances, covariances = seen
    assert route == "rollup"
    np.testing.assert_allclose((counts**2).sum(axis=0), variances, rtol=1e-6)
    np.testing.assert_allclose((counts * counts[..., -1:]).sum(axis=0), covariances, rtol=1e-6)


@pytest.mark.parametrize("size", [2, 3, 64, 101])
def test_the_factorization_of_cumulative_counts_is_exact_and_optimal(size):
    axis, signs = CumulativeCounts(0, np.arange(1, size), None), 2 * np.tri(size) - 1
    prefixes, right = (
        axis.prefixes,
        encoded(np.eye(size, dtype=np.int64), (axis,)) / divisor_of(axis),
    )
    left = prefixes.decoded(np.eye(size)).T * prefixes.norm
    np.testing.assert_allclose(left @ right, signs[:-1], atol=1e-10)
    assert np.linalg.norm(right, axis=0).max() <= 1
    np.testing.assert_allclose(np.linalg.norm(left, axis=1), prefixes.norm)
    assert prefixes.norm <= 1.0001 * g2.gamma2(signs).upper


def value_of(table, asked):
    worst = max(row["n_std"] for sql in asked for row in table.sql(sql, 1))
    assert worst <= 1
    return worst * math.sqrt(2 * table.spent.rho)


@pytest.mark.parametrize("names", [["race", "sex", "work"], ["age", "schooling", "job"], None])
def test_one_count_on_a_fresh_table_is_near_plain_noise(names, rng):
    names = names or list(statements.SIZES)
    schema = {"columns": {name: statements.SCHEMA["columns"][name] for name in names}}
    frame = statements.rows(10)
    for _ in range(20):
        keys = [
            k for k in rng.permutation(names)[: rng.integers(5)] if k not in ("hours", "country")
        ]
        tests = [
            f"{name} {rng.choice(['=', '<>', '>=', '<='])} {rng.integers(statements.SIZES[name])}"
            for name in rng.permutation(names)[: rng.integers(1, 13)]
        ]
        where = "".join(test + rng.choice([" AND ", " OR "], p=[0.8, 0.2]) for test in tests)
        sql = f"SELECT {', '.join([*keys, 'COUNT(*) n'])} FROM t WHERE {where} TRUE".replace(
            "OR  TRUE", ""
        )
        assert value_of(exact_table(frame, schema), [sql + " GROUP BY ALL"]) <= 1.25, sql


@pytest.mark.parametrize("kind", statements.LENGTHS)
def test_no_prefix_of_a_workload_costs_more_than_independent_noise(kind):
    for seed in (100, 101):
        table, seen = exact_table(statements.rows(10), statements.SCHEMA), set()
        for sql in statements.statements(kind, 40, seed):
            seen.add(sql)
            assert value_of(table, [sql]) <= math.sqrt(len(seen)) * (1 + 1e-6)
        assert all(table.sql(sql + " ", 1).free for sql in seen)
        assert 2 * table.spent.rho < 0.75 * len(seen)


def test_with_no_savings_nothing_is_staked():
    frame = pd.DataFrame({"a": [1], "b": [1], "c": [1]})
    columns = {"a": {"range": [0, 999]}, "b": {"range": [0, 199]}, "c": {"range": [0, 9]}}
    asked = [f"SELECT {key}, COUNT(*) n FROM t GROUP BY {key}" for key in "ab"]
    assert value_of(exact_table(frame, {"columns": columns}), asked) <= math.sqrt(2) * (1 + 1e-6)


@pytest.mark.parametrize("std", [1e-100, 1e100])
def test_the_most_extreme_stds(form, std):
    table = g2.PrivateTable(CELLS, {"columns": COLUMNS}, epsilon=1)
    for sql in ASKED[4:]:
        with pytest.raises(g2.BudgetExceeded) if std < 1 else nullcontext():
            table.sql(sql, std)
    assert table.spent.rho < 1e-6 and table.sql(ASKED[0], 20).rows[0]["x_std"] <= 20


def test_a_dashboard_buys_the_split_and_a_repeat_keeps_its_route():
    table = exact_table(statements.rows(100), statements.SCHEMA)
    sql = "SELECT sex, COUNT(*) n FROM t WHERE age BETWEEN {} AND {} AND hours >= {} GROUP BY sex"

    def less_the_shared_half():
        lumped = table.sql(sql.format(5, 60, 20), 1).to_pandas().n
        return lumped - table.sql("SELECT sex, COUNT(*) n FROM t GROUP BY sex", 9).to_pandas().n / 2

    first = less_the_shared_half()
    for low, high, hours in itertools.product((5, 20, 30), (40, 50, 60), (10, 20, 30, 40)):
        table.sql(sql.format(low, high, hours), 1)
    assert 2 * table.spent.rho < 36 / 2
    np.testing.assert_allclose(less_the_shared_half(), first)
    whole, young, old = (
        table.sql(sql.format(*ends, 35), 999) for ends in [(1, 69), (1, 9), (10, 69)]
    )
    assert whole.free and young.free and old.free
    np.testing.assert_allclose(whole.to_pandas().n, young.to_pandas().n + old.to_pandas().n)


def test_a_histogram_covers_ranges_and_sums_on_its_column():
    frame = statements.rows(500)
    table = exact_table(frame, statements.SCHEMA)
    table.sql("SELECT age, sex, COUNT(*) FROM t GROUP BY ALL", NEGLIGIBLE)
    result = table.sql("SELECT COUNT(*) n, SUM(age) s FROM t WHERE age > 30 AND sex = 1", 0.01)
    kept = frame.age[(frame.age > 30) & (frame.sex == 1)]
    assert result.free
    assert (round(result.rows[0]["n"]), round(result.rows[0]["s"])) == (len(kept), kept.sum())


def test_a_plan_spends_all_that_is_left_on_any_route(form):
    table = g2.PrivateTable(CELLS, {"columns": COLUMNS}, rho=1e-4)
    asked = [*ASKED, "SELECT COUNT(*) x FROM t WHERE FALSE"]
    results = table.plan(asked)
    assert 0.99e-4 < table.spent.rho <= 1e-4 and results[-1].rows == [{"x": 0, "x_std": 0}]
    assert all(table.sql(sql).free for sql in asked)


def test_a_plan_too_large_for_the_whole_route_takes_the_others():
    columns = {"a": {"range": [0, 299]}, "b": {"range": [0, 299]}}
    table = exact_table(pd.DataFrame({"a": [1], "b": [1]}), {"columns": columns})
    table.plan([f"SELECT {x}, COUNT(*), SUM({y}) FROM t GROUP BY {x}" for x, y in ("ab", "ba")], 1)
    assert 2 * table.spent.rho < 4


def test_a_budget_that_cannot_buy_still_rents():
    table = g2.PrivateTable(statements.rows(10), statements.SCHEMA, rho=0.5 * 2.15)
    for name in ("age > 5 AND hours > 5", "age > 9 AND hours < 50", "job = 3 AND work = 1"):
        assert table.sql(f"SELECT COUNT(*) n FROM t WHERE {name}", 1).rows[0]["n_std"] <= 1


def test_no_condition_or_key_is_refused_for_the_size_of_its_columns():
    frame = pd.DataFrame({"a": [1, 5, 10**12, None], "b": [10**14, 1, 1, 3]})
    table = exact_table(frame, {"columns": {name: {"range": [0, 10**15]} for name in "ab"}})
    row = table.sql(
        "SELECT COUNT(*) n, SUM(a) s, MEDIAN(b) m FROM t WHERE a > 2 OR b IN (3, 9)", NEGLIGIBLE
    ).rows[0]
    assert round(row["n"]) == 3 and abs(row["s"] - 10**12) < 6 * row["s_std"]
    assert row["m_low"] <= 1 <= row["m_high"]
    sparse = "(a = 1 AND b BETWEEN 99999999990000 AND 100000000000000) OR (b = 1 AND a < 10000)"
    rows = table.sql(f"SELECT a, b, COUNT(*) n FROM t WHERE {sparse} GROUP BY ALL", 0.01).rows
    assert [(r["a"], r["b"]) for r in rows if round(r["n"])] == [(1, 10**14), (5, 1)]
    assert len(rows) == 20_001


def test_a_condition_with_too_many_cases_to_list_is_lumped(rng):
    frame = pd.DataFrame(rng.integers(0, 2, (300, 40)), columns=[f"c{i}" for i in range(40)])
    table = exact_table(frame, {"columns": {name: {"range": [0, 1]} for name in frame}})
    where = " or ".join(f"(c{i} == 1 and c{i + 20} == 1 and c{i + 1} == 0)" for i in range(19))
    rows = table.sql(f"SELECT c39, COUNT(*) n FROM t WHERE {where} GROUP BY c39", 0.01).rows
    assert [round(r["n"]) for r in rows] == [*frame.query(where).groupby("c39").size(), 0]
    keys = ", ".join(frame.columns[:9])
    assert exact_counts(table, keys) == frame.groupby(list(frame.columns[:9])).size().to_dict()


def test_ctrl_c_spends_nothing(form, ctrl_c_after):
    table = exact_table(CELLS, {"columns": COLUMNS})
    with ctrl_c_after(measurements=3):
        table.sql(ASKED[5], 1)
    assert table.spent.rho == 0 and not table.sql(ASKED[5], 1).free


def test_ctrl_c_while_the_rows_are_made_spends_nothing(tmp_path, monkeypatch):
    table = exact_table(CELLS, {"columns": COLUMNS}, store=tmp_path / "store")

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr("gammatwo.api.table_session._results", interrupt)
        table.sql(ASKED[0], 1)
    assert table.spent.rho == 0 and not table.sql(ASKED[0], 1).free

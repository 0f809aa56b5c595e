"""Pacing that is told how many queries to expect. The errors compared here involve no noise."""

import numpy as np
import pandas as pd
import pytest

import gammatwo as g2
from bench import statements, streams

SCHEMA = {"columns": {name: {"range": [0, 11]} for name in "abcde"}}
FRAME = pd.DataFrame(np.zeros((3, 5), dtype=int), columns=list("abcde"))


def histogram(**options):
    return g2.PrivateHistogram(np.zeros(64), rho=0.5, **options)


@pytest.mark.parametrize("at_once", [False, True])
def test_a_right_guess_lowers_the_worst_error(rng, at_once):
    Q, worst = rng.random((128, 64)) < 0.5, []
    for hist in (histogram(), histogram(expected_queries=len(Q))):
        worst.append(max(hist.ask_many(Q).std if at_once else [hist.ask(q).std for q in Q]))
    assert worst[1] < 0.75 * worst[0]


def test_a_lone_query_gets_nearly_the_whole_budget():
    assert histogram(expected_queries=1).ask(g2.Range(3, 20)).std < 1.2
    rows = g2.RowFactorization(64, expected_queries=1)
    assert np.linalg.norm(rows.push(np.ones(64))) < 1.2


@pytest.mark.parametrize("guess", [1, 10, 10**12])
def test_a_wrong_guess_refuses_nothing_and_stays_within_the_budget(rng, guess):
    hist, rows = histogram(expected_queries=guess), g2.RowFactorization(64, expected_queries=guess)
    for q in streams.random_ranges(64, 150, rng):
        assert hist.ask(q).std < 100
        rows.push(q)
    assert hist.spent.rho <= 0.5
    assert np.linalg.norm(rows.right(), axis=0).max() <= 1


def test_a_quote_is_exact_and_only_paced_answers_are_counted(rng):
    hist, twin = histogram(expected_queries=20), histogram(expected_queries=20)
    for q in streams.random_ranges(64, 20, rng):
        quoted = hist.quote(q)
        assert hist.ask(q).std == twin.ask(q).std
        assert hist.spent == quoted
        assert hist.ask(q, std=100).free


def test_a_table_counts_statements(rng):
    statements = [
        f"SELECT COUNT(*) AS n FROM t WHERE {a} < {rng.integers(1, 12)} GROUP BY {b}"
        for a, b in (rng.choice(list("abcde"), 2, replace=False) for _ in range(60))
    ]
    worst = []
    for guess in (None, len(statements)):
        table = g2.PrivateTable(FRAME, SCHEMA, rho=0.5, expected_queries=guess)
        results = [*table.sql_many(statements[:30]), *map(table.sql, statements[30:])]
        worst.append(max(row["n_std"] for result in results for row in result))
    assert worst[1] < 0.75 * worst[0]
    assert table.spent.rho > 0.35


def test_a_store_keeps_the_guess_and_the_count_between_processes(tmp_path, rng):
    asked = [
        f"SELECT COUNT(*) n FROM t WHERE {a} < {i} AND e > {i}" for a in "abcd" for i in (3, 8)
    ]
    in_memory = g2.PrivateTable(FRAME, SCHEMA, rho=0.5, expected_queries=20)
    g2.PrivateTable(FRAME, SCHEMA, rho=0.5, expected_queries=20, store=tmp_path / "s")
    for earlier, sql in zip(asked[:1] + asked, asked, strict=False):
        stored = g2.PrivateTable.open(tmp_path / "s", FRAME)
        ours, theirs = (
            [x.sql(y).rows[0]["n_std"] for y in [earlier] * (earlier != sql) + [sql]]
            for x in (stored, in_memory)
        )
        assert ours == pytest.approx(theirs)
    assert stored._session.mechanism.state.asked == 2 * len(asked) - 1


def test_a_guess_that_cannot_be_followed_is_refused(tmp_path):
    for bad, error in [(0, ValueError), (2.5, TypeError), (True, TypeError)]:
        with pytest.raises(error, match="expected_queries must be"):
            histogram(expected_queries=bad)
    for refused in (
        lambda: histogram(expected_queries=5, method="paper"),
        lambda: g2.PrivateTable(FRAME, SCHEMA, 1, expected_queries=0, store=tmp_path / "b"),
        lambda: g2.RowFactorization(4, target=2, expected_queries=5),
    ):
        with pytest.raises(ValueError, match="expected_queries"):
            refused()
    assert not any(tmp_path.iterdir())


def told(count, schema=statements.SCHEMA):
    frame = pd.DataFrame(0, range(3), list(schema["columns"]))
    return g2.PrivateTable(frame, schema, rho=0.5, expected_queries=count)


def worst_std(table, sql):
    return max(row["n_std"] for row in table.sql(sql))


@pytest.mark.parametrize(
    ("kind", "count"), [("ad_hoc", 5), ("ad_hoc", 200), ("drill_down", 20), ("panels", 300)]
)
def test_a_right_guess_comes_near_a_fixed_std_and_beats_an_even_split(kind, count):
    asked, table = statements.statements(kind, count, 0), told(count)
    fixed = (table.quote(asked, 1).rho / 0.5) ** 0.5
    worst = max(worst_std(table, sql) for sql in asked)
    assert worst <= min(1.3 * fixed, (1 + 1e-6) * count**0.5)


@pytest.mark.parametrize("size", [12, 1000])
def test_a_few_statements_of_unequal_cost_share_most_of_the_budget(size):
    columns = {"a": {"range": [0, size]}, "b": {"range": [0, size]}, "c": {"range": [0, 3]}}
    asked = [
        f"SELECT {what}, COUNT(*) AS n FROM t WHERE {tested} > {least} GROUP BY c"
        for least, what in enumerate(["c", "AVG(a)", "SUM(b), SUM(a)", "c", "AVG(b)", "SUM(a)"])
        for tested in "ab"
    ]
    table = told(len(asked), {"columns": columns})
    stds = [worst_std(table, sql) for sql in asked]
    assert max(stds) < 24**0.5  # Independent noise on each of the 24 sums has that.
    assert table.spent.rho / 0.5 > 0.75  # The last may cost less than is kept for them.


def test_the_target_falls_after_a_dear_statement_which_stays_free():
    table, dear = told(8), "SELECT MEDIAN(age), COUNT(*) AS n FROM t"
    first = worst_std(table, dear)
    asked = statements.statements("ad_hoc", 7, 0)
    assert [worst_std(table, sql) for sql in asked][-1] < 0.7 * first
    assert all(table.sql(sql).free for sql in [dear, *asked])


@pytest.mark.parametrize("schema", [statements.SCHEMA, {"columns": {"age": {"range": [0, 73]}}}])
@pytest.mark.parametrize("guess", [1, 6, 10**12])
def test_whatever_the_guess_a_table_quotes_exactly_and_refuses_nothing(rng, schema, guess):
    table = told(guess, schema)
    for _ in range(25):
        asked = [
            f"SELECT COUNT(*) AS n, SUM(age) FROM t WHERE age BETWEEN {low} AND {low + width}"
            for low, width in rng.integers(1, 36, (rng.integers(1, 4), 2))
        ]
        std = 1e4 if rng.random() < 0.2 else None
        quoted = table.quote(asked, std)
        table.sql_many(asked, std)
        assert table.spent == quoted
        assert all(result.free for result in table.sql_many(asked, std))
    assert table.spent.rho < 0.5


def test_a_table_paces_what_a_stated_std_has_left():
    table, asked = told(10), statements.statements("ad_hoc", 10, 1)
    table.sql("SELECT COUNT(*) FROM t WHERE age + hours > 50", std=0.75**-0.5)
    assert max(worst_std(table, sql) for sql in asked) <= (1 + 1e-6) * (10 / 0.25) ** 0.5

"""`within`: its accuracy, its ceiling, and what a repeat costs."""

import dataclasses
import threading

import numpy as np
import pandas as pd
import pytest

import gammatwo as g2
from days import count, day, last, sales, schema
from gammatwo.privacy.curator import Curator
from gammatwo.privacy.mechanism import Mechanism
from gammatwo.strategy.interface import Options, SubBudget
from support import force_route

_RNG, ROWS = np.random.default_rng(0), 20_000
FRAME = pd.DataFrame(
    {
        "kind": _RNG.choice(list("abc"), ROWS, p=[0.6, 0.395, 0.005]),
        "age": _RNG.integers(18, 66, ROWS),
        "gain": _RNG.permutation([-1, 1] * (ROWS // 2)),
    }
)
COLUMNS = {"kind": {"values": list("abcd")}, "age": {"range": [0, 100]}, "gain": {"range": [-1, 1]}}
SCHEMA = {"columns": COLUMNS}
BY_KIND = "SELECT kind, COUNT(*) x FROM t GROUP BY kind"
DEAR = "SELECT age, COUNT(*) x FROM t GROUP BY age"
ASKED = [
    count(),
    BY_KIND,
    "SELECT kind, AVG(age) x, SUM(age) y FROM t WHERE gain > 0 GROUP BY kind",
    "SELECT ROUND(100 * COUNT_IF(age > 50) / COUNT(*)) x FROM t",
    "SELECT MEDIAN(age) x, STDDEV(age) y FROM t",
    "SELECT kind, LN(COUNT(*)) x, COUNT(*) / SUM(COUNT(*)) OVER () y FROM t GROUP BY kind",
]


@pytest.fixture(params=["narrow", "wide"])
def route(request, monkeypatch):
    force_route("mixed" if request.param == "wide" else "cell", monkeypatch)


def new(**options):
    return g2.PrivateTable(FRAME, SCHEMA, epsilon=1, **options)


def taken(table):
    return table.spent.rho / (table.spent.rho + table.remaining.rho)


def worst(result):
    """Gives the widest interval over its value, but for the rare and the empty kinds."""
    rows = [place for place, row in enumerate(result) if row.get("kind", "a") in ("a", "b")]
    shares = []
    for name in {"n", "x", "y"} & {*result.columns}:
        low, high = (end[rows] for end in result.interval(name))
        shares += list((high - low) / np.abs(high + low))
    return max(shares)


@pytest.mark.parametrize("sql", ASKED)
def test_it_is_met_and_a_repeat_is_free_and_reads_no_data(sql, route, seeded, monkeypatch):
    first = (table := new()).sql(sql, within=0.05)
    assert worst(first) <= 0.05 and not first.free and 0 < taken(table) < 0.1
    spent = table.spent
    monkeypatch.setattr(Curator, "_measure", None)
    for again in (table.sql(sql, within=0.05), table.sql_many([sql], within=0.2)[0]):
        assert again.free and again.rows == first.rows
    assert table.spent == spent == table.quote(sql, within=0.05)


def test_it_costs_little_more_than_the_best_std_and_covers(route, seeded):
    """True coverage of 95% fails this once in 10⁴ seeds."""
    truth, costs, covers = FRAME.kind.value_counts()[["a", "b"]].to_numpy(), [], []
    for _ in range(40):
        low, high = (table := new()).sql(BY_KIND, within=0.05).interval("x")
        covers += list((low[:2] <= truth) & (truth <= high[:2]))
        costs.append(table.spent.rho)
    assert np.mean(costs) < 1.5 * new().quote(BY_KIND, 0.05 * truth[1] / 1.96).rho
    assert np.mean(covers) > 0.83


@pytest.mark.parametrize("sql", [DEAR, count("age < 30 AND gain > 0"), ASKED[2]])
def test_the_ceiling_stops_it_once_even_across_processes(sql, route, tmp_path):
    first = (table := new(store=tmp_path / "s")).sql(sql, within=0.001)
    assert 0.05 < taken(table) <= 0.1
    assert "short of 0.1%" in first.notes[0] and "at most 10%" in first.notes[0]
    for each in (table, g2.PrivateTable.open(tmp_path / "s")):
        for within in (0.001, 0.0001):
            again = each.sql(sql, within=within)
            assert again.free
            pd.testing.assert_frame_equal(again.to_pandas(), first.to_pandas(), atol=1e-5)


def test_the_std_that_the_note_offers_would_do(seeded):
    note = (table := new()).sql(BY_KIND, within=0.002).notes[0]
    std = float(note.split("A std of about ")[1].split()[0])
    assert 0.0019 < worst(table.sql(BY_KIND, std)) < 0.0021


def test_the_budget_never_runs_out_and_no_statement_passes_its_share(route, seeded):
    table = new()
    for age in range(20, 45):
        left = table.remaining.rho
        table.sql(count(f"age < {age} AND gain = {age % 2 * 2 - 1}"), within=1e-4)
        assert 0.9 * left <= table.remaining.rho <= left


@pytest.mark.parametrize(("expected", "share"), [(1, 0.5), (200, 0.01)])
def test_expected_queries_sets_the_ceiling(expected, share, seeded):
    (table := new(expected_queries=expected)).sql(DEAR, within=0.001)
    assert 0.6 * share < taken(table) <= share


@pytest.mark.parametrize(
    "sql",
    [
        count("kind = 'd'"),
        "SELECT AVG(gain) x FROM t",
        "SELECT AVG(age) x FROM t WHERE kind = 'd'",
        "SELECT MEDIAN(age) x FROM t WHERE kind = 'd'",
        "SELECT gain, COUNT(*) x FROM t WHERE kind = 'd' GROUP BY gain",
    ],
)
def test_nothing_does_not_burn_the_ceiling(sql, seeded):
    tables = [new() for _ in range(3)]
    assert all(table.sql(sql, within=0.05).notes for table in tables)
    assert np.median([*map(taken, tables)]) < 0.02
    assert all(table.sql(sql, within=0.05).free for table in tables)


def test_what_is_surely_zero_is_free_and_a_large_budget_stops_at_one_row(seeded):
    assert new().sql(count("age > 5 AND age < 4"), within=0.05).free
    table = g2.PrivateTable(FRAME, SCHEMA, rho=1e9)
    assert 0.09 < table.sql(count("kind = 'd'"), within=0.05).rows[0]["n_std"] < 0.14


def test_a_small_group_sets_the_accuracy_only_if_all_are_small(seeded):
    table = g2.PrivateTable(FRAME, SCHEMA, rho=1000)
    table.sql(BY_KIND, 10)
    result = table.sql(BY_KIND, within=0.05)
    assert result.free and "1 of the 5 row(s) are not within 5%" in result.notes[0]
    many = g2.PrivateTable(
        pd.DataFrame({"k": np.arange(ROWS) % 200}), {"columns": {"k": {"range": [0, 199]}}}, rho=50
    )
    rows = many.sql("SELECT k, COUNT(*) x FROM t GROUP BY k", within=0.05).rows[:200]
    assert all(1.96 * row["x_std"] < 0.0501 * row["x"] for row in rows)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT DISTINCT kind FROM t",
        "SELECT kind FROM t GROUP BY kind HAVING COUNT(*) > 2000",
        "SELECT kind, RANK() OVER (ORDER BY COUNT(*) DESC) r FROM t GROUP BY 1 ORDER BY r LIMIT 2",
    ],
)
def test_a_result_with_no_intervals_rests_on_accurate_ones(sql, seeded):
    assert [row["kind"] for row in new().sql(sql, within=0.05)] == ["a", "b"]


def test_a_batch_is_met_whole_and_a_fault_in_it_spends_nothing(seeded):
    table = new()
    with pytest.raises(ValueError, match="Statement 2"):
        table.sql_many([BY_KIND, "SELECT nothing FROM t"], within=0.05)
    assert table.spent.rho == 0
    most, first = table.quote(ASKED, within=0.05), table.sql_many(ASKED, within=0.05)
    assert max(map(worst, first)) <= 0.05 and table.spent.rho < most.rho
    assert [(x.rows, x.free) for x in table.sql_many(ASKED, within=0.05)] == [
        (x.rows, True) for x in first
    ]


def test_each_round_commits_before_it_is_looked_at(seeded, monkeypatch):
    table, draws, looks, spend = new(), [], [], Mechanism.spend

    def spending(self, *arguments):
        shown = spend(self, *arguments)
        draws.append(self.state.strategy.form.stamp)
        return shown

    monkeypatch.setattr(Mechanism, "spend", spending)
    statement = table._session.prepared([DEAR], Options())[0][0].statement
    output = statement.output
    statement.output = lambda x, noisy: (
        looks.append((noisy.form.stamp, draws[-1])) or output(x, noisy)
    )
    table.sql(DEAR, within=0.01)
    assert len(looks) >= 3 and all(seen == committed for seen, committed in looks)


def test_ctrl_c_keeps_the_rounds_that_were_finished(ctrl_c_after, seeded):
    table = new()
    with ctrl_c_after(12):
        table.sql(BY_KIND, within=0.05)
    assert 0 < taken(table) < 1e-3
    assert worst(table.sql(BY_KIND, within=0.05)) <= 0.05


def test_threads_that_ask_alike_share_one_ceiling():
    table, results = new(), []
    threads = [
        threading.Thread(target=lambda: results.append(table.sql(DEAR, within=0.001)))
        for _ in range(4)
    ]
    for step in (threading.Thread.start, threading.Thread.join):
        [*map(step, threads)]
    assert len(results) == 4 and 0.05 < taken(table) < 0.11


def test_a_cap_has_its_own_ceiling_and_with_none_left_only_reads(seeded):
    session = (table := new())._session

    def ask(cap):
        payer = SubBudget(str(cap), cap)
        return session.results([DEAR], Options(payer=payer, within=0.001))[0]

    with pytest.raises(g2.BudgetExceeded, match="token's share"):
        ask(0)
    first = ask(session.budget.limit // 10)
    assert 0.005 < taken(table) <= 0.01 and "token's cap" in first.notes[0]
    assert ask(session.budget.limit // 10).free and ask(0).rows == first.rows


def test_a_growing_table_has_a_ceiling_on_each_period(seeded):
    table = g2.PrivateTable(sales(ROWS, 10), schema(10), epsilon=1)
    table.advance(day(7))
    table.sql(count(f"day = DATE '{day(0)}'"), 4.5)
    for through in (8, 9):
        table.advance(day(through))
        assert worst(table.sql(last(3), within=0.05)) <= 0.05
    assert "short of" in table.sql(last(1), within=0.001).notes[0]
    assert table.sql(last(1), within=0.001).free
    assert 0.05 < table._session.report()["latest_rho"] / table._session.budget.total.rho < 0.11


def test_a_default_is_kept_in_the_store_and_gives_way(tmp_path):
    new(store=tmp_path / "s", within=0.2)
    table = g2.PrivateTable.open(tmp_path / "s", FRAME)
    assert table.quote(count()) == table.quote(count(), within=0.2)
    assert 0.03 < worst(table.sql(count())) <= 0.2
    assert worst(new(store=tmp_path / "s", within=0.01).sql(count())) <= 0.01
    assert table.sql(count(), 20).rows[0]["n_std"] == pytest.approx(20, rel=1e-3)
    table.plan(count())
    assert taken(table) > 0.99


@pytest.mark.parametrize("bad", [0, 1, 5, -0.1, float("nan"), "5%", True])
def test_bad_shares_are_refused(bad):
    table = new()
    for ask in (table.sql, table.quote, table.explain, lambda _, **x: new(**x)):
        with pytest.raises((ValueError, TypeError), match="within"):
            ask(count(), within=bad)
    with pytest.raises(ValueError, match="not both"):
        table.sql(count(), 10, within=0.05)
    assert table.spent.rho == 0


def test_a_quote_is_a_spend_with_errors_in_each_columns_units(seeded):
    table, sql = new(), "SELECT COUNT(*) n, SUM(age) x, AVG(age) y, MEDIAN(age) m FROM t"
    quote = table.quote(sql, 100)
    assert [x["basis"] for x in quote.errors] == ["exact", "exact", "per_row", "unknown"]
    (row,) = table.sql(sql, 100)
    assert quote == table.spent and table.spent == quote and {quote} == {table.spent}
    assert dataclasses.asdict(quote) == dataclasses.asdict(table.spent)
    margins = [x["margin"] / 1.96 for x in quote.errors[:3]]
    assert margins[:2] == pytest.approx([row["n_std"], row["x_std"]], rel=1e-3)
    assert row["y_std"] < margins[2] / ROWS < 2 * row["y_std"]
    finer = table.quote(sql, 30).errors[2]
    assert finer["basis"] == "estimate"
    assert finer["margin"] == pytest.approx(1.96 * table.sql(sql, 30).rows[0]["y_std"], rel=0.25)


def test_a_quote_within_gives_the_most_and_what_earlier_answers_suggest(seeded, monkeypatch):
    table, sql = new(), count("age < 40")
    blind = table.quote(sql, within=0.02)
    assert blind.estimate is None and blind.rho == pytest.approx(0.1 * table.remaining.rho)
    assert "not yet seen" in table.explain(sql, within=0.02) and table.spent.rho == 0
    table.sql(sql, 300)
    with monkeypatch.context() as patched:
        patched.setattr(Curator, "_measure", None)
        informed, words = table.quote(sql, within=0.02), table.explain(sql, within=0.02)
    table.sql(sql, within=0.02)
    assert informed.estimate.rho == pytest.approx(table.spent.rho, rel=0.35)
    assert "Earlier answers suggest" in words and table.spent.rho < informed.rho


def people():
    frame = FRAME.assign(id=np.arange(ROWS) // 2, pay=_RNG.lognormal(3, 0.5, ROWS))
    unit = {"column": "id", "max_rows": 1, "soft": True}
    columns = COLUMNS | {"pay": {"bounds": [0, 40], "soft": True}}
    return frame, g2.PrivateTable(frame, {"columns": columns, "unit": unit}, epsilon=2)


def test_clipped_sums_are_met_and_cover_the_raw_rows(seeded):
    (frame, table), sql = people(), "SELECT COUNT(*) n, SUM(pay) x, AVG(pay) y FROM t"
    assert {x["basis"] for x in table.quote(sql, 50).errors} == {"guide", "per_row"}
    first = table.sql(sql, within=0.05)
    assert worst(first) <= 0.05 and taken(table) < 0.1 and table.sql(sql, within=0.05).free
    for name, truth in {"n": ROWS, "x": frame.pay.sum(), "y": frame.pay.mean()}.items():
        low, high = first.interval(name, 0.9999)
        assert low[0] < truth < high[0]


def test_a_count_that_a_std_covers_is_free_though_its_bound_was_held(seeded):
    frame = FRAME.assign(id=np.minimum(np.arange(ROWS), np.arange(ROWS) // 2 + 9800))
    unit = {"column": "id", "max_rows": 1, "soft": True}
    table = g2.PrivateTable(frame, SCHEMA | {"unit": unit}, epsilon=2)
    first = table.sql(count(), 5)
    assert table._session.mechanism.state.strategy.bounds.held
    assert table.sql(count(), within=2 * worst(first)).free


def test_a_coarse_round_is_never_the_last_for_want_of_values(seeded):
    """A clipped average is NULL at first, and a narrow one is close even for an empty group."""
    columns = COLUMNS | {"age": {"range": [18, 65], "soft": True}, "far": {"range": [999, 1000]}}
    frame = FRAME.assign(far=1000)
    for call in ["AVG(age)"] * 12 + ["AVG(far)"] * 12:
        table = g2.PrivateTable(frame, {"columns": columns}, epsilon=1)
        sql = f"SELECT kind, {call} x FROM t GROUP BY kind"
        first, *_ = table.sql(sql, within=0.05, min_count="auto")
        assert first["kind"] == "a" and first["x"] == pytest.approx(frame[call[4:-1]].mean(), 0.12)


def test_a_large_group_is_seldom_hidden_because_the_largest_was_easy(seeded):
    """Losing the group one time in 30 fails this about once in 3,000 seeds."""
    frame = pd.DataFrame({"kind": list("aaab") * 2000, "far": 1000})
    columns = {"kind": {"values": list("ab")}, "far": {"range": [999, 1000]}}
    sql, found = "SELECT kind, AVG(far) FROM t GROUP BY kind", 0
    for rows in range(2000, 8000, 150):
        table = g2.PrivateTable(frame[:rows], {"columns": columns}, epsilon=1)
        found += "b" in [row["kind"] for row in table.sql(sql, within=0.05, min_count="auto")]
    assert found >= 34

"""Quotes, refusals, caps and stores, on fixed and growing tables alike."""

import os
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import gammatwo as g2
from days import count, day, on, sales, schema
from gammatwo.api.session import Session
from gammatwo.factorization.pacing import Pace
from gammatwo.privacy.budget import make_budget
from gammatwo.privacy.curator import Curator
from gammatwo.queries.ranges import one_query
from gammatwo.statements.statement import Statement
from gammatwo.store import chain, journal
from gammatwo.store.codecs.format_4 import fixed, growing
from gammatwo.store.codecs.format_4.header import Header, encode_header
from gammatwo.strategy import table as table_strategy
from gammatwo.strategy.interface import Options, SubBudget
from gammatwo.testing import seeded_noise
from support import force_route

FRAME = sales(60, 4)


@pytest.fixture(params=["fixed", "growing"])
def made(request):
    def make(rho=2.0, **options):
        declared = schema(4)
        declared["columns"] = {name: declared["columns"][name] for name in ("day", "shop")}
        if request.param == "fixed":
            return g2.PrivateTable(FRAME, {"columns": declared["columns"]}, rho=rho, **options)
        table = g2.PrivateTable(FRAME, declared, rho=rho, **options)
        table.advance(day(3))
        return table

    return make


def ask(table, sql, std=None, share=None):
    payer = (
        None
        if share is None
        else SubBudget("a", int(share * table._session.mechanism.budget.limit))
    )
    (result,) = table._session.results([sql], Options(std, None, payer))
    return result.rows[0]["n_std"]


def entries(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("SELECT min(number), max(number) FROM entries").fetchone()


def test_a_quote_and_a_refusal_touch_no_data_and_name_nearly_the_least_std(made, monkeypatch):
    table, sql = made(), on(0)
    ask(table, on(0) + " AND shop = 'a'", 0.7)
    monkeypatch.setattr(Curator, "_measure", None)
    with pytest.raises(g2.BudgetExceeded) as refusal:
        table.sql(sql, 0.45)
    std = refusal.value.affordable_std
    assert table.quote(sql, std).rho <= 2 < table.quote(sql, std / 1.02).rho


def test_the_whole_budget_of_a_period_can_be_spent_at_once(tmp_path):
    """That takes a second try, with the slack on its target."""
    table = g2.PrivateTable(FRAME, schema(4), rho=2, store=tmp_path / "store")
    table.advance(day(3))
    assert table.spent.rho == 0 == table._session.mechanism.state.account.draws
    results = table.sql_many([on(1), on(0)], 0.5)
    assert results[1].rows[0]["n_std"] == pytest.approx(0.5, rel=1e-8) and table.spent.rho <= 2
    assert g2.PrivateTable.open(tmp_path / "store").sql(on(0), 0.5001).rows == results[1].rows


def test_so_can_that_of_a_histogram(tmp_path):
    hist = g2.PrivateHistogram([4], rho=2, store=tmp_path / "store")
    answer = hist.ask_many([[0.5], [1]], 0.5)[1]
    again = g2.PrivateHistogram([4], rho=2, store=tmp_path / "store").ask([1], 0.5001)
    assert (again.value, again.std) == pytest.approx((answer.value, 0.5))


def test_a_cap_is_spent_in_parts_and_never_passed(made):
    table = made()
    for std in (2, 1.5, 1.1):
        ask(table, on(1), std, 0.25)
    paid = table._session.report(SubBudget("a", table._session.mechanism.budget.limit // 4))[
        "token"
    ]
    assert paid == pytest.approx({"cap_rho": 0.5, "spent_rho": table.spent.rho})
    assert table._session.report(SubBudget("b", 9))["token"]["spent_rho"] == 0
    spent = table.spent
    for sql, share in [(on(1), 0.25), (count("day < '2024-01-03'"), 0.25), (on(2), 0)]:
        with pytest.raises(g2.BudgetExceeded, match="token's share"):
            ask(table, sql, 0.9, share)
    assert table.spent == spent and ask(table, on(1), 0.6) <= 0.6


@pytest.mark.parametrize(("rho", "share"), [(2.0, None), (8.0, None), (8.0, 0.25)])
def test_pacing_starts_at_its_first_target_within_what_may_be_spent(made, rho, share):
    first = 2.5 / (2 * rho * (share or 1)) ** 0.5
    assert ask(made(rho), on(0), None, share) == pytest.approx(first, rel=1e-6)


def test_what_a_capped_analyst_spends_comes_off_the_top_for_the_others():
    table = g2.PrivateTable(FRAME, {"columns": {"day": schema(4)["columns"]["day"]}}, rho=2)
    ask(table, on(0), 1)
    for std in (0.9, 0.8):
        ask(table, on(0), std, 0.75)
    strategy, peak = table._session.mechanism.state.strategy, 2 * table.spent.rho
    assert strategy.pacing.shared.reserved == pytest.approx(peak)
    for cap, room in [(3, 3), (4, 3), (1, 1)]:  # the owner has spent 1 of the 4
        pace = strategy.pacing.of(SubBudget("a", cap << 80), strategy.form.peak)
        assert (pace.budget, pace.elsewhere, pace.reserved) == pytest.approx((room, 1, peak - 1))


def test_another_handle_sees_and_builds_on_each_spend(made, tmp_path):
    first = made(store=tmp_path / "store")
    second, third = (g2.PrivateTable.open(tmp_path / "store", FRAME) for _ in range(2))
    rows = first.sql(on(0), 1).rows
    assert second.spent == first.spent and second.spent.rho > 0.49
    written = entries(tmp_path / "store")
    again = third.sql(on(0), 1)
    assert again.free and again.rows == [pytest.approx(rows[0])]
    assert entries(tmp_path / "store") == written


def test_preloading_meets_a_change_in_the_data(made, tmp_path):
    made(store=tmp_path / "store")
    with pytest.raises(g2.DataChanged):
        g2.PrivateTable.open(tmp_path / "store", FRAME[1:])._session.mechanism.preload()


def test_a_store_whose_steps_miss_its_spend_is_damaged(made, tmp_path, monkeypatch):
    table, append = made(store=tmp_path / "store"), chain.Transaction.append
    monkeypatch.setattr(
        chain.Transaction, "append", lambda self, x, *rest: append(self, x | {"peak": 0}, *rest)
    )
    table.sql(on(0), 9)
    with pytest.raises(g2.StoreError, match="do not add up"):
        g2.PrivateTable.open(tmp_path / "store")


def test_what_is_no_budgets_store_is_refused_by_name(tmp_path):
    g2.Balancer(1, store=tmp_path / "trial")
    g2.PrivateHistogram([1], 1, store=tmp_path / "store")
    header = encode_header(journal.Journal(tmp_path / "store").header)
    chain.create(tmp_path / "odd", header | {"wide": "no"})
    for name, words in [("trial", "holds a trial"), ("odd", "damaged"), ("absent", "no store")]:
        with pytest.raises(OSError, match=words):
            g2.PrivateTable.open(tmp_path / name)
    with pytest.raises(ValueError, match="needs method='tuned'"):
        g2.PrivateHistogram([1], 1, method="paper", store=tmp_path / "new")


def test_the_identity_strategy_raises_the_pace_by_as_few_levels_as_it_needs():
    """It may spend 0.4 of the budget, and a ridge for level −5 costs 0.38."""
    hist = g2.PrivateHistogram(np.zeros(512), rho=0.5)
    state = hist._session.mechanism.state
    pacing = state.strategy.pacing._replace(shared=Pace(1.0, level=-8))
    hist._session.mechanism.state = state._replace(strategy=replace(state.strategy, pacing=pacing))
    answers = hist.ask_many(g2.Range(np.arange(512), np.arange(1, 513)))
    assert answers.std == pytest.approx(2.5 * 2 ** (-5 / 8))


def test_a_store_keeps_what_finding_its_schema_took(tmp_path, capsys):
    def opened():
        return g2.PrivateTable(FRAME[["shop"]], rho=99, store=tmp_path / "store")

    first, shown = opened(), capsys.readouterr().err
    assert opened().spent == first.spent and first.spent.rho == pytest.approx(9.9)
    assert "Found a schema" in shown and not capsys.readouterr().err


def test_only_the_process_that_makes_a_store_is_told_so(tmp_path):
    header = Header(make_budget(1, 1e-6, None, "replace"), (1,), "", None)
    made = [journal.Journal.opened_or_created(tmp_path / "store", header) for _ in range(2)]
    assert [(each.is_new, each.header) for each in made] == [(True, header), (False, header)]


def test_a_spend_waits_for_the_write_lock_before_it_reads(made, tmp_path, monkeypatch):
    table, modes, transaction = made(store=tmp_path / "store"), [], chain.transaction
    monkeypatch.setattr(
        chain, "transaction", lambda x, writing: modes.append(writing) or transaction(x, writing)
    )
    table.sql(on(0), 9)
    assert modes[-1]


def test_reading_a_store_does_not_wait_for_a_writer(made, tmp_path, monkeypatch):
    made(store=tmp_path / "store")
    monkeypatch.setattr(chain._LOG, "warning", pytest.fail)
    with closing(sqlite3.connect(tmp_path / "store")) as writer:
        writer.execute("BEGIN IMMEDIATE")
        table = g2.PrivateTable.open(tmp_path / "store")
        with table._session.mechanism._lock:
            assert table.spent.rho == 0
        assert table.spent.rho == 0


def test_a_snapshot_replaces_the_steps_once_they_are_many(made, tmp_path, monkeypatch):
    for module in (fixed, growing):
        monkeypatch.setattr(module, "_STEPS_PER_SNAPSHOT", 12)
    made(store=tmp_path / "store")
    kept = []
    for turn in range(30):
        if turn % 10 == 0:
            table = g2.PrivateTable.open(tmp_path / "store", FRAME)
        table.sql(on(0), 9 * 0.95**turn)
        kept.append(1 + np.diff(entries(tmp_path / "store")).item())
    assert 11 <= max(kept) <= 12 and kept.count(1) >= 2


def test_a_store_keeps_the_budget_the_shape_and_the_pacing(tmp_path):
    def opened(counts=(1, 2), **options):
        return g2.PrivateHistogram(counts, **{"rho": 1} | options, store=tmp_path / "store")

    first = opened(expected_queries=9)
    first.ask_many(np.ones((3, 2)))
    first.ask([1, 1])
    first.ask([1, -1])
    assert (opened()._session.horizon.expected, opened()._session.mechanism.state.asked) == (9, 5)
    assert opened(expected_queries=20)._session.horizon.expected == 20
    for options in [{"rho": 1 + 1e-7}, {"delta": 1e-7}, {"neighbours": "replace"}, {"counts": [1]}]:
        with pytest.raises(ValueError, match="store"):
            opened(**options)
    with seeded_noise(1), pytest.raises(ValueError, match="seeded"):
        journal.Journal(tmp_path / "store")


def test_a_growing_table_notices_a_seal_by_the_files_time(tmp_path):
    path = tmp_path / "store"
    owner = g2.PrivateTable(FRAME, schema(4), rho=1, store=path)
    reader = g2.PrivateTable.open(path)
    for number, age in enumerate([10**9 + 1, 3 * 10**9 + 1]):
        owner.advance(day(number))
        assert reader._session.mechanism.log.may_have_changed()
        os.utime(path, ns=(0, path.stat().st_mtime_ns - age))
        assert (
            reader.through == day(number) and not reader._session.mechanism.log.may_have_changed()
        )
    os.utime(path)
    assert (
        reader.through == day(1) and reader._session.mechanism.log.may_have_changed()
    )  # too fresh to trust


def test_the_short_ways_give_what_the_long_way_gives(monkeypatch):
    hist, ranges = g2.PrivateHistogram(np.arange(8), rho=9), g2.Range(np.arange(3), np.full(3, 5))
    hist.ask_many(np.eye(8), 1.5)
    expected = hist.ask_many(Q := np.triu(np.ones((3, 8))) * (np.arange(8) < 5), 9)
    std = float(expected.std[0]) * 1.001
    hist.ask_many(g2.Range(0, np.full(99, 5)), 9)  # so many are worth a table of sums
    assert hist.quote(ranges, std / 1.01) != hist.spent
    with monkeypatch.context() as patched:
        patched.setattr(Session, "request", None)
        for answer in [
            hist.ask_many(ranges, std)[0],
            hist.ask(g2.Range(0, 5), std),
            hist.ask(Q[0], std),
        ]:
            assert (answer.value, answer.std) == pytest.approx((expected.value[0], expected.std[0]))
            assert answer.free
    assert (
        not hist.ask_many(ranges, std / 1.01).free and not hist.ask(g2.Range(0, 5), std / 1.02).free
    )
    low, high = expected.interval(0.95)
    np.testing.assert_allclose(
        [high - expected.value, expected.value - low], [1.959964 * expected.std] * 2
    )


def test_a_batch_is_free_only_if_each_query_is_and_pacing_follows_their_scales():
    hist = g2.PrivateHistogram([1, 2], rho=0.5)
    hist.ask([1, 0])
    assert not hist.ask_many([[1, 0], [0, 8]]).free
    assert hist.ask_many([[3, 0], [0, 8]]).std == pytest.approx([7.5, 20])
    assert not hist.plan([[0, 0], [1, 0]]).free and hist.remaining.rho < 1e-5


def test_the_short_ways_leave_what_is_not_valid_to_the_long_one():
    hist = g2.PrivateHistogram(np.arange(8), rho=9)
    hist.ask_many(g2.Range(0, np.arange(99) % 8), 1)
    hist.ask_many(g2.Range(0, np.arange(99) % 8), 9)
    with pytest.raises((ValueError, TypeError)):
        hist.ask(g2.Range(0, 2.5), 9)
    assert len(hist.ask_many(g2.Range(np.zeros(1, int), np.arange(3)), 9)) == 3


def test_a_paced_query_that_is_covered_takes_no_lock_and_scales_its_target():
    hist = g2.PrivateHistogram([1, 2], rho=0.5)
    hist.ask([1, 0])
    assert hist.ask_many([[0, 1]]).std == pytest.approx([2.5])
    hist._session.mechanism._lock = None
    assert hist.ask_many([[2, 0], [0, 1]]).free


def test_a_query_with_a_std_is_not_counted_as_paced():
    hist = g2.PrivateHistogram([1, 2], rho=1, expected_queries=5)
    hist.ask([1, 0], 9)
    assert hist._session.mechanism.state.asked == 0 == hist._session.horizon.asked


def test_a_std_that_just_misses_is_told_one_close_to_it():
    with pytest.raises(g2.BudgetExceeded) as refusal:
        g2.PrivateHistogram([1], rho=0.5e-4).ask([1], 99)
    assert 100 <= refusal.value.affordable_std < 103


def test_a_seal_is_not_missed_while_this_process_is_busy(tmp_path):
    owner = g2.PrivateTable(FRAME, schema(4), rho=1, store=tmp_path / "store")
    reader = g2.PrivateTable.open(tmp_path / "store")
    owner.advance(day(0))
    os.utime(tmp_path / "store", (0, 0))
    with reader._session.mechanism._lock:
        assert reader.through is None
    assert reader.through == day(0)


def test_a_plan_fits_the_smallest_budget_though_rows_are_rounded(monkeypatch):
    force_route("lumped", monkeypatch)
    table = g2.PrivateTable(FRAME, {"columns": {"shop": schema()["columns"]["shop"]}}, rho=1e-12)
    table.plan(count() + " GROUP BY shop")
    assert 0.99e-12 < table.spent.rho <= 1e-12


def test_a_block_that_is_paced_alone_allows_for_the_spend_on_the_others(monkeypatch):
    columns = {"items": {"range": [1, 9]}, "id": {"range": [0, 99]}}
    table, seen = g2.PrivateTable(FRAME, {"columns": columns}, rho=1), []
    table.sql_many(["SELECT COUNT(DISTINCT id) FROM t", count("items < 4")], 3)
    covering = table_strategy.covering
    monkeypatch.setattr(table_strategy, "covering", lambda *x: seen.append(x[0]) or covering(*x))
    table.sql("SELECT items, COUNT(*) FROM t GROUP BY items")
    assert seen[0].pace.elsewhere == pytest.approx(-1 / 9)


def test_a_failure_in_showing_the_answer_is_raised_and_its_charge_stands(made, monkeypatch):
    """It could depend on the noisy values, so a free second try would leak them."""
    table = made()
    price = table.quote(on(0), 2)
    with monkeypatch.context() as patched:
        patched.setattr(Statement, "output", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            table.sql(on(0), 2)
    assert table.spent == price and table.sql(on(0), 2).free


def test_each_paced_query_is_counted_once_whether_or_not_it_spends():
    hist = g2.PrivateHistogram([1, 2], rho=1, expected_queries=50)
    mechanism = hist._session.mechanism
    for q in ([1, 0], [1, 0], [1, 0], [0, 9]):
        hist.ask(q)
    recorded = mechanism.state.asked
    assert mechanism.horizon.asked + recorded == 4
    request = hist._session.request(batch := one_query([1, 0], (2,)), batch.scales, 1, Options())
    assert mechanism.spend(request, lambda _, is_free: is_free)
    assert (mechanism.state.asked, mechanism.horizon.asked) == (recorded, 5 - recorded)


def test_a_request_may_withdraw_once_its_turn_has_come(made):
    table = made()
    with pytest.raises(ZeroDivisionError):
        table._session.results([on(0)], Options(2, on_turn=lambda: 1 / 0))
    assert table.spent.rho == 0

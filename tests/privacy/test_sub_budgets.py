"""A token is billed for the peak of its own spend, whatever the others have spent."""

import math
from collections import defaultdict
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import days
import gammatwo as g2
from gammatwo.privacy.curator import Curator
from gammatwo.server import app, tokens
from gammatwo.store.codecs.format_4 import fixed
from gammatwo.strategy.interface import Options, SubBudget
from server.test_server import bearer, running

FRAME = pd.DataFrame({"a": np.arange(120) % 30, "b": np.arange(120) % 4})
SCHEMA = {"columns": {"a": {"range": [0, 29]}, "b": {"range": [0, 3]}}}
SHARES = {"small": 0.02, "large": 0.3}


def token(table, name, share):
    return SubBudget(name, int(share * table._session.mechanism.budget.limit))


def ask(table, sql, std, payer):
    return table._session.results([sql], Options(std, None, payer))[0]


def bill(table, payer):
    return table._session.report(payer)["token"]["spent_rho"]


def test_cells_below_the_owners_peak_are_billed_and_the_owner_keeps_the_rest():
    table = g2.PrivateTable(FRAME, SCHEMA, rho=0.5)
    table.sql(days.count("a = 0 AND b = 0"), 0.8**-0.5)
    payer, cell = token(table, "intern", 0.01), days.count("a = 7 AND b = 1")
    with pytest.raises(g2.BudgetExceeded, match="token's share") as refusal:
        ask(table, cell, 1.2, payer)
    assert not ask(table, cell, refusal.value.affordable_std, payer).free
    assert 0.002 < bill(table, payer) <= 0.005 and table.spent.rho == pytest.approx(0.4)
    table.sql(days.count("a = 7 AND b = 1") + " GROUP BY b", 1.1)


@pytest.fixture
def watched(monkeypatch):
    """The squares of the rows that reach the data, by block and cell, apart from any ledger."""
    squares, measure = defaultdict(float), Curator._measure

    def recorded(self, rows, *given):
        entries = rows.ridge or rows.row
        if (periods := rows.periods) is None:
            squares[rows.block] += np.square(entries)
        else:
            squares["time"] += (
                np.r_[np.broadcast_to(entries, periods.count), 0][periods.labels] ** 2
            )
        return measure(self, rows, *given)

    monkeypatch.setattr(Curator, "_measure", recorded)
    return squares


def rho_of(squares):
    return sum(np.max(spend) for spend in squares.values()) / 2


def check_any_requests(handles, statement, watched, rng):
    """The handles share a store, and take turns at random."""
    own = defaultdict(lambda: defaultdict(float))
    payers = {name: token(handles[0], name, share) for name, share in SHARES.items()}
    for turn in range(45):
        name = None if turn == 0 else [None, "small", "large"][rng.integers(3)]
        std = 1.6 if turn == 0 else None if rng.random() < 0.4 else math.exp(rng.uniform(0.3, 3))
        watched.clear()
        with suppress(g2.BudgetExceeded):
            ask(handles[rng.integers(len(handles))], statement(), std, payers.get(name))
            for block, spend in watched.items():
                own[name][block] += spend
    for table in handles:
        for name, payer in payers.items():
            assert bill(table, payer) == pytest.approx(rho_of(own[name]), rel=1e-6)
            assert 0 < rho_of(own[name]) <= 0.5 * SHARES[name] * (1 + 1e-8)
        assert table.spent.rho <= rho_of(own[None]) + 0.5 * sum(SHARES.values())


@pytest.mark.parametrize("form", ["cell", "split", "mixed"], indirect=True)
@pytest.mark.parametrize("steps", [1, 10**6])
def test_whatever_is_asked_a_bill_is_the_peak_of_its_own_rows(
    form, steps, watched, tmp_path, monkeypatch, rng
):
    def statement():
        lo, hi = np.sort(rng.integers(0, 30, 2))
        where = [f"a = {lo}", f"a BETWEEN {lo} AND {hi}", f"a < {hi} AND b = {lo % 4}"]
        return days.count(rng.choice(where)) + " GROUP BY b" * (rng.random() < 0.2)

    monkeypatch.setattr(fixed, "_STEPS_PER_SNAPSHOT", steps)
    handles = [g2.PrivateTable(FRAME, SCHEMA, rho=0.5, store=tmp_path / "store") for _ in range(2)]
    check_any_requests(handles, statement, watched, rng)


def test_so_it_is_on_a_table_that_grows(watched, tmp_path, rng):
    def statement():
        asked = [days.on(int(rng.integers(8))), days.last(rng.integers(1, 8))]
        return str(rng.choice(asked)) + " GROUP BY shop" * (rng.random() < 0.3)

    frame = days.sales(60, 8)
    first = g2.PrivateTable(frame, days.schema(8), rho=0.5, store=tmp_path / "store")
    first.advance(days.day(7))
    check_any_requests(
        [first, g2.PrivateTable.open(tmp_path / "store", frame)], statement, watched, rng
    )


def test_rows_on_coarse_cells_are_billed_too(form):
    table = g2.PrivateTable(FRAME, SCHEMA, rho=0.5)
    table.sql(days.count("a < 5"), 2)
    payer = token(table, "intern", 0.01)
    with pytest.raises(g2.BudgetExceeded, match="token's share"):
        ask(table, days.count("a > 20"), 3, payer)
    assert bill(table, payer) == 0


@pytest.mark.parametrize("share", [0.1, 0.9])
def test_pacing_below_the_owners_peak_refuses_nothing_and_keeps_what_it_covered(share, rng):
    table = g2.PrivateTable(FRAME, SCHEMA, rho=0.5)
    table.sql(days.count("a = 0 AND b = 0"), 0.8**-0.5)
    payer = token(table, "intern", share)
    for _ in range(60):
        sql = days.count(f"a IN {tuple(rng.choice(range(1, 30), 15, replace=False).tolist())}")
        ask(table, sql, None, payer)
        assert ask(table, sql, None, payer).free
    assert 0.4 < bill(table, payer) / (0.5 * min(share, 0.2)) < 1


def test_a_token_takes_no_more_than_its_bill_off_the_top_of_the_owners_pace():
    table = g2.PrivateTable(FRAME, {"columns": {"a": SCHEMA["columns"]["a"]}}, rho=0.5)
    payer = token(table, "intern", 0.1)
    table.sql("SELECT a, COUNT(*) FROM t GROUP BY a", 10)
    taken = 0
    for cell in range(6):
        spent = 0.09 * cell + 0.02
        table.sql(days.count(f"a = {cell}"), spent**-0.5)
        before = table._session.mechanism.state.strategy.pacing.shared.reserved
        ask(table, days.count(f"a = {cell}"), (spent + 0.08) ** -0.5, payer)
        taken += table._session.mechanism.state.strategy.pacing.shared.reserved - before
    assert 0.07 < taken <= 0.1


def test_a_tokens_queries_do_not_hurry_the_owners_pacing(tmp_path):
    """Were they counted among those expected, the owner would keep nothing back for later."""
    table = g2.PrivateTable(FRAME, SCHEMA, rho=0.5, expected_queries=20)
    price = table.quote(sql := days.count("a < 9"))
    (tmp_path / "tokens.toml").write_text(f'[intern]\ntoken = "{"i" * 20}"\nshare = 1e-6')
    holders = tokens.load(tmp_path / "tokens.toml", None, table._session.mechanism.budget)
    with running(app.create_app(table, holders)) as client:
        body = {"statements": [days.count("a = 20")] * 40}
        for _ in range(2):
            assert client.post("/batch", json=body, headers=bearer("i" * 20)).status_code == 200
    assert table.quote(sql).rho == pytest.approx(price.rho, rel=0.01)

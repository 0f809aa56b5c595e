"""Stores of formats 2 and 3 become format 4 at their next write, and keep what their tokens paid.

In each fixture with tokens, "intern" has a quarter of rho = 2, and has measured two days.
"""

import json
import shutil
import signal
from pathlib import Path

import pytest

import days
import gammatwo as g2
from gammatwo.store import chain, journal
from gammatwo.store.codecs.format_4 import fixed, growing
from privacy.test_sub_budgets import ask, bill, token
from store import test_format_3 as format_3
from store.test_format_2 import FIXTURES, ROWS
from store.test_migration import version_of
from store.test_release import nearly, rows_of, stored_in
from support import exit_code, forked


def test_a_new_store_has_it(tmp_path):
    g2.PrivateHistogram([1], 1, store=tmp_path / "histogram")
    g2.Balancer(1, store=tmp_path / "trial")
    assert [version_of(path) for path in tmp_path.iterdir()] == [4, 4]


@pytest.mark.parametrize("steps", [1, 10**6])
@pytest.mark.parametrize(("kind", "paid"), [("fixed", 0.3608), ("growing", 0.32)])
def test_what_a_token_paid_still_counts(kind, paid, steps, tmp_path, monkeypatch):
    for module in (fixed, growing):
        monkeypatch.setattr(module, "_STEPS_PER_SNAPSHOT", steps)
    path = shutil.copy(FIXTURES / f"store-2-tokens-{kind}.g2", tmp_path)
    header, table = journal.Journal(path).header, g2.PrivateTable.open(path, ROWS)
    intern = token(table, "intern", 0.25)
    assert bill(table, intern) == pytest.approx(paid)
    assert ask(table, days.on(0), 1.25, intern).free and ask(table, days.on(1), None, intern).free
    with pytest.raises(g2.BudgetExceeded, match="token's share"):
        ask(table, days.on(0), 0.99, intern)
    assert version_of(path) == 2
    for std in (1.15, 1.1):
        ask(table := g2.PrivateTable.open(path, ROWS), days.on(0), std, intern)
        assert paid + 0.01 < (paid := bill(table, intern)) <= 0.5
        assert bill(g2.PrivateTable.open(path), intern) == paid >= table.spent.rho * (1 - 1e-9)
    assert version_of(path) == 4 and journal.Journal(path).header == header
    assert "reading" not in header


@pytest.mark.parametrize("is_snapshot", [False, True])
@pytest.mark.parametrize("kind", ["table", "growing"])
def test_a_store_of_format_3_keeps_all_that_it_had(kind, is_snapshot, tmp_path, monkeypatch):
    for module in (fixed, growing):
        monkeypatch.setattr(module, "is_snapshot_due", lambda *_: is_snapshot)
    path = shutil.copy(FIXTURES / f"store-3-{kind}.g2", tmp_path)
    expected = json.loads(format_3.EXPECTED.read_text())[kind]
    asked, header, waiting = (
        [*expected["answers"]],
        stored_in(Path(path))[0],
        g2.PrivateTable.open(path),
    )
    table = g2.PrivateTable.open(path, format_3.rows())
    assert all(result.free for result in table.sql_many(asked, 40)) and version_of(path) == 3
    finer = table.sql_many(asked, 20)
    assert version_of(path) == 4 and stored_in(Path(path))[0] == header
    for other in (waiting, g2.PrivateTable.open(path)):
        for ours, theirs in zip(finer, other.sql_many(asked, 20), strict=True):
            assert theirs.free and not ours.free and rows_of(theirs) == nearly(rows_of(ours))
        assert other.spent == table.spent
        assert bill(other, token(other, "intern", 0.25)) == expected["bill"]
        assert other._session.mechanism.state.stopped == {"prober"}


def test_a_trial_migrates_all_or_nothing_under_a_kill(tmp_path):
    run, outcomes = chain.Transaction.run, []
    count = g2.Balancer.open(FIXTURES / "trial-2.g2").count
    while not outcomes or outcomes[-1][0] != 0:
        path = shutil.copy(FIXTURES / "trial-2.g2", tmp_path / f"copy{len(outcomes)}")
        units = ROWS[60:61].to_dict("records")

        def work(path=path, units=units):
            trial, left = g2.Balancer.open(path), iter(range(len(outcomes), -1, -1))

            def dying(self, sql, *values):
                result = run(self, sql, *values)
                if sql.startswith(("PRAGMA user_version =", "INSERT", "UPDATE", "COMMIT")):
                    return result if next(left) else signal.raise_signal(signal.SIGKILL)
                return result

            chain.Transaction.run = dying
            trial.assign_many(units)

        code = exit_code(forked(work))
        outcomes.append((code, g2.Balancer.open(path).count - count, version_of(path)))
    assert set(outcomes) == {(-signal.SIGKILL, 0, 2), (-signal.SIGKILL, 1, 4), (0, 1, 4)}

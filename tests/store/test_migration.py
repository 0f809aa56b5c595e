"""Stores of format 1. Their fixtures were written by that release, with figures beside them."""

import shutil
import signal
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import gammatwo as g2
from gammatwo.store import chain
from gammatwo.store.codecs.format_4 import fixed
from store.test_crashes import exit_code, forked
from store.test_store import ASKED, FRAME, numbers
from support import ROOT


@pytest.fixture(params=["cell", "wide-span"])
def old(request, tmp_path):
    """A copy of the store, and its spend and answers. Each holds a snapshot and later steps."""
    shutil.copy(ROOT / f"tests/fixtures/store-1-{request.param}.g2", tmp_path / "store")
    return tmp_path / "store", np.loadtxt(ROOT / f"tests/fixtures/store-1-{request.param}.txt")


def version_of(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_what_it_covered_is_free_with_the_same_values(old):
    path, expected = old
    before, table = path.read_bytes(), g2.PrivateTable.open(path)
    np.testing.assert_allclose([table.spent.rho, *numbers(table).ravel()], expected, rtol=1e-7)
    assert path.read_bytes() == before


@pytest.mark.parametrize("steps", [1, 10**6])
def test_it_goes_on_measuring(old, monkeypatch, steps):
    monkeypatch.setattr(fixed, "_STEPS_PER_SNAPSHOT", steps)
    path, _ = old
    with pytest.raises(g2.DataChanged):
        g2.PrivateTable.open(path, FRAME[1:]).sql(ASKED[0], 25)
    waiting, table = g2.PrivateTable.open(path), g2.PrivateTable.open(path, FRAME)
    finer = ["SELECT c, AVG(a) n FROM t WHERE b = 'x' GROUP BY c", ASKED[0]]
    found = [table.sql(sql, 25).free for sql in finer]
    assert not found[-1] and version_of(path) == 4
    for other in (waiting, g2.PrivateTable.open(path)):
        assert other.spent == table.spent
        assert all(result.free for result in other.sql_many(finer, 25) + other.sql_many(ASKED, 30))
        np.testing.assert_allclose(numbers(other), numbers(table), rtol=1e-7)


def test_an_earlier_release_that_is_still_running_cannot_write(old):
    g2.PrivateTable.open(old[0], FRAME).sql(ASKED[0], 25)
    with (
        closing(sqlite3.connect(old[0])) as connection,
        pytest.raises(sqlite3.Error, match="upgrade"),
    ):
        connection.execute("INSERT INTO entries VALUES (1000, 0, x'00')")


def test_migration_is_all_or_nothing_under_a_kill(old, tmp_path):
    source, expected = old
    counts, run, outcomes = (
        g2.PrivateTable.open(source, FRAME)._session.mechanism._curator._source,
        chain.Transaction.run,
        [],
    )
    counts.marginal(())  # DuckDB cannot be started after a fork
    while not outcomes or outcomes[-1][0] != 0:
        path = shutil.copy(source, tmp_path / f"copy{len(outcomes)}")

        def work(path=path):
            table, left = g2.PrivateTable.open(path), iter(range(len(outcomes), -1, -1))
            table._session.mechanism._curator._source = counts

            def dying(self, sql, *values):
                result = run(self, sql, *values)
                if not sql.startswith(("SELECT", "PRAGMA app")) and sql != "PRAGMA user_version":
                    return result if next(left) else signal.raise_signal(signal.SIGKILL)
                return result

            chain.Transaction.run = dying
            table.sql(ASKED[0], 25)

        code, table = exit_code(forked(work)), g2.PrivateTable.open(path)
        has_spent = table.spent.rho > expected[0] * (1 + 1e-7)
        assert all(result.free for result in table.sql_many(ASKED, 30))
        outcomes.append((code, version_of(path), has_spent))
    killed = -signal.SIGKILL
    assert set(outcomes) == {(killed, 1, False), (killed, 4, True), (0, 4, True)}


def test_a_covered_sum_of_middles_stays_and_a_new_one_is_exact(tmp_path):
    """False alarms: 2e-5."""
    path = shutil.copy(ROOT / "tests/fixtures/store-1-bins.g2", tmp_path / "store")
    frame = pd.DataFrame({"k": ["x", "y"] * 100, "w": np.arange(200) / 10})
    table = g2.PrivateTable.open(path, frame)
    sql = "SELECT k, SUM(w) s, AVG(w) m FROM t WHERE k IS NOT NULL GROUP BY k"
    covered = table.sql(sql, 1)
    expected = np.loadtxt(ROOT / "tests/fixtures/store-1-bins.txt")
    np.testing.assert_allclose(covered.to_pandas().drop(columns="k"), expected, rtol=1e-6)
    assert covered.free and "middle of its bin" in covered.notes[0]
    exact = table.sql(sql.replace(", AVG(w) m", ""), 0.072).to_pandas()
    np.testing.assert_allclose(exact.s, [990, 1000], atol=6.5)  # the middles give 1,000 for both
    assert (exact.s_rounding == 0).all()

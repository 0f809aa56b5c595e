"""A growing table's store: reopened, killed and raced for."""

import json
import os
import signal
from contextlib import suppress
from datetime import timedelta

import numpy as np
import pytest

import gammatwo as g2
from days import count, day, last, on, sales, schema
from gammatwo.factorization.time import timeline
from gammatwo.store import chain
from gammatwo.store.codecs.format_4 import growing
from support import exit_code, forked

PANELS = [
    count(),
    last(7) + " GROUP BY shop",
    "SELECT COUNT(DISTINCT id), MEDIAN(items) FROM t WHERE day >= CURRENT_DATE - 1",
]


@pytest.fixture
def store(tmp_path, read_once):
    sales().to_csv(tmp_path / "sales.csv", index=False)
    g2.PrivateTable(tmp_path / "sales.csv", schema(max_rows=3), rho=50, store=tmp_path / "store")
    return tmp_path / "store"


def opened(store):
    return g2.PrivateTable.open(store, store.with_name("sales.csv"))


@pytest.mark.parametrize("steps_per_snapshot", [1, 64])
def test_a_reopened_store_has_the_same_answers_and_spend(store, steps_per_snapshot, monkeypatch):
    monkeypatch.setattr(growing, "_STEPS_PER_SNAPSHOT", steps_per_snapshot)
    monkeypatch.setattr(timeline, "_CELLS_KEPT", 16)
    monkeypatch.setattr(timeline, "_RECENT_CELLS", 8)
    table, follower = opened(store), opened(store)
    for number in range(40):
        table.advance(day(number))
        std = None if number % 2 else 30
        results = table.sql_many(PANELS, std)
        for other in [follower, *[opened(store)] * (number % 13 == 0)]:
            again = other.sql_many(PANELS, std)
            assert [(x.rows, x.through, x.free) for x in again] == [
                (x.rows, day(number), True) for x in results
            ]
            assert other.spent == table.spent
    assert table._session.mechanism.state.strategy.form.layers[()][0].core.conditionals()


def test_a_kill_during_advance_leaves_the_store_before_it_or_after_it(store):
    opened(store).advance(day(0))
    run, outcomes = chain.Transaction.run, []
    while not outcomes or outcomes[-1][0] != 0:
        table = opened(store)
        before, rows, spent = table.through, table.sql(count(), 30).rows, table.spent

        def work(before=before):
            table, left = opened(store), iter(range(len(outcomes), -1, -1))

            def dying(*arguments):
                result = run(*arguments)
                return result if next(left) else os.kill(os.getpid(), signal.SIGKILL)

            chain.Transaction.run = dying
            table.advance(before + timedelta(2))

        code, table = exit_code(forked(work)), opened(store)
        assert table.sql(count(f"day <= '{before}'"), 30).rows == rows and table.spent == spent
        outcomes.append((code, (table.through - before).days))
    assert set(outcomes) == {(-signal.SIGKILL, 0), (-signal.SIGKILL, 2), (0, 2)}


def test_racing_and_killed_processes_lose_no_spend(store, tmp_path, monkeypatch):
    monkeypatch.setattr(growing, "_STEPS_PER_SNAPSHOT", 5)
    opened(store).advance(day(0))
    opened(store).sql(on(0), 1000)  # forks then need not read the source

    def work(index):
        table = opened(store)
        for turn in range(30):
            with suppress(ValueError):  # another is ahead
                table.advance(day(turn * (index % 2)))
            number = (table.through - day(0)).days
            (row,) = table.sql(on(number), 50 - index - turn / 30)
            with (tmp_path / "log").open("ab", buffering=0) as file:
                file.write(json.dumps([number, row["n_std"]]).encode() + b"\n")
            if index < 4 and turn == 5 * index:
                os.kill(os.getpid(), signal.SIGKILL)

    pids = [forked(lambda index=index: work(index)) for index in range(8)]
    assert [exit_code(pid) for pid in pids] == [-signal.SIGKILL] * 4 + [0] * 4
    table = opened(store)
    told = np.array([json.loads(line) for line in (tmp_path / "log").read_text().splitlines()])
    assert table.through == day(29)
    spend = table._session.mechanism.state.strategy.spend[told[:, 0].astype(int)]
    assert (spend >= 0.999 / told[:, 1] ** 2).all()
    assert all(table.sql(on(int(number)), 1.000001 * std).free for number, std in told)

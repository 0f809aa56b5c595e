"""A balancer shared by processes, some of which are killed."""

import json
import os
import signal
import time

import numpy as np
import pytest

import gammatwo as g2
from gammatwo.balancing.state import State
from gammatwo.balancing.trial import Trial
from gammatwo.store import chain
from support import exit_code, forked

SCHEMA = {"columns": {"age": {"range": [0, 9]}, "site": {"values": ["n", "s"]}}}
OPTIONS = {"schema": SCHEMA, "arms": {"a": 2, "b": 1}, "strata": ["site"], "randomness": 0.1}


def record(unit):
    return {"age": unit % 10, "site": "ns"[unit % 3 == 0]}


def test_handles_that_take_turns_give_what_one_balancer_gives(tmp_path):
    alone = g2.Balancer(**OPTIONS, seed=1)
    handles = [g2.Balancer(**OPTIONS, seed=1, store=tmp_path / "trial") for _ in range(2)]
    for unit in range(60):
        for balancer in (alone, handles[unit % 2]):
            if unit % 9 == 8:
                balancer.withdraw(unit - 3)
            if unit == 30:
                balancer.set_arms(["a", "c"])
        assert handles[unit % 5 == 0].assign(record(unit), unit) == alone.assign(record(unit), unit)
    again = g2.Balancer(**OPTIONS | {"arms": ["c", "a"]}, store=tmp_path / "trial")
    for balancer in (*handles, again, g2.Balancer.open(tmp_path / "trial")):
        assert (balancer.count, balancer.bound()) == (54, alone.bound())
        assert [x | {"time": 0} for x in balancer.log()] == [x | {"time": 0} for x in alone.log()]
    assert again.assign(record(7), "7") == alone.assign(record(7), 7) and again.count == 54
    assert (tmp_path / "trial").stat().st_mode & 0o077 == 0


def test_vectors_without_ids_are_logged_in_a_store(tmp_path, rng):
    A, balancer = rng.random((20, 3)), g2.Balancer(3, store=tmp_path / "trial")
    signs = [balancer.assign(A[0]), *balancer.assign_many(A[1:]), *balancer.assign_many(A[:0])]
    log = g2.Balancer.open(tmp_path / "trial").log()
    assert [x["arm"] for x in log] == signs and [x["covariates"] for x in log] == A.tolist()


def test_the_wrong_file_or_options_are_refused_and_nothing_is_lost(tmp_path):
    trial, table, saved = (tmp_path / name for name in ("trial", "table", "saved"))
    g2.Balancer(**OPTIONS, store=trial).assign(record(1), 1)
    g2.PrivateHistogram([1], epsilon=1, store=table)
    g2.Balancer(2).save(saved)
    for call, words in [
        (lambda: g2.Balancer(**OPTIONS | {"strata": None}, store=trial), "strata"),
        (lambda: g2.Balancer(**OPTIONS | {"arms": ["a", "b"]}, store=trial), "arms"),
        (lambda: g2.Balancer(**OPTIONS, seed=3, store=trial), "its seed"),
        (lambda: g2.Balancer(2, method="paper", store=tmp_path / "new"), "method='tuned'"),
        (lambda: g2.Balancer.open(table), "privacy budget"),
        (lambda: g2.Balancer.open(saved), "Balancer.load"),
        (lambda: g2.Balancer.open(tmp_path / "new"), "no store"),
        (lambda: g2.Balancer.load(trial), "Balancer.open"),
        (lambda: g2.Balancer(2).save(trial), "is a store"),
        (lambda: g2.PrivateTable.open(trial), "holds a trial"),
    ]:
        with pytest.raises((ValueError, OSError), match=words):
            call()
    assert g2.Balancer.open(trial).count == 1


def test_save_refuses_a_file_that_has_changed_since_it_was_loaded(tmp_path):
    g2.Balancer(2).save(path := tmp_path / "saved")
    first, second = g2.Balancer.load(path), g2.Balancer.load(path)
    for _ in range(2):
        first.assign([1, 0])
        first.save(path)
    with pytest.raises(g2.StoreError, match="has changed since"):
        second.save(tmp_path / "." / "saved")
    assert g2.Balancer.load(path).count == 2


def test_racing_saves_lose_no_unit(tmp_path):
    g2.Balancer(2).save(path := tmp_path / "saved")

    def work():
        saved = 0
        while saved < 25:
            balancer = g2.Balancer.load(path)
            balancer.assign([1, 0])
            try:
                balancer.save(path)
            except g2.StoreError:
                continue
            saved += 1

    assert [exit_code(pid) for pid in [forked(work) for _ in range(4)]] == [0] * 4
    assert g2.Balancer.load(path).count == 100


def test_an_interrupt_after_the_write_is_caught_up_with(tmp_path, monkeypatch):
    balancer, commit = g2.Balancer(**OPTIONS, store=tmp_path / "trial"), Trial._commit

    def interrupted(self, state, events):
        commit(self, state, events)
        if events:
            raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(Trial, "_commit", interrupted)
        balancer.assign(record(1), 1)
    assert [balancer.assign(record(1), 1)] == [x["arm"] for x in balancer.log()]


def test_a_retry_neither_waits_for_a_writer_nor_walks(tmp_path, monkeypatch):
    first, second = (g2.Balancer(**OPTIONS, store=tmp_path / "trial") for _ in range(2))
    arm = first.assign(record(1), 1)
    second.withdraw(1)
    run, statements = chain.Transaction.run, []
    monkeypatch.setattr(
        chain.Transaction, "run", lambda *call: statements.append(call[1]) or run(*call)
    )
    monkeypatch.delattr(State, "assigning")
    with pytest.warns(g2.UnmatchedValues, match="was withdrawn"):
        assert first.assign(record(1), "1") == arm
    assert "BEGIN" in statements and "BEGIN IMMEDIATE" not in statements


@pytest.mark.slow
def test_eight_racing_processes_and_200_kills_lose_no_assignment(tmp_path, rng):
    path, told = tmp_path / "trial", tmp_path / "told"
    parent = g2.Balancer(**OPTIONS, store=path)

    def started(seed):
        def work():
            for turn in np.random.default_rng(seed).integers(0, 12, 10**4).tolist():
                unit = parent.count // 2 * 2 + turn - 4  # so that they contend for the same ids
                arm = parent.assign(record(unit), unit)
                with told.open("ab", buffering=0) as file:
                    file.write(json.dumps([unit, arm]).encode() + b"\n")

        parent.log()  # it catches up, so the fork has little to replay
        return forked(work)

    pids = [started(seed) for seed in range(8)]
    for kill in range(200):
        time.sleep(rng.uniform(0, 0.03))
        os.kill(pids[0], signal.SIGKILL)
        assert exit_code(pids.pop(0)) == -signal.SIGKILL
        pids += [started(8 + kill)] if kill < 192 else []
    log = g2.Balancer.open(path).log()
    arms = {x["unit_id"]: x["arm"] for x in log}
    returned = [json.loads(line) for line in told.read_text().splitlines()]
    assert len(log) == len(arms) < len(returned) and all(arms[x] == arm for x, arm in returned)

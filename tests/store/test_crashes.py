"""Real processes, killed or starved. Each opens the store for itself after a fork."""

import json
import os
import resource
import signal
import time

import numpy as np
import pytest

import gammatwo as g2
from gammatwo.store import chain
from gammatwo.store.codecs.format_4 import fixed
from support import exit_code, forked

CELLS = 24


def opened(path, rho=1e9):
    return g2.PrivateHistogram(np.arange(CELLS), rho=rho, store=path)


def ask_and_tell(hist, cell, std, log):
    """Cells are measured independently, so an answer can move only if its own cell is asked."""
    answer = hist.ask(np.eye(CELLS)[cell], std)
    with log.open("ab", buffering=0) as file:
        file.write(json.dumps([cell, std, answer.value, hist.spent.rho]).encode() + b"\n")


def check_against(log, hist):
    told = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    for cell, std, value, rho in {entry[0]: entry for entry in told}.values():
        answer = hist.ask(np.eye(CELLS)[cell], std)
        assert answer.free and hist.spent.rho >= rho
        # A later, finer measurement may have become durable unseen. It refines the same noise.
        assert answer.std < 0.9999 * std or answer.value == pytest.approx(value, abs=1e-6 * std)
    return told


@pytest.mark.parametrize("steps_per_snapshot", [1, 128])
def test_killed_at_each_step_of_a_write(tmp_path, monkeypatch, steps_per_snapshot):
    monkeypatch.setattr(fixed, "_STEPS_PER_SNAPSHOT", steps_per_snapshot)
    run, outcomes = chain.Transaction.run, []
    while not outcomes or outcomes[-1][0] != 0:
        path, log = (tmp_path / f"{name}{len(outcomes)}" for name in ("store", "log"))
        for cell in range(2):
            ask_and_tell(opened(path), cell, 5, log)
        before = opened(path).spent.rho

        def work(path=path, log=log):
            hist, left = opened(path), iter(range(len(outcomes), -1, -1))

            def dying(*arguments):
                result = run(*arguments)
                return result if next(left) else os.kill(os.getpid(), signal.SIGKILL)

            chain.Transaction.run = dying
            ask_and_tell(hist, 2, 4, log)

        code = exit_code(forked(work))
        check_against(log, opened(path))
        outcomes.append((code, opened(path).spent.rho > before))
    assert set(outcomes) == {(-signal.SIGKILL, False), (-signal.SIGKILL, True), (0, True)}


@pytest.mark.slow
def test_killed_at_200_random_moments_under_load(tmp_path, monkeypatch, rng):
    monkeypatch.setattr(fixed, "_STEPS_PER_SNAPSHOT", 5)
    path, log, told = tmp_path / "store", tmp_path / "log", []
    opened(path).ask(np.eye(CELLS)[0], 100)
    for _ in range(200):
        ready, signal_ready = os.pipe()

        def work(told=told, signal_ready=signal_ready):
            hist = opened(path)
            if not told:  # so that there is an answer to check, however slow the disk
                ask_and_tell(hist, 0, 100, log)
            os.write(signal_ready, b"!")
            for turn in range(len(told), 10**6):
                ask_and_tell(hist, turn % CELLS, 100 * 0.9999**turn, log)

        pid = forked(work)
        os.close(signal_ready)
        os.read(ready, 1)
        os.close(ready)
        time.sleep(rng.uniform(0, 0.04))
        os.kill(pid, signal.SIGKILL)
        assert exit_code(pid) == -signal.SIGKILL
        told = check_against(log, opened(path))
    assert len(told) > 0


def test_a_full_disk_gives_an_error_and_no_answer(tmp_path, rng):
    path, Q = tmp_path / "store", rng.random((100, CELLS))
    opened(path).ask(Q[0], 5)
    before = opened(path).spent

    def work():
        hist = opened(path)
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size, resource.RLIM_INFINITY))
        for _ in range(2):
            with pytest.raises(g2.StoreError, match="disk has room"):
                hist.ask_many(Q, 1)
        assert hist.spent == before and hist.ask(Q[0], 5).free

    assert exit_code(forked(work)) == 0
    assert opened(path).spent == before and not opened(path).ask_many(Q, 1).free


def test_eight_processes_never_pass_the_budget(tmp_path):
    path, log = tmp_path / "store", tmp_path / "log"

    def work(index):
        hist = opened(path, rho=0.5)
        with pytest.raises(g2.BudgetExceeded):
            for turn in range(1000):
                ask_and_tell(hist, index % 2, 2 * 0.997 ** (8 * turn + index), log)

    pids = [forked(lambda index=index: work(index)) for index in range(8)]
    assert [exit_code(pid) for pid in pids] == [0] * 8
    hist = opened(path, rho=0.5)
    assert min(std for _, std, _, _ in check_against(log, hist)) >= 1
    assert 0.49 < hist.spent.rho <= 0.5

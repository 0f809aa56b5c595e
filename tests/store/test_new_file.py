"""Making a store where the file system has no hard links."""

import errno
import os
import signal
import stat
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import gammatwo as g2
from gammatwo.store import chain
from support import exit_code, forked


@pytest.fixture(autouse=True)
def no_links(monkeypatch):
    def link(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", link)


def test_a_budget_and_a_trial_are_made_and_reopened(tmp_path):
    g2.PrivateHistogram([3], rho=1, store=tmp_path / "budget").ask([1], 2)
    assert g2.PrivateHistogram([3], rho=1, store=tmp_path / "budget").ask([1], 2).free
    g2.Balancer(1, store=tmp_path / "trial").assign([0.5])
    assert g2.Balancer.open(tmp_path / "trial").count == 1
    modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.iterdir()}
    assert modes == {"budget": 0o600, "trial": 0o600}


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "file").write_text("kept")
    (tmp_path / "dangling").symlink_to("nowhere")
    for name in ("file", "dangling"):
        with pytest.raises(FileExistsError):
            chain.create(tmp_path / name, {})
    assert (tmp_path / "file").read_text() == "kept" and len(list(tmp_path.iterdir())) == 2


def test_of_many_that_race_one_wins(tmp_path, monkeypatch):
    link, rename, together = os.link, Path.rename, threading.Barrier(6)
    monkeypatch.setattr(os, "link", lambda *given: (together.wait(60), link(*given)))
    monkeypatch.setattr(Path, "rename", lambda *given: (time.sleep(0.05), rename(*given)))
    with ThreadPoolExecutor(6) as pool:
        tries = [pool.submit(chain.create, tmp_path / "store", {"by": i}) for i in range(6)]
    (winner,) = (i for i, done in enumerate(tries) if not isinstance(done.exception(), OSError))
    with chain.transaction(tmp_path / "store", False) as opened:
        assert opened.header()[0]["by"] == winner


def test_a_kill_leaves_no_half_made_store_and_no_lock(tmp_path):
    def work():
        Path.rename = lambda *_: signal.raise_signal(signal.SIGKILL)
        g2.PrivateHistogram([3], rho=1, store=tmp_path / "store")

    assert exit_code(forked(work)) == -signal.SIGKILL and not (tmp_path / "store").exists()
    assert g2.PrivateHistogram([3], rho=1, store=tmp_path / "store").spent.rho == 0


def test_a_folder_need_not_support_syncing_but_must_not_fail_at_it(tmp_path, monkeypatch):
    codes = iter([errno.EINVAL, errno.EIO])

    def fsync(descriptor):
        assert stat.S_ISDIR(os.fstat(descriptor).st_mode)
        raise OSError(next(codes), "No sync")

    monkeypatch.setattr(os, "fsync", fsync)
    chain.create(tmp_path / "first", {})
    with pytest.raises(OSError, match="No sync"):
        chain.create(tmp_path / "second", {})

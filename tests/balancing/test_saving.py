"""Saving a balancer where the file system offers little."""

import errno
import os
import stat

import gammatwo as g2


def test_it_needs_no_hard_link_no_chmod_and_no_sync_of_a_folder(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    def sync_files_alone(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    for name, stand_in in [("link", refuse), ("chmod", refuse), ("fsync", sync_files_alone)]:
        monkeypatch.setattr(os, name, stand_in)
    balancer = g2.Balancer(1)
    for count in (1, 2):
        balancer.assign([1.0])
        balancer.save(tmp_path / "saved")
        assert g2.Balancer.load(tmp_path / "saved").count == count
    assert stat.S_IMODE((tmp_path / "saved").stat().st_mode) == 0o600

"""Writing a file so that it appears whole or not at all."""

import errno
import fcntl
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_NOT_SUPPORTED = (errno.EINVAL, errno.ENOTSUP)


@contextmanager
def synced_folder(folder: Path) -> Iterator[int]:
    """Gives a descriptor, which may be locked until the end. What changed is then made durable."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in _NOT_SUPPORTED:
                raise
    finally:
        os.close(descriptor)


def _publish_if_new(draft: Path, path: Path) -> None:
    with synced_folder(path.parent) as folder:
        try:
            os.link(draft, path)
        except OSError:
            # FAT and many mounted folders have no hard links. A rename would replace a file, so
            # processes take turns to look and then rename. Closing the folder ends the turn.
            fcntl.flock(folder, fcntl.LOCK_EX)
            if os.path.lexists(path):
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path)) from None
            draft.rename(path)


@contextmanager
def drafted(
    path: Path, publish: Callable[[Path, Path], object] = _publish_if_new
) -> Iterator[Path]:
    """Gives a file to fill, which then becomes `path`, or by default raises FileExistsError.

    It is private from the start, since FAT and many mounted folders refuse chmod.
    """
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".gammatwo-")
    os.close(descriptor)
    try:
        yield (draft := Path(name))
        publish(draft, path)
    finally:
        Path(name).unlink(missing_ok=True)

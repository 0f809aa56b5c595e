"""A new file that appears whole or not at all, and never in place of another."""

import errno
import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_NOT_SUPPORTED = (errno.EINVAL, errno.ENOTSUP)


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Gives a private file to fill, which then becomes `path`, or raises FileExistsError."""
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".gammatwo-")
    os.close(descriptor)
    try:
        yield (draft := Path(name))
        _publish(draft, path)
    finally:
        Path(name).unlink(missing_ok=True)


def _publish(draft: Path, path: Path) -> None:
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        try:
            os.link(draft, path)
        except OSError:
            # FAT and many mounted folders have no hard links. A rename would replace a file, so
            # processes take turns to look and then rename. Closing the folder ends the turn.
            fcntl.flock(folder, fcntl.LOCK_EX)
            if os.path.lexists(path):
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path)) from None
            draft.rename(path)
        try:
            os.fsync(folder)
        except OSError as error:
            if error.errno not in _NOT_SUPPORTED:
                raise
    finally:
        os.close(folder)

"""A saved balancer on disk: a line that names the format and its version, then an archive."""

import fcntl
import os
from pathlib import Path

from gammatwo._errors import StoreError
from gammatwo.balancing.codecs.saved import decode_balancer, encode_balancer
from gammatwo.balancing.codecs.saved_format_1 import as_format_2
from gammatwo.balancing.trial import Trial
from gammatwo.store import archive, new_file

_NAME, VERSION = b"gammatwo balancer ", 3
_SQLITE = b"SQLite format 3"
_START = 64  # This many bytes hold the first line and the archive's checksum.


class SavedFiles:
    """Remembers how each file began when one balancer last read or wrote it."""

    def __init__(self) -> None:
        self._starts: dict[Path, bytes] = {}

    def write(self, path: Path, trial: Trial) -> None:
        """Replaces `path` whole or not at all."""
        if not path.parent.is_dir():
            raise FileNotFoundError(
                f"There is no folder {path.parent} to save in. Create it first."
            )
        with new_file.synced_folder((path := path.resolve()).parent) as folder:
            fcntl.flock(folder, fcntl.LOCK_EX)  # The file is replaced, so it cannot be the lock.
            self._require_unchanged(path)
            data = b"%s%d\n" % (_NAME, VERSION) + archive.pack(encode_balancer(trial))
            with new_file.drafted(path, Path.replace) as draft, draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            self._starts[path] = data[:_START]

    def read(self, path: Path) -> Trial:
        with path.open("rb") as file:
            line = file.readline(_START)
            version = line.removeprefix(_NAME).strip()
            if line.startswith(_SQLITE):
                raise ValueError(f"{path} is not a saved balancer. For a store, use Balancer.open.")
            if not line.startswith(_NAME) or not version.isdigit():
                raise ValueError(f"{path} is not a saved balancer. Give a file that save() wrote.")
            if int(version) > VERSION:
                raise ValueError(
                    f"{path} has format version {int(version)}, and this gammatwo reads up to "
                    f"{VERSION}. Upgrade gammatwo."
                )
            data = file.read()
        self._starts[path.resolve()] = (line + data[:_START])[:_START]
        try:
            with archive.expecting_its_format():
                saved = archive.unpack(data)
                return decode_balancer(as_format_2(saved) if int(version) == 1 else saved)
        except archive.Damaged as error:
            raise ValueError(f"{path} is damaged: {error}. Restore it from a copy.") from None

    def _require_unchanged(self, path: Path) -> None:
        if not path.is_file():
            return
        with path.open("rb") as file:
            start = file.read(_START)
        if start.startswith(_SQLITE):
            raise StoreError(f"{path} is a store, and was left as it is. Save under another name.")
        if start != self._starts.get(path, start):
            raise StoreError(
                f"{path} has changed since this balancer loaded or saved it, and was left as it "
                "is. Save under another name. Processes that share a balancer need store=."
            )

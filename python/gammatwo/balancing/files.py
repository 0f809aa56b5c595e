"""A saved balancer on disk: a line that names the format and its version, then an archive."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from gammatwo.store import archive

_NAME, VERSION = b"gammatwo balancer ", 1
Restored = TypeVar("Restored")


def write(path: Path, content: dict[str, Any]) -> None:
    """Replaces `path` whole or not at all."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to save in. Create it first.")
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder) / "draft"
        with draft.open("wb") as file:
            file.write(b"%s%d\n" % (_NAME, VERSION) + archive.pack(content))
            file.flush()
            os.fsync(file.fileno())
        draft.chmod(0o600)
        draft.replace(path)


def read(path: Path, restore: Callable[[Any], Restored]) -> Restored:
    with path.open("rb") as file:
        line = file.readline(64)
        version = line.removeprefix(_NAME).strip()
        if not line.startswith(_NAME) or not version.isdigit():
            raise ValueError(f"{path} is not a saved balancer. Give a file that save() wrote.")
        if int(version) > VERSION:
            raise ValueError(
                f"{path} has format version {int(version)}, and this gammatwo reads up to "
                f"{VERSION}. Upgrade gammatwo."
            )
        try:
            with archive.expecting_its_format():
                return restore(archive.unpack(file.read()))
        except archive.Damaged as error:
            raise ValueError(f"{path} is damaged: {error}. Restore it from a copy.") from None

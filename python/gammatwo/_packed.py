"""Compressed files, read as streams. One counts as compressed if its name and first bytes agree."""

import importlib
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import Any

MOST_BYTES = 1 << 33
MOST_EXPANSION = 200
_BYTES_ALWAYS_ALLOWED = 1 << 26
MARKS = {".gz": b"\x1f\x8b", ".bz2": b"BZh", ".xz": b"\xfd7zXZ", ".zip": b"PK\x03\x04"}
MARKS |= {".zst": b"\x28\xb5\x2f\xfd"}
_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_MODULES = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma", ".zst": _ZSTD}


def packing_of(path: Path) -> str | None:
    if (mark := MARKS.get(suffix := path.suffix.lower())) is None:
        return None
    with path.open("rb") as file:
        return suffix if file.read(len(mark)) == mark else None


def inner_name(path: Path) -> PurePath:
    """A compressed file goes by the name of the file within it."""
    if (packing := packing_of(path)) != ".zip":
        return PurePath(path.stem if packing else path.name)
    with _unpacking(path), zipfile.ZipFile(path) as archive:
        return PurePath(_only_member(archive, path).filename)


def open_bytes(path: Path) -> io.BufferedReader:
    packing = packing_of(path)
    return path.open("rb") if packing is None else io.BufferedReader(_Unpacked(path, packing))


def require_sound(path: Path) -> None:
    """Goes through a compressed file and keeps nothing, so that any refusal comes before a load."""
    if packing_of(path) is not None:
        with open_bytes(path) as file:
            while file.read(1 << 20):
                pass


def require_small(path: Path, packed: int, unpacked: int) -> None:
    if unpacked > min(MOST_BYTES, _BYTES_ALWAYS_ALLOWED + MOST_EXPANSION * packed):
        raise ValueError(
            f"{path} expands past the limit of {MOST_EXPANSION} times its size, or of "
            f"{MOST_BYTES >> 30} GiB. If you trust it, unpack it yourself, or save it as CSV."
        )


class _Unpacked(io.RawIOBase):
    def __init__(self, path: Path, packing: str) -> None:
        self._path = path
        self._given = 0
        self._file = path.open("rb")
        try:
            with _unpacking(path):
                self._stream = self._opened(packing)
        except BaseException:
            self._file.close()
            raise

    def _opened(self, packing: str) -> Any:
        if packing == ".zip":
            archive = zipfile.ZipFile(self._file)
            member = _only_member(archive, self._path)
            require_small(self._path, member.compress_size, member.file_size)
            return archive.open(member)
        return importlib.import_module(_MODULES[packing]).open(self._file)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _unpacking(self._path):
            piece = self._stream.read(min(len(buffer), 1 << 20))
        self._given += len(piece)
        require_small(self._path, self._file.tell(), self._given)
        buffer[: len(piece)] = piece
        return len(piece)

    def close(self) -> None:
        self._file.close()
        super().close()


def _only_member(archive: zipfile.ZipFile, path: Path) -> zipfile.ZipInfo:
    members = [
        member
        for member in archive.infolist()
        if not (member.is_dir() or PurePath(member.filename).name.startswith("."))
    ]
    if len(members) != 1:
        raise ValueError(f"{path} holds {len(members)} files, and not one. Unpack it first.")
    return members[0]


@contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        faults = OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile
        if not (isinstance(error, faults) or type(error).__name__ == "ZstdError"):
            raise
        raise ValueError(
            f"{path} cannot be unpacked: {error}. Check that it is whole, and has no password."
        ) from None

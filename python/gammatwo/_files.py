"""Opening a text file, whatever its encoding or compression, and telling a path from a URL."""

import codecs
import os
import re
import tomllib
from io import TextIOWrapper
from pathlib import Path
from typing import Any, TextIO

from gammatwo._packed import open_bytes

AS_WINDOWS_1252 = "gammatwo-cp1252"  # a handler for errors in decoding
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": ("a spreadsheet or a zip archive", (".zip", ".xlsx", ".ods")),
    b"\x1f\x8b": ("compressed", (".gz",)),
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(AS_WINDOWS_1252, _as_windows_1252)


def open_text(
    path: Path, encoding: str | None = None, newline: str | None = None, has_row_first: bool = False
) -> TextIO:
    """Without an `encoding`, the first bytes choose one. After that, no line bears on another.

    Bytes that are not UTF-8 where that is expected are read as Windows-1252. With an
    `encoding` and `has_row_first`, the first bytes are a person's, and decide nothing.
    """
    with open_bytes(path) as file:
        start = file.read(8)
    for signature, (kind, suffixes) in _NOT_TEXT.items():
        may_be_a_value = has_row_first and encoding and path.suffix.lower() not in suffixes
        if start.startswith(signature) and not may_be_a_value:
            endings = " or ".join(suffixes)
            raise ValueError(f"{path} is {kind}. Save it as plain CSV, or name it {endings}.")
    if encoding is None:
        marked = [name for mark, name in _MARKS.items() if start.startswith(mark)]
        if not marked and 0 in start[:2]:
            marked = ["utf-16-be" if start[0] == 0 else "utf-16-le"]
        encoding = marked[0] if marked else "utf-8"
    if codecs.lookup(encoding).name in ("utf-8", "utf-8-sig"):
        return TextIOWrapper(open_bytes(path), "utf-8-sig", AS_WINDOWS_1252, newline)
    return TextIOWrapper(open_bytes(path), encoding, "replace", newline)


def read_toml(path: Path, name: str) -> dict[str, Any]:
    with open_text(path) as file:
        try:
            return tomllib.loads(file.read(1 << 24))
        except tomllib.TOMLDecodeError as error:
            raise ValueError(f"{name} is not valid TOML: {error}") from None


def scheme_of(source: object) -> str | None:
    """A URL is known even if it was made a path, which leaves one slash of the two."""
    if isinstance(source, str):
        match = re.match(r"([A-Za-z][\w+.-]*)://", source)
    elif isinstance(source, os.PathLike) and not Path(source).exists():
        match = re.match(r"([A-Za-z][\w+.-]+):/", str(Path(source)))
    else:
        return None
    return match[1] if match else None

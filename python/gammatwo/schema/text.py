"""Delimited text as people save it: encodings, delimiters and numbers.

Once the encoding is known, nothing here lets one line change how another is read.
"""

import codecs
import math
import re
import unicodedata
from io import TextIOWrapper
from pathlib import Path
from typing import Any, TextIO

from gammatwo.sources.formats.packed import open_bytes

# The rules for reading a source. Stores of formats 1 and 2 keep the first, so that their counts
# stay as they were, except where those rules let one person move other people's rows.
FIRST_READING, LATEST_READING = 1, 2
EITHER_MARK = "either"  # as the decimal mark: 1.234 and 1,234 are both fractions
SPACES = " "  # as a delimiter: any run of spaces
DELIMITERS = (",", ";", "\t", "|", SPACES)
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
_CONTROLS = "\0\x1a\x1f\ufeff"
LONGEST_NUMBER = 400


class Ambiguous(ValueError):
    """A value with two readings. `setting` decides between them."""

    def __init__(self, text: str, readings: str, setting: str) -> None:
        super().__init__(f"{text!r} could be {readings}")
        self.setting = setting


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("gammatwo-cp1252", _as_windows_1252)


def open_text(
    path: Path, encoding: str | None = None, newline: str | None = None, has_row_first: bool = False
) -> TextIO:
    """Without an `encoding`, the first bytes choose one. Bytes that are not UTF-8 where that is
    expected are read as Windows-1252.

    With an `encoding` and `has_row_first`, the first bytes are a person's, and decide nothing.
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
        return TextIOWrapper(open_bytes(path), "utf-8-sig", "gammatwo-cp1252", newline)
    return TextIOWrapper(open_bytes(path), encoding, "replace", newline)


def has_controls(text: str) -> bool:
    return any(mark in text for mark in _CONTROLS + "\x1e")


def without_controls(text: str) -> str:
    return re.sub(f"[{_CONTROLS}]", "", text).replace("\x1e", "\n")


def encodable(text: str) -> str:
    """Half of a surrogate pair would make a whole column unreadable."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def folded(text: str) -> str:
    """What is left of a name or a category once case, padding and Unicode spelling are ignored."""
    visible = text.replace("\ufeff", "").replace("\u200b", "").replace("’", "'")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d*)?", re.ASCII)
_CURRENCY = re.compile(r"^([+-]?)[$€£¥] ?| ?[$€£¥]$")


def parse_number(text: str, decimal: str | None = None, comma_expected: bool = False) -> Any:
    """An int or a finite float, or None if `text` is no number.

    `decimal` pins the decimal mark. Otherwise either is read, and a lone mark before three digits
    is ambiguous unless it is the expected one: the comma if `comma_expected`, else the point.
    """
    if text.isascii() and text.isdigit() and len(text) < 19:
        return int(text)
    text = _CURRENCY.sub(r"\1", folded(text).replace("−", "-"))
    if len(text) > LONGEST_NUMBER:
        return None
    if text.startswith("(") and text.endswith(")"):
        text = "-" + _CURRENCY.sub(r"\1", text[1:-1])
    if _ONE_GROUP.fullmatch(text):
        mark = text[-4]
        if decimal is None and (mark == ",") != comma_expected:
            raise Ambiguous(text, f"{text.replace(mark, '')} or a decimal fraction", "decimal")
        text = text.replace(mark, "." if decimal in (None, EITHER_MARK, mark) else "")
    elif (grouped := _GROUPED.fullmatch(text)) and grouped[2] != decimal:
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    if decimal != ".":
        text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text):
        return None
    if len(text) < 20 and text.lstrip("+-").isdigit():
        return int(text)
    number = float(text)
    return number if math.isfinite(number) else None

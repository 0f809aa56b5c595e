"""Delimited text as people save it: encodings, delimiters and numbers.

Apart from a byte-order mark, nothing here lets one line change how another is read.
"""

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

SPACES = " "  # as a delimiter: any run of spaces
DELIMITERS = (",", ";", "\t", "|", SPACES)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {b"PK\x03\x04": "a spreadsheet or a zip archive", b"\x1f\x8b": "compressed"}


class Ambiguous(ValueError):
    """A value with two readings. `setting` decides between them."""

    def __init__(self, text: str, readings: str, setting: str) -> None:
        super().__init__(f"{text!r} could be {readings}")
        self.setting = setting


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("gammatwo-cp1252", _as_windows_1252)


def open_text(path: Path, encoding: str | None = None) -> TextIO:
    """Unless told, bytes that are not UTF-8 are read as Windows-1252. Line ends become \\n."""
    with path.open("rb") as file:
        start = file.read(8)
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise ValueError(f"{path} is {kind}. Save it as plain CSV first.")
    if encoding is None or codecs.lookup(encoding).name == "utf-8":
        marked = [name for mark, name in _MARKS.items() if start.startswith(mark)]
        if not marked and 0 in start[:2]:
            marked = ["utf-16-be" if start[0] == 0 else "utf-16-le"]
        if not marked or marked == ["utf-8-sig"]:
            return path.open(encoding="utf-8-sig", errors="gammatwo-cp1252")
        encoding = marked[0]
    return path.open(encoding=encoding, errors="replace")


def split_line(line: str, delimiter: str) -> list[str]:
    """The trimmed fields of one line."""
    if delimiter == SPACES:
        line = line.strip().replace("\t", " ")
        if '"' not in line:
            return line.split()
    fields: Iterator[list[str]] = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    try:
        return [field.strip() for field in next(fields, [])]
    except csv.Error:
        return [line.strip()]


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
    if text.startswith("(") and text.endswith(")"):
        text = "-" + _CURRENCY.sub(r"\1", text[1:-1])
    if _ONE_GROUP.fullmatch(text):
        mark = text[-4]
        if decimal is None and (mark == ",") != comma_expected:
            raise Ambiguous(text, f"{text.replace(mark, '')} or a decimal fraction", "decimal")
        text = text.replace(mark, "." if mark == (decimal or mark) else "")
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

"""Reading a matrix from .npy or delimited text."""

import csv
import re
from pathlib import Path

import numpy as np

from gammatwo import _checks
from gammatwo._files import open_text
from gammatwo._types import Floats
from gammatwo.factorization.optimum import MOST_ENTRIES
from gammatwo.schema import text

_MOST_LINES_ABOVE = 10


def read_matrix(path: Path, decimal: str | None = None) -> Floats:
    with path.open("rb") as file:
        is_npy = file.read(6) == b"\x93NUMPY"
    if not is_npy:
        return _checks.real_matrix(str(path), _text_rows(path, decimal), MOST_ENTRIES)
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is not a whole .npy array of numbers: {error}") from None
    return _checks.real_matrix(str(path), mapped, MOST_ENTRIES)


def _text_rows(path: Path, decimal: str | None) -> list[Floats]:
    """Lines with no number in them may stand above the matrix, as a title or a header."""
    rows: list[Floats] = []
    delimiter, above = ",", 0
    with open_text(path) as lines:
        for number, line in enumerate(lines, start=1):
            line = line.strip(" \n\x1a")
            if not line.strip(',;|\t "') or _is_comment(line):
                continue
            if not rows:
                marks = ";\t|" if decimal == "," else ";\t|,"
                delimiter = next((mark for mark in marks if mark in line), text.SPACES)
            fields = _split_line(line.rstrip(delimiter), delimiter)
            try:
                values = [text.parse_number(f, decimal, delimiter == ";") for f in fields]
            except text.Ambiguous as error:
                raise ValueError(f"{path}, line {number}: {error}. Give --decimal.") from None
            is_words = values[0] is None and (delimiter == text.SPACES or not any(values))
            if is_words and not rows and above < _MOST_LINES_ABOVE and _has_a_word(fields):
                above += 1
                continue
            if None in values:
                raise ValueError(
                    f"{path}, line {number}: {fields[values.index(None)]!r} is not a finite "
                    "number. The file must hold numbers only, below any header."
                )
            if rows and len(values) != len(rows[0]):
                raise ValueError(
                    f"{path}, line {number} has {len(values)} numbers, but earlier lines have "
                    f"{len(rows[0])}. Give every row the same length."
                )
            rows.append(np.array(values, dtype=float))
            if len(rows) * len(values) > MOST_ENTRIES:
                raise ValueError(f"{path} is past the limit of {MOST_ENTRIES:,} entries.")
    if not rows:
        raise ValueError(f"{path} holds no numbers. Give a .npy or CSV file of a matrix.")
    return rows


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == text.SPACES:
        line = line.strip().replace("\t", " ")
        if '"' not in line:
            return line.split()
    fields = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    try:
        return [field.strip() for field in next(fields, [])]
    except csv.Error:
        return [line.strip()]


def _is_comment(line: str) -> bool:
    """A spreadsheet's #DIV/0! or #N/A is a bad entry, and no comment."""
    return line.startswith("#") and not re.match(r"#(N/A|[A-Z/0]+[!?]|#+[,;\t])", line)


def _has_a_word(fields: list[str]) -> bool:
    """A row of missing numbers is not a header."""
    not_words = {"", "0", "nan", "na", "n/a", "null", "inf", "-inf"}
    return any(field.casefold() not in not_words for field in fields) and "0" not in fields

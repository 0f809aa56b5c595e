"""CSV that a spreadsheet opens as data, never as formulas."""

import re
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TextIO

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)


def _inert(value: object) -> object:
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def write_csv(
    file: TextIO,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    delimiter: str = ",",
    *,
    quotes_blank: bool = False,
) -> None:
    """With `quotes_blank`, blank text is "" and None is nothing, as PostgreSQL writes them."""
    needs_quotes = re.compile(f'["\r\n{re.escape(delimiter)}]').search

    def field(value: object, is_alone: bool) -> str:
        text = "" if value is None else str(_inert(value))
        is_blank = value == "" if quotes_blank else is_alone and not text
        return '"' + text.replace('"', '""') + '"' if is_blank or needs_quotes(text) else text

    for row in chain([header], rows):
        file.write(delimiter.join([field(value, len(row) == 1) for value in row]) + "\r\n")

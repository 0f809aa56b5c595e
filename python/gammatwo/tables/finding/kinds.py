"""What a value looks like, on its own, and what a column's noisy votes then make of it."""

import re
from datetime import date
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from gammatwo._types import Floats
from gammatwo.records.columns import Spelling
from gammatwo.records.dates import parse_date
from gammatwo.records.text import folded, parse_number

FIRST_DAY, LAST_DAY = date(1900, 1, 1), date(date.today().year + 20, 12, 31)
_PLAIN = re.compile(r"-?\d{1,15}(\.\d+)?", re.ASCII)
_ONE_GROUP = re.compile(r"\D*[1-9]\d{0,2}([.,])\d{3}\D*", re.ASCII)
_MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "?", "-", ".", "\\n"}
_SURE = 3.0  # deviations


class Vote(IntEnum):
    WHOLE = 0
    POINT = auto()  # a fraction, with this decimal mark
    COMMA = auto()
    ONE_POINT = auto()  # as 1.234, which the mark decides
    ONE_COMMA = auto()
    DATE = auto()
    DAY_FIRST = auto()
    MONTH_FIRST = auto()
    EITHER_FIRST = auto()
    TEXT = auto()


def number_in(text: str, decimal: str) -> Any:
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text)
    return parse_number(text, decimal)


def day_in(text: str, order: str) -> date | None:
    return parse_date(text, order, FIRST_DAY, LAST_DAY)


def vote_of(text: str, spelling: Spelling) -> Vote | None:
    """None for a missing value. Where types were inferred, 007 must vote as 7 does."""
    if "." in text or "," in text:
        if grouped := _ONE_GROUP.fullmatch(text):
            is_number = parse_number(text, ".") is not None
            return (Vote.ONE_POINT, Vote.ONE_COMMA)[grouped[1] == ","] if is_number else Vote.TEXT
    elif text[:1] == "0" and text[1:].isdigit() and not spelling.is_inferred:
        return Vote.TEXT
    for mark, vote in ((".", Vote.POINT), (",", Vote.COMMA)):
        if (number := number_in(text, mark)) is not None:
            is_day = 1.9e7 < number < 2.1e7 and day_in(str(int(number)), "ymd")
            return vote if number % 1 else Vote.DATE if is_day else Vote.WHOLE
    if folded(text) in _MISSING:
        return None
    if not re.search(r"\d\D+\d", text):
        return Vote.TEXT
    day_first, month_first = (day_in(text, spelling.date_order or x) for x in ("dmy", "mdy"))
    if day_first == month_first:
        return Vote.TEXT if day_first is None else Vote.DATE
    if day_first and month_first:
        return Vote.EITHER_FIRST
    return Vote.DAY_FIRST if day_first else Vote.MONTH_FIRST


class Votes(NamedTuple):
    counts: Floats
    std: float

    def stands_out(self, *votes: Vote) -> bool:
        return bool(self.counts[[*votes]].sum() > _SURE * self.std * len(votes) ** 0.5)

    def winner(self) -> str:
        totals = np.add.reduceat(self.counts, [Vote.WHOLE, Vote.DATE, Vote.TEXT])
        return ("number", "date", "text")[int(totals.argmax())]

    def has_fractions(self, decimal: str) -> bool:
        one = Vote.ONE_POINT if decimal == "." else Vote.ONE_COMMA
        kinds = Vote.POINT, Vote.COMMA, one
        is_most = self.counts[[*kinds]].sum() > self.counts[Vote.WHOLE]
        return bool(is_most) or any(map(self.stands_out, kinds))


def favoured(columns: list[Votes], kind: str, choices: dict[str, Vote]) -> str | None:
    """The spelling with most votes that stand out, in the columns of this kind."""
    support = {
        name: sum(x.counts[vote] for x in columns if x.winner() == kind and x.stands_out(vote))
        for name, vote in choices.items()
    }
    return max(support, key=support.__getitem__) if any(support.values()) else None

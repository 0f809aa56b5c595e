"""What a value looks like, on its own, and what a column's noisy votes then make of it."""

import math
import re
from datetime import date, datetime
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from gammatwo._types import Floats
from gammatwo.schema import inferred
from gammatwo.schema.dates import parse_instant
from gammatwo.schema.spelling import Spelling
from gammatwo.schema.text import folded

FIRST_DAY, LAST_DAY = date(1900, 1, 1), date(date.today().year + 20, 12, 31)
_PLAIN = re.compile(r"-?\d{1,15}(\.\d+)?", re.ASCII)
_ONE_GROUP = re.compile(r"\D*[1-9]\d{0,2}([.,])\d{3}\D*", re.ASCII)
_CODE = re.compile(r"""(="|')?0\d+"?""")  # A leading zero shows that digits are no amount.
_MISSING = inferred.MISSING | {"", "nat", "none", "?", "-", ".", "\\n"}
_NO_ANSWER = re.compile(
    r"\W*(unk(nown)?|miss(ing)?|blank|empty|undefined|un(available|specified|reported)|withheld|"
    r"refused|declined|.*suppressed|redacted|n\W*[ad]|d\W*k|(do ?n.?t|no|not|prefer not)\b.+)?\W*"
)
TRUTH = {"true": "1", "false": "0"}
KINDS = "number", "date", "text"
_LONGEST_LABEL = 200
# A spelling needs more standard deviations, since every column's noise could sway it.
_SURE, _SURE_OF_A_SPELLING = 3.0, 4.0
_SURE_OF_FRACTIONS = 4.5  # Fewer are left to the search for the range, which counts them again.


class Vote(IntEnum):
    WHOLE = 0
    BIT = auto()  # in a frame, 0, 1 or a Boolean, which a library may turn into each other
    POINT = auto()  # a fraction, with this decimal mark
    COMMA = auto()
    ONE_POINT = auto()  # as 1.234, which the mark decides
    ONE_COMMA = auto()
    DATE = auto()
    DAY_FIRST = auto()
    MONTH_FIRST = auto()
    EITHER_FIRST = auto()
    TIMED_DATE = auto()  # the same four, an hour or more after midnight
    TIMED_DAY_FIRST = auto()
    TIMED_MONTH_FIRST = auto()
    TIMED_EITHER_FIRST = auto()
    TEXT = auto()


_DATES = Vote.DATE, Vote.DAY_FIRST, Vote.MONTH_FIRST, Vote.EITHER_FIRST
_TIMED = {vote: Vote(vote + len(_DATES)) for vote in _DATES}


def number_in(text: str, spelling: Spelling) -> float | None:
    """Only 14 digits are kept, since libraries differ in the last ones."""
    is_plain = spelling.decimal != "," and _PLAIN.fullmatch(text)
    number = float(text) if is_plain else spelling.number(text)
    return None if number is None else float(f"{inferred.as_meant(float(number)):.14g}")


def instant_in(text: str, order: str, spelling: Spelling) -> datetime | None:
    return parse_instant(text, spelling._replace(date_order=order), FIRST_DAY, LAST_DAY)


def label_of(text: str, spelling: Spelling) -> str | None:
    """A value that cannot be listed has no label."""
    if len(text) > _LONGEST_LABEL or "\0" in text or folded(text) == "nan":
        return None
    if not spelling.is_inferred:
        return text
    if (number := inferred.plain_number(text)) is not None and abs(number) < 2**53:
        text = repr(float(f"{inferred.as_meant(float(number)):.15g}")) if number % 1 else text
    return inferred.shortest(text)


def stays_text(label: str) -> bool:
    """Tells whether a library leaves any column as text that has this value in it."""
    is_typed = re.fullmatch(f"{inferred.NUMBER}|{inferred.TIME}|[0-9:.]+", label.lower())
    return not is_typed and not is_lost_among_numbers(label)


def is_lost_among_numbers(label: str) -> bool:
    return not label or folded(label) in inferred.MISSING


def is_word(label: str, spelling: Spelling) -> bool:
    """A word is text that reads as no number, and does not say that a value is missing."""
    is_text = vote_of(label, spelling) is Vote.TEXT and label.lower() not in TRUTH
    return (
        is_text and number_in(label, spelling) is None and not _NO_ANSWER.fullmatch(folded(label))
    )


def vote_of(text: str, spelling: Spelling) -> Vote | None:
    """A missing value has no vote. Where types were inferred, 007 and 7.000 vote as 7 does."""
    if text.lower() in TRUTH:
        return Vote.BIT if spelling.is_frame else Vote.TEXT
    if not (spelling.is_inferred and inferred.plain_number(text) is not None):
        if grouped := _ONE_GROUP.fullmatch(text):
            is_number = number_in(text, spelling._replace(decimal=".")) is not None
            return (Vote.ONE_POINT, Vote.ONE_COMMA)[grouped[1] == ","] if is_number else Vote.TEXT
        if _CODE.fullmatch(text):
            return Vote.TEXT
    for mark, vote in ((".", Vote.POINT), (",", Vote.COMMA)):
        if (number := number_in(text, spelling._replace(decimal=mark))) is not None:
            if not math.isfinite(number):
                return None
            if spelling.is_frame and number in (0, 1):
                return Vote.BIT
            is_day = 1.9e7 < number < 2.1e7 and instant_in(str(int(number)), "ymd", spelling)
            return vote if number % 1 else Vote.DATE if is_day else Vote.WHOLE
    if folded(text) in _MISSING:
        return None
    return _vote_of_date(text, spelling) if re.search(r"\d\D+\d", text) else Vote.TEXT


def _vote_of_date(text: str, spelling: Spelling) -> Vote:
    orders = [spelling.date_order] if spelling.date_order else ["dmy", "mdy"]
    readings = [instant_in(text, order, spelling) for order in orders]
    day_first, month_first = readings[0], readings[-1]
    if (instant := day_first or month_first) is None:
        return Vote.TEXT
    if day_first and month_first:
        vote = Vote.DATE if day_first == month_first else Vote.EITHER_FIRST
    else:
        vote = Vote.DAY_FIRST if day_first else Vote.MONTH_FIRST
    return _TIMED[vote] if instant.hour else vote


class Votes(NamedTuple):
    counts: Floats
    std: float

    def total(self, vote: Vote) -> float:
        """A date's votes are those with a time and those without."""
        return float(self.counts[_with_timed(vote)].sum())

    def stands_out(self, votes: list[Vote], deviations: float = _SURE) -> bool:
        return bool(self.counts[votes].sum() > deviations * self.std * len(votes) ** 0.5)

    def winner(self) -> str:
        """Noise is taken off each count, so that a kind gains nothing by having many."""
        totals = np.add.reduceat(
            np.maximum(self.counts - self.std, 0), [Vote.WHOLE, Vote.DATE, Vote.TEXT]
        )
        return KINDS[int(totals.argmax())]

    def people(self, kind: str) -> float:
        """Counts the kind's commonest votes, and those others that stand out."""
        counts = np.split(self.counts, [Vote.DATE, Vote.TEXT])[KINDS.index(kind)]
        return float(counts[(counts > _SURE * self.std) | (counts == counts.max())].sum())

    def has_only_bits(self) -> bool:
        others = [Vote.WHOLE, Vote.POINT, Vote.COMMA, Vote.ONE_POINT, Vote.ONE_COMMA]
        return self.stands_out([Vote.BIT]) and not self.stands_out(others)

    def has_fractions(self, decimal: str) -> bool:
        kinds = [Vote.POINT, Vote.COMMA]
        kinds += [Vote.ONE_POINT] * (decimal != ",") + [Vote.ONE_COMMA] * (decimal != ".")
        is_most = self.counts[kinds].sum() > self.counts[[Vote.WHOLE, Vote.BIT]].sum()
        return bool(is_most) or any(self.stands_out([x], _SURE_OF_FRACTIONS) for x in kinds)

    def has_text_among_integers(self, decimal: str) -> bool:
        return self.stands_out([Vote.TEXT], _SURE_OF_A_SPELLING) and not self.has_fractions(decimal)

    def has_times(self) -> bool:
        timed = list(_TIMED.values())
        is_most = self.counts[timed].sum() > self.counts[[*_DATES]].sum()
        return bool(is_most) or self.stands_out(timed, _SURE_OF_A_SPELLING)

    def needs_an_order(self) -> bool:
        """Most dates must have two readings, so that noise alone does not outvote ISO dates."""
        return self.total(Vote.EITHER_FIRST) > self.total(Vote.DATE)


def favoured(columns: list[Votes], kind: str, choices: dict[str, Vote]) -> str | None:
    """Picks the spelling with most votes that stand out, in the columns of this kind."""
    support = {
        name: sum(
            x.total(vote)
            for x in columns
            if x.winner() == kind and x.stands_out(_with_timed(vote), _SURE_OF_A_SPELLING)
        )
        for name, vote in choices.items()
    }
    return max(support, key=support.__getitem__) if any(support.values()) else None


def _with_timed(vote: Vote) -> list[Vote]:
    return [vote, _TIMED[vote]] if vote in _TIMED else [vote]

"""Rows at the edges of a table that look like nobody's: totals, footnotes, or more of the header.

This reads everybody's rows, so it may feed a warning to the owner, but never a private count.
"""

import math
import re
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import cache

from gammatwo.schema.spelling import Spelling, is_missing
from gammatwo.schema.text import folded, parse_number

Rows = Sequence[Sequence[object]]
SumOf = Callable[[int], float | None]
EDGE_ROWS = 60  # This many at each end show what an ordinary row is like.
_MOST_IN_A_FOOTER = 30
_TOTAL = re.compile(
    r"(\w+ ){0,2}(total(s|e|es|i|t|en)?|totaa?l|totaux|summ[ae]|somm[ae]|gesamt\w*|insgesamt|i alt"
    r"|yhteensä|razem|celkem|összesen|toplam|итого|всего|σύνολο|[合总總]?[计計]|합계)( .{1,40})?"
)
_SUBTOTAL = re.compile(r"(sub[ -]?|grand |sous-)totals?\b.{0,40}|zwischensumme")
_SUMMARY = re.compile(r"all|overall|sum|suma|soma|σ|average|avg|mean|median|count|min|max|std")
_NOTE = re.compile(
    r"(sources?|notes?|n\.?b\.?|footnotes?|quelle|fuente|kilde) ?\d?:|[*†‡©#]+ ?\w+ \w"
    r"|[(\[]\w[)\]] \w"
    r"|\(?\d+ (rows?|records?)\b|(generated|exported|printed|created) (on|at|by)\b|end of \w"
)
_NO_VALUE = re.compile(r"\W*|n\W?a\W?|nan|null|none|missing|unknown|refused")


class Extra(Enum):
    TOTALS = auto()
    FOOTNOTE = auto()
    HEADER = auto()


class EdgeRows:
    """It keeps the first and last EDGE_ROWS of all the rows that are added."""

    def __init__(self) -> None:
        self.rows: list[Sequence[object]] = []
        self.are_all = True

    def add(self, rows: Rows) -> None:
        self.rows += rows
        self.are_all &= len(self.rows) <= 2 * EDGE_ROWS
        del self.rows[EDGE_ROWS:-EDGE_ROWS]


def extra_rows(rows: Rows, spelling: Spelling, sum_of: SumOf | None = None) -> dict[int, Extra]:
    """Finds the places of the rows that look like nobody's, each with what it seems to be.

    `rows` stand below the header, in order. They may be only the first and last EDGE_ROWS, if
    `sum_of` gives the sum of the column at a place over the whole table, or None if it cannot.
    """

    def whole_sum(place: int) -> float:
        return sum(number_in(row[place], spelling) or 0 for row in rows if place < len(row))

    edges = _Edges(rows, spelling, cache(sum_of or whole_sum))
    found = edges.footer()
    return dict(sorted((edges.subtotals() | edges.first_row(found) | found).items()))


def number_in(value: object, spelling: Spelling) -> float | None:
    """Of a number's two readings this takes the likelier, since nothing is counted by it."""
    number = parse_number(_text(value), spelling.likely_mark if isinstance(value, str) else ".")
    return float(number) if number is not None and abs(number) < 1e100 else None


def _text(value: object) -> str:
    return "" if is_missing(value) else folded(str(value)[:500])


class _Edges:
    def __init__(self, rows: Rows, spelling: Spelling, sum_of: SumOf) -> None:
        self._sum_of = sum_of
        places = sorted({*range(len(rows))[:EDGE_ROWS], *range(len(rows))[-EDGE_ROWS:]})
        self._width = max((len(rows[i]) for i in places), default=0)
        padded = {i: [*rows[i], *[None] * (self._width - len(rows[i]))] for i in places}
        self._texts = {i: x for i, row in padded.items() if any(x := list(map(_text, row)))}
        self._numbers = {i: [number_in(x, spelling) for x in padded[i]] for i in self._texts}

    def footer(self) -> dict[int, Extra]:
        """A doubtful row belongs to the footer only beside one that is not doubtful."""
        passed: dict[int, Extra] = {}
        found: dict[int, Extra] = {}
        for row in list(self._texts)[:0:-1][:_MOST_IN_A_FOOTER]:
            others = [i for i in self._texts if i < row]
            if self._is_totals(row, others, list(passed)):
                passed[row], is_sure = Extra.TOTALS, True
            elif self._is_note(row, others):
                passed[row], is_sure = Extra.FOOTNOTE, True
            elif self._label(row, others, _SUMMARY) is not None:
                passed[row], is_sure = Extra.TOTALS, bool(found)
            elif self._width > 1 and sum(map(bool, self._texts[row])) == 1:
                passed[row], is_sure = Extra.FOOTNOTE, False
            else:
                break
            found = dict(passed) if is_sure else found
        return found

    def first_row(self, footer: dict[int, Extra]) -> dict[int, Extra]:
        row, *others = [i for i in self._texts if i not in footer] or [0]
        if others and self._is_totals(row, others, list(footer)):
            return {row: Extra.TOTALS}
        return {row: Extra.HEADER} if others and self._is_header(row, others) else {}

    def subtotals(self) -> dict[int, Extra]:
        return {
            row: Extra.TOTALS
            for row, texts in self._texts.items()
            if any(map(_SUBTOTAL.fullmatch, texts)) and any(self._numbers[row])
        }

    def _is_totals(self, row: int, others: list[int], footer: list[int]) -> bool:
        has_gap = any(
            not text and 10 * sum(bool(self._texts[i][place]) for i in others) >= 9 * len(others)
            for place, text in enumerate(self._texts[row])
        )
        if (place := self._label(row, others, _TOTAL)) is not None:
            is_largest = any(
                number is not None and (column := self._column(x, others)) and number > max(column)
                for x, number in enumerate(self._numbers[row])
            )
            is_bare = self._label(row, others, _TOTAL, alone=True) is not None
            if is_bare and (has_gap or is_largest or self._is_numeric(place, others)):
                return True
        elif (place := self._label(row, others, _SUMMARY, alone=True)) is not None:
            is_a_name = self._texts[row][place] in ("min", "max")  # People are called that too.
            is_misplaced = (has_gap and not is_a_name) or self._is_numeric(place, others)
            if is_misplaced and any(self._numbers[row]):
                return True
        # A number is now and then the sum of a few others by chance, as 3 is of 1 and 2.
        parts = [self._parts(row, x, others, footer, has_gap) for x in range(self._width)]
        if place is not None:
            return sum(parts) >= 2
        return sum(parts) >= 3 if has_gap else sum(x for x in parts if x > 2) >= 6

    def _parts(self, row: int, place: int, others: list[int], footer: list[int], odd: bool) -> int:
        """Counts the other numbers that are not zero, if this one is the sum of its column."""
        number, column = self._numbers[row][place], [x for x in self._column(place, others) if x]
        if not number or len(column) < 2:
            return 0
        # The whole column is added up only for a number that could be its sum.
        least = 0.99 * sum(column) if min(column) > 0 else 0 if odd else max(map(abs, column))
        if abs(number) < least or (whole := self._sum_of(place)) is None:
            return 0
        rest = whole - number - sum(self._column(place, footer))
        is_rounded = number.is_integer() and abs(number) > 100
        is_sum = math.isclose(rest, number, rel_tol=1e-4, abs_tol=0.5 * is_rounded)
        return len(column) * is_sum

    def _is_note(self, row: int, others: list[int]) -> bool:
        filled = [place for place, text in enumerate(self._texts[row]) if text]
        text = self._texts[row][filled[0]]
        # Rows of few values may be notes too, and show nothing of what is ordinary.
        fuller = [i for i in others if sum(map(bool, self._texts[i])) > len(filled)]
        if _NOTE.match(text):
            marked = sum(bool(_NOTE.match(self._texts[i][filled[0]])) for i in fuller or others)
            is_prose = self._width > 1 or self._is_numeric(0, others)
            return filled[0] == 0 and is_prose and 2 * marked < len(fuller or others)
        if 2 * len(fuller) <= len(others) or filled != list(range(len(filled))):
            return False
        words = max(len(self._texts[i][0].split()) for i in fuller)
        return len(text.split()) >= words + (2 if self._is_numeric(0, fuller) else 3)

    def _is_header(self, row: int, others: list[int]) -> bool:
        texts, numbers = self._texts[row], self._numbers[row]
        filled = [x for x, text in enumerate(texts) if text]
        if any(texts[x] == self._texts[i][x] for x in filled for i in others):
            return False
        if years := [x for x in filled if numbers[x] is not None]:
            below = [number for x in years for number in self._column(x, others)]
            are_years = all(is_year(texts[x]) for x in years) and len(years) > 1
            return are_years and 2 * sum(1900 <= x <= 2100 for x in below) < len(below)
        words = [x for x in filled if not _NO_VALUE.fullmatch(texts[x]) or texts[x] in "%$€£"]
        over_numbers = sum(self._is_numeric(x, others) for x in words)
        return over_numbers >= (1 if self._width > 1 else 2)

    def _label(
        self, row: int, others: list[int], pattern: re.Pattern[str], alone: bool = False
    ) -> int | None:
        """Finds a word that no other row has in its place. If `alone`, it is the row's only one."""
        words = {
            place: text.strip(" :*.=-")
            for place, text in enumerate(self._texts[row])
            if self._numbers[row][place] is None and any(map(str.isalpha, text))
        }
        for place, word in words.items():
            if pattern.fullmatch(word) and not (alone and len({*words.values()}) > 1):
                column = [self._texts[i][place] for i in others]
                if self._texts[row][place] not in column:
                    return place
        return None

    def _column(self, place: int, rows: list[int]) -> list[float]:
        return [number for i in rows if (number := self._numbers[i][place]) is not None]

    def _is_numeric(self, place: int, rows: list[int]) -> bool:
        filled = sum(not _NO_VALUE.fullmatch(self._texts[i][place]) for i in rows)
        return 10 * len(self._column(place, rows)) >= 9 * filled > 0


def is_year(text: str) -> bool:
    return re.fullmatch(r"(19|20)\d\d|2100", text) is not None

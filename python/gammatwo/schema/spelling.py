"""How one value is read as a number, a date or a missing value. No other value bears on it."""

import math
import numbers
from datetime import tzinfo
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from gammatwo.schema import inferred
from gammatwo.schema.text import FIRST_READING, LATEST_READING, folded, parse_amount, parse_number

TRUTH = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}


class Spelling(NamedTuple):
    """These settings say how text is read. None leaves a choice to each value.

    With `is_inferred`, a program gave the values their types. Then a value must get the same cell
    as text and as whatever it could have been turned into. With `is_frame` as well, it may have
    chosen each column's type from all of its rows.
    """

    decimal: str | None = None
    date_order: str | None = None
    comma_expected: bool = False
    time_zone: tzinfo | None = None
    is_inferred: bool = False
    is_frame: bool = False
    reading: int = LATEST_READING

    @property
    def likely_mark(self) -> str:
        return self.decimal or ("," if self.comma_expected else ".")

    def number(self, value: object) -> Any:
        """Gives an int, a float or None. The first reading has no infinity."""
        if type(value) is int:
            return value
        if isinstance(value, str):
            return self._spelled_number(value)
        if isinstance(value, numbers.Integral | np.bool_):
            return int(value)
        if not isinstance(value, numbers.Real | Decimal) or is_missing(value):
            return None
        if math.isinf(value):
            return None if self.reading == FIRST_READING else float(value)
        return math.floor(value) if value == math.floor(value) else float(value)

    def number_or_truth(self, value: object) -> Any:
        """The words true and false are 1 and 0, in any source."""
        number = self.number(value)
        if number is None and isinstance(value, str) and folded(value) in ("true", "false"):
            return TRUTH[folded(value)]
        return number

    def _spelled_number(self, text: str) -> Any:
        if self.is_inferred and text.strip().lower() in ("true", "false"):
            return TRUTH[text.strip().lower()]
        number = parse_number(text, self.decimal, self.comma_expected)
        if number is not None or self.reading == FIRST_READING:
            return number
        if self.is_frame and (plain := inferred.plain_number(text)) is not None:
            return self.number(plain)
        return parse_amount(text, self.decimal, self.comma_expected)

    def date_text(self, value: object) -> str:
        """A date such as 20240131 may have been made a number, and written back in another way."""
        text = str(value)
        is_number = self.reading != FIRST_READING and inferred.plain_number(text) is not None
        return inferred.shortest(text) if is_number else text

    def may_be_missing(self, text: str) -> bool:
        """Tells whether a library would have made the text missing, in a column of numbers."""
        is_word = self.is_frame and self.reading != FIRST_READING
        return folded(text) in (inferred.MISSING if is_word else ["nan"])


def is_missing(value: object) -> bool:
    """None, blank text, NaN, NaT and pandas' NA are missing."""
    if isinstance(value, str):
        return not value.strip()
    return value is None or str(value) in ("nan", "NaN", "NaT", "<NA>")

"""A soft column's range or bounds are only a guide, so it keeps every value as it is.

Its cells are one for all that is below the guide, then the guide's own, one for all that is above
it, and NULL. A row keeps its number beside its cell: for a date, its days since 1970.

A fraction within a range of whole numbers has the cell of the next one away from zero, so that
only zero is in zero's cell.
"""

import math
from datetime import date, datetime
from typing import Any

from gammatwo.schema.columns import Column, Dates, Integers, Reals
from gammatwo.schema.dates import parse_date, parse_instant
from gammatwo.schema.inferred import as_meant
from gammatwo.schema.spelling import Spelling, is_missing
from gammatwo.schema.timestamps import EPOCH, MICROSECOND, Timestamps, microseconds

Guide = Integers | Reals | Dates | Timestamps
ROUNDING_ERROR = 1e-9  # A number so little past a whole one has its cell.
_LARGEST = 1e300


class Soft(Column):
    """The guide runs from the number `low` to `high`. What a row keeps is within `ends`."""

    def __init__(self, guide: Guide) -> None:
        super().__init__(guide.name, guide.size + 2)
        self._guide = guide
        self.is_whole = isinstance(guide, Dates | Timestamps)  # what a row keeps
        self.low: float
        self.high: float
        self.ends: tuple[float, float] = -_LARGEST, _LARGEST
        if isinstance(guide, Integers):
            self.low, self.high = guide.first, guide.last
        elif isinstance(guide, Dates):
            self.low, self.high = days(guide.first), days(guide.last)
            self.ends = days(date.min), days(date.max)
        else:
            self.low, self.high = guide.low, guide.high
        if isinstance(guide, Timestamps):  # A double cannot hold the very last microsecond.
            self.ends = microseconds(datetime.min), microseconds(datetime.max) - 63

    @property
    def guide(self) -> Guide:
        return self._guide

    @property
    def in_words(self) -> str:
        declared = self.declaration()
        ends = declared.get("range") or [f"{end:.15g}" for end in declared["bounds"]]
        return f"{self.name} ({ends[0]} to {ends[1]})"

    def number(self, value: object, spelling: Spelling) -> float | None:
        """Gives the number that a row with this value keeps, or None if it counts as NULL."""
        guide = self._guide
        number: float | None
        if isinstance(guide, Dates | Timestamps):
            number = None if is_missing(value) else _when(guide, value, spelling)
        else:
            number = spelling.number_or_truth(value)
        if number is None:
            return None
        number = min(max(number, self.ends[0]), self.ends[1])
        return number if self.is_whole else as_meant(float(number))

    def cell(self, value: object, spelling: Spelling) -> int:
        return self.cell_at(self.number(value, spelling))

    def cell_at(self, number: float | None) -> int:
        if number is None:
            return self.size
        if not self.low <= number <= self.high:
            return 0 if number < self.low else self.size - 1
        if isinstance(self._guide, Timestamps):
            return 1 + self._guide.cell_at(int(number))
        if isinstance(self._guide, Integers):
            number = math.copysign(math.ceil(abs(number) - ROUNDING_ERROR), number)
        value = self.value_at(number) if isinstance(self._guide, Dates) else number
        return 1 + self._guide.cell(value, Spelling())

    def value_at(self, number: float) -> Any:
        if isinstance(self._guide, Dates):
            return date.fromordinal(EPOCH.toordinal() + int(number))
        return EPOCH + int(number) * MICROSECOND if isinstance(self._guide, Timestamps) else number

    def label(self, cell: int) -> Any:
        """The two outer cells stand for no one value."""
        return self._guide.label(cell - 1) if 0 < cell < self.size - 1 else None

    def declaration(self) -> dict[str, Any]:
        return self._guide.declaration() | {"soft": True}


def days(day: date) -> int:
    return day.toordinal() - EPOCH.toordinal()


def _when(guide: Dates | Timestamps, value: object, spelling: Spelling) -> int | None:
    if isinstance(guide, Timestamps):
        instant = parse_instant(value, spelling, guide.first, guide.last, is_soft=True)
        return None if instant is None else microseconds(instant)
    if isinstance(value, date) and not isinstance(value, datetime):
        return days(value)
    day = parse_date(value, spelling, guide.first, guide.last, is_soft=True)
    return None if day is None else days(day)

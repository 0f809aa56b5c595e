"""A column of times, with a cell for each hour."""

from datetime import date, datetime, time, timedelta
from typing import Any

from gammatwo.schema.columns import Continuous
from gammatwo.schema.dates import parse_instant
from gammatwo.schema.spelling import Spelling, is_missing

EPOCH = datetime(1970, 1, 1)
MICROSECOND = timedelta(microseconds=1)
HOUR = 3_600_000_000  # in microseconds
MOST_HOURS = (1 << 18) - 1
# Between these, a double holds every whole number of microseconds since 1970.
_EARLIEST, _LATEST = date(1700, 1, 1), date(2249, 12, 31)


class Timestamps(Continuous):
    """The column covers whole days. A row keeps its time on the clock, as microseconds since 1970.

    `low` and `high` are the first and the last of those that it covers.
    """

    step = "hour"

    def __init__(self, name: str, first: date, last: date, clamps: bool = False) -> None:
        size = 24 * ((last - first).days + 1)
        if size > MOST_HOURS or first < _EARLIEST or last > _LATEST:
            raise ValueError(
                f"Column {name!r} is past the limit of {MOST_HOURS:,} hours, which is 29 years, "
                f"between {_EARLIEST.year} and {_LATEST.year}. Shorten it, or keep it by day."
            )
        self.first = first
        self.last = last
        low = microseconds(datetime.combine(first, time()))
        super().__init__(name, size, clamps, low, low + size * HOUR - 1)

    def number(self, value: object, spelling: Spelling) -> int | None:
        """Gives the time that a row with this value keeps, or None if it counts as NULL."""
        number = self.unclamped(value, spelling)
        return None if number is None else max(number, int(self.low))

    def unclamped(self, value: object, spelling: Spelling) -> int | None:
        """Unlike in `number`, a time that is too early stays so, by up to a day."""
        if is_missing(value):
            return None
        first = self.first - timedelta(self.clamps)
        instant = parse_instant(value, spelling, first, self.last, self.clamps)
        return None if instant is None else microseconds(instant)

    def cell(self, value: object, spelling: Spelling) -> int:
        return self.cell_at(self.number(value, spelling))

    def cell_at(self, number: int | None) -> int:
        return self.size if number is None else max(int(number - self.low), 0) // HOUR

    def days(self, cell: int) -> tuple[date, date]:
        day = self.first + timedelta(cell // 24)
        return day, day

    def label(self, cell: int) -> datetime:
        return datetime.combine(self.first, time()) + timedelta(hours=cell)

    def declaration(self) -> dict[str, Any]:
        return {"range": [str(self.first), str(self.last)], "step": self.step} | self._clamping()


def microseconds(instant: datetime) -> int:
    return (instant - EPOCH) // MICROSECOND

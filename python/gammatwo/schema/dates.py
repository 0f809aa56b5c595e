"""Dates and times as people write them."""

import re
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from typing import TypeVar

from gammatwo.schema.spelling import Spelling
from gammatwo.schema.text import Ambiguous, folded

DATE_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = ["january", "february", "march", "april", "may", "june", "july"]
_MONTHS += ["august", "september", "october", "november", "december"]
_TIME = re.compile(r"(t|,? )\d{1,2}:\d\d.*")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(\.0+)?", re.ASCII)
_NUMERIC = re.compile(r"(\d{1,4})[-/.] ?(\d{1,2})[-/.] ?(\d{1,4})\.?", re.ASCII)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_WORDS = re.compile(r"(\d{1,4})(?:st|nd|rd|th)?|([a-z]{3,})", re.ASCII)
# This is on lower case. SQL engines match it too, so it keeps to the syntax that all know.
ZONED_TIME = (
    "[t ]([0-9][0-9]?):([0-9][0-9])(?::[0-9][0-9](?:[.,][0-9]+)?)? ?([ap]m)? ?"
    "(?:z|utc|gmt|(?:utc|gmt)?([+-])([0-9][0-9]?):?([0-9][0-9])?(?::[0-9][0-9])?) *$"
)
_ZONED_TIME = re.compile(ZONED_TIME)
_CLOCK = re.compile(
    r"(?:t|,? )(\d{1,2}):([0-5]\d)(?::([0-5]\d|60)(?:[.,](\d+))?)? ?([ap]m)?[ a-z\d:+-]*", re.ASCII
)
_DAY = timedelta(1)
When = TypeVar("When", date, datetime)


def parse_date(
    value: object,
    spelling: Spelling,
    first: date,
    last: date,
    clamps: bool = False,
    is_soft: bool = False,
) -> date | None:
    """Gives the date from `first` to `last` that the value spells, or None.

    Without a date order, text that has two readings, at least one of them in range, is Ambiguous.
    Without a zone, the date is as written. If it `clamps`, any other date is the nearest end.
    If the range `is_soft`, every date is in it, and it only gives a short year its century.
    """
    spelled, zone = folded(text := spelling.date_text(value)), spelling.time_zone
    readings = _days(spelled, spelling.date_order, first, _latest(first, last, is_soft))
    first, last = (date.min, date.max) if is_soft else (first, last)
    if zone and (zoned := _ZONED_TIME.search(spelled)):
        readings = {moved.date() for day in readings for moved in _in_zone(day, zoned, zone)}
    return _only(text, readings, first, last, clamps)


def parse_instant(
    value: object,
    spelling: Spelling,
    first: date,
    last: date,
    clamps: bool = False,
    is_soft: bool = False,
) -> datetime | None:
    """Reads as `parse_date` does, and keeps the time on the clock, cut to microseconds."""
    spelled, zone = folded(text := spelling.date_text(value)), spelling.time_zone
    days = _days(spelled, spelling.date_order, first, _latest(first, last, is_soft))
    first, last = (date.min, date.max) if is_soft else (first, last)
    written = _TIME.search(spelled)
    clock = _CLOCK.fullmatch(written[0]) if written else None
    if written and (clock is None or int(clock[1]) > (12 if clock[5] else 24)):
        return None
    hour, minute, second, fraction, half = clock.groups("") if clock else [""] * 5
    # A leap second stays in its minute.
    rest = timedelta(0, min(int(second or 0), 59), int(fraction[:6].ljust(6, "0")))
    if zone and (zoned := _ZONED_TIME.search(spelled)):
        starts = [moved.replace(tzinfo=None) for x in days for moved in _in_zone(x, zoned, zone)]
    else:
        since = timedelta(hours=_hours(hour or "0", half), minutes=int(minute or 0))
        latest = date.max - _DAY * (not is_soft or since >= _DAY)
        starts = [datetime.combine(min(x, latest), time()) + since for x in days]
    ends = datetime.combine(first, time.min), datetime.combine(last, time.max)
    return _only(text, {start + rest for start in starts}, *ends, clamps)


def _latest(first: date, last: date, is_soft: bool) -> date:
    """A short year is read in the century that has a soft range in its middle."""
    spare = (99 - (last.year - first.year)) // 2
    return date(min(last.year + spare, 9999), 12, 31) if is_soft and spare > 0 else last


def _days(spelled: str, order: str | None, first: date, last: date) -> set[date]:
    spelled = _TIME.sub("", spelled)
    if compact := _COMPACT.fullmatch(spelled):
        triples = [compact.groups()[:3]]
    elif numeric := _NUMERIC.fullmatch(spelled):
        a, b, c = numeric.groups()
        orders = {"ymd": (a, b, c), "dmy": (c, b, a), "mdy": (c, a, b)}
        if len(a) == 4:
            triples = [orders["ymd"]]
        else:
            triples = [orders[name] for name in ([order] if order else ["dmy", "mdy"])]
    else:
        triples = _with_named_month(_WEEKDAY.sub("", spelled))
    return {day for y, m, d in triples for day in _dates(y, m, d, first, last)}


def _only(text: str, readings: set[When], first: When, last: When, clamps: bool) -> When | None:
    if clamps:
        readings = {min(max(reading, first), last) for reading in readings}
    in_range = [reading for reading in readings if first <= reading <= last]
    if in_range and len(readings) > 1:
        raise Ambiguous(text, " or ".join(map(str, sorted(readings))), "date_order")
    return in_range[0] if in_range else None


def _hours(hour: str, half: str | None) -> int:
    return int(hour) % 12 + 12 * (half == "pm") if half else int(hour)


def _in_zone(day: date, zoned: re.Match[str], zone: tzinfo) -> list[datetime]:
    hour, minute, half, sign, hours_ahead, minutes_ahead = zoned.groups()
    ahead = timedelta(hours=int(hours_ahead or 0), minutes=int(minutes_ahead or 0))
    try:
        midnight = datetime.combine(day, time(), timezone(-ahead if sign == "-" else ahead))
        since = timedelta(hours=_hours(hour, half), minutes=int(minute))
        return [(midnight + since).astimezone(zone)]
    except (ValueError, OverflowError):
        return []


def _with_named_month(spelled: str) -> list[tuple[str, ...]]:
    found = _WORDS.findall(spelled)
    numbers = [number for number, _ in found if number]
    words = [word for _, word in found if word]
    if len(numbers) != 2 or len(words) != 1:
        return []
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return [(year, str(i + 1), day) for i, name in enumerate(_MONTHS) if name.startswith(words[0])]


def _dates(year: str, month: str, day: str, first: date, last: date) -> list[date]:
    """A year of two digits is the latest one that does not put the date past `last`."""
    if len(year) not in (2, 4):
        return []
    number = int(year)
    if len(year) == 2:
        number = last.year - (last.year - number) % 100
        if (number, int(month), int(day)) > (last.year, last.month, last.day):
            number -= 100 if number - 100 >= first.year else 0
    try:
        return [date(number, int(month), int(day))]
    except ValueError:
        return []

"""An expression's text alone tells how much of the time of day it reads.

A function that is not known here is taken to read all of it.
"""

import math
import re
from datetime import date, datetime, time
from typing import Any, NamedTuple

from sqlglot import exp

from gammatwo.schema.timestamps import HOUR, MICROSECOND, microseconds
from gammatwo.sql.dialect import guard
from gammatwo.sql.dialect.sandbox import Interval
from gammatwo.sql.dialect.syntax import bare, choices_of, filled, is_constant, is_literal, literal

SECOND, MINUTE, DAY = HOUR // 3600, HOUR // 60, 24 * HOUR
_SPELLINGS = {
    1: "microsecond microseconds us usec usecs usecond useconds epoch julian jd",
    1000: "millisecond milliseconds ms msec msecs msecond mseconds",
    SECOND: "second seconds s sec secs",
    MINUTE: "minute minutes m min mins",
    HOUR: "hour hours h hr hrs",
    DAY: "day days d dayofmonth dow dayofweek weekday isodow dayofweekiso doy dayofyear week weeks "
    "w weekofyear yearweek month months mon mons quarter quarters year years y yr yrs isoyear "
    "decade decades dec decs century centuries cent c millennium millennia mil mils era",
}
# A unit that is longer than a day begins at a midnight, so it is listed as a day.
MICROSECONDS_IN = {name: length for length, names in _SPELLINGS.items() for name in names.split()}
SUMS = exp.Add, exp.Sub, exp.DateAdd
TRUNCATIONS = exp.TimestampTrunc, exp.DateTrunc
EPOCHS = {"epoch": SECOND, "epoch_ms": 1000, "epoch_us": 1}
_NAMES = {exp.TimeToUnix: "epoch", exp.UnixToTime: "epoch_ms"}
_OF_THE_DAY = {"dayname", "monthname", "lastday", "date", "isfinite", "isinf"}
# The parts that are shorter than a day come round again after these.
PERIODS = {HOUR: DAY, MINUTE: HOUR, SECOND: MINUTE, 1000: MINUTE, 1: MINUTE}
_CODES = dict.fromkeys("aAwudbhBmyYGVjUWx%zZ", DAY) | dict.fromkeys("HIp", HOUR)
_CODES |= {"M": MINUTE, "g": 1000} | dict.fromkeys("SXTc", SECOND)
_CODES_OF_THE_TIME = {*"HIpMSXTg%"}
# The first so many characters of a TIMESTAMP's text give it to this precision.
_PREFIXES = {11: DAY, 14: HOUR, 17: MINUTE, 19: SECOND}
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]([01]\d|2[0-3]):\d\d:\d\d(\.\d{1,6})?)?", re.ASCII)


class TimeFunction(NamedTuple):
    """Its value stays the same when its `times` are rounded down to a multiple of `precision`.

    So it does when they move by its `period`, if it has one. Both are in microseconds.
    """

    times: list[Any]
    precision: int
    period: int | None = None


def time_function(node: Any) -> TimeFunction | None:
    """Gives None unless the node takes a part of a time, or truncates, spells or compares times."""
    if (part := part_of(node)) is not None:
        name, argument = part
        precision = DAY if name in _OF_THE_DAY else 1 if name in EPOCHS else _length(name)
        period = PERIODS.get(precision) if precision > 1 else None
        return TimeFunction([argument], precision, period)
    if isinstance(node, exp.Cast) and node.to.is_type("date"):
        return TimeFunction([node.this], DAY)
    if isinstance(node, TRUNCATIONS):
        return TimeFunction([node.this], _length(unit_of(node.args.get("unit"))))
    if isinstance(node, exp.DateDiff):
        return TimeFunction([node.this, node.expression], _length(unit_of(node.args.get("unit"))))
    if isinstance(node, exp.DateBin):
        given = [x for x in node.iter_expressions() if x is not node.expression]
        return TimeFunction([node.expression], math.gcd(DAY, *map(time_in, given)))
    if isinstance(node, exp.TimeToStr):
        return _formatting(node)
    return _start_of_text(node)


def _length(unit: str) -> int:
    """A word that is no unit is refused with DuckDB's own reason."""
    if unit and unit not in MICROSECONDS_IN:
        day = filled("DATE '2000-01-01'")
        guard.value_of(exp.Extract(this=exp.Literal.string(unit), expression=day))
    return MICROSECONDS_IN.get(unit, 1)


def part_of(node: Any) -> tuple[str, Any] | None:
    """Gives the name and the argument of a function such as HOUR or EXTRACT."""
    if isinstance(node, exp.Extract):
        return unit_of(node.this), node.expression
    if not isinstance(node, exp.Func):
        return None
    name, arguments = _NAMES.get(type(node), node.key), [node.args.get("this")]
    if isinstance(node, exp.Anonymous):
        name, arguments = node.name.lower(), node.expressions
    if name in ("date_part", "datepart") and len(arguments) == 2:
        return unit_of(arguments[0]), arguments[1]
    is_part = name in _OF_THE_DAY or name in EPOCHS or name in MICROSECONDS_IN
    return (name, arguments[0]) if is_part and len(arguments) == 1 and name != "min" else None


def unit_of(node: Any) -> str:
    """A choice among units of whole days is a day, and any other choice is blank."""
    if node is None:
        return ""
    if is_constant(node := bare(node)):
        is_word = node.is_string or isinstance(node, exp.Var)
        return str(node.name if is_word else guard.value_of(node)).lower()
    units = [unit_of(x) for x in choices_of(node) if not isinstance(x, exp.Null)]
    return "day" if units and all(MICROSECONDS_IN.get(x) == DAY for x in units) else ""


def time_in(node: Any) -> int:
    """Gives a constant's microseconds past its whole days, and 1 for what is not constant."""
    if not is_constant(node):
        return 1
    value = literal(node) if is_literal(node) else guard.value_of(node)
    if isinstance(value, str):
        as_times = (filled(f"TRY_CAST(v0 AS {kind})", node) for kind in ("TIMESTAMP", "INTERVAL"))
        values = (guard.value_of(cast) for cast in as_times)
        value = _plain_instant(value) or next((x for x in values if x is not None), None)
    if isinstance(value, Interval):
        return value.length // MICROSECOND % DAY
    return microseconds(value) % DAY if isinstance(value, datetime) and value < datetime.max else 0


def as_instant(value: object) -> datetime:
    """Casts a value as DuckDB does when it is compared with a TIMESTAMP."""
    if isinstance(value, str):
        cast = filled("CAST(v0 AS TIMESTAMP)", exp.Literal.string(value))
        value = _plain_instant(value) or guard.value_of(cast)
    if not isinstance(value, date):
        raise ValueError(f"{str(value)[:80]!r} is not a time. Write one as '2020-01-31 09:30:00'.")
    return value if isinstance(value, datetime) else datetime.combine(value, time())


def _plain_instant(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if _ISO.fullmatch(text) else None
    except ValueError:
        return None


def _formatting(node: Any) -> TimeFunction:
    """DuckDB takes the two arguments of strftime in either order."""
    argument, form = node.this, node.args.get("format")
    if form is None or (is_constant(argument) and not is_constant(form)):
        argument, form = form or argument, argument
    is_of_the_time = {*_codes_in(form)} <= _CODES_OF_THE_TIME
    return TimeFunction([argument], precision_of(form), DAY if is_of_the_time else None)


def precision_of(form: Any) -> int:
    return min((_CODES.get(code, 1) for code in _codes_in(form)), default=DAY)


def _codes_in(form: Any) -> list[str]:
    """A format that is not constant may ask for microseconds."""
    if form is None or not is_constant(form):
        return ["f"]
    text = form.name if form.is_string else str(guard.value_of(form))
    return re.findall("%-?(.)", text, re.DOTALL)


def _start_of_text(node: Any) -> TimeFunction | None:
    """LEFT(CAST(ts AS VARCHAR), 7) and LIKE '2024-01%' read only the start of a time's text."""
    if not isinstance(node, exp.Left | exp.Substring | exp.Like):
        return None
    text, *rest = (bare(x) for x in node.iter_expressions())
    if not (isinstance(text, exp.Cast) and text.to.is_type("text", "varchar")):
        return None
    if isinstance(node, exp.Like):
        is_prefix = rest[0].is_string and re.fullmatch("[^%]*%", rest[0].name)
        length = len(rest[0].name) - 1 if is_prefix else None
    else:
        are_whole = all(isinstance(x, exp.Literal) and x.name.isdecimal() for x in rest)
        is_plain = are_whole and len(rest) == 1 + isinstance(node, exp.Substring)
        length = sum(int(x.name[:30]) for x in rest) - len(rest) + 1 if is_plain else None
    precisions = (x for most, x in _PREFIXES.items() if length is not None and length <= most)
    return next((TimeFunction([text.this], x) for x in precisions), None)

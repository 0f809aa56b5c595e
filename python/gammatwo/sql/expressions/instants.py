"""Most expressions on a column of hours depend on the hour alone, so DuckDB lists them by cell.

The rest are worked out from the row's microseconds since 1970, which a double holds exactly.
"""

from datetime import datetime, timedelta
from enum import IntEnum
from typing import Any

from sqlglot import exp

from gammatwo.queries.scalars import Scalar, constant
from gammatwo.schema.timestamps import EPOCH, HOUR, MICROSECOND, microseconds
from gammatwo.sql.dialect import guard, sandbox, times
from gammatwo.sql.dialect.sandbox import DATE, INTERVAL, TIMESTAMP, Interval
from gammatwo.sql.dialect.syntax import (
    bare,
    choices_of,
    filled,
    has_only,
    is_constant,
    rewritten,
    slot,
)
from gammatwo.sql.dialect.times import DAY, EPOCHS, MICROSECONDS_IN, PERIODS, SUMS, TRUNCATIONS
from gammatwo.sql.expressions import exact, lookup_tables
from gammatwo.sql.expressions.lookup_tables import LookupTable, Unlisted
from gammatwo.sql.expressions.parts import Parts

TOO_FINE = (
    "Its times are too many to list. Use a part of them, such as HOUR or MINUTE, or longer steps "
    "with DATE_TRUNC or TIME_BUCKET. For a difference, use DATE_DIFF or EPOCH."
)
_FIRST_BUCKET = microseconds(datetime(2000, 1, 3))
_DAYS = ("day", "days", "d")


class Known(IntEnum):
    """The start of a row's hour, put in place of its time, gives this much of an expression."""

    VALUE = 0
    HOUR = 1
    NOTHING = 2


def is_hourly(node: Any, parts: Parts) -> bool:
    """Tells whether rows in the same cells always have the same value."""
    return _known(node, parts) == Known.VALUE


def _known(node: Any, parts: Parts) -> Known:
    if isinstance(node, exp.Column):
        return Known.HOUR if parts.clocks.of_name(node).is_kept else Known.VALUE
    if (function := times.time_function(node)) is not None and function.precision % HOUR == 0:
        others = (x for x in node.iter_expressions() if not _holds_any(x, function.times))
        if all(_known(x, parts) <= Known.HOUR for x in function.times):
            return Known.NOTHING if any(_known(x, parts) for x in others) else Known.VALUE
    each = [(part, _known(part, parts)) for part in node.iter_expressions()]
    if (worst := max((known for _, known in each), default=Known.VALUE)) != Known.HOUR:
        return worst
    moving = [part for part, known in each if known]
    if isinstance(node, exp.Is) and isinstance(node.expression, exp.Null):
        return Known.VALUE
    is_tested = isinstance(node, exp.Case | exp.If) and node.this in moving
    if is_tested or isinstance(node, exp.Nullif):
        return Known.NOTHING
    if choices_of(node) and not (isinstance(node, exp.Cast) and node.to.expressions):
        return Known.HOUR
    if len(moving) == 1 and isinstance(node, (*SUMS, exp.LT, exp.GT, exp.LTE, exp.GTE)):
        is_first = moving[0] is node.this
        other = node.expression if is_first else node.this
        if parts.clocks.is_whole(other, HOUR):
            if isinstance(node, SUMS):
                return Known.HOUR if parts.type_of(node) == TIMESTAMP else Known.NOTHING
            if isinstance(node, exp.LT | exp.GTE) == is_first:
                return Known.VALUE
    return Known.NOTHING


def _holds_any(node: Any, inner: list[Any]) -> bool:
    return any(part is x for part in node.walk() for x in inner)


def as_time(node: Any, parts: Parts) -> Scalar:
    """Gives a scalar in the units of a TIMESTAMP, where a DATE's own is in days."""
    if bare(node).is_string:
        node = filled("CAST(v0 AS TIMESTAMP)", node)
    return parts.scalar(node) * (parts.day if parts.type_of(node) == DATE else 1)


def simpler(node: Any, parts: Parts) -> Any:
    """Months are added to a time's date, which can be listed. Any other expression gives None."""
    if not isinstance(node, SUMS) or parts.type_of(node) != TIMESTAMP:
        return None
    time, interval = node.this, node.expression
    if parts.type_of(time) == INTERVAL:
        time, interval = interval, time
    if parts.type_of(time) != TIMESTAMP or parts.clocks.is_whole(time, DAY):
        return None
    if bare(interval).is_string:
        interval = filled("CAST(v0 AS INTERVAL)", interval)
    try:
        lengths = parts.lookup_table(interval).values.array
    except Unlisted:
        return None
    if not any(x.months for x in lengths if x is not None):
        return None
    sign = "-" if isinstance(node, exp.Sub) else "+"
    return filled(f"(v0::DATE {sign} v1) + (v0 - v0::DATE::TIMESTAMP)", time, interval)


def rebuilt(node: Any, parts: Parts) -> Scalar | None:
    """Gives None unless the node is a function of times that is arithmetic on microseconds."""
    if isinstance(node, SUMS) and parts.type_of(node) in (TIMESTAMP, INTERVAL):
        a, b = (_operand(x, isinstance(node, exp.Sub), parts) for x in (node.this, node.expression))
        return a - b if isinstance(node, exp.Sub) else a + b
    if isinstance(node, exp.Mul | exp.Div) and parts.type_of(node) == INTERVAL:
        kinds = [parts.type_of(x) for x in node.iter_expressions()]
        if isinstance(node, exp.Div) or not any(map(sandbox.is_integer, kinds)):
            raise Unlisted("To scale an interval by a fraction, take its seconds with EPOCH.")
        return parts.scalar(node.this) * parts.scalar(node.expression)
    if (steps := _steps(node, parts)) is not None:
        count, width, origin = steps
        start = count * width + origin
        return exact.floor_quotient(start, DAY) if parts.type_of(node) == DATE else start
    if isinstance(node, exp.DateDiff) and (unit := _even(node.args.get("unit"))):
        return _count(node.this, unit, parts) - _count(node.expression, unit, parts)
    if isinstance(node, exp.Anonymous) and node.name.lower() == "date_sub":
        name, start, end = node.expressions
        if unit := _even(name):
            return exact.by_magnitude((as_time(end, parts) - as_time(start, parts)) / unit, 0)
    return None if (part := times.part_of(node)) is None else _part(*part, parts)


def _even(unit: Any) -> int:
    """Gives the length of a day or of a shorter unit, and else 0."""
    length = (
        MICROSECONDS_IN.get(name := times.unit_of(unit), 0) if unit and is_constant(unit) else 0
    )
    return length if length and name != "epoch" and (length < DAY or name in _DAYS) else 0


def _operand(node: Any, is_subtracted: bool, parts: Parts) -> Scalar:
    """Text is an interval if it reads as one."""
    if bare(node).is_string:
        time = filled("TRY_CAST(v0 AS TIMESTAMP)", node)
        if not is_subtracted or guard.value_of(time) is None:
            return parts.scalar(filled("TRY_CAST(v0 AS INTERVAL)", node))
    return as_time(node, parts)


def _part(name: str, argument: Any, parts: Parts) -> Scalar | None:
    kind = parts.type_of(argument)
    if name in ("epoch", "epoch_us") and kind in (TIMESTAMP, INTERVAL, DATE):
        time = as_time(argument, parts)
        return time / EPOCHS[name] if name == "epoch" else time
    if name in EPOCHS:
        return _milliseconds(parts.scalar(argument)) if kind == TIMESTAMP else None
    difference, unit = bare(argument), MICROSECONDS_IN.get(name, DAY)
    if kind != INTERVAL or not isinstance(difference, exp.Sub) or not (unit < DAY or name in _DAYS):
        return None
    if parts.type_of(difference.this) == INTERVAL:
        return None
    # A difference of times has whole days, and under a day beside them.
    length = parts.scalar(argument)
    if unit < DAY:
        length = exact.remainder(length, constant(PERIODS[unit]))
    return exact.by_magnitude(length / unit, 0)


def _milliseconds(time: Scalar) -> Scalar:
    """DuckDB's versions round them differently, so it is asked how."""
    lift = 0.5 * guard.value_of(filled("epoch_ms(TIMESTAMP '1970-01-01 00:00:00.0009')"))
    return exact.by_magnitude(time / 1000, lift)


def _count(node: Any, width: int, parts: Parts, origin: int = 0) -> Scalar:
    """Counts the whole steps of this width that a time is past the origin."""
    return exact.floor_quotient(as_time(node, parts) - origin, width)


def _steps(node: Any, parts: Parts) -> tuple[Scalar, int, int] | None:
    """If the node rounds a time down to even steps, this gives their count, width and origin."""
    if isinstance(node, TRUNCATIONS) and (width := _even(node.args.get("unit"))):
        return _count(node.this, width, parts), width, 0
    is_bucket = isinstance(node, exp.DateBin) and has_only(node, "this", "expression", "unit")
    if not is_bucket or parts.type_of(node.expression) != TIMESTAMP:
        return None
    given = [filled("CAST(v0 AS INTERVAL)", node.this), node.args.get("unit")]
    if not all(x is None or is_constant(x) for x in given):
        return None
    interval, shift = (x and guard.value_of(x) for x in given)
    if not interval or interval.months or (width := interval.length // MICROSECOND) <= 0:
        return None
    if isinstance(shift, datetime):
        origin = microseconds(shift)
    elif given[1] is None or (isinstance(shift, Interval) and not shift.months):
        origin = _FIRST_BUCKET + (shift.length // MICROSECOND if shift else 0)
    else:
        return None
    return _count(node.expression, width, parts, origin % width), width, origin % width


def lookup_table_of(node: Any, parts: Parts) -> LookupTable | None:
    """A function of times is tabulated on those times, as finely as it reads them."""
    if (steps := _steps(node, parts)) is not None:
        table, is_date = _times(*steps), parts.type_of(node) != TIMESTAMP
        return lookup_tables.tabulated(filled("v0::DATE", slot(0)), [table]) if is_date else table
    function = times.time_function(node)
    if function is None or len(varying := [x for x in function.times if not is_constant(x)]) != 1:
        return None
    placed = rewritten(node, lambda part: slot(0) if part is varying[0] else None)
    if parts.type_of(varying[0]) != TIMESTAMP or placed.find(exp.Column):
        return None
    count = _count(varying[0], function.precision, parts)
    if function.period is not None:
        each = function.period // function.precision
        count = exact.bounded(count - exact.floor_quotient(count, each) * each, 0, each - 1)
        count = count.always_within(0, each - 1)
    return lookup_tables.tabulated(placed, [_times(count, function.precision, 0)])


def _times(count: Scalar, width: int, origin: int) -> LookupTable:
    def time_at(step: int) -> datetime:
        return EPOCH + timedelta(microseconds=origin + width * step)

    try:
        return lookup_tables.of_whole_numbers(count, TIMESTAMP, time_at)
    except (Unlisted, OverflowError):
        raise Unlisted(TOO_FINE) from None

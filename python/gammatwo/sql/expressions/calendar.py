"""A soft date can be any day, so functions of it are worked out from its days since 1970.

Those of a hard date are always listed, and stores hold the scalars of that form.
"""

import re
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

from sqlglot import exp

from gammatwo.queries.scalars import Scalar, applied
from gammatwo.sql.dialect import guard, sandbox, times
from gammatwo.sql.dialect.sandbox import DATE, INTERVAL, TIMESTAMP
from gammatwo.sql.dialect.syntax import bare, filled, is_constant, rewritten, slot
from gammatwo.sql.expressions import lookup_tables
from gammatwo.sql.expressions.exact import floor_quotient
from gammatwo.sql.expressions.lookup_tables import LookupTable
from gammatwo.sql.expressions.parts import Parts

_A_SUNDAY = date(2000, 1, 2)


def _rest(x: Scalar, divisor: int) -> Scalar:
    return (x - floor_quotient(x, divisor) * divisor).always_within(0, divisor - 1)


def _months(days: Scalar) -> Scalar:
    return applied("months", days)


def _start(days: Scalar, months: int) -> Scalar:
    return applied("first day", floor_quotient(_months(days), months) * months)


def _monday(days: Scalar) -> Scalar:
    return floor_quotient(days + 3, 7) * 7 - 3


def _day_in(days: Scalar, months: int, longest: int) -> Scalar:
    return (days - _start(days, months) + 1).always_within(1, longest)


def _year(days: Scalar) -> Scalar:
    return floor_quotient(_months(days), 12)


def _week(days: Scalar) -> Scalar:
    """A week belongs to the year of its Thursday."""
    return floor_quotient(_day_in(_monday(days) + 3, 12, 366) + 6, 7)


def _by_name(rules: dict[str, Callable[[Scalar], Scalar]]) -> dict[str, Callable[[Scalar], Scalar]]:
    return {name: rule for names, rule in rules.items() for name in names.split()}


_PARTS = _by_name(
    {
        "year years y yr yrs": _year,
        "decade decades dec decs": lambda x: floor_quotient(_months(x), 120),
        "quarter quarters": lambda x: floor_quotient(_rest(_months(x), 12), 3) + 1,
        "month months mon mons": lambda x: _rest(_months(x), 12) + 1,
        "day days d dayofmonth": lambda x: _day_in(x, 1, 31),
        "doy dayofyear": lambda x: _day_in(x, 12, 366),
        "dow dayofweek weekday": lambda x: _rest(x + 4, 7),
        "isodow dayofweekiso": lambda x: _rest(x + 3, 7) + 1,
        "week weeks w weekofyear": _week,
        "isoyear": lambda x: _year(_monday(x) + 3),
        "yearweek": lambda x: _year(_monday(x) + 3) * 100 + _week(x),
        "lastday": lambda x: applied("first day", _months(x) + 1) - 1,
        "date": lambda x: x,
    }
)
_STARTS = _by_name(
    {
        "year years y yr yrs": lambda x: _start(x, 12),
        "quarter quarters": lambda x: _start(x, 3),
        "month months mon mons": lambda x: _start(x, 1),
        "week weeks w": _monday,
        "day days d": lambda x: x,
    }
)


def rebuilt(node: Any, parts: Parts) -> Scalar | None:
    """Gives None unless the node is one of the functions here, of a date or a time."""
    rule: Callable[[Scalar], Scalar] | None = None
    argument = node.args.get("this")
    if (part := times.part_of(node)) is not None:
        rule, argument = _PARTS.get(part[0]), part[1]
        if part[0] == "epoch" and parts.day == 1 and _is_when(argument, parts):
            return parts.scalar(argument) * 86400
    elif isinstance(node, times.TRUNCATIONS) and is_constant(node.args["unit"]):
        rule = _STARTS.get(times.unit_of(node.args["unit"]))
    elif isinstance(node, times.SUMS):
        return _moved(node, parts)
    if rule is None or not _is_when(argument, parts):
        return None
    return rule(_days(argument, parts)) * (parts.day if parts.type_of(node) == TIMESTAMP else 1)


def _is_when(node: Any, parts: Parts) -> bool:
    return parts.type_of(node) in (DATE, TIMESTAMP)


def _days(node: Any, parts: Parts) -> Scalar:
    return parts.scalar(node if parts.type_of(node) == DATE else filled("v0::DATE", node))


def _moved(node: Any, parts: Parts) -> Scalar | None:
    """Adds a constant interval of whole days. A day past the end of its month becomes the last."""
    when, step = sorted([node.this, node.expression], key=is_constant)
    if not (is_constant(step) and _is_when(when, parts) and parts.type_of(step) == INTERVAL):
        return None
    interval = guard.value_of(step)
    if not interval or interval.length % timedelta(1) or not parts.clocks.is_whole(when, times.DAY):
        return None
    days, sign = _days(when, parts), -1 if isinstance(node, exp.Sub) else 1
    if interval.months:
        months = _months(days) + sign * interval.months
        same = applied("first day", months) + _day_in(days, 1, 31)
        days = applied("least", same, applied("first day", months + 1)) - 1
    return (days + sign * int(interval.length.days - 30 * interval.months)) * parts.day


def lookup_table_of(node: Any, parts: Parts) -> LookupTable | None:
    """The name of a month or a weekday is listed on twelve dates, or on seven."""
    name, argument = times.part_of(node) or ("", node.args.get("this"))
    codes = {"monthname": {"B"}, "dayname": {"A"}}.get(name)
    if isinstance(node, exp.TimeToStr) and (form := bare(node.args["format"])).is_string:
        codes = {*re.findall("%-?(.)", form.name, re.DOTALL)}
    if not codes or not _is_when(argument, parts):
        return None
    if codes <= {*"bhBm"}:
        count, date_at = _rest(_months(_days(argument, parts)), 12), _in_month
    elif codes <= {*"aAwu"}:
        count, date_at = _rest(_days(argument, parts) + 4, 7), _on_weekday
    else:
        return None
    table = lookup_tables.of_whole_numbers(count.guided_by(count.limits), sandbox.DATE, date_at)
    placed = rewritten(node, lambda part: slot(0) if part is argument else None)
    return lookup_tables.tabulated(placed, [table])


def _in_month(place: int) -> date:
    return date(2000, place + 1, 1)


def _on_weekday(place: int) -> date:
    return _A_SUNDAY + timedelta(place)

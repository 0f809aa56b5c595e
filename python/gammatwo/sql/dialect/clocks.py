"""A column of days has no time of day to ask about, so each expression's is tracked.

It is all worked out from the text and the schema, so no refusal depends on the data.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from sqlglot import exp

from gammatwo.schema.timestamps import HOUR
from gammatwo.sql.dialect import sandbox, times
from gammatwo.sql.dialect.syntax import bare, choices_of, is_constant, place_of, rewritten, shown
from gammatwo.sql.dialect.times import DAY, MICROSECONDS_IN, MINUTE, SECOND, SUMS, unit_of

_COMPARING = exp.Predicate, exp.Least, exp.Greatest, exp.Nullif
_MAKERS = dict.fromkeys(["todays", "to_days", "to_weeks", "to_months", "to_years"], DAY)
_MAKERS |= {"to_hours": HOUR, "to_minutes": MINUTE, "to_seconds": SECOND}


class Clock(NamedTuple):
    dropped_by: str = ""  # the column of days that they come from
    has_time: bool = False  # whether they may hold a part of a day
    is_kept: bool = False  # whether they come from a column of hours

    @classmethod
    def of_any(cls, clocks: Iterable["Clock"]) -> "Clock":
        return cls(*map(max, zip(cls(), cls(), *clocks, strict=True)))


class Clocks(NamedTuple):
    of_name: Callable[[Any], Clock]
    type_of: Callable[[Any], str]

    def of(self, node: Any, type_name: str) -> Clock:
        if type_name not in (sandbox.DATE, sandbox.TIMESTAMP, sandbox.INTERVAL):
            return Clock()
        return Clock(self._dropped_by(node), not self.is_whole(node, DAY), self._is_kept(node))

    def require_no_dropped_time(self, whole: Any) -> None:
        for node in whole.walk():
            if (name := self._needing_time(node)) != "":
                written = shown(rewritten(node, self._named))
                raise ValueError(
                    f"{written} needs the time of day, and {name} is kept without it. Use "
                    f"whole days, as in '2020-01-31', or give {name} step = \"hour\" in the schema."
                )

    def is_whole(self, node: Any, unit: int) -> bool:
        """Tells whether each time or interval that the node may give is a whole number of units."""
        if _is_name(node := bare(node)):
            return not self.of_name(node).has_time
        if is_constant(node):
            return times.time_in(node) % unit == 0
        if isinstance(node, exp.Interval):
            return MICROSECONDS_IN.get(unit_of(node.args.get("unit")), 1) % unit == 0
        if (name := node.name.lower() if type(node) is exp.Anonymous else node.key) in _MAKERS:
            return _MAKERS[name] % unit == 0
        if isinstance(node, exp.DateBin):
            given = (x for x in node.iter_expressions() if x is not node.expression)
            return all(self.is_whole(x, unit) for x in given)
        if self.type_of(node) not in (sandbox.TIMESTAMP, sandbox.INTERVAL):
            return True
        if isinstance(node, exp.StrToTime):
            return times.precision_of(node.args.get("format")) % unit == 0
        if (function := times.time_function(node)) is not None:
            return function.precision % unit == 0
        parts = _carried(node)
        if isinstance(node, exp.Mul | exp.Cast):  # a fraction or a text can hold any time
            kinds = [self.type_of(part) for part in parts]
            has_fraction = any(sandbox.is_number(x) and not sandbox.is_integer(x) for x in kinds)
            if has_fraction or sandbox.TEXT in kinds:
                return False
        return bool(parts) and all(self.is_whole(part, unit) for part in parts)

    def _named(self, node: Any) -> Any:
        """A slot is shown as its column of days."""
        return None if place_of(node) is None else exp.var(self.of_name(node).dropped_by or "...")

    def _needing_time(self, node: Any) -> str:
        """Names the column of days whose time the node needs, if there is one."""
        if not isinstance(node, exp.Func | exp.Binary | exp.Predicate):
            return ""
        if isinstance(node, exp.Like | exp.Left | exp.Substring):  # a date's text has no time
            return ""
        if isinstance(node, exp.DateBin):
            return "" if self.is_whole(node, DAY) else self._dropped_by(node.expression)
        if (function := times.time_function(node)) is not None:
            return max(map(self._dropped_by, function.times)) if function.precision % DAY else ""
        if isinstance(node, exp.Anonymous) and node.name.lower() == "date_sub":
            is_fine = MICROSECONDS_IN.get(unit_of(next(iter(node.expressions), None))) != DAY
            return max(map(self._dropped_by, node.expressions), default="") if is_fine else ""
        if isinstance(node, exp.Case) and node.this:
            sides = [node.this, *(branch.this for branch in node.args["ifs"])]
        elif isinstance(node, _COMPARING + SUMS) and not node.find(exp.Query):
            sides = list(node.iter_expressions())
        else:
            return ""
        name = max(map(self._dropped_by, sides), default="")
        is_met = not name or all(self._is_kept(x) or self.is_whole(x, DAY) for x in sides)
        return "" if is_met else name

    def _dropped_by(self, node: Any) -> str:
        if _is_name(node):
            return self.of_name(node).dropped_by
        name = max(map(self._dropped_by, _carried(node)), default="")
        return "" if not name or sandbox.is_number(self.type_of(node)) else name

    def _is_kept(self, node: Any) -> bool:
        """Tells whether the node is made of the times in a column of hours, and is no interval."""
        if isinstance(node, exp.Interval):
            return False
        if _is_name(node):
            return self.of_name(node).is_kept
        function = times.time_function(node)
        return any(map(self._is_kept, function.times if function else _carried(node)))


def _is_name(node: Any) -> bool:
    return isinstance(node, exp.Column) or place_of(node) is not None


def _carried(node: Any) -> list[Any]:
    """Lists the parts whose time of day goes into the node's own."""
    is_arithmetic = isinstance(node, (*SUMS, exp.Neg, exp.Mul))
    return list(node.iter_expressions()) if is_arithmetic else choices_of(node)

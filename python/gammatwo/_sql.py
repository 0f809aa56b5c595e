"""The pieces from which SQL for an engine is written."""

import math
from collections.abc import Callable
from typing import NamedTuple


class Dialect(NamedTuple):
    """These are the few places where engines differ. Each {} stands for an argument."""

    quote: str
    text: str
    double: str
    regex_test: str  # a value and a pattern
    regex_group: str  # the same, to its first group; empty or NULL if it does not match
    unnest: str  # a literal with commas in it, to rows
    unhex: str
    days: str  # from the second date to the first
    from_hex: str  # 15 digits, to a number
    first_group: str  # in a replacement
    microseconds: str  # from 1970 to a date or a time with no zone
    end_of_text: str = "$"  # in a pattern
    own_zone: str = "in UTC"
    fence: str = " OFFSET 0"  # ends a subquery, so that its columns are worked out once
    summable: str = "{}"  # a BIGINT, in a type whose sum cannot overflow

    def number(self, value: float) -> str:
        spelled = repr(float(value)) if math.isfinite(value) else f"{'-' * (value < 0)}Infinity"
        return f"CAST('{spelled}' AS {self.double})"

    def matches(self, text: str, pattern: str) -> str:
        """A final $ is the very end, and never the place before a last line break."""
        ended = pattern[:-1] + self.end_of_text if pattern.endswith("$") else pattern
        return self.regex_test.format(text, ended)

    def table(self, entries: list[str], columns: list[str]) -> str:
        """Builds a relation from a literal. `columns` read an entry's parts, between its colons."""
        read = [form.format(f"split_part(entry, ':', {i})") for i, form in enumerate(columns, 1)]
        listed = self.unnest.format(",".join(entries))
        return f"(SELECT {', '.join(read)} FROM (SELECT {listed} AS entry) e)"

    def name(self, name: str) -> str:
        return self.quote + name.replace(self.quote, 2 * self.quote) + self.quote


def choice(test: str, then: str | int, otherwise: str | int = "NULL") -> str:
    return f"CASE WHEN {test} THEN {then} ELSE {otherwise} END"


def search(below: Callable[[int], str], lo: int, hi: int) -> str:
    """Bisects for the first place from `lo` that is `below` the next. It is less than `hi`."""
    middle = (lo + hi) // 2
    if middle == lo:
        return str(lo)
    return choice(below(middle), search(below, lo, middle), search(below, middle, hi))


def balanced(operator: str, parts: list[str]) -> str:
    """Joins the parts as a balanced tree, since engines limit a statement's depth."""
    while len(parts) > 1:
        parts = [f"({f' {operator} '.join(parts[i : i + 2])})" for i in range(0, len(parts), 2)]
    return parts[0]

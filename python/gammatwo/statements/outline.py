"""A plain SELECT is cut around its WHERE without parsing it. The parser still reads each part.

A wrong cut, as at a column named `offset`, leaves a part that does not parse.
"""

import re
from typing import NamedTuple

from gammatwo.sql.parse import MOST_CHARACTERS

_QUOTED = r"""'[^']*'|"[^"]*\""""
_COMMENT = re.compile(rf"({_QUOTED})|--[^\n\r]*|/\*(?:(?!/\*).)*?\*/", re.DOTALL)
_ENDING_WHERE = {"group", "having", "order", "limit", "offset", "qualify", "window", "fetch"}
_MARK = re.compile(
    rf"""({_QUOTED}|[()'";]|(?<![\w.])(?:select|where|and|or|between|case|{"|".join(_ENDING_WHERE)})\b)""",
    re.IGNORECASE,
)
# Only the parser knows these other ways to quote or to comment.
_UNUSUAL = re.compile(r"[\\$`{}#]")
_LITERAL = re.compile(r"""('(?:[^']|'')*'|(?<![\w."])\d+(?:\.\d+)?(?![\w.]))""")


class Outline(NamedTuple):
    """A row is kept if it passes all the `tests`."""

    head: str
    tests: tuple[str, ...]
    tail: str


def outline_of(sql: str) -> Outline | None:
    """Gives None unless the text is surely one SELECT, with no other inside."""
    if len(sql) > MOST_CHARACTERS or _UNUSUAL.search(sql):
        return None
    if "--" in sql or "/*" in sql:
        sql = _COMMENT.sub(lambda match: match[1] or " ", sql)
        if "/*" in sql or "*/" in sql:
            return None
    parts = _MARK.split(sql.strip().removesuffix(";"))  # a mark is at each odd place
    if len(parts) < 3 or parts[0] or parts[1].lower() != "select":
        return None
    if (outermost := _outermost(parts)) is None:
        return None
    end = next((place for place, mark in outermost if mark in _ENDING_WHERE), len(parts))
    start = next((place for place, mark in outermost if mark == "where" and place < end), end)
    cuts = [start, *_ands([x for x in outermost if start < x[0] < end]), end] * (start < end)
    tests = tuple("".join(parts[a + 1 : b]).strip() for a, b in zip(cuts, cuts[1:], strict=False))  # noqa: RUF007
    return Outline("".join(parts[:start]).rstrip(), tests, "".join(parts[end:]))


def _outermost(parts: list[str]) -> list[tuple[int, str]] | None:
    """Lists the words that are within no brackets, with their places."""
    depth, words = 0, []
    for place in range(3, len(parts), 2):
        mark = parts[place].lower()
        if mark in ("select", "'", '"', ";") or depth < 0:
            return None
        if mark in "()":
            depth += 1 if mark == "(" else -1
        elif depth == 0 and mark[0] not in "'\"":
            words.append((place, mark))
    return words if depth == 0 else None


def _ands(words: list[tuple[int, str]]) -> list[int]:
    """Gives the places of the ANDs that join whole tests."""
    places, open_betweens = [], 0
    for place, word in words:
        if word not in ("and", "between"):
            return []
        if word == "and" and not open_betweens:
            places.append(place)
        else:
            open_betweens += 1 if word == "between" else -1
    return places


def literals_apart(test: str) -> tuple[tuple[str, ...], list[tuple[str, bool]]]:
    """Gives what is left of a test without its literals, and each of those with if it is text."""
    parts = _LITERAL.split(test)
    literals = [
        (x[1:-1].replace("''", "'"), True) if x[0] == "'" else (x, False) for x in parts[1::2]
    ]
    return (*parts[::2], *("'" * is_text for _, is_text in literals)), literals

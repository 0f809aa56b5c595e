"""Matching the names that a schema gives with those that a source has."""

import difflib
import itertools
import re
from collections.abc import Iterable

from gammatwo.schema.text import folded


def name_key(name: str) -> str:
    """Names match whatever their case and padding, with spaces and hyphens as underscores."""
    return re.sub(r"[\s_-]+", "_", folded(name))


def nearest(word: object, choices: Iterable[str]) -> str:
    """Words a sentence that offers the closest choice, or else the first few."""
    by_key = {folded(choice): choice for choice in itertools.islice(choices, 2000)}
    if close := difflib.get_close_matches(folded(str(word)[:100]), by_key, 1):
        return f"Did you mean {by_key[close[0]]!r}?"
    shown = ", ".join(map(repr, list(by_key.values())[:15]))
    return f"The choices are {shown}{', ...' if len(by_key) > 15 else '.'}"


def positions(wanted: list[str], header: list[str], source: str) -> list[int]:
    found = []
    for name in wanted:
        matches = [i for i, field in enumerate(header) if field == name] or [
            i for i, field in enumerate(header) if name_key(field) == name_key(name)
        ]
        if len(matches) > 1:
            raise ValueError(f"{source} has {len(matches)} columns named {name!r}. Rename one.")
        if not matches:
            raise ValueError(f"{source} has no column {name!r}. {nearest(name, header)}")
        found += matches
    return found

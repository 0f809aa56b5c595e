"""Ids that look like mistakes. No two ids are ever merged, since each keeps the arm that it got."""

import re
from collections.abc import Iterable, Sequence

from gammatwo.balancing.arms import Label
from gammatwo.schema.canonical import canonical_id
from gammatwo.schema.spelling import Spelling
from gammatwo.schema.text import folded

_NAMED = 3
_SPELLING = Spelling()
# Most ids are like 17 or user-17, and need only lower case. That saves most of the time.
_SIMPLE = re.compile(r"[1-9]\d{0,17}|[A-Za-z][A-Za-z_-]*\d[\w-]*", re.ASCII)


class KnownIds:
    """Keeps the first id that came for each person, telling people apart as a table does."""

    def __init__(self, unit_ids: Iterable[Label] = ()) -> None:
        self._firsts: dict[str | None, Label] = {}
        self.add(unit_ids)

    def add(self, unit_ids: Iterable[Label]) -> None:
        for unit in unit_ids:
            self._firsts.setdefault(_person(unit), unit)

    def is_plainly_new(self, unit_id: Label) -> bool:
        return (person := _person(unit_id)) is not None and person not in self._firsts

    def warnings_for(self, new_ids: Iterable[Label]) -> list[str]:
        """The ids are distinct, and about to be added. A blank one is refused."""
        firsts: dict[str, Label] = {}
        pairs, missing = [], []
        for unit in new_ids:
            if (person := _person(unit)) is not None:
                first = self._firsts.get(person, firsts.setdefault(person, unit))
                if first != unit:
                    pairs.append(f"{unit!r:.80} and {first!r:.80}")
            elif is_blank(unit):
                raise ValueError(
                    f"The unit id {unit!r:.80} is empty. Give each unit an id of its own. Nothing "
                    "was assigned."
                )
            else:
                missing.append(unit)
        warnings = []
        if pairs:
            warnings.append(
                f"Some ids differ only in how they are written: {_listed(pairs, '; ')}. Each "
                "counts as a unit of its own. If they are one person, write the id one way, and "
                "withdraw the other from any trial."
            )
        if missing:
            warnings.append(
                f"{named(missing)} has an id that looks like a missing value. All who come with "
                "it are one unit. Give each an id of its own."
            )
        return warnings


def is_blank(unit_id: Label) -> bool:
    return isinstance(unit_id, str) and not folded(unit_id)


def named(unit_ids: Iterable[Label]) -> str:
    """Words the subject of a sentence about each of these units."""
    shown = [f"{unit!r:.80}" for unit in dict.fromkeys(unit_ids)]
    return f"Each of the units {_listed(shown, ', ')}" if len(shown) > 1 else f"Unit {shown[0]}"


def _listed(items: Sequence[str], separator: str) -> str:
    more = f" and {len(items) - _NAMED:,} more" * (len(items) > _NAMED)
    return separator.join(items[:_NAMED]) + more


def _person(unit_id: Label) -> str | None:
    text = str(unit_id)
    return text.lower() if _SIMPLE.fullmatch(text) else canonical_id(text, _SPELLING)

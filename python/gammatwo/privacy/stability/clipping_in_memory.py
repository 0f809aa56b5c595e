"""Clipping for rows that are held as arrays. cpp/noise/clipping.hpp has the argument."""

from typing import NamedTuple

from gammatwo import _core
from gammatwo._types import Floats, Ints
from gammatwo.privacy.stability.caps import Cap
from gammatwo.privacy.stability.clipping import clipped_norm, require_planned_for, require_suited
from gammatwo.queries.clipping import OCTAVES, Clipped, Clipping

_TOTALS = {"gross": 0, "net": 1, "people": 2}


class Entries(NamedTuple):
    """Each stands for `repeats` equal rows. An array that does not apply is empty.

    A person's entries lie together, from their place in `starts`. No two cells of the clipping's
    keys that are measured share one of the `groups`.
    """

    repeats: Ints
    starts: Ints
    amounts: Floats
    groups: Ints
    group_count: int


def people_by_octave(entries: Entries, cap: Cap, clipping: Clipping) -> Ints:
    require_planned_for(clipping, cap, len(entries.starts) > 0)
    least, total = clipping.guide * 2.0 ** OCTAVES[0], _TOTALS[clipping.total]
    return _core.people_by_octave(
        *entries, clipping.largest, total, least, len(OCTAVES), clipped_norm(clipping)
    )


def amounts(entries: Entries, cap: Cap, axis: Clipped, splits_groups: bool) -> Ints:
    """Gives what each entry counts as. A sum is rounded whole, unless a block splits its rows."""
    clipping, has_people = axis.clipping, len(entries.starts) > 0
    require_planned_for(clipping, cap, has_people)
    by_entry = splits_groups and has_people
    bound, total = clipping.guide * 2.0 ** require_suited(axis, by_entry), _TOTALS[clipping.total]
    whole = clipped_norm(clipping)
    return _core.clipped_amounts(*entries, clipping.largest, total, bound, whole, by_entry)

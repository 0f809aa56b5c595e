"""From a draft and a source to a whole schema."""

from typing import NamedTuple

from gammatwo.finding.columns import Finder, parts_for
from gammatwo.finding.headcount import TooFew, Unusable
from gammatwo.finding.naming import with_private_names
from gammatwo.finding.surveys import Surveying
from gammatwo.schema.drafts import FIND, Draft
from gammatwo.schema.schema import Schema, load_schema
from gammatwo.sources.opening import engine_for

_MOST_REASONS_SHOWN = 8
_IF_A_TITLE = "If that is a title above the header, set [source] skip_lines."
_WRITE_ONE = (
    "Otherwise it needs a written schema, which costs nothing: `gammatwo schema FILE` starts one."
)
_NO_CAP = (
    "There are too few people to find a cap on their rows. Set [unit] max_rows in a schema, and "
    "check that its column names a person."
)


class Found(NamedTuple):
    schema: Schema
    unusable: dict[str, str]  # columns, each with the reason
    notes: list[str]


def found(source: object, draft: Draft, surveying: Surveying) -> Found:
    """Whatever the draft has written stays as it is, and the rest gets the whole survey."""
    (draft, unusable, _), surveying = with_private_names(source, draft, surveying)
    wanted, engine = draft.open_columns, engine_for(source, draft.standing_in())
    # In a frame, a column's votes for text meet a threshold too.
    lists = len(wanted) * (2 if engine.spelling.is_frame else 1)
    finder = Finder(engine, surveying(parts_for(draft), lists), draft)
    settings = finder.settle_spelling(draft.declared.get("source", {}))
    cap = finder.cap() if draft.finds_cap else None
    columns, advice = {}, finder.headcount.advice()
    is_short = False
    for name, declared in draft.columns.items():
        try:
            given = {key: x for key, x in declared.items() if name not in wanted or x != FIND}
            columns[name] = finder.column(name, wanted[name], given) if name in wanted else given
        except Unusable as reason:
            unusable[name] = str(reason)
            is_short |= isinstance(reason, TooFew)
    if not columns:
        is_lone = len(unusable) == 1 and not engine.spelling.is_inferred
        title = [_IF_A_TITLE] * (is_lone and "skip_lines" in settings)
        lines = ["No column could be found.", *_reasons(unusable), *title]
        raise ValueError("\n".join([*lines, *[*advice, _WRITE_ONE] * is_short]))
    if draft.finds_cap and cap is None:
        raise ValueError(" ".join([_NO_CAP, *advice]))
    notes = finder.notes + advice * is_short
    if finder.only_zeros:
        names = ", ".join(map(repr, finder.only_zeros))
        notes.append(f"Only zeros stand out in {names}, so 0 to 1 says nothing of other values.")
    unit = {"unit": cap} if cap else {}
    declared = draft.declared | unit | {"columns": columns, "source": settings}
    return Found(load_schema(declared), unusable, notes)


def _reasons(unusable: dict[str, str]) -> list[str]:
    lines = [f"  {name!r}: {reason}" for name, reason in unusable.items()]
    rest = len(lines) - _MOST_REASONS_SHOWN
    return lines[:_MOST_REASONS_SHOWN] + [f"  and {rest:,} more"] * (rest > 0)

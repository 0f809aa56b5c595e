"""From a draft and a source to a whole schema."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from gammatwo.finding import scales
from gammatwo.finding.kinds import Vote, Votes, favoured, is_lost_among_numbers, stays_text
from gammatwo.finding.naming import with_private_names
from gammatwo.finding.surveys import PublicSurvey, Surveying
from gammatwo.finding.tallies import Tallies
from gammatwo.privacy.survey import Survey
from gammatwo.schema.drafts import FIND, Draft
from gammatwo.schema.schema import Schema, load_schema
from gammatwo.schema.sections import MOST_LISTED
from gammatwo.schema.text import EITHER_MARK, folded
from gammatwo.schema.timestamps import MOST_HOURS
from gammatwo.sources.engine import Engine
from gammatwo.sources.opening import engine_for

# Each measurement takes this many parts of the survey's budget.
_FOR_A_VOTE, _FOR_VALUES = 1, 2
_MOST_CODES, _MOST_IN_A_RANGE = 10, 10_000


class Found(NamedTuple):
    schema: Schema
    unusable: dict[str, str]  # columns, each with the reason
    notes: list[str]


class _Unusable(Exception):
    pass


def found(source: object, draft: Draft, surveying: Surveying) -> Found:
    (draft, unusable, _), surveying = with_private_names(source, draft, surveying)
    wanted, engine = draft.open_columns, engine_for(source, draft.standing_in())
    parts = (_FOR_A_VOTE + _FOR_VALUES) * len(wanted) + _FOR_VALUES * draft.finds_cap
    # In a frame, a column's votes for text meet a threshold too.
    survey = surveying(parts, len(wanted) * (2 if engine.spelling.is_frame else 1))
    finder = _Finder(engine, survey, list(wanted))
    settings = finder.settle_spelling(draft.declared.get("source", {}))
    columns = {}
    for name, declared in draft.columns.items():
        try:
            given = {key: x for key, x in declared.items() if name not in wanted or x != FIND}
            columns[name] = finder.column(name, wanted[name], given) if name in wanted else given
        except _Unusable as reason:
            unusable[name] = str(reason)
    if not columns:
        reasons = "".join(f"\n  {name!r}: {reason}" for name, reason in unusable.items())
        if len(unusable) == 1 and not engine.spelling.is_inferred and "skip_lines" in settings:
            reasons += "\nIf that is a title above the header, set [source] skip_lines."
        raise ValueError(
            f"No column could be found.{reasons}\nA table this small needs a written schema, which "
            "costs nothing: `gammatwo schema FILE` starts one. Or raise the schema's share."
        )
    unit = {"unit": {**draft.declared["unit"], "max_rows": finder.cap()}} if draft.finds_cap else {}
    declared = draft.declared | unit | {"columns": columns, "source": settings}
    return Found(load_schema(declared), unusable, finder.notes)


class _Finder:
    def __init__(self, engine: Engine, survey: Survey | PublicSurvey, names: list[str]) -> None:
        self._tallies = tallies = Tallies(engine)
        self._spelling = engine.spelling
        self._survey = survey
        self._std = survey.std(_FOR_VALUES)
        self._votes = {
            name: Votes(survey.counts(tallies.votes(name), _FOR_A_VOTE), survey.std(_FOR_A_VOTE))
            for name in names
        }
        self.notes: list[str] = []

    def settle_spelling(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """If any column is open, this pins decimal and date_order, so no value stops the load."""
        votes = list(self._votes.values())
        mark = favoured(votes, "number", {".": Vote.POINT, ",": Vote.COMMA})
        # One person can turn a column of floats into text, which must still be read by its points.
        if self._spelling.is_inferred and favoured(votes, "number", {",": Vote.COMMA}):
            mark = EITHER_MARK
        order = favoured(votes, "date", {"dmy": Vote.DAY_FIRST, "mdy": Vote.MONTH_FIRST})
        self._decimal = given.get("decimal") or mark or self._spelling.likely_mark
        self._order = given.get("date_order") or order
        if self._decimal == EITHER_MARK and not given.get("decimal"):
            self.notes.append(
                "Some numbers have decimal commas, so 1,234 and 1.234 are both read as fractions. "
                'If a point in text marks thousands, set [source] decimal = ",".'
            )
        is_doubtful = favoured(votes, "number", {".": Vote.ONE_POINT, ",": Vote.ONE_COMMA})
        if is_doubtful and not (mark or given.get("decimal")):
            self.notes.append(
                f"Numbers such as 1{is_doubtful}234 have two readings, and are read with "
                f"{self._decimal!r} as the decimal mark. If that is wrong, set [source] decimal."
            )
        pinned = {"decimal": self._decimal, "date_order": self._order or "ymd"}
        return {**(pinned if votes else {}), **given}

    def column(self, name: str, kind: str | None, given: dict[str, Any]) -> dict[str, Any]:
        votes = self._votes[name]
        winner = {"values": "text", "bounds": "number"}.get(kind or "", votes.winner())
        if winner == "text" and kind == "range":
            raise _Unusable("it holds text, so it has no range")
        is_mixed = kind is None and votes.has_only_bits() and self._is_surely_text(votes)
        if winner == "text" or is_mixed:
            return self._categories(name, votes) | given
        if winner == "date":
            return self._dates(name, votes, given.get("step")) | given
        is_whole = kind == "range" or (kind is None and not votes.has_fractions(self._decimal))
        noisy = self._survey.counts(self._tallies.numbers(name, self._decimal), _FOR_VALUES)
        if (ends := scales.number_ends(noisy, self._std, is_whole)) is None:
            raise self._too_few("stretch of numbers")
        if is_whole and kind is None and self._spelling.is_frame and 0 <= ends[0] <= ends[1] <= 1:
            return {"values": [0, 1]}  # They may have been Booleans.
        if is_whole and (kind == "range" or ends[1] - ends[0] <= _MOST_IN_A_RANGE):
            # A few integers are likely codes, and a rare code is not its neighbour.
            return {"range": list(map(int, ends)), "clamp": ends[1] - ends[0] > _MOST_CODES} | given
        return {"bounds": list(ends)} | given

    def cap(self) -> int:
        noisy = self._survey.counts(self._tallies.rows_of_people(), _FOR_VALUES)
        if (cap := scales.cap_of(noisy, self._std)) is None:
            raise ValueError(
                "There are too few people to find a cap on their rows. Set [unit] max_rows in a "
                "schema, and check that its column names a person."
            )
        return cap

    def _categories(self, name: str, votes: Votes) -> dict[str, Any]:
        may_be_boolean = self._spelling.is_frame and not self._is_surely_text(votes)
        common = self._survey.common(self._tallies.labels(name, may_be_boolean), _FOR_VALUES)
        # Such values are there to be counted only if the column is text whoever is left out.
        if self._spelling.is_frame and not any(map(stays_text, common)):
            common = {x: n for x, n in common.items() if not is_lost_among_numbers(x)}
        # Of spellings that match each other, the most common stands for all.
        by_key = {folded(x): x for x in sorted(common, key=common.__getitem__)[1 - MOST_LISTED :]}
        if not by_key.keys() - {""}:
            raise self._too_few("value")
        if by_key.keys() <= {"true", "false"}:
            return {"values": [False, True]}
        values = [by_key[key] for key in sorted(by_key)]
        numbers = [x for value in values if (x := _as_number(value)) is not None]
        if votes.winner() == "number" and len({*numbers}) == len(values):
            return {"values": sorted(numbers)}
        other = "other"
        while other in by_key:
            other = f"({other})"
        return {"values": values, "other": other}

    def _is_surely_text(self, votes: Votes) -> bool:
        """Two people or more must have text, so that neither decides the column's type."""
        return votes.total(Vote.TEXT) >= self._survey.threshold(_FOR_A_VOTE)

    def _dates(self, name: str, votes: Votes, step: str | None) -> dict[str, Any]:
        if self._order is None and votes.needs_an_order():
            raise _Unusable("its dates could have the day or the month first: set date_order")
        noisy = self._survey.counts(self._tallies.days(name, self._order or "ymd"), _FOR_VALUES)
        if (ends := scales.day_ends(noisy, self._std)) is None:
            raise self._too_few("stretch of dates")
        fits_hours = 24 * ((ends[1] - ends[0]).days + 1) <= MOST_HOURS
        if step == "hour" and not fits_hours:
            raise _Unusable('its dates span too many years for step = "hour"')
        return {"range": list(ends), "step": "hour" if votes.has_times() and fits_hours else "day"}

    def _too_few(self, what: str) -> _Unusable:
        people = math.ceil(self._survey.threshold(_FOR_VALUES))
        return _Unusable(f"no {what} in it is shared by about {people:,} people or more")


def _as_number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return (int(number) if number.is_integer() else number) if abs(number) < 2**53 else None

"""Each open column's declaration, and the cap on rows, from a survey's noisy counts."""

import math
from collections.abc import Mapping
from typing import Any

from gammatwo.finding import guides, scales
from gammatwo.finding.headcount import FOR_A_RANGE, FOR_BITS, Headcount, TooFew, Unusable
from gammatwo.finding.kinds import Vote, Votes, favoured, is_lost_among_numbers, is_word, stays_text
from gammatwo.finding.search import Search
from gammatwo.finding.surveys import PublicSurvey
from gammatwo.finding.tallies import Tallies
from gammatwo.privacy.survey import Survey
from gammatwo.schema.drafts import Draft
from gammatwo.schema.sections import MOST_LISTED
from gammatwo.schema.text import EITHER_MARK, folded
from gammatwo.schema.timestamps import MOST_HOURS
from gammatwo.sources.engine import Engine

# Each takes this many parts of the survey's budget. The cap takes a column's, or a twentieth.
_FOR_A_VOTE, _FOR_VALUES, _CAPS_IN_A_SURVEY = 16, 48, 20
_FOR_A_COLUMN = _FOR_A_VOTE + _FOR_VALUES
_FOR_WORDS = 24  # of those for values, in a column of numbers that has text too
# These are in standard deviations of the noise.
_FRACTIONS_STAND_OUT, _FRACTIONS_AMONG_ZEROS, _OTHERS_SHOW = 3.8, 2.5, 3.0
_MUCH = 0.25  # The owner is told if so much of a column is not listed.
_MOST_CODES, _MOST_BESIDE_A_WORD, _MOST_IN_A_RANGE, _MOST_ROWS = 10, 20, 10_000, 10**6


def parts_for(draft: Draft) -> int:
    return _FOR_A_COLUMN * len(draft.open_columns) + _parts_for_the_cap(draft)


def _parts_for_the_cap(draft: Draft) -> int:
    columns = max(len(draft.open_columns) // _CAPS_IN_A_SURVEY, 1)
    return _FOR_A_COLUMN * columns * draft.finds_cap


class Finder:
    def __init__(self, engine: Engine, survey: Survey | PublicSurvey, draft: Draft) -> None:
        self._tallies = tallies = Tallies(engine)
        self._spelling = engine.spelling
        self._survey, self._draft = survey, draft
        self._votes = {
            name: Votes(survey.counts(tallies.votes(name), _FOR_A_VOTE), survey.std(_FOR_A_VOTE))
            for name in draft.open_columns
        }
        self.headcount = Headcount([*self._votes.values()], survey.std(_FOR_A_COLUMN))
        self.notes: list[str] = []
        self.only_zeros: list[str] = []  # the columns in which no other number stands out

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
        votes, is_soft = self._votes[name], self._draft.is_soft(name)
        given = {key: x for key, x in given.items() if key != "soft" or kind == "values"}
        winner = {"values": "text", "bounds": "number"}.get(kind or "", votes.winner())
        people = self.headcount.people_with(votes, winner)
        if winner == "text" and kind == "range":
            self.headcount.require(people, FOR_BITS)
            raise Unusable("it holds text, so it has no range")
        is_mixed = kind is None and votes.has_only_bits() and self._is_surely_text(votes)
        if winner == "text" or is_mixed:
            return self._categories(name, votes) | given
        if winner == "date":
            found = self._dates(name, people, given.get("step"), is_soft)
        elif kind is None and votes.has_text_among_integers(self._decimal):
            found = self._numbers_or_codes(name, people, is_soft)
        else:
            found = self._numbers(name, people, kind, is_soft)
        return found | ({"soft": True} if is_soft and "values" not in found else {}) | given

    def cap(self) -> dict[str, Any] | None:
        """Gives the whole of [unit]."""
        search = Search(self._survey, scales.WHOLE, *self._tallies.rows_of_people())
        look = search.last_look(_parts_for_the_cap(self._draft), self.headcount.people)
        self.headcount.people = self.headcount.people or look.people
        if not look.people:
            return None
        rows = min(max(guides.cap(look), 1), _MOST_ROWS)
        return {"soft": not self._draft.grows, **self._draft.declared["unit"], "max_rows": rows}

    def _numbers_or_codes(self, name: str, people: float, is_soft: bool) -> dict[str, Any]:
        """A short run of numbers beside a common word is a list, as grades K, 1, 2 and 3 are."""
        common = self._common(name, _FOR_WORDS)
        found = self._numbers(name, people, None, is_soft, _FOR_VALUES - _FOR_WORDS)
        low, high = found.get("range") or found.get("values") or (0, math.inf)
        spelling = self._spelling._replace(decimal=self._decimal)
        if high - low >= _MOST_BESIDE_A_WORD or not any(is_word(x, spelling) for x in common):
            return found
        run = {str(x): str(x) for x in range(int(low), int(high) + 1)}
        return _with_other(run | dict(sorted((run | _by_key(common)).items())))

    def _numbers(
        self, name: str, people: float, kind: str | None, is_soft: bool, parts: int = _FOR_VALUES
    ) -> dict[str, Any]:
        self.headcount.require(people, FOR_BITS)
        has_fractions = self._votes[name].has_fractions(self._decimal)
        is_whole = kind == "range" or (kind is None and not has_fractions)
        scale = scales.WHOLE if is_whole else scales.REAL
        search = Search(self._survey, scale, *self._tallies.numbers(name, self._decimal))
        look = search.last_look(parts, people)
        low, high = guides.ends(look, scale, is_soft)
        are_bits = is_whole and 0 <= low <= high <= 1
        self.headcount.require(people, FOR_BITS if are_bits and look.people else FOR_A_RANGE)
        self.headcount.require_seen(people, look.everybody)
        if not look.people:
            self.only_zeros.append(name)
        # A hard range would make NULL of rare amounts, so among zeros less will show them.
        least = _FRACTIONS_STAND_OUT if look.people or is_soft else _FRACTIONS_AMONG_ZEROS
        if kind is None and is_whole and search.fractions() > least:
            return {"bounds": [low, max(high, low + 1)]}
        if are_bits and kind is None and self._spelling.is_frame and not is_soft:
            return {"values": [0, 1]}  # They may have been Booleans.
        if is_whole and (kind == "range" or high - low <= _MOST_IN_A_RANGE):
            # A few integers are likely codes, and a rare code is not its neighbour.
            clamping = {} if is_soft else {"clamp": high - low > _MOST_CODES}
            return {"range": [int(low), int(high)]} | clamping
        return {"bounds": [low, high]}

    def _dates(self, name: str, people: float, step: str | None, is_soft: bool) -> dict[str, Any]:
        self.headcount.require(people, FOR_A_RANGE)
        if self._order is None and self._votes[name].needs_an_order():
            raise Unusable("its dates could have the day or the month first: set date_order")
        search = Search(self._survey, scales.DATES, *self._tallies.days(name, self._order or "ymd"))
        look = search.last_look(_FOR_VALUES, people)
        self.headcount.require_seen(people, look.people)
        first, last = scales.days_within(*guides.ends(look, scales.DATES, is_soft))
        fits_hours = 24 * ((last - first).days + 1) <= MOST_HOURS
        if step == "hour" and not fits_hours:
            raise Unusable('its dates span too many years for step = "hour"')
        has_hours = self._votes[name].has_times() and fits_hours
        return {"range": [first, last], "step": "hour" if has_hours else "day"}

    def _common(self, name: str, parts: int) -> dict[str, float]:
        may_be_boolean = self._spelling.is_frame and not self._is_surely_text(self._votes[name])
        common = self._survey.common(self._tallies.labels(name, may_be_boolean), parts)
        # Such values are there to be counted only if the column is text whoever is left out.
        if self._spelling.is_frame and not any(map(stays_text, common)):
            common = {x: n for x, n in common.items() if not is_lost_among_numbers(x)}
        return common

    def _categories(self, name: str, votes: Votes) -> dict[str, Any]:
        by_key = _by_key(common := self._common(name, _FOR_VALUES))
        needed = math.ceil(self._survey.threshold(_FOR_VALUES))
        if not by_key.keys() - {""}:
            raise TooFew(f"no value in it is shared by about {needed:,} people or more")
        people = self.headcount.people_with(votes, votes.winner())
        if (rest := people - sum(common.values())) > max(_MUCH * people, _OTHERS_SHOW * votes.std):
            self.notes.append(
                f"About {rest / people:.0%} of people have a value of {name!r} that is not listed, "
                f"since fewer than about {needed:,} share it. Twice the epsilon would halve that."
            )
        if by_key.keys() <= {"true", "false"}:
            return {"values": [False, True]}
        values = [by_key[key] for key in sorted(by_key)]
        numbers = [x for value in values if (x := _as_number(value)) is not None]
        if votes.winner() == "number" and len({*numbers}) == len(values):
            return {"values": sorted(numbers)}
        return _with_other(dict(sorted(by_key.items())))

    def _is_surely_text(self, votes: Votes) -> bool:
        """Two people or more must have text, so that neither decides the column's type."""
        return votes.total(Vote.TEXT) >= self._survey.threshold(_FOR_A_VOTE)


def _by_key(common: dict[str, float]) -> dict[str, str]:
    """Of spellings that match each other, the most common stands for all."""
    return {folded(x): x for x in sorted(common, key=common.__getitem__)[1 - MOST_LISTED :]}


def _with_other(by_key: dict[str, str]) -> dict[str, Any]:
    other = "other"
    while other in by_key:
        other = f"({other})"
    return {"values": [*by_key.values()], "other": other}


def _as_number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return (int(number) if number.is_integer() else number) if abs(number) < 2**53 else None

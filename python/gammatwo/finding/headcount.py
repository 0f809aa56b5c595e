"""Whether there are people enough to find a column, and what it would take if there are not."""

import math

from gammatwo.finding.kinds import Votes

# A range takes people in this many standard deviations of a column's whole share of the budget.
# The fewer will do for only 0 and 1, and plenty nearly always pass.
FOR_A_RANGE, FOR_BITS, _PLENTY = 19.0, 11.0, 24.0
_SEEN, _SAME = 4.0, 2.5  # standard deviations of a column's share, and of a vote
_MOST_UNSEEN = 0.5
# The noise falls as the root of the share, and a little more slowly than epsilon rises.
_POWER_OF_EPSILON = 1.1
_MOST_TIMES_THE_SHARE = 9


class Unusable(Exception):
    """A column is left out, for this reason."""


class TooFew(Unusable):
    """More people, or more budget, might have been enough."""


class Headcount:
    """It reads noisy counts alone. `std` is the noise of a column's whole share."""

    def __init__(self, votes: list[Votes], std: float) -> None:
        # Most columns have a value for everybody, and the median has little noise.
        voters = sorted(x.people(x.winner()) for x in votes)
        self.people = voters[len(voters) // 2] if voters else 0.0
        self._columns, self._std = len(votes), std

    def people_with(self, votes: Votes, kind: str) -> float:
        """A count within its noise of the table's is taken as that, so none passes by luck."""
        people = votes.people(kind)
        return self.people if abs(people - self.people) < _SAME * votes.std else people

    def require(self, people: float, deviations: float) -> None:
        if people <= deviations * self._std:
            needed = _about(max(_PLENTY * self._std, 1))
            raise TooFew(f"finding its range takes about {needed} people with a value in it")

    def require_seen(self, people: float, seen: float) -> None:
        """The last look at a column must see most of the people that its vote did."""
        if seen <= (1 - _MOST_UNSEEN) * people:
            raise TooFew(
                f"its values are spread too widely for about {_about(people)} people to show a "
                "range. Twice as many might, or twice the epsilon"
            )

    def advice(self) -> list[str]:
        """Says what it would take, if the whole table has too few people."""
        if self.people >= (needed := _PLENTY * self._std):
            return []
        sought = f"{self._columns:,} column(s)" if self._columns else "it"
        start = f"At this budget, finding {sought} takes about {_about(needed)} people"
        if self.people <= _SEEN * self._std:
            return [f"{start}, and there are far fewer. Twice the epsilon would halve that."]
        times = needed / self.people
        ways = [f"{_about(times**_POWER_OF_EPSILON)} times the epsilon"]
        if times**2 <= _MOST_TIMES_THE_SHARE:
            ways.append(f"{_about(times**2)} times the schema's share")
        if fewer := math.floor(self._columns / times**2):
            ways.append(f"a schema that leaves only {fewer:,} column(s) open")
        seen = f"about {_about(self.people)} are seen"
        return [f"{start}, and {seen}. For so few it takes {', or '.join(ways)}."]


def _about(number: float) -> str:
    """Rounds to two digits."""
    return f"{float(f'{number:.2g}'):,.12g}"

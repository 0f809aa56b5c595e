"""A compiled statement with its last answer, which stands until a block that it read changes."""

import math
import operator
from collections.abc import Callable
from typing import NamedTuple

from gammatwo.queries.axes import Axis
from gammatwo.tables.routes.covariances import Noisy
from gammatwo.tables.routes.offers import Offers
from gammatwo.tables.routes.readings import Readable, Reading
from gammatwo.tables.sql.statement import Output, Statement


class Standing(NamedTuple):
    """What has been measured, and the variance that is wanted."""

    noisy: Noisy
    target: float
    is_paced: bool
    paced_target: Callable[[Offers], float] | None = None  # if it depends on the term's periods

    def target_for(self, offers: Offers) -> float:
        """Pacing gives each term the same cost: one that a person moves less is more accurate."""
        target = self.paced_target(offers) if self.paced_target else self.target
        return target * offers.term.reach**2 if self.is_paced else target

    def readings(self, statement: Statement) -> list[Reading] | None:
        """None unless it is covered."""
        readings = [self.noisy.form.reading(x, self.target_for(x)) for x in statement.offers]
        return list(filter(None, readings)) if all(readings) else None


class _Watch(NamedTuple):
    """What the readings rest on."""

    axes: list[frozenset[Axis]]
    stamps: list[int | None]
    highest_target: float  # from here up, an earlier route would do


class _Answered(NamedTuple):
    stamp: int
    watch: _Watch | None
    readings: list[Reading]
    worst_variances: tuple[float, float]  # against a std, and against the pace
    output: Output


class Known:
    __slots__ = ("_answered", "size", "statement")

    def __init__(self, sql: str, statement: Statement) -> None:
        self.statement = statement
        self._answered: _Answered | None = None
        self.size = 10_000 + 400 * len(sql) + 500 * statement.most_rows
        self.size += sum(offers.bytes_kept() for offers in statement.offers)

    def standing_output(self, form: Readable, target: float, is_paced: bool) -> Output | None:
        """The last one, if it would be made again."""
        if (answered := self._answered) is None or answered.worst_variances[is_paced] > target:
            return None
        if answered.stamp != form.stamp:
            watch = answered.watch
            if watch is None or target >= watch.highest_target:
                return None
            if list(map(form.stamps.get, watch.axes)) != watch.stamps:
                return None
        return answered.output

    def output(self, readings: list[Reading], noisy: Noisy) -> Output:
        """A reading that is the very one used before has the same values."""
        earlier, form = self._answered, noisy.form
        if earlier is not None and all(map(operator.is_, readings, earlier.readings)):
            worst, output = earlier.worst_variances, earlier.output
        else:
            pairs = [
                (x.worst, x.worst / offers.term.reach**2)
                for x, offers in zip(readings, self.statement.offers, strict=True)
            ]
            plain, paced = map(max, zip((0.0, 0.0), *pairs, strict=True))
            worst, output = (plain, paced), self.statement.output(readings, noisy)
        self._answered = _Answered(form.stamp, self._watch(readings, form), readings, worst, output)
        return output

    def _watch(self, readings: list[Reading], form: Readable) -> _Watch | None:
        axes, highest_target = [], math.inf
        for offers, reading in zip(self.statement.offers, readings, strict=True):
            if (watched := form.watched(offers, reading)) is None:
                return None
            axes += watched[0]
            highest_target = min(highest_target, watched[1])
        return _Watch(axes, list(map(form.stamps.get, axes)), highest_target)

"""A request becomes ordinary linear queries before anything is measured.

It gets counts of people where those are needed, and a query on a clipped axis for each sum. So its
cost never depends on its own noise. Only the bound of a new axis does, and all cost the same.
"""

import math
from collections.abc import Sequence

import numpy as np

from gammatwo.queries.clipping import Clipped, Clipping
from gammatwo.strategy.clipping.bounds import Bounds, BoundUpdate, Counts
from gammatwo.strategy.clipping.choice import chosen
from gammatwo.strategy.clipping.plans import COST_OF_COUNTS, Choice, ClippedPlans
from gammatwo.strategy.interface import Request
from gammatwo.strategy.routes.plans import CandidatePlans

_STALE = 2.0  # People are counted again for a sum that wants their std this many times smaller.


class Expansion:
    """`unbound` has the new axes. Stds here are in people at the bound."""

    def __init__(
        self,
        given: Request[Sequence[CandidatePlans]],
        counts: Counts,
        bounds: Bounds,
        expected: int,
    ) -> None:
        self._given, self._counts, self._bounds = given, counts, bounds
        self._expected = max(expected, len(given.queries))
        self._versions = dict(bounds.versions)
        self._stds: dict[Clipping, float] = {}  # of the counts that this request measures
        self._queries: list[list[CandidatePlans]] = []
        self.unbound: dict[Clipped, BoundUpdate] = {}

    def add(self, queries: list[CandidatePlans]) -> None:
        """These stand for the next of the given queries."""
        self._queries.append(queries)

    def request(self) -> Request[Sequence[CandidatePlans]]:
        given, lengths = self._given, np.array([*map(len, self._queries)], np.int64)
        return given._replace(
            queries=[plans for listed in self._queries for plans in listed],
            scales=np.repeat(given.scales, lengths),
            progress=None if given.progress is None else np.repeat(given.progress, lengths),
        )

    def queries_for(self, plans: ClippedPlans, target: float) -> list[CandidatePlans]:
        given, std = self._given, math.sqrt(target) / plans.choices[0].clipping.guide
        choice = chosen(plans, self._versions, self._counts, std, given.is_stated, self._expected)
        clipping, wanted = choice.clipping, std / math.sqrt(COST_OF_COUNTS)
        is_stale = self._std_of(clipping) > _STALE * wanted
        counted = [clipping, *self._fallback(plans, clipping, wanted)] if is_stale else []
        if given.options.within is not None and not is_stale:
            # The doubt about what was cut counts towards the accuracy, so it must keep step.
            counted = [clipping] * (self._std_of(clipping) > 1.01 * wanted)
            is_stale = self._is_outgrown(choice, std)
        self._stds |= dict.fromkeys(counted, wanted)
        is_within_guide = plans.promises_std(given)
        if (version := self._suited(choice, is_within_guide, is_stale)) is None:
            version = self._versions.get(clipping, 0)
            self._versions[clipping], axis = version + 1, choice.axis(version)
            noise, groups = None if clipping in self._stds else std, plans.query.groups.size
            self.unbound[axis] = BoundUpdate(
                axis, self._counts.form, plans.fallback, noise, groups, is_within_guide
            )
        return [*map(plans.counts_of, counted), choice.plans(version)]

    def _std_of(self, clipping: Clipping) -> float:
        return self._stds.get(clipping, self._counts.std(clipping))

    def _fallback(self, plans: ClippedPlans, clipping: Clipping, wanted: float) -> list[Clipping]:
        """The plain counts stand in for a rare condition's, and show what sharing would lose.

        They are taken once, and again only if they showed nobody.
        """
        if (plain := plans.fallback) is None or plain == clipping or self._counts.norms(plain):
            return []
        is_of_use = plans.summand.is_count or plain.test != clipping.test
        return [plain] * (is_of_use and self._std_of(plain) > _STALE * wanted)

    def _is_outgrown(self, choice: Choice, std: float) -> bool:
        """Tells whether the counts so far call for a higher bound than the latest."""
        norms, count = self._counts.norms(choice.clipping), self._versions.get(choice.clipping, 0)
        octave = self._bounds.octaves.get(choice.axis(count - 1)) if count else None
        if norms is None or octave is None:
            return False
        return norms.best_octave(std, choice.query.groups.size) > octave

    def _suited(self, choice: Choice, is_within_guide: bool, is_stale: bool) -> int | None:
        """After new counts, only a bound that could not rise anyway is kept."""
        for version in reversed(range(self._versions.get(choice.clipping, 0))):
            axis = choice.axis(version)
            if (pending := self.unbound.get(axis)) is not None:
                is_suited = pending.is_within_guide == is_within_guide
            elif (octave := self._bounds.octaves.get(axis)) is None:
                is_suited = False
            elif is_within_guide:
                is_suited = octave == 0 or (octave < 0 and not is_stale)
            else:
                is_suited = not (is_stale or axis in self._bounds.held)
            if is_suited:
                return version
        return None

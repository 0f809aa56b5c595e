"""A difference in means, tested by replaying the design.

If the effect is τ for every unit, replay b would have shown the difference A_b − τ B_b, where A_b
is its difference in the outcomes and B_b ≤ 1 its difference in the indicator of real treatment.
That passes the observed A₀ − τ just when τ ≥ (A₀ − A_b) / (1 − B_b). So one number for each
replay inverts the test for every τ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gammatwo import _checks
from gammatwo._types import Bytes, Floats, Ints


@dataclass(frozen=True, eq=False)
class Effect:
    """`value` is the mean of the treated less that of the controls.

    `p_value` is two-sided, for no effect on any unit. `std` is the spread of the estimate over
    replays of the design.
    """

    value: float
    std: float
    p_value: float
    _crossings: Floats = field(repr=False)  # sorted, with one for each replay that is no tie
    _ties: int = field(repr=False)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Spans the constant effects that the test does not reject, or all if replays are few."""
        tail = (1 - _checks.probability("confidence", confidence)) / 2
        rank = math.floor(tail * (len(self._crossings) + self._ties + 1) + 1e-9) - self._ties
        if rank < 1:
            return -math.inf, math.inf
        return float(self._crossings[rank - 1]), float(self._crossings[-rank])


class Replays:
    """For each replay and each of two arms, this sums 1, the outcome and real treatment.

    `weights` has each unit's weight in either arm, which is 0 if it does not count.
    """

    def __init__(
        self, assigned: Ints, outcomes: Floats, weights: Floats, pair: tuple[int, int], count: int
    ) -> None:
        masses = weights * (assigned == np.array(pair)[:, None])
        if not masses.any(axis=1).all():
            raise ValueError(
                "Each of the two arms compared needs at least one unit with an outcome, from a "
                "time when both were open."
            )
        treated, control = masses @ outcomes / masses.sum(axis=1)
        self._value = float(treated - control)
        counts = weights.any(axis=0)
        centred = (outcomes - control) * counts
        # Units of other arms stand in for controls, once their arm's estimated effect is removed.
        for arm in np.setdiff1d(assigned[counts], pair):
            centred[counts & (assigned == arm)] -= centred[counts & (assigned == arm)].mean()
        self._columns = np.stack([np.ones(len(outcomes)), centred, assigned == pair[0]])
        self._weights = weights
        self._sums = np.zeros((2, 3, count))

    def add(self, start: int, arms: Bytes, pair: Sequence[int]) -> None:
        """`pair` is the two arms as `arms` numbers them."""
        rows = slice(start, start + len(arms))
        for sums, weights, arm in zip(self._sums, self._weights, pair, strict=True):
            sums += (self._columns[:, rows] * weights[rows]) @ (arms == arm)

    def effect(self) -> Effect:
        """A replay that leaves an arm empty, or repeats the real assignment, counts as a tie."""
        count = self._sums.shape[2]
        sums = self._sums[:, :, (self._sums[:, 0] > 0).all(axis=0)]
        outcome, treatment = sums[0, 1:] / sums[0, 0] - sums[1, 1:] / sums[1, 0]
        differs = treatment < 1 - 1e-12
        crossings = np.sort((self._value - outcome[differs]) / (1 - treatment[differs]))
        ties, rounding = count - len(crossings), 1e-12 * np.abs(self._columns[1]).max()
        tail = min(int((crossings <= rounding).sum()), int((crossings >= -rounding).sum()))
        spread = outcome - self._value * treatment
        std = math.sqrt((spread**2).mean()) if len(spread) else math.inf
        p_value = min(1.0, 2 * (1 + ties + tail) / (1 + count))
        return Effect(self._value, std, p_value, crossings, ties)

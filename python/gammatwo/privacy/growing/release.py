"""The public state of a table that grows: its factorization, estimates, pacing and seal."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammatwo._errors import BudgetExceeded
from gammatwo._types import Floats, Ints
from gammatwo.factorization.time.estimates import Parts, estimates_after, measured_by
from gammatwo.factorization.time.search import Room
from gammatwo.privacy.budget import column_units
from gammatwo.privacy.curator import Overdrawn
from gammatwo.privacy.estimates import centred
from gammatwo.privacy.growing.meter import PeriodMeter, Seal
from gammatwo.privacy.release import Request, SubBudget
from gammatwo.queries.axes import size_of
from gammatwo.queries.batches import Batch
from gammatwo.queries.periods import Periods
from gammatwo.strategy.time.layers import Axes, LayerUpdate, LayerUpdates, Lines
from gammatwo.strategy.time.pacing import MOST_LEVELS, Purse, unit_variance

_ROUNDING = 1 + 2e-9  # undoes the margin of column_units, where the ledger has the last word


class Purchase(NamedTuple):
    """All that one query adds. `unit_variance` is 0 unless it was paced."""

    moves: list[LayerUpdate]
    payer: str | None
    unit_variance: float
    levels: Ints


class GrowingRelease(NamedTuple):
    form: Lines
    budget: float
    seal: Seal = Seal()
    estimates: Mapping[tuple[Axes, int], Parts] = {}
    purses: Mapping[str | None, Purse] = {}  # by payer

    @property
    def sealed(self) -> int:
        return len(self.seal.fingerprints)

    @property
    def spend(self) -> Floats:
        """On each period. The ledger has it exactly."""
        return sum((purse.paid for purse in self.purses.values()), np.zeros(self.form.periods))

    def with_seal(self, seal: Seal) -> GrowingRelease:
        purses = {name: purse.opening(self.sealed) for name, purse in self.purses.items()}
        return self._replace(seal=seal, purses=purses)

    def unit_variance(self, support: NDArray[np.bool_], payer: SubBudget | None) -> float:
        """The target of a paced query of scale 1 on these periods."""
        purse = self.purses.get(payer.name if payer else None)
        level = purse.levels.max(where=support, initial=0) if purse else 0
        return float(unit_variance(level, self._cap(payer)))

    def covered(self, request: Request) -> Floats | None:
        variances = np.zeros(len(request.batch))
        for place in range(len(variances)):
            one = request.taken(slice(place, place + 1))
            target = self._target(one)
            variances[place] = self.form.variance_within(one.batch, target)
            if not variances[place] <= target:
                return None
        return variances

    def advanced(
        self, request: Request, meter: PeriodMeter, log: Callable[[Purchase, list[Floats]], None]
    ) -> GrowingRelease:
        release = self
        for place in range(len(request.batch)):
            if release.covered(one := request.taken(slice(place, place + 1))) is None:
                purchase = release._purchase(one, meter)
                release, values = release.after(purchase, meter)
                log(purchase, values)
        return release

    def after(
        self, purchase: Purchase, meter: PeriodMeter, known: list[Floats] | None = None
    ) -> tuple[GrowingRelease, list[Floats]]:
        """With the noisy values, which are drawn unless they are `known`."""
        form, estimates, cost = self.form, dict(self.estimates), np.zeros(self.form.periods)
        values: list[Floats] = []
        for axes, place, steps in purchase.moves:
            sizes = tuple(size_of(axis, form.shape) for axis in axes)

            def measure(
                periods: Periods,
                row: Floats | float,
                axes: Axes = axes,
                sizes: tuple[int, ...] = sizes,
            ) -> Floats:
                noisy = meter.measure(self.seal, axes, periods, row)
                np.add(
                    cost, np.r_[np.broadcast_to(row, periods.count), 0][periods.labels] ** 2, cost
                )
                if (noisy := known[len(values)] if known else noisy) is None:
                    return np.zeros((1, 1))
                values.append(noisy)
                return centred(noisy, axes, sizes).T

            layer = form.layer(axes, place)
            parts = estimates.get((axes, place), (np.zeros((0, math.prod(sizes))),))
            for step in steps:
                noisy_rows = [measure(*x) for x in measured_by(layer, step, form.periods)]
                before, layer = layer, layer.after(step)
                parts = estimates_after(before, layer, step, parts, noisy_rows)
            form, estimates[axes, place] = form.with_layer(axes, place, layer), parts
        purse = self._purse(purchase.payer)._replace(levels=purchase.levels)
        purses = {**self.purses, purchase.payer: purse.charged(cost, purchase.unit_variance)}
        return self._replace(form=form, estimates=estimates, purses=purses), values

    def _target(self, one: Request) -> float:
        if one.targets is not None:
            return float(one.targets[0])
        unit = self.unit_variance(self.form.support(one.batch), one.payer)
        return unit * float(one.batch.scales[0]) ** 2

    def _cap(self, payer: SubBudget | None) -> float:
        return self.budget if payer is None else column_units(max(payer.cap, 1))

    def _purse(self, name: str | None) -> Purse:
        return self.purses.get(name) or Purse.empty(self.form.periods)

    def _purchase(self, one: Request, meter: PeriodMeter) -> Purchase:
        name, cap = one.payer.name if one.payer else None, self._cap(one.payer)
        purse, support = self._purse(name), self.form.support(one.batch)
        own = cap - purse.paid if one.payer else np.full(len(support), np.inf)
        left = np.minimum(own, self.budget - self.spend)
        if meter.curator is not None:
            left[meter.curator.changed(self.seal, support)] = 0
        if one.targets is None:
            moves, purse = self._paced(one.batch, support, purse, left, cap)
            unit = float(unit_variance(purse.levels[support].max(), cap))
            return Purchase(moves.listed, name, unit, purse.levels)
        room = Room(np.where(left > 0, left + (_ROUNDING - 1) * cap, 0), True)
        moves = self.form.moves_for(one.batch, float(one.targets[0]), room)
        if not np.isfinite(moves.cost).all() or (moves.cost > own + (_ROUNDING - 1) * cap).any():
            raise Overdrawn
        return Purchase(moves.listed, name, 0.0, purse.levels)

    def _paced(
        self, query: Batch, support: NDArray[np.bool_], purse: Purse, left: Floats, cap: float
    ) -> tuple[LayerUpdates, Purse]:
        """Raises the levels of the periods that lack room, until the query fits."""
        purse, tries = purse._replace(levels=(levels := purse.levels.copy())), 0
        while (top := int(levels[support].max())) < MOST_LEVELS:
            target = unit_variance(top, cap) * float(query.scales[0]) ** 2
            if self.form.variance_within(query, target) <= target:
                return LayerUpdates([], np.zeros(len(left))), purse
            moves = self.form.moves_for(query, target, Room(purse.room(left, cap), False))
            while (is_over := Room(purse.room(left, cap), False).is_passed_by(moves.cost)).any():
                if not (is_behind := is_over & (levels < top)).any():
                    break
                levels[is_behind] += 1
            else:
                return moves, purse
            rising = is_over & support if (is_over & support).any() else support & (levels == top)
            levels[rising], tries = top + (1 << tries // 4), tries + 1
        raise BudgetExceeded(
            "The budget of a period that this asks about is used up, and nothing measured so far "
            "bears on it. Ask about other periods."
        )

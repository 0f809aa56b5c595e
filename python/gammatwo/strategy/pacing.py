"""Pacing on fixed data, for everyone together and for each analyst who has a sub-budget."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from gammatwo.factorization.forms.measurement import column_units
from gammatwo.factorization.pacing import Horizon, Pace
from gammatwo.strategy.forecast import Load
from gammatwo.strategy.interface import Limits, Request, SubBudget


class AnalystPace(NamedTuple):
    paid: int = 0
    reserved: float = 0.0
    level: float = 0
    others: int = 0  # The shared peak has been seen to exceed theirs by at most this.


class Pacing(NamedTuple):
    """The whole numbers are in the ledger's units."""

    limit: int
    shared: Pace
    peak: int = 0
    forfeited: int = (
        0  # Failed requests and surveys paid this part of the peak, and no form holds it.
    )
    analysts: Mapping[str, AnalystPace] = {}
    expected: int = 0  # The owner expects so many queries in all, or has not said.
    load: Load | None = Load()  # A store that kept none goes on at the pace of a histogram.

    @classmethod
    def starting(cls, limit: int, horizon: Horizon, is_wide: bool = False) -> Self:
        shared = Pace(column_units(limit), level=horizon.first_level, is_wide=is_wide)
        return cls(limit, shared, expected=horizon.expected)

    def of(self, payer: SubBudget | None, form_peak: float) -> Pace:
        """An analyst is paced within their cap, or within what the others have left."""
        if payer is None:
            return self.shared
        paid, reserved, level, others = self._own(payer)
        within = column_units(max(min(payer.cap, self.limit - others), paid, 1))
        elsewhere = form_peak - column_units(self.peak - others)
        return Pace(within, reserved, level, elsewhere, self.shared.is_wide)

    def after(
        self, request: Request[Any], level: float, form_peaks: tuple[float, float], limits: Limits
    ) -> Self:
        """What goes to a stated std, or to an analyst, comes off the top for everyone else."""
        (peak, paid), (before, after), payer = limits.peaks, form_peaks, request.options.payer
        reserved, is_paced = self.shared.reserved, request.variance is None
        if payer is None:
            if request.options.offline or not is_paced:
                reserved = reserved + after - before
            return self._replace(
                shared=self.shared._replace(reserved=reserved, level=level), peak=peak
            )
        own = self._own(payer)
        bill = column_units(paid - own.paid)
        own = AnalystPace(paid, own.reserved + (0 if is_paced else bill), level, own.others)
        shared = self.shared._replace(reserved=reserved + min(after - before, bill))
        return self._replace(shared=shared, peak=peak, analysts={**self.analysts, payer.name: own})

    def forfeiting(self, draft: Self, payer: SubBudget | None) -> Self:
        analysts = dict(self.analysts)
        if payer is not None:
            own, paid = self._own(payer), draft.analysts[payer.name].paid
            reserved = own.reserved + column_units(paid - own.paid)
            analysts[payer.name] = own._replace(paid=paid, reserved=reserved)
        forfeited = self.forfeited + draft.peak - self.peak
        return self._replace(peak=draft.peak, analysts=analysts).with_forfeited(forfeited)

    def with_forfeited(self, forfeited: int) -> Self:
        shared = self.shared._replace(budget=column_units(max(self.limit - forfeited, 1)))
        return self._replace(shared=shared, forfeited=forfeited)

    def _own(self, payer: SubBudget) -> AnalystPace:
        """`others` never falls, so what was covered at this analyst's pace stays covered."""
        own = self.analysts.get(payer.name, AnalystPace())
        return own._replace(others=max(own.others, self.peak - own.paid))

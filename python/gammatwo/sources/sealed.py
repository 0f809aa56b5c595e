"""The rows behind a growing table. They are read anew for each seal, and checked against it."""

import threading
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammatwo._errors import A_NEW_STORE_COSTS, ChangeNoticed, DataChanged, source_is_lost
from gammatwo._types import Ints
from gammatwo.privacy.curator import Seal
from gammatwo.privacy.mechanism import Mechanism
from gammatwo.queries.axes import Axis
from gammatwo.queries.periods import Periods
from gammatwo.schema.schema import Schema
from gammatwo.schema.time import Time
from gammatwo.sources.engine import engine_named
from gammatwo.sources.opening import Extended, open_amended, open_periods
from gammatwo.sources.period_counts import PeriodCounts

_PERIODS_NAMED = 5
_FIX = (
    "Restore its rows. If rows can come late, make the table anew with a column for the time of "
    f"arrival as its [time]. {A_NEW_STORE_COSTS}"
)


class SealedSource:
    """A source that this process was given holds until a later seal names another."""

    def __init__(
        self, source: object, schema: Callable[[], Schema], time: Time, origin: str | None
    ) -> None:
        """`schema` gives the one that the mechanism's state has."""
        engine_named(source)
        self._source = origin if source is None else source
        self._is_given = source is not None
        self._origin = origin
        self._schema = schema
        self._time = time
        self._counts: PeriodCounts | None = None
        self._is_changed = np.zeros(time.column.size, bool)
        self._lock = threading.RLock()

    def starts_at(self, seal: Seal) -> None:
        self._origin = seal.origin or self._origin
        self._source = self._source if self._is_given else self._origin

    def advance(self, mechanism: Mechanism[Any], day: date, source: object) -> list[str]:
        """Gives what the owner should know. The source is read before the store is locked."""
        schema, before = self._schema(), mechanism.current().seal
        sealed = replace(self._time, sealed=before.periods).ended_by(day)
        if sealed == before.periods:
            return []
        source = self._current(before) if source is None else source
        counts, findings = open_periods(source, schema.sealed(sealed), before.periods)

        def extended(seal: Seal) -> Seal:
            if self._schema().shape != schema.shape:
                raise ChangeNoticed
            if (is_changed := self._differences(seal, counts.fingerprints)).any():
                findings.append(self._going_on_after(is_changed))
            newer = counts.fingerprints[seal.periods :]
            return Seal(np.r_[seal.fingerprints, newer], counts.origin or seal.origin)

        try:
            mechanism.seal(extended)
        except ChangeNoticed:  # The schema was amended while the source was read.
            return self.advance(mechanism, day, source)
        self._keep(source, counts, mechanism.current().seal)
        return findings

    def extended(self, schema: Schema, seal: Seal) -> Extended:
        """Each sealed period gets a fingerprint that has the amendment's columns too."""
        assert schema.earlier is not None
        counts = open_amended(source := self._current(seal), schema.sealed(seal.periods), True)
        assert isinstance(counts, PeriodCounts)
        before = counts.earlier_fingerprints(len(schema.earlier.columns))
        if (is_changed := self._differences(seal, before)).any():
            raise DataChanged(f"{self._named(is_changed)} So nothing was added. {_FIX}")
        after = Seal(counts.fingerprints, counts.origin or seal.origin)
        return Extended("", after, lambda: self._keep(source, counts, after))

    def _keep(self, source: object, counts: PeriodCounts, seal: Seal) -> None:
        with self._lock:
            self._source, self._origin = source, seal.origin or self._origin
            self._counts, self._is_changed = counts, self._differences(seal, counts.fingerprints)

    def changed(self, seal: Seal, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        with self._lock:
            is_behind = self._counts is None or self._counts.time.sealed < seal.periods
            is_behind |= self._counts is not None and self._counts.shape != self._schema().shape
            if is_behind or (self._is_changed & wanted).any():  # it may have been restored
                self._read(seal)
            if (self._is_changed & wanted).any():
                raise self._refusal(self._is_changed & wanted)
            return self._is_changed

    def counts(self, axes: tuple[Axis, ...], periods: Periods | None, seal: Seal) -> Ints:
        assert periods is not None
        with self._lock:
            if self._counts is None or (self._is_changed & periods.support).any():
                raise self._refusal(self._is_changed & periods.support)
            counts, fingerprints = self._counts.in_sets(axes, periods)
            is_changed = self._differences(seal, fingerprints)
            self._is_changed = self._is_changed | is_changed
            if (is_changed & periods.support).any():
                raise ChangeNoticed
            return counts

    def _read(self, seal: Seal) -> None:
        source, schema = self._current(seal), self._schema().sealed(seal.periods)
        try:
            self._counts = open_periods(source, schema, None)[0]
        except ValueError:  # it loaded once, and the message could quote a value
            raise DataChanged(
                "The source can no longer be read, so nothing new can be measured. Nothing was "
                "spent, and covered queries still work. The next advance will say why."
            ) from None
        self._is_changed = self._differences(seal, self._counts.fingerprints)

    def _current(self, seal: Seal) -> object:
        with self._lock:
            if seal.origin not in (None, self._origin):
                self._source = self._origin = seal.origin
            if self._source is None:
                raise source_is_lost()
            return self._source

    def _differences(self, seal: Seal, fingerprints: Ints) -> NDArray[np.bool_]:
        is_changed = np.zeros(self._time.column.size, bool)
        both = min(len(fingerprints), seal.periods)
        is_changed[:both] = fingerprints[:both] != seal.fingerprints[:both]
        return is_changed

    def _going_on_after(self, is_changed: NDArray[np.bool_]) -> str:
        """A cap for life counts the sealed rows, so without them a person could pass it."""
        if (unit := self._schema().unit) is not None and unit.per == "life":
            raise DataChanged(
                f"{self._named(is_changed)} A cap for life rests on the sealed rows, so nothing "
                f"more was sealed. {_FIX}"
            )
        return (
            f"{self._named(is_changed)} Nothing new can be measured there, and a row that has "
            f"moved to a later period counts there again. {_FIX}"
        )

    def _refusal(self, is_changed: NDArray[np.bool_]) -> DataChanged:
        return DataChanged(
            f"{self._named(is_changed)} Nothing was spent. Covered queries, and those about other "
            f"periods, still work. {_FIX}"
        )

    def _named(self, is_changed: NDArray[np.bool_]) -> str:
        column, periods = self._time.column, np.flatnonzero(is_changed).tolist()
        days = ", ".join(str(column.days(period)[0]) for period in periods[:_PERIODS_NAMED])
        more = f" and {len(periods) - _PERIODS_NAMED:,} more" * (len(periods) > _PERIODS_NAMED)
        which = f"{column.step}{'s' * (len(periods) > 1)}{' from' * (column.step != 'day')}"
        return f"The rows of the sealed {which} {days}{more} have changed."

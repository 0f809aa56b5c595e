"""What a table takes from its store: its schema, and the data that the store began with."""

import threading
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from gammatwo._errors import DataChanged, StoreError, source_is_lost
from gammatwo._types import Ints
from gammatwo.privacy.amendments import Amendment
from gammatwo.privacy.curator import Seal, loading
from gammatwo.privacy.mechanism import Mechanism
from gammatwo.queries.axes import Axis
from gammatwo.schema.amending import amended
from gammatwo.schema.schema import Schema, load_schema
from gammatwo.schema.text import FIRST_READING, LATEST_READING
from gammatwo.sources.engine import engine_named
from gammatwo.store.chain import damaged
from gammatwo.store.codecs.format_4.header import Header
from gammatwo.store.journal import Journal

if TYPE_CHECKING:
    from gammatwo.sources.counts import Counts
    from gammatwo.sources.opening import Extended


def stored_schema(journal: Journal) -> Schema:
    try:
        schema = load_schema(journal.header.schema)
    except (ValueError, TypeError) as error:
        raise StoreError(
            f"The schema in the store {journal.path} cannot be used. {error}"
        ) from None
    if schema.shape != journal.header.shape:
        raise damaged(journal.path, "its schema does not have its shape")
    return schema.with_reading(reading_of(journal))


def reading_of(journal: Journal) -> int:
    """A store keeps the rules for reading its source that it began with."""
    if (reading := journal.header.reading) not in (FIRST_READING, LATEST_READING):
        raise damaged(journal.path, "it names no known way to read its source")
    return reading


class Editions:
    """It gives a table's schema as the amendments in its mechanism's state have left it."""

    def __init__(self, first: Schema) -> None:
        self._schemas = {0: first}
        self._mechanism: Callable[[], Mechanism[Any] | None] = lambda: None

    def follow(self, mechanism: Mechanism[Any]) -> None:
        """The mechanism's source holds this, and a cycle would keep the rows in memory."""
        self._mechanism = weakref.ref(mechanism)

    @property
    def amendments(self) -> Sequence[Amendment]:
        return () if (mechanism := self._mechanism()) is None else mechanism.state.amendments

    def latest(self) -> Schema:
        return self.after(len(self.amendments))

    def after(self, count: int) -> Schema:
        for known in range(len(self._schemas) - 1, count):
            columns, source, shape, *_ = self.amendments[known]
            if (schema := amended(self._schemas[known], columns, source)).shape != shape:
                raise StoreError("An amendment in the store does not have its own shape.")
            self._schemas[known + 1] = schema
        return self._schemas[count]


class StoredSource:
    """It is read at the first new measurement, silently, and must be what the store began with.

    After an amendment it is read again, and must be what it was then.
    """

    def __init__(
        self,
        source: object,
        header: Header,
        editions: Editions,
        counts: "Counts | None",
    ) -> None:
        engine_named(source)  # a source of no known kind is a mistake, and not a change of data
        self._given, self._header, self._editions = source, header, editions
        self._counts = counts
        self._lock = threading.Lock()

    def marginal(self, axes: tuple[Axis, ...]) -> Ints:
        with loading():
            counts = self._opened()
        return counts.marginal(axes)

    def checked(self, schema: Schema) -> object:
        """Gives the source, if it has the amended schema's columns and the rest is unchanged."""
        self._read_amended(schema, False)
        return self._source()

    def extended(self, schema: Schema, seal: Seal) -> "Extended":
        from gammatwo.sources.opening import Extended

        counts = self._read_amended(schema, True)
        after = seal._replace(origin=counts.origin)
        return Extended(counts.fingerprint, after, partial(setattr, self, "_counts", counts))

    def _read_amended(self, schema: Schema, report: bool) -> "Counts":
        from gammatwo.sources.opening import open_amended

        earlier = schema.editions()[:-1]
        with loading():
            counts = open_amended(self._source(), schema, report)
            counts.require_as_before(len(earlier[-1].columns), self._fingerprint(len(earlier) - 1))
        return counts

    def _source(self) -> object:
        origins = [self._header.origin, *(x.origin for x in self._editions.amendments)]
        source = next(filter(None, reversed(origins)), None) if self._given is None else self._given
        if source is None:
            raise source_is_lost()
        return source

    def _fingerprint(self, amendments: int) -> str:
        """With no store, the first one is taken only when an amendment needs it."""
        if amendments:
            return self._editions.amendments[amendments - 1].fingerprint
        if not self._header.fingerprint and self._counts is not None:
            self._header = self._header._replace(fingerprint=self._counts.fingerprint)
        return self._header.fingerprint

    def _opened(self) -> "Counts":
        from gammatwo.sources.opening import open_counts

        with self._lock:
            schema = self._editions.after(amendments := len(self._editions.amendments))
            if self._counts is None or self._counts.shape != schema.shape:
                source, fingerprint = self._source(), self._fingerprint(amendments)
                try:
                    counts = open_counts(source, schema, False, fingerprint)
                except ValueError:  # it loaded once, and the message could quote a value
                    raise DataChanged from None
                if counts.fingerprint != fingerprint:
                    raise DataChanged
                self._counts = counts
            return self._counts

"""What a table takes from its store: its schema, and the data that the store began with."""

import threading
from typing import TYPE_CHECKING

from gammatwo._errors import DataChanged, StoreError, source_is_lost
from gammatwo._types import Ints
from gammatwo.privacy.curator import loading
from gammatwo.queries.axes import Axis
from gammatwo.schema.schema import Schema, load_schema
from gammatwo.schema.text import FIRST_READING, LATEST_READING
from gammatwo.sources.engine import engine_named
from gammatwo.store.chain import damaged
from gammatwo.store.codecs.format_4.header import Header
from gammatwo.store.journal import Journal

if TYPE_CHECKING:
    from gammatwo.sources.counts import Counts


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


class StoredSource:
    """It is read at the first new measurement, silently, and must be what the store began with."""

    def __init__(self, source: object, schema: Schema, header: Header) -> None:
        engine_named(source)  # a source of no known kind is a mistake, and not a change of data
        self._source = header.origin if source is None else source
        self._schema = schema
        self._fingerprint = header.fingerprint
        self._counts: Counts | None = None
        self._lock = threading.Lock()

    def marginal(self, axes: tuple[Axis, ...]) -> Ints:
        with loading():
            counts = self._opened()
        return counts.marginal(axes)

    def _opened(self) -> "Counts":
        from gammatwo.sources.opening import open_counts

        if self._source is None:
            raise source_is_lost()
        with self._lock:
            if self._counts is None:
                try:
                    counts = open_counts(self._source, self._schema, False, self._fingerprint)
                except ValueError:  # it loaded once, and the message could quote a value
                    raise DataChanged from None
                if counts.fingerprint != self._fingerprint:
                    raise DataChanged
                self._counts = counts
            return self._counts

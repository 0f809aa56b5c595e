"""The data behind a table that was opened from a store."""

import threading
from typing import TYPE_CHECKING

from gammatwo._errors import DataChanged, StoreError
from gammatwo._types import Ints
from gammatwo.privacy.journal import Journal
from gammatwo.queries.axes import Axis
from gammatwo.schema.schema import Schema, load_schema
from gammatwo.schema.text import FIRST_READING, LATEST_READING
from gammatwo.sources.engine import engine_named
from gammatwo.store.chain import damaged

if TYPE_CHECKING:
    from gammatwo.sources.counts import Counts


def stored_schema(journal: Journal) -> Schema:
    try:
        schema = load_schema(journal.header["schema"])
    except (ValueError, TypeError) as error:
        raise StoreError(
            f"The schema in the store {journal.path} cannot be used. {error}"
        ) from None
    if schema.shape != journal.shape:
        raise damaged(journal.path, "its schema does not have its shape")
    return schema.with_reading(reading_of(journal))


def reading_of(journal: Journal) -> int:
    """The rules for reading its source that a store began with."""
    reading: int = journal.header.get("reading", FIRST_READING)
    if reading not in (FIRST_READING, LATEST_READING):
        raise damaged(journal.path, "it names no known way to read its source")
    return reading


def source_is_lost() -> ValueError:
    return ValueError(
        "This store was made from a frame or a session, which it cannot find again. "
        "Give the data too, as source= or --data."
    )


class StoredSource:
    """Read at the first new measurement, silently, and only if it is what the store began with."""

    def __init__(self, source: object, schema: Schema, journal: Journal) -> None:
        engine_named(source)  # a source of no known kind is a mistake, and not a change of data
        self._source = journal.header["origin"] if source is None else source
        self._schema = schema
        self._fingerprint = journal.header["fingerprint"]
        self._counts: Counts | None = None
        self._lock = threading.Lock()

    def marginal(self, axes: tuple[Axis, ...]) -> Ints:
        return self.counts().marginal(axes)

    def counts(self) -> "Counts":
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

"""A table's schema, data, budget and store, from what its owner gave."""

import os
import sys
from typing import NamedTuple

from gammatwo._errors import DataChanged
from gammatwo.api.stored import reading_of, stored_schema
from gammatwo.finding.finder import found
from gammatwo.finding.wording import report_of
from gammatwo.privacy.budget import Budget, make_budget
from gammatwo.privacy.journal import Journal
from gammatwo.privacy.survey import Survey
from gammatwo.schema.drafts import Draft
from gammatwo.schema.schema import Schema
from gammatwo.sources import opening
from gammatwo.sources.counts import Counts
from gammatwo.strategy.routes.table_form import is_wide


class Charter(NamedTuple):
    """The constructor's arguments that say what may be spent."""

    epsilon: float | None
    delta: float
    rho: float | None
    neighbours: str
    schema_share: float
    expected_queries: int | None

    def budget(self, rows_per_person: int, schema_share: float) -> Budget:
        return make_budget(*self[:4], rows_per_person, schema_share)


class Founded(NamedTuple):
    """`counts` are those of a fixed table whose source has been read."""

    schema: Schema
    source: object
    budget: Budget
    journal: Journal | None
    counts: Counts | None = None


def founded(
    source: object, given: Schema | Draft, charter: Charter, store: str | os.PathLike[str] | None
) -> Founded:
    """A schema is found once. Nothing of one that loses the race for a store is ever shown."""
    grows = given.time is not None if isinstance(given, Schema) else "time" in given.declared
    if grows and charter.expected_queries:
        raise ValueError(
            "A table with [time] paces each period by what earlier ones needed. Leave "
            "expected_queries out."
        )
    if store is not None and os.path.lexists(store):
        return _reopened(source, given, charter, Journal(store))
    if isinstance(given, Schema):
        schema, share, result = given, 0.0, None
    else:
        share, plain = charter.schema_share, charter.budget(1, charter.schema_share)
        source = source.read_all() if hasattr(source, "read_all") else source  # it is read twice
        result = found(source, given, lambda *cut: Survey(plain.prepaid, plain.sensitivity, *cut))
        schema = result.schema
    budget, journal = charter.budget(schema.rows_per_person, share), None
    if schema.time is None:
        counts = opening.open_counts(source, schema, report=True)
        origin, fingerprint = counts.origin, counts.fingerprint if store is not None else ""
    else:  # each period gets its fingerprint when it is sealed
        source = source.read_all() if hasattr(source, "read_all") else source
        counts, origin, fingerprint = None, opening.check_periods(source, schema), ""
    if store is not None:
        about = {"schema": schema.declaration(), "schema_share": share, "origin": origin}
        about |= {"fingerprint": fingerprint, "expected_queries": charter.expected_queries}
        about["reading"] = schema.source.reading
        journal = Journal.opened_or_created(
            store, budget, schema.shape, is_wide(schema.shape), about
        )
        if result is not None and not journal.is_new:
            return _reopened(source, given, charter, journal)
        journal.require(budget, schema.shape, schema.declaration())
        if journal.header["fingerprint"] != fingerprint:
            raise DataChanged
    if result is not None:
        print(report_of(result, budget), file=sys.stderr)
    return Founded(schema, source, budget, journal, counts)


def _reopened(source: object, given: Schema | Draft, charter: Charter, journal: Journal) -> Founded:
    schema = given if isinstance(given, Schema) else given.standing_in()
    if isinstance(given, Draft) and journal.header["schema"] is not None:
        schema = stored if given.admits(stored := stored_schema(journal)) else schema
    budget = charter.budget(schema.rows_per_person, journal.schema_share)
    journal.require(budget, schema.shape, schema.declaration())
    return Founded(schema.with_reading(reading_of(journal)), source, budget, journal)

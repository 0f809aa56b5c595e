"""A table's schema, data, budget and store, from what its owner gave."""

import os
import sys
from dataclasses import replace
from typing import NamedTuple

from gammatwo._errors import DataChanged
from gammatwo.api.stored import reading_of, stored_schema
from gammatwo.api.table_session import TableSession
from gammatwo.factorization.pacing import Horizon
from gammatwo.finding.finder import found
from gammatwo.finding.wording import report_of
from gammatwo.privacy.budget import Budget, make_budget
from gammatwo.privacy.survey import Survey
from gammatwo.schema.drafts import Draft
from gammatwo.schema.schema import Schema
from gammatwo.sources import opening
from gammatwo.store.codecs.format_4.header import Header
from gammatwo.store.journal import Journal
from gammatwo.strategy.routes.table_form import is_wide


class Settings(NamedTuple):
    """These arguments of the constructor say what may be spent."""

    epsilon: float | None
    delta: float
    rho: float | None
    neighbours: str
    schema_share: float
    horizon: Horizon
    within: float | None

    def budget(self, rows_per_person: int, schema_share: float) -> Budget:
        return make_budget(*self[:4], rows_per_person, schema_share)


def create(
    source: object, given: Schema | Draft, settings: Settings, store: str | os.PathLike[str] | None
) -> TableSession:
    """A schema is found once. Nothing of one that loses the race for a store is ever shown."""
    grows = given.time is not None if isinstance(given, Schema) else "time" in given.declared
    if grows and settings.horizon.expected:
        raise ValueError(
            "A table with [time] paces each period by what earlier ones needed. Leave "
            "expected_queries out."
        )
    source = source.read_all() if hasattr(source, "read_all") else source  # It may be read again.
    if store is not None and os.path.lexists(store):
        return _reopened(source, given, settings, Journal(store))
    if isinstance(given, Schema):
        schema, share, result = given, 0.0, None
    else:
        share, plain = settings.schema_share, settings.budget(1, settings.schema_share)
        result = found(source, given, lambda *cut: Survey(plain.prepaid, plain.sensitivity, *cut))
        schema = result.schema
    budget, journal = settings.budget(schema.rows_per_person, share), None
    if schema.time is None:
        counts = opening.open_counts(source, schema, report=True)
        origin, fingerprint = counts.origin, counts.fingerprint if store is not None else ""
    else:  # each period gets its fingerprint when it is sealed
        counts, origin, fingerprint = None, opening.check_periods(source, schema), ""
    header = Header(
        budget,
        schema.shape,
        fingerprint,
        settings.horizon.expected or None,
        schema.declaration(),
        is_wide(schema.shape),
        origin,
        share,
        schema.source.reading,
        within=settings.within,
    )
    if store is not None:
        journal = Journal.opened_or_created(store, header)
        if result is not None and not journal.is_new:
            return _reopened(source, given, settings, journal)
        journal.require(budget, schema.shape, schema.declaration())
        if (header := journal.header).fingerprint != fingerprint:
            raise DataChanged
    if result is not None:
        print(report_of(result, budget), file=sys.stderr)
    expected = settings.horizon.expected
    return TableSession(schema, source, header, journal, expected, counts, settings.within)


def _reopened(
    source: object, given: Schema | Draft, settings: Settings, journal: Journal
) -> TableSession:
    """The schema may be given as it began, or as it was after any amendment."""
    schema = given if isinstance(given, Schema) else given.standing_in()
    if (header := journal.header).schema is not None:
        stored = stored_schema(journal)
        if isinstance(given, Draft) and given.admits(stored):
            schema = stored
        elif not journal.is_for(schema.shape, schema.declaration()):
            editions = TableSession(stored, None, header, journal).schema.editions()
            if any(_describes(given, edition) for edition in editions[1:]):
                as_given = replace(stored, table=schema.table, source=schema.source)
                schema = as_given if isinstance(given, Schema) else stored
    budget = settings.budget(schema.rows_per_person, header.schema_share)
    journal.require(budget, schema.shape, schema.declaration())
    schema = schema.with_reading(reading_of(journal))
    expected = settings.horizon.expected
    return TableSession(schema, source, header, journal, expected, None, settings.within)


def _describes(given: Schema | Draft, edition: Schema) -> bool:
    """An amendment chooses where its columns and values go, so their order does not count."""
    if isinstance(given, Draft):
        return given.admits(edition)

    def meaning(schema: Schema) -> object:
        declared = schema.declaration()
        columns = {
            k: x | {"values": {*x.get("values", ())}} for k, x in declared["columns"].items()
        }
        return columns, declared.get("unit"), declared.get("time")

    return meaning(given) == meaning(edition)

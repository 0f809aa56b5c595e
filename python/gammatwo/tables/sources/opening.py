"""From whatever the owner passes as a source to its counts."""

import os
import warnings
from pathlib import Path
from typing import Any

from gammatwo._errors import UnmatchedValues, UnusableSource
from gammatwo.records.schema import Schema
from gammatwo.tables.sources.counts import Counts
from gammatwo.tables.sources.engine import Engine, Heading, engine_named
from gammatwo.tables.sources.findings import findings_of
from gammatwo.tables.sources.fingerprint import Fingerprint
from gammatwo.tables.sources.local import LocalEngine, local_heading
from gammatwo.tables.sources.remote import PostgresEngine, SparkEngine


def open_counts(source: Any, schema: Schema, report: bool, like: str | None = None) -> Counts:
    """With `report`, all that the owner should know is raised as one warning.

    The fingerprint is of the same kind as `like`, if that is given.
    """
    engine = engine_for(source, schema)
    counts = Counts(engine, schema, Fingerprint.like(like))
    findings = findings_of(engine, counts.kept, schema) if report else []
    counts.freeze()
    if lines := [finding.text for finding in findings] + engine.findings * report:
        is_grave = any(finding.is_grave for finding in findings)
        category = UnusableSource if is_grave else UnmatchedValues
        warnings.warn("\n".join(lines), category, stacklevel=4)
    return counts


def engine_for(source: Any, schema: Schema) -> Engine:
    return _remote(source, schema) or LocalEngine(_local(source), schema)


def heading_of(source: Any, schema: Schema) -> Heading:
    """The schema's columns play no part."""
    if (engine := _remote(source, schema)) is None:
        return local_heading(_local(source), schema)
    columns = engine.columns()
    return Heading([column[0] for column in columns], [column[1] for column in columns])


def _remote(source: Any, schema: Schema) -> PostgresEngine | SparkEngine | None:
    name = engine_named(source)
    if name == "postgres":
        return PostgresEngine(source, schema)
    return SparkEngine(source, schema) if name == "spark" else None


def _local(source: Any) -> Any:
    return Path(source) if isinstance(source, str | os.PathLike) else source

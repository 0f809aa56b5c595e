"""From whatever the owner passes as a source to its counts."""

import os
import warnings
from pathlib import Path
from typing import Any

from gammatwo._errors import UnmatchedValues, UnusableSource
from gammatwo.records.schema import Schema
from gammatwo.tables.sources.counts import Counts
from gammatwo.tables.sources.engine import Engine, engine_named
from gammatwo.tables.sources.findings import findings_of
from gammatwo.tables.sources.fingerprint import Fingerprint
from gammatwo.tables.sources.local import LocalEngine
from gammatwo.tables.sources.remote import PostgresEngine, SparkEngine


def open_counts(source: Any, schema: Schema, report: bool, like: str | None = None) -> Counts:
    """With `report`, all that the owner should know is raised as one warning.

    The fingerprint is of the same kind as `like`, if that is given.
    """
    engine = _engine(source, schema)
    counts = Counts(engine, schema, Fingerprint.like(like))
    findings = findings_of(engine, counts.kept, schema) if report else []
    counts.freeze()
    if lines := [finding.text for finding in findings] + engine.findings * report:
        is_grave = any(finding.is_grave for finding in findings)
        category = UnusableSource if is_grave else UnmatchedValues
        warnings.warn("\n".join(lines), category, stacklevel=3)
    return counts


def _engine(source: Any, schema: Schema) -> Engine:
    name = engine_named(source)
    if name == "postgres":
        return PostgresEngine(source, schema)
    if name == "spark":
        return SparkEngine(source, schema)
    return LocalEngine(Path(source) if isinstance(source, str | os.PathLike) else source, schema)

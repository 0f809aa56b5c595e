"""From whatever the owner passes as a source to its counts."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gammatwo._errors import UnmatchedValues, UnusableSource
from gammatwo.schema.schema import Schema
from gammatwo.sources.counts import Counts
from gammatwo.sources.engine import Engine, Heading, engine_named
from gammatwo.sources.findings import (
    Finding,
    findings_of,
    findings_since,
    on_empty_end,
    on_undated,
)
from gammatwo.sources.fingerprint import Fingerprint
from gammatwo.sources.kept import KeptRows
from gammatwo.sources.local import LocalEngine, local_heading
from gammatwo.sources.period_counts import PeriodCounts
from gammatwo.sources.remote import PostgresEngine, SparkEngine


def open_counts(source: Any, schema: Schema, report: bool, like: str | None = None) -> Counts:
    """With `report`, all that the owner should know is raised as one warning.

    The fingerprint is of the same kind as `like`, if that is given.
    """
    engine = engine_for(source, schema)
    counts = Counts(engine, schema, Fingerprint.like(like))
    findings = findings_of(engine, counts.kept, schema) if report else []
    counts.freeze()
    _report(findings + list(map(Finding, engine.findings * report)))
    return counts


def open_periods(source: Any, schema: Schema, since: int | None) -> tuple[PeriodCounts, list[str]]:
    """The counts of the sealed periods, and what the owner should know of those `since`."""
    counts, findings = _periods(
        source, schema, None if since is None else partial(findings_since, start=since)
    )
    if since is not None:
        findings += on_empty_end(counts.fingerprints != 0, counts.time, since)
    return counts, [finding.text for finding in findings]


def check_periods(source: Any, schema: Schema) -> str | None:
    """Warns of all that the owner should know at the start. Gives the source's origin."""
    counts, findings = _periods(source, schema, findings_of)
    _report(findings)
    return counts.origin


def _periods(
    source: Any, schema: Schema, look: Callable[[Engine, KeptRows, Schema], list[Finding]] | None
) -> tuple[PeriodCounts, list[Finding]]:
    if (time := schema.time) is None:
        raise ValueError("The schema has no [time].")
    engine = engine_for(source, schema)
    counts = PeriodCounts(engine, schema, time)
    findings = look(engine, counts.kept, schema) if look else []
    counts.freeze()
    findings += [on_undated(counts.undated, time.column)] if counts.undated else []
    return counts, findings + list(map(Finding, engine.findings))


def _report(findings: list[Finding]) -> None:
    if findings:
        category = UnusableSource if any(x.is_grave for x in findings) else UnmatchedValues
        warnings.warn("\n".join(x.text for x in findings), category, stacklevel=5)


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

"""The way in to every source: from whatever the owner passes to its engine, heading or counts."""

import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from gammatwo._errors import UnmatchedValues, UnusableSource
from gammatwo.privacy.curator import Seal
from gammatwo.schema.schema import Schema
from gammatwo.sources import findings
from gammatwo.sources.counts import Counts
from gammatwo.sources.engine import Engine, Heading, engine_named
from gammatwo.sources.fingerprint import Fingerprint
from gammatwo.sources.kept import KeptRows
from gammatwo.sources.local import LocalEngine, local_heading
from gammatwo.sources.period_counts import PeriodCounts
from gammatwo.sources.remote import PostgresEngine, RemoteEngine, SparkEngine

_REMOTE: dict[str, type[RemoteEngine]] = {"postgres": PostgresEngine, "spark": SparkEngine}


def open_counts(source: object, schema: Schema, report: bool, like: str | None = None) -> Counts:
    """With `report`, all that the owner should know is raised as one warning.

    The fingerprint is of the same kind as `like`, if that is given.
    """
    kept = KeptRows(engine_for(source, schema))
    found = [*findings.of_all_rows(kept), *kept.engine.findings] if report else []
    counts = Counts(kept, Fingerprint.like(like))
    _report(found)
    return counts


class Extended(NamedTuple):
    """A source was read with more columns, and was found the same in the others."""

    fingerprint: str
    seal: Seal
    keep: Callable[[], None]  # It keeps the counts, once the amendment is durable.


def open_amended(source: object, schema: Schema, report: bool) -> Counts:
    """With `report`, the owner is warned of what bears on the last amendment's columns."""
    kept, start = KeptRows(engine_for(source, schema)), len((schema.earlier or schema).columns)
    found = list(findings.of_added_columns(kept, start)) if report else []
    counts = PeriodCounts(kept, schema.time) if schema.time else Counts(kept, Fingerprint.ROWS)
    _report(found)
    return counts


def open_periods(
    source: object, schema: Schema, since: int | None
) -> tuple[PeriodCounts, list[str]]:
    """Counts the sealed periods, and gives what the owner should know of those `since`."""
    kept = KeptRows(engine_for(source, schema))
    counts, found = _periods(kept, [] if since is None else findings.of_new_periods(kept, since))
    if since is not None:
        found += findings.on_empty_end(counts.fingerprints != 0, counts.time, since)
    return counts, found


def check_periods(source: object, schema: Schema) -> str | None:
    """Warns of all that the owner should know at the start. Gives the source's origin."""
    kept = KeptRows(engine_for(source, schema))
    _report(_periods(kept, findings.of_all_rows(kept))[1])
    return kept.engine.origin


def _periods(kept: KeptRows, of_rows: Iterable[str]) -> tuple[PeriodCounts, list[str]]:
    if (time := kept.engine.schema.time) is None:
        raise ValueError("The schema has no [time].")
    found, counts = list(of_rows), PeriodCounts(kept, time)
    return counts, [*found, *findings.on_undated(counts.undated, time), *kept.engine.findings]


def _report(found: list[str]) -> None:
    if found:
        is_grave = any(isinstance(x, findings.Grave) for x in found)
        warnings.warn("\n".join(found), UnusableSource if is_grave else UnmatchedValues, 5)


def engine_for(source: object, schema: Schema) -> Engine:
    remote = _REMOTE.get(engine_named(source))
    return remote(source, schema) if remote else LocalEngine(_local(source), schema)


def heading_of(source: object, schema: Schema) -> Heading:
    """The schema's columns play no part."""
    remote = _REMOTE.get(engine_named(source))
    return remote(source, schema).heading() if remote else local_heading(_local(source), schema)


def _local(source: object) -> object:
    return Path(source) if isinstance(source, str | os.PathLike) else source

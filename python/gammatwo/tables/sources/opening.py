"""From whatever the owner passes as a source to its counts."""

import os
import warnings
from pathlib import Path
from typing import Any

from gammatwo._errors import UnmatchedValues
from gammatwo.records.columns import Spelling
from gammatwo.records.schema import Schema
from gammatwo.tables.sources.counts import Counts
from gammatwo.tables.sources.engine import Engine
from gammatwo.tables.sources.local import LocalEngine
from gammatwo.tables.sources.remote import PostgresEngine, SparkEngine


def open_counts(source: Any, schema: Schema, report: bool) -> Counts:
    """With `report`, what matched nothing in the schema is raised as one warning."""
    spelling, ragged_rows = Spelling(schema.source.decimal, schema.source.date_order), 0
    scheme = source.partition("://")[0] if isinstance(source, str) and "://" in source else None
    engine: Engine
    if scheme in ("postgresql", "postgres"):
        engine = PostgresEngine(source, schema)
    elif scheme == "sc" or type(source).__module__.startswith("pyspark."):
        engine = SparkEngine(source, schema)
    elif scheme is not None:
        raise ValueError(f"{scheme}:// is not a source. Use a local file, postgresql:// or sc://.")
    else:
        engine = LocalEngine(
            Path(source) if isinstance(source, str | os.PathLike) else source, schema
        )
        spelling, ragged_rows = engine.spelling, engine.ragged_rows
    counts = Counts(engine, schema, spelling)
    lines = _findings(counts, ragged_rows) if report else []
    counts.freeze()
    if lines:
        warnings.warn("\n".join(lines), UnmatchedValues, stacklevel=3)
    return counts


def _findings(counts: Counts, ragged_rows: int) -> list[str]:
    lines = [
        f"{name}: {rows:,} value(s) match nothing in the schema and count as NULL, such as "
        f"{', '.join(map(repr, examples))}."
        for name, (rows, examples) in counts.unmatched().items()
    ]
    if nobody := counts.rows_without_a_person():
        lines.append(f"{nobody:,} row(s) name no person in the [unit] column, and are left out.")
    if ragged_rows:
        lines.append(f"{ragged_rows:,} row(s) have more or fewer fields than the header.")
    return lines

"""Files and frames, read by DuckDB into a private database. No copy of a row touches the disk."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from gammatwo.records.delimited import DelimitedFile
from gammatwo.records.names import positions
from gammatwo.records.parquet import is_parquet, parquet_relation, private_duckdb
from gammatwo.records.schema import Schema
from gammatwo.tables.sources.engine import DUCKDB, Field, Frozen, kind_of
from gammatwo.tables.sources.frames import frame_relation
from gammatwo.tables.sources.text_files import load_by_duckdb, load_by_python

# Up to here NumPy counts a marginal sooner than DuckDB.
_MOST_VALUES_IN_ARRAYS = 1 << 22


class LocalEngine:
    """The table `source` has the schema's fields, in order, as f0, f1 and so on."""

    dialect = DUCKDB
    relation = "source"
    weight = "1"

    def __init__(self, source: Any, schema: Schema) -> None:
        spelling = schema.source.spelling()
        self.spelling = spelling._replace(time_zone=spelling.time_zone or UTC, is_inferred=True)
        self.findings: list[str] = []
        self.origin = str(source.absolute()) if isinstance(source, Path) else None
        self._label = str(source) if isinstance(source, Path) else "The frame"
        with self._reading():
            self._connection = private_duckdb(schema)
            if not isinstance(source, Path):
                self._keep(frame_relation(self._connection, source, schema), schema)
            elif is_parquet(source, schema):
                self._keep(parquet_relation(self._connection, source), schema)
            else:
                self._load_text(DelimitedFile(source, schema), merges=schema.unit is None)

    def fields(self, names: list[str]) -> list[Field]:
        return [Field(row[0], kind_of(row[1])) for row in self.run("DESCRIBE source")][: len(names)]

    def run(self, sql: str) -> Sequence[Sequence[Any]]:
        with self._reading():
            return self._connection.execute(sql).fetchall()

    def frozen(self, sql: str, cells: list[str]) -> Frozen:
        self.run(f"CREATE TABLE kept AS {sql}; DROP TABLE source")
        counted = self._connection.table("kept")
        if len(counted.columns) > len(cells) + 1:
            counted = counted.aggregate(", ".join([*cells, "CAST(sum(n) AS BIGINT)"]))
        if math.prod(counted.shape) > _MOST_VALUES_IN_ARRAYS:
            return Frozen("kept", None)
        return Frozen("kept", [np.asarray(x, np.int64) for x in counted.fetchnumpy().values()])

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except duckdb.OutOfMemoryException:
            raise OSError(
                f"{self._label} does not fit in memory, and its rows are never copied to disk. "
                "Use fewer columns, or keep the table in PostgreSQL or Spark."
            ) from None
        except duckdb.Error as error:
            raise ValueError(
                f"{self._label} cannot be read: {str(error).splitlines()[0]}"
            ) from None

    def _keep(self, relation: duckdb.DuckDBPyRelation, schema: Schema) -> None:
        places = positions(schema.fields(), relation.columns, self._label)
        relation.project(", ".join(f"#{p + 1} AS f{i}" for i, p in enumerate(places))).create(
            "source"
        )

    def _load_text(self, file: DelimitedFile, merges: bool) -> None:
        if load_by_duckdb(self._connection, file, merges):
            self.weight = "n"
        else:
            load_by_python(self._connection, file)
        self.spelling, self.findings = file.spelling, file.findings

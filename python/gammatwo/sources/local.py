"""Files and frames, read by DuckDB into a private database. No copy of a row touches the disk."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
from numpy.typing import NDArray

from gammatwo._errors import EngineFailed
from gammatwo._sql import balanced, choice
from gammatwo._types import Ints
from gammatwo.schema.schema import Schema
from gammatwo.schema.text import FIRST_READING
from gammatwo.sources import engine
from gammatwo.sources.engine import DATE, FLOAT, INSTANT, NUMBER, TEXT, Field, Heading, Row, kind_of
from gammatwo.sources.formats.files import Format, files_of, format_of, partitions_of
from gammatwo.sources.formats.frames import frame_names, frame_relation
from gammatwo.sources.formats.parquet import private_duckdb
from gammatwo.sources.formats.readers import heading_in, keep, load

# Up to here NumPy counts a marginal sooner than DuckDB.
_MOST_VALUES_IN_ARRAYS = 1 << 22
_DIGITS_OF_A_DOUBLE = 15
_SAVED_FRAMES = Format.PARQUET, Format.FEATHER, Format.STATA


class LocalEngine(engine.Engine):
    """The table `source` has the schema's fields, in order, as f0, f1 and so on."""

    dialect = engine.DUCKDB
    relation = "source"
    _is_copied = False

    def __init__(self, source: object, schema: Schema) -> None:
        super().__init__(schema)
        schema = schema.as_declared()  # A reader pairs each field with one column.
        zone = self.spelling.time_zone or UTC
        self.spelling = self.spelling._replace(time_zone=zone, is_inferred=True)
        self.origin = str(source.absolute()) if isinstance(source, Path) else None
        self._label = str(source) if isinstance(source, Path) else "The frame"
        with _reading(self._label):
            self._connection = private_duckdb(schema)
            if isinstance(source, Path):
                self._load(source, schema)
            else:
                relation = frame_relation(self._connection, source, schema)
                self.findings += keep(self._connection, relation, schema, self._label)
        if not isinstance(source, Path) or format_of(files_of(source)[0], schema) in _SAVED_FRAMES:
            self.spelling = self.spelling._replace(is_frame=True)

    def _load(self, source: Path, schema: Schema) -> None:
        """Each file is read on its own, by its own header."""
        files, parts, spellings = files_of(source), [], set()
        fields = ", ".join(f"f{place}" for place in range(len(self.schema.fields())))
        for number, file in enumerate(files):
            with _reading(str(file)):
                loaded = load(self._connection, file, schema, partitions_of(file, source))
            self.findings += [f"{file}: " * (len(files) > 1) + x for x in loaded.findings]
            spellings.add(loaded.spelling or self.spelling)
            if len(spellings) > 1:
                raise ValueError(
                    f"{file} and {files[0]} differ in format or delimiter. Give a pattern that "
                    "matches one kind, such as folder/*.parquet."
                )
            if len(files) > 1:
                self.run(f"ALTER TABLE source RENAME TO part{number}")
                parts.append(f"SELECT {fields}, {loaded.weight} AS n FROM part{number}")
        (self.spelling,), self.weight = spellings, "n" if parts else loaded.weight
        if parts:
            drops = "".join(f"; DROP TABLE part{number}" for number in range(len(files)))
            self.run(f"CREATE TABLE source AS {balanced('UNION ALL', parts)}{drops}")

    def fields(self) -> dict[str, Field]:
        described = zip(self.schema.fields(), self.run("DESCRIBE source"), strict=False)
        return {name: self._field(*row[:2]) for name, row in described}

    def _field(self, column: str, type_name: str) -> Field:
        kind, text, value = kind_of(type_name), f"CAST({column} AS VARCHAR)", column
        is_first = self.spelling.reading == FIRST_READING
        if not self.spelling.is_inferred:  # Delimited text has no other way to leave a value out.
            text = f"NULLIF({column}, '')"
        elif type_name == "BLOB" and not is_first:  # One bad byte turns Arrow's text into bytes.
            kind, text = TEXT, f"COALESCE(TRY(decode({column})), {text})"
        elif kind in (NUMBER, FLOAT):
            # DuckDB 1.4 rounds a long decimal twice, unless it goes through text.
            digits = re.match(r"DECIMAL\((\d+)", type_name)
            is_long = digits and int(digits[1]) > _DIGITS_OF_A_DOUBLE and not is_first
            value = f"CAST({text if is_long else column} AS DOUBLE)"
        elif kind in (DATE, INSTANT):
            text = f"TRY({text})"
            value = column if type_name == "DATE" else _on_the_clock(column, type_name, is_first)
        else:  # Going through bytes sheds any collation.
            text = f"decode(encode({text}))"
        return Field(kind, text, value)

    def run(self, sql: str) -> Sequence[Row]:
        if not self._is_copied:
            with _reading(self._label):
                return self._connection.execute(sql).fetchall()
        with _counting():
            return self._connection.execute(sql).fetchall()

    def arrays(self, sql: str) -> list[NDArray[Any]]:
        with _counting():
            return list(map(np.asarray, self._connection.execute(sql).fetchnumpy().values()))

    def copied(self, sql: str, cells: list[str]) -> tuple[str, list[Ints] | None]:
        if self.schema.clips and self.schema.unit is not None:
            sql = f"SELECT person, * EXCLUDE (person) FROM ({sql}) ORDER BY ALL"
        self.run(f"CREATE TABLE kept AS {sql}; DROP TABLE source")
        self._is_copied = True
        counted = self._connection.table("kept")
        if len(counted.columns) > len(cells) + 1:
            counted = counted.aggregate(", ".join([*cells, "CAST(sum(n) AS BIGINT)"]))
        if self.schema.has_soft_cap or math.prod(counted.shape) > _MOST_VALUES_IN_ARRAYS:
            return "kept", None
        return "kept", [np.asarray(x, np.int64) for x in counted.fetchnumpy().values()]


def _on_the_clock(column: str, type_name: str, is_first: bool) -> str:
    """DuckDB rounds nanoseconds, which would carry the end of a day into the next."""
    if type_name.endswith("_NS"):
        if is_first:
            return column
        nanoseconds = f"epoch_ns({column})"
        cut = f"make_timestamp({nanoseconds} // 1000 - ({nanoseconds} % 1000 < 0)::INT)"
        if kind_of(type_name) == INSTANT:
            cut = f"({cut} AT TIME ZONE 'UTC')"
        is_finite = f"isfinite({column}::TIMESTAMP)"
        column = choice(is_finite, f"{cut}::TIMESTAMP", f"{column}::TIMESTAMP")
    return f"TRY(CAST({column} AS TIMESTAMP))"


def local_heading(source: object, schema: Schema) -> Heading:
    """If there are several files, the first one gives it."""
    with _reading(str(source) if isinstance(source, Path) else "The frame"):
        connection = private_duckdb(schema)
        if not isinstance(source, Path):
            return Heading(frame_names(connection, source, schema))
        heading = heading_in(connection, first := files_of(source)[0], schema)
    parted = [name for name in partitions_of(first, source) if name not in heading.names]
    return heading._replace(names=heading.names + parted * bool(heading.types))


@contextmanager
def _counting() -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:  # Its message could quote a value.
        raise EngineFailed(f"DuckDB did not count the table ({type(error).__name__}).") from None


@contextmanager
def _reading(label: str) -> Iterator[None]:
    try:
        yield
    except duckdb.OutOfMemoryException:
        raise OSError(
            f"{label} does not fit in memory, and its rows are never copied to disk. "
            "Use fewer columns, or keep the table in PostgreSQL or Spark."
        ) from None
    except duckdb.Error as error:
        raise ValueError(f"{label} cannot be read: {str(error).splitlines()[0]}") from None

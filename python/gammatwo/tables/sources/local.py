"""Files and frames, read by DuckDB into a private database in memory."""

import math
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb

from gammatwo.records.columns import Spelling, is_missing
from gammatwo.records.delimited import DelimitedFile, positions
from gammatwo.records.files import is_parquet, literal_glob
from gammatwo.records.schema import Schema
from gammatwo.tables.sources.engine import DUCKDB, Field, Frozen, kind_of

_MOST_BYTES_IN_A_LINE = 1 << 24
# Up to here NumPy counts a marginal sooner than DuckDB, which can also spill to disk.
_MOST_VALUES_IN_ARRAYS = 1 << 22


class _ArrowStream:
    """Hides a frame's type, so that DuckDB takes it by the Arrow protocol and needs no pyarrow."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._frame.__arrow_c_stream__(requested_schema)


class LocalEngine:
    """The table `source` has the schema's fields, in order, as f0, f1 and so on."""

    dialect = DUCKDB
    relation = "source"

    def __init__(self, source: Any, schema: Schema) -> None:
        self.spelling = Spelling(schema.source.decimal, schema.source.date_order)
        self.ragged_rows = 0
        self.origin = str(source.absolute()) if isinstance(source, Path) else None
        self._label = str(source) if isinstance(source, Path) else "The frame"
        self._folder = tempfile.mkdtemp(prefix="gammatwo-")
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        options = {"temp_directory": self._folder, "autoinstall_known_extensions": False}
        self._connection = duckdb.connect(config=options)  # type: ignore[arg-type]
        self.run("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
        with self._reading():
            if not isinstance(source, Path):
                self._load_frame(source, schema)
            elif is_parquet(source):
                self._keep(self._connection.read_parquet(literal_glob(source)), schema)
            else:
                self._load_text(DelimitedFile(source, schema), schema)

    def fields(self, names: list[str]) -> list[Field]:
        return [Field(row[0], kind_of(row[1])) for row in self.run("DESCRIBE source")[: len(names)]]

    def run(self, sql: str) -> Sequence[Sequence[Any]]:
        with self._reading():
            return self._connection.execute(sql).fetchall()

    def frozen(self, sql: str) -> Frozen:
        self.run(f"CREATE TABLE cells AS {sql}; DROP TABLE source")
        cells = self._connection.table("cells")
        if math.prod(cells.shape) > _MOST_VALUES_IN_ARRAYS:
            return Frozen("cells", None)
        return Frozen("cells", list(cells.fetchnumpy().values()))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except duckdb.Error as error:
            raise ValueError(
                f"{self._label} cannot be read: {str(error).splitlines()[0]}"
            ) from None

    def _keep(self, relation: duckdb.DuckDBPyRelation, schema: Schema) -> None:
        places = positions(schema.fields(), relation.columns, self._label)
        relation.project(", ".join(f"#{p + 1} AS f{i}" for i, p in enumerate(places))).create(
            "source"
        )

    def _load_frame(self, frame: Any, schema: Schema) -> None:
        if hasattr(frame, "iloc"):
            self._keep(self._connection.from_df(_plain_pandas(frame, schema)), schema)
            return
        if hasattr(frame, "collect_schema") and hasattr(frame, "collect"):  # a lazy Polars frame
            frame = frame.collect()
        if not hasattr(frame, "__arrow_c_stream__"):
            raise TypeError(
                "The source must be the path of a delimited or Parquet file, a pandas, Polars or "
                f"Arrow frame, a PostgreSQL URL or a Spark session, not a {type(frame).__name__}."
            )
        self._keep(self._connection.from_arrow(_ArrowStream(frame)), schema)

    def _load_text(self, file: DelimitedFile, schema: Schema) -> None:
        self.spelling, width = file.spelling, len(file.header)
        places = positions(schema.fields(), file.header, self._label)
        fields = ", ".join(f"parts[{place + 1}] AS f{i}" for i, place in enumerate(places))
        ragged = f"len(parts) < {width} OR trim(array_to_string(parts[{width + 1}:], '')) <> ''"
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", newline="", dir=self._folder
        ) as clean:
            clean.write("line\n")
            clean.writelines(file.pieces())
            clean.flush()
            self._connection.execute(
                f"CREATE TABLE source AS SELECT {fields}, {ragged} AS ragged FROM (SELECT "
                "string_split(line, chr(31)) AS parts "
                "FROM read_csv(?, columns = {'line': 'VARCHAR'}, "
                "delim = ?, quote = '', escape = '', header = true, auto_detect = false, "
                f"max_line_size = {_MOST_BYTES_IN_A_LINE}) WHERE line IS NOT NULL)",
                [literal_glob(Path(clean.name)), "\x1a"],
            )
        self.ragged_rows = self.run("SELECT count(*) FROM source WHERE ragged")[0][0]


def _plain_pandas(frame: Any, schema: Schema) -> Any:
    """A column of objects becomes text, or else DuckDB would guess its type from other rows."""
    names = schema.fields()
    if not hasattr(frame, "columns"):
        frame = frame.to_frame()
    if indexed := [n for n in frame.index.names if n in names and n not in frame.columns]:
        frame = frame.reset_index(indexed)
    header = schema.source.header if all(isinstance(c, int) for c in frame.columns) else None
    frame = frame.iloc[:, positions(names, header or list(map(str, frame.columns)), "The frame")]
    frame = frame.set_axis(names, axis=1).reset_index(drop=True)
    for name in names:
        if frame[name].dtype.kind not in "biufM" or frame[name].dtype == "float16":
            texts = [None if is_missing(v) else _text(v) for v in frame[name].tolist()]
            frame[name] = type(frame[name])(texts, dtype="string")
    return frame


def _text(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)

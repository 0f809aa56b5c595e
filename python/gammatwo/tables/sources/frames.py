"""pandas, Polars and Arrow frames as relations, typed so that no row bears on another."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from duckdb import DuckDBPyConnection, DuckDBPyRelation

from gammatwo.records.columns import is_missing
from gammatwo.records.names import positions
from gammatwo.records.parquet import with_periods_as_dates
from gammatwo.records.schema import Schema
from gammatwo.records.text import encodable


class _ArrowStream:
    """Hides a frame's type, so that DuckDB takes it by the Arrow protocol and needs no pyarrow."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._frame.__arrow_c_stream__(requested_schema)


def frame_relation(connection: DuckDBPyConnection, frame: Any, schema: Schema) -> DuckDBPyRelation:
    if hasattr(frame, "iloc"):
        return connection.from_df(_plain_pandas(frame, schema))
    if hasattr(frame, "collect_schema") and hasattr(frame, "collect"):  # a lazy Polars frame
        frame = frame.collect()
    if hasattr(frame, "collect_schema"):
        frame = _plain_polars(frame, schema)
    if not hasattr(frame, "__arrow_c_stream__"):
        raise TypeError(
            "The source must be the path of a file or a folder, a pandas, Polars or "
            f"Arrow frame, a PostgreSQL URL or a Spark session, not a {type(frame).__name__}."
        )
    metadata = getattr(getattr(frame, "schema", None), "metadata", None) or {}
    return with_periods_as_dates(
        connection.from_arrow(_ArrowStream(frame)), metadata.get(b"pandas")
    )


def frame_names(connection: DuckDBPyConnection, frame: Any, schema: Schema) -> list[str]:
    if hasattr(frame, "iloc"):
        names = list(frame.columns if hasattr(frame, "columns") else [frame.name])
        is_unnamed = all(isinstance(name, int) for name in names)
        indices = [name for name in frame.index.names if name is not None and name not in names]
        return (is_unnamed and schema.source.header) or list(map(str, [*names, *indices]))
    if hasattr(frame, "collect_schema"):
        return list(frame.collect_schema().names())
    return frame_relation(connection, frame, schema).columns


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
    for place, name in enumerate(names):
        if frame[name].dtype.kind not in "biufM" or frame[name].dtype == "float16":
            texts = texts_of(frame[name].tolist(), place, schema)
            frame[name] = type(frame[name])(texts, dtype="string")
    return frame


def _plain_polars(frame: Any, schema: Schema) -> Any:
    """One odd value can give a column a type that Arrow does not have. That becomes text."""
    import polars

    columns = [frame.to_series(i) for i in positions(schema.fields(), frame.columns, "The frame")]
    for place, column in enumerate(columns):
        if str(column.dtype) in ("Object", "Int128", "UInt128"):
            columns[place] = polars.Series(
                column.name, texts_of(column.to_list(), place, schema), polars.String
            )
    return polars.DataFrame(columns)


def texts_of(values: Iterable[Any], place: int, schema: Schema) -> list[str | None]:
    """Blank text is kept, since it is not a missing value."""
    point = "," if schema.source.decimal == "," and place < len(schema.columns) else "."
    return [_text(x, point) if isinstance(x, str) or not is_missing(x) else None for x in values]


def _text(value: Any, point: str) -> str:
    """Text that is read back as the value, under the decimal mark that the schema pins."""
    if isinstance(value, str):
        return encodable(value)
    if isinstance(value, complex) and value.imag == 0:
        value = value.real
    if isinstance(value, float | np.floating):
        return str(int(value)) if value.is_integer() else repr(float(value)).replace(".", point)
    if hasattr(value, "as_tuple"):  # a Decimal
        return str(value).replace(".", point)
    if hasattr(value, "asfreq"):  # a Period
        return str(value.asfreq("D", "start"))
    if isinstance(value, int) and abs(value) > 10**400:  # too long for str
        return "inf"
    return encodable(str(value))

"""pandas, Polars and Arrow frames as relations, typed so that no row bears on another."""

import importlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from duckdb import DuckDBPyConnection, DuckDBPyRelation

from gammatwo.schema.names import name_key, positions
from gammatwo.schema.schema import Schema
from gammatwo.schema.spelling import is_missing
from gammatwo.schema.text import FIRST_READING, encodable
from gammatwo.sources.formats.nested import columns_of
from gammatwo.sources.formats.parquet import with_periods_as_dates

# DuckDB refuses a time much further from 1970 than this, which is far past any schema's dates.
_FURTHEST = {"s": 4 * 10**12, "ms": 4 * 10**15}
_LONGEST_INTEGER = 10**400  # Python refuses to write out a far longer one.


class _ArrowStream:
    """Hides a frame's type, so that DuckDB takes it by the Arrow protocol and needs no pyarrow."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._frame.__arrow_c_stream__(requested_schema)


def frame_relation(connection: DuckDBPyConnection, frame: Any, schema: Schema) -> DuckDBPyRelation:
    if hasattr(frame, "iloc"):
        return connection.from_df(_plain_pandas(frame, schema))
    if hasattr(frame, "collect_schema"):
        frame = _plain_polars(frame, schema)
    elif type(frame).__module__.startswith("pyarrow.") and hasattr(frame, "__arrow_c_stream__"):
        frame = _plain_arrow(frame)
    if not hasattr(frame, "__arrow_c_stream__"):
        raise TypeError(
            "The source must be the path of a file or a folder, a pandas, Polars or "
            f"Arrow frame, a PostgreSQL URL or a Spark session, not a {type(frame).__name__}."
        )
    metadata = getattr(getattr(frame, "schema", None), "metadata", None) or {}
    relation = connection.from_arrow(_ArrowStream(frame))
    return with_periods_as_dates(relation, metadata.get(b"pandas"))


def frame_names(connection: DuckDBPyConnection, frame: Any, schema: Schema) -> list[str]:
    if hasattr(frame, "iloc"):
        names = list(frame.columns if hasattr(frame, "columns") else [frame.name])
        is_unnamed = all(isinstance(name, int) for name in names)
        indices = [name for name in frame.index.names if name is not None and name not in names]
        return (is_unnamed and schema.source.header) or list(map(str, [*names, *indices]))
    if not hasattr(frame, "collect_schema"):
        return _leaf_names(frame_relation(connection, frame, schema))
    empty, listed = frame.lazy().clear().collect(), []
    for column in empty.get_columns():
        if hasattr(column.dtype, "fields"):
            struct = column.cast(_without_nulls(column.dtype)).to_frame()
            listed += _leaf_names(connection.from_arrow(_ArrowStream(struct)))
        else:
            listed.append(column.name)
    return listed


def _leaf_names(relation: DuckDBPyRelation) -> list[str]:
    return [leaf.name for leaf in columns_of(relation)]


def _place_of(name: str, header: list[str]) -> tuple[int, list[str]]:
    """A name such as user.plan may stand for a field within the column user. It gives its path."""
    keys, parts = list(map(name_key, header)), name.split(".")
    outer = (".".join(parts[:count]) for count in range(len(parts), 0, -1))
    column = next((x for x in outer if name_key(x) in keys), name)
    return positions([column], header, "The frame")[0], parts[column.count(".") + 1 :]


def _plain_pandas(frame: Any, schema: Schema) -> Any:
    """A column of objects becomes text, or else DuckDB would guess its type from other rows."""
    names = schema.fields()
    if not hasattr(frame, "columns"):
        frame = frame.to_frame()
    if indexed := [n for n in frame.index.names if n in names and n not in frame.columns]:
        frame = frame.reset_index(indexed)
    is_unnamed = all(isinstance(name, int) for name in frame.columns)
    header = (is_unnamed and schema.source.header) or list(map(str, frame.columns))
    pandas, columns = importlib.import_module("pandas"), {}
    for place, name in enumerate(names):
        column = _pandas_column(frame, header, name).reset_index(drop=True)
        if isinstance(column.dtype, pandas.SparseDtype):
            column = column.sparse.to_dense()
        if column.dtype.kind == "M" and not isinstance(column.dtype, pandas.ArrowDtype):
            column = _pandas_times(column, schema.source.reading)
        elif not _has_plain_type(column.dtype):
            column = pandas.Series(texts_of(column.tolist(), place, schema), dtype="string")
        columns[name] = column
    return pandas.DataFrame(columns, copy=False)


def _has_plain_type(dtype: Any) -> bool:
    is_usual_float = dtype.kind != "f" or dtype.itemsize in (4, 8)
    return dtype.kind in "biufM" and is_usual_float and getattr(dtype, "isnative", True)


def _pandas_column(frame: Any, header: list[str], name: str) -> Any:
    place, path = _place_of(name, header)
    column = frame.iloc[:, place]
    if not path:
        return column
    values = column.tolist()
    for key in path:
        values = [value.get(key) if isinstance(value, Mapping) else None for value in values]
    return type(column)(values, dtype=object)


def _pandas_times(column: Any, reading: int) -> Any:
    zone, unit = column.dt.tz, column.dt.unit
    if unit in _FURTHEST:
        times = (column if zone is None else column.dt.tz_convert(None)).to_numpy()
        furthest = np.array([-_FURTHEST[unit], _FURTHEST[unit]]).astype(times.dtype)
        column = type(column)(np.clip(times, *furthest))
        return column if zone is None else column.dt.tz_localize("UTC")
    # DuckDB cuts nanoseconds towards 1970, and not down, when they have a zone.
    return column if zone is None or reading == FIRST_READING else column.dt.as_unit("us")


def _without_nulls(kind: Any) -> Any:
    """DuckDB refuses Polars' type for a column that is all missing, at any depth."""
    import polars

    if isinstance(kind, polars.Struct):
        return polars.Struct({field.name: _without_nulls(field.dtype) for field in kind.fields})
    return polars.String if kind == polars.Null else kind


def _plain_polars(frame: Any, schema: Schema) -> Any:
    """One odd value can give a column a type that DuckDB does not take. That becomes text."""
    import polars

    frame = frame.collect() if hasattr(frame, "collect") else frame
    places = {_place_of(name, frame.columns)[0] for name in schema.fields()}
    columns = list(map(frame.to_series, sorted(places)))
    for place, column in enumerate(columns):
        kind = column.dtype
        if str(kind) in ("Object", "Int128", "UInt128", "Float16"):
            texts = texts_of(column.to_list(), place, schema)
            columns[place] = polars.Series(column.name, texts, polars.String)
        elif isinstance(kind, polars.Datetime | polars.Duration) and kind.time_unit in _FURTHEST:
            furthest = _FURTHEST[kind.time_unit]
            columns[place] = column.cast(polars.Int64).clip(-furthest, furthest).cast(kind)
        elif (plain := _without_nulls(kind)) != kind:
            columns[place] = column.cast(plain)
    return polars.DataFrame(columns)


def _plain_arrow(frame: Any) -> Any:
    """Brings the table into types and ranges that DuckDB takes."""
    arrow, compute = map(importlib.import_module, ["pyarrow", "pyarrow.compute"])
    table = arrow.table(frame)
    for place, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if arrow.types.is_float16(kind := column.type):
            plain = column.cast(arrow.float32())
        elif arrow.types.is_decimal256(kind):
            plain = column.cast(arrow.string())
        elif getattr(kind, "unit", None) in _FURTHEST and not arrow.types.is_time(kind):
            ticks, furthest = column.cast(arrow.int64()), _FURTHEST[kind.unit]
            ticks = compute.min_element_wise(ticks, furthest, skip_nulls=False)
            plain = compute.max_element_wise(ticks, -furthest, skip_nulls=False).cast(kind)
        else:
            continue
        table = table.set_column(place, name, plain)
    return table


def texts_of(values: Iterable[Any], place: int, schema: Schema) -> list[str | None]:
    """Blank text is kept, since it is not a missing value."""
    point = "," if schema.source.decimal == "," and place < len(schema.columns) else "."
    return [_text(value, point, schema.source.reading) for value in values]


def _text(value: Any, point: str, reading: int) -> str | None:
    """Writes the value so that it reads back the same, under the schema's decimal mark."""
    if isinstance(value, str):
        return encodable(value)
    if isinstance(value, int) and abs(value) > _LONGEST_INTEGER:
        return "inf" if value > 0 else "-inf"
    if is_missing(value):
        return None
    if isinstance(value, bytes) and reading != FIRST_READING:
        return value.decode(errors="backslashreplace")
    if isinstance(value, complex) and value.imag == 0:
        value = value.real
    if isinstance(value, float | np.floating):
        return str(int(value)) if value.is_integer() else repr(float(value)).replace(".", point)
    if hasattr(value, "as_tuple"):  # a Decimal
        return str(value).replace(".", point)
    if hasattr(value, "asfreq"):  # a Period
        return str(value.asfreq("D", "start"))
    return encodable(str(value))

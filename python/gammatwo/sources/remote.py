"""PostgreSQL and Spark. Their errors can quote data or credentials, so none is passed on whole."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import closing
from typing import Any
from urllib.parse import quote, urlencode

from gammatwo._errors import EngineFailed
from gammatwo._extras import from_extra
from gammatwo._sql import Dialect, choice
from gammatwo.schema.names import positions
from gammatwo.schema.schema import Schema
from gammatwo.sources.engine import FLOAT, INSTANT, NUMBER, Engine, Field, Heading, Row, kind_of

_NOT_SECRET = ("host", "port", "dbname", "user", "sslmode")
POSTGRES = Dialect(
    '"',
    "TEXT",
    "DOUBLE PRECISION",
    "{} ~ '{}'",
    "substring({} FROM '{}')",
    "unnest(string_to_array('{}', ','))",
    "convert_from(decode({}, 'hex'), 'UTF8')",
    "({} - {})",
    "CAST(CAST('x' || {} AS BIT(60)) AS BIGINT)",
    "\\1",
    "round(EXTRACT(EPOCH FROM CAST({} AS TIMESTAMP)) * 1000000)",
)
SPARK = Dialect(
    "`",
    "STRING",
    "DOUBLE",
    "{} RLIKE '{}'",
    "regexp_extract({}, '{}', 1)",
    "explode(split('{}', ','))",
    "CAST(unhex({}) AS STRING)",
    "datediff({}, {})",
    "conv({}, 16, 10)",
    "$1",
    "timestampdiff(MICROSECOND, TIMESTAMP_NTZ '1970-01-01 00:00:00', CAST({} AS TIMESTAMP_NTZ))",
    "(?![^x]|x)",
    "in the session's zone",
    fence="",
    summable="CAST({} AS DECIMAL(38, 0))",
)


class RemoteEngine(Engine):
    def __init__(self, source: Any, schema: Schema) -> None:
        if schema.table is None:
            raise ValueError(
                'Name the table with --table, or in the schema as table = "public.people".'
            )
        if schema.source.skip_footer:
            raise ValueError(
                "A database's rows have no order, so [source] skip_footer cannot apply. Remove it, "
                "and name a view that leaves those rows out."
            )
        super().__init__(schema)
        self._source = source
        self._zone = schema.source.time_zone
        self.relation = ".".join(map(self.dialect.name, schema.table.split(".")))

    def fields(self) -> dict[str, Field]:
        wanted, (names, types, *_) = self.schema.fields(), self.heading()
        places = zip(wanted, positions(wanted, names, "The table"), strict=True)
        return {name: self._field(self.dialect.name(names[i]), types[i]) for name, i in places}

    @abstractmethod
    def heading(self) -> Heading: ...

    @abstractmethod
    def _field(self, column: str, type_name: str) -> Field: ...


def _on_failure(engine: str, error: Exception) -> str:
    return (
        f"{engine} did not count the table ({type(error).__name__}). Check the user's rights and "
        "the server's log."
    )


class PostgresEngine(RemoteEngine):
    dialect = POSTGRES

    def __init__(self, url: str, schema: Schema) -> None:
        self._psycopg = from_extra("psycopg", "postgres")
        super().__init__(url, schema)
        try:
            given = self._psycopg.conninfo.conninfo_to_dict(url)
        except self._psycopg.Error:
            raise ValueError("Write the URL as postgresql://user@host:port/database.") from None
        kept = {key: given[key] for key in _NOT_SECRET if key in given}
        self.origin = "postgresql://?" + urlencode(kept, quote_via=quote)

    def _field(self, column: str, type_name: str) -> Field:
        kind, text, value = kind_of(type_name), f'(CAST({column} AS TEXT) COLLATE "C")', column
        if kind in (NUMBER, FLOAT):
            value = f"CAST({column} AS DOUBLE PRECISION)"
        if type_name == "numeric":  # The cast fails beyond the range of a double.
            value = (
                f"CASE WHEN abs({column}) < 1e-300 THEN 0 WHEN abs({column}) <= 1e300 OR {text} ~ "
                f"'[NI]' THEN {value} ELSE CAST(sign({column}) * 1e300 AS DOUBLE PRECISION) END"
            )
        if kind == INSTANT:  # So does this one, near the ends of the range.
            is_usual = f"{column} BETWEEN '4000-01-01 BC' AND '99999-01-01'"
            end = choice(f"{column} > '1970-01-01'", "TIMESTAMP 'infinity'", "'-infinity'")
            value = choice(f"{is_usual} OR {column} IS NULL", f"CAST({column} AS TIMESTAMP)", end)
        return Field(kind, text, value)

    def heading(self) -> Heading:
        """A domain counts as its base type."""
        columns = self.run(
            "WITH RECURSIVE typed (name, type) AS (SELECT attname::text, atttypid FROM "
            "pg_attribute WHERE attnum > 0 AND NOT attisdropped AND attrelid = "
            f"to_regclass(convert_from(decode('{self.relation.encode().hex()}', 'hex'), 'UTF8')) "
            "UNION ALL SELECT name, typbasetype FROM typed JOIN pg_type t ON t.oid = type WHERE "
            "typtype = 'd') SELECT name, CASE WHEN typcategory IN ('S', 'E') THEN 'text' ELSE "
            "typname::text END FROM typed JOIN pg_type t ON t.oid = type WHERE typtype <> 'd'"
        )
        if not columns:
            raise ValueError(
                f"PostgreSQL has no table {self.relation}. Check `table` in the schema."
            )
        return Heading([name for name, _ in columns], [kind for _, kind in columns])

    def run(self, sql: str) -> Sequence[Row]:
        zone = self._zone or "UTC"
        try:
            with closing(self._psycopg.connect(self._source, client_encoding="UTF8")) as connection:
                connection.read_only = True
                connection.execute(
                    f"SET TimeZone = '{zone}'; SET DateStyle = 'ISO'; SET jit = off; "
                    "SET standard_conforming_strings = on; SET extra_float_digits = 3"
                )
                try:
                    return list(connection.execute(sql).fetchall())
                except self._psycopg.Error as error:
                    if connection.broken:
                        raise
                    raise EngineFailed(_on_failure("PostgreSQL", error)) from None
        except self._psycopg.Error as error:
            raise ConnectionError(
                f"PostgreSQL did not count the table ({type(error).__name__}). Check the URL, the "
                "password (PGPASSWORD or ~/.pgpass), the user's rights and the server's log."
            ) from None


class SparkEngine(RemoteEngine):
    dialect = SPARK

    def __init__(self, source: Any, schema: Schema) -> None:
        self._failure = from_extra("pyspark.errors", "spark").PySparkException
        super().__init__(source, schema)
        if isinstance(source, str):  # A Spark Connect URL's parameters may hold a token.
            self.origin = source.partition(";")[0]
            source = from_extra("pyspark.sql", "spark").SparkSession.builder.remote(source).create()
        if not hasattr(source, "catalog"):
            raise TypeError(
                "Give the Spark session, and name the table in the schema. For a DataFrame, call "
                "createOrReplaceTempView first."
            )
        self._session = source

    def heading(self) -> Heading:
        try:
            columns = self._session.sql(f"SELECT * FROM {self.relation}").dtypes
            return Heading([name for name, _ in columns], [kind for _, kind in columns])
        except self._failure:
            raise ValueError(
                f"Spark has no table {self.relation}. Check `table` in the schema."
            ) from None

    def _field(self, column: str, type_name: str) -> Field:
        kind = INSTANT if type_name == "timestamp" else kind_of(type_name)
        if kind == INSTANT and self._zone is not None:
            column = f"convert_timezone('{self._zone}', CAST({column} AS TIMESTAMP_NTZ))"
        text = f"CAST({column} AS STRING)"
        if " collate " in type_name.lower():
            text = f"collate({text}, 'UTF8_BINARY')"
        return Field(kind, text, f"CAST({column} AS DOUBLE)" if kind in (NUMBER, FLOAT) else column)

    def run(self, sql: str) -> Sequence[Row]:
        """Spark plans a statement before it reads a row, so a failure until then is no row's."""
        planned = None
        try:
            planned = self._session.sql(sql)
            return list(planned.collect())
        except Exception as error:  # Py4J and gRPC raise their own kinds.
            if planned is not None and self._answers():
                raise EngineFailed(_on_failure("Spark", error)) from None
            raise ConnectionError(
                _on_failure("Spark", error) + " If it could not plan a deep expression, shorten "
                "that, or raise spark.sql.analyzer.maxIterations."
            ) from None

    def _answers(self) -> bool:
        try:
            self._session.sql("SELECT 1").collect()
        except Exception:
            return False
        return True

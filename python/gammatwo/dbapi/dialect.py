"""The SQLAlchemy dialect, for URLs such as gammatwo:///people.g2?within=0.05&min_count=auto."""

from collections.abc import Callable
from datetime import date, datetime, time
from functools import partial
from typing import Any

from sqlalchemy import exc, types
from sqlalchemy.dialects.postgresql.base import RESERVED_WORDS
from sqlalchemy.engine.default import DefaultDialect, DefaultExecutionContext
from sqlalchemy.sql.compiler import IdentifierPreparer, SQLCompiler

from gammatwo import _checks, dbapi
from gammatwo.api.table import session_of
from gammatwo.results.result import Result
from gammatwo.schema.names import name_key
from gammatwo.schema.schema import Schema
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.expressions.lookup_tables import type_of
from gammatwo.statements.statement import Statement

_TYPES = {sandbox.TEXT: types.String, sandbox.BIGINT: types.BigInteger, sandbox.DATE: types.Date}
_TYPES |= {
    sandbox.DOUBLE: types.Double,
    sandbox.BOOLEAN: types.Boolean,
    sandbox.TIMESTAMP: types.DateTime,
}
_SETTINGS: dict[str, Any] = {
    "std": float,
    "within": partial(_checks.written_share, "within"),
    "min_count": lambda text: text if text == "auto" else float(text),
    "source": str,
}


class _Compiler(SQLCompiler):
    def limit_clause(self, select: Any, **options: Any) -> str:
        clauses = {"LIMIT": select._limit_clause, "OFFSET": select._offset_clause}
        given = ((word, clause) for word, clause in clauses.items() if clause is not None)
        return "".join(f" {word} {self.process(clause, **options)}" for word, clause in given)


class _Preparer(IdentifierPreparer):
    reserved_words = RESERVED_WORDS | {"qualify", "pivot", "unpivot", "describe", "show"}


class _Cursor(dbapi.Cursor):
    """SQLAlchemy maps columns by position, so error bars come after all that was selected.

    `expected` has the names that it will give to the first columns. An error bar that is named
    there keeps that place.
    """

    def __init__(self, connection: dbapi.Connection, expected: list[str]) -> None:
        super().__init__(connection)
        self._expected = expected
        self.selected: list[str] = []

    def _in_order(self, result: Result, compiled: Callable[[], Statement]) -> list[str]:
        self.selected = selected = compiled().names
        bars = [name for name in result.columns if name not in selected]
        names = [*selected, *(name for name in bars if name not in self._expected)]
        for place, name in enumerate(self._expected):
            if name in bars and name not in names:
                names.insert(place, name)
        return names


class _Context(DefaultExecutionContext):
    cursor: Any

    def create_default_cursor(self) -> Any:
        columns, _, is_text, *_ = self.result_column_struct or ([], False, False)
        connection: Any = self._dbapi_connection.dbapi_connection
        return _Cursor(connection, [column.keyname for column in columns] if is_text else [])

    def post_exec(self) -> None:
        """Given more columns than a select has, SQLAlchemy would match them by name.

        Told that the statement is text with columns, it matches the first ones by position.
        """
        if not self.result_column_struct:
            return
        columns, are_ordered, _, ad_hoc, loose = self.result_column_struct
        if are_ordered and len(columns) == len(self.cursor.selected) < len(self.cursor.description):
            # There it tells columns apart by their first objects, which a repeated one lacks.
            columns = [x._replace(objects=(object(), *x.objects)) for x in columns]
            self.result_column_struct = (columns, True, True, ad_hoc, loose)


class _DateTime(types.DateTime):
    def result_processor(self, dialect: Any, coltype: object) -> Any:
        """A result whose times are all midnight holds dates."""
        return lambda x: datetime.combine(x, time()) if type(x) is date else x


class Dialect(DefaultDialect):
    name = driver = "gammatwo"
    statement_compiler = _Compiler
    preparer = _Preparer
    execution_ctx_cls = _Context
    colspecs = {types.DateTime: _DateTime}  # noqa: RUF012
    supports_statement_cache = supports_native_boolean = True
    div_is_floordiv = False

    @classmethod
    def import_dbapi(cls) -> Any:
        return dbapi

    def create_connect_args(self, url: Any) -> tuple[list[Any], dict[str, Any]]:
        try:
            settings = {key: _SETTINGS[key](value) for key, value in url.query.items()}
        except (AttributeError, KeyError, TypeError, ValueError):
            settings = None
        if settings is None or url.host or not url.database:
            raise exc.ArgumentError(
                "Write the URL as gammatwo:///people.g2?within=0.05, with four slashes for an "
                f"absolute path. It takes {', '.join(_SETTINGS)}."
            )
        return [url.database], settings

    def do_ping(self, dbapi_connection: Any) -> bool:
        return True

    def get_schema_names(self, connection: Any, **options: Any) -> list[str]:
        return ["main"]

    def get_table_names(self, connection: Any, schema: Any = None, **options: Any) -> list[str]:
        return [(_schema_of(connection).table or "data").rpartition(".")[2]]

    def has_table(self, connection: Any, table_name: str, schema: Any = None, **_: Any) -> bool:
        return name_key(table_name) == name_key(self.get_table_names(connection)[0])

    def get_columns(self, connection: Any, table_name: str, schema: Any = None, **_: Any) -> Any:
        if not self.has_table(connection, table_name):
            raise exc.NoSuchTableError(table_name)
        declared = _schema_of(connection)
        kinds = {column.name: _TYPES[type_of(column)] for column in declared.columns}
        return [
            {
                "name": name,
                "type": kinds.get(name, types.String)(),
                "nullable": True,
                "default": None,
            }
            for name in declared.fields()
        ]

    def get_pk_constraint(self, *_: Any, **options: Any) -> Any:
        return {"constrained_columns": [], "name": None}

    def _none(self, *_: Any, **options: Any) -> list[Any]:
        return []

    get_view_names = get_foreign_keys = get_indexes = _none


def _schema_of(connection: Any) -> Schema:
    return session_of(connection.connection.dbapi_connection.table).schema

"""The SQLAlchemy dialect, for URLs such as gammatwo:///people.g2?std=20&min_count=100."""

from typing import Any

from sqlalchemy import exc, types
from sqlalchemy.dialects.postgresql.base import RESERVED_WORDS
from sqlalchemy.engine.default import DefaultDialect
from sqlalchemy.sql.compiler import IdentifierPreparer, SQLCompiler

from gammatwo import dbapi
from gammatwo.records.names import name_key
from gammatwo.records.schema import Schema
from gammatwo.tables.dialect import sandbox
from gammatwo.tables.sql.listings import type_of
from gammatwo.tables.table import desk_of

_TYPES = {sandbox.TEXT: types.String, sandbox.BIGINT: types.BigInteger, sandbox.DATE: types.Date}
_TYPES |= {sandbox.DOUBLE: types.Double, sandbox.BOOLEAN: types.Boolean}
_SETTINGS: dict[str, Any] = {"std": float, "min_count": float, "source": str}


class _Compiler(SQLCompiler):
    def limit_clause(self, select: Any, **options: Any) -> str:
        clauses = {"LIMIT": select._limit_clause, "OFFSET": select._offset_clause}
        given = ((word, clause) for word, clause in clauses.items() if clause is not None)
        return "".join(f" {word} {self.process(clause, **options)}" for word, clause in given)


class _Preparer(IdentifierPreparer):
    reserved_words = RESERVED_WORDS | {"qualify", "pivot", "unpivot", "describe", "show"}


class Dialect(DefaultDialect):
    name = driver = "gammatwo"
    statement_compiler = _Compiler
    preparer = _Preparer
    supports_statement_cache = supports_native_boolean = True
    div_is_floordiv = False

    @classmethod
    def import_dbapi(cls) -> Any:
        return dbapi

    def create_connect_args(self, url: Any) -> tuple[list[Any], dict[str, Any]]:
        try:
            settings = {key: _SETTINGS[key](value) for key, value in url.query.items()}
        except (KeyError, TypeError, ValueError):
            settings = None
        if settings is None or url.host or not url.database:
            raise exc.ArgumentError(
                "Write the URL as gammatwo:///people.g2?std=20, with four slashes for an absolute "
                f"path. It takes {', '.join(_SETTINGS)}."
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
    return desk_of(connection.connection.dbapi_connection.table).schema

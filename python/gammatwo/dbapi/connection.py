"""Connections and cursors."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any, Self

from gammatwo import _checks
from gammatwo._errors import BudgetExceeded, DataChanged
from gammatwo.api.table import MinCount, PrivateTable, session_of
from gammatwo.dbapi import standard
from gammatwo.dbapi.description import described
from gammatwo.dbapi.parameters import bound
from gammatwo.results.result import Result, with_warnings
from gammatwo.statements.statement import Statement
from gammatwo.strategy.interface import Options

Row = tuple[Any, ...]


def connect(
    store: str | os.PathLike[str],
    std: float | None = None,
    min_count: MinCount = None,
    source: object = None,
    within: float | None = None,
) -> Connection:
    """`std` or `within`, and `min_count`, hold for every statement. `source` is as for
    PrivateTable.open."""
    with _translated():
        if std is not None:
            _checks.positive("std", std)
        table = PrivateTable.open(store, source)
        session_of(table).resolved(Options(std, within=within))
        return Connection(table, std, min_count, within)


class _Closable:
    _is_closed = False

    def close(self) -> None:
        self._is_closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _require_open(self) -> None:
        if self._is_closed:
            raise standard.InterfaceError(f"The {type(self).__name__.lower()} is closed.")


class Connection(_Closable):
    def __init__(
        self,
        table: PrivateTable,
        std: float | None,
        min_count: MinCount,
        within: float | None = None,
    ) -> None:
        self.table = table
        self._options = Options(std, min_count, within=within)

    def cursor(self) -> Cursor:
        self._require_open()
        return Cursor(self)

    def commit(self) -> None:
        self._require_open()

    def rollback(self) -> None:
        """What was spent stays spent."""
        self._require_open()


class Cursor(_Closable):
    """`notes` are those of the last result."""

    arraysize = 1
    description: list[Row] | None
    notes: list[str]
    _rows: Iterator[Row] | None

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._forget()

    def execute(self, operation: str, parameters: Sequence[object] | None = None) -> Self:
        self._require_open()
        (connection := self.connection)._require_open()
        self._forget()
        session, options = session_of(connection.table), connection._options
        with _translated():
            zone = session.schema.source.spelling().time_zone
            sql = bound(operation, () if parameters is None else parameters, zone)
            result = session.last_result(sql, options)
            (result,) = with_warnings(
                session.results([sql], options) if result is None else [result]
            )

        def compiled() -> Statement:
            return session.prepared([sql], options)[0][0].statement

        names = self._in_order(result, compiled)
        self.description = described(result, compiled, names)
        self.rowcount, self.notes = len(result), result.notes
        self._rows = (tuple(map(row.__getitem__, names)) for row in result)
        return self

    def executemany(self, operation: str, parameters: object) -> None:
        raise standard.NotSupportedError("A store takes only SELECT. Call execute for each.")

    def fetchone(self) -> Row | None:
        return next(iter(self), None)

    def fetchmany(self, size: int | None = None) -> list[Row]:
        return list(islice(self, self.arraysize if size is None else size))

    def fetchall(self) -> list[Row]:
        return list(self)

    def __iter__(self) -> Iterator[Row]:
        self._require_open()
        if self._rows is None:
            raise standard.ProgrammingError("There is no result to fetch. Call execute first.")
        return self._rows

    def setinputsizes(self, sizes: object) -> None:
        """Nothing needs sizing."""

    def setoutputsize(self, size: object, column: object = None) -> None:
        """Nothing needs sizing."""

    def _in_order(self, result: Result, compiled: Callable[[], Statement]) -> list[str]:
        """Each error bar is beside its value, as in a Result."""
        return result.columns

    def _forget(self) -> None:
        self.description, self.rowcount, self.notes, self._rows = None, -1, [], None


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise standard.ProgrammingError(str(error)) from error
    except (BudgetExceeded, DataChanged, OSError) as error:
        raise standard.OperationalError(str(error)) from error

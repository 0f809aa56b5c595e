"""The cache of prepared statements."""

import threading
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from gammatwo.schema.schema import Schema
from gammatwo.sql.lower import CompileOptions
from gammatwo.statements.compiler import Compiler
from gammatwo.statements.outline import Outline, outline_of
from gammatwo.statements.statement import Statement

_MOST_REMEMBERED_BYTES = 1 << 25


class Sized(Protocol):
    size: int


Prepared = TypeVar("Prepared", bound=Sized)


class PreparedStatements(Generic[Prepared]):
    def __init__(self, schema: Schema, prepare: Callable[[str, Statement], Prepared]) -> None:
        self._known: dict[tuple[str | Outline, CompileOptions], Prepared] = {}
        self._compiler = Compiler(schema)
        self._prepare = prepare
        self._size = 0.0
        self._lock = threading.Lock()

    def cached(self, sql: str, options: CompileOptions) -> Prepared | None:
        known = self._known.get((sql, options))
        if known is None and ("--" in sql or "/*" in sql):  # as tools mark each request
            known = self._known.get((outline_of(sql) or sql, options))
        return known

    def prepared(self, sql: object, options: CompileOptions) -> Prepared:
        if not isinstance(sql, str):
            raise TypeError(f"A statement must be text, not {type(sql).__name__}.")
        if known := self._known.get((sql, options)):
            return known
        outline = outline_of(sql)
        if known := self._known.get(key := (outline or sql, options)):
            return known
        known = self._prepare(sql, self._compiler.statement(sql, outline, options))
        with self._lock:
            if known.size < _MOST_REMEMBERED_BYTES / 16:
                for each in (x for x in (key, (sql, options)) if x not in self._known):
                    self._known[each] = known
                    self._size += known.size
            while self._size > 2 * _MOST_REMEMBERED_BYTES:  # most are counted under two keys
                self._size -= self._known.pop(next(iter(self._known))).size
        return known

"""The one cache of prepared statements and of their parts.

An entry depends only on its key and on the schema, and never on what has been measured. So it is
stale only when the schema changes, at a seal or an amendment, and a new schema gets a new cache.

A dashboard asks a few SELECTs under many filters, so there are four kinds of entry:

    a prepared statement    by its text, and by its outline, which leaves out comments
    one plain SELECT        by its text less its WHERE
    a compiled test         by its text
    a parsed test           by its text less its literals

They share one bound on their size. The oldest go first, and a part is new again when it is used.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from sqlglot import exp
from sqlglot.errors import TokenError

from gammatwo.queries.axes import Coded
from gammatwo.schema.columns import Column
from gammatwo.schema.schema import Schema
from gammatwo.schema.time import Time
from gammatwo.schema.timestamps import Timestamps
from gammatwo.sql.dialect.syntax import Expr, has_only, rewritten
from gammatwo.sql.expressions.compiler import Expressions
from gammatwo.sql.expressions.conditions import Filter, combined
from gammatwo.sql.lower import CompileOptions
from gammatwo.sql.parse import parse_query
from gammatwo.sql.relation import Scan, nodes_of
from gammatwo.sql.scopes import Scope
from gammatwo.statements.editions import Changes
from gammatwo.statements.outline import Outline, literals_apart, outline_of
from gammatwo.statements.statement import Statement

MOST_BYTES = 1 << 26
_BYTES_PER_PART, _BYTES_PER_CHARACTER, _BYTES_PER_SUM = 2000, 200, 400
_LONGEST_IN_PARTS = 2000  # a longer statement may pass a limit that none of its parts does
# The parser keeps the literals of these as they were written.
_PLAIN: set[type] = {exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between, exp.In, exp.Is}
_PLAIN |= {exp.And, exp.Or, exp.Not, exp.Paren, exp.Neg, exp.Cast, exp.DataType, exp.Boolean}
_PLAIN |= {exp.Column, exp.Identifier, exp.Literal, exp.Null}


class Sized(Protocol):
    size: int  # in bytes


Prepared = TypeVar("Prepared", bound=Sized)


class _Test(NamedTuple):
    filter: Filter
    reached_past: list[Column | Time]


class PreparedStatements(Generic[Prepared]):
    def __init__(self, schema: Schema, prepare: Callable[[str, Statement], Prepared]) -> None:
        self._schema = schema
        self._prepare = prepare
        self._changes = Changes(schema)
        self._earlier: PreparedStatements[Prepared] | None = None
        self._entries: dict[Hashable, Any] = {}
        self._sizes: OrderedDict[Hashable, int] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def cached(self, sql: str, options: CompileOptions) -> Prepared | None:
        found: Prepared | None = self._entries.get((sql, options))
        if found is None and ("--" in sql or "/*" in sql):  # as tools mark each request
            found = self._entries.get((outline_of(sql) or sql, options))
        return found

    def prepared(self, sql: object, options: CompileOptions) -> Prepared:
        if not isinstance(sql, str):
            raise TypeError(f"A statement must be text, not {type(sql).__name__}.")
        found: Prepared | None = self._entries.get((sql, options))
        if found is None:
            outline = outline_of(sql)
            if (found := self._entries.get((outline or sql, options))) is None:
                found = self._prepare(sql, self._earliest(sql, outline, options))
                self._keep((outline or sql, options), found, found.size)
                self._keep((sql, options), found, found.size)
        return found

    def earlier(self) -> Iterator["PreparedStatements[Prepared]"]:
        """Yields the cache of the schema as it was before each amendment, latest first."""
        cache = self
        while (schema := cache._schema.earlier) is not None:
            cache._earlier = cache._earlier or PreparedStatements(schema, self._prepare)
            yield (cache := cache._earlier)

    def _keep(self, key: Hashable, entry: object, size: int) -> None:
        with self._lock:
            if size < MOST_BYTES / 32:
                self._size += size - self._sizes.get(key, 0)
                self._entries[key], self._sizes[key] = entry, size
            while self._size > MOST_BYTES:
                key, size = self._sizes.popitem(last=False)
                self._size -= size
                del self._entries[key]

    def _part(self, key: Hashable) -> Any:
        with self._lock:
            if (entry := self._entries.get(key)) is not None:
                self._sizes.move_to_end(key)
        return entry

    def _earliest(self, sql: str, outline: Outline | None, options: CompileOptions) -> Statement:
        """Compiles against the earliest schema in which the statement means what it does now."""
        statement, cache = self._statement(sql, outline, options), self
        if self._schema.earlier is None:
            return statement
        needed = self._changes.needed_by(statement.queries)
        for earlier in self.earlier():
            if max(needed, default=0) >= len(earlier._schema.columns):
                break
            try:
                statement, cache = earlier._statement(sql, outline, options), earlier
            except ValueError:  # It names what is new, though no sum depends on that.
                break
            needed = earlier._changes.needed_by(statement.queries)
        statement.add_notes(cache._changes.notes_on(needed))
        return statement

    def _statement(self, sql: str, outline: Outline | None, options: CompileOptions) -> Statement:
        """Whatever is amiss in a part is reported from the whole text."""
        if outline is None or len(sql) > _LONGEST_IN_PARTS:
            return Statement(sql, self._schema, options)
        if kept := self._part(key := ("select", outline.head, outline.tail, options)):
            like: Statement = kept[0]
            if where := self._where(outline, kept[1]):
                plan = like.plan.under(*where)  # its trial holds for no more rows than it had
                if max(plan.most_rows.values()) <= max(like.plan.most_rows.values()):
                    return like.under(sql, plan)
        statement = Statement(sql, self._schema, options)
        measured, *others = statement.plan.measured.values()
        # The values of a key that is finer than hours are listed only as far as WHERE allows.
        has_hours = any(isinstance(x.guide, Timestamps) for x in self._schema.columns)
        follows_where = has_hours and any(type(x.input) is Coded for x in measured.selected.keys)
        # A statement with no rows has not been tried on a blank one.
        if statement.most_rows and not (others or follows_where):
            (scan,) = (x for x in nodes_of(statement.plan.root) if isinstance(x, Scan))
            if (where := self._where(outline, scan.qualifiers)) and where.filter == measured.where:
                size = _size_of(sql) + _BYTES_PER_SUM * statement.sums
                self._keep(key, (statement, scan.qualifiers), size)
        return statement

    def _where(self, outline: Outline, tables: tuple[str, ...]) -> _Test | None:
        try:
            tests = [
                self._part(("test", x, tables)) or self._test(x, tables) for x in outline.tests
            ]
        except (ValueError, RecursionError, TokenError):
            return None
        where = combined(True, [test.filter for test in tests], self._schema.shape)
        return _Test(where, [column for test in tests for column in test.reached_past])

    def _test(self, text: str, tables: tuple[str, ...]) -> _Test:
        form, literals = literals_apart(text)
        if (parsed := self._part(("parsed", form, tables))) is not None:
            fresh = (exp.Literal(this=this, is_string=is_text) for this, is_text in literals)
            node = rewritten(parsed, lambda x: next(fresh) if type(x) is exp.Literal else None)
        else:
            select = parse_query(f"SELECT 1 WHERE {text}", self._schema.today)
            if not (isinstance(select, exp.Select) and has_only(select, "expressions", "where")):
                raise ValueError("It is more than a test.")
            node = Scope.of_table(self._schema, tables).resolved(select.args["where"].this)
            if _literals_in(node) == literals and len({*literals}) == len(literals):
                self._keep(("parsed", form, tables), node, _size_of(text))
        expressions = Expressions(self._schema)
        expressions.check(node)
        test = _Test(expressions.filter(node), list(expressions.reached_past))
        if test.filter.rest is None:  # any other may hold large lookup tables
            self._keep(("test", text, tables), test, _size_of(text))
        return test


def _size_of(text: str) -> int:
    return _BYTES_PER_PART + _BYTES_PER_CHARACTER * len(text)


def _literals_in(node: Expr) -> list[tuple[str, bool]] | None:
    """Lists those of a plain test, in the order that `rewritten` meets them."""
    parts: list[Expr] = []
    rewritten(node, parts.append)
    if not all(type(part) in _PLAIN for part in parts):
        return None
    return [(part.name, part.is_string) for part in parts if type(part) is exp.Literal]

"""Statements from their text, with each part compiled once.

A dashboard asks a few SELECTs under many filters. So a statement is kept for its text less its
WHERE, a test for its text, and a parsed test for its text less its literals.
"""

from typing import Any, NamedTuple

from sqlglot import exp
from sqlglot.errors import TokenError

from gammatwo.schema.columns import Column
from gammatwo.schema.schema import Schema
from gammatwo.schema.time import Time
from gammatwo.sql.dialect.syntax import has_only, rewritten
from gammatwo.sql.expressions.compiler import Expressions
from gammatwo.sql.expressions.conditions import Filter, combined
from gammatwo.sql.lower import CompileOptions
from gammatwo.sql.parse import parse_query
from gammatwo.sql.scopes import Scope
from gammatwo.statements.outline import Outline, literals_apart
from gammatwo.statements.statement import Statement

_MOST_KEPT = 256
_LONGEST_KEPT = 2000
_MOST_SUMS_KEPT = 5000
# The parser keeps the literals of these as they were written.
_PLAIN: set[type] = {exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between, exp.In, exp.Is}
_PLAIN |= {exp.And, exp.Or, exp.Not, exp.Paren, exp.Neg, exp.Cast, exp.DataType, exp.Boolean}
_PLAIN |= {exp.Column, exp.Identifier, exp.Literal, exp.Null}


class _Test(NamedTuple):
    filter: Filter
    reached_past: tuple[Column | Time, ...]


class Compiler:
    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._selects: dict[tuple[str, str, CompileOptions], Statement] = {}
        self._parsed: dict[tuple[object, ...], Any] = {}
        self._tests: dict[tuple[str, tuple[str, ...]], _Test] = {}

    def statement(self, sql: str, outline: Outline | None, options: CompileOptions) -> Statement:
        """Whatever is amiss is reported from the whole text."""
        if outline is None or len(sql) > _LONGEST_KEPT:
            return Statement(sql, self._schema, options)
        like = self._selects.get(key := (outline.head, outline.tail, options))
        if like is not None and (where := self._where(outline, like.tables)) is not None:
            return like.under(*where)
        statement = Statement(sql, self._schema, options)
        # One with no rows has not been tried on a blank one.
        if (
            len(statement.measured) == 1
            and statement.most_rows
            and not statement.keys_follow_where
            and statement.sums <= _MOST_SUMS_KEPT
        ):
            where = self._where(outline, statement.tables)
            if where is not None and where.filter == statement.measured[0].where:
                _keep(self._selects, key, statement)
        return statement

    def _where(self, outline: Outline, tables: tuple[str, ...]) -> _Test | None:
        try:
            tests = [self._tests.get((x, tables)) or self._test(x, tables) for x in outline.tests]
        except (ValueError, RecursionError, TokenError):
            return None
        where = combined(True, [test.filter for test in tests], self._schema.shape)
        return _Test(where, tuple(column for test in tests for column in test.reached_past))

    def _test(self, text: str, tables: tuple[str, ...]) -> _Test:
        form, literals = literals_apart(text)
        if (parsed := self._parsed.get((form, tables))) is not None:
            fresh = (exp.Literal(this=this, is_string=is_text) for this, is_text in literals)
            node = rewritten(parsed, lambda x: next(fresh) if type(x) is exp.Literal else None)
        else:
            node = self._resolved(text, tables)
            if _literals_in(node) == literals and len({*literals}) == len(literals):
                _keep(self._parsed, (form, tables), node)
        expressions = Expressions(self._schema)
        expressions.check(node)
        test = _Test(expressions.filter(node), tuple(expressions.reached_past))
        if test.filter.rest is None:  # any other may hold large tables
            _keep(self._tests, (text, tables), test)
        return test

    def _resolved(self, text: str, tables: tuple[str, ...]) -> Any:
        select = parse_query(f"SELECT 1 WHERE {text}", self._schema.today)
        scope = Scope.of_schema(self._schema, tables)
        if not (isinstance(select, exp.Select) and has_only(select, "expressions", "where")):
            raise ValueError("It is more than a test.")

        def meaning_of(column: Any) -> Any:
            if (entry := scope.find(column)) is None:
                raise scope.missing(column)
            return entry.meaning

        return scope.resolved(select.args["where"].this, meaning_of)


def _literals_in(node: Any) -> list[tuple[str, bool]] | None:
    """In the order that `rewritten` meets them. None unless the test is plain."""
    parts: list[Any] = []
    rewritten(node, parts.append)
    if not all(type(part) in _PLAIN for part in parts):
        return None
    return [(part.name, part.is_string) for part in parts if type(part) is exp.Literal]


def _keep(kept: dict[Any, Any], key: object, value: object) -> None:
    """Safe in any thread."""
    if len(kept) >= _MOST_KEPT:
        kept.clear()
    kept[key] = value

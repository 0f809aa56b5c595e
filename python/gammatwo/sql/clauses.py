"""The clauses of one SELECT, with their names resolved."""

from __future__ import annotations

import itertools
from typing import Any

from sqlglot import exp

from gammatwo.results.arrangements import Ordering
from gammatwo.sql.dialect.syntax import bare, has_only, is_literal, literal, rewritten, shown
from gammatwo.sql.headings import heading_of
from gammatwo.sql.scopes import Scope, has_aggregate, is_aggregate

MOST_ITEMS = 100
MOST_GROUPING_SETS = 64
_KNOWN = {"expressions", "from_", "where", "group", "having", "order", "limit", "offset"}
_KNOWN |= {"with_", "joins", "distinct", "qualify", "windows"}


class Clauses:
    """`sets` lists the keys of each grouping set, by their places in `keys`."""

    def __init__(self, select: Any, scope: Scope) -> None:
        given = select.args
        for clause in (name for name in given if given[name] and name not in _KNOWN):
            raise ValueError(f"{clause.upper().rstrip('_')} is not supported. Leave it out.")
        if given.get("distinct") and not has_only(given["distinct"]):
            raise ValueError("DISTINCT ON is not supported. Use GROUP BY, then QUALIFY.")
        self._scope = scope
        self._windows = {window.name.casefold(): window for window in given.get("windows") or []}
        self.is_distinct = bool(given.get("distinct"))
        self.names: list[str] = []
        self.items: list[Any] = []
        self.keys: list[Any] = []
        self.has_star = False
        for node in select.expressions:
            self._add(node)
        if not self.items or len(select.expressions) > MOST_ITEMS:
            raise ValueError(f"SELECT takes from 1 column to the limit of {MOST_ITEMS}.")
        self.where = given.get("where") and self._resolved(given["where"].this)
        self.sets = self._sets(given["group"]) if given.get("group") else None
        self.having, self.qualify = (
            given.get(name) and self._resolved(given[name].this, after_grouping=True)
            for name in ("having", "qualify")
        )
        self.order = self._order(given.get("order"))
        start, count = (_row_count(given.get(clause)) for clause in ("offset", "limit"))
        self.window = slice(start, None if count is None else (start or 0) + count)
        if self.sets is None and (self.having or any(map(has_aggregate, self.outputs))):
            self.sets = [()]

    @property
    def outputs(self) -> list[Any]:
        """All that is worked out after grouping."""
        tests = [test for test in (self.having, self.qualify) if test]
        return [*self.items, *tests, *(ordering.key for ordering in self.order)]

    def group_by_items(self) -> None:
        self.sets = [self._places(self.items)]

    def _add(self, node: Any) -> None:
        if isinstance(node, exp.Star) or (isinstance(node, exp.Column) and node.is_star):
            self.has_star = True
            for entry in self._scope.starred(node):
                self.names.append(entry.name)
                self.items.append(self._scope.copied(entry.meaning))
            return
        written = node.unalias()
        self.items.append(self._resolved(written))
        name = node.alias or heading_of(rewritten(written, self._as_spelled))
        is_taken = name in self.names and not node.alias
        self.names.append(f"{name}_{len(self.items)}" if is_taken else name)

    def _as_spelled(self, node: Any) -> Any:
        if isinstance(node, exp.Query):
            return node.copy()
        entry = self._scope.find(node) if isinstance(node, exp.Column) else None
        return entry and self._scope.copied(entry.name)

    def _named(self, column: Any) -> Any:
        """The selected item of this name, if there is one."""
        pairs = zip(self.names, self.items, strict=False)
        wanted = None if column.table else column.name.casefold()
        return next((item for name, item in pairs if name.casefold() == wanted), None)

    def _resolved(self, node: Any, after_grouping: bool = False) -> Any:
        """A column hides an item of its name, except where grouping has put it out of reach."""

        def meaning_of(column: Any) -> Any:
            entry, item = self._scope.find(column), self._named(column)
            if entry is None and item is None:
                raise self._scope.missing(column)
            if entry is not None and item is not None and after_grouping:
                is_key = bare(self._scope.copied(entry.meaning)) in self.keys
                if not (is_key or _is_within_aggregate(column)) and (
                    self.keys or has_aggregate(item)
                ):
                    return item
            return item if entry is None else entry.meaning

        if self._windows or node.find(exp.Window):
            node = node.transform(self._written_out)
        return bare(self._scope.resolved(node, meaning_of))

    def _written_out(self, node: Any) -> Any:
        """A window, with the clauses of the one that it names."""
        for _ in range(len(self._windows) + 1):
            if not (isinstance(node, exp.Window) and node.args.get("alias")):
                return node
            if (base := self._windows.get(node.text("alias").casefold())) is None:
                break
            node.set("alias", base.args.get("alias") and base.args["alias"].copy())
            for clause in ("partition_by", "order", "spec"):
                node.set(clause, node.args.get(clause) or base.copy().args.get(clause))
        raise ValueError(f"There is no window {node.text('alias')[:80]!r}. Define it with WINDOW.")

    def _referenced(self, node: Any, clause: str) -> Any:
        """By position, by name or written out."""
        if is_literal(node := bare(node)):
            position = literal(node)
            if not isinstance(position, int) or not 1 <= position <= len(self.items):
                raise ValueError(
                    f"{clause} {shown(node)} is not a position from 1 to {len(self.items)}."
                )
            return self.items[position - 1]
        if clause == "GROUP BY":
            return self._resolved(node)
        item = self._named(node) if isinstance(node, exp.Column) else None
        return self._resolved(node, after_grouping=True) if item is None else item

    def _sets(self, group: Any) -> list[tuple[int, ...]]:
        if not has_only(group, "expressions", "all"):
            raise ValueError("Write GROUP BY ROLLUP (a, b), CUBE (a, b) or GROUPING SETS (...).")
        if not group.expressions:  # GROUP BY ALL
            plain = [
                x for x in self.items if not (has_aggregate(x) or x.find(exp.Window, exp.Query))
            ]
            return [self._places(plain)]
        sets: list[tuple[int, ...]] = [()]
        for node in group.expressions:
            choices = self._choices(node)
            _require_few(len(sets) * len(choices))
            sets = [tuple(dict.fromkeys(a + b)) for a in sets for b in choices]
        return sets

    def _choices(self, node: Any) -> list[tuple[int, ...]]:
        if isinstance(node, exp.GroupingSets):
            return [choice for part in node.expressions for choice in self._choices(part)]
        if not isinstance(node, exp.Rollup | exp.Cube):
            nodes = node.expressions if isinstance(node, exp.Tuple) else [node]
            return [self._places([self._referenced(part, "GROUP BY") for part in nodes])]
        parts = [self._choices(part)[0] for part in node.expressions]
        _require_few(2 ** len(parts) if isinstance(node, exp.Cube) else len(parts) + 1)
        counts = range(len(parts), -1, -1)
        if isinstance(node, exp.Rollup):
            return [sum(parts[:count], ()) for count in counts]
        return [sum(some, ()) for count in counts for some in itertools.combinations(parts, count)]

    def _places(self, keys: list[Any]) -> tuple[int, ...]:
        for key in map(bare, keys):
            if has_aggregate(key):
                raise ValueError(
                    "GROUP BY takes columns, not aggregates. Use HAVING to filter on those."
                )
            if key not in self.keys:
                self.keys.append(key)
        if len(self.keys) > MOST_ITEMS:
            raise ValueError(f"GROUP BY is past the limit of {MOST_ITEMS} keys.")
        return tuple(dict.fromkeys(self.keys.index(bare(key)) for key in keys))

    def _order(self, order: Any) -> list[Ordering]:
        orderings: list[Ordering] = []
        for node in order.expressions[:MOST_ITEMS] if order else []:
            is_all = isinstance(node.this, exp.Var) and node.this.name.upper() == "ALL"
            keys = self.items if is_all else [self._referenced(node.this, "ORDER BY")]
            flags = bool(node.args.get("desc")), bool(node.args.get("nulls_first"))
            orderings += [Ordering(key, *flags) for key in keys]
        return orderings


def _is_within_aggregate(node: Any) -> bool:
    while node is not None and not is_aggregate(node):
        node = node.parent
    return node is not None


def _require_few(count: int) -> None:
    if count > MOST_GROUPING_SETS:
        raise ValueError(
            f"GROUP BY is past the limit of {MOST_GROUPING_SETS} grouping sets. Use fewer keys."
        )


def _row_count(clause: Any) -> int | None:
    if clause is None:
        return None
    node = clause.args.get("expression") or clause.args.get("count")
    options = clause.args.get("limit_options")
    is_plain = has_only(clause, "expression", "count", "direction", "limit_options")
    count = (
        literal(node) if node and is_plain and (not options or has_only(options, "rows")) else None
    )
    if not isinstance(count, int) or count < 0:
        raise ValueError("LIMIT and OFFSET each take one whole number of rows.")
    return count

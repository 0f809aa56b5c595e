"""The names in each clause of one SELECT are resolved here."""

from typing import Any

from sqlglot import exp

from gammatwo.sql.dialect.syntax import bare, has_only, is_literal, literal, rewritten, shown
from gammatwo.sql.headings import heading_of
from gammatwo.sql.relation import Ordering
from gammatwo.sql.scopes import Scope, column_named, has_aggregate, is_aggregate

MOST_ITEMS = 100
_KNOWN = {"expressions", "from_", "where", "group", "having", "order", "limit", "offset"}
_KNOWN |= {"with_", "joins", "distinct", "qualify", "windows"}


class Clauses:
    """`outputs` holds the items, and then what QUALIFY and ORDER BY need beside them."""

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
        self._keys: list[Any] = []
        self.has_star = False
        for node in select.expressions:
            self._add(node)
        if not self.items or len(select.expressions) > MOST_ITEMS:
            raise ValueError(f"SELECT takes from 1 column to the limit of {MOST_ITEMS}.")
        self.where = given.get("where") and self._resolved(given["where"].this)
        self.group = self._group(given["group"]) if given.get("group") else None
        self.having, self.qualify = (
            given.get(name) and self._resolved(given[name].this, after_grouping=True)
            for name in ("having", "qualify")
        )
        self.order = self._order(given.get("order"))
        start, count = (_row_count(given.get(clause)) for clause in ("offset", "limit"))
        self.rows = slice(start, None if count is None else (start or 0) + count)
        self.outputs = self.items + [self.qualify] * bool(self.qualify)
        self.outputs += dict.fromkeys(x.key for x in self.order if x.key not in self.items)
        if self.group is None and (self.having or any(map(has_aggregate, self.outputs))):
            self.group = []

    def _add(self, node: Any) -> None:
        if isinstance(node, exp.Star) or (isinstance(node, exp.Column) and node.is_star):
            self.has_star = True
            for entry in self._scope.starred(node):
                self.names.append(entry.name)
                self.items.append(self._scope.reference(entry))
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
        return entry and column_named(entry.name)

    def _named(self, column: Any) -> Any:
        pairs = zip(self.names, self.items, strict=False)
        wanted = None if column.table else column.name.casefold()
        return next((item for name, item in pairs if name.casefold() == wanted), None)

    def _resolved(self, node: Any, after_grouping: bool = False) -> Any:
        """A column hides an item of its name, except where grouping has put it out of reach."""

        def item_for(column: Any) -> Any:
            if (item := self._named(column)) is None or (entry := self._scope.find(column)) is None:
                return item
            if not after_grouping or _is_within_aggregate(column):
                return None
            is_key = bare(self._scope.reference(entry)) in self._keys
            return item if not is_key and (self._keys or has_aggregate(item)) else None

        if self._windows or node.find(exp.Window):
            node = node.transform(self._written_out)
        return bare(self._scope.resolved(node, item_for))

    def _written_out(self, node: Any) -> Any:
        """A window takes the clauses of the one that it names."""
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
        """A key may be given by position, by name or written out."""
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

    def _group(self, group: Any) -> list[Any]:
        if not has_only(group, "expressions", "all"):
            raise ValueError("Write GROUP BY ROLLUP (a, b), CUBE (a, b) or GROUPING SETS (...).")
        if group.expressions:
            return list(map(self._grouping, group.expressions))
        plain = [x for x in self.items if not (has_aggregate(x) or x.find(exp.Window, exp.Query))]
        return [self._tuple(plain)]  # GROUP BY ALL

    def _grouping(self, node: Any) -> Any:
        """ROLLUP, CUBE and GROUPING SETS stay as they are, with a tuple of keys at each leaf."""
        if isinstance(node, exp.Rollup | exp.Cube | exp.GroupingSets):
            return type(node)(expressions=list(map(self._grouping, node.expressions)))
        nodes = node.expressions if isinstance(node, exp.Tuple) else [node]
        return self._tuple([self._referenced(part, "GROUP BY") for part in nodes])

    def _tuple(self, keys: list[Any]) -> exp.Tuple:
        if any(map(has_aggregate, keys)):
            raise ValueError(
                "GROUP BY takes columns, not aggregates. Use HAVING to filter on those."
            )
        self._keys += map(bare, keys)
        return exp.tuple_(*keys)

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


def _row_count(clause: Any) -> int | None:
    if clause is None:
        return None
    node = clause.args.get("expression") or clause.args.get("count")
    options = clause.args.get("limit_options")
    is_plain = has_only(clause, "expression", "count", "direction", "limit_options")
    is_plain &= not options or has_only(options, "rows")
    count = literal(node) if node and is_plain else None
    if not isinstance(count, int) or count < 0:
        raise ValueError("LIMIT and OFFSET each take one whole number of rows.")
    return count

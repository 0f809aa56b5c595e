"""Binding turns a parsed query into a relation tree, with a reference in place of each name."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, TypeAlias

from sqlglot import exp

from gammatwo.schema.names import name_key
from gammatwo.schema.schema import Schema
from gammatwo.sql import relation
from gammatwo.sql.clauses import Clauses
from gammatwo.sql.dialect.syntax import Attached, Expr, filled, has_only, rewritten, shown, slot
from gammatwo.sql.relation import Project, Relation, hidden_name, is_rows, names_of
from gammatwo.sql.rewrites.merge_subqueries import merge_subqueries
from gammatwo.sql.scopes import Entry, Scope, bare_column, has_aggregate, is_aggregate

MOST_SELECTS = 100
_NO_JOIN = (
    "A join of the table's rows is not supported. The owner can make a view that joins them, and "
    "load that. Results of GROUP BY can be joined."
)

# A query that WITH names is bound when it is first read, and comes with its own column aliases.
_Named: TypeAlias = Mapping[str, tuple[Callable[[], Relation], list[str]]]


def bind(query: exp.Query, schema: Schema) -> Relation:
    """Gives a tree whose rows are groups, and refuses a query that would show single rows."""
    return _Binder(schema).result(query, {})


class _Binder:
    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._starred: set[Relation] = set()
        self._selects = 0

    def result(self, node: Any, named: _Named) -> Relation:
        if is_rows(tree := self._query(node, named)):
            raise ValueError(self._refusal(tree))
        return tree

    def _refusal(self, rows: Relation) -> str:
        """The message names a column of the table, whatever a subquery has called it."""
        merged = merge_subqueries(rows)
        if rows in self._starred or not isinstance(merged, Project):
            return "SELECT * would reveal single rows. Use COUNT(*), with GROUP BY."
        columns = (item.find(exp.Column) for item in merged.items[: len(merged.names)])
        return bare_column(next(filter(None, columns), merged.items[0]))

    def _query(self, node: Any, named: _Named) -> Relation:
        self._selects += 1
        if self._selects > 3 * MOST_SELECTS:
            raise ValueError(f"The statement is past the limit of {MOST_SELECTS} SELECTs.")
        if (clause := node.args.get("with_")) and clause.args.get("recursive"):
            raise ValueError("WITH RECURSIVE is not supported. Use a window function.")
        for part in clause.expressions if clause else []:
            bound = cache(partial(self._query, part.this, named))
            named = {**named, part.alias.casefold(): (bound, part.alias_column_names)}
        if isinstance(node, exp.Select):
            return self._select(node, *self._from(node, named), named)
        if isinstance(node, exp.Subquery):
            if has_only(node, "this", "alias", "with_"):
                return self._query(node.this, named)
            source, known = self.result(node.this, named), ["this", "alias"]
        elif isinstance(node, exp.Union):
            left, right = self.result(node.this, named), self.result(node.expression, named)
            if len(names_of(left)) != len(names_of(right)):
                raise ValueError("The two sides of a UNION must have the same number of columns.")
            source, known = relation.Union(left, right), ["this", "expression", "distinct"]
        else:
            raise ValueError(f"{shown(node)} is not supported. Use SELECT, or UNION ALL of two.")
        rest = {key: part for key, part in node.args.items() if part and key not in known}
        distinct = node.args.get("distinct") and exp.Distinct()
        select = exp.Select(expressions=[exp.Star()], distinct=distinct, **rest)
        return self._select(select, source, Scope.of_query(source, ()), named)

    def _from(self, select: Any, named: _Named) -> tuple[Relation, Scope]:
        if (clause := select.args.get("from_")) is None:
            return relation.OneRow(), Scope([])
        tree, scope = self._table(clause.this, named, 0)
        for join in select.args.get("joins") or []:
            if is_rows(tree):
                raise ValueError(_NO_JOIN)
            right, theirs = self._table(join.this, named, len(names_of(tree)))
            if is_rows(right):
                raise ValueError(_NO_JOIN)
            test, scope = _joined(scope, theirs, join)
            tree = relation.Join(tree, right, test, join.side, join)
        return tree, scope

    def _table(self, node: Any, named: _Named, start: int) -> tuple[Relation, Scope]:
        """The first of its columns is at the place `start` in the whole of FROM."""
        declared, aliases = self._schema.table, node.alias_column_names
        table = (declared or "data").rpartition(".")[2]
        if isinstance(node, exp.Subquery):
            tree = self._query(node, named)
            return tree, Scope.of_query(tree, (node.alias.casefold(),), start).renamed(aliases)
        is_named = isinstance(node, exp.Table) and isinstance(node.this, exp.Identifier)
        if not (is_named and has_only(node, "this", "alias", "db")):
            raise ValueError(f"The statement must read the table by its name: FROM {table}.")
        qualifiers = node.alias.casefold(), node.name.casefold()
        if qualifiers[1] in named and not node.db:
            bound, own = named[qualifiers[1]]
            return bound(), Scope.of_query(bound(), qualifiers, start).renamed(own).renamed(aliases)
        if declared and name_key(table) != name_key(node.name) and declared != node.name:
            raise ValueError(f"There is no table {node.name[:80]!r}. Did you mean {table!r}?")
        scope = Scope.of_table(self._schema, qualifiers).renamed(aliases)
        return relation.Scan(declared or node.name, qualifiers), scope

    def _select(self, select: Any, tree: Relation, scope: Scope, named: _Named) -> Relation:
        clauses, on_rows = Clauses(select, scope), is_rows(tree)
        if clauses.where and has_aggregate(clauses.where):
            raise ValueError("WHERE cannot hold an aggregate. Use HAVING.")
        gives_rows = on_rows and clauses.group is None and not clauses.is_distinct
        subqueries: list[Relation] = []

        def numbered(part: Expr) -> Expr | None:
            if not isinstance(part, exp.Query):
                return part.copy() if on_rows and is_aggregate(part) else None
            subqueries.append(self.result(part, named))
            if len(names_of(subqueries[-1])) != 1:
                raise ValueError(f"The subquery {shown(part)} must give one column.")
            return type(part)(**part.copy().args, number=Attached(len(subqueries) - 1))

        def bound(nodes: list[Expr], is_on_rows: bool) -> tuple[Expr, ...]:
            """A subquery on the table's rows stays unbound, since it is sure to be refused."""
            return tuple(
                x if is_on_rows or not x.find(exp.Query) else rewritten(x, numbered) for x in nodes
            )

        if clauses.where:
            tree = relation.Filter(tree, bound([clauses.where], on_rows))
        if clauses.group is not None:
            tree = relation.Group(tree, bound(clauses.group, on_rows))
        if clauses.having:
            tree = relation.Filter(tree, bound([clauses.having], False))
        items = bound(clauses.outputs, gives_rows)
        project = Project(tree, items, tuple(clauses.names), tuple(subqueries))
        if not gives_rows:
            return _arranged(project, clauses)
        if clauses.has_star:
            self._starred.add(project)
        if clauses.qualify or clauses.rows != slice(None):
            raise ValueError(f"{self._refusal(project)} LIMIT can only follow that.")
        return project


def _arranged(project: Project, clauses: Clauses) -> Relation:
    """Adds the clauses that act on a SELECT's outputs, and then drops the hidden ones."""
    names, outputs = project.names, clauses.outputs

    def column(place: int) -> Expr:
        name = names[place] if place < len(names) else hidden_name(place)
        return slot(place, outputs[place], column=name)

    tree: Relation = project
    if clauses.qualify:
        tree = relation.Filter(tree, (column(len(names)),))
    if clauses.is_distinct:
        tree = relation.Distinct(tree)
    if order := tuple(x._replace(key=column(outputs.index(x.key))) for x in clauses.order):
        tree = relation.Sort(tree, order)
    if clauses.rows != slice(None):
        tree = relation.Limit(tree, clauses.rows)
    if len(outputs) > len(names):
        tree = Project(tree, tuple(map(column, range(len(names)))), names)
    return tree


def _joined(ours: Scope, theirs: Scope, join: Any) -> tuple[Any, Scope]:
    """Gives a join's test, and the scope of its columns."""
    if not has_only(join, "this", "on", "using", "side", "kind") or join.kind in ("SEMI", "ANTI"):
        raise ValueError("Only an inner, outer or cross join is supported, with ON or USING.")
    scope = Scope(ours.entries + theirs.entries)
    tests = [scope.resolved(join.args["on"])] if join.args.get("on") else []
    for name in join.args.get("using") or []:
        a, b = (each.entry(exp.column(name.name)) for each in (ours, theirs))
        tests.append(filled("v0 = v1", a.meaning, b.meaning))
        form = "COALESCE(v0, v1)" if join.side in ("RIGHT", "FULL") else "v0"
        place = next(i for i, x in enumerate(scope.entries) if x is a)
        entries = [x._replace(is_listed=False) if x is a or x is b else x for x in scope.entries]
        entries.insert(place, Entry(a.name, filled(form, a.meaning, b.meaning)))
        scope = Scope(entries)
        ours, theirs = (Scope([x for x in entries if x.tables == y.tables]) for y in (a, b))
    return exp.and_(*tests) if tests else None, scope

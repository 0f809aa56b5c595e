"""A scope holds the columns that the names in one SELECT may refer to."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

from sqlglot import exp

from gammatwo.schema.columns import Dates
from gammatwo.schema.names import name_key, nearest
from gammatwo.schema.schema import Schema
from gammatwo.sql.dialect.syntax import bare, enclosed, has_only, place_of, rewritten, shown, slot
from gammatwo.sql.dialect.times import SUMS, part_of
from gammatwo.sql.relation import Project, Relation, is_rows, names_of

MOST_PARTS = 50_000
_WRAPPERS = exp.Filter, exp.WithinGroup, exp.IgnoreNulls, exp.RespectNulls


class Entry(NamedTuple):
    name: str
    meaning: Any  # an expression, or the name of a column of the table
    tables: tuple[str, ...] = ()  # the names that may qualify it, in lower case
    is_listed: bool = True  # whether * gives it, and a name with no qualifier finds it


class Copier:
    """Names for names can double an expression at each step, so what is written out is counted."""

    _parts = 0

    def copied(self, meaning: Any) -> Any:
        self._parts += sum(1 for _ in meaning.walk())
        if self._parts > MOST_PARTS:
            raise ValueError(
                f"With its names written out, the statement is past the limit of {MOST_PARTS:,} "
                "parts. Define fewer names in terms of others."
            )
        return enclosed(meaning)


class Scope(Copier):
    def __init__(self, entries: list[Entry], dates: frozenset[str] = frozenset()) -> None:
        self.entries = entries
        self._dates = dates

    @classmethod
    def of_table(cls, schema: Schema, tables: tuple[str, ...]) -> Self:
        entries = [Entry(name, name, tables) for name in schema.fields()]
        return cls(entries, frozenset(c.name for c in schema.columns if isinstance(c.guide, Dates)))

    @classmethod
    def of_query(cls, tree: Relation, tables: tuple[str, ...], start: int = 0) -> Self:
        items = tree.items if isinstance(tree, Project) and is_rows(tree) else ()
        entries, relation = [], next(filter(None, tables), None)
        for place, name in enumerate(names_of(tree)):
            is_date = bool(items) and bare(items[place]).args.get("is_date")
            reference = slot(start + place, relation=relation, column=name, is_date=is_date)
            entries.append(Entry(name, reference, tables))
        return cls(entries)

    def renamed(self, names: list[str]) -> Self:
        first = [entry._replace(name=x) for entry, x in zip(self.entries, names, strict=False)]
        return type(self)(first + self.entries[len(first) :], self._dates)

    def reference(self, entry: Entry) -> Any:
        if not isinstance(name := entry.meaning, str):
            return self.copied(entry.meaning)
        relation = entry.tables[0] or entry.tables[1]
        return column_named(name, relation=relation, column=name, is_date=name in self._dates)

    def entry(self, column: Any) -> Entry:
        if (entry := self.find(column)) is None:
            hint = " Text goes in 'single quotes'." if column.this.quoted else ""
            if not hint and any(isinstance(entry.meaning, str) for entry in self.entries):
                hint = " The table's owner can add a column with amend."
            offer = nearest(column.name, (entry.name for entry in self.entries))
            raise ValueError(f"There is no column {column.name[:80]!r}. {offer}{hint}")
        return entry

    def find(self, column: Any) -> Entry | None:
        if not isinstance(column.this, exp.Identifier):
            raise ValueError(f"{shown(column)} is not a column. Name one.")
        listed, table = [e for e in self.entries if e.is_listed], column.table.casefold()
        if not table:
            return self._named(column.name, listed)
        if not any(table in entry.tables for entry in self.entries):
            # A nested field, such as user.plan, is a column with a dot in its name.
            first, *rest = (part.name for part in column.parts)
            within = [entry for entry in self.entries if first.casefold() in entry.tables]
            found = self._named(".".join([first, *rest]), listed)
            if found := found or self._named(".".join(rest), within):
                return found
        return self._named(column.name, self._of_table(table))

    def _named(self, name: str, entries: list[Entry]) -> Entry | None:
        for key in (str, name_key):
            wanted = key(name)
            if matches := [entry for entry in entries if key(entry.name) == wanted]:
                if len({entry.tables for entry in matches}) > 1:
                    raise ValueError(f"Two tables have a column {name[:80]!r}. Say which.")
                return matches[0]
        return None

    def starred(self, node: Any) -> list[Entry]:
        star = node if isinstance(node, exp.Star) else node.this
        if not has_only(star, "except_"):
            raise ValueError(f"{shown(node)} is not supported. List the columns.")
        left_out = {name_key(column.name) for column in star.args.get("except_") or []}
        listed = [entry for entry in self.entries if entry.is_listed]
        entries = listed if star is node else self._of_table(node.table.casefold())
        return [entry for entry in entries if name_key(entry.name) not in left_out]

    def resolved(self, node: Any, item_for: Callable[[Any], Any] = lambda _: None) -> Any:
        """Gives a copy with a reference for each name, unless `item_for` has its meaning."""

        def replacement(part: Any) -> Any:
            if isinstance(part, exp.Query):  # a subquery has names of its own
                return part.copy()
            if isinstance(part, exp.Column):
                item = item_for(part)
                return self.reference(self.entry(part)) if item is None else self.copied(item)
            is_cast_to_date = isinstance(part, exp.Cast) and part.to.is_type("date")
            if is_cast_to_date or isinstance(part, exp.Date):
                inner = bare(part.this) if has_only(part, "this", "to") else None
                # A column of dates is cast to itself, unless the cast says that midnight is meant.
                if isinstance(inner, exp.Column) and not _is_used_as_a_time(part):
                    return meant if (meant := replacement(inner)).args.get("is_date") else None
            return None

        return rewritten(node, replacement)

    def _of_table(self, table: str) -> list[Entry]:
        if entries := [entry for entry in self.entries if table in entry.tables]:
            return entries
        offer = nearest(table, (name for entry in self.entries for name in entry.tables))
        raise ValueError(f"There is no table {table[:80]!r} in this SELECT. {offer}")


def column_named(name: str, **reference: object) -> exp.Column:
    return exp.Column(this=exp.Identifier(this=name, quoted=not name.isidentifier()), **reference)


def bare_column(node: Any) -> str:
    if place_of(node) is not None:
        return "A column of the subquery is neither in GROUP BY nor in an aggregate."
    return (
        f"{shown(node)} is a bare column, and would reveal single rows. Add "
        f"GROUP BY {shown(node)} with COUNT(*), or put it in an aggregate."
    )


def _is_used_as_a_time(node: Any) -> bool:
    while isinstance(node := node.parent, exp.Paren):
        pass
    is_part = isinstance(node, exp.DateDiff) or part_of(node) is not None
    return is_part or isinstance(node, SUMS)


def is_aggregate(node: Any) -> bool:
    """Tells whether the node is a whole call of an aggregate, and not of a window function."""
    inner, outer = node, node
    while isinstance(inner, _WRAPPERS):
        inner = inner.this
    while isinstance(outer.parent, _WRAPPERS) and outer.arg_key == "this":
        outer = outer.parent
    is_windowed = isinstance(outer.parent, exp.Window) and outer.arg_key == "this"
    return isinstance(inner, exp.AggFunc) and not is_windowed


def has_aggregate(node: Any) -> bool:
    """One in a subquery does not count."""
    return any(map(is_aggregate, node.walk(prune=lambda part: isinstance(part, exp.Query))))


def require_one_row(node: Any) -> None:
    """What runs on the data may depend on one row alone."""
    if (part := node.find(exp.Query, exp.Window, exp.AggFunc)) is None:
        return
    if isinstance(part, exp.Query):
        raise ValueError(
            "A subquery cannot be used on the table's rows. Ask it first, and write its answer "
            "into this statement."
        )
    raise ValueError(
        f"{shown(part)} would let one row bear on others, so it cannot be used on the table's "
        "rows. Use GROUP BY first, and take the window or the aggregate over its result."
    )

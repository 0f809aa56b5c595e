"""The relation tree, which binding makes, rewrites simplify and lowering cuts.

Its expressions are sqlglot's, and hold two kinds of reference. A `Column` is a column of a scan. A
slot is the column at one place in the node's input. Both carry the name of their relation.

Nodes compare by identity. A query that WITH names is one node, however often it is read.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, TypeAlias, dataclass_transform

from gammatwo.sql.dialect.syntax import Expr, readable

Rewrite: TypeAlias = Callable[..., "Relation"]


@dataclass_transform(frozen_default=True, eq_default=False)
class Relation:
    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False)(cls)  # a repr would repeat shared nodes

    @cached_property
    def inputs(self) -> list[Relation]:
        return self.parts(Relation)

    def parts(self, kind: type[Any]) -> list[Any]:
        """Lists its own parts of this kind, Relation or Expr."""
        given = (part if type(part) is tuple else (part,) for part in vars(self).values())
        return [part for some in given for part in some if isinstance(part, kind)]

    def mapped(self, kind: type[Any], change: Callable[[Any], object]) -> Self:
        """Gives a copy in which each part of this kind, Relation or Expr, has been changed."""

        def each(part: object) -> Any:
            if type(part) is tuple:
                return tuple(map(each, part))
            return change(part) if isinstance(part, kind) else part

        return type(self)(*[each(part) for name, part in vars(self).items() if name != "inputs"])

    def __str__(self) -> str:
        text = partial(readable, qualified=any(isinstance(x, Join) for x in nodes_of(self)))
        lines, seen, pending = [], set(), [(self, 0)]
        while pending:
            node, depth = pending.pop()
            is_repeated = node in seen and bool(node.inputs)
            line = f"{type(node).__name__} {_details(node, text)}".strip().replace("\n", "\\n")
            lines.append("  " * depth + line + " (as above)" * is_repeated)
            pending += [(x, depth + 1) for x in reversed(node.inputs) if not is_repeated]
            seen.add(node)
        return "\n".join(lines)


class Scan(Relation):
    table: str
    qualifiers: tuple[str, ...]  # its alias and its name, in lower case


class OneRow(Relation):
    """A SELECT with no FROM reads one row of no columns."""


class Unary(Relation):
    input: Relation


class Filter(Unary):
    tests: tuple[Expr, ...]  # a row must pass them all


class Project(Unary):
    """Items past the last name are hidden, and serve only QUALIFY and ORDER BY."""

    items: tuple[Expr, ...]
    names: tuple[str, ...]
    subqueries: tuple[Relation, ...] = ()  # those in its SELECT, until they are extracted


class Group(Unary):
    """GROUP BY stands as it was written. The nodes above still read the input's columns."""

    keys: tuple[Expr, ...]


class Aggregate(Unary):
    """It gives a column for each key, then for each call, then for each call of GROUPING."""

    keys: tuple[Expr, ...]
    sets: tuple[tuple[int, ...], ...]  # the places of the keys in each grouping set
    calls: tuple[Expr, ...] = ()
    groupings: tuple[tuple[int, ...], ...] = ()  # and in each call of GROUPING


class Window(Unary):
    """It adds one column to its input. A refusal quotes the expression that it was `within`."""

    call: Expr
    within: Expr


class Subquery(Unary):
    """It adds one column to its input: the query's value, or whether the subject is IN it."""

    query: Relation
    subject: Expr | None
    within: Expr


class Ordering(NamedTuple):
    key: Expr
    descending: bool
    nulls_first: bool


class Sort(Unary):
    order: tuple[Ordering, ...]


class Distinct(Unary):
    """It keeps the first of the rows that agree in all their named columns."""


class Limit(Unary):
    rows: slice


class Union(Relation):
    left: Relation
    right: Relation


class Join(Relation):
    """It gives the left's columns and then the right's. Neither may be the table's own rows."""

    left: Relation
    right: Relation
    test: Expr | None
    side: str
    written: Expr


def nodes_of(tree: Relation, is_leaf: Callable[[Relation], bool] | None = None) -> list[Relation]:
    """Lists each node once, after its inputs. A tree may be too deep for recursion."""
    listed: dict[Relation, None] = {}
    pending = [tree]
    while pending:
        node = pending[-1]
        for source in () if is_leaf and is_leaf(node) else node.inputs:
            if source not in listed:
                pending.append(source)
                break
        else:
            listed[pending.pop()] = None
    return list(listed)


def everywhere(kind: type[Relation]) -> Callable[[Rewrite], Rewrite]:
    """Makes a rewrite of whole trees from a rule for one kind of node, applied bottom up."""

    def rewrite(rule: Rewrite, tree: Relation, *given: object) -> Relation:
        changed: dict[Relation, Relation] = {}
        for old in nodes_of(tree):
            is_same = changed.keys().isdisjoint(old.inputs)
            node = old if is_same else old.mapped(Relation, lambda x: changed.get(x, x))
            node = rule(node, *given) if type(node) is kind else node
            if node is not old:
                changed[old] = node
        return changed.get(tree, tree)

    return lambda rule: partial(rewrite, rule)


def split(node: Relation, *kinds: type[Unary]) -> tuple[list[Unary], Relation]:
    """Gives the nodes of these kinds from this one down, and the first node of another kind."""
    chain = []
    while isinstance(node, kinds):
        chain.append(node)
        node = node.input
    return chain, node


def stacked(chain: list[Unary], source: Relation) -> Relation:
    """Puts a chain of nodes, as `split` gives it, on top of another source."""
    for node in reversed(chain):
        source = replace(node, input=source)
    return source


def is_rows(node: Relation) -> bool:
    """Tells whether each of its rows is one of the table's own, and so is private."""
    return isinstance(split(node, Filter, Project)[1], Scan)


def names_of(node: Relation) -> tuple[str, ...]:
    while not isinstance(node, Project):
        if isinstance(node, Join):
            return names_of(node.left) + names_of(node.right)
        node = node.inputs[0]
    return node.names


def _details(node: Relation, text: Callable[..., str]) -> str:
    match node:
        case Scan(table):
            return table
        case Filter(_, tests):
            return text(*tests)
        case Project(_, items, names):
            every = [*names, *map(hidden_name, range(len(names), len(items)))]
            pairs = zip(map(text, items), every, strict=True)
            return ", ".join(x if x == name else f"{x} AS {name}" for x, name in pairs)
        case Group(_, keys):
            return f"by {', '.join(map(text, keys)) or '()'}"
        case Aggregate(_, keys, sets, calls):
            each = [", ".join(text(keys[place]) for place in places) for places in sets]
            by = each[0] if len(sets) == 1 else ", ".join(f"({x})" for x in each)
            return f"{', '.join(map(text, calls))}{' by ' * bool(by)}{by}".strip()
        case Window(_, call):
            return text(call)
        case Subquery(_, _, subject) if subject:
            return f"with {text(subject)} IN it"
        case Sort(_, order):
            return ", ".join(
                text(x) + " DESC" * down + " NULLS FIRST" * first for x, down, first in order
            )
        case Limit(_, rows):
            count = "ALL" if rows.stop is None else rows.stop - (rows.start or 0)
            return f"{count}" + f" OFFSET {rows.start}" * bool(rows.start)
        case Union():
            return "ALL"
        case Join(_, _, test, side):
            return f"{side} {f'ON {text(test)}' if test else ''}".strip()
    return ""


def hidden_name(place: int) -> str:
    return f"_{place + 1}"

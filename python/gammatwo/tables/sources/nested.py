"""Fields within fields, which are columns with names such as user.plan."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from duckdb import DuckDBPyRelation

from gammatwo.records.names import name_key, positions

# A reader gives the field of this name each row's own keys, as a JSON list.
KEYS = "(the keys of each row)"
MOST_DEPTH = 16


class Key(str):
    """A column's name that came from the rows, so that one person may have brought it."""

    __slots__ = ()


class Leaf(NamedTuple):
    name: str
    sql: str
    type: Any


def leaves_of(record: dict[str, Any], prefix: str = "", depth: int = 1) -> dict[str, Any]:
    """A key with a dot in it wins over the nested field of the same name."""
    leaves: dict[str, Any] = {}
    for key, value in record.items():
        if not isinstance(value, dict):
            leaves[prefix + key] = value
        elif depth < MOST_DEPTH:
            for name, leaf in leaves_of(value, f"{prefix}{key}.", depth + 1).items():
                leaves.setdefault(name, leaf)
    return leaves


def distinct_keys(names: Iterable[str]) -> list[str]:
    """One of each spelling, less any that has fields, since a NULL there passes for a leaf."""
    by_key: dict[str, str] = {}
    for name in names:
        by_key.setdefault(name_key(name), name.strip())
    parents = {key[:i] for key in by_key for i, mark in enumerate(key) if mark == "."}
    return [name for key, name in by_key.items() if key not in parents]


def columns_of(relation: DuckDBPyRelation) -> list[Leaf]:
    """With the fields of each struct in its place. A library takes those from every row's keys."""
    declared = set(map(name_key, relation.columns))
    return [
        leaf
        for column in _declared(relation)
        for leaf in _within(column)
        if leaf is column or name_key(leaf.name) not in declared
    ]


def fields_of(relation: DuckDBPyRelation, names: list[str], label: str) -> list[str]:
    """SQL over the relation for each name."""
    declared, leaves = _declared(relation), columns_of(relation)
    columns = declared + [leaf for leaf in leaves if isinstance(leaf.name, Key)]
    listed = [column.name for column in columns]
    known = set(map(name_key, listed))

    def field(name: str) -> str:
        if name == KEYS:
            return _own_keys(sorted(columns[len(declared) :], key=lambda leaf: leaf.name))
        for column in [] if name_key(name) in known else columns:
            parent, key = name[: len(column.name) + 1], name[len(column.name) + 1 :]
            if name_key(parent) == name_key(f"{column.name}.") and column.type.id == "map":
                return f"({column.sql}::MAP(VARCHAR, VARCHAR))[{_literal(key)}]"
        for column in [] if name_key(name) in known else declared:
            # A struct lacks a field that no row has, and that must not stop the load.
            is_within = name_key(name).startswith(name_key(f"{column.name}."))
            if is_within and column.type.id in ("struct", "null"):
                return "NULL::VARCHAR"
        return columns[positions([name], listed, label)[0]].sql

    return list(map(field, names))


def _declared(relation: DuckDBPyRelation) -> list[Leaf]:
    pairs = enumerate(zip(relation.columns, relation.types, strict=True), start=1)
    return [Leaf(name, f"#{place}", kind) for place, (name, kind) in pairs]


def _within(column: Leaf, depth: int = 1) -> Iterator[Leaf]:
    if column.type.id != "struct":
        yield column
    elif depth < MOST_DEPTH:
        for place, (name, kind) in enumerate(column.type.children, start=1):
            sql = f"struct_extract_at({column.sql}, {place})"
            yield from _within(Leaf(Key(f"{column.name}.{name}"), sql, kind), depth + 1)


def _own_keys(leaves: list[Leaf]) -> str:
    keys = [
        f"CASE WHEN {x.sql} IS NOT NULL THEN {_literal(json.dumps(x.name))} END" for x in leaves
    ]
    return f"'[' || concat_ws(',', {', '.join([*keys, 'NULL'])}) || ']'"


def _literal(text: str) -> str:
    return f"decode(unhex('{text.encode(errors='replace').hex()}'))"

"""Fields within fields, which are columns with names such as user.plan."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from duckdb import DuckDBPyRelation

from gammatwo.schema.names import name_key, positions

# A reader gives the field of this name each row's own keys, as a JSON list.
KEYS = "(the keys of each row)"
MOST_DEPTH = 16


class Key(str):
    """This column's name came from the rows, so one person may have brought it."""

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
    """Keeps one of each spelling, and none that has fields, where a NULL passes for a leaf."""
    by_key: dict[str, str] = {}
    for name in names:
        by_key.setdefault(name_key(name), name.strip())
    parents = {key[:i] for key in by_key for i, mark in enumerate(key) if mark == "."}
    return [name for key, name in by_key.items() if key not in parents]


def columns_of(relation: DuckDBPyRelation) -> list[Leaf]:
    """A struct is replaced by its fields, which a library takes from every row's keys."""
    declared = set(map(name_key, relation.columns))
    columns: dict[object, Leaf] = {}
    for column in _declared(relation):
        for leaf in _within(column):
            if leaf is column:
                columns[leaf.sql] = leaf
            elif (twin := columns.get(key := name_key(leaf.name))) is not None:
                # One row's own spelling of a key must not take the place of everybody else's.
                either = f"COALESCE({twin.sql}::VARCHAR, {leaf.sql}::VARCHAR)"
                columns[key] = twin._replace(sql=either)
            elif key not in declared:
                columns[key] = leaf
    return list(columns.values())


def fields_of(relation: DuckDBPyRelation, names: list[str], label: str) -> list[str]:
    """Gives SQL over the relation for each name."""
    declared, leaves = _declared(relation), columns_of(relation)
    columns = declared + [leaf for leaf in leaves if isinstance(leaf.name, Key)]
    listed = [column.name for column in columns]
    known = set(map(name_key, listed))

    def field(name: str) -> str:
        if name == KEYS:
            spellings = (leaf for column in declared for leaf in _within(column))
            return own_keys({leaf.sql: leaf.name for leaf in spellings if "." in leaf.name})
        key = name_key(name)
        parents = [
            x for x in columns if key not in known and key.startswith(name_key(x.name) + ".")
        ]
        for parent in parents:
            if parent.type.id == "map":
                entry = _literal(name.split(".", parent.name.count(".") + 1)[-1])
                return f"({parent.sql}::MAP(VARCHAR, VARCHAR))[{entry}]"
        # A struct lacks a field that no row has, and that must not stop the load.
        if any(parent.type.id in ("struct", "null") for parent in parents):
            return "NULL::VARCHAR"
        return columns[positions([name], listed, label)[0]].sql

    return list(map(field, names))


def own_keys(names: Mapping[str, str]) -> str:
    """Gives SQL for a JSON list of the names whose SQL is not NULL. No row sets its order."""
    keys = [
        f"CASE WHEN {sql} IS NOT NULL THEN {_literal(json.dumps(name))} END"
        for sql, name in sorted(names.items(), key=lambda pair: pair[1])
    ]
    return f"'[' || concat_ws(',', {', '.join([*keys, 'NULL'])}) || ']'"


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


def _literal(text: str) -> str:
    return f"decode(unhex('{text.encode(errors='replace').hex()}'))"

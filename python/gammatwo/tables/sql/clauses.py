"""A parsed SELECT with its names resolved: what to measure, and how to present it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from sqlglot import exp

from gammatwo.queries.conditions import Formula, holds
from gammatwo.records.columns import Dates
from gammatwo.records.schema import Schema
from gammatwo.tables.sql.calls import Call, atom_of, call_of, formula_of, has_aggregate
from gammatwo.tables.sql.conditions import Test, condition_of, fold, passes
from gammatwo.tables.sql.operands import Names, Operand
from gammatwo.tables.sql.parsing import (
    as_date,
    as_number,
    bare,
    has_only,
    is_literal,
    literal,
    shown,
)

MOST_ITEMS = 100


class Item(NamedTuple):
    """A column of the result, or one that only HAVING or ORDER BY reads."""

    source: Operand | Call
    digits: int | None = None


# A group, as the value of each aggregate item and a cell for each axis that is grouped on.
Group: TypeAlias = Callable[[Item | int], Any]


class Ordering(NamedTuple):
    item: Item
    descending: bool
    nulls_first: bool


class Clauses:
    def __init__(self, select: exp.Select, schema: Schema) -> None:
        self._names = Names(schema, select)
        self.reached_past = self._names.reached_past
        self.calls: dict[Call, None] = {}
        self._used_keys: list[tuple[Operand, Any]] = []
        if not 1 <= len(select.expressions) <= MOST_ITEMS:
            raise ValueError(f"SELECT takes from 1 column to the limit of {MOST_ITEMS}.")
        self.selected = [(node.alias, self._item(node.unalias())) for node in select.expressions]
        where, having = select.args.get("where"), select.args.get("having")
        self.where: Formula = formula_of(where.this, self._names) if where else True
        self.keys = self._keys(select.args.get("group"))
        self.having = having and fold(condition_of(having.this), self._test, _joined_tests)
        self.order = self._order(select.args.get("order"))
        start, count = (_row_count(select.args.get(clause)) for clause in ("offset", "limit"))
        self.window = slice(start, None if count is None else (start or 0) + count)
        for key, node in self._used_keys:
            if key not in self.keys and key._replace(part=None) not in self.keys:
                raise ValueError(
                    f"{shown(node)} is a bare column, and would reveal single rows. Add "
                    f"GROUP BY {shown(node)} with COUNT(*), or put it in an aggregate."
                )
        self._used_keys.clear()  # or else they keep the whole parsed tree alive
        if not self.calls:
            raise ValueError(
                "Groups come from the schema, so without an aggregate this would say nothing "
                "about the data. Add COUNT(*)."
            )

    def _item(self, node: Any) -> Item:
        node, digits = bare(node), None
        if node.is_star and not has_aggregate(node):
            raise ValueError("SELECT * would reveal single rows. Use COUNT(*), with GROUP BY.")
        if not has_aggregate(node):
            key = self._names.operand(node)
            self._used_keys.append((key, node))
            return Item(key)
        if isinstance(node, exp.Round) and has_only(node, "this", "decimals"):
            places = as_number(literal(node.args.get("decimals") or exp.Literal.number(0)))
            node, digits = node.this, int(max(min(places, 100), -100))
        call = call_of(node, self._names)
        if digits is not None and _gives_dates(Item(call)):
            raise ValueError(f"ROUND needs a number, and {shown(node)} is a date. Leave it out.")
        self.calls[call] = None
        if len(self.calls) > MOST_ITEMS:
            raise ValueError(f"The statement is past the limit of {MOST_ITEMS} aggregates.")
        return Item(call, digits)

    def _referenced(self, node: Any, clause: str) -> Item:
        """By position, by alias or written out. In GROUP BY a column hides an alias."""
        node = bare(node)
        if is_literal(node) and clause != "HAVING":
            position = literal(node)
            if not isinstance(position, int) or not 1 <= position <= len(self.selected):
                raise ValueError(
                    f"{clause} {shown(node)} is not a position from 1 to {len(self.selected)}."
                )
            return self.selected[position - 1][1]
        if isinstance(node, exp.Column) and not node.table:
            column = self._names.find(node.name)
            if not column or (
                clause != "GROUP BY" and (clause != "HAVING" or column not in self.keys)
            ):
                for alias, item in self.selected:
                    if (alias or item.source.name).casefold() == node.name.casefold():
                        return item
        return self._item(node)

    def _keys(self, group: Any) -> list[Operand]:
        if group is None:
            return []
        if not has_only(group, "expressions", "all"):
            raise ValueError("Only a plain GROUP BY is supported. Send a statement for each level.")
        sources = [self._referenced(node, "GROUP BY").source for node in group.expressions]
        if any(isinstance(source, Call) for source in sources):
            raise ValueError(
                "GROUP BY takes columns, not aggregates. Use HAVING to filter on those."
            )
        sources = sources or [item.source for _, item in self.selected]  # GROUP BY ALL
        return [source for source in sources if isinstance(source, Operand)]

    def _test(self, test: Test) -> Callable[[Group], bool]:
        item = self._referenced(test.subject, "HAVING")
        if isinstance(key := item.source, Operand):
            runs = atom_of(key, test, self._names).runs
            return lambda group: holds(runs, group(key.axis))
        is_date = _gives_dates(item)
        others = [self._compared(other, is_date) for other in test.others]
        passes(
            as_date("2000-01-01") if is_date else 0,
            test.relation,
            [o for o in others if not isinstance(o, Item)],
        )
        return lambda group: passes(
            group(item), test.relation, [group(o) if isinstance(o, Item) else o for o in others]
        )

    def _compared(self, node: Any, is_date: bool) -> Any:
        if is_literal(node):
            return as_date(literal(node)) if is_date else as_number(literal(node))
        item = self._referenced(node, "HAVING")
        if isinstance(item.source, Operand) or _gives_dates(item) != is_date:
            raise ValueError(f"HAVING cannot compare an aggregate with {shown(node)}. Use a value.")
        return item

    def _order(self, order: Any) -> list[Ordering]:
        found: list[Ordering] = []
        for node in order.expressions[:MOST_ITEMS] if order else []:
            is_all = isinstance(node.this, exp.Var) and node.this.name.upper() == "ALL"
            items = (
                [i for _, i in self.selected]
                if is_all
                else [self._referenced(node.this, "ORDER BY")]
            )
            flags = bool(node.args.get("desc")), bool(node.args.get("nulls_first"))
            found += [Ordering(item, *flags) for item in items]
        return found


def _gives_dates(item: Item) -> bool:
    call = item.source
    if not isinstance(call, Call) or call.operand is None:
        return False
    return call.function != "count" and isinstance(call.operand.column, Dates)


def _joined_tests(is_and: bool, tests: Any) -> Callable[[Group], bool]:
    return lambda group: (all if is_and else any)(test(group) for test in tests)


def _row_count(clause: Any) -> int | None:
    if clause is None:
        return None
    node, options = (
        clause.args.get("expression") or clause.args.get("count"),
        clause.args.get("limit_options"),
    )
    is_plain = has_only(clause, "expression", "count", "direction", "limit_options")
    count = (
        literal(node) if node and is_plain and (not options or has_only(options, "rows")) else None
    )
    if not isinstance(count, int) or count < 0:
        raise ValueError("LIMIT and OFFSET each take one whole number of rows.")
    return count

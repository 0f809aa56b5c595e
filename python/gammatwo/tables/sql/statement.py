"""A statement ready to run: its terms, and the way from their answers to its rows."""

import math
from collections.abc import Callable
from typing import Any

from sqlglot.errors import TokenError

from gammatwo.queries.conditions import joined
from gammatwo.records.columns import Column
from gammatwo.records.schema import Schema
from gammatwo.tables.routes.offers import Offers
from gammatwo.tables.routes.table_form import Reading
from gammatwo.tables.sql.aggregates import Aggregate, Noisy
from gammatwo.tables.sql.calls import Call
from gammatwo.tables.sql.clauses import Clauses, Item
from gammatwo.tables.sql.grouping import groups_of
from gammatwo.tables.sql.operands import Operand
from gammatwo.tables.sql.parsing import parse_select, refuse_nesting

MOST_SUMS = 2_000_000


class Statement:
    def __init__(self, sql: str, schema: Schema) -> None:
        try:
            clauses = self._clauses = Clauses(parse_select(sql), schema)
        except (RecursionError, TokenError):  # sqlglot can turn the first into the second
            refuse_nesting()
        shape = schema.shape
        self._aggregates = {call: call.aggregate() for call in clauses.calls}
        self._groups = groups = groups_of(clauses.keys, clauses.where, shape)
        terms = [
            aggregate.terms(shape, groups, joined(True, [clauses.where, call.condition], shape))
            for call, aggregate in self._aggregates.items()
        ]
        self._term_counts = list(map(len, terms))
        self.offers = [Offers(term) for some in terms for term in some if term.sums > 0]
        self.sums = sum(offers.term.sums for offers in self.offers)
        if self.sums > MOST_SUMS:
            raise ValueError(
                f"The statement needs {self.sums:,} noisy sums, past the limit of {MOST_SUMS:,}. "
                "Use fewer groups or aggregates. A quantile takes a sum for each group and value."
            )
        # For each selected item: the values of a key, or the place of an aggregate and its digits.
        places = {call: place for place, call in enumerate(self._aggregates)}
        self._outputs = [
            source.values(groups.cells[source.axis])
            if isinstance(source, Operand)
            else (places[source], digits)
            for _, (source, digits) in clauses.selected
        ]
        self.columns, self.notes = self._headings()
        self.notes += map(_note_on_reach, clauses.reached_past)
        if schema.unit is not None:
            self.notes.append(
                f"Each person counts for at most {schema.unit.max_rows:,} row(s), by [unit] "
                "max_rows. Any more of their rows are left out."
            )

    def rows(self, readings: list[Reading], noisy: Noisy) -> list[dict[str, Any]]:
        """From a reading of each term."""
        if not readings:
            return []
        estimates, clauses = self._estimates(readings, noisy), self._clauses
        columns = []
        for output in self._outputs:
            if isinstance(output, list):
                columns.append(output)
            else:
                estimate, *errors = estimates[output[0]]
                columns += [_rounded(estimate, output[1]), *errors]
        rows = [dict(zip(self.columns, row, strict=True)) for row in zip(*columns, strict=True)]
        if clauses.having or clauses.order:
            order = self._arranged(dict(zip(self._aggregates, estimates, strict=True)))
            rows = [rows[index] for index in order]
        return rows[clauses.window]

    def _estimates(self, readings: list[Reading], noisy: Noisy) -> list[list[list[Any]]]:
        """For each aggregate, its columns."""
        estimates, start = [], 0
        for aggregate, count in zip(self._aggregates.values(), self._term_counts, strict=True):
            estimates.append(aggregate.estimates(readings[start : (start := start + count)], noisy))
            if aggregate.rounding:
                estimates[-1].append([aggregate.rounding] * self._groups.size)
        return estimates

    def _arranged(self, estimates: dict[Call, list[list[Any]]]) -> list[int]:
        """The groups that pass HAVING, in the order of ORDER BY."""
        clauses, cells = self._clauses, self._groups.cells
        known: dict[Item | int, list[Any]] = {
            axis: column.tolist() for axis, column in cells.items()
        }

        def column(item: Item | int) -> list[Any]:
            if isinstance(item, Item) and item not in known:
                if isinstance(item.source, Operand):
                    known[item] = item.source.sort_keys(cells[item.source.axis])
                else:
                    known[item] = _rounded(estimates[item.source][0], item.digits)
            return known[item]

        def group(index: int) -> Callable[[Item | int], Any]:
            return lambda item: column(item)[index]

        kept = range(self._groups.size)
        order = [index for index in kept if not clauses.having or clauses.having(group(index))]
        for item, descending, nulls_first in reversed(clauses.order):
            keys = column(item)
            nulls = [index for index in order if keys[index] is None]
            order = [index for index in order if keys[index] is not None]
            order.sort(key=keys.__getitem__, reverse=descending)
            order = nulls + order if nulls_first else order + nulls
        return order

    def _headings(self) -> tuple[list[str], list[str]]:
        columns: list[str] = []
        notes = []
        for position, (alias, (source, _)) in enumerate(self._clauses.selected, start=1):
            aggregate = self._aggregates[source] if isinstance(source, Call) else None
            name = alias or (f"{source.name}_{position}" if source.name in columns else source.name)
            columns += [name + suffix for suffix in _suffixes(aggregate)]
            if aggregate and aggregate.rounding:
                notes.append(
                    f"{name} takes each value as the middle of its bin, which moves it by at most "
                    f"{aggregate.rounding:g}."
                )
        if len(set(columns)) < len(columns):
            twice = next(name for name in columns if columns.count(name) > 1)
            raise ValueError(
                f"The result would have two columns named {twice!r}. Rename one with AS."
            )
        return columns, notes


def _suffixes(aggregate: Aggregate | None) -> tuple[str, ...]:
    if aggregate is None:
        return ("",)
    return aggregate.suffixes + ("_rounding",) * bool(aggregate.rounding)


def _rounded(values: list[Any], digits: int | None) -> list[Any]:
    if digits is None:
        return values
    return [x if x is None else _half_away_from_zero(x, digits) for x in values]


def _half_away_from_zero(x: float, digits: int) -> float:
    """As DuckDB rounds: it scales a float, so 1.005 goes down."""
    if isinstance(x, int):
        unit = 10 ** max(-digits, 0)
        return int((abs(x) + unit // 2) // unit * unit * (1 if x > 0 else -1))
    scaled = x * 10.0**digits if digits >= 0 else x / 10.0**-digits
    if not abs(scaled) < 2**52:
        return x
    whole = math.trunc(scaled) + math.trunc(2 * math.fmod(scaled, 1))
    return whole / 10.0**digits if digits >= 0 else whole * 10.0**-digits


def _note_on_reach(column: Column) -> str:
    declared = column.declaration()
    ends = declared.get("range") or declared.get("bins")
    span = f", which run from {ends[0]} to {ends[-1]}" if ends else ""
    return (
        f"A condition reaches past the declared values of {column.name}{span}. Rows with any "
        f"other value count as {column.name} IS NULL, and do not pass it."
    )

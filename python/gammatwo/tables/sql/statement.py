"""A statement ready to run: its linear queries, and the way from their answers to its rows."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from sqlglot.errors import TokenError

from gammatwo import _core
from gammatwo._types import Floats, Shape
from gammatwo.queries.batches import Batch
from gammatwo.queries.products import ProductBatch
from gammatwo.queries.regions import Splitter, atoms, joined
from gammatwo.records.columns import Column
from gammatwo.records.schema import Schema
from gammatwo.tables.sql.aggregates import Aggregate, Noisy
from gammatwo.tables.sql.calls import Call
from gammatwo.tables.sql.clauses import Clauses, Item
from gammatwo.tables.sql.grouping import grouping_of
from gammatwo.tables.sql.operands import Operand
from gammatwo.tables.sql.parsing import parse_select, refuse_nesting

MOST_CELLS = 1 << 22
MOST_QUERIES = 50_000
_MOST_GROUPS_OF_MANY_CELLS = 2000  # each takes a row, and the time grows as their cube
_MOST_TERMS = 1 << 19
_MOST_CORNERS = 1 << 24
_MOST_CELLS_SCANNED = 1 << 26


class Statement:
    def __init__(self, sql: str, schema: Schema) -> None:
        try:
            clauses = self._clauses = Clauses(parse_select(sql), schema)
        except (RecursionError, TokenError):  # sqlglot can turn the first into the second
            refuse_nesting()
        shape, splitter = schema.shape, Splitter(schema.shape)
        _require_few_cells(clauses, schema)
        self._aggregates = {call: call.aggregate() for call in clauses.calls}
        self._grouping = grouping = grouping_of(
            clauses.keys, splitter.regions(clauses.where), shape
        )
        regions = [
            splitter.regions(joined(True, [clauses.where, c.condition], shape))
            for c in clauses.calls
        ]
        pairs = list(zip(self._aggregates.values(), regions, strict=True))
        self._width = sum(aggregate.width for aggregate, _ in pairs)
        terms = sum(aggregate.width * len(own) for aggregate, own in pairs)
        scanned = sum(shape[axis] for axis in {*grouping.axes, *_valued_axes(clauses)})
        _require(len(grouping.groups) * self._width, MOST_QUERIES, "noisy sums")
        if not _counts_single_cells(clauses):
            _require(len(grouping.groups), _MOST_GROUPS_OF_MANY_CELLS, "groups of several cells")
        _require(len(grouping.groups) * terms, _MOST_TERMS, "terms")
        _require(terms * scanned, _MOST_CELLS_SCANNED, "steps")
        summands = [summand for aggregate, own in pairs for summand in aggregate.summands(own)]
        products = _core.Products(shape, summands, grouping.axes, grouping.classes, grouping.groups)
        self.size = products.corner_count()
        _require(self.size, _MOST_CORNERS, "steps")
        self.batch = ProductBatch(products, shape)
        # For each selected item: the values of a key, or the place of an aggregate and its digits.
        places = {call: place for place, call in enumerate(self._aggregates)}
        self._outputs = [
            source.values(grouping.cells[source.axis])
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

    def rows(
        self, values: list[float], variances: list[float], variances_of: Callable[[Batch], Floats]
    ) -> list[dict[str, Any]]:
        if not values:
            return []
        found, clauses = self._estimates(values, variances, variances_of), self._clauses
        columns = []
        for output in self._outputs:
            if isinstance(output, list):
                columns.append(output)
            else:
                estimate, *errors = found[output[0]]
                columns += [_rounded(estimate, output[1]), *errors]
        rows = [dict(zip(self.columns, row, strict=True)) for row in zip(*columns, strict=True)]
        if clauses.having or clauses.order:
            order = self._arranged(dict(zip(self._aggregates, found, strict=True)))
            rows = [rows[index] for index in order]
        return rows[clauses.window]

    def _estimates(
        self, values: list[float], variances: list[float], variances_of: Callable[[Batch], Floats]
    ) -> list[list[list[Any]]]:
        """For each aggregate, its columns. They are short, so lists are quicker than arrays."""
        count = len(values) // self._width
        sums, spreads = _dealt(values, count), _dealt(variances, count)
        probed = [] if self._probes is None else _dealt(variances_of(self._probes).tolist(), count)
        found, start, probe = [], 0, 0
        for aggregate in self._aggregates.values():
            own = slice(start, start := start + aggregate.width)
            probes = slice(probe, probe := probe + len(aggregate.probes))
            found.append(aggregate.estimates(Noisy(sums[own], spreads[own], probed[probes])))
            if aggregate.rounding:
                found[-1].append([aggregate.rounding] * count)
        return found

    def _arranged(self, found: dict[Call, list[list[Any]]]) -> list[int]:
        """The groups that pass HAVING, in the order of ORDER BY."""
        clauses, cells = self._clauses, self._grouping.cells
        known: dict[Item | int, list[Any]] = {axis: own.tolist() for axis, own in cells.items()}

        def column(item: Item | int) -> list[Any]:
            if isinstance(item, Item) and item not in known:
                if isinstance(item.source, Operand):
                    known[item] = item.source.sort_keys(cells[item.source.axis])
                else:
                    known[item] = _rounded(found[item.source][0], item.digits)
            return known[item]

        def group(index: int) -> Callable[[Item | int], Any]:
            return lambda item: column(item)[index]

        kept = range(len(self._grouping.groups))
        order = [index for index in kept if not clauses.having or clauses.having(group(index))]
        for item, descending, nulls_first in reversed(clauses.order):
            keys = column(item)
            nulls = [index for index in order if keys[index] is None]
            order = [index for index in order if keys[index] is not None]
            order.sort(key=keys.__getitem__, reverse=descending)
            order = nulls + order if nulls_first else order + nulls
        return order

    @cached_property
    def _probes(self) -> ProductBatch | None:
        probes, start = [], 0
        for aggregate in self._aggregates.values():
            probes += [(start + i, start + j, weight) for i, j, weight in aggregate.probes]
            start += aggregate.width
        if not probes:
            return None
        count, (first, second, weights) = len(self._grouping.groups), zip(*probes, strict=True)
        starts = np.arange(count)[:, None] * self._width
        return self.batch.combined(
            (starts + first).ravel(), (starts + second).ravel(), np.tile(weights, count)
        )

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


def _dealt(by_group: list[float], groups: int) -> list[list[float]]:
    width = len(by_group) // groups
    return [by_group[start::width] for start in range(width)]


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


def _counts_single_cells(clauses: Clauses) -> bool:
    grouped = {key.axis for key in clauses.keys if key.part is None}
    formulas = [clauses.where, *(call.condition for call in clauses.calls)]
    filtered = {atom.axis for formula in formulas for atom in atoms(formula)}
    return filtered | {key.axis for key in clauses.keys} <= grouped


def _valued_axes(clauses: Clauses) -> list[int]:
    return [c.operand.axis for c in clauses.calls if c.operand and c.function in ("sum", "avg")]


def _require_few_cells(clauses: Clauses, schema: Schema) -> None:
    """An aggregate needs the marginals on every subset of the columns that it touches."""
    shape: Shape = schema.shape
    shared = {key.axis for key in clauses.keys} | {atom.axis for atom in atoms(clauses.where)}
    for call in clauses.calls:
        axes = shared | {atom.axis for atom in atoms(call.condition)}
        axes |= {call.operand.axis} if call.operand else set()
        if (cells := math.prod(shape[axis] + 1 for axis in axes)) > MOST_CELLS:
            names = ", ".join(schema.columns[axis].name for axis in sorted(axes))
            raise ValueError(
                f"Together {names} have {cells:,} cells, past the limit of {MOST_CELLS:,} for one "
                "aggregate. Use fewer columns, or coarser bins in the schema."
            )


def _require(count: float, most: int, what: str) -> None:
    if count > most:
        raise ValueError(
            f"The statement needs {count:,.0f} {what}, past the limit of {most:,}. Use fewer "
            "groups or aggregates, or simpler conditions. A quantile takes a sum a value."
        )

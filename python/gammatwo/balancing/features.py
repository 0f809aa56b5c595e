"""Records as vectors of zeros and ones, so that no column's scale matters.

The first feature is 1, and balances the sizes of the arms. An ordered column gives "below this
cut" for each of its cuts, a categorical one an indicator for each value, and each has one more
indicator for a value that is missing or matches nothing. With strata, each
stratum then has a coarser copy of the features of the other columns, which is 0 outside it.
"""

from __future__ import annotations

import difflib
import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from gammatwo import _checks
from gammatwo._types import Floats, Ints
from gammatwo.factorization.forms.cell_form import MOST_CELLS
from gammatwo.queries.batches import Batch
from gammatwo.schema.columns import Categories, Column, Dates, Integers
from gammatwo.schema.names import name_key, positions
from gammatwo.schema.schema import Schema
from gammatwo.schema.soft import Soft
from gammatwo.schema.spelling import Spelling, is_missing
from gammatwo.schema.text import Ambiguous
from gammatwo.schema.timestamps import EPOCH, MICROSECOND, Timestamps

_EVEN_CUTS, _GEOMETRIC_CUTS = 96, 32
_MOST_CUTS_IN_A_STRATUM = 15
_LARGEST_WEIGHT = 100
_VALUES_NAMED = 3
# A row holds a value for each of the schema's columns.
Row: TypeAlias = Sequence[object]


def _cuts(column: Column) -> Ints:
    """Where cuts are many, only even ones are kept, and geometric ones for skewed values."""
    if column.size <= _EVEN_CUTS + _GEOMETRIC_CUTS:
        return np.arange(1, column.size)
    even = np.linspace(0, column.size, _EVEN_CUTS + 2)[1:-1]
    geometric = np.geomspace(1, column.size / 2, _GEOMETRIC_CUTS)
    return np.unique(np.rint(np.r_[even, geometric]).astype(np.int64))


class Features:
    def __init__(
        self,
        schema: Schema,
        strata: Sequence[str] | str | None = None,
        weights: Mapping[str, float] | str | None = None,
    ) -> None:
        self.schema = schema
        self._cuts = [None if isinstance(c, Categories) else _cuts(c) for c in schema.columns]
        self.spans: list[slice] = []  # each column's features
        self._layout: list[tuple[int, int, list[int] | None]] = []
        self.count = 1
        for column, cuts in zip(schema.columns, self._cuts, strict=True):
            width = 1 + (column.size if cuts is None else len(cuts))
            self.spans.append(slice(self.count, self.count + width))
            self.count += width
            self._layout.append((column.size, width, None if cuts is None else cuts.tolist()))
        self.names = [column.name for column in schema.columns]
        self.spelling = schema.source.spelling()
        self._overall = self.count
        keys = sorted(set(self._axes("strata", [strata] if isinstance(strata, str) else strata)))
        self.strata = [self.names[axis] for axis in keys] or None
        self._strata = {axis: schema.columns[axis].size + 1 for axis in keys}
        self._copied = self._within_a_stratum()
        copies = math.prod(self._strata.values()) if keys else 0
        self.count += copies * len(self._copied)
        if self.count > MOST_CELLS:
            raise ValueError(
                f"The schema's thresholds and categories make {self.count:,} features, past the "
                f"limit of {MOST_CELLS:,}. Use fewer columns, values or strata."
            )
        self.column_weights = self._checked_weights(weights)
        self.weights: Floats | None = None
        if self.column_weights is not None:
            factors = [1.0, *self.column_weights.values()]
            each = np.repeat(factors, [1, *(width for _, width, _ in self._layout)])
            self.weights = np.r_[each, np.tile(each[self._copied], copies)]
        # Each column's features are a window on one of these.
        places = np.arange(2 * self._overall + 1)
        self._spike = (places == self._overall).astype(float)
        self._steps = ((places == 0) | (places > self._overall)).astype(float)

    def _axes(self, option: str, names: Iterable[object] | None) -> list[int]:
        if not isinstance(names, Iterable | None):
            raise TypeError(f"{option} must name columns, among {self.names}.")
        wanted = [] if names is None else list(map(str, names))
        return positions(wanted, self.names, f"For {option}, the schema")

    def _within_a_stratum(self) -> Ints:
        copied = [0]
        for axis, (span, cuts) in enumerate(zip(self.spans, self._cuts, strict=True)):
            stride = 1 if cuts is None else len(cuts) // (_MOST_CUTS_IN_A_STRATUM + 1) + 1
            if axis not in self._strata:
                copied += [*range(span.start + stride - 1, span.stop - 1, stride), span.stop - 1]
        return np.array(copied)

    def _checked_weights(self, weights: object) -> dict[str, float] | None:
        """A column's equal weight is about 1/γ₂ of its thresholds, by arithmetic that is exact."""
        if isinstance(weights, Mapping):
            factors = [1.0] * len(self.names)
            for axis, given in zip(self._axes("weights", weights), weights.values(), strict=True):
                factors[axis] = _checks.real_number(f"The weight of {self.names[axis]}", given)
            if not all(1 / _LARGEST_WEIGHT <= x <= _LARGEST_WEIGHT for x in factors):
                raise ValueError(
                    f"Weights must be from {1 / _LARGEST_WEIGHT} to {_LARGEST_WEIGHT}. To ignore a "
                    "column, leave it out of the schema."
                )
        elif weights is None:
            return None
        elif isinstance(weights, str) and weights == "equal":
            halvings = [0 if x is None else (len(x) // 2).bit_length() for x in self._cuts]
            factors = [1 / (1 + 0.22 * x) for x in halvings]
        else:
            raise ValueError("weights must be 'equal', or a dict by column such as {'age': 2}.")
        return dict(zip(self.names, factors, strict=True))

    def vectors(self, cells: Ints) -> Floats:
        """`cells` has a row for each record, and a column for each of the schema's."""
        vectors = np.zeros((len(cells), self.count))
        vectors[:, 0] = 1
        for index, (column, cuts) in enumerate(zip(self.schema.columns, self._cuts, strict=True)):
            cell, part = cells[:, index, None], vectors[:, self.spans[index]]
            part[:, :-1] = cell == np.arange(column.size) if cuts is None else cell < cuts
            part[:, -1:] = cell == column.size
        if self._strata:
            width, sizes = len(self._copied), list(self._strata.values())
            starts = np.ravel_multi_index(tuple(cells[:, list(self._strata)].T), sizes) * width
            places = self._overall + starts[:, None] + np.arange(width)
            np.put_along_axis(vectors, places, vectors[:, self._copied], axis=1)
        return vectors

    def vector(self, values: Row, cells: list[int]) -> Floats | None:
        """Makes one record's weighted vector quickly, or returns None if a value is unmatched."""
        middle, parts = self._overall, [self._steps[:1]]
        for value, cell, (size, width, cuts) in zip(values, cells, self._layout, strict=True):
            if cell == size and not is_missing(value):
                return None
            if cuts is None or cell == size:
                place = width - 1 if cell == size else cell
                parts.append(self._spike[middle - place : middle - place + width])
            else:
                passed = middle + 1 - bisect_right(cuts, cell)
                parts += self._steps[passed : passed + width - 1], self._spike[:1]
        vector = self.vectors(np.array([cells]))[0] if self._strata else np.concatenate(parts)
        return vector if self.weights is None else vector * self.weights

    def covariates(self, values: Row, cells: Sequence[int]) -> list[object]:
        """The log holds values of JSON, which are the same however a record spelled them."""
        columns = zip(self.schema.columns, values, cells, strict=True)
        return [_plain(column, value, cell, self.spelling) for column, value, cell in columns]

    def of_rows(self, rows: Sequence[Row]) -> RecordBatch:
        cells = np.array(list(map(self.cells, rows)), dtype=np.int64)
        return RecordBatch(self, cells.reshape(-1, len(self.names)), rows)

    def cells(self, row: Row) -> list[int]:
        try:
            return [c.cell(v, self.spelling) for c, v in zip(self.schema.columns, row, strict=True)]
        except Ambiguous as error:
            raise ValueError(f"{error}. Set [source] {error.setting} in the schema.") from None

    def of_records(self, records: Any) -> RecordBatch:
        """`records` are dicts, or a pandas, Polars or Arrow frame."""
        if hasattr(records, "to_dicts"):
            records = records.to_dicts()
        elif hasattr(records, "to_pylist"):
            records = records.to_pylist()
        elif hasattr(records, "iterrows"):
            records = records.to_dict("records")
        elif isinstance(records, Mapping | str) or not isinstance(records, Iterable):
            raise TypeError("Expected a list of records or a frame. Put a lone record in a list.")
        return self.of_rows(list(map(self.row, records)))

    def row(self, record: Any) -> Row:
        """An absent key is a missing value, unless another key looks like a misspelling of it."""
        names = self.names
        if not hasattr(record, "keys"):
            raise TypeError(
                f"A record must be a dict with keys {names}, not a {type(record).__name__}."
            )
        record = dict(record)
        if all(name in record for name in names):
            return [record[name] for name in names]
        by_key = {name_key(str(key)): value for key, value in record.items()}
        others = by_key.keys() - set(map(name_key, names))
        if by_key and len(others) == len(by_key):
            raise ValueError(f"The record has none of the schema's columns. Use the keys {names}.")
        for name in (name for name in names if name_key(name) not in by_key):
            if close := difflib.get_close_matches(name_key(name), others, 1, 0.8):
                raise ValueError(
                    f"The record has {close[0]!r} but no {name!r}. Rename it, or add that key."
                )
        return [by_key.get(name_key(name)) for name in names]


class RecordBatch(Batch):
    """Records are kept as cells, and made vectors a piece at a time. A log gives no `rows`."""

    def __init__(self, features: Features, cells: Ints, rows: Sequence[Row] = ()) -> None:
        super().__init__(np.ones(len(cells)), (features.count,))
        self.features = features
        self.cells = cells
        self._rows = rows

    def __getitem__(self, places: slice | Ints) -> RecordBatch:
        rows = self._rows
        rows = rows and (rows[places] if isinstance(places, slice) else [rows[i] for i in places])
        return RecordBatch(self.features, self.cells[places], rows)

    def dense(self) -> Floats:
        return self.features.vectors(self.cells)

    def covariates(self) -> list[Any]:
        return list(map(self.features.covariates, self._rows, self.cells.tolist()))

    def check_values(self, warn: Callable[[str], object] | None) -> None:
        """Warns of values that are not missing and match nothing. With no `warn`, they raise."""
        lines = []
        for axis, column in enumerate(self.features.schema.columns):
            nulls = np.flatnonzero(self.cells[:, axis] == column.size).tolist()
            values = [x for row in nulls if not is_missing(x := self._rows[row][axis])]
            if values:
                lines.append(_unmatched_warning(column, values, self.features.spelling))
        if not lines:
            return
        found = "\n".join(lines)
        if warn is None:
            raise ValueError(f"{found}\nNothing was assigned. Correct it, or leave it out.")
        warn(f"{found}\nSuch a value counts as missing. strict=True refuses it.")


def _plain(column: Column, value: object, cell: int, spelling: Spelling) -> object:
    if isinstance(column, Categories) and cell < column.size:
        return column.label(cell)
    if isinstance(column, Soft) and isinstance(column.guide, Dates | Timestamps):
        if (kept := column.number(value, spelling)) is not None:
            return str(column.value_at(kept))
    elif isinstance(column, Dates):
        if (day := column.day(value, spelling)) is not None:
            return str(day)
    elif isinstance(column, Timestamps):
        if (since := column.number(value, spelling)) is not None:
            return str(EPOCH + since * MICROSECOND)
    elif not isinstance(column, Categories) and (number := spelling.number(value)) is not None:
        return str(number) if abs(number) == math.inf else number
    return None if is_missing(value) else str(value)


def _unmatched_warning(column: Column, values: list[Any], spelling: Spelling) -> str:
    shown = list(dict.fromkeys(repr(str(x)) if isinstance(x, str) else str(x) for x in values))
    listed = ", ".join(x[:80] for x in shown[:_VALUES_NAMED])
    more = f", in {len(values):,} records" * (len(values) > 1)
    hint = ""
    if isinstance(column.guide, Integers) and (spelling.number(values[0]) or 0) % 1 > 0:
        hint = " A range holds whole numbers; real ones need bounds."
    elif isinstance(column, Categories):
        # Case is kept, unlike in names.nearest, so that 'Fm' suggests 'F' and not 'M'.
        close = difflib.get_close_matches(str(values[0])[:80], map(str, column.values), 1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"{column.name}: the schema has no match for {listed}{more}.{hint}"

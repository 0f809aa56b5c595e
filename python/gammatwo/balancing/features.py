"""Records as vectors of zeros and ones, so that no column's scale matters.

The first feature is 1, and balances the sizes of the arms. An ordered column gives "below this
cut" for each of its cuts, a categorical one an indicator for each value, and each has one more
indicator for a value that is missing or matches nothing.
"""

import difflib
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.queries.batches import Batch
from gammatwo.records.columns import Categories, Column, Spelling
from gammatwo.records.names import name_key
from gammatwo.records.schema import Schema
from gammatwo.records.text import Ambiguous

_EVEN_CUTS, _GEOMETRIC_CUTS = 96, 32


def _cuts(column: Column) -> Ints:
    """Every cut, or if those are many, even ones plus geometric ones for skewed values."""
    if column.size <= _EVEN_CUTS + _GEOMETRIC_CUTS:
        return np.arange(1, column.size)
    even = np.linspace(0, column.size, _EVEN_CUTS + 2)[1:-1]
    geometric = np.geomspace(1, column.size / 2, _GEOMETRIC_CUTS)
    return np.unique(np.rint(np.r_[even, geometric]).astype(np.int64))


class Features:
    def __init__(self, schema: Schema) -> None:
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
        self._names = [column.name for column in schema.columns]
        self._spelling = schema.source.spelling()
        # Each column's features are a window on one of these.
        places = np.arange(2 * self.count + 1)
        self._spike = (places == self.count).astype(float)
        self._steps = ((places == 0) | (places > self.count)).astype(float)

    def vectors(self, cells: Ints) -> Floats:
        """`cells` has a row for each record, and a column for each of the schema's."""
        vectors = np.ones((len(cells), self.count))
        for index, (column, cuts) in enumerate(zip(self.schema.columns, self._cuts, strict=True)):
            own, part = cells[:, index, None], vectors[:, self.spans[index]]
            part[:, :-1] = own == np.arange(column.size) if cuts is None else own < cuts
            part[:, -1:] = own == column.size
        return vectors

    def vector_of(self, record: object) -> Floats:
        """What `vectors` gives for one record, but sooner."""
        cells, parts = self._cells(self._values(record), self._spelling), [self._steps[:1]]
        for cell, (size, width, cuts) in zip(cells, self._layout, strict=True):
            if cuts is None or cell == size:
                place = width - 1 if cell == size else cell
                parts.append(self._spike[self.count - place : self.count - place + width])
            else:
                passed = self.count + 1 - bisect_right(cuts, cell)
                parts += self._steps[passed : passed + width - 1], self._spike[:1]
        return np.concatenate(parts)

    def cells(self, rows: Iterable[Iterable[object]], spelling: Spelling | None = None) -> Ints:
        """Each row holds a value for each of the schema's columns."""
        spelling = spelling or self._spelling
        cells = [self._cells(row, spelling) for row in rows]
        return np.array(cells, dtype=np.int64).reshape(-1, len(self._names))

    def _cells(self, row: Iterable[object], spelling: Spelling) -> list[int]:
        try:
            return [c.cell(v, spelling) for c, v in zip(self.schema.columns, row, strict=True)]
        except Ambiguous as error:
            raise ValueError(f"{error}. Set [source] {error.setting} in the schema.") from None

    def of_records(self, records: Any) -> "RecordBatch":
        """From dicts, or a pandas, Polars or Arrow frame."""
        if hasattr(records, "to_dicts"):
            records = records.to_dicts()
        elif hasattr(records, "to_pylist"):
            records = records.to_pylist()
        elif hasattr(records, "iterrows"):
            records = records.to_dict("records")
        elif isinstance(records, Mapping | str) or not isinstance(records, Iterable):
            raise TypeError("Expected a list of records or a frame. Put a lone record in a list.")
        return RecordBatch(self, self.cells(map(self._values, records)))

    def _values(self, record: Any) -> list[object]:
        """An absent key is a missing value, unless it looks like a slip."""
        names = self._names
        if not hasattr(record, "keys"):
            raise TypeError(
                f"A record must be a dict with keys {names}, not a {type(record).__name__}."
            )
        record = dict(record)
        if all(name in record for name in names):
            return [record[name] for name in names]
        by_key = {name_key(str(key)): value for key, value in record.items()}
        strays = by_key.keys() - set(map(name_key, names))
        if by_key and len(strays) == len(by_key):
            raise ValueError(f"The record has none of the schema's columns. Use the keys {names}.")
        for name in (name for name in names if name_key(name) not in by_key):
            if close := difflib.get_close_matches(name_key(name), strays, 1, 0.8):
                raise ValueError(
                    f"The record has {close[0]!r} but no {name!r}. Rename it, or add that key."
                )
        return [by_key.get(name_key(name)) for name in names]


class RecordBatch(Batch):
    """Records as cells, laid out as vectors a piece at a time."""

    def __init__(self, features: Features, cells: Ints) -> None:
        super().__init__(np.ones(len(cells)), (features.count,))
        self._features = features
        self._cells = cells

    def __getitem__(self, rows: slice | Ints) -> "RecordBatch":
        return RecordBatch(self._features, self._cells[rows])

    def dense(self) -> Floats:
        return self._features.vectors(self._cells)

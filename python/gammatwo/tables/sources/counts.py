"""Counts of marginals, by GROUP BY in the engine that holds the table. No row leaves it.

A person's rows are capped there too. Which rows stay depends on that person's own cells alone,
and not on their order, so the same ones stay every time and in every engine.
"""

import math
from typing import NamedTuple

import numpy as np

from gammatwo._errors import DataChanged
from gammatwo._types import Ints, Shape
from gammatwo.forms.block import Block, block_shape
from gammatwo.records.schema import Schema
from gammatwo.tables.sources.coding import coding_of
from gammatwo.tables.sources.engine import FLOAT, Dialect, Engine, Field, Frozen
from gammatwo.tables.sources.fingerprint import Fingerprint


class Person(NamedTuple):
    """Over the source: a row's person, and whether a floating-point id may have lost digits."""

    sql: str
    is_rounded: str | None

    @classmethod
    def of(cls, field: Field, dialect: Dialect) -> "Person":
        text = f"CAST({field.sql} AS {dialect.text})"
        text = f"lower(trim(translate({text}, concat(chr(9), chr(160)), '  ')))"
        bare = f"regexp_replace(regexp_replace({text}, '[.]0+$', ''), '^0+', '')"
        is_large = f"abs({field.sql}) BETWEEN {2**53} AND 1e308" if field.kind == FLOAT else None
        return cls(f"CASE WHEN {text} NOT IN ('', 'nan') THEN {bare} END", is_large)


class Counts:
    def __init__(self, engine: Engine, schema: Schema, kind: Fingerprint) -> None:
        self._engine = engine
        self._schema = schema
        self._kind = kind
        self._total = kind.total(engine.dialect, len(schema.columns))
        self.origin = engine.origin
        fields = dict(zip(schema.fields(), engine.fields(schema.fields()), strict=True))
        self.codings = [
            coding_of(engine, axis, column, fields[column.name])
            for axis, column in enumerate(schema.columns)
        ]
        self.person = Person.of(fields[schema.unit.column], engine.dialect) if schema.unit else None
        cells = ", ".join(f"c{axis}" for axis in range(len(schema.columns)))
        self._grouped = (
            f"SELECT {cells}, count(*) AS n FROM ({self._capped(cells)}) r GROUP BY {cells}"
        )

    def freeze(self) -> None:
        """Takes the counts as they are now. A source that later differs is refused."""
        copy = self._engine.frozen(self._grouped)
        self._rows, self._columns = copy or Frozen(f"({self._grouped}) g", None)
        self._is_live = copy is None
        rows, total = self._engine.run(f"SELECT sum(n), {self._total} FROM {self._rows}")[0]
        self.fingerprint = self._kind.digest(int(rows or 0), int(total or 0))

    def marginal(self, block: Block) -> Ints:
        shape = block_shape(self._schema.shape, block)
        if self._columns is None:
            return self._counted_by_engine(block, shape).reshape(shape)
        *cells, rows = self._columns
        counts, index = np.zeros(math.prod(shape), dtype=np.int64), np.zeros_like(rows)
        for axis, extent in zip(block, shape, strict=True):
            index = index * extent + cells[axis]
        np.add.at(counts, index, rows)
        return counts.reshape(shape)

    def _counted_by_engine(self, block: Block, shape: Shape) -> Ints:
        index = "0 * n"
        for axis, extent in zip(block, shape, strict=True):
            index = f"({index}) * {extent} + c{axis}"
        check = self._total if self._is_live else "0"
        found = self._engine.run(f"SELECT {index}, sum(n), {check} FROM {self._rows} GROUP BY 1")
        counts = np.zeros(math.prod(shape), dtype=np.int64)
        counts[[int(row[0]) for row in found]] = [int(row[1]) for row in found]
        if self._is_live:
            total = sum(int(row[2]) for row in found)
            if self._kind.digest(int(counts.sum()), total) != self.fingerprint:
                raise DataChanged
        return counts

    def _capped(self, cells: str) -> str:
        reads = [read for coding in self.codings for read in coding.reads]
        coded = [f"CAST({coding.cell} AS BIGINT) AS c{i}" for i, coding in enumerate(self.codings)]
        if self.person is not None:
            reads.append(f"{self.person.sql} AS person")
            coded.append("person")
        rows = (
            f"SELECT {', '.join(coded)} FROM (SELECT {', '.join(reads)} FROM "
            f"{self._engine.relation}) s {' '.join(coding.join for coding in self.codings)}"
        )
        if self._schema.unit is None:
            return rows
        twin = f"row_number() OVER (PARTITION BY person, {cells} ORDER BY person)"
        shuffled = f"md5(concat_ws(',', person, {cells}, twin))"
        place = f"row_number() OVER (PARTITION BY person ORDER BY {shuffled})"
        return (
            f"SELECT {cells} FROM (SELECT {cells}, {place} AS place FROM (SELECT *, {twin} AS twin "
            f"FROM ({rows}) a WHERE person IS NOT NULL) b) c "
            f"WHERE place <= {self._schema.unit.max_rows}"
        )

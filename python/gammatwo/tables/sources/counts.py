"""Counts of marginals, by GROUP BY in the engine that holds the table. No row leaves it.

A person's rows are capped there too. Which rows stay depends on that person's own cells alone,
and not on their order, so the same ones stay every time and in every engine.
"""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from gammatwo._errors import DataChanged
from gammatwo._types import Ints, Shape
from gammatwo.factorization.forms import Block, block_shape
from gammatwo.records.columns import Spelling
from gammatwo.records.schema import Schema
from gammatwo.tables.sources.coding import coding_of
from gammatwo.tables.sources.engine import Engine, Frozen

_PRIME = 2**31 - 1
_EXAMPLES = 5


class Unmatched(NamedTuple):
    rows: int
    examples: list[str]


class Counts:
    """`fingerprint` depends on the counts alone. It is for the owner, and is not private."""

    def __init__(self, engine: Engine, schema: Schema, spelling: Spelling) -> None:
        self._engine = engine
        self._schema = schema
        self.origin = engine.origin
        fields = dict(zip(schema.fields(), engine.fields(schema.fields()), strict=True))
        self._codings = [
            coding_of(engine, axis, column, fields[column.name], spelling)
            for axis, column in enumerate(schema.columns)
        ]
        self._person = None
        if schema.unit is not None:
            text = f"CAST({fields[schema.unit.column].sql} AS {engine.dialect.text})"
            text = f"lower(trim(translate({text}, concat(chr(9), chr(160)), '  ')))"
            bare = f"regexp_replace(regexp_replace({text}, '[.]0+$', ''), '^0+', '')"
            self._person = f"CASE WHEN {text} NOT IN ('', 'nan') THEN {bare} END"
        cells = ", ".join(f"c{axis}" for axis in range(len(schema.columns)))
        self._grouped = (
            f"SELECT {cells}, count(*) AS n FROM ({self._capped(cells)}) r GROUP BY {cells}"
        )

    def freeze(self) -> None:
        """Takes the counts as they are now. A source that later differs is refused."""
        copy = self._engine.frozen(self._grouped)
        self._rows, self._columns = copy or Frozen(f"({self._grouped}) g", None)
        self._is_live = copy is None
        rows, mixed = self._engine.run(f"SELECT sum(n), {self._mixed()} FROM {self._rows}")[0]
        self.fingerprint = _fingerprint(int(rows or 0), int(mixed or 0))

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
        check = self._mixed() if self._is_live else "0"
        found = self._engine.run(f"SELECT {index}, sum(n), {check} FROM {self._rows} GROUP BY 1")
        counts = np.zeros(math.prod(shape), dtype=np.int64)
        counts[[int(row[0]) for row in found]] = [int(row[1]) for row in found]
        if self._is_live:
            mixed = sum(int(row[2]) for row in found)
            if _fingerprint(int(counts.sum()), mixed) != self.fingerprint:
                raise DataChanged
        return counts

    def unmatched(self) -> dict[str, Unmatched]:
        """By column, the values that are present but match nothing. Call it before `freeze`."""
        report = {}
        for axis, column in enumerate(self._schema.columns):
            coding, text = self._codings[axis], f"t{axis}"
            found = self._engine.run(
                f"SELECT {text}, sum(count(*)) OVER (), count(*) "
                f"FROM (SELECT {', '.join(coding.reads)} FROM "
                f"{self._engine.relation}) s {coding.join} WHERE {coding.cell} = {column.size} AND "
                f"lower(trim({text})) NOT IN ('', 'nan') GROUP BY {text} "
                f"ORDER BY 3 DESC, 1 LIMIT {_EXAMPLES}"
            )
            if found:
                report[column.name] = Unmatched(
                    int(found[0][1]), [r[0].strip()[:60] for r in found]
                )
        return report

    def rows_without_a_person(self) -> int:
        if self._person is None:
            return 0
        sql = f"SELECT count(*) FROM {self._engine.relation} WHERE {self._person} IS NULL"
        return int(self._engine.run(sql)[0][0])

    def _capped(self, cells: str) -> str:
        reads = [read for coding in self._codings for read in coding.reads]
        coded = [f"CAST({coding.cell} AS BIGINT) AS c{i}" for i, coding in enumerate(self._codings)]
        if self._person is not None:
            reads.append(f"{self._person} AS person")
            coded.append("person")
        rows = (
            f"SELECT {', '.join(coded)} FROM (SELECT {', '.join(reads)} FROM "
            f"{self._engine.relation}) s {' '.join(coding.join for coding in self._codings)}"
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

    def _mixed(self) -> str:
        """The sum over rows of the square of a fixed linear form in their cells, modulo a prime."""
        terms = [
            f"(c{axis} % {_PRIME} + 1) * {pow(48271, 1000 + 7 * axis, _PRIME)} % {_PRIME}"
            for axis in range(len(self._codings))
        ]
        form = f"(({' + '.join(terms)}) % {_PRIME})"
        return f"sum({form} * {form} % {_PRIME} * (n % {_PRIME}) % {_PRIME})"


def _fingerprint(rows: int, mixed: int) -> str:
    return hashlib.sha256(f"{rows},{mixed % _PRIME}".encode()).hexdigest()[:16]

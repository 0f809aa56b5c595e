"""Counts of marginals, by GROUP BY in the engine that holds the table. No row leaves it.

A person's rows are capped there too. Which rows stay depends on that person's own cells alone,
and not on their order, so the same ones stay every time and in every engine.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammatwo._errors import DataChanged
from gammatwo._types import Ints
from gammatwo.queries.axes import Axis, Number, columns_of, positions_on, size_of
from gammatwo.queries.conditions import Atom, Cells, Formula, Join, passes
from gammatwo.records.schema import Schema
from gammatwo.tables.sources.coding import coding_of
from gammatwo.tables.sources.engine import FLOAT, Dialect, Engine, Field, Frozen
from gammatwo.tables.sources.fingerprint import Fingerprint

_MOST_ROWS = 1 << 37  # a row can count as 2²⁵ in all, and the counts must sum to less than 2⁶³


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
        self._recent: list[tuple[tuple[Axis, ...], Ints]] = []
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
        if (rows or 0) > _MOST_ROWS:
            raise ValueError(f"The table is past the limit of {_MOST_ROWS:,} rows. Use a sample.")
        self.fingerprint = self._kind.digest(int(rows or 0), int(total or 0))

    def marginal(self, axes: tuple[Axis, ...]) -> Ints:
        """With a dimension for each axis. On a Number, a row counts as its integer."""
        number = next((axis for axis in axes if isinstance(axis, Number)), None)
        # A statement's blocks come largest first, so the rest can be summed from that one.
        for earlier, counts in self._recent:
            others = [place for place, axis in enumerate(earlier) if axis not in axes]
            kept = [axis for axis in earlier if axis in axes]
            if len(kept) == len(axes) and not any(isinstance(earlier[i], Number) for i in others):
                order = [kept.index(axis) for axis in axes]
                return np.asarray(counts.sum(axis=tuple(others))).transpose(order)
        cells, passed, rows = self._rows_by(columns_of(axes), number.condition if number else True)
        if number is not None:
            rows = rows * number.integers(passed, cells)
        shape, index = [size_of(axis, self._schema.shape) for axis in axes], np.zeros_like(rows)
        for axis, extent in zip(axes, shape, strict=True):
            index *= extent
            index += positions_on(axis, cells)
        counts = np.zeros(shape, dtype=np.int64)
        np.add.at(counts.reshape(-1), index, rows)
        self._recent = [(axes, counts), *self._recent[:3]]
        return counts

    def _rows_by(
        self, columns: tuple[int, ...], condition: Formula
    ) -> tuple[Cells, NDArray[np.bool_], Ints]:
        """Kinds of row: their cells in the columns, whether they pass, and how many there are."""
        if self._columns is not None:
            cells = dict(enumerate(self._columns[:-1]))
            return cells, passes(condition, cells), self._columns[-1]
        keys = ", ".join([*(f"c{column}" for column in columns), "passed"])
        grouped = self._engine.run(
            f"SELECT {keys}, sum(n), {self._total if self._is_live else 0} FROM (SELECT *, CASE "
            f"WHEN {_sql_of(condition)} THEN 1 ELSE 0 END AS passed FROM {self._rows}) p "
            f"GROUP BY {keys}"
        )
        table = np.array([[int(x) for x in row[:-1]] for row in grouped], dtype=np.int64)
        *by_column, passed, rows = table.reshape(-1, len(columns) + 2).T
        if self._is_live:
            total = sum(int(row[-1]) for row in grouped)
            if self._kind.digest(int(rows.sum()), total) != self.fingerprint:
                raise DataChanged
        return dict(zip(columns, by_column, strict=True)), passed > 0, rows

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


def _sql_of(formula: Formula) -> str:
    """Over the cells c0, c1, and so on. It holds nothing of a statement but whole numbers."""
    if isinstance(formula, bool):
        return str(formula).upper()
    if isinstance(formula, Join):
        parts = list(map(_sql_of, formula.parts))
        while len(parts) > 1:  # balanced, since engines limit an expression's depth
            word = " AND " if formula.is_and else " OR "
            parts = [f"({word.join(parts[i : i + 2])})" for i in range(0, len(parts), 2)]
        return parts[0]
    cell, runs = f"c{formula.axis}", formula.runs
    if len(runs) == 2:
        return f"{cell} BETWEEN {runs[0]} AND {runs[1] - 1}"
    middle = len(runs) // 4 * 2
    below, above = (_sql_of(Atom(formula.axis, half)) for half in (runs[:middle], runs[middle:]))
    return f"CASE WHEN {cell} < {runs[middle]} THEN {below} ELSE {above} END"

"""Whether a statement means the same as it did before the last amendment of its schema.

If so, it is compiled against the earlier schema. It then asks the very queries that it asked
before, so what was covered stays covered, with the same values.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.queries.axes import Classes, Coded
from gammatwo.queries.conditions import Formula, atoms, passes
from gammatwo.queries.linear import LinearQuery
from gammatwo.queries.scalars import Scalar, steps_of
from gammatwo.schema.amending import counterparts
from gammatwo.schema.columns import Column
from gammatwo.schema.schema import Schema

AS_BEFORE = (
    "The schema has gained values, and telling them apart cannot be paid for. So this is the "
    "answer from before, in which they count as they did then."
)


class Changes:
    """It knows each column that amendments added, and the cells of those that replaced another."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._counterparts: dict[int, list[Ints]] = {}
        latest: dict[str, Column] = {}
        for axis, column in enumerate(schema.columns):
            if (old := latest.get(column.name)) is not None:
                self._counterparts[axis] = counterparts(schema, old, column)
            latest[column.name] = column

    def needed_by(self, queries: Iterable[LinearQuery]) -> set[int]:
        """Gives the columns that are read for more than any earlier one of that name could tell."""
        return {axis for query in queries for axis in self._in_query(query)}

    def notes_on(self, needed: set[int]) -> list[str]:
        return [
            f"{self._schema.columns[axis].name} has more values than when the table began, and "
            "this tells them apart. So it is a new question, and may differ from an earlier answer."
            for axis in sorted(needed & self._counterparts.keys())
        ]

    def _in_query(self, query: LinearQuery) -> Iterator[int]:
        yield from self._in_formula(query.condition)
        scalars: list[Scalar | None] = [query.weights and query.weights.scalar]
        scalars += [query.distinct.test, query.distinct.counted] if query.distinct else []
        scalars += [query.summand.amount, query.summand.rest] if query.summand else []
        for key in query.groups.keys:
            if isinstance(key, Coded):
                scalars.append(key.scalar)
            elif isinstance(key, Classes):
                yield from self._telling(key.column, key.labels)
            else:  # The cells that are no group all look alike.
                groups = np.full(query.shape[key] * (key in self._counterparts), -1)
                cells = query.groups.cells[key] if len(groups) else slice(0)
                groups[cells] = np.arange(len(groups))[cells]
                yield from self._telling(key, groups)
        if query.cumulative is not None:
            if isinstance(column := query.cumulative.column, Coded):
                scalars.append(column.scalar)
            else:
                yield column
        yield from self._in_scalars([x for x in scalars if x is not None])

    def _in_formula(self, formula: Formula) -> Iterator[int]:
        for atom in atoms(formula):
            cells = np.arange(self._schema.shape[atom.axis] * (atom.axis in self._counterparts))
            yield from self._telling(atom.axis, passes(atom, {atom.axis: cells}).astype(np.int64))

    def _in_scalars(self, scalars: list[Scalar]) -> Iterator[int]:
        yield from (x.given for x in scalars if x.operation == "cell")
        for step in steps_of(scalars):
            cells = [part.given for part in step.parts if part.operation == "cell"]
            if step.operation == "lookup" and cells:
                yield from self._telling(cells[0], step.given)
            elif step.operation == "passes":
                yield from self._in_formula(step.given)
            elif step.operation == "stepping":
                axis, size, first, rise = step.given
                places = np.arange(size * (axis in self._counterparts))
                yield from self._telling(axis, np.r_[first + rise * places, np.nan])
            else:
                yield from [step.given[0]] if step.operation == "value" else cells

    def _telling(self, axis: int, values: Ints | Floats) -> Iterator[int]:
        """`values` has one for each cell, if the column replaced another."""
        maps = self._counterparts.get(axis)
        if maps is None or not all(np.array_equal(values, values[x], equal_nan=True) for x in maps):
            yield axis

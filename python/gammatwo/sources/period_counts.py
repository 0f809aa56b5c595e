"""The counts of a growing table's sealed periods, and a fingerprint of each."""

import hashlib
import math
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gammatwo._types import Ints
from gammatwo.privacy.stability.sensitivity import worth_of
from gammatwo.queries import scalars
from gammatwo.queries.axes import Axis, Coded, Distinct, Number, inputs_of, size_of
from gammatwo.queries.periods import Periods
from gammatwo.schema.schema import Schema
from gammatwo.schema.time import Time
from gammatwo.sources.counts import Counts
from gammatwo.sources.engine import Engine
from gammatwo.sources.fingerprint import Fingerprint

_MOST_AMOUNTS_KEPT = 1 << 22


class PeriodCounts(Counts):
    """`fingerprints` are those that the source had when it was last read."""

    def __init__(self, engine: Engine, schema: Schema, time: Time) -> None:
        super().__init__(engine, schema, Fingerprint.ROWS)
        self.time = time
        self._amounts_on: OrderedDict[tuple[Axis, ...], tuple[Ints, Ints, Ints]] = OrderedDict()
        self._read_as: dict[tuple[Axis, ...], Ints] = {}

    def _count_rows(self) -> int:
        period = f"c{self.time.axis}"
        tallies = self._engine.run(
            f"SELECT {period}, sum(n), {self._total} FROM {self._rows} r GROUP BY {period}"
        )
        self.fingerprints = self._fingerprints(tallies)
        self.undated = sum(int(n) for at, n, _ in tallies if at == self.time.column.size)
        return sum(int(n) for _, n, _ in tallies)

    def in_sets(self, axes: tuple[Axis, ...], periods: Periods) -> tuple[Ints, Ints]:
        """Counts with a last dimension for the sets, and the fingerprints of the rows counted."""
        labels = np.r_[periods.labels, -1]
        if axes and isinstance(axes[0], Distinct):
            return self._distinct_in(axes[0], labels, periods.count), self.fingerprints
        copies, of_periods, amounts = self._by_period(axes)
        shape = [size_of(axis, self._shape) for axis in axes]
        counts = np.zeros((math.prod(shape), periods.count + 1), dtype=np.int64)
        places = copies * (periods.count + 1) + labels[of_periods] % (periods.count + 1)
        np.add.at(counts.reshape(-1), places, amounts)
        return counts[:, :-1].reshape(*shape, -1), self._read_as[axes]

    def _by_period(self, axes: tuple[Axis, ...]) -> tuple[Ints, Ints, Ints]:
        """Each position on the axes and period that has rows, with what they count as."""
        kept, size = self._amounts_on, self._shape[self.time.axis]
        if axes not in kept:
            number = next((axis for axis in axes if isinstance(axis, Number)), None)
            cells, amounts = self._amounts(inputs_of((*axes, self.time.axis)), number)
            places = self._flat_positions((*axes, self.time.axis), cells, len(amounts))
            used, kinds = np.unique(places, return_inverse=True)
            sums = np.zeros(len(used), dtype=np.int64)
            np.add.at(sums, kinds, amounts)
            kept[axes], self._read_as[axes] = (*np.divmod(used, size), sums), self.fingerprints
            while len(kept) > 1 and sum(len(x[0]) for x in kept.values()) > _MOST_AMOUNTS_KEPT:
                del self._read_as[kept.popitem(last=False)[0]]
        kept.move_to_end(axes)
        return kept[axes]

    def _distinct_in(self, axis: Distinct, labels: Ints, count: int) -> Ints:
        period = scalars.cell_of(self.time.axis, len(labels) - 1)
        sets = Coded(scalars.looked_up(period, (labels % (count + 1)).astype(float)), count + 1)
        cells, amounts = self._distinct_by(axis, (*axis.inputs, sets))
        counts = np.zeros((axis.size + 1, count + 1), dtype=np.int64)
        np.add.at(counts, (np.zeros_like(amounts) + axis.positions(cells), cells[sets]), amounts)
        return counts[:-1, :-1] * worth_of(axis)

    def _checked(self, relation: str, keys: list[str], aggregate: str) -> Sequence[Sequence[Any]]:
        """One pass takes both the groups and the periods' fingerprints."""
        period = f"c{self.time.axis}"
        rows = self._engine.run(
            f"SELECT {', '.join([*keys, aggregate])}, {period}, sum(n), {self._total} FROM "
            f"({relation}) p GROUP BY GROUPING SETS (({', '.join(keys)}), ({period}))"
        )
        self.fingerprints = self._fingerprints([row[-3:] for row in rows if row[-3] is not None])
        return [row[:-3] for row in rows if row[-3] is None]

    def _fingerprints(self, tallies: Sequence[Sequence[Any]]) -> Ints:
        """0 for a period with no rows."""
        fingerprints = np.zeros(self.time.sealed, np.int64)
        for period, rows, total in tallies:
            if period < self.time.sealed:
                digest = hashlib.sha256(f"{int(rows)},{int(total)}".encode()).digest()
                fingerprints[period] = int.from_bytes(digest[:8], "little", signed=True)
        return fingerprints

"""The counts of a growing table's sealed periods, and a fingerprint of each."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from gammatwo._types import Ints
from gammatwo.queries import scalars
from gammatwo.queries.axes import Axis, Coded, Distinct, size_of
from gammatwo.queries.periods import Periods
from gammatwo.schema.time import Time
from gammatwo.sources.counts import Counts
from gammatwo.sources.engine import Row
from gammatwo.sources.fingerprint import Fingerprint
from gammatwo.sources.kept import KeptRows

_MOST_AMOUNTS_KEPT = 1 << 22


class PeriodCounts(Counts):
    """`fingerprints` are those that the source had when it was last read."""

    def __init__(self, kept: KeptRows, time: Time) -> None:
        self.time = time
        self._period = kept.cells[time.axis]
        self._sparse: dict[tuple[Axis, ...], tuple[Ints, Ints, Ints, Ints]] = {}
        super().__init__(kept, Fingerprint.ROWS)

    def _count_rows(self) -> int:
        rows = f"SELECT * FROM {self._rows} r"
        tallies = self._aggregated(rows, [self._period], f"sum(n), {self._total}")
        self.fingerprints = self._fingerprints(tallies)
        self.undated = sum(int(n) for at, n, _ in tallies if at == self.time.column.size)
        return sum(int(n) for _, n, _ in tallies)

    def earlier_fingerprints(self, columns: int) -> Ints:
        """Gives those of the first `columns`, and takes `fingerprints` anew from the same rows."""
        earlier = self._kind.total(self._engine.dialect, *self._hashed(columns))
        rows, items = f"SELECT * FROM {self._rows} r", f"sum(n), {self._total}, {earlier}"
        tallies = self._aggregated(rows, [self._period], items)
        self.fingerprints = self._fingerprints([row[:3] for row in tallies])
        return self._fingerprints([(period, n, total) for period, n, _, total in tallies])

    def in_sets(self, axes: tuple[Axis, ...], periods: Periods) -> tuple[Ints, Ints]:
        """Gives counts with a last dimension for the sets, and the fingerprints of their rows."""
        size = periods.count + 1  # The last set takes undated rows and the periods of no set.
        labels = np.r_[periods.labels, -1] % size
        if axes and isinstance(axes[0], Distinct):
            period = scalars.cell_of(self.time.axis, len(labels) - 1)
            sets = Coded(scalars.looked_up(period, labels.astype(float)), size)
            return self._distinct(axes[0], sets)[:, :-1], self.fingerprints
        copies, of_periods, amounts, fingerprints = self._by_period(axes)
        shape = [size_of(axis, self._schema.shape) for axis in axes]
        counts = np.zeros((math.prod(shape), size), dtype=np.int64)
        np.add.at(counts.reshape(-1), copies * size + labels[of_periods], amounts)
        return counts[:, :-1].reshape(*shape, -1), fingerprints

    def _by_period(self, axes: tuple[Axis, ...]) -> tuple[Ints, Ints, Ints, Ints]:
        """Gives each position and period that has rows, its amount, and the fingerprints then."""
        kept = self._sparse  # The least recently used comes first.
        if (sparse := kept.pop(axes, None)) is None:
            places, amounts = self._entries((*axes, self.time.axis))
            used, groups = np.unique(places, return_inverse=True)
            sums = np.zeros(len(used), dtype=np.int64)
            np.add.at(sums, groups, amounts)
            sparse = *np.divmod(used, self.time.column.size + 1), sums, self.fingerprints
            while kept and len(sums) + sum(len(x[0]) for x in kept.values()) > _MOST_AMOUNTS_KEPT:
                del kept[next(iter(kept))]
        return kept.setdefault(axes, sparse)

    def _checked(self, relation: str, keys: list[str], aggregate: str) -> Sequence[Row]:
        """One pass takes both the groups and the periods' fingerprints."""
        rows = self._engine.run(
            f"SELECT {', '.join([*keys, aggregate])}, {self._period}, sum(n), {self._total} FROM "
            f"({relation}) p GROUP BY GROUPING SETS (({', '.join(keys)}), ({self._period}))"
        )
        self.fingerprints = self._fingerprints([row[-3:] for row in rows if row[-3] is not None])
        return [row[:-3] for row in rows if row[-3] is None]

    def _fingerprints(self, tallies: Sequence[Row]) -> Ints:
        """A period with no rows has the fingerprint 0."""
        fingerprints = np.zeros(self.time.sealed, np.int64)
        for period, rows, total in tallies:
            if period < self.time.sealed:
                digest = hashlib.sha256(f"{int(rows)},{int(total)}".encode()).digest()
                fingerprints[period] = int.from_bytes(digest[:8], "little", signed=True)
        return fingerprints

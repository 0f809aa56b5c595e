"""The only code that reads true counts, once there is a schema.

It gives them out only with noise, and only to the privacy filter, which has charged for the rows.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gammatwo import _core
from gammatwo._errors import EngineFailed, Unbounded
from gammatwo._types import Ints
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.measurement import Measurement, Noisy
from gammatwo.privacy.custody import Custody
from gammatwo.privacy.stability.sensitivity import encoded
from gammatwo.queries.axes import Axis
from gammatwo.queries.periods import Periods

_MOST_CELLS_KEPT = 1 << 21
_MOST_SUMMED_KEPT = 8


class Seal(NamedTuple):
    """A seal has a fingerprint for each sealed period, and says where their rows were found."""

    fingerprints: Ints = np.zeros(0, np.int64)
    origin: str | None = None

    @property
    def periods(self) -> int:
        return len(self.fingerprints)


class Source(Protocol):
    def counts(self, axes: tuple[Axis, ...], periods: Periods | None, seal: Seal) -> Ints:
        """Gives a dimension for each axis, and one more for any sets of periods."""

    def changed(self, seal: Seal, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Marks the periods that are not as they began. Raises DataChanged if one is `wanted`."""


class FixedSource(NamedTuple):
    """Fixed data is one period, which is sealed from the start. Reading it shows any change."""

    marginal: Callable[[tuple[Axis, ...]], Ints]

    def counts(self, axes: tuple[Axis, ...], periods: Periods | None, seal: Seal) -> Ints:
        return self.marginal(axes)

    def changed(self, seal: Seal, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        with suppress(Unbounded):
            self.marginal(())
        return np.zeros(1, bool)


@contextmanager
def loading() -> Iterator[None]:
    """Loading a source does not depend on any statement, so a failure there costs nothing."""
    try:
        yield
    except EngineFailed as error:
        raise ConnectionError(str(error)) from None


class Curator(Custody):
    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source = source
        self._counts: OrderedDict[Block, Ints] = OrderedDict()
        self._summed: dict[Block, _core.SummedCounts] = {}
        self._cells_kept = 0

    def changed(self, seal: Seal, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        with loading():
            return self._source.changed(seal, wanted)

    def _measure(self, measurement: Measurement, copies: _core.Copies | None, seal: Seal) -> Noisy:
        self.require_original_process()
        block, ridge, row, grid, periods = measurement
        if periods is not None and periods.support[seal.periods :].any():
            raise ValueError("A period that is not sealed cannot be measured.")
        if grid is not None:
            return _core.measure_row(row, self._summed_on(block, seal).on(grid), self.seeded)
        counts, sampler = self._counts_on(block, periods, seal), copies or _core
        if ridge > 0:
            return sampler.measure_ridge(ridge, counts, self.seeded)
        return sampler.measure_row(row, counts, self.seeded)

    def _summed_on(self, block: Block, seal: Seal) -> _core.SummedCounts:
        if (summed := self._summed.get(block)) is None:
            counts = self._source.counts(block.axes, None, seal)
            summed = _core.SummedCounts(counts.shape, counts.reshape(-1))
            newest = list(self._summed.items())[1 - _MOST_SUMMED_KEPT :]
            self._summed = dict([*newest, (block, summed)])
        return summed

    def _counts_on(self, block: Block, periods: Periods | None, seal: Seal) -> Ints:
        """Only a block with searched columns is often measured twice, so only those are kept."""
        if (counts := self._counts.get(block)) is not None:
            self._counts.move_to_end(block)
            return counts
        counts = encoded(self._source.counts(block.axes, periods, seal), block.repeated).reshape(-1)
        if block.searched:
            self._counts[block] = counts
            self._cells_kept += len(counts)
            while self._cells_kept > _MOST_CELLS_KEPT and len(self._counts) > 1:
                self._cells_kept -= len(self._counts.popitem(last=False)[1])
        return counts

"""Products of tests on a block. Many statements share one, and so share the work of reading it."""

import math
from collections.abc import Container, Mapping
from functools import reduce
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from gammatwo._types import Floats
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockForm
from gammatwo.queries.axes import Axis, CumulativeCounts, is_centred
from gammatwo.queries.batches import CellValues

_MOST_CELLS_KEPT = 512
_ONE = np.ones(1)


class Test:
    """The vector is centred, over one column or over several that only a search tells apart."""

    __slots__ = ("columns", "largest", "norm", "vector")

    def __init__(self, columns: tuple[int, ...], vector: Floats) -> None:
        self.columns = columns
        self.vector = vector
        self.largest = float(np.abs(vector).max())
        self.norm = math.sqrt(np.einsum("i,i", vector, vector))
        if 0 < self.largest < 1e-140:  # the squares may have underflowed
            self.norm = self.largest * float(np.linalg.norm(vector / self.largest))


class Direction:
    """`units` has its unit vector for each repeated, tested column, and q the searched ones' part.

    Like an estimator, its variance and sums stand until the block changes. It tells that by the
    stamp of the block's form, which no two tables share.
    """

    __slots__ = (
        *("__weakref__", "_block", "_operand", "_q", "_sums", "_variance", "_vectors"),
        *("scale", "size", "units"),
    )

    def __init__(self, block: Block, tests: tuple[Test, ...]) -> None:
        self._block = block
        self.units: dict[Axis, Floats] = {}
        self._vectors: list[Floats] = []
        self.scale = self.size = 1.0
        for test in tests:
            if test.columns[0] in block.searched:
                self._vectors.append(test.vector)
                self.size *= test.largest * test.norm / math.sqrt(len(test.vector))
            else:
                self.units[test.columns[0]] = test.vector / test.norm
                self.scale *= test.norm * math.sqrt(1 - 1 / len(test.vector))
        self._q = None if self._vectors[1:] else next(iter(self._vectors), _ONE)
        self._operand: tuple[object, object] = None, None
        self._variance = 0, math.inf
        self._sums: tuple[int, tuple[Floats, list[Axis]]] = 0, (_ONE, [])

    @property
    def q(self) -> Floats:
        if self._q is not None:
            return self._q
        q: Floats = reduce(np.multiply.outer, self._vectors).ravel()
        self._q = q if len(q) <= _MOST_CELLS_KEPT else None
        return q

    def variance(self, form: BlockForm) -> float:
        stamp, variance = self._variance
        if stamp != form.stamp:
            kind, operand = self._operand
            if kind != (type(form), form.shape):
                operand = form.operand_of(self.q)
                if not isinstance(operand, np.ndarray):  # corners are few
                    self._operand = (type(form), form.shape), operand
            variance = form.variance(operand)
            self._variance = form.stamp, variance
        return variance

    def sums(
        self, stamp: int, estimates: Mapping[Block, CellValues], keys: Container[Axis]
    ) -> tuple[Floats, list[Axis]]:
        """The sums have an axis for each of the keys returned, and one more for any cuts."""
        known, sums = self._sums
        if known != stamp:
            sums = self._summed(estimates[self._block], keys)
            if sums[0].size <= _MOST_CELLS_KEPT:
                self._sums = stamp, sums
        return sums

    def _summed(self, estimate: CellValues, keys: Container[Axis]) -> tuple[Floats, list[Axis]]:
        axes = self._block.repeated
        sums: Any = estimate.flat
        if self._vectors:  # not by BLAS, which would wait for its threads on a busy machine
            sums = np.einsum("gi,i", sums.reshape(-1, len(q := self.q)), q)
        summed, listed = self.along_repeated(sums.reshape(1, *estimate.shape[: len(axes)]), keys)
        return summed[0], listed

    def along_repeated(self, sums: Any, keys: Container[Axis]) -> tuple[Floats, list[Axis]]:
        """Works as `sums` does on several estimates, which a first axis lists."""
        axes, count = self._block.repeated, len(sums)
        sizes = dict(zip(axes, sums.shape[1:], strict=True))
        for place in reversed(range(len(axes)) if self.units else ()):
            if (unit := self.units.get(axes[place])) is not None:
                sums = np.einsum(sums, [*range(sums.ndim)], unit, [place + 1])
        listed = [axis for axis in axes if axis in keys]
        extents = [sizes[axis] for axis in listed]
        gain = math.prod([sizes[x] / (sizes[x] - 1) for x in listed if is_centred(x)]) ** 0.5
        sums = sums.reshape(count * math.prod(extents), -1)
        for axis in axes:
            if isinstance(axis, CumulativeCounts):
                sums = axis.prefixes.decoded(sums)
        return (gain * sums).reshape(count, *extents, -1), listed


_IN_USE: WeakValueDictionary[tuple[Block, tuple[Test, ...]], Direction] = WeakValueDictionary()


def direction_of(block: Block, tests: tuple[Test, ...]) -> Direction:
    if (direction := _IN_USE.get(key := (block, tests))) is None:
        direction = _IN_USE[key] = Direction(block, tests)
    return direction

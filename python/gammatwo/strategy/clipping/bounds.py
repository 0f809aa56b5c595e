"""The bound of each clipped axis, and the noisy counts from which bounds are chosen."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockForm
from gammatwo.factorization.forms.measurement import Measurement
from gammatwo.queries.batches import CellValues
from gammatwo.queries.clipping import Clipped, Clipping, Octaves
from gammatwo.strategy.blocks import Blocks
from gammatwo.strategy.clipping.norms import Norms

# A block gets a new form whenever it is measured, so an entry stands for as long as its key lives.
_FITTED: WeakKeyDictionary[BlockForm, Norms | None] = WeakKeyDictionary()


class Bounds(NamedTuple):
    """A bound is chosen just before its axis is first measured, and never changes."""

    octaves: Mapping[Clipped, int] = {}
    versions: Mapping[Clipping, int] = {}  # Each has had this many axes.
    held: frozenset[Clipped] = frozenset()  # A stated std kept these lower than is best.

    def with_octaves(self, octaves: Mapping[Clipped, int], held: Iterable[Clipped]) -> Self:
        versions = dict(self.versions)
        for axis in octaves:
            versions[axis.clipping] = max(versions.get(axis.clipping, 0), axis.version + 1)
        return type(self)({**self.octaves, **octaves}, versions, self.held.union(held))


class Clips:
    """A strategy of this kind has bounds, which its measurements need."""

    bounds: Bounds


class BoundUpdate(NamedTuple):
    """An axis gets its bound, from the counts that `form` has. It costs nothing.

    The noise will be `std` people at the bound, or if that is None, as in counts just measured.
    """

    axis: Clipped
    form: Blocks
    fallback: Clipping | None
    std: float | None
    groups: int
    is_within_guide: bool
    measurements: Sequence[Measurement] = ()


class Counts(NamedTuple):
    """These are the counts of people that have been measured."""

    form: Blocks
    estimates: Mapping[Block, CellValues]

    def std(self, clipping: Clipping) -> float:
        """It is in people, and infinite if they have not been counted."""
        counted = self.form.blocks.get(_block_of(clipping))
        return math.inf if counted is None else 1 / math.sqrt(counted.peak) / clipping.most_rows

    def norms(self, clipping: Clipping | None) -> Norms | None:
        if clipping is None or (block := _block_of(clipping)) not in self.estimates:
            return None
        if (counted := self.form.blocks[block]) not in _FITTED:
            people = self.estimates[block].flat / clipping.most_rows
            _FITTED[counted] = Norms.of(people, self.std(clipping))
        return _FITTED[counted]


@lru_cache(maxsize=1024)
def _block_of(clipping: Clipping) -> Block:
    return Block((), (Octaves(clipping),))

"""Walks on a column factorization, as immutable steps. Each runs one design or many at once."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from gammatwo import _checks, _core
from gammatwo._types import Bytes, Floats
from gammatwo.balancing.arms import Arms
from gammatwo.factorization import proved

WALKS = ("triplet", "als", "clipped")
FORMAT_1 = "tuned in format 1"  # It runs on the cell form, whose rows depend on the core.
ASSIGNING, REPLAYING, _NEXT_STAGE = range(3)
_CORRECTING_AFTER_A_WITHDRAWAL = 0.2


class TunedWalker(NamedTuple):
    designs: _core.Designs
    form: _core.PortableForm | _core.CellForm

    @property
    def squares(self) -> Floats:
        """Returns the squared norm of each row of L."""
        return self.form.spend()

    def after(self, vectors: Floats, seen: int) -> tuple[TunedWalker, Bytes]:
        """The arms have a row for each vector and a column for each design."""
        designs, form, arms = self.designs.after_vectors(self.form, vectors, seen)
        return TunedWalker(designs, form), arms


class _Inputs(NamedTuple):
    """The inputs are a linked list, so that a later walker shares them with an earlier one."""

    earlier: _Inputs | None
    vectors: Floats


class PaperWalker(NamedTuple):
    designs: _core.Designs
    construction: proved.Construction
    squares: Floats  # the squared norm of each row of L
    inputs: _Inputs | None = None

    def after(self, vectors: Floats, seen: int) -> tuple[PaperWalker, Bytes]:
        designs, construction, squares, arms = self.designs, self.construction, self.squares, []
        for offset, vector in enumerate(vectors):
            construction, columns, r = construction.pushed(vector)
            squares = squares + (columns**2).sum(axis=0)
            designs, chosen = designs.after_column(r, len(vector), seen + offset)
            arms.append(chosen)
        inputs = _Inputs(self.inputs, vectors.copy())
        return PaperWalker(designs, construction, squares, inputs), np.concatenate(arms)

    def all_inputs(self) -> Floats:
        pieces, link = [], self.inputs
        while link is not None:
            link, vectors = link
            pieces.append(vectors)
        return np.concatenate([np.empty((0, len(self.squares))), *pieces[::-1]])


Walker: TypeAlias = TunedWalker | PaperWalker


class Design(NamedTuple):
    """An assignment depends only on these, the arms, the vectors and the random stream."""

    features: int
    walk: str
    method: str
    randomness: float = 0.0

    def mix(self, has_withdrawals: bool) -> tuple[float, float]:
        """Returns the shares of units that get a plain draw, and that correct the backlog."""
        wanted = max(self.randomness, _CORRECTING_AFTER_A_WITHDRAWAL * has_withdrawals)
        return self.randomness, 0.0 if self.walk == "clipped" else min(wanted, 1 - self.randomness)

    def start(self, arms: Arms, streams: list[int]) -> Walker:
        if self.method == "paper":
            designs = self.walks(arms, streams, 0)
            return PaperWalker(designs, proved.Doubling(None), np.zeros(self.features))
        designs = self.walks(arms, streams, self.features)
        if self.method == FORMAT_1:
            return TunedWalker(designs, _core.CellForm(self.features, 0.0))
        return TunedWalker(designs, _core.PortableForm(self.features))

    def walks(
        self, arms: Arms, streams: list[int], dimension: int, has_withdrawals: bool = False
    ) -> _core.Designs:
        designs = _core.Designs(WALKS.index(self.walk), arms.splits, streams, dimension)
        return designs.mixed(*self.mix(has_withdrawals))


def random_streams(seed: object, count: int, purpose: int) -> list[int]:
    """Streams for different purposes are independent, even from one seed."""
    checked = None if seed is None else _checks.whole_number("seed", seed, 0, 2**128)
    return _streams(checked, count, purpose)


def next_stage_streams(designs: _core.Designs) -> list[int]:
    return _streams(list(map(designs.stream, range(len(designs)))), len(designs), _NEXT_STAGE)


def _streams(entropy: int | list[int] | None, count: int, purpose: int) -> list[int]:
    sequence = np.random.SeedSequence(entropy, spawn_key=(purpose,))
    return [int(word) for word in sequence.generate_state(count, np.uint64)]

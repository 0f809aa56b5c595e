"""Walks on a column factorization, as immutable steps. Each runs one design or many at once."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gammatwo import _core
from gammatwo._types import Bytes, Floats
from gammatwo.balancing.arms import Arms
from gammatwo.factorization import proved
from gammatwo.forms import saved

WALKS = ("triplet", "als", "clipped")


class TunedWalker(NamedTuple):
    designs: _core.Designs
    form: _core.CellForm

    @property
    def value(self) -> float:
        """The largest row norm of L."""
        return math.sqrt(self.form.peak)

    def after(self, vectors: Floats, seen: int) -> tuple[TunedWalker, Bytes]:
        """The arms have a row for each vector and a column for each design."""
        designs, form, arms = self.designs.after_vectors(self.form, vectors, seen)
        return TunedWalker(designs, form), arms

    def saved(self) -> dict[str, Any]:
        return saved.saved_cells(self.form)


class _Inputs(NamedTuple):
    """A linked list, so that a draft shares the past."""

    earlier: _Inputs | None
    vectors: Floats


class PaperWalker(NamedTuple):
    """The construction is saved as the inputs that made it, which are far smaller."""

    designs: _core.Designs
    construction: proved.Construction
    squares: Floats  # of L's rows
    inputs: _Inputs | None = None

    @property
    def value(self) -> float:
        return math.sqrt(self.squares.max())

    def after(self, vectors: Floats, seen: int) -> tuple[PaperWalker, Bytes]:
        designs, construction, squares, arms = self.designs, self.construction, self.squares, []
        for offset, vector in enumerate(vectors):
            construction, columns, r = construction.pushed(vector)
            squares = squares + (columns**2).sum(axis=0)
            designs, chosen = designs.after_column(r, len(vector), seen + offset)
            arms.append(chosen)
        inputs = _Inputs(self.inputs, vectors.copy())
        return PaperWalker(designs, construction, squares, inputs), np.concatenate(arms)

    def saved(self) -> dict[str, Any]:
        pieces, link = [], self.inputs
        while link is not None:
            link, vectors = link
            pieces.append(vectors)
        return {"inputs": np.concatenate([np.empty((0, len(self.squares))), *pieces[::-1]])}


Walker: TypeAlias = TunedWalker | PaperWalker


class Design(NamedTuple):
    """Everything that an assignment depends on, but for the units and the random stream."""

    features: int
    walk: str
    method: str
    arms: Arms

    def start(self, streams: list[int]) -> Walker:
        if self.method == "paper":
            return PaperWalker(
                self._walks(streams, 0), proved.Doubling(None), np.zeros(self.features)
            )
        return TunedWalker(self._walks(streams, self.features), _core.CellForm(self.features, 0.0))

    def restored(self, factorization: dict[str, Any], stream: int, positions: Floats) -> Walker:
        designs = self._walks([stream], len(positions)).moved_to(positions)
        if self.method == "tuned":
            return TunedWalker(designs, saved.restored_cells(factorization, 0.0))
        walker = self.start([stream])
        if len(factorization["inputs"]) > 0:
            walker = walker.after(factorization["inputs"], 0)[0]
        if walker.designs.positions(0).shape != positions.shape:
            raise ValueError(
                "The paper's construction does not replay alike on this core. Set GAMMATWO_CORE "
                "to the core that saved it."
            )
        return walker._replace(designs=designs)

    def _walks(self, streams: list[int], dimension: int) -> _core.Designs:
        return _core.Designs(WALKS.index(self.walk), self.arms.splits, streams, dimension)


def random_streams(seed: int | None, count: int, purpose: int) -> list[int]:
    """Streams for different purposes are independent, even from one seed."""
    sequence = np.random.SeedSequence(seed, spawn_key=(purpose,))
    return [int(word) for word in sequence.generate_state(count, np.uint64)]

"""Walks on a column factorization, as immutable steps. Each runs one design or many at once."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gammatwo import _checks, _core
from gammatwo._types import Bytes, Floats
from gammatwo.balancing.arms import Arms
from gammatwo.factorization import proved
from gammatwo.store.codecs import blocks as saved

WALKS = ("triplet", "als", "clipped")
FORMAT_1 = "tuned in format 1"  # on the cell form, whose rows depend on the core
ASSIGNING, REPLAYING, _LATER = range(3)
_CORRECTING_AFTER_A_WITHDRAWAL = 0.2


class TunedWalker(NamedTuple):
    designs: _core.Designs
    form: _core.PortableForm | _core.CellForm

    @property
    def squares(self) -> Floats:
        """Of L's rows."""
        return self.form.spend()

    def after(self, vectors: Floats, seen: int) -> tuple[TunedWalker, Bytes]:
        """The arms have a row for each vector and a column for each design."""
        designs, form, arms = self.designs.after_vectors(self.form, vectors, seen)
        return TunedWalker(designs, form), arms

    def saved(self) -> dict[str, Any]:
        if isinstance(self.form, _core.CellForm):
            return saved.saved_cells(self.form)
        return {"parts": self.form.parts()}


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
    """All that an assignment depends on, but for the arms, the vectors and the random stream."""

    features: int
    walk: str
    method: str
    randomness: float = 0.0

    def mix(self, has_withdrawals: bool) -> tuple[float, float]:
        """The shares of units that get a plain draw, and that correct the backlog."""
        wanted = max(self.randomness, _CORRECTING_AFTER_A_WITHDRAWAL * has_withdrawals)
        return self.randomness, 0.0 if self.walk == "clipped" else min(wanted, 1 - self.randomness)

    def start(self, arms: Arms, streams: list[int]) -> Walker:
        if self.method == "paper":
            designs = self._walks(arms, streams, 0)
            return PaperWalker(designs, proved.Doubling(None), np.zeros(self.features))
        designs = self._walks(arms, streams, self.features)
        if self.method == FORMAT_1:
            return TunedWalker(designs, _core.CellForm(self.features, 0.0))
        return TunedWalker(designs, _core.PortableForm(self.features))

    def restored(
        self, arms: Arms, factorization: dict[str, Any], stream: int, positions: Floats
    ) -> Walker:
        designs = self._walks(arms, [stream], len(positions))
        backlogs = designs.walks - positions.shape[1]  # which format 1 lacks
        designs = designs.moved_to(np.pad(positions, ((0, 0), (0, backlogs))))
        if self.method == FORMAT_1:
            return TunedWalker(designs, saved.restored_cells(factorization, 0.0))
        if self.method == "tuned":
            return TunedWalker(designs, _core.PortableForm(*factorization["parts"]))
        walker = self.start(arms, [stream])
        if len(factorization["inputs"]) > 0:
            walker = walker.after(factorization["inputs"], 0)[0]
        if len(walker.designs.positions(0)) != len(positions):
            raise ValueError(
                "The paper's construction does not replay alike on this core. Set GAMMATWO_CORE "
                "to the core that saved it."
            )
        return walker._replace(designs=designs)

    def _walks(self, arms: Arms, streams: list[int], dimension: int) -> _core.Designs:
        designs = _core.Designs(WALKS.index(self.walk), arms.splits, streams, dimension)
        return designs.mixed(*self.mix(False))


def random_streams(seed: object, count: int, purpose: int) -> list[int]:
    """Streams for different purposes are independent, even from one seed."""
    checked = None if seed is None else _checks.whole_number("seed", seed, 0, 2**128)
    return _streams(checked, count, purpose)


def later_streams(designs: _core.Designs) -> list[int]:
    """For the next stage."""
    return _streams(list(map(designs.stream, range(len(designs)))), len(designs), _LATER)


def _streams(entropy: int | list[int] | None, count: int, purpose: int) -> list[int]:
    sequence = np.random.SeedSequence(entropy, spawn_key=(purpose,))
    return [int(word) for word in sequence.generate_state(count, np.uint64)]

"""A balancer's whole state, as an immutable value. Each set of arms has a stage of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gammatwo import _core
from gammatwo._types import Bytes, Floats
from gammatwo.balancing.arms import Arms, Label
from gammatwo.balancing.options import Options
from gammatwo.balancing.walkers import Walker, next_stage_streams
from gammatwo.queries.batches import Batch

_WORK_PER_PIECE = 1 << 28  # This takes a fraction of a second, so Ctrl-C is heard.


class Stage(NamedTuple):
    arms: Arms
    excess: Floats  # for each arm, Σ (1[arm] − share) a over the first design's weighted vectors
    seen: int = 0
    withdrawn: int = 0
    value: float = 0.0  # its factorization's value, once the stage is over


class State(NamedTuple):
    options: Options
    walker: Walker
    stages: tuple[Stage, ...]

    @classmethod
    def start(cls, options: Options, arms: Arms, streams: list[int]) -> State:
        stage = Stage(arms, np.zeros((len(arms.labels), options.design.features)))
        return cls(options, options.design.start(arms, streams), (stage,))

    @property
    def arms(self) -> Arms:
        return self.stages[-1].arms

    @property
    def seen(self) -> int:
        return sum(stage.seen for stage in self.stages)

    @property
    def enrolled(self) -> int:
        return sum(stage.seen - stage.withdrawn for stage in self.stages)

    @property
    def labels(self) -> list[Label]:
        """Lists every arm that has been open."""
        return list(dict.fromkeys(x for stage in self.stages for x in stage.arms.labels))

    def with_stage(self, place: int, stage: Stage) -> State:
        return self._replace(stages=(*self.stages[:place], stage, *self.stages[place:][1:]))

    def assigning(self, batch: Batch) -> Iterator[tuple[State, Bytes]]:
        """Yields the state after each piece of the batch, and its arms, a column to a design."""
        walker, (arms, excess, seen, withdrawn, value) = self.walker, self.stages[-1]
        features, shares = batch.shape[0], np.eye(len(arms.labels)) - arms.shares
        walks = len(walker.designs) * walker.designs.walks
        size = max(1, _WORK_PER_PIECE // ((features + 64) * (4 * features + walks)))
        for start in range(0, len(batch), size):
            piece = batch if size >= len(batch) else batch[start : start + size]
            vectors = self.options.weighted(piece.dense())
            walker, chosen = walker.after(vectors, seen)
            excess, seen = excess + shares[chosen[:, 0]].T @ vectors, seen + len(chosen)
            stage = Stage(arms, excess, seen, withdrawn, value)
            yield State(self.options, walker, (*self.stages[:-1], stage)), chosen

    def without(self, vector: Floats, place: int, arms: Sequence[int]) -> State:
        """Withdraws a unit that came in stage `place`, and got one of `arms` from each design."""
        stage, walker, vector = self.stages[place], self.walker, self.options.weighted(vector)
        if place == len(self.stages) - 1:
            designs = walker.designs.without(vector, arms).mixed(*self.options.design.mix(True))
            walker = walker._replace(designs=designs)
        shares = (np.arange(len(stage.excess)) == arms[0]) - stage.arms.shares
        excess, withdrawn = stage.excess - np.outer(shares, vector), stage.withdrawn + 1
        stage = stage._replace(excess=excess, withdrawn=withdrawn)
        return self._replace(walker=walker).with_stage(place, stage)

    def with_arms(self, arms: Arms) -> State:
        fresh = State.start(self.options, arms, next_stage_streams(self.walker.designs))
        return fresh._replace(stages=(*self._valued(), *fresh.stages))

    def imbalance(self) -> float:
        labels = self.labels
        total = np.zeros((len(labels), self.options.design.features))
        for stage in self.stages:
            total[list(map(labels.index, stage.arms.labels))] += stage.excess
        weights = self.options.weights
        return 2 * float(np.abs(total if weights is None else total / weights).max())

    def bound(self, failure: float) -> float:
        """docs/balancing.md has the argument."""
        stages = [stage for stage in self._valued() if stage.seen]
        return float(sum(self._bound_of(stage, failure / len(stages)) for stage in stages))

    def _valued(self) -> tuple[Stage, ...]:
        """The value is the largest norm of a row of L, for the features without their weights."""
        norms, weights = np.sqrt(self.walker.squares), self.options.weights
        value = float((norms if weights is None else norms / weights).max())
        return *self.stages[:-1], self.stages[-1]._replace(value=value)

    def _bound_of(self, stage: Stage, failure: float) -> float:
        design, (arms, _, count, withdrawn, value) = self.options.design, stage
        backlog = 0.0
        if share := sum(design.mix(withdrawn > 0)):
            failure /= 2
            rarity = math.log(2 * len(arms.splits) * _core.SHARE_DIGITS / failure)
            norm = rarity * math.sqrt(2 / math.log1p(rarity / (share * count))) + 2 * withdrawn
            backlog = arms.spread(norm, 0)
        is_triplet = design.walk == "triplet"
        variance = (
            9 * _core.TRIPLET_VARIANCE if is_triplet else _core.als_spring(design.features, count)
        )
        events = 2 * design.features * count * (len(arms.labels) if len(arms.labels) > 2 else 1)
        spread = arms.spread(math.sqrt(variance), count)
        return value * (spread * math.sqrt(2 * math.log(events / failure)) + backlog)


class Protocol(NamedTuple):
    """A trial's protocol is all that decides its assignments, but for the units."""

    options: Options
    arms: Arms
    stream: int
    is_strict: bool

    def start(self) -> State:
        return State.start(self.options, self.arms, [self.stream])

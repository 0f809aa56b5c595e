"""Balanced assignments, one unit at a time."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammatwo import _checks, _core
from gammatwo._types import Bytes, Floats, Ints
from gammatwo.balancing import files
from gammatwo.balancing.arms import Label, checked_arms, checked_label
from gammatwo.balancing.features import Features
from gammatwo.balancing.inference import Effect, Replays
from gammatwo.balancing.walkers import WALKS, Design, TunedWalker, Walker, random_streams
from gammatwo.factorization import proved
from gammatwo.forms.cell_form import MOST_CELLS
from gammatwo.queries.batches import Batch
from gammatwo.queries.ranges import many_queries, one_query
from gammatwo.records.schema import load_schema

_ASSIGNING, _REPLAYING = 0, 1
_WORK_PER_PIECE = 1 << 28  # a fraction of a second, so that Ctrl-C is heard
_MOST_REPLAYED_NUMBERS = 1 << 27


class _State(NamedTuple):
    walker: Walker
    seen: int
    excess: Floats  # for each arm, Σ (1[arm] − share) a


class Balancer:
    """Assigns units as they arrive, keeping every feature's sum nearly equal across arms.

    Units are vectors of length `n_features`, or records of a `schema`. `walk` is "triplet", "als"
    or "clipped", and `method` is "tuned" or "paper". Without `arms` a unit gets +1 or −1; with a
    dict of shares, or a list of names for equal shares, it gets an arm's name.
    """

    def __init__(
        self,
        n_features: int | None = None,
        walk: str = "triplet",
        seed: int | None = None,
        *,
        method: str = "tuned",
        arms: Mapping[Any, float] | Sequence[Label] | None = None,
        schema: object = None,
    ) -> None:
        if (n_features is None) == (schema is None):
            raise ValueError("Give either n_features, for vectors, or schema=, for records.")
        self._features = None if schema is None else Features(load_schema(schema))
        if self._features is None:
            count = _checks.whole_number("n_features", n_features, 1, MOST_CELLS)
        else:
            name = "The number of thresholds and categories in the schema"
            count = _checks.whole_number(name, self._features.count, 1, MOST_CELLS)
        if _checks.one_of("method", method, ["tuned", "paper"]) == "paper":
            proved.require_size(count)
        self._design = Design(
            count, _checks.one_of("walk", walk, WALKS), method, checked_arms(arms)
        )
        labels = self._design.arms.labels
        self._labels = np.array(labels, object if len(set(map(type, labels))) > 1 else None)
        walker = self._design.start(random_streams(_checked_seed(seed), 1, _ASSIGNING))
        self._state = _State(walker, 0, np.zeros((len(labels), count)))
        self._known: dict[Label, int] = {}
        self._lock = threading.Lock()

    def __repr__(self) -> str:
        return f"Balancer({self._design.features}, walk={self._design.walk!r}, count={self.count})"

    def assign(self, a: object, unit_id: str | int | None = None) -> Any:
        """The arm of one unit. A `unit_id` seen before gets its arm again, and changes nothing."""
        features, labels = self._features, self._design.arms.labels
        vector = a if features is None else features.vector_of(a)
        unit = None if unit_id is None else checked_label("A unit id", unit_id)
        with self._lock:
            if unit not in self._known and (running := self._live[1] or self._started()):
                arm = running.assign(vector)
                if arm >= 0 and unit is not None:
                    self._known[unit] = arm
                if arm >= 0:
                    return labels[arm]
        batch = one_query(vector, (self._design.features,), "vector")
        return labels[self._assigned(batch, None if unit is None else [unit])[0]]

    def assign_many(self, A: object, unit_ids: Iterable[Label] | None = None) -> NDArray[Any]:
        """What `assign` would give for each row of A in turn. All or nothing."""
        return self._labels[self._assigned(self._batch(A), unit_ids)]

    @property
    def count(self) -> int:
        """The number of units assigned."""
        return self._state.seen

    @property
    def imbalance(self) -> float:
        """‖Σ sign · a‖∞ now. With arms, twice the furthest that any arm's sum is from its share."""
        return 2 * float(np.abs(self._state.excess).max())

    def bound(self, confidence: float = 0.95) -> float:
        """What `imbalance` has stayed under at every moment so far, with this probability.

        It needs units that do not depend on earlier assignments.
        """
        failure = (1 - _checks.probability("confidence", confidence)) * (1 - 1e-9)
        (features, walk, _, arms), (walker, count, _) = self._design, self._state
        if walk == "clipped":
            raise ValueError("The clipped walk has no proved bound. Use walk='triplet' for one.")
        if count == 0:
            return 0.0
        variance = (
            9 * _core.TRIPLET_VARIANCE if walk == "triplet" else _core.als_spring(features, count)
        )
        events = 2 * features * count * (len(arms.labels) if len(arms.labels) > 2 else 1)
        spread = arms.spread(math.sqrt(variance), count) * walker.value
        return spread * math.sqrt(2 * math.log(events / failure))

    def effect(
        self,
        units: object,
        assigned: Iterable[Label],
        outcomes: object,
        *,
        treated: Label | None = None,
        control: Label | None = None,
        replays: int = 999,
        seed: int | None = None,
    ) -> Effect:
        """The difference in mean outcome, with a test and interval from replaying this design.

        Give each unit once, in order of arrival, with its arm and outcome. With two arms, the
        first (+1) is `treated` unless said otherwise. The balancer itself is not changed.
        """
        batch, index = self._batch(units), self._design.arms.labels.index
        arms = np.array([index(self._arm(label)) for label in assigned], dtype=np.int64)
        values = _checks.numeric_array("outcomes", outcomes).astype(float)
        if values.shape != (len(batch),) or len(arms) != len(batch):
            raise ValueError(
                f"There are {len(batch)} units, {len(arms)} arms and outcomes of shape "
                f"{values.shape}. Give one arm and one outcome for each unit."
            )
        _checks.row_scales("outcomes", values[None])
        walks = self._state.walker.designs.positions(0)
        most = min(10**6, _MOST_REPLAYED_NUMBERS // max(walks.size, 1))
        count = _checks.whole_number("replays", replays, 1, most)
        tally = Replays(arms, values, self._pair(treated, control), count)
        walker = self._design.start(random_streams(_checked_seed(seed), count, _REPLAYING))
        for start, _, _, replayed in _walked(walker, batch, 0, count * walks.shape[1]):
            tally.add(start, replayed)
        return tally.effect()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Whoever reads the file can foresee assignments, so only its owner may."""
        design = self._design
        with self._lock:
            walker, count, excess = self._state
            known = list(self._known.items())
        content = {
            "features": design.features,
            "schema": self._features and self._features.schema.declaration(),
            "walk": design.walk,
            "method": design.method,
            "arms": list(zip(design.arms.labels, design.arms.shares.tolist(), strict=True)),
            "count": count,
            "excess": excess,
            "known": known,
            "stream": walker.designs.stream(0),
            "positions": walker.designs.positions(0),
            "factorization": walker.saved(),
        }
        files.write(Path(path), content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Balancer:
        """A balancer that goes on exactly as the saved one would have."""
        return files.read(Path(path), cls._restored)

    @classmethod
    def _restored(cls, saved: dict[str, Any]) -> Balancer:
        features, schema = (
            (None, dict(saved["schema"])) if saved["schema"] else (saved["features"], None)
        )
        self = cls(
            features, saved["walk"], method=saved["method"], arms=dict(saved["arms"]), schema=schema
        )
        walker = self._design.restored(saved["factorization"], saved["stream"], saved["positions"])
        self._state = _State(walker, saved["count"], saved["excess"])
        self._known = dict(saved["known"])
        return self

    @property
    def _state(self) -> _State:
        state, running = self._live
        if running is None:
            return state
        designs, seen, excess = running.state()
        return _State(state.walker._replace(designs=designs), seen, excess)

    @_state.setter
    def _state(self, state: _State) -> None:
        self._live: tuple[_State, _core.Running | None] = state, None

    def _started(self) -> _core.Running | None:
        """From now on, covered vectors move the state in place. It needs the lock."""
        walker, seen, excess = state = self._state
        if isinstance(walker, TunedWalker):
            shares = self._design.arms.shares
            self._live = state, _core.Running(walker.designs, walker.form, seen, shares, excess)
        return self._live[1]

    def _batch(self, units: object) -> Batch:
        if self._features is None or isinstance(units, Batch):
            return many_queries(units, (self._design.features,), "vector")
        return self._features.of_records(units)

    def _assigned(self, batch: Batch, unit_ids: Iterable[object] | None) -> Ints:
        if unit_ids is None:
            with self._lock:
                self._state, arms = self._draft(batch)
            return arms
        ids = [checked_label("A unit id", unit) for unit in unit_ids]
        if isinstance(unit_ids, str) or len(ids) != len(batch):
            raise ValueError(f"unit_ids must list one id for each of the {len(batch)} units.")
        with self._lock:
            first_rows: dict[Label, int] = {}
            for row, unit in enumerate(ids):
                if unit not in self._known:
                    first_rows.setdefault(unit, row)
            state, arms = self._draft(batch[np.array(list(first_rows.values()), dtype=np.int64)])
            self._known.update(zip(first_rows, arms.tolist(), strict=True))
            self._state = state
            return np.array([self._known[unit] for unit in ids], dtype=np.int64)

    def _draft(self, batch: Batch) -> tuple[_State, Ints]:
        (walker, count, excess), shares = self._state, self._design.arms.shares
        weights, arms = np.eye(len(shares)) - shares, np.empty(len(batch), dtype=np.int64)
        for start, vectors, moved, chosen in _walked(walker, batch, count, 1):
            walker = moved
            arms[start : start + len(vectors)] = chosen[:, 0]
            excess = excess + weights[chosen[:, 0]].T @ vectors
        return _State(walker, count + len(batch), excess), arms

    def _arm(self, label: Any) -> Any:
        if label not in self._design.arms.labels:
            raise ValueError(f"{label!r} is not an arm. The arms are {self._design.arms.labels}.")
        return label

    def _pair(self, treated: Label | None, control: Label | None) -> tuple[int, int]:
        labels = self._design.arms.labels
        if len(labels) == 2:
            treated = labels[control == labels[0]] if treated is None else treated
            control = labels[treated == labels[0]] if control is None else control
        if treated is None or control is None or treated == control:
            raise ValueError(f"Name two different arms of {labels} as treated and control.")
        return labels.index(self._arm(treated)), labels.index(self._arm(control))


def _walked(
    walker: Walker, batch: Batch, seen: int, walks: int
) -> Iterator[tuple[int, Floats, Walker, Bytes]]:
    """For each piece of the batch: where it starts, its vectors, and the walker and arms after."""
    features = batch.shape[0]
    size = max(1, _WORK_PER_PIECE // ((features + 64) * (4 * features + walks)))
    for start in range(0, len(batch), size):
        vectors = (batch if size >= len(batch) else batch[start : start + size]).dense()
        walker, arms = walker.after(vectors, seen + start)
        yield start, vectors, walker, arms


def _checked_seed(seed: object) -> int | None:
    return None if seed is None else _checks.whole_number("seed", seed, 0, 2**128)

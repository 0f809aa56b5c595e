"""A balancer's state and its log, shared by threads. Each change is all or nothing."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import numpy as np

from gammatwo import _core
from gammatwo._types import Ints
from gammatwo.balancing.arms import Arms, Label
from gammatwo.balancing.events import ASSIGN, SET_ARMS, WITHDRAW, Event, after_withdrawal
from gammatwo.balancing.features import RecordBatch, Row
from gammatwo.balancing.state import State
from gammatwo.balancing.unit_ids import KnownIds, is_blank, named
from gammatwo.balancing.walkers import TunedWalker
from gammatwo.queries.batches import Batch

# It is told of a likely mistake before anything changes, and may raise.
Warn: TypeAlias = Callable[[str], object]


class Trial:
    """A trial logs only the units that have ids, so that without ids its size stays bounded.

    `unlogged` has the arms of the ids in a file of format 1, which kept no log.
    """

    logs_every_unit = False

    def __init__(
        self,
        state: State,
        is_strict: bool,
        events: Sequence[Event] = (),
        unlogged: dict[Label, Label] | None = None,
    ) -> None:
        self.options = state.options
        self.is_strict = is_strict
        self.unlogged = unlogged or {}
        self._live: tuple[State, _core.Running | None] = state, None
        self._running_count, self._running_labels = 0, state.arms.labels
        self._events: list[Event] = []
        self._latest: dict[Label, Event] = {}
        self._known = KnownIds(self.unlogged)
        self._lock = threading.Lock()
        self._record(events)

    def key(self, unit_id: Label) -> Label:
        """Ids with the same key are one unit."""
        return unit_id

    def now(self) -> State:
        with self._held(writing=False):
            return self._state()

    def history(self) -> tuple[State, list[Event]]:
        with self._held(writing=False):
            return self._state(), self._events.copy()

    def count(self) -> int:
        state, running = self._live
        return state.enrolled if running is None else self._running_count

    def assign_covered(
        self, vector: Any, unit_id: Label | None, values: Row = (), cells: Sequence[int] = ()
    ) -> Label | None:
        """Assigns a new unit in place, or returns None unless its vector is covered."""
        with self._lock:
            state, running = self._live
            if unit_id is not None:
                if not self._known.is_plainly_new(unit_id):
                    return None
                logged = self.options.records and self.options.records.covariates(values, cells)
            if (running := running or self._started()) is None:
                return None
            try:
                if (arm := running.assign(vector)) < 0:
                    return None
                self._running_count += 1
            except BaseException:  # After an interrupt, only the core knows the count.
                self._live = self._state(), None
                raise
            label = self._running_labels[arm]
            if unit_id is not None:
                point, stage = cells or vector.copy(), len(state.stages) - 1
                self._record([Event(ASSIGN, time.time(), unit_id, label, stage, logged, point)])
            return label

    def assign_unlogged(self, batch: Batch) -> tuple[Arms, Ints]:
        with self._lock:
            state, arms = _assigned(self._state(), batch)
            self._live = state, None
        return state.arms, arms

    def assign(self, batch: Batch, unit_ids: Sequence[Label | None], warn: Warn) -> list[Label]:
        """An id that is known gets its arm again."""
        if isinstance(batch, RecordBatch):
            described = list(zip(batch.covariates(), batch.cells.tolist(), strict=True))
        else:
            described = [(None, row) for piece in batch.pieces() for row in piece.dense().copy()]
        # A known id stays known, so a retry has nothing to write.
        is_retry = all(unit is not None and self.key(unit) in self._latest for unit in unit_ids)
        with self._held(writing=not is_retry):
            stage, now = len(self._live[0].stages) - 1, time.time()
            asked = [
                Event(ASSIGN, now, unit, None, stage, *covariates)
                for unit, covariates in zip(unit_ids, described, strict=True)
            ]
            labels: dict[int, Label] = {}
            if fresh := self._new_rows(asked, warn):
                state, arms = _assigned(self._state(), batch[np.array(fresh)])
                labels = {row: state.arms.labels[x] for row, x in zip(fresh, arms, strict=True)}
                self._commit(state, [asked[row]._replace(arm=labels[row]) for row in fresh])
            return [labels[row] if x is None else self._arm_of(x) for row, x in enumerate(unit_ids)]

    def withdraw(self, unit_id: Label) -> None:
        with self._held(writing=True):
            state, event = self._state(), self._latest.get(self.key(unit_id))
            if event is None:
                raise ValueError(
                    f"Unit {unit_id!r} is from a file that kept no covariates, so it cannot be "
                    "withdrawn. Leave its outcome out instead."
                    if unit_id in self.unlogged
                    else f"No unit has the id {unit_id!r}. Give the one that it was assigned by."
                )
            if event.kind == ASSIGN:
                withdrawal = event._replace(kind=WITHDRAW, time=time.time())
                self._commit(after_withdrawal(state, withdrawal), [withdrawal])

    def set_arms(self, arms: Arms) -> None:
        with self._held(writing=True):
            if not (state := self._state()).arms.is_same_as(arms):
                stage = len(state.stages)
                event = Event(SET_ARMS, time.time(), None, None, stage, arms.pairs(), None)
                self._commit(state.with_arms(arms), [event])

    def _held(self, writing: bool) -> AbstractContextManager[object]:
        return self._lock

    def _commit(self, state: State, events: list[Event]) -> None:
        self._record(events)
        self._live = state, None

    def _record(self, events: Sequence[Event]) -> None:
        self._events += events
        latest = {self.key(x.unit_id): x for x in events if x.unit_id is not None}
        self._latest.update(latest)
        self._known.add(latest)

    def _arm_of(self, unit_id: Label) -> Any:
        event = self._latest.get(self.key(unit_id))
        return self.unlogged[unit_id] if event is None else event.arm

    def _new_rows(self, asked: list[Event], warn: Warn) -> list[int]:
        """Returns the rows that have no id, or that are the first with an id not yet assigned."""
        firsts: dict[Label, Event] = {}
        rows: list[int] = []
        changed: list[Label] = []
        withdrawn: list[Label] = []
        for row, event in enumerate(asked):
            if (unit := event.unit_id) is None:
                rows.append(row)
            elif first := self._latest.get(key := self.key(unit)) or firsts.get(key):
                changed += [unit] * (not first.has_the_covariates_of(event))
                withdrawn += [unit] * (first.kind == WITHDRAW)
            elif unit not in self.unlogged:
                firsts[key] = event
                rows.append(row)
        for warning in self._known.warnings_for(firsts):
            warn(warning)
        if blank := [x.unit_id for x in asked if x.unit_id is not None and is_blank(x.unit_id)]:
            warn(f"{named(blank)} has an empty id. It keeps its arm, and enrols nobody new.")
        if changed:
            warn(f"{named(changed)} first came with other covariates. Those and its arm stand.")
        if withdrawn:
            warn(f"{named(withdrawn)} was withdrawn, and stays so. It keeps the arm that it had.")
        return rows

    def _state(self) -> State:
        state, running = self._live
        if running is None:
            return state
        designs, seen, excess = running.state()
        stage = state.stages[-1]._replace(excess=excess, seen=seen)
        return state._replace(walker=state.walker._replace(designs=designs)).with_stage(-1, stage)

    def _started(self) -> _core.Running | None:
        """Lets covered vectors move the state in place from now on. The caller holds the lock."""
        state = self._state()
        if isinstance(walker := state.walker, TunedWalker):
            arms, excess, seen, *_ = state.stages[-1]
            running = _core.Running(walker.designs, walker.form, seen, arms.shares, excess)
            self._running_count, self._running_labels = state.enrolled, arms.labels
            self._live = state, running
        return self._live[1]


def _assigned(state: State, batch: Batch) -> tuple[State, Ints]:
    arms = [np.empty(0, np.int64)]
    for after, chosen in state.assigning(batch):
        state = after
        arms.append(chosen[:, 0].astype(np.int64))
    return state, np.concatenate(arms)

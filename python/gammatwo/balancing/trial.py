"""A course and its log, shared by threads. Each change is all or nothing."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import numpy as np

from gammatwo import _core
from gammatwo._types import Bytes, Ints
from gammatwo.balancing.arms import Arms, Label
from gammatwo.balancing.course import Course
from gammatwo.balancing.events import ASSIGN, SET_ARMS, WITHDRAW, Event, batch_of
from gammatwo.balancing.features import RecordBatch
from gammatwo.balancing.unit_ids import KnownIds, is_blank, named
from gammatwo.balancing.walkers import TunedWalker
from gammatwo.queries.batches import Batch

# Is told of what looks like a slip, before anything changes. It may raise.
Warn: TypeAlias = Callable[[str], object]


class Trial:
    """It logs the units that have ids, so that without them its size stays bounded.

    `unlogged` has the arms of the ids in a file of format 1, which kept no log.
    """

    logs_every_unit = False

    def __init__(
        self,
        course: Course,
        events: Sequence[Event] = (),
        unlogged: dict[Label, Label] | None = None,
    ) -> None:
        self.options = course.options
        self.unlogged = unlogged or {}
        self._live: tuple[Course, _core.Running | None] = course, None
        self._events: list[Event] = []
        self._latest: dict[Label, Event] = {}
        self._known = KnownIds(self.unlogged)
        self._lock = threading.Lock()
        self._record(events)

    def key(self, unit_id: Label) -> Label:
        """Ids with the same key are one unit."""
        return unit_id

    def now(self) -> Course:
        with self._held(writing=False):
            return self._course()

    def history(self) -> tuple[Course, list[Event]]:
        with self._held(writing=False):
            return self._course(), self._events.copy()

    def assign_covered(
        self, vector: Any, unit_id: Label | None, values: Any, cells: Any
    ) -> Label | None:
        """The short way, in place. None if the unit must take the long one."""
        with self._lock:
            course, running = self._live
            if unit_id is not None and not self._known.is_plainly_new(unit_id):
                return None
            if (running := running or self._started()) is None or (
                arm := running.assign(vector)
            ) < 0:
                return None
            label = course.stages[-1].arms.labels[arm]
            if unit_id is not None:
                point, stage = cells or vector.copy(), len(course.stages) - 1
                self._record([Event(ASSIGN, time.time(), unit_id, label, stage, values, point)])
            return label

    def assign_unlogged(self, batch: Batch) -> tuple[Arms, Ints]:
        with self._lock:
            course, arms = _drafted(self._course(), batch)
            self._live = course, None
        return course.arms, arms

    def assign(self, batch: Batch, unit_ids: Sequence[Label | None], warn: Warn) -> list[Any]:
        """An id that is known gets its arm again."""
        if isinstance(batch, RecordBatch):
            described = list(zip(batch.covariates(), batch.cells.tolist(), strict=True))
        else:
            described = [(None, row) for piece in batch.pieces() for row in piece.dense().copy()]
        with self._held(writing=True):
            course, now = self._course(), time.time()
            asked = [
                Event(ASSIGN, now, unit, None, len(course.stages) - 1, *covariates)
                for unit, covariates in zip(unit_ids, described, strict=True)
            ]
            firsts = self._first_rows(asked, warn)
            fresh = [row for row, first in enumerate(firsts) if first == row]
            course, arms = _drafted(course, batch[np.array(fresh, np.int64)])
            labels = dict(zip(fresh, [course.arms.labels[x] for x in arms.tolist()], strict=True))
            if fresh:
                self._commit(course, [asked[row]._replace(arm=labels[row]) for row in fresh])
            return [
                self._known_arm(unit) if first is None else labels[first]  # type: ignore[arg-type]
                for unit, first in zip(unit_ids, firsts, strict=True)
            ]

    def withdraw(self, unit_id: Label) -> None:
        with self._held(writing=True):
            course, event = self._course(), self._latest.get(self.key(unit_id))
            if event is None:
                raise ValueError(
                    f"Unit {unit_id!r} is from a file that kept no covariates, so it cannot be "
                    "withdrawn. Leave its outcome out instead."
                    if unit_id in self.unlogged
                    else f"No unit has the id {unit_id!r}. Give the one that it was assigned by."
                )
            if event.kind == ASSIGN:
                arm = course.stages[event.stage].arms.labels.index(self._known_arm(unit_id))
                vector = batch_of([event], self.options).dense()[0]
                left = event._replace(kind=WITHDRAW, time=time.time())
                self._commit(course.without(vector, event.stage, [arm]), [left])

    def set_arms(self, arms: Arms) -> None:
        with self._held(writing=True):
            if not (course := self._course()).arms.is_same_as(arms):
                stage = len(course.stages)
                event = Event(SET_ARMS, time.time(), None, None, stage, arms.saved(), None)
                self._commit(course.with_arms(arms), [event])

    def _held(self, writing: bool) -> AbstractContextManager[object]:
        return self._lock

    def _commit(self, course: Course, events: list[Event]) -> None:
        self._record(events)
        self._live = course, None

    def _record(self, events: Sequence[Event]) -> None:
        self._events += events
        latest = {self.key(x.unit_id): x for x in events if x.unit_id is not None}
        self._latest.update(latest)
        self._known.add(latest)

    def _known_arm(self, unit_id: Label) -> Any:
        event = self._latest.get(self.key(unit_id))
        return self.unlogged[unit_id] if event is None else event.arm

    def _first_rows(self, asked: list[Event], warn: Warn) -> list[int | None]:
        """For each row, the first that has its id; or None if that was assigned before."""
        rows: dict[Label, int] = {}
        firsts: list[int | None] = []
        changed: list[Label] = []
        withdrawn: list[Label] = []
        for row, event in enumerate(asked):
            if (unit := event.unit_id) is None:
                firsts.append(row)
                continue
            earlier = self._latest.get(key := self.key(unit))
            firsts.append(None if earlier or unit in self.unlogged else rows.setdefault(key, row))
            if (first := earlier or asked[rows.get(key, row)]) is not event:
                changed += [unit] * (not first.has_the_covariates_of(event))
                withdrawn += [unit] * (first.kind == WITHDRAW)
        for slip in self._known.slips_among(rows):
            warn(slip)
        if blank := [x.unit_id for x in asked if x.unit_id is not None and is_blank(x.unit_id)]:
            warn(f"{named(blank)} has an empty id. It keeps its arm, and enrols nobody new.")
        if changed:
            warn(f"{named(changed)} first came with other covariates. Those and its arm stand.")
        if withdrawn:
            warn(f"{named(withdrawn)} was withdrawn, and stays so. It keeps the arm that it had.")
        return firsts

    def _course(self) -> Course:
        course, running = self._live
        if running is None:
            return course
        designs, seen, excess = running.state()
        stage = course.stages[-1]._replace(excess=excess, seen=seen)
        return course._replace(walker=course.walker._replace(designs=designs)).with_stage(-1, stage)

    def _started(self) -> _core.Running | None:
        """From now on, covered vectors move the state in place. It needs the lock."""
        course = self._course()
        if isinstance(walker := course.walker, TunedWalker):
            arms, excess, seen, *_ = course.stages[-1]
            self._live = (
                course,
                _core.Running(walker.designs, walker.form, seen, arms.shares, excess),
            )
        return self._live[1]


def _drafted(course: Course, batch: Batch) -> tuple[Course, Ints]:
    arms = np.empty(len(batch), dtype=np.int64)

    def keep(start: int, chosen: Bytes) -> None:
        arms[start : start + len(chosen)] = chosen[:, 0]

    return course.assigned(batch, keep), arms

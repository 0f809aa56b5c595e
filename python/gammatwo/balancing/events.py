"""A balancer's log: its events, how they are stored, and their replay."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from gammatwo._types import Bytes
from gammatwo.balancing.arms import Arms, Label
from gammatwo.balancing.course import Course
from gammatwo.balancing.features import RecordBatch
from gammatwo.balancing.options import Options
from gammatwo.queries.batches import Batch
from gammatwo.queries.ranges import many_queries

ASSIGN, WITHDRAW, SET_ARMS = "assign", "withdraw", "set_arms"


class Event(NamedTuple):
    """A withdrawal repeats what its assignment has."""

    kind: str
    time: float
    unit_id: Label | None
    arm: Label | None
    stage: int
    values: Any  # a record's, by column; or the new arms, as they are saved
    point: Any  # a record's cells, or a vector

    def shown(self, options: Options) -> dict[str, Any]:
        shown: dict[str, Any] = {
            "time": datetime.fromtimestamp(self.time, UTC).isoformat(timespec="microseconds"),
            "event": self.kind,
            "unit_id": self.unit_id,
            "covariates": None,
            "arm": self.arm,
        }
        if self.kind == SET_ARMS:
            return shown | {"arms": dict(self.values)}
        if options.records is None:
            return shown | {"covariates": self.point.tolist()}
        return shown | {"covariates": dict(zip(options.records.names, self.values, strict=True))}

    def has_the_covariates_of(self, other: Event) -> bool:
        if self.values is None:
            return np.array_equal(self.point, other.point)
        return bool(self.values == other.values)


class Mismatch(ValueError):
    """A replay gave a unit another arm than the log has."""


def saved_events(events: Sequence[Event]) -> dict[str, Any]:
    points = [event.point for event in events if event.kind != SET_ARMS]
    return {"events": [event[:-1] for event in events], "points": np.array(points)}


def restored_events(saved: dict[str, Any]) -> list[Event]:
    points = list(saved["points"])[::-1]
    return [Event._make([*x, None if x[0] == SET_ARMS else points.pop()]) for x in saved["events"]]


def batch_of(events: Sequence[Event], options: Options) -> Batch:
    points = np.array([event.point for event in events])
    if options.records is not None:
        return RecordBatch(options.records, points)
    return many_queries(points, (options.design.features,), "vector")


def replayed(
    course: Course, events: Sequence[Event], tell: Callable[[int, int, Bytes], object]
) -> Course:
    """`tell` gets, for each piece: its stage, how many units came before it, and their arms."""
    leaving = {event.unit_id for event in events if event.kind == WITHDRAW}
    given: dict[Label | None, list[int]] = {}
    count = 0
    for kind, group in itertools.groupby(events, lambda event: event.kind):
        run, stage = list(group), len(course.stages) - 1

        def note(
            start: int, arms: Bytes, run: list[Event] = run, at: int = count, stage: int = stage
        ) -> None:
            tell(stage, at + start, arms)
            for event, row in zip(run[start:], arms, strict=False) if leaving else ():
                if event.unit_id in leaving:
                    given[event.unit_id] = row.tolist()

        if kind == ASSIGN:
            course, count = course.assigned(batch_of(run, course.options), note), count + len(run)
            continue
        for event in run:
            if kind == SET_ARMS:
                course = course.with_arms(Arms.restored(event.values))
                continue
            logged = [course.stages[event.stage].arms.labels.index(event.arm)]  # type: ignore[arg-type]
            vector = batch_of([event], course.options).dense()[0]
            course = course.without(vector, event.stage, given.get(event.unit_id, logged))
    return course


def verified(course: Course, events: Sequence[Event]) -> Course:
    """The course after the events, if it gives each unit the arm that they name."""
    units = [event for event in events if event.kind == ASSIGN]
    stages = [stage.arms for stage in course.stages]
    stages += [Arms.restored(event.values) for event in events if event.kind == SET_ARMS]

    def compare(stage: int, start: int, arms: Bytes) -> None:
        for place, arm in enumerate(arms[:, 0].tolist(), start):
            if (label := stages[stage].labels[arm]) != units[place].arm:
                raise Mismatch(
                    f"assignment {course.seen + place + 1:,} is logged as {units[place].arm!r}, "
                    f"but its replay gives {label!r}"
                )

    return replayed(course, events, compare)

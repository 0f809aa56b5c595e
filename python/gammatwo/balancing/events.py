"""A balancer's log: its events, and their replay."""

import itertools
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self, cast

import numpy as np

from gammatwo._types import Bytes
from gammatwo.balancing.arms import Label, checked_arms
from gammatwo.balancing.features import RecordBatch
from gammatwo.balancing.options import Options
from gammatwo.balancing.state import State
from gammatwo.queries.batches import Batch
from gammatwo.queries.ranges import many_queries

# The log shows these names and stores hold them, so they may never change.
ASSIGN, WITHDRAW, SET_ARMS = "assign", "withdraw", "set_arms"


class Event(NamedTuple):
    """A withdrawal repeats what its assignment has."""

    kind: str
    time: float
    unit_id: Label | None
    arm: Label | None
    stage: int
    values: Any  # a record's covariates, or the names and shares of the new arms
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

    def has_the_covariates_of(self, other: Self) -> bool:
        if self.values is None:
            return np.array_equal(self.point, other.point)
        return bool(self.values == other.values)


class Mismatch(ValueError):
    """A replay gave a unit another arm than the log has."""


def batch_of(events: Sequence[Event], options: Options) -> Batch:
    points = np.array([event.point for event in events])
    if options.records is not None:
        return RecordBatch(options.records, points)
    return many_queries(points, (options.design.features,), "vector")


def after_withdrawal(state: State, event: Event, arms: list[int] | None = None) -> State:
    """`arms` has the arm that each design gave the unit. By default it is the logged one."""
    arms = arms or [state.stages[event.stage].arms.labels.index(cast("Label", event.arm))]
    return state.without(batch_of([event], state.options).dense()[0], event.stage, arms)


def replayed(
    state: State, events: Sequence[Event], on_piece: Callable[[State, int, Bytes], object]
) -> State:
    """`on_piece` gets the state after each piece, how many units came before it, and their arms."""
    leaving = {event.unit_id for event in events if event.kind == WITHDRAW}
    given: dict[Label | None, list[int]] = {}
    units, count = [event.unit_id for event in events if event.kind == ASSIGN], 0
    for kind, run in itertools.groupby(events, lambda event: event.kind):
        if kind == ASSIGN:
            for after, arms in state.assigning(batch_of(list(run), state.options)):
                on_piece(after, count, arms)
                pairs = zip(units[count : count + len(arms)], arms, strict=True) if leaving else ()
                given |= {unit: row.tolist() for unit, row in pairs if unit in leaving}
                state, count = after, count + len(arms)
        elif kind == SET_ARMS:
            for event in run:
                state = state.with_arms(checked_arms(dict(event.values)))
        else:
            for event in run:
                state = after_withdrawal(state, event, given.get(event.unit_id))
    return state


def verified(state: State, events: Sequence[Event]) -> State:
    """Replays the events, and raises Mismatch unless each unit gets the arm that they name."""
    logged = [event.arm for event in events if event.kind == ASSIGN]

    def compare(after: State, start: int, arms: Bytes) -> None:
        labels = after.arms.labels
        for place, arm in enumerate(arms[:, 0].tolist(), start):
            if labels[arm] != logged[place]:
                raise Mismatch(
                    f"assignment {state.seen + place + 1:,} is logged as {logged[place]!r}, "
                    f"but its replay gives {labels[arm]!r}"
                )

    return replayed(state, events, compare)

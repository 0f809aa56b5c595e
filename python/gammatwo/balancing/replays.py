"""The effect in a trial, from many runs of its design on the same units."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gammatwo import _checks
from gammatwo._types import Floats
from gammatwo.balancing.arms import Label, checked_label
from gammatwo.balancing.events import ASSIGN, replayed
from gammatwo.balancing.inference import Effect, Replays
from gammatwo.balancing.state import State
from gammatwo.balancing.trial import Trial
from gammatwo.balancing.walkers import REPLAYING, random_streams
from gammatwo.queries.batches import Batch
from gammatwo.schema.spelling import is_missing

_MOST_REPLAYED_NUMBERS = 1 << 27


class Comparison(NamedTuple):
    treated: Label | None
    control: Label | None
    replays: int
    seed: int | None


def effect_of(
    state: State, batch: Batch, assigned: Iterable[Label], outcomes: object, comparison: Comparison
) -> Effect:
    if len(state.stages) > 1 or state.stages[0].withdrawn:
        raise ValueError(
            "After a withdrawal or a change of arms, only the log can be replayed. Give outcomes "
            "alone, as a dict by unit id."
        )
    arms = np.array([_place(label, state.labels) for label in assigned], dtype=np.int64)
    values = _checks.numeric_array("outcomes", outcomes).astype(float)
    if values.shape != (len(batch),) or len(arms) != len(batch):
        raise ValueError(
            f"There are {len(batch)} units, {len(arms)} arms and outcomes of shape "
            f"{values.shape}. Give one arm and one outcome for each unit."
        )
    _checks.row_scales("outcomes", values[None])
    replicas, pair = _replicas(state, comparison), _pair(state.labels, comparison)
    sums = Replays(arms, values, np.ones((2, len(arms))), pair, comparison.replays)
    for after, chosen in replicas.assigning(batch):
        sums.add(after.seen - len(chosen), chosen, pair)
    return sums.effect()


def effect_from_log(trial: Trial, outcomes: object, comparison: Comparison) -> Effect:
    """A unit counts if both arms were open when it came, in proportion to the other arm's share."""
    state, events = trial.history()
    units, labels = [event for event in events if event.kind == ASSIGN], state.labels
    if len(units) != state.seen:
        raise ValueError(
            f"{state.seen - len(units):,} unit(s) are not in the log, since they had no unit_id "
            "or came from a file of format 1. Give units, assigned and outcomes instead."
        )
    values, pair = _by_unit(trial, [x.unit_id for x in units], outcomes), _pair(labels, comparison)
    places, shares = [], np.zeros((len(state.stages), 2))
    for stage, (arms, *_) in enumerate(state.stages):
        places.append([(arms.labels + labels).index(labels[arm]) for arm in pair])
        if max(places[-1]) < len(arms.labels):
            shares[stage] = arms.shares[places[-1]] / arms.shares[places[-1]].sum()
    weights = shares[[event.stage for event in units], ::-1].T * ~np.isnan(values)
    given = np.array([_place(event.arm, labels) for event in units], dtype=np.int64)
    replicas = _replicas(state, comparison)
    sums = Replays(given, np.nan_to_num(values), weights, pair, comparison.replays)
    replayed(replicas, events, lambda x, at, arms: sums.add(at, arms, places[len(x.stages) - 1]))
    return sums.effect()


def _by_unit(trial: Trial, unit_ids: list[Label | None], outcomes: Any) -> Floats:
    """Returns the outcome of each unit, or NaN where it is missing."""
    if not hasattr(outcomes, "items"):
        raise TypeError("Without units and assigned, outcomes must be a dict or Series by unit id.")
    rows = {trial.key(unit): row for row, unit in enumerate(unit_ids) if unit is not None}
    values = np.full(len(unit_ids), math.nan)
    for unit, outcome in outcomes.items():
        if (row := rows.pop(trial.key(checked_label("A unit id", unit)), None)) is None:
            raise ValueError(f"outcomes has the id {unit!r} twice, or no unit has it. Remove it.")
        if not is_missing(outcome):
            number = float(outcome) if isinstance(outcome, bool | np.bool_) else outcome
            values[row] = _checks.real_number(f"The outcome of {unit!r}", number)
    _checks.row_scales("outcomes", np.r_[0, values[~np.isnan(values)]][None])
    return values


def _replicas(state: State, comparison: Comparison) -> State:
    design = state.options.design
    walks = max(design.start(stage.arms, [0]).designs.walks for stage in state.stages)
    numbers = walks * len(state.walker.designs.positions(0))
    most = min(10**6, _MOST_REPLAYED_NUMBERS // max(numbers, 1))
    streams = random_streams(
        comparison.seed, _checks.whole_number("replays", comparison.replays, 1, most), REPLAYING
    )
    return State.start(state.options, state.stages[0].arms, streams)


def _place(label: Any, labels: list[Label]) -> int:
    if label not in labels:
        raise ValueError(f"{label!r} is not an arm. The arms are {labels}.")
    return labels.index(label)


def _pair(labels: list[Label], comparison: Comparison) -> tuple[int, int]:
    treated, control = comparison[:2]
    if len(labels) == 2:
        treated = labels[control == labels[0]] if treated is None else treated
        control = labels[treated == labels[0]] if control is None else control
    if treated is None or control is None or treated == control:
        raise ValueError(f"Name two different arms of {labels} as treated and control.")
    return _place(treated, labels), _place(control, labels)

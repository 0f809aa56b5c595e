"""The entries of the store of a table that grows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from gammatwo import _core
from gammatwo.factorization.forms.measurement import Noisy
from gammatwo.privacy.curator import Seal
from gammatwo.privacy.filter import TIME, Account
from gammatwo.privacy.mechanism import Logged, State, Steps
from gammatwo.store.codecs import timelines
from gammatwo.store.codecs.axes import decode_axes, encode_axes
from gammatwo.strategy.interface import SealUpdate, Update
from gammatwo.strategy.time.growing import GrowingStrategy, PacingUpdate, QueryUpdate
from gammatwo.strategy.time.layers import LayerUpdate
from gammatwo.strategy.time.pacing import PeriodPacing

_STEPS_PER_SNAPSHOT = 64
_PERIODS_PER_FURTHER_STEP = 16  # A snapshot grows with time.
GrowingState: TypeAlias = State[GrowingStrategy]


def record(steps: Steps, update: Update, noisy: Sequence[Noisy]) -> None:
    """A step holds all of one query. A seal leaves a blank one, which `encode` fills in."""
    if not steps or "payer" in steps[-1]:
        steps.append({"noisy": []})
    steps[-1]["noisy"] += noisy
    if isinstance(update, PacingUpdate):
        query = update.query
        steps[-1] |= {
            "moves": [
                [encode_axes(axes), place, list(map(timelines.encode_step, listed))]
                for axes, place, listed in query.layers
            ],
            "payer": query.payer,
            "unit_variance": query.unit_variance,
            "levels": timelines.encode_runs(query.levels),
        }


def cells_touched(state: GrowingState, steps: Steps) -> int:
    """A timeline has a bounded number of cells, so the steps alone say when a snapshot is due."""
    return 0


def is_snapshot_due(state: GrowingState, logged: Logged, steps: Steps) -> bool:
    """A charge with no steps could not be replayed, so it is written as a snapshot."""
    most = _STEPS_PER_SNAPSHOT * max(len(state.strategy.estimates) // 8, 1)
    return not steps or logged.steps >= most + state.seal.periods // _PERIODS_PER_FURTHER_STEP


def encode(before: GrowingState, state: GrowingState, steps: Steps | None) -> dict[str, Any]:
    strategy, seal = state.strategy, state.seal
    if steps is not None:
        newer = {"fingerprints": seal.fingerprints[before.seal.periods :], "origin": seal.origin}
        return {"steps": steps if seal is before.seal else [newer]}
    ledger = state.account.ledgers.get(TIME) or _core.Ledger(strategy.form.periods)
    return {
        "seal": [seal.fingerprints, seal.origin],
        "ledger": ledger.words(),
        "purses": [
            [name, [timelines.encode_runs(x.levels), x.paid, x.paced, x.loads]]
            for name, x in strategy.pacings.items()
        ],
        "layers": [
            [encode_axes(axes), at, timelines.encode_layer(layer), strategy.estimates[axes, at]]
            for axes, layers in strategy.form.layers.items()
            for at, layer in enumerate(layers)
        ],
    }


def from_snapshot(blank: GrowingState, entry: dict[str, Any]) -> GrowingState:
    form, estimates = blank.strategy.form, {}
    for saved_axes, place, saved, parts in entry["layers"]:
        axes, layer = decode_axes(saved_axes), timelines.decode_layer(saved, form.periods)
        form, estimates[axes, place] = form.with_layer(axes, place, layer), tuple(parts)
    pacings = {
        name: PeriodPacing(timelines.decode_runs(levels, form.periods), paid, paced, loads)
        for name, (levels, paid, paced, loads) in entry["purses"]
    }
    ledger = _core.Ledger.from_words(entry["ledger"].reshape(2 * form.periods))
    strategy = replace(blank.strategy, form=form, estimates=estimates, pacings=pacings)
    fingerprints, origin = entry["seal"]
    account = Account({TIME: ledger}, ledger.peak, entry["draws"])
    return blank._replace(strategy=strategy, account=account, seal=Seal(fingerprints, origin))


def updates(state: GrowingState, entry: dict[str, Any]) -> Iterator[tuple[Update, list[Noisy]]]:
    strategy = state.strategy
    for saved in entry["steps"]:
        if "fingerprints" in saved:
            yield SealUpdate(state.seal.periods), []
            continue
        layers = [
            LayerUpdate(decode_axes(axes), place, list(map(timelines.decode_step, listed)))
            for axes, place, listed in saved["moves"]
        ]
        levels = timelines.decode_runs(saved["levels"], strategy.form.periods)
        query = QueryUpdate(layers, saved["payer"], saved["unit_variance"], levels)
        noisy = list(saved["noisy"])
        for update in strategy.updates(query):
            strategy = strategy.observe(update, None)
            yield update, [noisy.pop(0) for _ in update.measurements]


def completed(state: GrowingState, entry: dict[str, Any]) -> GrowingState:
    for saved in entry.get("steps", ()):
        if "fingerprints" in saved:
            fingerprints = np.r_[state.seal.fingerprints, saved["fingerprints"]]
            state = state._replace(seal=Seal(fingerprints, saved["origin"]))
    return state

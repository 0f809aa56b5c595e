"""A growing table's state in a store: a snapshot, then the seals and purchases since."""

from __future__ import annotations

import math
import os
import time
from typing import Any

import numpy as np

from gammatwo import _core
from gammatwo._types import Floats
from gammatwo.privacy.curator import Account
from gammatwo.privacy.growing.meter import TIME, PeriodMeter, Seal
from gammatwo.privacy.growing.release import GrowingRelease, Purchase
from gammatwo.privacy.journal import Journal
from gammatwo.privacy.state import State, Stored
from gammatwo.store import chain
from gammatwo.store.archive import expecting_its_format
from gammatwo.store.codecs.axes import decode_axes, encode_axes
from gammatwo.store.codecs.timelines import (
    decode_layer,
    decode_runs,
    decode_step,
    encode_layer,
    encode_runs,
    encode_step,
)
from gammatwo.strategy.time.layers import LayerUpdate
from gammatwo.strategy.time.pacing import Purse

_STEPS_PER_SNAPSHOT = 64
_PERIODS_PER_FURTHER_STEP = 16  # since a snapshot grows with time
_COARSEST_CLOCK_NS = 2 * 10**9


class GrowingJournal(Journal):
    _seen: tuple[int, ...] | None = None

    def starting_from(self, state: State) -> State:
        self._blank = state
        with chain.transaction(self.path, writing=False) as opened:
            return self.caught_up(state._replace(stored=Stored(self._start)), opened)

    def may_have_changed(self) -> bool:
        """Since `mark` was last given. It takes one system call, and never waits."""
        return self._seen is None or self._seen != self.mark()

    def mark(self) -> tuple[int, ...] | None:
        """None while the file is so fresh that another write could leave its time the same."""
        try:
            now, status = time.time_ns(), os.stat(self.path)  # noqa: PTH116
        except OSError:
            return ()  # covered answers need no file
        tick = 10**8 if status.st_mtime_ns % 10**9 else _COARSEST_CLOCK_NS
        is_fresh = abs(now - status.st_mtime_ns) < tick
        return None if is_fresh else (status.st_ino, status.st_size, status.st_mtime_ns)

    def has_seen(self, mark: tuple[int, ...] | None) -> None:
        self._seen = mark

    @expecting_its_format()
    def caught_up(self, state: State, opened: chain.Transaction) -> State:
        for entry, position in opened.entries_after(state.stored.position):
            if entry["is_snapshot"]:
                state = self._from_snapshot(entry)
            else:
                state = self._after(state, entry["steps"])
            if (state.account.peak, state.account.draws) != (entry["peak"], entry["draws"]):
                raise chain.damaged(self.path, "its steps do not add up to its spend")
            state = state._replace(
                stored=state.stored._replace(position=position),
                stopped=frozenset(entry.get("stopped", ())),
            )
        return state

    def written(
        self, before: State, state: State, steps: list[dict[str, Any]], opened: chain.Transaction
    ) -> State:
        """A charge with no steps could not be replayed, so it is written as a snapshot."""
        release: GrowingRelease = state.release
        entry: dict[str, Any] = {"peak": state.account.peak, "draws": state.account.draws}
        entry["stopped"] = sorted(state.stopped)
        count = state.stored.steps + len(steps)
        most = _STEPS_PER_SNAPSHOT * max(len(release.estimates) // 8, 1)
        is_snapshot = not steps or count >= most + release.sealed // _PERIODS_PER_FURTHER_STEP
        entry |= _snapshot(release, state.account) if is_snapshot else {"steps": steps}
        position = opened.append(entry, is_snapshot, state.stored.position)
        return state._replace(stored=Stored(position, 0 if is_snapshot else count))

    def _after(self, state: State, steps: list[dict[str, Any]]) -> State:
        release: GrowingRelease = state.release
        meter = PeriodMeter(state.account, self.shape, math.inf, None)
        for saved in steps:
            if "fingerprints" in saved:
                fingerprints = np.r_[release.seal.fingerprints, saved["fingerprints"]]
                release = release.with_seal(Seal(fingerprints, saved["origin"]))
                continue
            moves = [
                LayerUpdate(decode_axes(axes), layer, list(map(decode_step, listed)))
                for axes, layer, listed in saved["moves"]
            ]
            levels = decode_runs(saved["levels"], release.form.periods)
            purchase = Purchase(moves, saved["payer"], saved["unit_variance"], levels)
            release = release.after(purchase, meter, saved["noisy"])[0]
        stored = Stored(steps=state.stored.steps + len(steps))
        return State(release, meter.account(), stored=stored)

    def _from_snapshot(self, entry: dict[str, Any]) -> State:
        blank: GrowingRelease = self._blank.release
        form, estimates, periods = blank.form, {}, blank.form.periods
        for saved_axes, place, saved, parts in entry["layers"]:
            axes = decode_axes(saved_axes)
            layer = decode_layer(saved, periods)
            form, estimates[axes, place] = form.with_layer(axes, place, layer), tuple(parts)
        purses = {
            name: Purse(decode_runs(saved[0], periods), *saved[1:])
            for name, saved in entry["purses"]
        }
        ledger = _core.Ledger.from_words(entry["ledger"].reshape(2 * periods))
        release = GrowingRelease(form, blank.budget, Seal(*entry["seal"]), estimates, purses)
        return State(release, Account({TIME: ledger}, ledger.peak, entry["draws"]))


def saved_seal(seal: Seal, sealed_before: int) -> dict[str, Any]:
    return {"fingerprints": seal.fingerprints[sealed_before:], "origin": seal.origin}


def saved_purchase(purchase: Purchase, noisy: list[Floats]) -> dict[str, Any]:
    moves = [
        [encode_axes(axes), layer, list(map(encode_step, steps))]
        for axes, layer, steps in purchase.moves
    ]
    packed = {"moves": moves, "levels": encode_runs(purchase.levels), "noisy": noisy}
    return purchase._asdict() | packed


def _snapshot(release: GrowingRelease, account: Account) -> dict[str, Any]:
    return {
        "seal": release.seal,
        "ledger": account.ledgers[TIME].words(),
        "purses": [
            [name, [encode_runs(purse.levels), *purse[1:]]]
            for name, purse in release.purses.items()
        ],
        "layers": [
            [encode_axes(axes), place, encode_layer(layer), release.estimates[axes, place]]
            for axes, layers in release.form.layers.items()
            for place, layer in enumerate(layers)
        ],
    }

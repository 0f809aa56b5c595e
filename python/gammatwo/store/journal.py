"""A mechanism's state in a store: a snapshot, then the steps and noisy values since.

Replaying makes the same rows and charges them again, but reads no data and draws no noise.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gammatwo._errors import A_NEW_STORE_COSTS, StoreError
from gammatwo._types import Shape
from gammatwo.factorization.forms.measurement import Noisy
from gammatwo.privacy.budget import Budget
from gammatwo.privacy.custody import SEEDED_SOURCE
from gammatwo.privacy.filter import PrivacyFilter
from gammatwo.privacy.mechanism import Logged, State, Steps, WriteAheadLog
from gammatwo.store import chain
from gammatwo.store.archive import expecting_its_format
from gammatwo.store.codecs import format_1, format_2, format_3
from gammatwo.store.codecs.format_4 import amendments, fixed, growing
from gammatwo.store.codecs.format_4.header import Header, decode_header, encode_header
from gammatwo.strategy.interface import SubBudget, Update

_COARSEST_CLOCK_NS = 2 * 10**9
_NO_CAP = 1 << 127


class Journal(WriteAheadLog[Any]):
    is_new = False

    def __init__(self, path: str | os.PathLike[str]) -> None:
        _refuse_seeded_noise()
        self.path = Path(path).absolute()
        self._name = str(self.path)  # Every statement looks at the file, and text is quicker.
        if not self.path.is_file():
            raise FileNotFoundError(f"There is no store at {path}. Create it with `gammatwo init`.")
        with chain.transaction(self.path, writing=False) as opened, expecting_its_format():
            saved, self._start = opened.header()
            if "balancer" in saved:
                raise StoreError(
                    f"{path} holds a trial, and not a privacy budget. Use Balancer.open, or the "
                    "commands balance, log and serve."
                )
            header = decode_header(_upgraded_header(saved))
        self.header = format_1.with_its_routes(header, saved)
        self._codec = growing if "time" in (self.header.schema or ()) else fixed
        self._seen: tuple[int, ...] | None = None

    @classmethod
    def opened_or_created(cls, path: str | os.PathLike[str], header: Header) -> Journal:
        """The store may be another's, so `require` must follow."""
        _refuse_seeded_noise()
        is_new = False
        with suppress(FileExistsError):  # Another process came first.
            if not os.path.lexists(path):
                chain.create(Path(path).absolute(), encode_header(header))
                is_new = True
        journal = cls(path)
        journal.is_new = is_new
        return journal

    def is_for(self, shape: Shape, schema: dict[str, Any] | None) -> bool:
        """How a source is spelled may change; what the cells mean may not."""
        return shape == self.header.shape and _meaning(schema) == _meaning(self.header.schema)

    def require(self, budget: Budget, shape: Shape, schema: dict[str, Any] | None) -> None:
        kept, sensitivity = self.header.budget.total, self.header.budget.sensitivity
        if not self.is_for(shape, schema):
            adding = " To add columns or values, open it and use amend." * (schema is not None)
            raise ValueError(
                f"The store {self.path} was made for another schema or shape. Open it with the "
                f"one that it was made for.{adding} {A_NEW_STORE_COSTS}"
            )
        is_same_rho = math.isclose(budget.total.rho, kept.rho, rel_tol=1e-9)
        if not is_same_rho or (budget.total.delta, budget.sensitivity) != (kept.delta, sensitivity):
            raise ValueError(
                f"The store {self.path} has a budget of epsilon={kept.epsilon:g}, "
                f"delta={kept.delta:g} (rho={kept.rho:.10g}), which cannot be changed. Give that "
                f"budget and the same neighbours. {A_NEW_STORE_COSTS}"
            )

    def may_have_changed(self) -> bool:
        return self._seen is None or self._seen != self._mark()

    def loaded(self, blank: State[Any]) -> State[Any]:
        self._blank = blank._replace(logged=Logged(self._start))
        return self.latest(self._blank)

    def latest(self, state: State[Any]) -> State[Any]:
        mark = self._mark()
        with chain.transaction(self.path, writing=False) as opened:
            state = self._caught_up(state, opened)
        self._seen = mark
        return state

    @contextmanager
    def locked(self, state: State[Any]) -> Iterator[State[Any]]:
        with chain.transaction(self.path, writing=True) as self._opened:
            yield self._caught_up(state, self._opened)

    def record(self, steps: Steps, update: Update, noisy: Sequence[Noisy]) -> None:
        self._codec.record(steps, update, noisy)

    def commit(self, before: State[Any], after: State[Any], steps: Steps) -> State[Any]:
        logged, account = self._counted(after, steps), after.account
        is_snapshot = self._codec.is_snapshot_due(after, logged, steps)
        entry = {"peak": account.peak, "draws": account.draws, "stopped": sorted(after.stopped)}
        entry |= self._codec.encode(before, after, None if is_snapshot else steps)
        entry |= amendments.encode(before, after, is_snapshot)
        position = self._opened.append(entry, is_snapshot, chain.Position(*logged.position))
        logged = Logged(position) if is_snapshot else logged._replace(position=position)
        return after._replace(logged=logged)

    @expecting_its_format()
    def _caught_up(self, state: State[Any], opened: chain.Transaction) -> State[Any]:
        for saved, position in opened.entries_after(chain.Position(*state.logged.position)):
            entry = format_3.upgraded_entry(format_2.upgraded_entry(format_1.upgraded_entry(saved)))
            if entry["is_snapshot"]:
                state = self._codec.from_snapshot(amendments.applied(self._blank, entry), entry)
            else:
                state = self._replayed(amendments.applied(state, entry), entry)
            state = self._codec.completed(state, entry)
            if (state.account.peak, state.account.draws) != (entry["peak"], entry["draws"]):
                raise chain.damaged(self.path, "its steps do not add up to its spend")
            logged = state.logged._replace(position=position)
            state = state._replace(logged=logged, stopped=frozenset(entry["stopped"]))
        return state

    def _replayed(self, state: State[Any], entry: dict[str, Any]) -> State[Any]:
        payer = None if entry.get("payer") is None else SubBudget(entry["payer"], _NO_CAP)
        privacy_filter = PrivacyFilter(state.account, state.shape(self.header.shape), payer=payer)
        strategy = state.strategy
        for update, noisy in self._codec.updates(state, entry):
            for measurement in update.measurements:
                privacy_filter.charge(measurement)
            strategy = strategy.observe(update, noisy)
        logged = self._counted(state, entry["steps"])
        return state._replace(strategy=strategy, account=privacy_filter.account(), logged=logged)

    def _counted(self, state: State[Any], steps: Steps) -> Logged:
        position, count, cells = state.logged
        return Logged(position, count + len(steps), cells + self._codec.cells_touched(state, steps))

    def _mark(self) -> tuple[int, ...] | None:
        """Gives None while the file is so fresh that a write could leave its time the same."""
        try:
            now, status = time.time_ns(), os.stat(self._name)  # noqa: PTH116
        except OSError:
            return ()  # Covered answers need no file.
        tick = 10**8 if status.st_mtime_ns % 10**9 else _COARSEST_CLOCK_NS
        is_fresh = abs(now - status.st_mtime_ns) < tick
        return None if is_fresh else (status.st_ino, status.st_size, status.st_mtime_ns)


def _upgraded_header(saved: dict[str, Any]) -> dict[str, Any]:
    return format_3.upgraded_header(format_2.upgraded_header(format_1.upgraded_header(saved)))


def _meaning(schema: dict[str, Any] | None) -> object:
    return schema and (list(schema["columns"].items()), schema.get("unit"), schema.get("time"))


def _refuse_seeded_noise() -> None:
    if SEEDED_SOURCE.get() is not None:
        raise ValueError(
            "A store refuses seeded noise, which is not private. Leave seeded_noise()."
        )

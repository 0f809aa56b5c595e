"""A mechanism's state in a store: a snapshot, then the steps and noisy values since.

Replaying makes the same rows and charges them again, but reads no data and draws no noise.
"""

from __future__ import annotations

import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gammatwo import _core
from gammatwo._types import Shape
from gammatwo.factorization.pacing import Pace
from gammatwo.forms.block import block_shape
from gammatwo.forms.form import Form
from gammatwo.forms.saved import blocks_of, restored_addition, restored_block, saved_block
from gammatwo.forms.wide_form import WideForm
from gammatwo.privacy.budget import GRID, Budget, Spend
from gammatwo.privacy.curator import SEEDED_SOURCE, Account, Meter
from gammatwo.privacy.release import TunedRelease
from gammatwo.privacy.state import State, Stored, Tab
from gammatwo.queries.batches import CellValues
from gammatwo.store import chain
from gammatwo.store.archive import expecting_its_format

_STEPS_PER_SNAPSHOT = 128
_HEADER: dict[str, Any] = {"limit": int, "sensitivity": int, "shape": list, "wide": bool}
_HEADER |= {"schema": dict | None, "origin": str | None, "fingerprint": str}


class Journal:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        _refuse_seeded_noise()
        self.path = Path(path).absolute()
        if not self.path.is_file():
            raise FileNotFoundError(f"There is no store at {path}. Create it with `gammatwo init`.")
        with chain.transaction(self.path, writing=False) as opened, expecting_its_format():
            self.header, self._start = opened.header()
            if not all(isinstance(self.header[key], kind) for key, kind in _HEADER.items()):
                raise TypeError
            self.shape: Shape = tuple(map(int, self.header["shape"]))
            total, limit = (
                Spend(**{k: float(x) for k, x in self.header["total"].items()}),
                self.header["limit"],
            )
            self.budget = Budget(total, self.header["sensitivity"], limit)

    @classmethod
    def opened_or_created(
        cls,
        path: str | os.PathLike[str],
        budget: Budget,
        shape: Shape,
        form: Form,
        about: dict[str, Any],
    ) -> Journal:
        _refuse_seeded_noise()
        header = {"total": asdict(budget.total), "sensitivity": budget.sensitivity}
        header |= {"limit": budget.limit, "shape": shape, "wide": isinstance(form, WideForm)}
        try:
            if not os.path.lexists(path):
                chain.create(Path(path).absolute(), header | about)
        except FileExistsError:
            pass  # another process came first, and its budget is checked below
        journal = cls(path)
        journal.require(budget, shape, about["schema"])
        return journal

    def require(self, budget: Budget, shape: Shape, schema: dict[str, Any] | None) -> None:
        """How a source is spelled may change; what the cells mean may not."""
        kept = self.budget.total
        same_budget = math.isclose(budget.total.rho, kept.rho, rel_tol=1e-9) and (
            (budget.total.delta, budget.sensitivity) == (kept.delta, self.budget.sensitivity)
        )
        if shape != self.shape or _meaning(schema) != _meaning(self.header["schema"]):
            raise ValueError(
                f"The store {self.path} was made for another schema or shape. Open it with the "
                "one that it was made for, or name a new store."
            )
        if not same_budget:
            raise ValueError(
                f"The store {self.path} has a budget of epsilon={kept.epsilon:g}, "
                f"delta={kept.delta:g} (rho={kept.rho:.10g}), which cannot be changed. Give that "
                "budget and the same neighbours, or name a new store."
            )

    def first_state(self, unsplit: Form) -> State:
        """`unsplit` is the empty form to use if the store is not of a wide table."""
        form = WideForm({}, GRID, 0.0) if self.header["wide"] else unsplit
        release = TunedRelease(form, Pace(self.budget.column_limit), {})
        with chain.transaction(self.path, writing=False) as opened:
            return self.caught_up(State(release, stored=Stored(self._start)), opened)

    @expecting_its_format()
    def caught_up(self, state: State, opened: chain.Transaction) -> State:
        for entry, position in opened.entries_after(state.stored.position):
            if entry["is_snapshot"]:
                release, account, stored = *self._restored(entry), Stored(position)
            else:
                release, account = self._replayed(state, entry["steps"])
                stored = self._advanced(state.stored, entry["steps"])._replace(position=position)
            if (account.peak, account.draws) != (entry["peak"], entry["draws"]):
                raise chain.damaged(self.path, "its steps do not add up to its spend")
            pace = Pace(self.budget.column_limit, entry["reserved"], entry["level"])
            tabs = {name: Tab(*tab) for name, *tab in entry["tabs"]}
            state = State(release._replace(pace=pace), account, tabs, stored)
        return state

    def written(
        self, state: State, steps: list[dict[str, Any]], opened: chain.Transaction
    ) -> State:
        """`state`, once the steps that led to it are durable."""
        release, account = _tuned(state), state.account
        entry: dict[str, Any] = {"peak": account.peak, "draws": account.draws}
        entry |= {"reserved": release.pace.reserved, "level": release.pace.level}
        entry["tabs"] = [[name, *tab] for name, tab in state.tabs.items()]
        blocks, stored = blocks_of(release.form), self._advanced(state.stored, steps)
        # A wide table has many blocks, so its snapshot waits until the replay would cost as much.
        is_snapshot = stored.steps >= _STEPS_PER_SNAPSHOT and stored.cells >= 4 * sum(
            math.prod(form.shape) for form in blocks.values()
        )
        if is_snapshot:
            entry["blocks"] = [
                saved_block(form)
                | {
                    "estimate": release.estimates[block].flat,
                    "ledger": account.ledgers[block].words(),
                }
                for block, form in blocks.items()
            ]
        else:
            entry["steps"] = steps
        position = opened.append(entry, is_snapshot, stored.position)
        return state._replace(
            stored=(Stored() if is_snapshot else stored)._replace(position=position)
        )

    def _advanced(self, stored: Stored, steps: list[dict[str, Any]]) -> Stored:
        cells = sum(math.prod(block_shape(self.shape, step["block"])) for step in steps)
        return Stored(stored.position, stored.steps + len(steps), stored.cells + cells)

    def _restored(self, entry: dict[str, Any]) -> tuple[TunedRelease, Account]:
        blocks, estimates, ledgers = {}, {}, {}
        for saved in entry["blocks"]:
            part = restored_block(saved, self.shape, GRID)
            blocks[part.block] = part
            estimates[part.block] = CellValues(saved["estimate"], part.shape)
            ledgers[part.block] = _core.Ledger.from_words(saved["ledger"])
        wide = WideForm(blocks, GRID, sum(part.peak for part in blocks.values()))
        form = wide if self.header["wide"] else blocks[tuple(range(len(self.shape)))]
        release = TunedRelease(form, Pace(0), estimates)
        return release, Account(ledgers, sum(own.peak for own in ledgers.values()), entry["draws"])

    def _replayed(self, state: State, steps: list[dict[str, Any]]) -> tuple[TunedRelease, Account]:
        release, meter = _tuned(state), Meter(state.account, self.shape, math.inf, None)
        form, estimates = release.form, dict(release.estimates)
        for saved in steps:
            addition = restored_addition(saved, form, self.shape, GRID)
            form = form.with_additions([addition])
            if saved["noisy"] is not None:
                meter.measure(addition.form.block, addition.step.ridge, addition.step.row)
                TunedRelease.update(estimates, addition, saved["noisy"])
        return TunedRelease(form, release.pace, estimates), meter.account()


def _tuned(state: State) -> TunedRelease:
    assert isinstance(state.release, TunedRelease)
    return state.release


def _meaning(schema: dict[str, Any] | None) -> object:
    return schema and (list(schema["columns"].items()), schema.get("unit"))


def _refuse_seeded_noise() -> None:
    if SEEDED_SOURCE.get() is not None:
        raise ValueError(
            "A store refuses seeded noise, which is not private. Leave seeded_noise()."
        )

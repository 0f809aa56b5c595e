"""A mechanism's state in a store: a snapshot, then the steps and noisy values since.

Replaying makes the same rows and charges them again, but reads no data and draws no noise.
"""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeAlias

from gammatwo import _core
from gammatwo._errors import StoreError
from gammatwo._types import Shape
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.form import Form
from gammatwo.factorization.pacing import Pace
from gammatwo.privacy.budget import GRID, Budget, Prepaid, Spend
from gammatwo.privacy.curator import SEEDED_SOURCE, Account, Meter
from gammatwo.privacy.estimates import update
from gammatwo.privacy.release import TunedRelease
from gammatwo.privacy.state import State, Stored, Tab
from gammatwo.queries.axes import size_of
from gammatwo.queries.batches import CellValues
from gammatwo.store import chain
from gammatwo.store.archive import expecting_its_format
from gammatwo.store.codecs.axes import decode_block
from gammatwo.store.codecs.blocks import decode_update, restored_block, saved_block
from gammatwo.strategy.blocks import Blocks, History

_OwnLedgers: TypeAlias = Mapping[str, Mapping[Block, _core.Ledger]]  # by payer
_STEPS_PER_SNAPSHOT = 128
_HEADER: dict[str, Any] = {"limit": int, "sensitivity": int, "shape": list, "wide": bool}
_HEADER |= {"schema": dict | None, "origin": str | None, "fingerprint": str}


class Journal:
    is_new = False

    def __init__(self, path: str | os.PathLike[str]) -> None:
        _refuse_seeded_noise()
        self.path = Path(path).absolute()
        if not self.path.is_file():
            raise FileNotFoundError(f"There is no store at {path}. Create it with `gammatwo init`.")
        with chain.transaction(self.path, writing=False) as opened, expecting_its_format():
            self.header, self._start = opened.header()
            if "balancer" in self.header:
                raise StoreError(
                    f"{path} holds a trial, and not a privacy budget. Use Balancer.open, or the "
                    "commands balance, log and serve."
                )
            if not all(isinstance(self.header[key], kind) for key, kind in _HEADER.items()):
                raise TypeError
            self.shape: Shape = tuple(map(int, self.header["shape"]))
            total, limit = (
                Spend(**{k: float(x) for k, x in self.header["total"].items()}),
                self.header["limit"],
            )
            prepaid = Prepaid(*map(float, self.header.get("prepaid", ())))
            self.budget = Budget(total, self.header["sensitivity"], limit, prepaid)
            self.schema_share = float(self.header.get("schema_share", 0))
            self.expected_queries = self.header.get("expected_queries") and int(
                self.header["expected_queries"]
            )

    @classmethod
    def opened_or_created(
        cls,
        path: str | os.PathLike[str],
        budget: Budget,
        shape: Shape,
        is_wide: bool,
        about: dict[str, Any],
    ) -> Journal:
        """It may be another's, so `require` must follow."""
        _refuse_seeded_noise()
        header = {"total": asdict(budget.total), "sensitivity": budget.sensitivity}
        header |= {"limit": budget.limit, "shape": shape, "wide": is_wide}
        header["prepaid"] = budget.prepaid
        is_new = False
        with suppress(FileExistsError):  # another process came first
            if not os.path.lexists(path):
                chain.create(Path(path).absolute(), header | about)
                is_new = True
        journal = cls(path)
        journal.is_new = is_new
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

    @property
    def began_in_format_1(self) -> bool:
        return "id" not in self.header

    def first_state(self, form: Form, level: int) -> State:
        """`form` is the empty one, and `level` the pace that it starts at."""
        self._empty = form
        release = TunedRelease(form, Pace(self.budget.column_limit, level=level), {})
        with chain.transaction(self.path, writing=False) as opened:
            return self.caught_up(State(release, stored=Stored(self._start)), opened)

    @expecting_its_format()
    def caught_up(self, state: State, opened: chain.Transaction) -> State:
        """An entry of format 1 or 2 names no payer, so what a token paid there lies on no cell."""
        for entry, position in opened.entries_after(state.stored.position):
            forfeited = int(entry.get("forfeited", 0))
            if entry["is_snapshot"]:
                release, account, own = self._restored(entry)
                stored, peak = Stored(position), account.peak + forfeited
            else:
                release, account, own = self._replayed(state, entry["steps"], entry.get("payer"))
                stored = self._advanced(state.stored, entry["steps"])._replace(position=position)
                peak = account.peak + forfeited - state.forfeited
            if (peak, account.draws) != (entry["peak"], entry["draws"]):
                raise chain.damaged(self.path, "its steps do not add up to its spend")
            budget = self.budget.column_limit_after(forfeited)
            pace = Pace(budget, entry["reserved"], entry["level"])
            tabs = {
                name: Tab(Account(own.get(name, {}), paid, 0), *pacing)
                for name, paid, *pacing in entry["tabs"]
            }
            form = release.form
            if isinstance(form, Blocks) and "history" in entry:
                form = form.with_history(form.history.updated(entry["history"]))
            state = State(
                release._replace(form=form, pace=pace),
                account._replace(peak=peak),
                tabs,
                stored,
                int(entry.get("asked", 0)),
                forfeited,
                frozenset(entry.get("stopped", ())),
            )
        return state

    def written(
        self, before: State, state: State, steps: list[dict[str, Any]], opened: chain.Transaction
    ) -> State:
        """`state`, once it and any steps that led to it are durable."""
        release: TunedRelease = state.release
        account = state.account
        entry: dict[str, Any] = {"peak": account.peak, "draws": account.draws}
        entry |= {"reserved": release.pace.reserved, "level": release.pace.level}
        entry |= {"asked": state.asked, "forfeited": state.forfeited}
        entry["stopped"] = sorted(state.stopped)
        entry["tabs"] = [[name, tab.paid, *tab[1:]] for name, tab in state.tabs.items()]
        blocks, stored = release.form.blocks, self._advanced(state.stored, steps)
        # A wide table has many blocks, so its snapshot waits until the replay would cost as much.
        is_snapshot = stored.steps >= _STEPS_PER_SNAPSHOT and stored.cells >= 4 * sum(
            math.prod(estimate.shape) for estimate in release.estimates.values()
        )
        if isinstance(release.form, Blocks) and isinstance(earlier := before.release.form, Blocks):
            entry["history"] = release.form.history.saved(
                History() if is_snapshot else earlier.history
            )
        if is_snapshot:
            entry["blocks"] = [
                saved_block(form)
                | {
                    "estimate": release.estimates[block].flat,
                    "ledger": account.ledgers[block].words(),
                    "own_ledgers": [
                        [name, tab.account.ledgers[block].words()]
                        for name, tab in state.tabs.items()
                        if block in tab.account.ledgers
                    ],
                }
                for block, form in blocks.items()
            ]
        else:
            billed = (name for name, tab in state.tabs.items() if tab is not before.tabs.get(name))
            entry |= {"steps": steps, "payer": next(billed, None)}
        position = opened.append(entry, is_snapshot, stored.position)
        return state._replace(
            stored=(Stored() if is_snapshot else stored)._replace(position=position)
        )

    def _advanced(self, stored: Stored, steps: list[dict[str, Any]]) -> Stored:
        axes = (decode_block({"repeated": []} | step).axes for step in steps)
        cells = sum(math.prod(size_of(axis, self.shape) for axis in each) for each in axes)
        return Stored(stored.position, stored.steps + len(steps), stored.cells + cells)

    def _restored(self, entry: dict[str, Any]) -> tuple[TunedRelease, Account, _OwnLedgers]:
        forms, estimates, ledgers = [], {}, {}
        own: dict[str, dict[Block, _core.Ledger]] = {}
        for saved in entry["blocks"]:
            forms.append(part := restored_block(saved, self.shape, GRID))
            shape = part.block.repeated_shape(self.shape) + part.shape
            estimates[part.block] = CellValues(saved["estimate"].reshape(math.prod(shape)), shape)
            ledgers[part.block] = _core.Ledger.from_words(saved["ledger"])
            for name, words in saved.get("own_ledgers", ()):
                own.setdefault(name, {})[part.block] = _core.Ledger.from_words(words)
        release = TunedRelease(self._empty.with_blocks(forms), Pace(0), estimates)
        peak = sum(ledger.peak for ledger in ledgers.values())
        return release, Account(ledgers, peak, entry["draws"]), own

    def _replayed(
        self, state: State, steps: list[dict[str, Any]], payer: str | None
    ) -> tuple[TunedRelease, Account, _OwnLedgers]:
        release: TunedRelease = state.release
        meter = Meter(state.account, self.shape, math.inf, None)
        if payer is not None:
            meter.payer = Meter(state.tabs.get(payer, Tab()).account, self.shape, math.inf, None)
        blocks, estimates, changed = dict(release.form.blocks), dict(release.estimates), {}
        for saved in steps:
            form, _ = addition = decode_update(saved, blocks, self.shape, GRID)
            blocks[form.block] = changed[form.block] = form
            if saved["noisy"] is not None:
                meter.take(addition)
                update(estimates, addition, saved["noisy"], self.shape)
        form_after = release.form.with_blocks(changed.values())
        own = {name: tab.account.ledgers for name, tab in state.tabs.items()}
        if payer is not None and meter.payer is not None:
            own[payer] = meter.payer.account().ledgers
        return TunedRelease(form_after, release.pace, estimates), meter.account(), own


def _meaning(schema: dict[str, Any] | None) -> object:
    return schema and (list(schema["columns"].items()), schema.get("unit"), schema.get("time"))


def _refuse_seeded_noise() -> None:
    if SEEDED_SOURCE.get() is not None:
        raise ValueError(
            "A store refuses seeded noise, which is not private. Leave seeded_noise()."
        )

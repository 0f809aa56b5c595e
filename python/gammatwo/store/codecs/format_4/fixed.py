"""The entries of a histogram's or a fixed table's store."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from gammatwo import _core
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import FormUpdate
from gammatwo.factorization.forms.measurement import Noisy
from gammatwo.privacy.filter import Account
from gammatwo.privacy.mechanism import Logged, State, Steps
from gammatwo.queries.axes import size_of
from gammatwo.queries.batches import CellValues
from gammatwo.store.codecs.axes import decode_axes, decode_block, encode_axes
from gammatwo.store.codecs.blocks import decode_form, decode_update, encode_form, encode_update
from gammatwo.strategy.blocks import Blocks, History
from gammatwo.strategy.clipping.strategy import ClippingStrategy
from gammatwo.strategy.fixed import FixedStrategy, PacingUpdate
from gammatwo.strategy.forecast import Load
from gammatwo.strategy.interface import Update
from gammatwo.strategy.pacing import AnalystPace

_STEPS_PER_SNAPSHOT = 128
FixedState: TypeAlias = State[Any]


def record(steps: Steps, update: Update, noisy: Sequence[Noisy]) -> None:
    """The pacing is no step, since every entry holds the whole of it."""
    if isinstance(update, FormUpdate):
        values = iter(noisy)
        for each in update.updates:
            steps.append(
                encode_update(each) | {"noisy": next(values) if each.is_measured else None}
            )


def cells_touched(state: FixedState, steps: Steps) -> int:
    shape, blocks = state.strategy.form.shape, map(decode_block, steps)
    return sum(math.prod(size_of(axis, shape) for axis in block.axes) for block in blocks)


def is_snapshot_due(state: FixedState, logged: Logged, steps: Steps) -> bool:
    """A wide table has many blocks, so its snapshot waits until a replay would cost as much."""
    sizes = (math.prod(estimate.shape) for estimate in state.strategy.estimates.values())
    return logged.steps >= _STEPS_PER_SNAPSHOT and logged.cells >= 4 * sum(sizes)


def encode(before: FixedState, state: FixedState, steps: Steps | None) -> dict[str, Any]:
    strategy: FixedStrategy[Any, Any] = state.strategy
    pacing, earlier = strategy.pacing, before.strategy
    entry: dict[str, Any] = {
        "reserved": pacing.shared.reserved,
        "level": pacing.shared.level,
        "asked": state.asked,
        "load": pacing.load and list(pacing.load),
        "forfeited": pacing.forfeited,
        "tabs": [
            [name, x.paid, x.reserved, x.level, x.others] for name, x in pacing.analysts.items()
        ],
    }
    if isinstance(strategy.form, Blocks):
        known = History() if steps is None else earlier.form.history
        entry["history"] = _encode_history(strategy.form.history, known)
    if isinstance(strategy, ClippingStrategy):
        known, (octaves, _, held) = {} if steps is None else earlier.bounds.octaves, strategy.bounds
        new = [axis for axis in octaves if axis not in known]
        entry["bounds"] = [[*encode_axes((x,)), octaves[x], x in held] for x in new]
    if steps is not None:
        billed = (
            x for x, own in pacing.analysts.items() if own is not earlier.pacing.analysts.get(x)
        )
        return entry | {"steps": steps, "payer": next(billed, None)}
    entry["blocks"] = [
        encode_form(form)
        | {
            "estimate": strategy.estimates[block].flat,
            "ledger": state.account.ledgers[block].words(),
            "own_ledgers": [
                [name, own.ledgers[block].words()]
                for name, own in state.account.analysts.items()
                if block in own.ledgers
            ],
        }
        for block, form in strategy.form.blocks.items()
    ]
    return entry


def from_snapshot(blank: FixedState, entry: dict[str, Any]) -> FixedState:
    forms, estimates, ledgers, whole = [], {}, {}, blank.strategy.form.shape
    own: dict[str, dict[Block, _core.Ledger]] = {}
    for saved in entry["blocks"]:
        forms.append(form := decode_form(saved, whole))
        shape = form.block.repeated_shape(whole) + form.shape
        estimates[form.block] = CellValues(saved["estimate"].reshape(math.prod(shape)), shape)
        ledgers[form.block] = _core.Ledger.from_words(saved["ledger"])
        for name, words in saved["own_ledgers"]:
            own.setdefault(name, {})[form.block] = _core.Ledger.from_words(words)
    analysts = {name: Account(each) for name, each in own.items()}
    account = Account(ledgers, sum(x.peak for x in ledgers.values()), entry["draws"], analysts)
    restored = blank.strategy.form.with_blocks(forms)
    strategy = replace(blank.strategy, form=restored, estimates=estimates)
    return blank._replace(strategy=strategy, account=account)


def updates(state: FixedState, entry: dict[str, Any]) -> Iterator[tuple[Update, list[Noisy]]]:
    form = state.strategy.form
    blocks, changed = dict(form.blocks), {}
    for saved in entry["steps"]:
        update = decode_update(saved, blocks, form.shape)
        blocks[update.form.block] = changed[update.form.block] = update.form
        yield FormUpdate(form, [update]), [saved["noisy"]] * update.is_measured
    yield PacingUpdate(form.with_blocks(changed.values()), state.strategy.pacing), []


def completed(state: FixedState, entry: dict[str, Any]) -> FixedState:
    strategy: FixedStrategy[Any, Any] = state.strategy
    form, pacing, account = strategy.form, strategy.pacing, state.account
    if isinstance(form, Blocks) and "history" in entry:
        form = form.with_history(_decode_history(entry["history"], form.history))
    if isinstance(strategy, ClippingStrategy) and entry["bounds"]:
        saved, octaves, are_held = zip(*entry["bounds"], strict=True)
        new = dict(zip(decode_axes(list(saved)), map(int, octaves), strict=True))
        bounds = strategy.bounds.with_octaves(new, itertools.compress(new, are_held))
        strategy = replace(strategy, bounds=bounds)
    forfeited = int(entry["forfeited"])
    peak = account.peak + forfeited - pacing.forfeited
    analysts = {
        name: AnalystPace(paid=paid, reserved=reserved, level=level, others=others)
        for name, paid, reserved, level, others in entry["tabs"]
    }
    shared = pacing.shared._replace(reserved=entry["reserved"], level=entry["level"])
    pacing = pacing._replace(load=Load(*entry["load"]) if entry["load"] else None)
    pacing = pacing._replace(shared=shared, peak=peak, analysts=analysts).with_forfeited(forfeited)
    own = {
        name: Account(account.analysts.get(name, Account()).ledgers, pace.paid)
        for name, pace in analysts.items()
    }
    return state._replace(
        strategy=replace(strategy, form=form, pacing=pacing),
        account=account._replace(peak=peak, analysts=own),
        asked=int(entry["asked"]),
    )


def _encode_history(history: History, known: History) -> dict[str, Any]:
    """An entry holds only the rents that have changed."""
    rents = [item for item in history.rents.items() if known.rents.get(item[0]) != item[1]]
    searched = sorted(history.searched)
    return {"paid": history.paid, "savings": history.savings, "searched": searched, "rents": rents}


def _decode_history(saved: dict[str, Any], known: History) -> History:
    rents = {**known.rents, **{tuple(columns): float(rent) for columns, rent in saved["rents"]}}
    return History(int(saved["paid"]), float(saved["savings"]), frozenset(saved["searched"]), rents)

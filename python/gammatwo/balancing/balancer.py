"""Balanced assignments, one unit at a time."""

import itertools
import os
import sys
import traceback
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gammatwo import _checks
from gammatwo._errors import UnmatchedValues
from gammatwo.balancing import files
from gammatwo.balancing.arms import Label, as_array, checked_arms, checked_label
from gammatwo.balancing.features import RecordBatch
from gammatwo.balancing.inference import Effect
from gammatwo.balancing.options import Options
from gammatwo.balancing.replays import Comparison, effect_from_log, effect_of
from gammatwo.balancing.state import Protocol, State
from gammatwo.balancing.stored import StoredTrial
from gammatwo.balancing.trial import Trial, Warn
from gammatwo.balancing.walkers import ASSIGNING, random_streams
from gammatwo.queries.batches import Batch
from gammatwo.queries.ranges import many_queries, one_query


class Balancer:
    """Assigns units as they arrive, keeping every feature's sum nearly equal across arms.

    Units are vectors of length `n_features`, or records of a `schema`. `walk` is "triplet", "als"
    or "clipped", and `method` is "tuned" or "paper". Without `arms` a unit gets +1 or −1; with a
    dict of shares or ratios, or a list of names for equal shares, it gets an arm's name.

    `strata` names columns within whose values the others are balanced too. `weights` is "equal",
    or a factor for some columns. `randomness` is the share of units that get a plain draw. With
    `strict`, a value that matches nothing in the schema is refused. `store` keeps the balancer in
    a file that any number of processes share, and is reopened if it exists.
    """

    def __init__(
        self,
        n_features: int | None = None,
        walk: str = "triplet",
        seed: int | None = None,
        *,
        method: str = "tuned",
        arms: Mapping[Any, float] | Sequence[Label] | None = None,
        schema: object = None,
        strata: Sequence[str] | None = None,
        weights: Mapping[str, float] | str | None = None,
        randomness: float = 0.0,
        strict: bool = False,
        store: str | os.PathLike[str] | None = None,
    ) -> None:
        options = Options.checked(n_features, schema, walk, method, strata, weights, randomness)
        (stream,) = random_streams(seed, 1, ASSIGNING)
        protocol = Protocol(options, checked_arms(arms), stream, bool(strict))
        if store is None:
            self._start(Trial(protocol.start(), protocol.is_strict))
        else:
            trial = StoredTrial.open_or_create(store, protocol, seed is not None, arms is not None)
            self._start(trial)

    @classmethod
    def open(cls, store: str | os.PathLike[str]) -> Self:
        """Opens the balancer of a store, with its options and its log."""
        return cls.__new__(cls)._start(StoredTrial(store))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Loads a balancer, which goes on exactly as the saved one would have."""
        saved = files.SavedFiles()
        return cls.__new__(cls)._start(saved.read(Path(path)), saved)

    def _start(self, trial: Trial, saved: files.SavedFiles | None = None) -> Self:
        self._trial = trial
        self._records = trial.options.records
        self._shape = (trial.options.design.features,)
        self._files = saved or files.SavedFiles()
        return self

    def __repr__(self) -> str:
        design = self._trial.options.design
        return f"Balancer({design.features}, walk={design.walk!r}, count={self.count})"

    def assign(self, a: object, unit_id: str | int | None = None) -> Any:
        """Returns one unit's arm. A known `unit_id` gets its arm again, and changes nothing."""
        trial, records = self._trial, self._records
        unit = None if unit_id is None else checked_label("A unit id", unit_id)
        if records is None:
            if not trial.logs_every_unit and (arm := trial.assign_covered(a, unit)) is not None:
                return arm
            batch = one_query(a, self._shape, "vector")
        else:
            cells = records.cells(row := records.row(a))
            vector = None if trial.logs_every_unit else records.vector(row, cells)
            arm = None if vector is None else trial.assign_covered(vector, unit, row, cells)
            if arm is not None:
                return arm
            batch = RecordBatch(records, np.array([cells]), [row])
        return self._assigned(batch, None if unit is None else [unit], _warn).item()

    def assign_many(self, A: object, unit_ids: Iterable[Label] | None = None) -> NDArray[Any]:
        """Assigns each row of A in turn, as `assign` would. If one fails, none is assigned."""
        batch = self._batch(A)
        ids = None if unit_ids is None else [checked_label("A unit id", unit) for unit in unit_ids]
        if ids is not None and (isinstance(unit_ids, str) or len(ids) != len(batch)):
            raise ValueError(f"unit_ids must list one id for each of the {len(batch)} units.")
        return self._assigned(batch, ids, _warn)

    def withdraw(self, unit_id: str | int) -> None:
        """The unit stops counting, and later ones make up for it. It keeps its arm in the log."""
        if self._trial.options.design.method == "paper":
            raise ValueError("withdraw needs method='tuned'.")
        self._trial.withdraw(checked_label("A unit id", unit_id))

    def set_arms(self, arms: Mapping[Any, float] | Sequence[Label]) -> None:
        """Sets the arms for the units to come, which are then balanced among themselves."""
        if arms is None:
            raise TypeError("set_arms needs a list of names, or a dict such as {'a': 2, 'b': 1}.")
        self._trial.set_arms(checked_arms(arms))

    def log(self) -> list[dict[str, Any]]:
        """Returns a dict for each event, oldest first.

        Each has its `time` in UTC, `event`, `unit_id`, `covariates` and `arm`. Without a store, a
        unit that has no id is not logged.
        """
        return [event.shown(self._trial.options) for event in self._trial.history()[1]]

    @property
    def count(self) -> int:
        """Counts the units assigned, less those withdrawn."""
        return self._trial.count()

    @property
    def imbalance(self) -> float:
        """This is ‖Σ sign · a‖∞, or twice the furthest that any arm's sum is from its share."""
        return self._trial.now().imbalance()

    def bound(self, confidence: float = 0.95) -> float:
        """With this probability, `imbalance` has stayed under the bound at every moment so far.

        It needs units, withdrawals and changes of arms that do not depend on earlier assignments.
        With `randomness` it grows as the root of the count, and each withdrawal adds to it.
        """
        failure = (1 - _checks.probability("confidence", confidence)) * (1 - 1e-9)
        if self._trial.options.design.walk == "clipped":
            raise ValueError("The clipped walk has no proved bound. Use walk='triplet' for one.")
        return self._trial.now().bound(failure)

    def effect(
        self,
        units: object = None,
        assigned: Iterable[Label] | None = None,
        outcomes: object = None,
        *,
        treated: Label | None = None,
        control: Label | None = None,
        replays: int = 999,
        seed: int | None = None,
    ) -> Effect:
        """Estimates the difference in mean outcome, and tests it by replaying this design.

        Give `outcomes` alone, as a dict or Series by unit id, in which some may be missing. Or give
        each unit once, in order of arrival, with its arm and outcome. With two arms, the first (+1)
        is `treated` unless said otherwise. The balancer itself is not changed.
        """
        comparison = Comparison(treated, control, replays, seed)
        if assigned is None and (units is None) != (outcomes is None):
            return effect_from_log(self._trial, outcomes if units is None else units, comparison)
        if units is None or assigned is None or outcomes is None:
            raise TypeError("effect needs outcomes by unit id, or units, assigned and outcomes.")
        return effect_of(self._trial.now(), self._batch(units), assigned, outcomes, comparison)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Refuses a file that has changed since this balancer loaded or saved it.

        Whoever reads the file can foresee assignments, so only its owner may.
        """
        self._files.write(Path(path), self._trial)

    def _batch(self, units: object) -> Batch:
        if self._records is None or isinstance(units, Batch):
            return many_queries(units, self._shape, "vector")
        return self._records.of_records(units)

    def _assigned(
        self, batch: Batch, ids: Sequence[Label | None] | None, warn: Warn
    ) -> NDArray[Any]:
        if isinstance(batch, RecordBatch):
            batch.check_values(None if self._trial.is_strict else warn)
        if ids is None and not self._trial.logs_every_unit:
            arms, chosen = self._trial.assign_unlogged(batch)
            return as_array(arms.labels)[chosen]
        return as_array(self._trial.assign(batch, ids or [None] * len(batch), warn))


def assign_reporting(
    balancer: Balancer, units: object, unit_ids: Sequence[Label | None] | None, warn: Warn
) -> list[Label]:
    """The server and the commands use this to pass warnings on. It is not public."""
    return list(balancer._assigned(balancer._batch(units), unit_ids, warn).tolist())


def state_of(balancer: Balancer) -> State:
    return balancer._trial.now()


def _warn(message: str) -> None:
    """The warning points at the first caller outside this package."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    ours = itertools.takewhile(lambda x: x.f_globals.get("__package__") == __package__, frames)
    warnings.warn(message, UnmatchedValues, stacklevel=len(list(ours)) + 1)

"""A trial in a store: its options and first random stream, then its log.

No state is written. Each process replays the entries that it has not seen, and so checks them.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from gammatwo._errors import StoreError
from gammatwo.balancing.arms import Label
from gammatwo.balancing.codecs.common import decode_events, encode_events, encode_options
from gammatwo.balancing.codecs.trial_store import decode_header, encode_header
from gammatwo.balancing.events import Event, Mismatch, verified
from gammatwo.balancing.options import Options
from gammatwo.balancing.state import Protocol, State
from gammatwo.balancing.trial import Trial
from gammatwo.store import chain
from gammatwo.store.archive import expecting_its_format


class _Committed(NamedTuple):
    """This much of the trial is known to be on disk."""

    state: State
    events: int
    position: chain.Position


class StoredTrial(Trial):
    logs_every_unit = True

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        self.protocol, position = read_protocol(self.path)
        super().__init__(state := self.protocol.start(), self.protocol.is_strict)
        self._committed = _Committed(state, 0, position)
        self.now()

    @classmethod
    def open_or_create(
        cls, path: str | os.PathLike[str], wanted: Protocol, is_seeded: bool, has_arms: bool
    ) -> Self:
        options, arms, stream, is_strict = wanted
        if options.design.method != "tuned":
            raise ValueError("A store needs method='tuned', which every machine replays alike.")
        if not os.path.lexists(path):
            with suppress(FileExistsError):
                chain.create(Path(path).absolute(), encode_header(wanted))
        self = cls(path)
        self.is_strict |= is_strict
        ours, theirs = _meaning(options), _meaning(self.options)
        differing = [name for name in ours if ours[name] != theirs[name]]
        differing += ["seed"] * (is_seeded and stream != self.protocol.stream)
        if has_arms and not any(arms.is_same_as(stage.arms) for stage in self.now().stages):
            differing.append("arms")
        if differing:
            raise ValueError(
                f"The trial in {path} differs in its {' and '.join(differing)}. Go on with "
                "it as it is, by Balancer.open, or choose another file. Only its arms can change, "
                "by set_arms."
            )
        return self

    def count(self) -> int:
        """Other processes may have assigned units, so the log is read first."""
        return self.now().enrolled

    def key(self, unit_id: Label) -> Label:
        """A file gives the id 7 as text, where a program gives a number."""
        return str(unit_id)

    @contextmanager
    def _held(self, writing: bool) -> Iterator[object]:
        with self._lock, chain.transaction(self.path, writing) as self._transaction:
            state, count, position = self._committed
            if len(self._events) > count:  # An interrupt came between the log and the state.
                kept, self._events, self._latest = self._events[:count], [], {}
                self._record(kept)
            events, position = _events_after(self._transaction, position)
            try:
                with expecting_its_format(Mismatch):
                    state = verified(state, events)
            except Mismatch as error:
                raise StoreError(
                    f"The trial in {self.path} does not replay: {error}. Nothing more can be "
                    "assigned from it, but gammatwo log still exports it."
                ) from None
            self._adopt(state, events, position)
            yield self

    def _commit(self, state: State, events: list[Event]) -> None:
        position = self._transaction.append(encode_events(events), False, self._committed.position)
        self._adopt(state, events, position)

    def _adopt(self, state: State, events: list[Event], position: chain.Position) -> None:
        super()._commit(state, events)
        self._committed = _Committed(state, len(self._events), position)


def holds_a_trial(path: Path) -> bool:
    if not path.is_file():
        return False
    with chain.transaction(path, writing=False) as opened, expecting_its_format():
        return "balancer" in opened.header()[0]


def read_protocol(path: Path) -> tuple[Protocol, chain.Position]:
    """Returns a store's protocol, and the position before its first event."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no store at {path}. Create it with Balancer(store=).")
    try:
        with chain.transaction(path, writing=False) as opened, expecting_its_format():
            header, position = opened.header()
            if not (isinstance(header, dict) and "limit" in header):
                return decode_header(header), position
    except StoreError:
        with path.open("rb") as file:  # Closing it any sooner would drop this process's locks.
            if file.read(8) == b"gammatwo":
                raise ValueError(
                    f"{path} is no store. It was saved, so use Balancer.load."
                ) from None
        raise
    raise ValueError(f"{path} holds a privacy budget, and not a trial. Choose another file.")


def read_log(path: Path) -> tuple[Protocol, list[Event]]:
    """The events are not replayed, so even a log that does not verify can be read."""
    protocol, position = read_protocol(path)
    with chain.transaction(path, writing=False) as opened:
        return protocol, _events_after(opened, position)[0]


def _events_after(
    opened: chain.Transaction, position: chain.Position
) -> tuple[list[Event], chain.Position]:
    events: list[Event] = []
    with expecting_its_format():
        for entry, after in opened.entries_after(position):
            events += decode_events(entry)
            position = after
    return events, position


def _meaning(options: Options) -> dict[str, Any]:
    """A trial keeps the rules for reading values that it began with, so they are not compared."""
    saved = encode_options(options) | {"reading": None}
    columns = saved["schema"] and list(saved["schema"]["columns"].items())
    return saved | {"features": None if columns else saved["features"], "schema": columns}

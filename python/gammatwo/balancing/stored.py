"""A trial in a store: its options and first random stream, then its log.

No state is written. Each process replays the entries that it has not seen, and so checks them.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from gammatwo._errors import StoreError
from gammatwo.balancing.arms import Arms, Label
from gammatwo.balancing.course import Course
from gammatwo.balancing.events import Event, Mismatch, restored_events, saved_events, verified
from gammatwo.balancing.options import Options
from gammatwo.balancing.trial import Trial
from gammatwo.store import chain
from gammatwo.store.archive import expecting_its_format


class Protocol(NamedTuple):
    """A store's header."""

    options: Options
    arms: Arms
    stream: int
    is_strict: bool

    def start(self) -> Course:
        return Course.start(self.options, self.arms, [self.stream])


class _Settled(NamedTuple):
    """What is known to be on disk."""

    course: Course
    events: int
    position: chain.Position


class StoredTrial(Trial):
    logs_every_unit = True

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        with _opened(self.path) as opened:
            self.protocol, position = _protocol(opened, self.path)
        super().__init__(course := self.protocol.start())
        self._settled = _Settled(course, 0, position)
        self.now()

    @classmethod
    def opened_or_created(
        cls, path: str | os.PathLike[str], wanted: Protocol, is_seeded: bool, has_arms: bool
    ) -> StoredTrial:
        options, arms, stream, is_strict = wanted
        if options.design.method != "tuned":
            raise ValueError("A store needs method='tuned', which every machine replays alike.")
        if not os.path.lexists(path):
            header = {"options": options.saved(), "arms": arms.saved(), "stream": stream}
            with suppress(FileExistsError):
                chain.create(Path(path).absolute(), {"balancer": header | {"is_strict": is_strict}})
        self = cls(path)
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

    def key(self, unit_id: Label) -> Label:
        """A file gives 7 as text, where a program gives a number."""
        return str(unit_id)

    @contextmanager
    def _held(self, writing: bool) -> Iterator[object]:
        with self._lock, chain.transaction(self.path, writing) as self._transaction:
            course, count, position = self._settled
            if len(self._events) > count:  # an interrupt came between the log and the state
                kept, self._events, self._latest = self._events[:count], [], {}
                self._record(kept)
            events, position = _events_after(self._transaction, position)
            try:
                with expecting_its_format(Mismatch):
                    course = verified(course, events)
            except Mismatch as error:
                raise StoreError(
                    f"The trial in {self.path} does not replay: {error}. Nothing more can be "
                    "assigned from it, but gammatwo log still exports it."
                ) from None
            self._settle(course, events, position)
            yield self

    def _commit(self, course: Course, events: list[Event]) -> None:
        position = self._transaction.append(saved_events(events), False, self._settled.position)
        self._settle(course, events, position)

    def _settle(self, course: Course, events: list[Event], position: chain.Position) -> None:
        super()._commit(course, events)
        self._settled = _Settled(course, len(self._events), position)


def holds_a_trial(path: Path) -> bool:
    if not path.is_file():
        return False
    with chain.transaction(path, writing=False) as opened, expecting_its_format():
        return "balancer" in opened.header()[0]


def protocol_of(path: Path) -> Protocol:
    with _opened(path) as opened:
        return _protocol(opened, path)[0]


def unverified(path: Path) -> tuple[Protocol, list[Event]]:
    with _opened(path) as opened:
        protocol, position = _protocol(opened, path)
        return protocol, _events_after(opened, position)[0]


@contextmanager
def _opened(path: Path) -> Iterator[chain.Transaction]:
    if not path.is_file():
        raise FileNotFoundError(f"There is no store at {path}. Create it with Balancer(store=).")
    try:
        with chain.transaction(path, writing=False) as opened:
            yield opened
    except StoreError:
        with path.open("rb") as file:  # only now, since closing it drops this process's locks
            if file.read(8) == b"gammatwo":
                raise ValueError(
                    f"{path} is no store. It was saved, so use Balancer.load."
                ) from None
        raise


def _protocol(opened: chain.Transaction, path: Path) -> tuple[Protocol, chain.Position]:
    header, position = opened.header()
    if isinstance(header, dict) and "limit" in header:
        raise ValueError(f"{path} holds a privacy budget, and not a trial. Choose another file.")
    with expecting_its_format():
        saved = header["balancer"]
        options, arms = Options.restored(saved["options"]), Arms.restored(saved["arms"])
        return Protocol(options, arms, int(saved["stream"]), bool(saved["is_strict"])), position


def _events_after(
    opened: chain.Transaction, position: chain.Position
) -> tuple[list[Event], chain.Position]:
    events: list[Event] = []
    with expecting_its_format():
        for entry, after in opened.entries_after(position):
            events += restored_events(entry)
            position = after
    return events, position


def _meaning(options: Options) -> dict[str, Any]:
    """A trial keeps the reading that it began with, so that is not compared."""
    saved = options.saved() | {"reading": None}
    columns = saved["schema"] and list(saved["schema"]["columns"].items())
    return saved | {"features": None if columns else saved["features"], "schema": columns}

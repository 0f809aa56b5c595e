"""A chain of entries in a SQLite file, appended under one lock that all processes share.

An entry is durable when `append` returns. Each names the checksum of the one before, and the
head names the last, so a missing or altered entry is always noticed. A snapshot replaces earlier
entries, but `chain` keeps their checksums, so a process can always tell whether the file continues
what it has seen. docs/deployment.md has the format.
"""

import logging
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from gammatwo._errors import StoreError
from gammatwo.store import archive, new_file

VERSION = 4
_APPLICATION_ID = 0x67327374  # "g2st"
_SPELLS_IN_SILENCE = 15
_LOG = logging.getLogger("gammatwo.store")
_BYTES_PER_PART = 1 << 26
_TABLES = """
CREATE TABLE header (content BLOB NOT NULL);
CREATE TABLE head (number INTEGER NOT NULL, checksum BLOB NOT NULL);
CREATE TABLE entries (number INTEGER, part INTEGER, content BLOB NOT NULL, UNIQUE (number, part));
"""
_CHAIN = [
    "CREATE TABLE chain (number INTEGER PRIMARY KEY, checksum BLOB NOT NULL)",
    # A process of an earlier release may still be running, and checks the version only at start.
    """CREATE TRIGGER chained BEFORE INSERT ON entries
    WHEN NOT EXISTS (SELECT * FROM chain WHERE number = NEW.number)
    BEGIN SELECT RAISE(ABORT, 'it now has a later format, so upgrade gammatwo'); END""",
]
_MARK_LATEST = f"PRAGMA user_version = {VERSION}"


class Position(NamedTuple):
    number: int = 0
    checksum: bytes = b""


def create(path: Path, header: dict[str, Any]) -> None:
    """The store appears whole or not at all. If `path` exists, raises FileExistsError."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} for the store. Create it first.")
    content = archive.pack(header | {"id": secrets.token_hex(16)})
    with (
        new_file.drafted(path) as draft,
        _translated(path),
        closing(sqlite3.connect(draft)) as connection,
    ):
        connection.executescript(
            f"PRAGMA application_id = {_APPLICATION_ID};{_MARK_LATEST};{_TABLES}{';'.join(_CHAIN)}"
        )
        connection.execute("INSERT INTO chain VALUES (0, ?)", [content[:32]])
        connection.execute("INSERT INTO header VALUES (?)", [content])
        connection.execute("INSERT INTO head VALUES (0, ?)", [content[:32]])
        connection.commit()


@contextmanager
def _translated(path: Path) -> Iterator[None]:
    try:
        yield
    except archive.Damaged as error:
        raise damaged(path, str(error)) from None
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")
        if name.startswith(
            ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR", "SQLITE_CONSTRAINT")
        ):
            raise damaged(path, str(error)) from None
        raise StoreError(
            f"The store {path} cannot be used: {error}. No answer was given. Check that it is "
            "still there, that it and its folder can be written, and that the disk has room."
        ) from None


def damaged(path: Path, reason: str) -> StoreError:
    return StoreError(
        f"The store {path} is damaged, or is not a store: {reason}. It was left as it is. "
        "If it held a budget, treat the whole of that as spent."
    )


class Transaction:
    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self._path = path
        self._connection = connection

    def run(self, sql: str, *values: object) -> list[Any]:
        """Waits for other processes in short spells, so that Ctrl-C is heard."""
        spells = 0
        while True:
            if (spells := spells + 1) == _SPELLS_IN_SILENCE:
                _LOG.warning("Waiting for another process that is using %s.", self._path)
            try:
                return self._connection.execute(sql, values).fetchall()
            except sqlite3.OperationalError as error:
                if not getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
                    raise

    def header(self) -> tuple[Any, Position]:
        """Gives the header, and the position before the first entry."""
        self._version()
        content = self._only_row("SELECT CAST(content AS BLOB) FROM header")[0] or b""
        return archive.unpack(content), Position(0, content[:32])

    def entries_after(self, position: Position) -> Iterator[tuple[Any, Position]]:
        """Refuses any history that does not pass through `position`."""
        head = Position(*self._only_row("SELECT number, CAST(checksum AS BLOB) FROM head"))
        if self._checksum_at(position.number) != position.checksum:
            raise StoreError(
                f"The store {self._path} was replaced, or no longer shows the history that this "
                "process has seen. No answer was given. Put the right file back, or else restart; "
                "what the missing history spent still counts against people's privacy."
            )
        later = "SELECT DISTINCT number FROM entries WHERE number > ? ORDER BY number"
        for (number,) in self.run(later, position.number):
            entry, checksum = self._entry(number)
            before = self._checksum_at(number - 1) if entry["is_snapshot"] else position.checksum
            if before is None or entry["after"] != before.hex():
                raise damaged(self._path, f"an entry before number {number} is missing")
            position = Position(number, checksum)
            yield entry, position
        if position != head:
            raise damaged(self._path, "it does not end where it should, or was replaced")

    def append(self, entry: dict[str, Any], is_snapshot: bool, after: Position) -> Position:
        """Commits, in the latest format. A snapshot replaces every earlier entry."""
        content = archive.pack(entry | {"is_snapshot": is_snapshot, "after": after.checksum.hex()})
        position = Position(after.number + 1, content[:32])
        self._migrate()
        if is_snapshot:
            self.run("DELETE FROM entries")
        self.run("INSERT INTO chain VALUES (?, ?)", *position)
        for part, start in enumerate(range(0, len(content), _BYTES_PER_PART)):
            piece = memoryview(content)[start : start + _BYTES_PER_PART]
            self.run("INSERT INTO entries VALUES (?, ?, ?)", position.number, part, piece)
        self.run("UPDATE head SET number = ?, checksum = ?", *position)
        self.run("COMMIT")
        return position

    def _version(self) -> int:
        if self.run("PRAGMA application_id") != [(_APPLICATION_ID,)]:
            raise damaged(self._path, "it does not carry gammatwo's mark")
        if (version := int(self.run("PRAGMA user_version")[0][0])) > VERSION:
            raise StoreError(
                f"The store {self._path} has format version {version}, and this gammatwo reads up "
                f"to {VERSION}. Upgrade gammatwo."
            )
        return version

    def _entry(self, number: int) -> tuple[Any, bytes]:
        parts = "SELECT CAST(content AS BLOB) FROM entries WHERE number = ? ORDER BY part"
        content = b"".join(part or b"" for (part,) in self.run(parts, number))
        return archive.unpack(content), content[:32]

    def _checksum_at(self, number: int) -> bytes | None:
        """Format 1 has no chain. It can vouch only for the entries that it still has or names."""
        start = "substr(CAST(content AS BLOB), 1, 32)"
        if number == 0:
            found = self.run(f"SELECT {start} FROM header")
        elif self._version() > 1:
            found = self.run("SELECT CAST(checksum AS BLOB) FROM chain WHERE number = ?", number)
        else:
            found = self.run(f"SELECT {start} FROM entries WHERE number = ? AND part = 0", number)
            if not found and self.run("SELECT 1 FROM entries WHERE number = ?", number + 1):
                return bytes.fromhex(self._entry(number + 1)[0]["after"])
        return found[0][0] if found else None

    def _migrate(self) -> None:
        """It runs in the transaction of the entry that needs it, so it is all or nothing."""
        if (version := self._version()) == 1:
            self._add_chain()
        if version < VERSION:
            self.run(_MARK_LATEST)

    def _add_chain(self) -> None:
        first, last = self.run("SELECT min(number), max(number) FROM entries")[0]
        numbers = {0, *(range(first - 1, last + 1) if first else ())}
        known = [(number, self._checksum_at(number)) for number in sorted(numbers)]
        for statement in _CHAIN:
            self.run(statement)
        for link in known:
            self.run("INSERT INTO chain VALUES (?, ?)", *link)

    def _only_row(self, sql: str) -> Any:
        if len(rows := self.run(sql)) != 1:
            raise damaged(self._path, "a part of it is missing")
        return rows[0]


@contextmanager
def transaction(path: Path, writing: bool) -> Iterator[Transaction]:
    """Whatever was not committed by `append` is rolled back."""
    address = f"{path.absolute().as_uri()}?mode=rw"
    with (
        _translated(path),
        closing(sqlite3.connect(address, 0.1, isolation_level=None, uri=True)) as connection,
    ):
        opened = Transaction(path, connection)
        opened.run("PRAGMA synchronous = EXTRA")
        opened.run("PRAGMA fullfsync = ON")
        opened.run("BEGIN IMMEDIATE" if writing else "BEGIN")
        yield opened

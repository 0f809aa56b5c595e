"""The [source] section of a schema, which says how a source is read."""

import codecs
import re
import zoneinfo
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, tzinfo
from typing import Any

from gammatwo import _checks
from gammatwo.schema.dates import DATE_ORDERS
from gammatwo.schema.sections import checked_list, checked_name, checked_section
from gammatwo.schema.spelling import Spelling
from gammatwo.schema.text import EITHER_MARK, LATEST_READING

_CHOICES = {"decimal": (".", ",", EITHER_MARK), "date_order": DATE_ORDERS, "escape": ('"', "\\")}
_COUNTS = {"skip_lines": (0, 10**6), "header_rows": (1, 10), "skip_footer": (0, 10**4)}


@dataclass(frozen=True)
class Settings:
    """None leaves a setting to be detected. Only a store sets `reading`, and no schema does."""

    header: list[str] | None = None
    delimiter: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    skip_lines: int | None = None
    header_rows: int | None = None
    skip_footer: int | None = None
    multiline: bool = True
    escape: str | None = None
    row_names: bool | None = None
    time_zone: str | None = None
    sheet: str | None = None
    reading: int = LATEST_READING

    def spelling(self) -> Spelling:
        zone = None if self.time_zone is None else _zone(self.time_zone)
        return Spelling(self.decimal, self.date_order, time_zone=zone, reading=self.reading)

    def declaration(self) -> dict[str, Any]:
        return {k: v for k, v in asdict(self).items() if v is not None and k in _KEYS}


_KEYS = [key for key in Settings.__annotations__ if key != "reading"]


def load_settings(declared: object) -> Settings:
    section = dict(checked_section("[source]", declared, _KEYS))
    for key, choices in _CHOICES.items():
        if key in section:
            _checks.one_of(f"[source] {key}", section[key], choices)
    delimiter = section.get("delimiter", ",")
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError('[source] delimiter must be one character; " " means any run of spaces.')
    if "header" in section:
        names = checked_list("[source] header", section["header"])
        where = "A name in [source] header"
        section["header"] = ["" if x == "" else checked_name(where, x) for x in names]
        if "header_rows" in section:
            raise ValueError(
                "[source] header is for a file that has none, so it does not go with header_rows. "
                "To replace a file's own names, use skip_lines."
            )
    for key, ends in _COUNTS.items():
        if key in section:
            section[key] = _checks.whole_number(f"[source] {key}", section[key], *ends)
    for key in ("multiline", "row_names"):
        if not isinstance(section.get(key, True), bool):
            raise ValueError(f"[source] {key} must be true or false.")
    if "sheet" in section:
        checked_name("[source] sheet", section["sheet"])
    if "time_zone" in section:
        _zone(section["time_zone"])
    try:
        "".encode(codecs.lookup(str(section.get("encoding", "utf-8"))).name)
    except LookupError:
        raise ValueError("[source] encoding is not known. Try 'utf-8' or 'cp1252'.") from None
    return Settings(**section)


def _zone(name: object) -> tzinfo:
    """The name also goes into SQL, so it may hold no quote."""
    if name == "UTC":
        return UTC
    if isinstance(name, str) and re.fullmatch(r"[\w+/-]+", name, re.ASCII):
        with suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            return zoneinfo.ZoneInfo(name)
    raise ValueError(
        f"[source] time_zone {name!r} is not known. Give a name such as 'UTC' or "
        "'America/New_York'. If this system has no list of zones, run pip install tzdata."
    )

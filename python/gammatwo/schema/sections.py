"""Checks on the plain values that the sections of a schema hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gammatwo.schema.names import nearest

MOST_LISTED = 100_000


def checked_section(where: str, section: object, keys: list[str]) -> Mapping[str, Any]:
    if not isinstance(section, Mapping):
        raise TypeError(f"{where} must be a dict or a TOML table with keys among {keys}.")
    for key in section:
        if key not in keys:
            raise ValueError(f"{where} has an unknown key {key!r}. {nearest(key, keys)}")
    return section


def checked_name(what: str, name: object) -> str:
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f"{what} must be text that is not blank, not {name!r}.")
    return name


def checked_list(where: str, items: Any) -> list[Any]:
    if not isinstance(items, list | tuple | range | np.ndarray) or len(items) == 0:
        raise ValueError(f"{where} must be a list that is not empty.")
    if len(items) > MOST_LISTED:
        raise ValueError(f"{where} is past the limit of {MOST_LISTED:,} entries.")
    return [item.item() if isinstance(item, np.generic) else item for item in items]

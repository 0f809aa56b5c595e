"""Store format 3, as the keys that format 4 added to it."""

from typing import Any


def upgraded_header(saved: dict[str, Any]) -> dict[str, Any]:
    return {"within": None} | saved


def upgraded_entry(saved: dict[str, Any]) -> dict[str, Any]:
    """With no load, a table that was told its statements goes on at the pace that it had."""
    return {"bounds": [], "load": None, "amendments": [], "surveys": 0} | saved

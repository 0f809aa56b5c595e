"""Store format 2, as the keys that format 3 added to it."""

from typing import Any


def upgraded_header(saved: dict[str, Any]) -> dict[str, Any]:
    """Its source goes on being read by the rules that it began with."""
    return {"reading": 1} | saved


def upgraded_entry(saved: dict[str, Any]) -> dict[str, Any]:
    """An entry of format 2 names no payer, so what an analyst paid there lies on no cell."""
    if "stopped" in saved:
        return saved
    tabs = [[*tab, 0] for tab in saved.get("tabs", ())]
    blocks = [{"own_ledgers": []} | block for block in saved.get("blocks", ())]
    return saved | {"stopped": [], "forfeited": 0, "payer": None, "tabs": tabs, "blocks": blocks}

"""Store format 1, as the keys that format 2 added to it.

A store keeps its first header, and its older entries, whatever format it goes on in.
"""

from typing import Any

from gammatwo.store.codecs.format_4.header import Header


def upgraded_header(saved: dict[str, Any]) -> dict[str, Any]:
    return {"prepaid": [0, 0], "schema_share": 0, "expected_queries": None} | saved


def with_its_routes(header: Header, saved: dict[str, Any]) -> Header:
    """Format 1 has no id. It summed a binned column by the middles of its bins, and it measured a
    wide table on blocks with no repeated axis. What that covered stays covered."""
    return header if "id" in saved else header._replace(sums_bin_middles=True, reads_marginals=True)


def upgraded_entry(saved: dict[str, Any]) -> dict[str, Any]:
    if "tabs" not in saved or "asked" in saved:
        return saved
    key = "blocks" if saved["is_snapshot"] else "steps"
    return saved | {"asked": 0, key: [{"repeated": []} | part for part in saved[key]]}

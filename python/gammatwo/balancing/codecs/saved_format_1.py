"""A saved balancer of format 1, which has one stage and no log."""

from typing import Any

from gammatwo.balancing.walkers import FORMAT_1


def as_format_2(saved: dict[str, Any]) -> dict[str, Any]:
    return saved | {
        "method": FORMAT_1 if saved["method"] == "tuned" else saved["method"],
        "strata": None,
        "weights": None,
        "randomness": 0,
        "stages": [[saved["arms"], saved["excess"], saved["count"], 0, 0.0]],
        "events": [],
        "points": [],
        "unlogged": [(unit, saved["arms"][arm][0]) for unit, arm in saved["known"]],
        "is_strict": False,
    }

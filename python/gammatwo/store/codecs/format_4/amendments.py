"""The amendments and surveys in an entry. A snapshot has them all, and any other the new ones."""

from typing import Any

from gammatwo.privacy.amendments import Amendment
from gammatwo.privacy.mechanism import State, with_amendment, with_survey


def encode(before: State[Any], state: State[Any], is_snapshot: bool) -> dict[str, Any]:
    known, surveys = (0, 0) if is_snapshot else (len(before.amendments), before.surveys)
    amendments = [
        {
            "columns": list(x.columns.items()),
            "source": x.source,
            "shape": x.shape,
            "fingerprint": x.fingerprint,
            "origin": x.origin,
        }
        for x in state.amendments[known:]
    ]
    return {"amendments": amendments, "surveys": state.surveys - surveys}


def applied(state: State[Any], entry: dict[str, Any]) -> State[Any]:
    """These come before the rest of the entry, whose blocks may have the new columns."""
    for x in entry["amendments"]:
        shape = tuple(map(int, x["shape"]))
        amendment = Amendment(dict(x["columns"]), x["source"], shape, x["fingerprint"], x["origin"])
        state = with_amendment(state, amendment)
    for _ in range(entry["surveys"]):
        state = with_survey(state)
    return state

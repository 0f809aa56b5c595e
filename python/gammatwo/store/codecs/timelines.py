"""The layers of a table that grows, and the steps on them, are stored as plain values.

The tags, the keys and the order of each list are the stored format, whatever the classes become.
"""

from typing import Any

import numpy as np

from gammatwo import _core
from gammatwo._types import Ints
from gammatwo.factorization.time.distinct import DistinctLayer
from gammatwo.factorization.time.estimates import Layer
from gammatwo.factorization.time.steps import Merge, Refinement, Row, SetMeasurement, Step
from gammatwo.factorization.time.timeline import Timeline

_CONDITIONAL = ("parents", "starts", "groups", "firsts", "others", "slopes", "covariance")


def encode_step(step: Step) -> list[object]:
    match step:
        case Refinement():
            return ["Opening", step.starts, step.ends, step.scales, step.target]
        case Row():
            return ["Row", step.entries]
        case Merge():
            return ["Merger", step.groups]
        case SetMeasurement():
            return ["Tally", step.sets, step.scale]


def decode_step(saved: list[Any]) -> Step:
    match saved:
        case ["Opening", starts, ends, scales, target]:
            return Refinement(starts=starts, ends=ends, scales=scales, target=target)
        case ["Row", entries]:
            return Row(entries=entries)
        case ["Merger", groups]:
            return Merge(groups=groups)
        case ["Tally", sets, scale]:
            return SetMeasurement(sets=sets, scale=scale)
    raise ValueError("The step is of no known kind.")


def encode_layer(layer: Layer) -> dict[str, object]:
    if isinstance(layer, DistinctLayer):
        return {"sets": list(layer.places), "precisions": layer.precisions}
    core = layer.core
    return {
        "owners": encode_runs(core.owners()),
        "is_cut": encode_runs(core.is_cut()),
        "covariance": core.covariance(),
        "starts": core.starts(),
        "volumes": core.volumes(),
        "spend": core.spend(),
        "parents": core.parents(),
        "shelves": [[x[key] for key in _CONDITIONAL] for x in core.conditionals()],
        "first_target": core.first_target,
    }


def decode_layer(saved: dict[str, Any], periods: int) -> Layer:
    if "sets" in saved:
        places = {tuple(runs): place for place, runs in enumerate(saved["sets"])}
        return DistinctLayer(places=places, precisions=saved["precisions"])
    conditionals = [
        (parents, starts, groups, slopes, covariance)  # the other two follow from the groups
        for parents, starts, groups, _, _, slopes, covariance in saved["shelves"]
    ]
    core = _core.Timeline(
        decode_runs(saved["owners"], periods),
        decode_runs(saved["is_cut"], periods + 1),
        saved["starts"],
        saved["volumes"],
        saved["parents"],
        saved["covariance"],
        saved["spend"],
        conditionals,
        saved["first_target"],
    )
    return Timeline(core)


def encode_runs(values: Ints) -> Ints:
    """The first row has the value of each run, and the second its length."""
    starts = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1]
    return np.array([values[starts], np.diff(starts, append=len(values))], dtype=np.int64)


def decode_runs(pairs: Ints, size: int) -> Ints:
    if pairs[1].max() > size or pairs[1].sum() != size:
        raise ValueError("The runs do not fill the time axis.")
    return np.repeat(pairs[0], pairs[1])

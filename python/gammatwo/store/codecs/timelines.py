"""The layers of a table that grows, and the steps on them, as plain values and back."""

from typing import Any

import numpy as np

from gammatwo._types import Ints
from gammatwo.factorization.time.steps import Merger, Opening, Row, Step, Tally
from gammatwo.factorization.time.tallies import Tallies
from gammatwo.factorization.time.timeline import Shelf, Timeline


def encode_step(step: Step) -> list[Any]:
    match step:
        case Opening():
            return ["Opening", step.starts, step.ends, step.scales, step.target]
        case Row():
            return ["Row", step.entries]
        case Merger():
            return ["Merger", step.groups]
        case Tally():
            return ["Tally", step.sets, step.scale]


def decode_step(saved: list[Any]) -> Step:
    match saved:
        case ["Opening", starts, ends, scales, target]:
            return Opening(starts, ends, scales, target)
        case ["Row", entries]:
            return Row(entries)
        case ["Merger", groups]:
            return Merger(groups)
        case ["Tally", sets, scale]:
            return Tally(sets, scale)
    raise ValueError("The step is of no known kind.")


def encode_layer(layer: Timeline | Tallies) -> dict[str, Any]:
    if isinstance(layer, Tallies):
        return {"sets": list(layer.places), "precisions": layer.precisions}
    return {
        "owners": encode_runs(layer.owners),
        "is_cut": encode_runs(layer.is_cut * 1),
        "covariance": layer.covariance,
        "starts": layer.starts,
        "volumes": layer.volumes,
        "spend": layer.spend,
        "parents": layer.parents,
        "shelves": [
            [x.parents, x.starts, x.groups, x.firsts, x.others, x.slopes, x.covariance]
            for x in layer.shelves
        ],
        "first_target": layer.first_target,
    }


def decode_layer(saved: dict[str, Any], periods: int) -> Timeline | Tallies:
    if "sets" in saved:
        return Tallies({tuple(x): at for at, x in enumerate(saved["sets"])}, saved["precisions"])
    return Timeline(
        decode_runs(saved["owners"], periods),
        decode_runs(saved["is_cut"], periods + 1) > 0,
        saved["covariance"],
        saved["starts"],
        saved["volumes"],
        saved["spend"],
        saved["parents"],
        tuple(Shelf(*shelf) for shelf in saved["shelves"]),
        saved["first_target"],
    )


def encode_runs(values: Ints) -> Ints:
    """The first row has the value of each run, and the second its length."""
    starts = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1]
    return np.array([values[starts], np.diff(starts, append=len(values))], dtype=np.int64)


def decode_runs(pairs: Ints, size: int) -> Ints:
    if pairs[1].max() > size or pairs[1].sum() != size:
        raise ValueError("The runs do not fill the time axis.")
    return np.repeat(pairs[0], pairs[1])

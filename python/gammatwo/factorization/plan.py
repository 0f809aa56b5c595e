"""A plan fits the offline optimum for known queries on top of an online factorization."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gammatwo._types import Floats, Ints
from gammatwo.factorization import optimum
from gammatwo.factorization.forms.block_form import BlockUpdate, Part

_TOLERANCE = 5e-3
# This much ridge keeps X well conditioned, at a cost of 0.1% in the error.
_RIDGE_SHARE = 1 / 500


class _Gain(NamedTuple):
    """Appending s·R to a block takes Σⱼ reachᵢⱼ s² / (1 + s² spectrumⱼ) off query i's variance."""

    queries: Ints
    reach: Floats
    spectrum: Floats


def updates(
    parts: Sequence[Part],
    scales: Floats,
    targets: Floats | None,
    room: float,
) -> Iterator[BlockUpdate]:
    """Yields the updates that append the optimum for queries that are split over `parts`.

    It is scaled to meet `targets`, or without those to raise the sum of the peaks by `room`.
    """
    units = scales if targets is None else np.sqrt(targets)
    owners = [part.rows for part in parts]
    matrices = [form.distinct_columns(batch) / units[own, None] for form, batch, own in parts]
    lefts, peaks, value = optimum.joint_optimum(matrices, owners, len(units), _TOLERANCE)
    del matrices

    ready, gains, variances = [], [], np.zeros(len(units))
    for (form, batch, own), left, peak in zip(parts, lefts, peaks, strict=True):
        before = form.peak
        ridge = _RIDGE_SHARE * (before + peak * (max(room, 0) if targets is None else value**2))
        if ridge > form.core.ridge:
            step = form.core.step_for_ridge(ridge)
            yield BlockUpdate(form := form.after(step), step)
        for update in form.admitting(batch):
            form = update.form
            yield update
        queries = form.coordinates(batch) / units[own, None]
        rows = np.asarray(np.linalg.lstsq(left, queries)[0], np.float64)
        ready.append((form, rows, form.peak - before))
        if targets is not None:
            variances[own] += form.variances(batch) / targets[own]
            images = form.core.inverse.images(rows)
            spectrum, vectors = np.linalg.eigh(rows @ images)
            gains.append(_Gain(own, (queries @ images @ vectors) ** 2, np.maximum(spectrum, 0)))

    left_over = max(room - sum(spent for _, _, spent in ready), 0)
    scale = math.sqrt(left_over) if targets is None else _least_scale(variances, gains)
    for form, rows, _ in ready if scale > 0 else ():
        for row in rows:
            step = form.core.step_for_row(scale * row)
            yield BlockUpdate(form := form.after(step), step)


def _least_scale(variances: Floats, gains: list[_Gain]) -> float:
    """Returns the least s that brings every variance to 1."""

    def meets_targets(square: float) -> bool:
        left = variances.copy()
        for queries, reach, spectrum in gains:
            left[queries] -= reach @ (square / (1 + square * spectrum))
        return bool((left <= 1 - 1e-7).all())

    if meets_targets(0):
        return 0.0
    low, high = 0.0, 1.0
    while not meets_targets(high) and high < 1e30:
        low, high = high, 2 * high
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (low, middle) if meets_targets(middle) else (middle, high)
    return math.sqrt(high)

"""The estimate of each block's data, from its noisy values alone."""

import numpy as np

from gammatwo._types import Floats, Shape
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import BlockUpdate
from gammatwo.factorization.forms.measurement import Noisy
from gammatwo.queries.axes import Axis, is_centred
from gammatwo.queries.batches import CellValues, MovedValues


def update_estimate(
    estimates: dict[Block, CellValues], update: BlockUpdate, noisy: Noisy, table: Shape
) -> None:
    """Makes the Kalman update ĥ += P Rᵀ (y − R ĥ) in every copy, with P after the new rows R."""
    form, step = update
    block = form.block
    if update.grid is not None:
        estimates[block] = MovedValues(estimates[block], step, float(noisy))
        return
    sizes = block.repeated_shape(table)
    values = centred(noisy, block.repeated, sizes)
    if block not in estimates:
        moved = values / step.ridge
    else:
        estimate = estimates[block].flat.reshape(len(values), -1)
        if step.ridge > 0:
            moved = estimate + form.solved(step.ridge * (values - step.ridge * estimate))
        else:
            # Not by BLAS, which would wait for its threads on a busy machine.
            moved = (values - np.einsum("gi,i", estimate, step.row)[:, None]) * step.gain
            moved += estimate
    estimates[block] = CellValues(moved.ravel(), sizes + form.shape)


def centred(noisy: Noisy, repeated: tuple[Axis, ...], sizes: Shape) -> Floats:
    """Gives a row for each copy. The exact values sum to 0, so a mean is only noise."""
    values = np.reshape(noisy, (*sizes, -1))
    for place, axis in enumerate(repeated):
        if is_centred(axis):
            values = values - np.add.reduce(values, place, keepdims=True) / sizes[place]
    return values.reshape(-1, values.shape[-1])

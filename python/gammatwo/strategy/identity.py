"""A batch that asks for many single cells is covered at once, by the ridge: a noisy histogram.

That is the optimum for such queries, and takes one step where rows would take one for each.
"""

import math

import numpy as np

from gammatwo._types import Floats
from gammatwo.factorization.forms.block_form import BlockUpdate, FormUpdate
from gammatwo.factorization.forms.form import Form
from gammatwo.queries.batches import CornerBatch

FEWEST_QUERIES = 512


def flooded(form: Form, batch: object, targets: Floats) -> FormUpdate:
    unchanged = FormUpdate(form, [])
    if not isinstance(batch, CornerBatch) or len(batch) < FEWEST_QUERIES:
        return unchanged
    wanted = np.flatnonzero(~(form.variances_within(batch, targets) <= targets))
    if len(wanted) < FEWEST_QUERIES:
        return unchanged
    ((block, queries, _),), _ = form.parts(batch[wanted])
    squares, largest = queries.corners().norms()
    single = squares < 1.01 * largest**2
    if min(single.sum(), math.prod(block.shape)) < FEWEST_QUERIES:
        return unchanged
    ridge = (1 + 1e-7) * (squares / targets[wanted])[single].max()
    if ridge <= block.core.ridge:
        return unchanged
    step = block.core.step_for_ridge(ridge)
    return FormUpdate(block := block.after(step), [BlockUpdate(block, step)])

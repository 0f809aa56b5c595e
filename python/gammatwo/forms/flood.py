"""A batch that asks for many single cells is covered at once, by the ridge: a noisy histogram.

That is the optimum for such queries, and takes one step where rows would take one for each.
"""

import math

import numpy as np

from gammatwo._types import Floats
from gammatwo.forms.block_form import Addition, Extension
from gammatwo.forms.form import Form
from gammatwo.queries.batches import Batch, CornerBatch

FEWEST_QUERIES = 512


def flooded(form: Form, batch: Batch, targets: Floats) -> Extension:
    additions: list[Addition] = []
    if len(batch) < FEWEST_QUERIES or not isinstance(batch, CornerBatch):
        return Extension(form, additions)
    wanted = np.flatnonzero(~(form.variances(batch) <= targets))
    if len(wanted) < FEWEST_QUERIES:
        return Extension(form, additions)
    parts = [(block, part.corners().norms()) for block, part in form.parts(batch[wanted])]
    # Each block gets a share of the target in proportion to its component's mean square.
    mean_squares = np.sum([norms[0] / math.prod(block.shape) for block, norms in parts], axis=0)
    demand = mean_squares / targets[wanted]
    for block, (squares, largest) in parts:
        centred_cell = math.prod(n / (n - 1) for n in block.shape if n > 1)  # its ‖q‖₂² / ‖q‖∞²
        single = squares < 1.01 * centred_cell * largest**2
        if single.sum() >= FEWEST_QUERIES:
            ridge = (1 + 1e-7) * math.prod(block.shape) * demand[single].max()
            if ridge > block.core.ridge:
                step = block.core.step_for_ridge(ridge)
                additions.append(Addition(block.after(step), step))
    if all(math.prod(addition.form.shape) < FEWEST_QUERIES for addition in additions):
        additions.clear()
    return Extension(form.with_additions(additions), additions)

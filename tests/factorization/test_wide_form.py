"""The wide form against dense linear algebra on the rows that each block really appends."""

import math
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gammatwo import _core
from gammatwo.forms import wide_form
from gammatwo.forms.block import block_shape
from gammatwo.queries.batches import CellValues
from gammatwo.queries.products import ProductBatch

EMPTY = wide_form.WideForm({}, 0.0, 0.0)


def grouped(shape, axes, region):
    groups = np.indices([shape[axis] for axis in axes]).reshape(len(axes), -1).T
    classes = [np.arange(shape[axis]) for axis in axes]
    return ProductBatch(_core.Products(shape, [([region], None)], axes, classes, groups), shape)


def random_statement(shape, rng):
    ends = [tuple(sorted(rng.choice(n + 1, 2, replace=False).tolist())) for n in shape]
    region = {axis: own for axis, own in enumerate(ends) if rng.random() < 0.5}
    return grouped(shape, [int(rng.integers(len(shape)))], region)


def add_rows(grams, additions):
    for form, step in additions:
        identity = np.eye(math.prod(form.shape))
        grams[form.block] += (
            np.outer(step.row, step.row) if step.is_row else step.ridge**2 * identity
        )


def dense_variances(grams, batch):
    parts = zip(batch.blocks, (part.dense() for part in batch.components()), strict=True)
    return sum(np.einsum("qi,iq->q", Q, np.linalg.solve(grams[b], Q.T)) for b, Q in parts)


@pytest.mark.parametrize("most_cells", [0, 2048], ids=["span", "cell"])
@given(seed=st.integers(0, 2**32))
def test_every_statement_meets_its_targets_on_the_rows_appended(most_cells, seed):
    rng, form, grams = np.random.default_rng(seed), EMPTY, defaultdict(float)
    batches = [random_statement((4, 3, 9), rng) for _ in range(6)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wide_form, "MOST_CELLS_FOR_CELL_FORM", most_cells)
        for count, batch in enumerate(batches, start=1):
            targets = 10 ** rng.uniform(-1, 1, len(batch))
            form, additions, _ = form.extended(batch, targets, np.inf)
            add_rows(grams, additions)
            assert (form.variances(batch) <= targets).all()
            for earlier in batches[:count]:
                expected = dense_variances(grams, earlier)
                np.testing.assert_allclose(form.variances(earlier), expected, rtol=1e-6)
    assert form.peak == pytest.approx(sum(X.diagonal().max() for X in grams.values()))


def test_a_batch_remembers_nothing_that_belongs_to_another_form():
    batch = grouped((4, 3, 9), [0], {2: (1, 5)})
    loose = EMPTY.extended(batch, np.full(4, 9.0), np.inf).form
    before = loose.variances(batch)
    tight = loose.extended(batch, np.ones(4), np.inf).form
    assert tight.variances(batch).max() <= 1 < before.min()
    np.testing.assert_array_equal(loose.variances(batch), before)
    assert np.isinf(EMPTY.variances(batch)).all()


def test_a_statement_past_the_limit_gets_no_steps():
    batch = grouped((4, 3, 9), [0], {2: (1, 5)})
    peak = EMPTY.extended(batch, np.ones(4), np.inf).form.peak
    assert EMPTY.extended(batch, np.ones(4), 0.999 * peak) is None
    assert EMPTY.extended(batch, np.ones(4), 1.001 * peak).form.peak == peak


def test_hundreds_of_groups_are_read_from_summed_areas(rng):
    shape, grams = (20, 15, 2), defaultdict(float)
    batch, some = grouped(shape, [0, 1], {}), rng.choice(300, 40)
    form, additions, _ = EMPTY.extended(batch[some], np.ones(40), np.inf)
    add_rows(grams, additions)
    np.testing.assert_allclose(form.variances(batch), dense_variances(grams, batch), rtol=1e-6)

    counts = rng.random(shape)
    marginals = {
        block: CellValues(
            counts.sum(axis=tuple({0, 1, 2} - {*block})).ravel(), block_shape(shape, block)
        )
        for block in batch.blocks
    }
    np.testing.assert_allclose(form.evaluate(batch, marginals), counts.sum(axis=2).ravel())

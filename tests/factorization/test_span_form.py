"""The span form agrees with dense linear algebra on the rows that it really appends."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gammatwo as g2
from gammatwo import _core
from gammatwo.factorization.forms.span_form import SpanForm
from gammatwo.queries.ranges import many_queries
from support import awkward_streams


def check_against_dense(batch, targets):
    Q, form = batch.dense(), SpanForm.empty(batch.shape)
    X = np.zeros((Q.shape[1],) * 2)
    for query, target in zip(batch.pieces(1), targets, strict=True):
        form, updates, _ = form.extended(query, target, np.inf)
        for _, step in updates:
            X += np.outer(step.row, step.row) if step.is_row else step.ridge**2 * np.eye(len(X))
        assert form.variances(query)[0] <= target
    if X.any():
        variances = np.einsum("qi,iq->q", Q, np.linalg.solve(X, Q.T))
        np.testing.assert_allclose(form.variances(batch), variances, rtol=1e-5)
        np.testing.assert_allclose(X @ form.core.solve(Q[-1]), Q[-1], atol=1e-5 * abs(Q[-1]).max())
        assert form.peak == pytest.approx(X.diagonal().max())
        assert form.peak <= 3.01 * ((Q**2).sum(axis=1) / targets).max()


@given(awkward_streams())
def test_any_queries(Q):
    check_against_dense(many_queries(Q, Q.shape[1:]), np.ones(len(Q)))


@given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(0, 2**32))
def test_boxes(shape, seed):
    rng = np.random.default_rng(seed)
    lo, hi = np.sort(rng.integers(0, np.add(shape, 1), (2, 60, len(shape))), axis=0)
    check_against_dense(many_queries(g2.Box(lo, hi), tuple(shape)), 10 ** rng.uniform(-1, 1, 60))


def test_the_components_of_products_are_orthogonal_and_sum_to_the_queries(rng):
    shape, values = (4, 3, 5), rng.random(5)
    regions = [{0: (0, 1, 2, 4), 2: (1, 4)}, {0: (1, 2)}]
    groups = np.array([[0], [1]])
    products = _core.Products(shape, [(regions, (2, values))], [1], [np.array([0, 1, 0])], groups)
    expected = np.zeros((2, *shape))
    expected[:, [0, 2, 3], :, 1:4] = expected[:, 1] = 1
    expected *= values * np.array([[1, 0, 1], [0, 1, 0]])[:, None, :, None]
    np.testing.assert_allclose(
        products.whole().dense(False, 999), expected.reshape(2, -1), atol=1e-15
    )
    parts = []
    for block, corners in products.components():
        own = [size if axis in block else 1 for axis, size in enumerate(shape)]
        parts.append(corners.dense(False, 999).reshape(2, *own) * np.ones(shape))
    np.testing.assert_allclose(sum(parts), expected, atol=1e-15)
    gram = np.einsum("aqijk,bqijk->ab", parts, parts)
    np.testing.assert_allclose(gram, np.diag(gram.diagonal()), atol=1e-13)


@pytest.mark.parametrize("shape", [(1 << 18,), (90, 90), (300, 200)])
def test_large_histograms_answer_boxes_within_their_error_bars(rng, seeded, shape):
    counts = rng.poisson(4, shape)
    hist = g2.PrivateHistogram(counts, epsilon=1)
    lo, hi = np.sort(rng.integers(0, shape, (2, 40, len(shape))), axis=0)
    answers = hist.ask_many(g2.Box(lo, hi), std=20)
    truth = [counts[tuple(map(slice, a, b))].sum() for a, b in zip(lo, hi, strict=True)]
    assert isinstance(hist._session.mechanism.state.strategy.form, SpanForm)
    assert (abs(answers.value - truth) <= 5 * answers.std).all()  # false alarms: 1e-4 in all
    assert answers.std.max() <= 20 and hist.ask_many(g2.Box(lo, hi), std=20).free
    dense = rng.random(shape)
    answer = hist.ask(dense, std=50)
    assert abs(answer.value - (dense * counts).sum()) < 5 * answer.std <= 250


def test_at_a_middling_size_the_first_query_that_is_not_zero_picks_the_form(rng):
    box, dense = np.arange(4100) < 9, rng.random(4100)
    for first, second, is_span in [(box, dense, True), (dense, box, False)]:
        hist = g2.PrivateHistogram(np.zeros(4100), epsilon=1)
        hist.ask_many([0 * dense, first, second], std=99)
        assert isinstance(hist._session.mechanism.state.strategy.form, SpanForm) == is_span


def test_a_plan_on_a_large_histogram_reaches_the_offline_optimum():
    hist = g2.PrivateHistogram(np.zeros(100_000), rho=100)
    hist.plan(g2.Range(0, np.arange(1, 65) * 1500), std=1)
    assert (2 * hist.spent.rho) ** 0.5 < 1.01 * 2.1114

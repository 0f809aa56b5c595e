"""Rows that are charged, measured and read on coarse cells, against the same rows laid out."""

import numpy as np
import pytest

import gammatwo as g2
from gammatwo import _core
from gammatwo.factorization.forms import block_form, kinds
from gammatwo.factorization.forms.span_form import SpanForm
from gammatwo.privacy.curator import Curator
from gammatwo.queries.ranges import one_query
from gammatwo.testing import seeded_noise

pytestmark = pytest.mark.core


def boxes(shape, count, rng):
    ends = np.sort(rng.integers(0, np.add(shape, 1), (2, count, len(shape))), axis=0)
    return ends[0], ends[1]


@pytest.mark.parametrize("shape", [(5000,), (90, 70), (30, 1, 20, 25)])
def test_the_spend_and_the_answers_are_those_of_the_fine_cells(shape, rng, monkeypatch):
    monkeypatch.setattr(kinds, "_ALWAYS_CELL_FORM", 0)
    counts, asked = rng.integers(0, 10**9, shape), boxes(shape, 25, rng)
    others, dense = g2.Box(*boxes(shape, 200, rng)), rng.random((3, *shape))
    measure, grids, outcomes = Curator._measure, [], []
    monkeypatch.setattr(Curator, "_measure", lambda *x: grids.append(x[1].grid) or measure(*x))
    for least in (4, np.inf):
        monkeypatch.setattr(block_form, "LEAST_COARSENING", least)
        with seeded_noise(5):
            hist = g2.PrivateHistogram(counts, rho=1e3)
        values = [hist.ask(box, 1).value for box in map(g2.Box, *asked)]
        values += [*hist.ask_many(others, 1e6).value, *hist.ask_many(dense, 1e6).value]
        (ledger,) = hist._session.mechanism.state.account.ledgers.values()
        outcomes.append((ledger.words(), values, sum(map(bool, grids))))
    np.testing.assert_array_equal(outcomes[0][0], outcomes[1][0])
    np.testing.assert_allclose(outcomes[0][1], outcomes[1][1], rtol=1e-13, atol=0.05)
    assert outcomes[0][2] == outcomes[1][2] >= 2


def grid_of(*ranges):
    form = SpanForm.empty((12,))
    for lo, hi in ranges:
        form, updates, _ = form.extended(one_query(g2.Range(lo, hi), (12,)), 1, np.inf)
    return updates[-1].step.grid


def test_a_ledger_never_forgets_a_cells_spend_when_its_grid_changes():
    ledger, halves, thirds = _core.Ledger(12), grid_of((0, 6)), grid_of((4, 8))
    ledger.charge_row(np.eye(12)[5])
    ledger.charge_row(np.array([0.0, 2.0]), 0, halves)
    ledger.charge_row(np.array([3.0, 0.0, 1.0]), 0, thirds)
    true = np.eye(12)[5] + np.repeat([0, 4], 6) + np.repeat([9, 0, 1], 4)
    assert (ledger.words()[1::2] / 2**16 >= true).all() and ledger.peak == 10 << 80
    for misused in [
        lambda: ledger.charge_row(np.ones(3), 0, halves),
        lambda: _core.Ledger(13).charge_row(np.ones(2), 0, halves),
        lambda: _core.SummedCounts([13], np.ones(13, np.int64)).on(halves),
    ]:
        with pytest.raises(ValueError, match="must"):
            misused()


def test_a_coarse_cell_gets_the_largest_spend_within_it():
    ledger = _core.Ledger(12)
    ledger.charge_row(np.eye(12)[5])
    ledger.charge_row(np.zeros(2), 0, grid_of((0, 6)))
    assert ledger.words().reshape(12, 2).tolist() == [[0, 1 << 16]] * 6 + [[0, 0]] * 6


@pytest.mark.parametrize("threads", [1, 2])
def test_many_covered_ranges_are_read_as_each_is_alone(threads, rng):
    hist = g2.PrivateHistogram(np.r_[10**15, rng.integers(0, 9, 63)], rho=100)
    lo, hi = (ends[:, 0].copy() for ends in boxes((64,), 300_000, rng))
    hist.ask_many(g2.Range(lo[:40], hi[:40]), 1)
    plain = hist.ask_many(g2.Box(lo[:, None], hi[:, None]), 1e3)
    try:
        g2.set_threads(threads)
        quick = hist.ask_many(g2.Range(lo, hi), 1e3)
    finally:
        g2.set_threads(1)
    np.testing.assert_allclose([quick.value, quick.std], [plain.value, plain.std], rtol=1e-12)
    hi[-1] = 65
    with pytest.raises(ValueError, match="number 299999"):
        hist.ask_many(g2.Range(lo, hi), 1e3)
    assert not hist.ask_many(g2.Range(lo[:99], hi[:99]), 0.99 * plain.std[:99].max()).free


def test_threads_do_not_change_the_span_forms_variances(rng):
    hist = g2.PrivateHistogram(np.zeros(1 << 15), rho=100)
    hist.ask_many(g2.Box(*boxes((1 << 15,), 40, rng)), 1)
    many = g2.Box(*boxes((1 << 15,), 3000, rng))
    try:
        stds = [(g2.set_threads(n), hist.ask_many(many, 1e6).std)[1] for n in (1, 2)]
    finally:
        g2.set_threads(1)
    np.testing.assert_allclose(*stds, rtol=1e-9)

"""PrivateHistogram as a user sees it. Seeded; each 6σ check has a false-alarm rate of 2e-9."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given

import gammatwo as g2
from bench import streams
from gammatwo.privacy.filter import PrivacyFilter
from gammatwo.testing import seeded_noise
from support import awkward_streams, run_python

pytestmark = pytest.mark.usefixtures("seeded")
COUNTS = np.arange(24) * 10


def test_every_spelling_of_a_query_gets_the_same_answer():
    hist = g2.PrivateHistogram(COUNTS, epsilon=1)
    q = (np.arange(24) >= 3) & (np.arange(24) < 9)
    first = hist.ask(q, std=9)
    assert not first.free
    assert first.std == pytest.approx(9)
    assert first.interval() == pytest.approx(first.value + np.array([-9, 9]) * 1.959964)
    strided = np.repeat(q.astype(np.float32), 3)[::3]
    sparse = [sp.csr_matrix(q), sp.coo_array(q.astype(np.int8))]
    spellings = [q.tolist(), q.astype(np.uint8), strided, g2.Range(3, 9), g2.Box([3], [9]), *sparse]
    batches = [spellings, np.asfortranarray([q, q]), sp.csc_array([q, q]), g2.Range([3] * 99, 9)]
    again = [hist.ask(s, std=9) for s in spellings]
    for answer in again + [a for batch in batches for a in hist.ask_many(batch, std=9)]:
        assert answer.free
        assert (answer.value, answer.std) == pytest.approx((first.value, first.std))


def test_histograms_of_any_shape():
    cube = np.asfortranarray(COUNTS.reshape(2, 3, 4))
    hist, mask = g2.PrivateHistogram(cube, rho=1e9), np.zeros((2, 3, 4))
    mask[:, 1:, 1:3] = 1
    for q in (mask, mask.ravel(), g2.Box((0, 1, 1), (2, 3, 3))):
        assert hist.ask(q).value == pytest.approx(cube[:, 1:, 1:3].sum(), abs=0.01)
    assert hist.ask_many([mask, 1 - mask]).value.sum() == pytest.approx(cube.sum(), abs=0.01)
    with pytest.raises(ValueError, match="Use Box"):
        hist.ask(g2.Range(0, 2))


def test_zero_queries_and_empty_batches_are_free():
    hist = g2.PrivateHistogram(COUNTS, epsilon=1)
    for q in (np.zeros(24), g2.Range(5, 5)):
        assert hist.ask(q) == hist.ask(q, std=1e-9) == g2.Answer(0, 0, True)
    for empty in ([], np.empty((0, 24)), g2.Range([], [])):
        assert len(hist.ask_many(empty)) == len(hist.plan(empty)) == 0
    assert hist.plan(np.zeros((2, 24))).free
    assert hist.spent == g2.Spend(0, 0, 1e-6)


@given(awkward_streams())
def test_paced_answers_are_never_refused_and_stay_within_budget(Q):
    counts = np.arange(Q.shape[1]) * 7
    with seeded_noise(1):
        hist = g2.PrivateHistogram(counts, epsilon=1)
    for q in Q:
        quoted, answer = hist.quote(q), hist.ask(q)
        assert hist.spent == quoted
        assert abs(answer.value - q @ counts) <= 6 * answer.std
        assert answer.std <= 60 * np.linalg.norm(q) + 60 * np.abs(q).max()
    assert hist.spent.epsilon < 1


@given(awkward_streams(exponents=(-8, -3, 0, 4)))
def test_one_std_is_met_across_scales(Q):
    counts = np.arange(Q.shape[1]) * 7
    with seeded_noise(1):
        hist = g2.PrivateHistogram(counts, rho=1e12)
    for q in Q:
        answer = hist.ask(q, std=1)
        assert answer.std <= 1 + 1e-12
        assert abs(answer.value - q @ counts) <= 6 * answer.std
    assert hist.ask_many(Q, std=1).free


def test_error_bars_match_the_rows_measured_after_20000_queries(rng, monkeypatch):
    n, measure = 64, PrivacyFilter.measure
    X = np.zeros((n, n))

    def recording(self, rows, octaves):
        X[:] += rows.ridge**2 * np.eye(n) if rows.ridge else np.outer(rows.row, rows.row)
        return measure(self, rows, octaves)

    monkeypatch.setattr(PrivacyFilter, "measure", recording)
    hist, Q = g2.PrivateHistogram(np.ones(n), rho=100), streams.random_ranges(n, 20_000, rng)
    for q, std in zip(Q, np.geomspace(500, 1, len(Q)), strict=True):
        hist.ask(q, std)
    dense = np.einsum("qi,iq->q", Q, np.linalg.solve(X, Q.T))
    np.testing.assert_allclose(hist.ask_many(Q, std=1e3).std ** 2, dense, rtol=1e-6)
    assert hist.spent.rho == pytest.approx(X.diagonal().max() / 2, rel=1e-12)


@pytest.mark.parametrize("method", ["ask", "ask_many", "plan"])
def test_a_refusal_changes_nothing_and_names_an_affordable_std(method):
    hist = g2.PrivateHistogram(COUNTS, epsilon=1)
    earlier, spent = hist.ask(g2.Range(0, 24), std=20), hist.spent
    queries = g2.Range(2, 7) if method == "ask" else np.tri(24)
    with pytest.raises(g2.BudgetExceeded, match="is affordable") as refusal:
        getattr(hist, method)(queries, std=4)
    assert hist.spent == spent
    assert hist.ask(g2.Range(0, 24), std=20).value == earlier.value
    assert hist.quote(queries, std=4).epsilon > 1
    getattr(hist, method)(queries, std=refusal.value.affordable_std)
    assert 0.75 < hist.spent.epsilon <= 1


def test_an_absurd_std_is_refused_like_any_other():
    hist = g2.PrivateHistogram(COUNTS, epsilon=1)
    with pytest.raises(g2.BudgetExceeded, match="is affordable"):
        hist.ask(np.full(24, 1e90), std=1e-90)
    assert hist.quote(np.ones(24), std=1e-90).rho == np.inf
    assert hist.ask(np.ones(24), std=1e90).std < 1e90


def test_replacing_a_row_costs_four_times_the_rho():
    spent = [
        g2.PrivateHistogram(COUNTS, rho=9, neighbours=neighbours).quote(np.tri(24), std=5).rho
        for neighbours in ("add_remove", "replace")
    ]
    assert spent[1] == pytest.approx(4 * spent[0])


def test_one_large_query_does_not_ruin_later_counts():
    hist = g2.PrivateHistogram(COUNTS, epsilon=1)
    hist.ask(np.linspace(0, 1e6, 24))
    assert hist.ask(g2.Range(0, 12)).std < 15


def test_pacing_goes_on_with_what_explicit_requests_leave():
    hist = g2.PrivateHistogram(COUNTS, rho=0.5)
    hist.ask(g2.Range(0, 24), std=1.2)
    assert hist.ask_many(np.tri(24)).std.max() < 10
    assert hist.spent.rho + hist.remaining.rho == pytest.approx(0.5)
    assert hist.remaining.rho > 0


@pytest.mark.parametrize("std", [None, 30])
def test_a_plan_reaches_the_offline_optimum_and_makes_its_queries_free(std, rng):
    Q, hist = streams.random_ranges(24, 80, rng), g2.PrivateHistogram(COUNTS, epsilon=1)
    answers = hist.plan(Q, std)
    assert answers.std.max() * (2 * hist.spent.rho) ** 0.5 <= 1.01 * g2.gamma2(Q).lower
    assert (np.abs(answers.value - Q @ COUNTS) <= 6 * answers.std).all()
    assert hist.ask_many(Q, std).free
    assert hist.spent.epsilon > 0.999 if std is None else answers.std.max() <= std
    assert np.isfinite(hist.ask(rng.random(24)).std)


def test_a_plan_uses_what_is_already_known():
    fresh, used = (g2.PrivateHistogram(COUNTS, epsilon=5) for _ in range(2))
    used.ask_many(np.tri(24), std=11)
    before = used.spent.rho
    fresh.plan(np.tri(24), std=10), used.plan(np.tri(24), std=10)
    assert used.spent.rho - before < 0.5 * fresh.spent.rho


def test_threads_never_overspend(rng):
    hist = g2.PrivateHistogram(COUNTS, epsilon=1)

    def ask(q):
        try:
            answer = hist.ask(q, std=9)
        except g2.BudgetExceeded:
            return None
        assert abs(answer.value - q @ COUNTS) <= 6 * answer.std <= 6 * 9.0001
        return q

    with ThreadPoolExecutor(8) as pool:
        answered = [q for q in pool.map(ask, rng.random((200, 24)) < 0.5) if q is not None]
    assert 0 < len(answered) < 200
    assert hist.spent.epsilon <= 1
    assert hist.ask_many(answered, std=9.0001).free


def test_ctrl_c_stops_a_long_batch_and_spends_nothing(rng, ctrl_c_after):
    hist = g2.PrivateHistogram(np.ones(2048), epsilon=1)
    queries = g2.Range(*streams.random_ends(2048, 50_000, rng))
    with ctrl_c_after(measurements=20):
        hist.ask_many(queries)
    assert hist.spent.rho == 0
    assert not hist.ask(g2.Range(0, 5)).free


def test_old_states_are_dropped(rng):
    def live_forms():
        gc.collect()
        return sum(type(thing).__name__ == "CellForm" for thing in gc.get_objects())

    hist, before = g2.PrivateHistogram(COUNTS, epsilon=1), live_forms()
    for q in rng.random((500, 24)):
        hist.ask(q)
    assert live_forms() <= before


def test_later_changes_to_the_counts_array_are_not_seen():
    counts = COUNTS.copy()
    hist = g2.PrivateHistogram(counts, rho=1e9)
    counts[:] = 0
    assert hist.ask(np.ones(24)).value == pytest.approx(COUNTS.sum(), abs=0.01)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, -1], "negative"),
        ([1.5], "fraction"),
        ([np.nan], "NaN"),
        ([], "at least one cell"),
        (5, "at least one cell"),
        (["1"], "real numbers"),
        ([1j], "real numbers"),
        ([2**62, 2**62], "2\\*\\*63"),
        ([2**70], "2\\*\\*63"),
        (np.ma.array([1, 2], mask=[0, 1]), "masked"),
        (np.broadcast_to(1, 10**12), "limit"),
    ],
)
def test_bad_counts(counts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        g2.PrivateHistogram(counts, epsilon=1)


@pytest.mark.parametrize(
    ("q", "message"),
    [
        (np.ones(23), "length 24"),
        (sp.csr_array(np.ones((1, 25))), "length 24"),
        (np.full(24, 1e200), "Rescale"),
        ("SELECT 1", "real numbers"),
        (None, "real numbers"),
        (g2.Range(-1, 3), "0 <= lo"),
        (g2.Range(4, 3), "lo=4"),
        (g2.Range(0, 25), "<= 24"),
        (g2.Range(0.5, 3), "whole"),
        (g2.Range([0, 1], [2, 3, 4]), "same shape"),
        (g2.Box((0, 0), (1, 1)), "1 number"),
        (g2.Range([0, 1], [2, 3]), "one query"),
    ],
)
def test_bad_queries(q, message):
    hist = g2.PrivateHistogram(COUNTS, epsilon=1)
    with pytest.raises((ValueError, TypeError), match=message):
        hist.ask(q)
    assert hist.spent.rho == 0


def test_importing_loads_nothing_heavy_and_one_core():
    loaded = run_python("import sys, gammatwo; print(*sys.modules)").stdout.split()
    heavy = {"duckdb", "sqlglot", "matplotlib", "fastapi", "psycopg", "pyspark", "pandas", "typer"}
    assert not heavy & set(loaded)
    assert sum(name.startswith("gammatwo._core_") for name in loaded) == 1
    assert "GAMMATWO_CORE" in run_python("import gammatwo", GAMMATWO_CORE="sse9").stderr


def test_a_lone_covered_range_is_the_same_query_written_out(rng):
    hist = g2.PrivateHistogram(rng.poisson(9, 40), epsilon=1)
    hist.ask_many(np.tri(40), std=15)
    for lo, hi in np.sort(rng.integers(0, 41, (100, 2))):
        quick = hist.ask(g2.Range(lo, hi), 99)
        plain = hist.ask((lo <= np.arange(40)) & (np.arange(40) < hi), 99)
        assert (quick.value, quick.std) == pytest.approx((plain.value, plain.std))
    assert not hist.ask(g2.Range(3, 9), std=10).free
    for bad in (g2.Range(3, 41), g2.Range(-1, 4)):
        with pytest.raises(ValueError, match="0 <= lo"):
            hist.ask(bad, 99)

import copy
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gammatwo as g2
from gammatwo.smalldata import (
    AboveThreshold,
    MedianMechanism,
    MultiplicativeWeights,
    epsilon_per_round,
)
from gammatwo.testing import seeded_noise


def over_tuples(counts, queries, epsilon):
    """The paper's two figures, with its corrections. Yields each answer, s and the candidates."""
    n, cells, queue = sum(counts), len(counts), list(queries)
    sizes = n.bit_length()
    for s in (2**i for i in range(sizes)):
        alive = [y for t in range(1, s + 1) for y in itertools.product(range(cells), repeat=t)]
        each = epsilon_per_round(
            epsilon / sizes, math.floor(math.log2(len(alive))) + 1, 1e-6 / sizes
        )
        tau, test = 4 * (4 / (each * n) * math.log(3 * len(queries) / (0.05 / sizes))), None
        while alive and queue:
            q = [Fraction(x) for x in queue.pop(0)]
            test = test or AboveThreshold(tau, each, Fraction(1, n))
            means = [sum(q[i] for i in y) / len(y) for y in alive]
            median = sorted(means)[(len(means) - 1) // 2]
            truth = sum(x * count for x, count in zip(q, counts, strict=True)) / n
            noisy = test.ask(abs(truth - median), truth)
            if noisy is not None:
                side, before, test = (1 if noisy > median else -1), len(alive), None
                alive = [
                    y for y, mean in zip(alive, means, strict=True) if side * (mean - median) > 0
                ]
                assert 2 * len(alive) <= before
            yield min(max(float(median if noisy is None else noisy), 0), 1), s, len(alive)
        if not queue or s == 4:
            return


@given(st.integers(2, 4), st.integers(0, 2**32), st.sampled_from([3, 30, 300]))
def test_the_median_mechanism_is_the_papers_step_for_step(cells, seed, epsilon):
    rng = np.random.default_rng(seed)
    counts, queries = rng.integers(1, 40000, cells).tolist(), rng.integers(0, 5, (30, cells)) / 4
    with seeded_noise(seed):
        expected = list(over_tuples(counts, queries, epsilon))
    with seeded_noise(seed):
        mechanism = MedianMechanism(counts, epsilon=epsilon, delta=1e-6, max_queries=30)
    for q, step in zip(queries, expected, strict=False):
        assert (mechanism.ask(q), mechanism.size, mechanism._candidates.tuples()) == step


@pytest.mark.parametrize(("kind", "cells"), [(MedianMechanism, 3), (MultiplicativeWeights, 40)])
def test_the_error_bound_holds_against_an_adaptive_analyst(kind, cells, rng, seeded):
    """The analyst knows the data, and aims at the errors seen so far. False alarms: 1e-4."""
    failures, runs = 0, 20
    for _ in range(runs):
        counts = rng.multinomial(3 * 10**6, rng.dirichlet(np.ones(cells) / 4))
        mechanism = kind(counts, epsilon=1, delta=1e-6, max_queries=60)
        lean, worst = rng.standard_normal(cells) * 1e-9, 0
        for turn in range(60):
            q = (lean > np.median(lean)) * 1.0 if turn % 2 else rng.random(cells)
            error = mechanism.ask(q) - q @ counts / counts.sum()
            lean, worst = lean + error * (q - q.mean()), max(worst, abs(error))
        assert mechanism.error_bound < 0.2
        failures += worst > mechanism.error_bound
    assert failures <= stats.binom(runs, 0.05).isf(1e-4)


def test_a_size_that_approximates_the_data_is_never_left(rng, seeded):
    mechanism = MedianMechanism([10**7, 0, 2 * 10**7, 10**7], epsilon=1, max_queries=300)
    for q in rng.random((300, 4)):
        mechanism.ask(q)
    assert mechanism.size == 4


def test_past_the_cap_it_stops_before_allocating(rng, seeded):
    mechanism = MedianMechanism(np.full(5000, 10**5), epsilon=5, max_queries=100)
    with pytest.raises(ValueError, match="past the cap"):
        for q in rng.random((100, 5000)) < 0.5:
            mechanism.ask(q)
    assert mechanism.size == 1


def test_after_the_last_size_the_budget_is_spent(rng, seeded):
    mechanism = MedianMechanism([1, 1, 1], epsilon=1e6, max_queries=100)
    with pytest.raises(g2.BudgetExceeded):
        for q in rng.random((100, 3)):
            mechanism.ask(q)
    assert mechanism.size == 2


@pytest.mark.parametrize("kind", [MedianMechanism, MultiplicativeWeights])
def test_bad_input_is_named_and_uses_no_query(kind):
    mechanism = kind([5, 5], epsilon=1, max_queries=1)
    for q, message in [([0, 1.5], r"\[0, 1\]"), ([np.nan, 0], "NaN"), ([1], "length 2")]:
        with pytest.raises(ValueError, match=message):
            mechanism.ask(q)
    assert 0 <= mechanism.ask(g2.Range(0, 1)) <= 1
    with pytest.raises(ValueError, match="one query more"):
        mechanism.ask([0, 1])
    with pytest.raises(ValueError, match="limit"):
        kind(np.broadcast_to(1, 10**9), epsilon=1, max_queries=1)
    with pytest.raises(TypeError, match="copied"):
        copy.copy(mechanism)


def test_multiplicative_weights_follows_its_rule_step_for_step(rng):
    counts, queries = np.array([9, 1, 0, 2]) * 10**5, rng.integers(0, 5, (59, 4)) / 4
    with seeded_noise(3):
        mechanism = MultiplicativeWeights(counts, epsilon=1, max_queries=60)
    for alpha in 0.98 ** np.arange(999)[::-1]:
        rounds = math.floor(math.log(4) / (2 * alpha**2)) + 1
        each = epsilon_per_round(1, min(rounds, 2**62), 1e-6)
        if alpha >= 4 * (noise := 4 / (each * counts.sum()) * math.log(3 * 60 / 0.05)):
            break
    assert mechanism.error_bound == pytest.approx(alpha + 4 * noise)
    weights, test = np.full(4, 0.25), None
    with seeded_noise(3):
        for q in queries:
            test = test or AboveThreshold(alpha + 2 * noise, each, Fraction(1, int(counts.sum())))
            guess, truth = q @ weights, q @ counts / counts.sum()
            if (noisy := test.ask(abs(truth - guess), truth)) is not None:
                weights = weights * np.exp(4 * alpha * np.sign(noisy - guess) * q)
                weights, test, rounds = weights / weights.sum(), None, rounds - 1
            assert mechanism.ask(q) == pytest.approx(
                np.clip(guess if noisy is None else noisy, 0, 1)
            )
            assert mechanism._rounds_left == rounds
    assert weights[0] > 0.5
    mechanism._rounds_left, mechanism._checked = 0, None
    assert mechanism.ask([1, 0, 0, 0]) == pytest.approx(weights[0])


@pytest.mark.parametrize("delta", [0, 1e-6])
def test_the_median_mechanism_counts_its_rounds_and_shares_its_budget(delta, seeded):
    mechanism = MedianMechanism([10**7] + [0] * 2000, epsilon=1, delta=delta, max_queries=9)
    each = epsilon_per_round(1 / 24, 11, delta / 24)
    assert mechanism.error_bound == pytest.approx(6 * 4 / (each * 10**7) * math.log(27 * 24 / 0.05))
    for q, left in [(np.ones(2001), 11), (np.eye(2001)[0], 10)]:
        assert mechanism.ask(q) <= 1 and mechanism._rounds_left == left
    wide = MedianMechanism([10**7] * 2, epsilon=1, delta=delta, max_queries=9)
    wide._begin(512)
    assert wide._epsilon_per_round == epsilon_per_round(1 / 25, 513, delta / 25)
    for mechanism, size in [
        (wide, 1024),
        (MedianMechanism([10**7], epsilon=1, max_queries=9), 1024),
    ]:
        with pytest.raises(ValueError, match="past the cap"):
            mechanism._begin(size)


def test_answers_stay_within_0_and_1_and_tiny_budgets_are_refused(seeded):
    mechanisms = (MedianMechanism([40, 0, 0], epsilon=300, max_queries=1) for _ in range(20))
    assert max(mechanism.ask([1, 0, 0]) for mechanism in mechanisms) == 1
    with pytest.raises(ValueError, match=r"\[0, 1\]"):
        MedianMechanism([1, 0], epsilon=1, max_queries=1).ask([-0.5, 1])
    with pytest.raises(ValueError, match="Raise epsilon"):
        MedianMechanism([1, 0], epsilon=1e-9, max_queries=1)


def test_with_very_many_rows_multiplicative_weights_is_very_accurate():
    assert MultiplicativeWeights([2**31] * 2, epsilon=100, max_queries=1).error_bound < 5e-4

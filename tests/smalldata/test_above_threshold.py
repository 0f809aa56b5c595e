"""Each statistical check has a false-alarm rate under 1e-4."""

import copy
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import gammatwo as g2
from gammatwo import _core
from gammatwo.smalldata import AboveThreshold, composed_epsilon, epsilon_per_round

EPSILON = 2.0


class NoNoiseOnQueries(AboveThreshold):
    def ask(self, value):
        return float(value + self._noise()) if value > self._threshold else None


class ReleasesWhatItCompared(AboveThreshold):
    def ask(self, value):
        noisy = value + self._noise()
        return float(noisy) if noisy > self._threshold else None


def outcomes(kind, values, runs):
    """Whether it halts at the last value, and if so whether it releases a low number.

    For speed, one object is restarted, and its noise is drawn ahead by its own sampler and scale.
    """
    test, found = kind(0, EPSILON), Counter()
    draws = _core.discrete_laplace(test._scale, 6 * runs, test._custody.seeded) * float(test._step)
    test._noise = iter(draws.tolist()).__next__
    for _ in range(runs):
        test._threshold, test._halted = test._noise(), False
        if all(test.ask(value) is None for value in values[:-1]):
            released = test.ask(values[-1])
            found[None if released is None else released < 2] += 1
    return found


def leaks(kind, first, second, runs):
    """Whether some event is certainly more than e^ε times as likely on one neighbour."""
    a, b = outcomes(kind, first, runs), outcomes(kind, second, runs)
    chance = math.exp(EPSILON) / (1 + math.exp(EPSILON))
    return any(stats.binom.sf(max(a[e], b[e]) - 1, a[e] + b[e], chance) < 1e-5 for e in a | b)


PAIRS = {
    NoNoiseOnQueries: ([0, 1], [1, 0], 5000),
    ReleasesWhatItCompared: ([0] * 8 + [2], [1] * 8 + [3], 400_000),
}


@pytest.mark.parametrize(
    "broken", [NoNoiseOnQueries, pytest.param(ReleasesWhatItCompared, marks=pytest.mark.slow)]
)
def test_the_privacy_test_passes_it_and_fails_the_broken_variants(seeded, broken):
    assert not leaks(AboveThreshold, *PAIRS[broken])
    assert leaks(broken, *PAIRS[broken])


@pytest.mark.parametrize("scale", [1, 3])
def test_discrete_laplace_has_its_exact_probabilities(scale):
    samples = np.clip(_core.discrete_laplace(scale, 400_000, _core.SeededSource(1)), -7, 7)
    expected = np.diff(np.r_[0, stats.dlaplace(1 / scale).cdf(np.arange(-7, 7)), 1])
    assert stats.chisquare(np.bincount(samples + 7), expected * len(samples)).pvalue > 5e-5


def test_comparisons_are_exact_and_it_halts_once(seeded):
    test = AboveThreshold(10**30, epsilon=1000)
    assert test.ask(10**30 - 1) is None
    assert test.ask(10**30 + 1, release=Fraction(1, 3)) * 2**20 % 1 == 0
    with pytest.raises(g2.BudgetExceeded):
        test.ask(0)


@pytest.mark.parametrize("rounds", [1, 7, 500])
@pytest.mark.parametrize("epsilon", [0.1, 1, 30])
def test_composition_holds_for_the_worst_mechanism(epsilon, rounds):
    """Randomized response is the worst case (Kairouz, Oh and Viswanath), and its δ is exact."""
    each, truthful = epsilon_per_round(epsilon, rounds, 1e-6), np.arange(rounds + 1)
    loss = (2 * truthful - rounds) * each
    chances = stats.binom(rounds, 1 / (1 + math.exp(-each))).pmf(truthful)
    assert (chances * -np.expm1(np.minimum(epsilon - loss, 0))).sum() <= 1e-6
    assert 0.999 * epsilon < composed_epsilon(each, rounds, 1e-6) <= epsilon


def test_composition_rounds_the_safe_way_and_is_basic_without_delta():
    assert 3 < composed_epsilon(1, 3) < 3 + 1e-10 and 1 - 1e-10 < epsilon_per_round(3, 3) < 1
    assert composed_epsilon(0.01, 10**4, 1e-6) == pytest.approx(0.5 + (2 * math.log(1e6)) ** 0.5)


def test_the_noise_has_the_papers_scale_rounded_up():
    assert AboveThreshold(0, 3)._scale == 4 * 2**20 // 3 + 1
    for bad, words in [
        ((0, 1, 0), "sensitivity"),
        ((0, 1e-9), "at least"),
        ((np.nan, 1), "finite"),
    ]:
        with pytest.raises(ValueError, match=words):
            AboveThreshold(*bad)


def test_it_cannot_be_copied():
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.copy(AboveThreshold(0, 1))

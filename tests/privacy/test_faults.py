"""Kinds of fault that have been reported in other privacy libraries."""

import copy
import inspect
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import gammatwo as g2
from gammatwo.testing import seeded_noise
from support import run_python

FORK = """
import os, gammatwo as g2
from gammatwo import _core
hist = g2.PrivateHistogram([5, 6], epsilon=1)
hist.ask([1, 0])
child = os.fork()
if child:
    os.wait()
print(_core.discrete_gaussian(2**40, 1, None)[0])
for q in (g2.Range(0, 1), [0, 1]):
    try:
        hist.ask(q)
        print("answered")
    except RuntimeError as error:
        print("fork" if "fork" in str(error) else error)
"""


def test_a_forked_child_shares_neither_randomness_nor_budget():
    lines = run_python(FORK).stdout.split()
    assert lines[1:3] == ["fork"] * 2
    assert lines[4:] == ["answered"] * 2
    assert lines[0] != lines[3]  # false-alarm rate 3e-13


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_a_budget_cannot_be_copied(duplicate):
    with pytest.raises(TypeError, match="twice"):
        duplicate(g2.PrivateHistogram([1], epsilon=1))


@pytest.mark.parametrize("large", [2**31 - 1, 2**31 + 1, 2**53 - 1, 2**53 + 1])
def test_large_counts_keep_their_noise_and_their_neighbours(large):
    errors = []
    for base in (0, large):
        with seeded_noise(1):
            hist = g2.PrivateHistogram([base, 3, base, 4], epsilon=1)
        errors.append(hist.ask_many(np.eye(4), std=10).value - [base, 3, base, 4])
    np.testing.assert_allclose(errors[0], errors[1], atol=2 * np.spacing(large + 100.0))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_nan_and_infinity_are_refused_before_anything_is_spent(bad):
    hist = g2.PrivateHistogram([1, 2], epsilon=1)
    for call in (hist.ask_many, hist.plan, hist.quote):
        for queries in ([[1, 0], [1, bad]], sp.csr_array([[1, 0], [1, bad]]), g2.Range([0], [bad])):
            with pytest.raises(ValueError, match="finite"):
                call(queries)
        with pytest.raises(ValueError, match="std must"):
            call([[1, 0]], std=bad)
    assert hist.spent.rho == 0


def test_an_empty_histogram_gives_a_noisy_zero_at_the_usual_price(seeded):
    empty, full = (g2.PrivateHistogram([n, n], epsilon=1) for n in (0, 50))
    answer = empty.ask([1, 1])
    assert 0 < abs(answer.value) < 6 * answer.std  # false-alarm rate 2e-9
    assert (answer.std, empty.spent) == (full.ask([1, 1]).std, full.spent)


@pytest.mark.parametrize("q", [[-1000, 1], [1e9, 1e9 + 1], [-5, -4]])
def test_lopsided_weights_are_charged_at_their_largest(q):
    hist = g2.PrivateHistogram([1, 2], epsilon=1)
    answer = hist.ask(q)
    assert 2 * hist.spent.rho >= (np.abs(q).max() / answer.std) ** 2


def test_a_batch_is_one_charge_all_or_nothing():
    hist = g2.PrivateHistogram([1, 2], epsilon=1)
    with pytest.raises(g2.BudgetExceeded):
        hist.ask_many([[1, 0], [0, 1e3]], std=10)
    assert hist.spent.rho == 0
    assert not hist.ask([1, 0], std=10).free


@pytest.mark.parametrize("unit", ["rho", "epsilon"])
@pytest.mark.parametrize("std", [0.3, 7, 33.3, 1000])
def test_spending_exactly_the_budget_in_parts(unit, std):
    def spend(hist):
        for q in np.tri(10):
            hist.ask(q, std)
        return getattr(hist.spent, unit)

    price = spend(g2.PrivateHistogram(np.ones(10), rho=1e3))
    exact = g2.PrivateHistogram(np.ones(10), **{unit: price})
    assert price * (1 - 1e-8) <= spend(exact) <= price
    assert getattr(exact.remaining, unit) >= 0
    assert np.isfinite(exact.ask(np.arange(10)).std)


def test_the_textbook_price_of_a_count_is_affordable():
    hist = g2.PrivateHistogram([1, 2, 3], rho=0.5)
    assert hist.ask_many(np.eye(3), std=1).std == pytest.approx(1, abs=1e-9)
    assert hist.spent.rho <= 0.5


def test_noise_is_seeded_only_on_request():
    def answer():
        return g2.PrivateHistogram([1], epsilon=1).ask([1]).value

    def seeded_answer():
        with seeded_noise(4):
            return answer()

    assert seeded_answer() == seeded_answer()
    assert answer() != answer()  # false-alarm rate 3e-13
    assert "seed" not in inspect.signature(g2.PrivateHistogram).parameters

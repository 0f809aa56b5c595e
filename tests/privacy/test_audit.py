"""The audit on histograms. Its false-alarm rate is in tests/audit.py."""

import itertools

import numpy as np
import pytest

import gammatwo as g2
from audit import audit, cut_the_noise

COUNTS = np.array([40, 0, 7, 2500, 3, 11])
ASKED = np.vstack([np.tri(6)[[5, 1, 3]], [[0, 40, -25, 0, 3.5, 0]]])
# The last answers are free, and reveal the whole estimate: nothing measured stays hidden.
Q = np.vstack([ASKED, np.eye(6)])


def session(style, neighbours):
    hist = g2.PrivateHistogram(COUNTS, rho=8.0, neighbours=neighbours)
    if style == "plan":
        answers = list(hist.plan(ASKED))
    else:
        stds = [None] * 4 if style == "paced" else [60, 60, 30, 45]
        answers = [hist.ask(q, std) for q, std in zip(ASKED, stds, strict=True)]
    answers += hist.ask_many(np.eye(6), std=1e6)
    return [a.value for a in answers], [a.std for a in answers], hist.spent.rho


def shifts(neighbours):
    if neighbours == "replace":
        return [a - b for a, b in itertools.combinations(Q.T, 2)]
    return Q.T


@pytest.mark.parametrize(
    ("style", "neighbours"), [("fixed", "add_remove"), ("paced", "replace"), ("plan", "add_remove")]
)
def test_the_audit_finds_nothing(style, neighbours):
    runs = 1000 if style == "plan" else 2500
    assert audit(lambda: session(style, neighbours), Q @ COUNTS, shifts(neighbours), runs) == set()


@pytest.mark.parametrize("method", ["paper", "nets"])
def test_the_papers_methods_pass_the_audit(method):
    queries = np.tri(3)[[2, 0, 1, 2]]

    def asked():
        hist = g2.PrivateHistogram(COUNTS[:3], rho=8.0, method=method)
        answers = hist.ask_many(queries)
        return answers.value, answers.std, hist.spent.rho

    assert audit(asked, queries @ COUNTS[:3], queries.T, runs=1000) == set()


def test_the_audit_catches_noise_cut_by_15_percent(monkeypatch):
    cut_the_noise(monkeypatch)
    found = audit(lambda: session("fixed", "add_remove"), Q @ COUNTS, Q.T)
    assert found == {"leakage", "error bars"}

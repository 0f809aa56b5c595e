"""An analyst who chooses each query and std from earlier answers, to tell two tables apart.

They know both tables, and end with the likelihood-ratio test, which no other test beats. Under the
budget's curve they must still be wrong with probability Φ(−μ/2). False alarms: 1e-4 for each test.
"""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gammatwo as g2
from audit import FALSE_ALARM, cut_the_noise
from gammatwo.privacy.curator import FixedSource
from gammatwo.privacy.custody import SEEDED_SOURCE
from gammatwo.testing import seeded_noise
from support import force_route

MU = 3.0
COUNTS, TARGET = np.array([5, 9, 2]), np.array([1, 0, 0])
PROBES = np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1]])


def on_a_histogram(is_present):
    hist = g2.PrivateHistogram(COUNTS + is_present * TARGET, rho=MU**2 / 2)
    q, std, doubt = np.array([1.0, 0.3, 0]), 1.2, 0
    for _ in range(3):
        try:
            doubt = hist.ask(q, std).value - q @ COUNTS - 0.5
        except g2.BudgetExceeded as refusal:
            doubt = hist.ask(q, refusal.affordable_std).value - q @ COUNTS - 0.5
        q, std = (
            np.array([1, 0.4 * np.tanh(doubt), 0.3 * (doubt > 0)]),
            0.5 + min(abs(doubt), 1) / 2,
        )
    hist.plan(TARGET[None])  # all that is left
    seen = hist.ask_many(PROBES, 1e6)
    covariance, (rows, columns) = np.diag(seen.std[:3] ** 2), np.triu_indices(3, 1)
    shared = (seen.std[3:] ** 2 - seen.std[rows] ** 2 - seen.std[columns] ** 2) / 2
    covariance[rows, columns] = covariance[columns, rows] = shared
    return np.linalg.solve(covariance, TARGET) @ (seen.value[:3] - COUNTS - TARGET / 2)


def on_a_table(monkeypatch):
    """Each statement opens a block of its own, so the filter is over several."""
    force_route("lumped", monkeypatch)
    columns = {name: {"values": [0, 1]} for name in "abcd"}
    tables = []
    for rows in ([[0] * 4], [[0] * 4, [1] * 4]):
        frame = pd.DataFrame(rows, columns=list(columns))
        table = g2.PrivateTable(frame, {"columns": columns}, rho=MU**2 / 2)
        curator = table._session.mechanism._curator
        curator._source = FixedSource(functools.cache(curator._source.marginal))
        tables.append((table, table._session.mechanism.state))

    def session(is_present):
        table, table._session.mechanism.state = tables[is_present]
        table._session.mechanism._curator.seeded = SEEDED_SOURCE.get()
        unasked, left, share, evidence = list("abcd"), 0.9999 * MU**2, 0.3, 0
        for is_last in (False, False, True):
            column, spend = unasked.pop(-(evidence > 0)), left * (1 if is_last else share)
            sql = f"SELECT COUNT(DISTINCT a) AS n FROM t WHERE {column} = 1"
            (row,) = table.sql(sql, spend**-0.5)
            evidence += (row["n"] - 0.5) / row["n_std"] ** 2
            left, share = left - spend, 0.2 if abs(evidence) > 1 else 0.7
        assert table.remaining.rho < 0.001
        return evidence

    return session


def mistakes(session, runs):
    with seeded_noise(5):
        return sum((session(turn % 2) > 0) != turn % 2 for turn in range(runs))


@pytest.mark.parametrize("kind", ["histogram", "table"])
@pytest.mark.slow
def test_an_adaptive_analyst_reaches_the_curve_and_passes_it_only_if_noise_is_cut(
    kind, monkeypatch
):
    session, runs = on_a_histogram if kind == "histogram" else on_a_table(monkeypatch), 2400
    fewest, most = stats.binom(runs, stats.norm.cdf(-MU / 2)).interval(1 - FALSE_ALARM)
    assert fewest <= mistakes(session, runs) <= most
    cut_the_noise(monkeypatch)
    assert mistakes(session, runs) < fewest

"""An audit that sees only answers and what the mechanism reports about them.

Over many runs on the same data, the answers are a Gaussian vector with mean Q h and covariance Σ.
A neighbour moves that mean by some Δ, and the best possible attack tells the two apart as well as
N(0, 1) from N(μ, 1), with μ² = Δᵀ Σ⁻¹ Δ. That must not pass the 2ρ that was reported.
"""

import numpy as np
from scipy import stats

from gammatwo.privacy.curator import Curator
from gammatwo.testing import seeded_noise

FALSE_ALARM = 1e-4  # for a whole audit, split among its checks


def audit(session, truth, shifts, runs=2500):
    """`session()` gives (values, stds, rho). Returns the names of the checks that fail."""
    with seeded_noise(7):
        results = [session() for _ in range(runs)]
    errors = np.array([values for values, _, _ in results]) - truth
    stds, rho = np.asarray(results[0][1]), results[0][2]
    assert all(np.array_equal(r[1], stds) and r[2] == rho for r in results)
    scores, shifts = errors / stds, np.asarray(shifts) / stds
    level = FALSE_ALARM / (3 * len(stds) + len(shifts))
    failures = set()

    if np.abs(scores.mean(axis=0)).max() * runs**0.5 > stats.norm.isf(level / 2):
        failures.add("bias")
    covered = (np.abs(scores) <= stats.norm.isf(0.025)).sum(axis=0)
    for found, law in ((covered, stats.binom(runs, 0.95)), ((scores**2).sum(0), stats.chi2(runs))):
        if found.min() < law.ppf(level / 2) or found.max() > law.isf(level / 2):
            failures.add("error bars")

    _, sizes, directions = np.linalg.svd(scores, full_matrices=False)
    rank = int((sizes > 1e-6 * sizes[0]).sum())
    within = shifts @ directions[:rank].T
    noiseless = np.abs(shifts - within @ directions[:rank]).max() > 1e-5 * np.abs(shifts).max()
    # μ² over Δᵀ (scoresᵀ scores)⁻¹ Δ is chi-square with runs − rank + 1 degrees of freedom.
    least_mu2 = ((within / sizes[:rank]) ** 2).sum(axis=1) * stats.chi2.ppf(level, runs - rank + 1)
    if noiseless or least_mu2.max() > 2 * rho:
        failures.add("leakage")
    return failures


def cut_the_noise(monkeypatch, kept=0.85):
    """A longer row with the same noise, scaled back, is the same row with less noise."""
    measure = Curator._measure

    def quieter(self, rows, *given):
        longer = rows._replace(ridge=rows.ridge / kept, row=rows.row / kept)
        return kept * measure(self, longer, *given)

    monkeypatch.setattr(Curator, "_measure", quieter)

"""Randomization inference. Each statistical check has a false-alarm rate under 1e-4."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gammatwo as g2
from support import real_data


def simulated(rng, count=60):
    A = np.c_[np.ones(count), rng.standard_normal((count, 3))]
    return A, A @ [5, 3, -2, 1] + rng.exponential(size=count)


def job_training(rng):
    frame = pd.read_csv(real_data("nsw_mixtape.csv"))
    A = frame[["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]].to_numpy()
    return np.c_[np.ones(len(A)), (A - A.mean(0)) / A.std(0)], frame.re78.to_numpy()


@pytest.mark.parametrize("data", [simulated, job_training])
@pytest.mark.parametrize("arms", [None, {"new": 0.25, "old": 0.75}])
def test_the_test_holds_its_level_and_the_interval_covers(rng, data, arms):
    (A, baseline), runs, rejected, missed = data(rng), 300, 0, 0
    effect = baseline.std()
    for seed in range(runs):
        balancer = g2.Balancer(A.shape[1], seed=seed, arms=arms)
        assigned = balancer.assign_many(A)
        outcomes = baseline + effect * (assigned == ("new" if arms else 1))
        rejected += balancer.effect(A, assigned, baseline, replays=39, seed=seed).p_value <= 0.2
        low, high = balancer.effect(A, assigned, outcomes, replays=39, seed=seed).interval(0.8)
        missed += not low <= effect <= high
    law = stats.binom(runs, 0.2)
    assert law.ppf(1e-5) <= min(rejected, missed) <= max(rejected, missed) <= law.isf(1e-5)


def test_the_interval_is_the_set_of_effects_that_the_test_accepts(rng):
    A, outcomes = simulated(rng)
    balancer = g2.Balancer(4, seed=1)
    signs = balancer.assign_many(A)

    def p_value(effect):
        return balancer.effect(A, signs, outcomes - effect * (signs == 1), seed=2).p_value

    found = balancer.effect(A, signs, outcomes, seed=2)
    low, high = found.interval(0.95)
    assert found.value == pytest.approx(outcomes[signs == 1].mean() - outcomes[signs == -1].mean())
    assert min(p_value(low + 1e-6), p_value(high - 1e-6)) > 0.05
    assert max(p_value(low - 1e-6), p_value(high + 1e-6)) <= 0.05
    assert found.std < 0.8 * 2 * outcomes.std() / len(A) ** 0.5
    assert found.interval(0.9999) == (-np.inf, np.inf)


def test_one_pair_of_several_arms_is_compared(rng):
    A, baseline = simulated(rng, 600)
    balancer = g2.Balancer(4, seed=1, arms=["a", "b", "c"])
    arms = balancer.assign_many(A)
    outcomes = baseline + 2 * (arms == "b") + 500 * (arms == "c")
    low, high = balancer.effect(A, arms, outcomes, treated="b", control="a", seed=1).interval(0.99)
    assert 1 < low < 2 < high < 3
    with pytest.raises(ValueError, match="treated and control"):
        balancer.effect(A, arms, outcomes)


@pytest.mark.parametrize(
    ("assigned", "outcomes", "message"),
    [
        ([1, -1], [1, np.nan], "NaN"),
        ([1, 0], [1, 2], "0 is not an arm"),
        ([1, 1], [1, 2], "at least one unit"),
        ([1, -1], [1], "one outcome for each"),
    ],
)
def test_bad_input_is_named(assigned, outcomes, message):
    with pytest.raises(ValueError, match=message):
        g2.Balancer(2).effect(np.eye(2), assigned, outcomes)

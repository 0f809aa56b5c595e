"""What a live trial needs. Each statistical check has a false-alarm rate under 1e-4."""

import hashlib
import json
import warnings
from datetime import UTC, date, datetime
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gammatwo as g2
from gammatwo.balancing.features import Features
from gammatwo.balancing.walkers import WALKS

COLUMNS = {
    "site": {"values": list("nsew")},
    "sex": {"values": ["F", "M"]},
    "age": {"range": [18, 90]},
    "bmi": {"bounds": [15, 50]},
}
SCHEMA = {"columns": COLUMNS}


def patients(rng, count):
    return pd.DataFrame(
        {
            "site": rng.choice(list("nsew"), count),
            "sex": rng.choice(["F", "M"], count),
            "age": rng.integers(18, 91, count),
            "bmi": rng.uniform(15, 50, count).round(2),
        }
    )


def gap(frame, signs, *keys):
    return pd.Series(signs).groupby([frame[key] for key in keys]).sum().abs().max()


def mean_gaps(frame, measures, **options):
    runs = (g2.Balancer(schema=SCHEMA, seed=x, **options).assign_many(frame) for x in range(8))
    return np.mean([[gap(frame, signs, *keys) for keys in measures] for signs in runs], axis=0)


@pytest.mark.core
def test_one_seed_gives_one_list_on_every_core():
    """Stored trials are opened by replay, so this digest may never change."""
    values = np.arange(2000) ** 3 % 10007 % 256
    A = (values[:, None] <= np.arange(256)) * (1.0 + 40 * (np.arange(2000) > 1500))[:, None]
    lists = [g2.Balancer(256, walk, 1).assign_many(A).tolist() for walk in WALKS]
    assert hashlib.sha256(json.dumps(lists).encode()).hexdigest()[:16] == "19d85139e3033390"


def test_strata_balance_the_other_columns_within_each_and_overall(rng):
    frame = patients(rng, 800).assign(old=lambda x: x.age > 57)
    measures = [["site", "sex"], ["site", "old"], ["sex"]]
    plain, within = (
        mean_gaps(frame, measures, walk="clipped", weights="equal", strata=x)
        for x in (None, ["site"])
    )
    assert (within[:2] < 0.6 * plain[:2]).all() and within[2] < 5


def test_weights_move_the_balance_between_columns(rng):
    frame = patients(rng, 500)
    plain, equal, heavy = (
        mean_gaps(frame, [["site"]], weights=x)[0] for x in (None, "equal", {"site": 5})
    )
    assert max(equal, heavy) < 0.75 * plain
    balancer = g2.Balancer(schema={"columns": {"sex": COLUMNS["sex"]}}, weights={"sex": 7})
    signs = balancer.assign_many(frame)
    assert balancer.imbalance == pytest.approx(max(gap(frame, signs, "sex"), abs(signs.sum())))


def test_arms_may_be_a_ratio(rng):
    A = rng.random((300, 3))
    ratio, shares = (
        g2.Balancer(3, seed=1, arms=x).assign_many(A) for x in ({0: 3, 1: 1}, {0: 0.75, 1: 0.25})
    )
    assert ratio.tolist() == shares.tolist()


@pytest.mark.parametrize(
    ("record", "words"),
    [({"age": 41.5}, "age: .*41.5.* need bounds"), ({"sex": "Fm"}, "sex: .*'Fm'.* mean 'F'")],
)
def test_a_value_that_matches_nothing_is_named_or_refused(record, words):
    lax, strict = (g2.Balancer(schema=SCHEMA, strict=x) for x in (False, True))
    fine = {"age": None, "sex": " ", "bmi": 99.5, "site": np.nan}
    for call in (lambda b: b.assign(record, 1), lambda b: b.assign_many([fine, record])):
        with pytest.warns(g2.UnmatchedValues, match=words) as caught:
            call(lax)
        assert caught[0].filename == __file__
        with pytest.raises(ValueError, match=words):
            call(strict)
    assert (lax.count, strict.count, strict.log()) == (3, 0, [])
    assert strict.assign(fine) in (1, -1)


def test_a_known_id_warns_only_if_its_covariates_mean_something_else():
    balancer = g2.Balancer(schema=SCHEMA)
    arm = balancer.assign({"age": 41, "sex": "F", "bmi": 22.1}, "a")
    assert balancer.assign({"Age": "41", "sex": " f", "bmi": "22.10", "site": None}, "a") == arm
    with pytest.warns(g2.UnmatchedValues, match="Unit 'a' first came"):
        assert balancer.assign({"age": 41, "sex": "F", "bmi": 22.2}, "a") == arm
    with warnings.catch_warnings(action="error"), pytest.raises(g2.UnmatchedValues, match="'b'"):
        balancer.assign_many([{"age": 20}, {"age": 21}], ["b", "b"])
    assert balancer.count == 1


@pytest.mark.parametrize("walk", ["triplet", "clipped"])
@pytest.mark.parametrize("arms", [{"a": 0.5, "b": 0.5}, {"a": 0.5, "b": 0.3, "c": 0.2}])
def test_later_units_make_up_for_withdrawals(rng, walk, arms):
    A = np.c_[np.ones(3000), rng.random((3000, 2))]
    balancer = g2.Balancer(3, walk, 1, arms=arms)
    labels = balancer.assign_many(A[:300], range(300))
    for unit in (gone := np.flatnonzero(labels == "b")[:60]).repeat(2):
        balancer.withdraw(unit)
    assert balancer.count == 240 and balancer.imbalance > 50
    assert walk == "clipped" or balancer.imbalance < balancer.bound(0.9999)
    with pytest.warns(g2.UnmatchedValues, match="was withdrawn"):
        assert balancer.assign(A[gone[0]], gone[0]) == "b"
    labels, kept = np.r_[labels, balancer.assign_many(A[300:])], ~np.isin(np.arange(3000), gone)
    sums = [((labels == arm) - share)[kept] @ A[kept] for arm, share in arms.items()]
    assert balancer.imbalance == pytest.approx(2 * np.abs(sums).max())
    assert balancer.imbalance < 20
    with pytest.raises(ValueError, match="No unit has the id 300"):
        balancer.withdraw(300)


def test_arms_can_close_open_and_change_their_shares(rng):
    A, balancer = np.ones((900, 1)), g2.Balancer(1, seed=1, arms=["a", "b"])
    first = balancer.assign_many(A[:300], range(300))
    for _ in range(2):
        balancer.set_arms({"c": 2, "a": 1})
    labels = balancer.assign_many(A, range(900))
    assert labels[:300].tolist() == first.tolist() and set(labels[300:]) == {"a", "c"}
    gaps = [(labels == arm).sum() - due for arm, due in {"a": 350, "b": 150, "c": 400}.items()]
    assert 2 * np.abs(gaps).max() == pytest.approx(balancer.imbalance)
    assert balancer.imbalance < min(balancer.bound(0.9999), 20) and len(balancer.log()) == 901


def test_the_log_has_every_event_and_survives_a_save(tmp_path):
    schema = {"columns": COLUMNS | {"seen": {"range": ["2024-01-01", "2024-12-31"]}}}
    balancer, start = g2.Balancer(schema=schema, arms=["a", "b"], randomness=0.1), datetime.now(UTC)
    arm = balancer.assign({"age": np.int64(41), "sex": "f", "seen": date(2024, 3, 1)}, "u")
    balancer.withdraw("u")
    balancer.set_arms({"a": 3, "c": 1})
    later = [balancer.assign({"bmi": 20.5}, unit) for unit in range(2)]
    balancer.withdraw(0)
    log = json.loads(json.dumps(balancer.log()))
    covariates = {"site": None, "sex": "F", "age": 41, "bmi": None, "seen": "2024-03-01"}
    assert [(x["event"], x["unit_id"], x["arm"]) for x in log] == [
        *[("assign", "u", arm), ("withdraw", "u", arm), ("set_arms", None, None)],
        *[("assign", 0, later[0]), ("assign", 1, later[1]), ("withdraw", 0, later[0])],
    ]
    assert log[0]["covariates"] == covariates and log[2]["arms"] == {"a": 0.75, "c": 0.25}
    assert start <= datetime.fromisoformat(log[0]["time"]) <= datetime.now(UTC)
    balancer.save(tmp_path / "saved")
    loaded, more = g2.Balancer.load(tmp_path / "saved"), patients(np.random.default_rng(0), 200)
    assert loaded.log() == log and loaded.bound() == balancer.bound()
    assert loaded.assign_many(more).tolist() == balancer.assign_many(more).tolist()


def test_the_log_gives_the_effect_that_the_units_give(rng):
    frame, balancer = patients(rng, 80), g2.Balancer(schema=SCHEMA, strata=["sex"])
    signs = balancer.assign_many(frame, frame.index)
    outcomes = frame.age + 9.0 * signs
    listed = balancer.effect(frame, signs, outcomes, seed=1)
    for logged in (
        balancer.effect(outcomes[::-1], seed=1),
        balancer.effect(outcomes=dict(outcomes), seed=1),
    ):
        assert (logged.value, logged.p_value) == pytest.approx((listed.value, listed.p_value))
    some = balancer.effect({**outcomes[:50], 50: None, 51: np.nan})
    means = outcomes[:50].groupby(signs[:50]).mean()
    assert some.value == pytest.approx(means[1] - means[-1])
    for bad, words in [({99: 1}, "no unit has it"), ({0: "x"}, "number"), ({0: 1}, "at least one")]:
        with pytest.raises((ValueError, TypeError), match=words):
            balancer.effect(bad)
    balancer.withdraw(3)
    with pytest.raises(ValueError, match="only the log"):
        balancer.effect(frame, signs, outcomes)
    balancer.assign(frame.iloc[0])
    with pytest.raises(ValueError, match=r"1 unit\(s\) are not in the log"):
        balancer.effect(outcomes)


@pytest.mark.slow
@pytest.mark.parametrize("later", [{"a": 3, "b": 1}, ["b", "a", "c"]], ids=["ratio", "a third arm"])
def test_the_test_holds_its_level_with_strata_withdrawals_and_a_change_of_arms(rng, later):
    """The outcome drifts, so pooling the two stages would be biased. Some outcomes are missing."""
    schema = {"columns": {"sex": COLUMNS["sex"], "age": {"bins": [18, 40, 65, 91]}}}
    frame, runs, rejected, missed = patients(rng, 90), 500, 0, 0
    records = frame[["sex", "age"]].to_dict("records")
    baseline = (frame.age + frame.index + rng.exponential(9, 90)).drop(range(0, 90, 7))
    asked = {"treated": "a", "control": "b", "replays": 39}
    for seed in range(runs):
        trial = g2.Balancer(
            schema=schema, seed=seed, arms=["a", "b"], strata=["sex"], randomness=0.2
        )
        arms = [*trial.assign_many(records[:20], range(20))]
        for unit in (1, 2, 3, 7):
            trial.withdraw(unit)
        arms += [*trial.assign_many(records[20:40], range(20, 40))]
        trial.set_arms(later)
        arms = pd.Series([*arms, *trial.assign_many(records[40:], range(40, 90))])
        rejected += trial.effect(baseline, **asked, seed=seed).p_value <= 0.05
        low, high = trial.effect(baseline + 30 * (arms == "a"), **asked, seed=seed).interval(0.8)
        missed += not low <= 30 <= high
    assert stats.binomtest(rejected, runs, 0.05).pvalue > 2e-5
    assert stats.binomtest(missed, runs, 0.2).pvalue > 2e-5


def test_the_count_takes_no_lock_and_outlasts_an_interrupt():
    balancer, unit = g2.Balancer(1, seed=1), np.ones(1)
    for _ in range(3):
        balancer.assign(unit)
    state, running = balancer._trial._live

    def interrupted(vector):
        assert running.assign(vector) >= 0
        raise KeyboardInterrupt

    with mock.patch.object(balancer._trial, "_lock", None):
        assert balancer.count == 3
    balancer._trial._live = state, mock.Mock(assign=interrupted, state=running.state)
    with pytest.raises(KeyboardInterrupt):
        balancer.assign(unit)
    assert balancer.count == 4


def test_a_record_is_parsed_once_whichever_way_it_goes():
    balancer = g2.Balancer(schema={"columns": {"age": {"range": [0, 9]}}})
    with mock.patch.object(Features, "cells", autospec=True, side_effect=Features.cells) as parse:
        for unit in (1, 2, 1):
            balancer.assign({"age": 3}, unit)
    assert parse.call_count == 3

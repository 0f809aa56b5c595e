"""The code that reads true counts, one rule at a time."""

import copy
import math
import os
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import gammatwo as g2
from gammatwo._errors import Overdrawn
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.measurement import Measurement
from gammatwo.privacy import curator, curves, survey
from gammatwo.privacy.budget import Prepaid
from gammatwo.privacy.curator import Curator, FixedSource, Seal
from gammatwo.privacy.custody import checked_counts
from gammatwo.privacy.filter import TIME, Account, PrivacyFilter
from gammatwo.privacy.stability.sensitivity import copies_of
from gammatwo.queries.periods import Periods
from gammatwo.strategy.estimates import centred
from gammatwo.strategy.interface import SubBudget

SHAPE, PLAIN, GROUPED = (3, 4), Block((0,)), Block((0,), (1,))
EMPTY, ONE = Account(), 1 << 80
MOST_DRAWS = curves.MOST_DRAWS - curves.MOST_DRAWS_IN_A_SURVEY


def zeros(axes):
    return np.zeros([SHAPE[axis] for axis in axes], np.int64)


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ([1, np.nan], "NaN"),
        ([1, -1], "negative"),
        ([], "at least one cell"),
        ([1] * 10, "past the limit"),
        ([1, 0.5], "fraction"),
        ([2**62, 2**62], "sum to less"),
        (sparse.csr_array([[1]]), "toarray"),
    ],
)
def test_one_bad_count_among_good_ones_is_refused(counts, words):
    assert checked_counts([2**62, 2**61], 9).sum() == 3 << 61
    with pytest.raises((ValueError, TypeError), match=words):
        checked_counts(counts, 9)


def test_a_filter_adds_the_peaks_and_draws_of_blocks_and_leaves_its_accounts_alone():
    privacy_filter, slack = PrivacyFilter(EMPTY, SHAPE, 30 * ONE), copies_of((1,), SHAPE).slack
    privacy_filter.charge(Measurement(PLAIN, 0.5, np.zeros(0)))
    first = privacy_filter.account()
    privacy_filter.charge(Measurement(PLAIN, 0.0, np.array([0, 2.0, 1])))
    privacy_filter.charge(Measurement(GROUPED, 0.5, np.zeros(0)))
    privacy_filter.charge(Measurement(GROUPED, 0.0, np.array([1.0, 0, 0])))
    peak = 17 * ONE // 4 + (2**39 + slack) ** 2 + (2**40 + slack) ** 2
    assert (
        privacy_filter.account()[1:3] == (peak, 3 + 1 + 12 + 4)
        and privacy_filter.room == 30 * ONE - peak
    )
    assert first.ledgers[PLAIN].peak == first.peak == ONE // 4
    assert privacy_filter.slack_of([PLAIN, GROUPED]) == pytest.approx(
        3 * slack * 5**0.5 / 2**40, abs=0
    )
    with pytest.raises(Overdrawn):
        privacy_filter.charge(Measurement(PLAIN, 5.0, np.zeros(0)))


def test_a_payer_has_the_lesser_of_their_own_room_and_everyones():
    for limit, room in [(9 * ONE, 2 * ONE), (2 * ONE, ONE)]:
        privacy_filter = PrivacyFilter(EMPTY, SHAPE, limit, SubBudget("a", 3 * ONE))
        privacy_filter.charge(Measurement(PLAIN, 1.0, np.zeros(0)))
        assert (privacy_filter.room, privacy_filter.peaks) == (room, (ONE, ONE))


def test_a_curator_cannot_be_copied():
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.copy(Curator(FixedSource(zeros)))


def test_draws_stop_where_the_accounting_does():
    privacy_filter = PrivacyFilter(Account(draws=MOST_DRAWS - 1), SHAPE)
    privacy_filter.charge(Measurement(PLAIN, 0.0, np.ones(3)))
    with pytest.raises(g2.BudgetExceeded, match="noise draws"):
        privacy_filter.charge(Measurement(PLAIN, 0.0, np.ones(3)))


def test_a_curator_keeps_the_counts_that_it_used_last(monkeypatch):
    monkeypatch.setattr(curator, "_MOST_CELLS_KEPT", 15)
    read, blocks = [], {"a": PLAIN, "b": Block((1,)), "c": Block((0, 1))}
    keeper = Curator(FixedSource(lambda axes: read.append(axes) or zeros(axes)))
    keeper.changed(Seal(), np.ones(1, bool))
    for name in "ababacacb":
        keeper._measure(Measurement(blocks[name], 1.0, np.zeros(0)), None, Seal())
    assert read == [(), (0,), (1,), (0, 1), (1,)]


class Rows:
    def counts(self, axes, periods, seal):
        return np.zeros((*zeros(axes).shape, periods.count), np.int64)


def period_filter(limit=math.inf):
    return PrivacyFilter(EMPTY, SHAPE, limit, None, Curator(Rows()), Seal(np.zeros(3)))


def on_periods(labels, ridge, row=(), axes=()):
    periods = Periods(np.array(labels), max(labels) + 1)
    return Measurement(Block((), axes), ridge, np.array(row, float), None, periods)


def test_each_period_is_charged_for_its_own_entries_alone():
    privacy_filter, slack = period_filter(10 * ONE), copies_of((1,), SHAPE).slack
    privacy_filter.measure(on_periods([0, 0, 1, -1], 0.0, [1, 3]))
    privacy_filter.measure(on_periods([0, 1, -1, -1], 2.0, axes=(1,)))
    spend = privacy_filter.account().ledgers[TIME].words().tolist()
    assert [low + (high << 64) for low, high in zip(spend[::2], spend[1::2], strict=True)] == [
        *[ONE + (2**41 + slack) ** 2] * 2,
        9 * ONE + slack**2,
        slack**2,
    ]
    assert privacy_filter.account().draws == 1 + 2 * 4
    with pytest.raises(ValueError, match="not sealed"):
        privacy_filter.measure(on_periods([-1, -1, -1, 0], 0.1))
    with pytest.raises(Overdrawn):
        privacy_filter.measure(on_periods([-1, -1, 0, -1], 1.0))


def test_nothing_is_measured_or_even_read_in_another_process(monkeypatch):
    hist, keeper, privacy_filter = (
        g2.PrivateHistogram([1], 1),
        Curator(FixedSource(zeros)),
        period_filter(),
    )
    sieve = g2.smalldata.AboveThreshold(0, 1)
    median = g2.smalldata.MultiplicativeWeights([1, 1], epsilon=1, max_queries=9)
    hist.ask([1])
    monkeypatch.setattr(os, "getpid", lambda: -1)
    for call in [
        lambda: hist.ask([1]),
        lambda: keeper._measure(Measurement(PLAIN, 1.0, np.zeros(0)), None, Seal()),
        lambda: privacy_filter.measure(on_periods([0, 0, 0, -1], 1.0)),
        lambda: sieve.ask(0),
        lambda: median.ask([1, 0]),
    ]:
        with pytest.raises(RuntimeError, match="before a fork"):
            call()


@pytest.mark.parametrize("lists", [1, 3])
def test_a_surveys_limit_noise_and_threshold_are_the_stated_ones(lists):
    one = survey.Survey(Prepaid(0.3, 1e-7), 2, 5, lists)
    assert survey.Survey(Prepaid(0.5, 1e-7), 3, 5, lists)._limit == ONE // 9
    std = (2 * 0.3 / 2**2 * 3 / 5) ** -0.5
    assert one.std(3) == pytest.approx(std, rel=1e-10)
    assert 0 < (one.threshold(3) - 1) / std - math.sqrt(2 * math.log(lists / 1e-7)) < 1e-5
    assert one._limit == math.floor(Fraction(0.3) / 2 * ONE)


def test_a_survey_stops_at_its_budget_its_lists_and_its_draws(monkeypatch):
    monkeypatch.setattr(survey, "MOST_DRAWS_IN_A_SURVEY", 9)
    for call in [
        lambda one: one.counts(np.zeros(1, np.int64), 5),
        lambda one: one.common({"a": 1}, 1),
        lambda one: one.counts(np.zeros(9, np.int64), 1),
    ]:
        call(one := survey.Survey(Prepaid(0.3, 1e-7), 1, 5, 1))
        with pytest.raises(Overdrawn):
            call(one)


def test_centring_removes_the_mean_of_the_noise():
    values = centred(np.array([1.0, 2, 6, 0, 2, 7]), (0,), (3,))
    np.testing.assert_array_equal(values, [[-2, -1], [3, -3], [-1, 4]])

"""The compiled timeline agrees with dense least squares, which has a column for each period."""

import numpy as np
import pytest

from gammatwo import _core
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.time import timeline
from gammatwo.factorization.time.distinct import DistinctLayer
from gammatwo.factorization.time.estimates import estimates_after, measured_by
from gammatwo.factorization.time.steps import Merge, Refinement, Row, SetMeasurement
from gammatwo.factorization.time.timeline import Headroom, Timeline
from gammatwo.queries.periods import Periods
from gammatwo.store.archive import pack, unpack
from gammatwo.store.codecs.timelines import decode_layer, encode_layer

PERIODS, COPIES = 70, 3


def some_sets(rng, sealed):
    start, labels = rng.integers(sealed), np.full(PERIODS, -1)
    kind = rng.integers(5)
    if kind < 2:
        labels[max(sealed - rng.choice([1, 3, 7, PERIODS]), 0) : sealed] = 0
    elif kind == 2:
        labels[start : rng.integers(start, sealed) + 1] = 0
    elif kind == 3:
        labels[start:sealed] = np.arange(sealed - start) // rng.integers(1, 9)
    else:
        labels[start:sealed:3] = 0
    return Periods(labels, labels.max() + 1)


def matrix(periods):
    return (periods.labels == np.arange(periods.count)[:, None]).astype(float)


class Measured:
    """Keeps a timeline with its estimates, and beside them every row and noisy value in full."""

    def __init__(self, rng, periods=PERIODS):
        self.rng, self.truth = rng, rng.integers(0, 50, (periods, COPIES))
        self.line, self.parts = Timeline.empty(periods), (np.zeros((0, COPIES)),)
        self.rows, self.values, self.cost = [], [], 0

    def measure(self, measurement):
        _, ridge, row, _, periods = measurement
        new = ridge * matrix(periods) if ridge else (row @ matrix(periods))[None]
        self.rows.extend(new)
        self.values.extend(noisy := new @ self.truth + self.rng.normal(size=(len(new), COPIES)))
        return noisy

    def cover(self, periods, target):
        room = Headroom(np.full(len(self.truth), np.inf), True)
        if (plan := self.line.covering(periods, target, room)) is None:
            return False
        for step in plan[0]:
            measurements = measured_by(self.line, step, Block(()), len(self.truth))
            noisy = list(map(self.measure, measurements))
            before, self.line = self.line, self.line.after(step)
            self.parts = estimates_after(before, self.line, step, self.parts, noisy)
        self.cost += plan[1]
        return True

    def assert_least_squares(self, pairs):
        R, line = np.array(self.rows), self.line
        P = np.linalg.pinv(R.T @ R, hermitian=True, rcond=1e-11)
        assert (R % 2.0**-_core.GRID_BITS == 0).all()
        np.testing.assert_allclose(self.cost, (R * R).sum(axis=0), atol=1e-12)
        for periods, other in pairs:
            QP = matrix(periods) @ P
            variances = (QP * matrix(periods)).sum(axis=1)
            np.testing.assert_allclose(line.variances(periods), variances, rtol=1e-7)
            sums, covariances = QP @ (R.T @ self.values), QP @ matrix(other).T
            np.testing.assert_allclose(line.sums(periods, self.parts), sums, atol=1e-6)
            np.testing.assert_allclose(line.covariances(periods, other), covariances, atol=1e-7)


def runs(*sets, size=PERIODS):
    return Periods.of_runs(sets, size)


@pytest.fixture
def merged():
    """Has the cells [0, 4), [4, 6) and [6, 9), of which the first is two leaves."""
    cuts = np.array([0, 2, 4, 6, 9])
    line = Timeline.empty(PERIODS).after(Refinement(cuts[:-1], cuts[1:], np.ones(4), 1.0))
    return line.after(Row(np.arange(4.0))).after(Merge(np.array([0, 0, 1, 2])))


@pytest.mark.parametrize("seed", range(12))
def test_answers_variances_and_costs_are_those_of_least_squares(seed, monkeypatch):
    if seed % 3:
        monkeypatch.setattr(timeline, "_CELLS_KEPT", 14)
        monkeypatch.setattr(timeline, "_RECENT_CELLS", 5)
    rng, asked, targets = np.random.default_rng(seed), [], []
    measured = Measured(rng)
    for sealed in np.repeat(np.arange(1, PERIODS + 1), 2):
        periods, target = some_sets(rng, sealed), rng.choice([20.0, 30.0, 100.0])
        if measured.cover(periods, target):
            asked.append(periods)
            targets.append(target)
    assert len(asked) > 50 and bool(measured.line.core.conditionals()) == bool(seed % 3)
    assert (np.array([measured.line.variances(x).max() for x in asked]) <= targets).all()
    measured.assert_least_squares(zip(asked, asked[7:] + asked[:7], strict=True))


def test_more_sets_than_fit_in_one_product_are_answered_through_the_merges(rng):
    measured, each = Measured(rng, 600), Periods(np.arange(600), 600)
    latest = runs([380, 600], size=600)
    assert measured.cover(each, 1.0) and measured.cover(latest, 200.0)
    assert len(measured.line.core.conditionals()) > 2
    measured.assert_least_squares([(each, latest), (Periods(np.arange(600) % 7, 7), each)])


def test_only_a_union_of_leaves_has_a_variance(merged):
    variances = merged.variances(runs([0, 2], [2, 5], [5, 6], [6, 9], [9, 10]))
    assert np.isfinite(variances).tolist() == [True, False, False, True, False]


@pytest.mark.parametrize(("sets", "target"), [([0, 1], 1.0), ([0, 2], 1e-2), ([4, 6], 1e-4)])
def test_a_timeline_declines_a_cut_or_a_finer_answer_in_a_merged_cell_and_a_distant_target(
    merged, sets, target
):
    room = Headroom(np.full(PERIODS, np.inf), True)
    assert merged.covering(runs(sets), target, room) is None


@pytest.mark.parametrize(("sets", "target"), [([4, 9], 0.3), ([6, 7], 0.9)])
def test_the_steps_keep_clear_of_a_period_that_has_no_room(merged, sets, target):
    left = np.full(PERIODS, np.inf)
    free = merged.covering(runs(sets), target, Headroom(left, True))[1]
    left[6] = 0
    steps, cost = merged.covering(runs(sets), target, Headroom(left, True))
    for step in steps:
        merged = merged.after(step)
    assert free[6] > 0 and cost[6] == 0 and merged.variances(runs(sets))[0] <= target


@pytest.mark.parametrize(
    "step",
    [
        Refinement(np.array([5]), np.array([7]), np.ones(1), 1.0),  # across two cells
        Refinement(np.array([4]), np.array([6]), np.ones(1), 1.0),  # a whole cell
        Refinement(np.array([9]), np.array([PERIODS + 1]), np.ones(1), 1.0),
        Refinement(np.array([9, 10]), np.array([11, 12]), np.ones(2), 1.0),
        Row(np.ones(4)),
        Merge(np.array([0, 2, 2])),
        Merge(np.array([0, 0])),
    ],
)
def test_a_step_that_does_not_fit_is_refused(merged, step):
    with pytest.raises(ValueError, match=r"must|may no|no group"):
        merged.after(step)


def test_a_timeline_is_untouched_by_its_successors_and_comes_back_from_its_bytes(merged):
    saved = pack(encode_layer(merged))
    merged.after(Row(np.ones(3)))
    merged.after(Merge(np.array([0, 0, 1])))
    merged.after(Refinement(np.array([6]), np.array([7]), np.ones(1), 1.0))
    merged.core.covariance()[:] = 0
    assert pack(encode_layer(merged)) == saved
    assert pack(encode_layer(decode_layer(unpack(saved), PERIODS))) == saved


@pytest.mark.parametrize("key", ["starts", "volumes", "parents"])
def test_a_stored_index_that_is_out_of_range_is_refused(merged, key):
    saved = encode_layer(merged)
    saved[key][-1] = PERIODS + 1
    with pytest.raises(ValueError, match="that exist"):
        decode_layer(saved, PERIODS)


def test_a_distinct_count_that_is_measured_again_is_their_weighted_mean():
    layer, parts = DistinctLayer(), (np.zeros((0, 1)),)
    for sets, scale, value in [([[0, 2]], 1.0, 10.0), ([[2, 3], [0, 2]], 2.0, 20.0)]:
        step, noisy = SetMeasurement(sets, scale), np.full((len(sets), 1), scale * value)
        before, layer = layer, layer.after(step)
        parts = estimates_after(before, layer, step, parts, [noisy])
    np.testing.assert_allclose(parts[0], [[18], [20]])
    np.testing.assert_array_equal(layer.precisions, [5, 4])

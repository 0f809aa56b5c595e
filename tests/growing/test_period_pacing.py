"""Each period's levels, and the estimates of distinct counts."""

import numpy as np
import pytest

import gammatwo as g2
from gammatwo.forms.time.steps import Tally
from gammatwo.forms.time.tallies import Tallies
from gammatwo.privacy.growing.estimates import stepped
from gammatwo.privacy.growing.pacing import Purse, unit_variance
from growing.days import count, day, on, sales, schema

FRAME = sales(60, 4)


def test_a_purse_keeps_a_share_back_that_shrinks_as_its_level_rises():
    purse = Purse.empty(3)._replace(levels=np.array([0, 8, 8]))
    purse = purse.charged(np.array([0.5, 0.5, 0]), 0.25).charged(np.array([0, 0, 2.0]), 0)
    np.testing.assert_array_equal(purse[1:], [[0.5, 0.5, 2], [0.5, 0.5, 0], [0.125, 0.125, 0]])
    growth = np.log([1, 2, 2 * 0.5**0.5])
    allowed = np.array([4, 4, 2]) * (1 - 0.6 / (1 + 2 * growth))
    np.testing.assert_allclose(purse.room(4 - purse.paid, 4), allowed - purse.paced)
    assert unit_variance(8, 4) == 2.5**2


@pytest.mark.parametrize(("load", "level"), [(0, 0), (0.5, 0), (2.6, 1), (18.7, 8), (18.8, 9)])
def test_new_periods_start_at_the_least_level_that_the_usual_load_fits(load, level):
    """At level 8 a period may spend 1 − 0.6/(1 + 2 ln 2) = 0.749, with a variance of 25."""
    purse = Purse.empty(7)._replace(loads=np.array([load, 0, load, 0, 9 * load, 0, 0]))
    assert purse.opening(5).levels.tolist() == [0] * 5 + [level] * 2


def test_a_period_rises_by_as_few_levels_as_it_needs_and_the_others_stay():
    table = g2.PrivateTable(FRAME, schema(4), rho=0.5)
    table.advance(day(3))
    asked = [on(0) + f" AND items = {x} AND paid > items * {x}" for x in range(1, 8)]
    stds = np.array([table.sql(sql).rows[0]["n_std"] for sql in asked])
    levels = table._mechanism.release.purses[None].levels
    assert stds[0] == pytest.approx(2.5) and (np.diff(stds) > -1e-6).all() and 2.6 < stds[-1] < 3.1
    assert levels[1:].tolist() == [0] * 3 and stds[-1] == pytest.approx(2.5 * 2 ** (levels[0] / 8))
    assert table.sql(on(1)).rows[0]["n_std"] == pytest.approx(2.5)
    assert stds[-1] * 0.999 < table.sql(count()).rows[0]["n_std"] < 1.3 * stds[-1]
    assert table._mechanism.release.spend.max() == pytest.approx(2 * table.spent.rho)
    assert table._mechanism.standing()["latest_rho"] == pytest.approx(
        table._mechanism.release.spend[3] / 2
    )


def test_a_query_with_a_std_leaves_pacing_alone_and_keeps_clear_of_a_full_period():
    table = g2.PrivateTable(FRAME, schema(4), rho=0.5)
    table.advance(day(3))
    table.sql(on(0), 1)
    assert table.sql(count("day < '2024-01-03'"), 1.5).rows[0]["n_std"] <= 1.5
    assert not table._mechanism.release.purses[None].paced.any()
    with pytest.raises(g2.BudgetExceeded, match="used up"):
        table.sql(on(0) + " GROUP BY shop")


def test_a_total_is_measured_around_a_period_that_has_changed():
    table = g2.PrivateTable(FRAME, schema(4), rho=50)
    table.advance(day(2))
    table.sql_many([on(0), on(1), count()], 1)
    with pytest.warns(g2.UnmatchedValues, match="have changed"):
        table.advance(day(3), FRAME[1:])
    before = table._mechanism.release.spend[0]
    table.sql(count("day IN ('2024-01-02', '2024-01-03')"), 0.3)
    assert table._mechanism.release.spend[0] == before


def test_a_distinct_count_that_is_measured_again_is_their_weighted_mean():
    layer, parts = Tallies(), (np.zeros((0, 1)),)
    for sets, scale, value in [([[0, 2]], 1.0, 10.0), ([[2, 3], [0, 2]], 2.0, 20.0)]:
        noisy = np.full((len(sets), 1), scale * value)
        layer, parts = stepped(layer, parts, Tally(sets, scale), lambda *_, x=noisy: x, 3)
    np.testing.assert_allclose(parts[0], [[18], [20]])
    np.testing.assert_array_equal(layer.precisions, [5, 4])

"""Each period's levels, and the estimates of distinct counts."""

from dataclasses import replace

import numpy as np
import pytest

import gammatwo as g2
from days import agrees, count, day, on, sales, schema
from gammatwo.strategy.interface import Options, SubBudget
from gammatwo.strategy.time.pacing import PeriodPacing, unit_variance
from support import exact_table

FRAME = sales(60, 4)


def test_a_purse_keeps_a_share_back_that_shrinks_as_its_level_rises():
    pacing = PeriodPacing.empty(3)._replace(levels=np.array([0, 8, 8]))
    pacing = pacing.charged(np.array([0.5, 0.5, 0]), 0.25).charged(np.array([0, 0, 2.0]), 0)
    np.testing.assert_array_equal(pacing[1:], [[0.5, 0.5, 2], [0.5, 0.5, 0], [0.125, 0.125, 0]])
    growth = np.log([1, 2, 2 * 0.5**0.5])
    allowed = np.array([4, 4, 2]) * (1 - 0.6 / (1 + 2 * growth))
    np.testing.assert_allclose(pacing.room(4 - pacing.paid, 4), allowed - pacing.paced)
    assert unit_variance(8, 4) == 2.5**2


@pytest.mark.parametrize(("load", "level"), [(0, 0), (0.5, 0), (2.6, 1), (18.7, 8), (18.8, 9)])
def test_new_periods_start_at_the_least_level_that_the_usual_load_fits(load, level):
    """At level 8 a period may spend 1 − 0.6/(1 + 2 ln 2) = 0.749, with a variance of 25."""
    pacing = PeriodPacing.empty(7)._replace(loads=np.array([load, 0, load, 0, 9 * load, 0, 0]))
    assert pacing.opening(5).levels.tolist() == [0] * 5 + [level] * 2


def test_a_period_rises_by_as_few_levels_as_it_needs_and_the_others_stay():
    table = g2.PrivateTable(FRAME, schema(4), rho=0.5)
    table.advance(day(3))
    asked = [on(0) + f" AND items = {x} AND paid > items * {x}" for x in range(1, 8)]
    stds = np.array([table.sql(sql).rows[0]["n_std"] for sql in asked])
    levels = table._session.mechanism.state.strategy.pacings[None].levels
    assert stds[0] == pytest.approx(2.5) and (np.diff(stds) > -1e-6).all() and 2.6 < stds[-1] < 3.1
    assert levels[1:].tolist() == [0] * 3 and stds[-1] == pytest.approx(2.5 * 2 ** (levels[0] / 8))
    assert table.sql(on(1)).rows[0]["n_std"] == pytest.approx(2.5)
    assert stds[-1] * 0.999 < table.sql(count()).rows[0]["n_std"] < 1.3 * stds[-1]
    assert table._session.mechanism.state.strategy.spend.max() == pytest.approx(2 * table.spent.rho)
    assert table._session.report()["latest_rho"] == pytest.approx(
        table._session.mechanism.state.strategy.spend[3] / 2
    )


def test_a_query_with_a_std_leaves_pacing_alone_and_keeps_clear_of_a_full_period():
    table = g2.PrivateTable(FRAME, schema(4), rho=0.5)
    table.advance(day(3))
    table.sql(on(0), 1)
    assert table.sql(count("day < '2024-01-03'"), 1.5).rows[0]["n_std"] <= 1.5
    assert not table._session.mechanism.state.strategy.pacings[None].paced.any()
    with pytest.raises(g2.BudgetExceeded, match="used up"):
        table.sql(on(0) + " GROUP BY shop")


def test_a_total_is_measured_around_a_period_that_has_changed():
    table = g2.PrivateTable(FRAME, schema(4), rho=50)
    table.advance(day(2))
    table.sql_many([on(0), on(1), count()], 1)
    with pytest.warns(g2.UnmatchedValues, match="have changed"):
        table.advance(day(3), FRAME[1:])
    before = table._session.mechanism.state.strategy.spend[0]
    table.sql(count("day IN ('2024-01-02', '2024-01-03')"), 0.3)
    assert table._session.mechanism.state.strategy.spend[0] == before


def test_a_paced_query_is_held_to_its_highest_period_in_proportion_to_its_reach():
    table = g2.PrivateTable(FRAME.assign(id=range(60)), schema(4, max_rows=4), rho=8)
    table.advance(day(3))
    (row,) = table.sql("SELECT COUNT(DISTINCT id) n FROM t WHERE day = '2024-01-04'")
    assert row["n_std"] == pytest.approx(2.5 / 2)  # a person moves it by 2, and not by 4
    strategy = table._session.mechanism.state.strategy
    assert strategy.pacings[None].loads.tolist() == pytest.approx([0, 0, 0, 1])
    assert table._session.report()["latest_rho"] == pytest.approx(table.spent.rho)
    levels = np.array([8, 0, 0, 0])
    raised = replace(strategy, pacings={None: PeriodPacing.empty(4)._replace(levels=levels)})
    texts = [count("day < '2024-01-03'"), count("day > '2024-01-01'")]
    early, late = (each.plans for each in table._session.prepared(texts, Options())[0])
    targets = [x.unit_variance(early, None) for x in (raised, replace(strategy, pacings={}))]
    assert targets == pytest.approx([25, 6.25])
    assert raised.unit_variance(late, None) == pytest.approx(6.25)
    assert table.sql("SELECT COUNT(DISTINCT id) FROM t WHERE day = '2024-01-04' LIMIT 9").free


def test_a_cap_holds_on_each_period_and_can_be_spent_to_its_end():
    table = g2.PrivateTable(FRAME, schema(4), rho=8)
    table.advance(day(3))
    payer = SubBudget("a", table._session.mechanism.budget.limit // 4)
    assert not table._session.results([on(0)], Options(0.5, None, payer))[0].free
    for sql, std in [(on(0), 0.5 / (1 + 1e-8)), (on(1) + " GROUP BY shop", 0.499)]:
        with pytest.raises(g2.BudgetExceeded, match="token's share"):
            table._session.results([sql], Options(std, None, payer))


def test_a_query_of_small_reach_is_not_covered_by_a_looser_measurement():
    table = g2.PrivateTable(FRAME.assign(id=range(60)), schema(4, max_rows=4), rho=8)
    table.advance(day(3))
    table.sql(people := "SELECT COUNT(DISTINCT id) FROM t", 1.5)
    assert not table.sql(people).free


def test_a_period_that_is_behind_catches_up_before_the_highest_rises():
    table = g2.PrivateTable(FRAME, schema(4), rho=0.5)
    table.advance(day(3))
    table.sql(on(1))
    pacing = (state := table._session.mechanism.state).strategy.pacings[None]
    spent = np.array([0, 0.39, 0, 0])
    pacing = pacing._replace(levels=np.array([8, 0, 0, 0]), paid=spent, paced=spent)
    table._session.mechanism.state = state._replace(
        strategy=replace(state.strategy, pacings={None: pacing})
    )
    table.sql(count("day < '2024-01-03' AND shop = 'a'"))
    pacing = table._session.mechanism.state.strategy.pacings[None]
    assert pacing.levels.tolist() == [8, 1, 0, 0] and pacing.loads[0] == pytest.approx(
        25 * pacing.paid[0]
    )


def test_cutting_the_first_stretch_leaves_the_rest_of_its_sum():
    table = exact_table(FRAME, schema(4))
    table.advance(day(3))
    for sql in (count(), on(0), count("day > '2024-01-01'")):
        agrees(table, FRAME, sql)


def test_a_second_try_stores_only_its_own_steps(tmp_path):
    frame = FRAME.assign(id=range(60))
    table = g2.PrivateTable(frame, schema(4, max_rows=4), rho=32, store=tmp_path / "store")
    table.advance(day(3))
    table.sql_many([on(1).replace("*", "DISTINCT id"), on(0)], 0.5)
    assert g2.PrivateTable.open(tmp_path / "store").spent == table.spent
    assert table.sql(on(0), 9).free

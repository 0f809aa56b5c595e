"""Sums under soft limits: their answers against the raw rows, their cost, and what they share."""

import functools
import math

import duckdb
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import analyst
import gammatwo as g2
from gammatwo.privacy.curator import FixedSource
from gammatwo.queries.clipping import OCTAVES
from gammatwo.strategy.clipping.norms import Norms

COLUMNS = {
    "g": {"range": [0, 3]},
    "h": {"range": [0, 9]},
    "day": {"range": ["2024-01-01", "2024-03-31"]},
    "x": {"bounds": [0, 100], "soft": True},
    "y": {"range": [-5, 5], "soft": True},
    "height": {"bounds": [160, 180], "soft": True},
}
UNITS = {
    "soft": {"unit": {"column": "id", "max_rows": 5, "soft": True}},
    "hard": {"unit": {"column": "id", "max_rows": 200}},
    "none": {},
}
SOFT = {"columns": COLUMNS} | UNITS["soft"]


def visits(people, seed=0, rows=None):
    rng = np.random.default_rng(seed)
    sizes = np.minimum(np.ceil(rng.lognormal(0.7, 1, people)), 200).astype(int)
    ids = np.repeat(np.arange(people), rows or sizes)
    n = len(ids)
    return pd.DataFrame(
        {
            "id": ids,
            "g": rng.integers(0, 4, n),
            "h": rng.integers(0, 10, n),
            "day": np.datetime64("2024-01-01") + rng.integers(0, 91, n),
            "x": np.where(rng.random(n) < 0.1, np.nan, rng.lognormal(3, 1, n)),
            "y": rng.normal(1, 5, n).round(),
            "height": rng.normal(170, 9, n),
        }
    )


def raw(frame, sql):
    return duckdb.from_df(frame).query("t", sql).df().v.to_numpy(float)


def values(result):
    return np.array([row["v"] for row in result], float)


ASKED = [
    "SELECT COUNT(*) v FROM t",
    "SELECT SUM(x) v FROM t WHERE x > 300",
    "SELECT g, SUM(y) v FROM t WHERE h > 2 AND g IS NOT NULL GROUP BY g ORDER BY g",
    "SELECT g, COUNT(x) v FROM t WHERE x * y > 4 AND g < 4 GROUP BY g ORDER BY g",
    "SELECT month(day) m, AVG(x) v FROM t WHERE day IS NOT NULL GROUP BY m ORDER BY m",
    "SELECT AVG(height) v FROM t WHERE h = 1",
    "SELECT SUM(h) + SUM(3) + COUNT_IF(y > 7) + SUM((g = 1)::INT) v FROM t",
    "SELECT STDDEV(x) + VAR_POP(height) + VAR_SAMP(h) v FROM t",
    "SELECT CORR(x, x + 9 * y) + COVAR_POP(h, height + h) v FROM t",
    "SELECT g, MEDIAN(h) + QUANTILE_DISC(h, 0.83) v FROM t WHERE g < 2 GROUP BY g ORDER BY g",
    "SELECT SUM(x) + COUNT(*) v FROM t WHERE h = 3 AND day < '2024-02-10'",
]
OF_PEOPLE = [
    "SELECT COUNT(DISTINCT id) v FROM t WHERE x > 50",
    "SELECT h, COUNT(DISTINCT id) v FROM t WHERE h < 9 GROUP BY h ORDER BY h",
    "SELECT COUNT(DISTINCT h) v FROM t",
]


@pytest.mark.parametrize("form", ["mixed"], indirect=True)
@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("how", ["one by one", "again and again", "plan"])
def test_with_negligible_noise_every_aggregate_is_that_of_the_raw_rows(unit, how, form, seeded):
    """Asked among many, the sums share their clippings."""
    frame, asked = visits(400), ASKED + OF_PEOPLE * (unit != "none")
    expected = 1000 if how == "again and again" else None
    table = g2.PrivateTable(
        frame, {"columns": COLUMNS} | UNITS[unit], rho=1e13, expected_queries=expected
    )
    results = table.plan(asked) if how == "plan" else map(table.sql, asked)
    for sql, result in zip(asked, results, strict=True):
        np.testing.assert_allclose(values(result), raw(frame, sql), rtol=2e-4, err_msg=sql)


def test_a_repeat_is_free_and_a_quote_is_exact(seeded):
    table = g2.PrivateTable(visits(3000), SOFT, rho=1e3)
    for std in 40, 30, 5, None:
        for sql in ASKED + OF_PEOPLE:
            quoted, rows = table.quote(sql, std), table.sql(sql, std).rows
            assert table.spent == quoted
            again = table.sql(sql + " ", std)
            assert again.free
            np.testing.assert_equal(again.rows, rows)


def test_counts_of_people_cost_half_a_sum_and_serve_later_ones(seeded):
    table, one_sum = g2.PrivateTable(visits(3000), SOFT, rho=1e3), 5**2 / (2 * 20**2)
    table.sql("SELECT SUM(x) FROM t", 20)
    assert table.spent.rho == pytest.approx(1.5 * one_sum, rel=1e-5)
    table.sql("SELECT SUM(x) FROM t", 20 / math.sqrt(2))
    assert table.spent.rho == pytest.approx(2.5 * one_sum, rel=1e-5)


def test_a_person_in_twelve_groups_costs_the_root_of_twelve(seeded):
    frame = pd.DataFrame({"id": np.repeat(range(4000), 12), "month": [*range(12)] * 4000})
    unit = {"column": "id", "max_rows": 12, "soft": True}
    table = g2.PrivateTable(frame, {"columns": {"month": {"range": [0, 11]}}, "unit": unit}, rho=9)
    rows = table.sql("SELECT month, COUNT(*) v FROM t GROUP BY month", 24).rows[:12]
    octaves = table._session.mechanism.state.strategy.bounds.octaves
    assert [12 * 2.0**x for x in octaves.values()] == [6]  # It is the first octave past √12.
    assert max(row["v_std"] for row in rows) < 24
    assert all(abs(row["v"] - 4000) < 5 * row["v_std"] for row in rows)


def test_a_stated_std_bounds_the_noise_of_a_count_and_not_of_an_average(seeded):
    frame = visits(1000)
    table = g2.PrivateTable(frame, SOFT, rho=1e9)
    table.sql("SELECT COUNT(*) v FROM t", 1e-2)
    assert [*table._session.mechanism.state.strategy.bounds.octaves.values()] == [0]
    sql = "SELECT g, AVG(x) v FROM t WHERE g < 4 GROUP BY g ORDER BY g"
    table.sql(sql.replace("AVG(x)", "COUNT(x)"), 1e-2)
    np.testing.assert_allclose(values(table.sql(sql, 1e-2)), raw(frame, sql), rtol=2e-3)


def test_a_dashboard_on_a_balanced_panel_costs_little_more_than_under_a_hard_cap(seeded):
    frame, spent = visits(3000, rows=5), []
    asked = [
        f"SELECT g, COUNT(*) FROM t WHERE day BETWEEN '2024-01-{a:02}' AND '2024-02-{b:02}' "
        "GROUP BY g"
        for a, b in np.random.default_rng(0).integers(1, 29, (60, 2))
    ]
    for is_soft in True, False:
        table = g2.PrivateTable(frame, SOFT | {"unit": SOFT["unit"] | {"soft": is_soft}}, rho=1e3)
        for sql in asked:
            table.sql(sql, 5 / math.sqrt(2))
        spent.append(table.spent.rho)
    assert spent[0] < spent[1] + 5  # That is five sums.


@pytest.mark.parametrize("unit", ["soft", "none"])
@pytest.mark.slow
def test_intervals_cover_the_raw_rows(unit, seeded):
    """If 90% of intervals hold, this fails with a chance under 1e-3, taking a run as one trial."""
    frame, runs, covered = visits(4000), 30, []
    asked = [*ASKED[:1], *ASKED[2:8], "SELECT SUM(x) v FROM t", *OF_PEOPLE[:2] * (unit != "none")]
    truths = [raw(frame, sql) for sql in asked]
    table = g2.PrivateTable(frame, {"columns": COLUMNS} | UNITS[unit], 4.0)
    mechanism, empty = table._session.mechanism, table._session.mechanism.state
    mechanism._curator._source = FixedSource(functools.cache(mechanism._curator._source.marginal))
    for _ in range(runs):
        mechanism.state = empty
        ends = [result.interval("v") for result in table.sql_many(asked)]
        covered.append(
            [np.mean((a <= x) & (x <= b)) for x, (a, b) in zip(truths, ends, strict=True)]
        )
    assert np.sum(covered, axis=0).min() >= stats.binom.ppf(1e-4, runs, 0.9)


@pytest.mark.parametrize("claimants", [0, 20, 100, 1000])
def test_a_column_of_mostly_zeros_is_covered_or_null(claimants, seeded):
    claims = np.zeros(50_000)
    claims[:claimants] = np.random.default_rng(0).lognormal(7, 1, claimants)
    schema = {"columns": {"claim": {"bounds": [0, 1], "soft": True}}}
    result = g2.PrivateTable(pd.DataFrame({"claim": claims}), schema, 1.0).sql(
        "SELECT SUM(claim) v FROM t", 15
    )
    (row,) = result.rows
    assert (row["v"] is None) == (row["v_std"] is None) == (claimants < 1000)
    assert row["v"] is None or abs(row["v"] - claims.sum()) < 4 * row["v_std"] < claims.sum()


def test_a_rare_condition_takes_its_bound_from_all_the_rows(seeded):
    frame, sql = visits(5000), "SELECT SUM(x) v FROM t WHERE y > 17"
    (row,) = g2.PrivateTable(frame, SOFT, rho=1.0).sql(sql, 50).rows
    assert abs(row["v"] - raw(frame, sql)[0]) < 4 * row["v_std"]
    assert row["v_std"] > 1000


def test_a_sum_over_groups_keeps_the_error_that_they_share(seeded):
    table = g2.PrivateTable(visits(3000), SOFT, rho=10)
    inner = "SELECT g, SUM(x) s FROM t GROUP BY g"
    each = np.array([row["s_std"] for row in table.sql(inner, 40)])
    (whole,) = table.sql(f"SELECT SUM(s) v FROM ({inner})", 40).rows
    (copy,) = table.sql(f"SELECT SUM(s) v FROM ({inner}) WHERE g = 1", 40).rows
    assert 1.02 * np.linalg.norm(each) < whole["v_std"] < each.sum()
    assert copy["v_std"] == pytest.approx(each[1])


@pytest.mark.parametrize("steps", [1, 128])
def test_a_store_keeps_bounds_and_counts(tmp_path, steps, monkeypatch):
    from gammatwo.store.codecs.format_4 import fixed

    monkeypatch.setattr(fixed, "_STEPS_PER_SNAPSHOT", steps)
    frame, asked = visits(3000), ASKED + OF_PEOPLE
    table = g2.PrivateTable(frame, SOFT, rho=1e3, store=tmp_path / "s.g2")
    for sql in asked:
        table.sql(sql, 10)
    opened = g2.PrivateTable.open(tmp_path / "s.g2")
    for sql in asked:
        result = opened.sql(sql, 10)
        assert result.free
        np.testing.assert_allclose(values(result), values(table.sql(sql, 10)), rtol=1e-9)
    assert opened.quote(asked, 2) == table.quote(asked, 2)


def test_a_refused_request_leaves_no_bound_behind(seeded):
    table = g2.PrivateTable(visits(3000), SOFT, rho=1.0)
    with pytest.raises(g2.BudgetExceeded):
        table.sql("SELECT SUM(x) FROM t", 4)  # The counts of people fit, and the sum does not.
    assert table.spent.rho == 0
    assert not table._session.mechanism.state.strategy.bounds.octaves


def test_a_point_mass_at_the_guide_gets_back_next_to_nothing(rng):
    people = 6000.0 * (OCTAVES == 0)
    fits = [Norms.of(people + rng.normal(0, 25, len(people)), 25) for _ in range(200)]
    assert np.mean([fit.best_octave(18) == 0 for fit in fits]) > 0.95
    assert np.median([fit.loss_at(0).share for fit in fits]) < 2.5 / 6000


def test_noise_alone_seldom_stands_out(rng):
    """The true rate is about 1e-3, so this fails with a chance under 1e-6."""
    assert sum(Norms.of(rng.normal(0, 9, len(OCTAVES)), 9) is not None for _ in range(2000)) < 13


def test_a_soft_guide_of_one_row_still_counts_people(seeded):
    schema = SOFT | {"unit": SOFT["unit"] | {"max_rows": 1}}
    table = g2.PrivateTable(visits(400), schema, rho=1e13)
    assert values(table.sql("SELECT COUNT(DISTINCT id) v FROM t")) == pytest.approx([400])


@pytest.mark.parametrize("seed", range(6))
def test_generated_statements_agree_with_duckdb_past_the_guide(seed, seeded):
    """Each person has three rows. A sum of only zeros is NULL, and distinct values are capped."""
    case, widths = analyst.Analyst(seed), []
    columns = {k: v | {"soft": True} if "bounds" in v else v for k, v in analyst.COLUMNS.items()}
    schema = {"columns": columns, "unit": {"column": "id", "max_rows": 1, "soft": True}}
    table = g2.PrivateTable(case.frame, schema, rho=1e13, expected_queries=[12, 2000][seed % 2])
    for sql in (case.statement() for _ in range(10)):
        result = table.sql(sql, min_count=0.5)
        if not any("is NULL: too few" in x or "from each person" in x for x in result.notes):
            widths += analyst.check(case.frame, sql, result)
    assert len(widths) > 8 and np.median(widths) < 0.01


def test_too_few_people_give_null_with_a_note_unless_the_column_is_hard(seeded):
    table = g2.PrivateTable(visits(300), SOFT, rho=1.0)
    result = table.sql("SELECT AVG(x) a, SUM(h) s FROM t", 400)
    (row,) = result.rows
    assert (row["a"], row["a_std"]) == (None, None) and row["s_std"] == pytest.approx(400 * 9)
    assert [note[:14] for note in result.notes] == ["AVG(x) is NULL"]


def test_notes_give_a_share_that_was_cut_and_the_cap_on_distinct_values(seeded):
    table = g2.PrivateTable(visits(3000), SOFT, rho=1e6)
    (note,) = table.sql("SELECT COUNT(*) FROM t", 1).notes
    assert "cut about 2" in note and "With within in place of std" in note
    assert table.sql("SELECT COUNT(*) FROM t").notes == []
    (note,) = table.sql("SELECT COUNT(DISTINCT h) FROM t").notes
    assert "at most 5 value(s) from each person" in note


def test_within_goes_up_to_its_ceiling_for_rows_that_are_there(seeded):
    table = g2.PrivateTable(visits(1200), SOFT, 1.0)
    assert table.sql("SELECT AVG(x) v FROM t", within=0.05).rows[0]["v"] is not None


def test_rough_counts_do_not_keep_exact_statements_from_sharing(seeded):
    table = g2.PrivateTable(visits(3000), SOFT, rho=1e6, expected_queries=300)
    table.sql("SELECT COUNT(*) FROM t", 100)
    for most in range(3, 9):
        table.sql(f"SELECT COUNT(*) FROM t WHERE h <= {most}")
    assert len(table._session.mechanism.state.strategy.bounds.versions) <= 3

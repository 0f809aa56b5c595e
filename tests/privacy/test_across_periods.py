"""Privacy and error bars for a person with rows in several periods.

The audit's false-alarm rate is in tests/audit.py.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gammatwo as g2
from audit import audit, cut_the_noise
from bench import data
from days import count, day, last, on, sales, schema
from gammatwo.privacy.curator import Curator
from gammatwo.privacy.custody import SEEDED_SOURCE
from gammatwo.sources.period_counts import PeriodCounts
from gammatwo.testing import seeded_noise
from support import NEGLIGIBLE, exact_table, real_data

FRAME = sales(40, 3).assign(id=range(40))
DAILY = [count(), last(2) + " AND shop = 'a'"]


def newcomer(days, shops="aaa", paid=50.0):
    rows = {"day": [*map(day, days)], "shop": list(shops), "items": 9, "paid": paid, "id": 777}
    return pd.concat([FRAME, pd.DataFrame(rows)], ignore_index=True)


NEIGHBOURS = [newcomer(days) for days in itertools.combinations_with_replacement(range(3), 3)]
NEIGHBOURS += [newcomer([0, 1, 2], "abc"), newcomer([2, 2, 2], "abc", 0.0)]


def dashboard(table, statements, std):
    rows = []
    for number in range(3):
        table.advance(day(number))
        rows += [row for sql in statements for row in table.sql(sql, std)]
    return rows


def exactly(frame, statements):
    rows = dashboard(exact_table(frame, schema(3, max_rows=3)), statements, NEGLIGIBLE / 10)
    return np.round([row["n"] for row in rows], 1)


@pytest.mark.parametrize(
    "statements",
    [DAILY, [count()], ["SELECT COUNT(DISTINCT id) n FROM t WHERE day = CURRENT_DATE - 1"]],
    ids=["dashboard", "running total", "people"],
)
@pytest.mark.slow
def test_the_audit(statements, monkeypatch):
    truth = exactly(FRAME, statements)
    shifts = [exactly(frame, statements) - truth for frame in NEIGHBOURS]
    table = exact_table(FRAME, schema(3, max_rows=3))
    table.advance(day(2))
    mechanism = table._session.mechanism
    caches = [table._session._cache_for((periods, 0)) for periods in range(4)]
    whole = mechanism.state.seal
    blank = exact_table(FRAME, schema(3, max_rows=3))._session.mechanism.state
    counted, in_sets = {}, PeriodCounts.in_sets

    def counted_once(self, axes, periods):
        if (key := (axes, periods.labels.tobytes())) not in counted:
            counted[key] = in_sets(self, axes, periods)
        return counted[key]

    monkeypatch.setattr(PeriodCounts, "in_sets", counted_once)

    def session():
        """The source is read once, and each statement is compiled once for each day."""
        mechanism.state, mechanism._curator.seeded, rows = blank, SEEDED_SOURCE.get(), []
        for n in (1, 2, 3):
            mechanism.seal(lambda _, n=n: whole._replace(fingerprints=whole.fingerprints[:n]))
            table._session._cache = caches[n]
            rows += [row for sql in statements for row in table.sql(sql, 20)]
        return [row["n"] for row in rows], [row["n_std"] for row in rows], table.spent.rho

    assert audit(session, truth, shifts, runs=800) == set()
    cut_the_noise(monkeypatch, 0.7)
    is_tight = statements is not DAILY
    assert ("leakage" if is_tight else "error bars") in audit(session, truth, shifts, runs=400)


@pytest.mark.parametrize("per", ["life", "period"])
def test_no_person_moves_the_released_values_by_more_than_is_reported(per, monkeypatch):
    """With the same noise, the released values move by exactly what the person leaks."""
    released, measure = [], Curator._measure
    statements = [
        *DAILY,
        "SELECT shop, SUM(paid) FROM t WHERE day >= CURRENT_DATE - 2 GROUP BY shop",
        "SELECT MEDIAN(items), COUNT(DISTINCT shop) FROM t",
        "SELECT day, shop, COUNT(DISTINCT id) FROM t GROUP BY ALL",
        "SELECT COUNT(DISTINCT id) FROM t",
    ]

    def recorded(*given):
        released.extend(np.ravel(noisy := measure(*given)))
        return noisy

    def session(frame):
        released.clear()
        with seeded_noise(1):
            table = exact_table(frame, schema(3, max_rows=3, per=per))
        dashboard(table, statements, 5)
        return np.array(released), table.spent.rho

    monkeypatch.setattr(Curator, "_measure", recorded)
    before, rho = session(FRAME)
    within_one = [x for x in NEIGHBOURS if x.day[-3:].nunique() == 1]
    moved = [
        np.square(session(frame)[0] - before).sum()
        for frame in (NEIGHBOURS if per == "life" else within_one)
    ]
    assert 0.3 * 2 * rho < max(moved) <= 2 * rho


def test_a_period_that_is_not_sealed_is_never_read():
    def session(frame):
        with seeded_noise(1):
            table = exact_table(frame, schema(3, max_rows=3))
        table.advance(day(1))
        return [x.rows for x in table.sql_many([count(), on(2), count("day > '2023-01-01'")], 5)]

    assert session(FRAME) == session(newcomer([2, 2, 2])) != session(newcomer([1, 2, 2]))


@pytest.mark.slow
def test_derived_numbers_across_periods_have_the_spread_that_they_report(read_once):
    """False alarms: 1e-4."""
    statements = [
        "SELECT day, SUM(COUNT(*)) OVER (ORDER BY day) n FROM t GROUP BY day",
        "SELECT day, shop, COUNT(*) - LAG(COUNT(*), 1, 0) OVER (PARTITION BY shop ORDER BY day) n "
        "FROM t WHERE shop IS NOT NULL GROUP BY day, shop",
        "SELECT COUNT(*) - COUNT(*) FILTER (day >= CURRENT_DATE - 1) n FROM t",
        "SELECT day, COUNT(*) - 2 * COUNT(*) FILTER (items > 3) n FROM t GROUP BY day",
        "SELECT shop, COUNT(*) - SUM(COUNT(*)) OVER () / 4 n FROM t GROUP BY shop",
    ]
    table, runs = exact_table(FRAME, schema(3)), 200
    dashboard(table, [], None)
    mechanism, blank, values = table._session.mechanism, table._session.mechanism.state, []
    with seeded_noise(2):
        for _ in range(runs):
            mechanism.state, mechanism._curator.seeded = blank, SEEDED_SOURCE.get()
            table.sql_many([count(), last(2) + " GROUP BY shop"], 7)
            rows = [row for result in table.sql_many(statements, 10) for row in result]
            values.append([row["n"] for row in rows])
    squares = (runs - 1) * np.var(values, axis=0, ddof=1) / [row["n_std"] ** 2 for row in rows]
    low, high = stats.chi2.interval(1 - 1e-4 / len(rows), runs - 1)
    assert low < squares.min() and squares.max() < high


def test_cdnow_fed_a_week_at_a_time_has_errors_that_match_the_error_bars(seeded):
    """The weeks share noise, so their errors are whitened. False alarms: 1e-4."""
    frame = pd.read_csv(real_data("CDNOW_master.txt"), sep=r"\s+")
    frame["date"] = pd.to_datetime(frame.date.astype(str))
    frame = frame[frame.date.between("1997-01-06", "1998-06-28")]
    kept = frame.sort_values("date").groupby("customer_id").head(5).date
    weeks = {"date": {"range": ["1997-01-06", "1998-06-28"], "step": "week"}}
    declared = data.CDNOW | {"time": {"column": "date"}, "columns": weeks}
    table, errors = g2.PrivateTable(frame[:0], declared, epsilon=1), []
    total = "SELECT COUNT(*) n FROM purchases"
    for end in pd.date_range("1997-01-12", "1998-06-28", freq="7D"):
        table.advance(end, frame[frame.date <= end])
        (row,) = table.sql(total, 100)
        errors.append((row["n"] - (kept <= end).sum()) / row["n_std"])
    assert len(errors) == 77 and np.abs(errors).max() < stats.norm.isf(2.5e-5 / 77)
    weekly = table.sql("SELECT date, COUNT(*) n FROM purchases GROUP BY date ORDER BY date", 1e3)
    error = weekly.to_pandas().n - kept.groupby(kept.dt.to_period("W")).size().to_numpy()
    ((line,),) = table._session.mechanism.state.strategy.form.layers.values()
    low, high = stats.chi2.interval(1 - 5e-5, 77)
    assert weekly.free and low < error @ np.linalg.solve(line.core.covariance(), error) < high

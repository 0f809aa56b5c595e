from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import gammatwo as g2
from days import FIRST, agrees, count, day, last, on, sales, schema
from gammatwo.schema.schema import load_schema
from support import NEGLIGIBLE, exact_table

SALES = sales()
ASKED = [
    count(),
    last(7),
    count("day BETWEEN CURRENT_DATE - INTERVAL 14 DAY AND CURRENT_DATE - INTERVAL 8 DAY"),
    count("dayofweek(day) IN (0, 6) AND day >= CURRENT_DATE - 80"),
    count("day >= CURRENT_DATE - 3 OR shop = 'a'"),
    count("items > 4 AND shop <> 'b' AND day < DATE '2024-01-20'"),
    count("paid > items * 3"),
    "SELECT day, COUNT(*) n FROM t GROUP BY day",
    "SELECT date_trunc('week', day) w, shop, SUM(paid) n FROM t GROUP BY ALL",
    "SELECT dayofweek(day) d, COUNT(*) n FROM t GROUP BY 1",
    "SELECT month(day) m, dayofweek(day) d, COUNT(*) n FROM t WHERE items < 8 GROUP BY ALL",
    "SELECT shop, AVG(items) n FROM t WHERE day >= CURRENT_DATE - 30 GROUP BY shop",
    "SELECT day, SUM(COUNT(*)) OVER (ORDER BY day) n FROM t GROUP BY day",
    "SELECT month(day) m, COUNT(DISTINCT items) n FROM t GROUP BY 1",
    "SELECT shop, COUNT(*) FILTER (day >= CURRENT_DATE - 7) / COUNT(*) n FROM t GROUP BY shop",
    "SELECT STDDEV(paid) n FROM t",
    "SELECT month(day) m, SUM(items) n FROM t GROUP BY ROLLUP (month(day))",
]


def test_each_statement_sees_the_sealed_rows_as_duckdb_does():
    table = exact_table(SALES, schema())
    for number in (9, 10, 45, 100, 119):
        table.advance(day(number))
        for sql in ASKED:
            agrees(table, SALES, sql)
    (row,) = table.sql("SELECT MEDIAN(items) m FROM t WHERE day < '2024-03-01'", NEGLIGIBLE)
    assert row["m"] == SALES["items"][SALES.day < day(60)].median()


def test_nothing_is_sealed_at_first_and_sealing_is_free():
    table = g2.PrivateTable(SALES, schema(), rho=0.5)
    for sql in ASKED:
        result = table.sql(sql)
        assert result.free and result.through is None and "No period is sealed" in str(result)
    assert table.sql(count()).rows == [{"n": 0, "n_std": 0}] and table.through is None
    table.advance("2024-01-10")
    assert table.spent.rho == 0 and table.through == day(9)
    result, spent = table.sql(count(), 10), table.spent
    assert result.through == day(9) and result.notes == ["It counts rows through 2024-01-10."]
    for same in (day(9), datetime(2024, 1, 10, 23), pd.Timestamp("2024-01-10"), "2024-01-10"):
        table.advance(same)
        assert table.sql(count(), 10).rows == result.rows and table.spent == spent
    table.advance(day(30))
    again = table.sql(count("day <= '2024-01-10'"), 10)
    assert again.free and again.rows == result.rows and not table.sql(count(), 10).free


@pytest.mark.parametrize(
    ("where", "reaches"),
    [
        ("day <= '2024-01-11'", True),
        ("day = CURRENT_DATE", True),
        ("day > '2024-02-01'", True),
        ("day BETWEEN '2024-01-05' AND '2024-01-20'", True),
        ("month(day) = 1", True),
        ("day < CURRENT_DATE", False),
        ("day >= CURRENT_DATE - 7", False),
        ("dayofweek(day) = 1", False),
        ("day IS NOT NULL", False),
    ],
)
def test_a_condition_past_the_seal_gets_a_note(where, reaches):
    table = exact_table(SALES, schema())
    table.advance(day(9))
    assert any("Rows from 2024-01-11 on" in x for x in table.sql(count(where), 1).notes) == reaches


def test_only_whole_periods_are_sealed():
    table = exact_table(SALES, schema(126, "week"))
    table.advance(day(5))
    assert table.through is None
    table.advance(day(16))
    assert table.through == day(13)
    agrees(table, SALES, count())
    agrees(table, SALES, last(7))


@pytest.mark.parametrize(
    ("through", "words"),
    [
        (day(8), "cannot go back"),
        (day(120), "outside the dates"),
        (day(-1), "outside the dates"),
        ("10/01/2024", "must be a date"),
        (None, "must be a date"),
        (pd.NaT, "must be a date"),
    ],
)
def test_a_bad_date_changes_nothing(through, words):
    table = exact_table(SALES, schema())
    table.advance(day(9))
    with pytest.raises(ValueError, match=words):
        table.advance(through)
    assert table.through == day(9)


def test_what_cannot_grow_is_refused_with_the_fix():
    columns = schema()["columns"]
    clamped = columns | {"day": columns["day"] | {"clamp": True}}
    endless = {"day": {"range": [FIRST, day(70_000)]}}
    for declared, words in [
        (schema() | {"time": {"column": "items"}}, "range of dates"),
        (schema() | {"time": {}}, r"\[time\] column"),
        (schema() | {"columns": clamped}, "Remove clamp"),
        (schema() | {"columns": endless}, "earlier last date"),
        (schema(max_rows=2, per="day"), "period"),
        ({"columns": columns, "unit": schema(max_rows=2, per="period")["unit"]}, "needs a .time"),
    ]:
        with pytest.raises(ValueError, match=words):
            load_schema(declared)
    with pytest.raises(ValueError, match=r"\[time\] section"):
        exact_table(SALES, {"columns": columns}).advance(day(3))
    with pytest.raises(ValueError, match="expected_queries out"):
        exact_table(SALES, schema(), expected_queries=5)
    with pytest.raises(ValueError, match="Give a std"):
        exact_table(SALES, schema()).plan(count())
    with pytest.raises(ValueError, match="CURRENT_DATE"):
        exact_table(SALES, {"columns": columns}).sql(last(7))


def test_rows_with_no_valid_date_are_left_out_and_reported_to_the_owner():
    frame = SALES.astype({"day": str})
    frame.loc[:2, "day"] = ["soon", None, "2031-01-01"]
    with pytest.warns(g2.UnmatchedValues, match="3 row.s. have no valid date"):
        table = g2.PrivateTable(frame, schema(), rho=1e13)
    with pytest.warns(g2.UnmatchedValues, match="3 row.s. have no valid date"):
        table.advance(day(119))
    result = table.sql("SELECT day IS NULL AS x, COUNT(*) n FROM t GROUP BY 1", NEGLIGIBLE)
    assert [round(row["n"]) for row in result] == [1497] and "valid" not in str(result.notes)


def test_a_new_value_is_reported_when_its_period_is_sealed():
    table = exact_table(SALES, schema())
    table.advance(day(9))
    later = SALES.assign(shop=SALES.shop.where(SALES.index != 300, "d"))
    with pytest.warns(g2.UnmatchedValues, match="shop.*'d'"):
        table.advance(day(50), later)
    table.advance(day(51))


@pytest.mark.parametrize("kind", ["file", "folder", "frame"])
@pytest.mark.parametrize("is_stored", [False, True])
def test_a_source_that_gains_rows(kind, is_stored, tmp_path):
    (tmp_path / "days").mkdir()
    source = {"file": tmp_path / "sales.csv", "folder": tmp_path / "days"}.get(kind)
    options, table = {"store": tmp_path / "store"} if is_stored else {}, None
    for part in range(3):
        rows = SALES[500 * part : 500 * part + 500]
        if kind == "file":
            rows.to_csv(source, mode="a", header=not part, index=False)
        elif kind == "folder":
            rows.to_parquet(source / f"{part}.parquet")
        frame = SALES[: 500 * part + 500] if kind == "frame" else None
        table = table or exact_table(frame if source is None else source, schema(), **options)
        table.advance(day(35 * part + 30), frame)
        table = g2.PrivateTable.open(options["store"], frame) if is_stored else table
        for sql in ASKED[:9]:
            agrees(table, SALES, sql)


def test_a_table_may_start_empty(tmp_path):
    SALES[:0].to_csv(tmp_path / "sales.csv", index=False)
    table = g2.PrivateTable(tmp_path / "sales.csv", schema(), rho=1e13)
    with pytest.warns(g2.UnmatchedValues, match="2024-01-01, and those periods .* empty"):
        table.advance(day(0))
    SALES[SALES.day > day(0)].to_csv(tmp_path / "sales.csv", index=False)
    table.advance(day(20))
    agrees(table, SALES[SALES.day > day(0)], count())


def test_the_other_columns_can_be_found(seeded):
    declared = schema() | {"columns": {"day": schema()["columns"]["day"], "shop": {}}}
    table = g2.PrivateTable(SALES, declared, rho=50)
    table.advance(day(119))
    assert sorted(table.schema["columns"]["shop"]["values"]) == [*"abc", "other"]
    assert table.spent.rho == pytest.approx(5, rel=0.01)
    assert table.sql(count(), 1).rows[0]["n"] == pytest.approx(1500, abs=6)
    with pytest.raises(ValueError, match="nothing can be left to find"):
        g2.PrivateTable(SALES, declared | {"unit": schema(max_rows=1, per="period")["unit"]}, 1)


def late(frame):
    return pd.concat([frame, frame[frame.day == day(4)][:1].assign(id=9999)])


def test_a_changed_period_stops_only_new_measurements_of_it(tmp_path):
    path, store = tmp_path / "sales.csv", tmp_path / "store"
    SALES.to_csv(path, index=False)
    exact_table(path, schema(), store=store).advance(day(9))
    before = g2.PrivateTable.open(store).sql_many([on(4), count()], 1)
    late(SALES).to_csv(path, index=False)
    table = g2.PrivateTable.open(store)
    spent = table.spent
    with pytest.raises(g2.DataChanged, match=r"sealed day 2024-01-05 .* time of arrival"):
        table.sql(on(4), 0.1)
    assert table.spent == spent
    assert [x.rows for x in table.sql_many([on(4), count()], 1)] == [x.rows for x in before]
    with pytest.warns(g2.UnmatchedValues, match="sealed day 2024-01-05"):
        table.advance(day(20))
    for sql in (on(3), on(5), last(7), count("day > '2024-01-05'")):
        agrees(table, SALES, sql)
    SALES.to_csv(path, index=False)
    agrees(table, SALES, count())


def test_a_cap_for_life_seals_nothing_more_after_a_change():
    table = exact_table(SALES, schema(max_rows=9))
    table.advance(day(9))
    with pytest.raises(g2.DataChanged, match=r"2024-01-05 .* nothing more was sealed"):
        table.advance(day(20), late(SALES))
    assert table.through == day(9)
    table.advance(day(20))


@pytest.mark.filterwarnings("ignore:No row counts")
@pytest.mark.parametrize("per", ["life", "period"])
@pytest.mark.parametrize("seed", range(3))
def test_later_rows_never_change_a_sealed_periods_counts(per, seed):
    frame, declared = sales(600, 12, seed), schema(max_rows=2, per=per)
    frame["id"] %= 60
    sql, seen = "SELECT day, shop, SUM(paid) n, COUNT(DISTINCT id) m FROM t GROUP BY ALL", {}
    for sealed in (2, 5, 11):
        table = exact_table(known := frame[frame.day <= day(sealed)].sample(frac=1), declared)
        table.advance(day(sealed))
        for row in table.sql(sql, NEGLIGIBLE):
            sums = round(4 * row["n"]), round(row["m"])
            assert seen.setdefault((row["day"], row["shop"]), sums) == sums
        kept = known.sort_values("day").groupby(["id", "day"][: 1 + (per == "period")]).head(2)
        agrees(table, kept, "SELECT day, COUNT(*) n FROM t GROUP BY day")
        agrees(table, kept, "SELECT COUNT(DISTINCT id) n FROM t")
    assert len(kept) < len(frame)


@pytest.mark.parametrize(
    ("windows", "by", "most"), [((), "", 3.05), ((1, 7, 30), "", 3.2), ((1, 7, 30), "shop", 3.5)]
)
@pytest.mark.slow
def test_a_year_of_running_totals_is_near_the_optimum(windows, by, most, read_once):
    table = g2.PrivateTable(sales(days=365), schema(365), rho=0.5)
    for number in range(365):
        table.advance(day(number))
        for sql in [count(), *map(last, windows)]:
            result = table.sql(sql + f" GROUP BY {by}" * bool(by), 10)
            assert max(row["n_std"] for row in result) <= 10
    assert 2.6 < 10 * np.sqrt(2 * table.spent.rho) <= most


def test_pacing_does_not_worsen_with_the_days_and_keeps_old_answers_free(read_once):
    table, stds = g2.PrivateTable(SALES, schema(), rho=0.5), []
    for number in range(120):
        table.advance(day(number))
        panels = [last(1), last(7) + " GROUP BY shop", last(7).replace("COUNT(*)", "AVG(paid)")]
        stds.append(table.sql_many(panels)[0].rows[0]["n_std"])
    assert max(stds[90:]) <= 1.1 * max(stds[10:30]) < 6 and table.spent.rho <= 0.5
    assert all(table.sql(on(number)).free for number in range(120))


def test_a_used_up_period_leaves_the_next_its_whole_budget():
    table = g2.PrivateTable(SALES, schema(), rho=0.5)
    for number in range(3):
        table.advance(day(number))
        assert table.quote(on(number), 1.0001).rho == pytest.approx(0.5, rel=1e-3)
        table.sql(on(number), 1.0001)
        with pytest.raises(g2.BudgetExceeded) as refusal:
            table.sql(on(number) + " AND shop = 'a'", 1)
        assert table.sql(on(number) + " AND shop = 'a'", refusal.value.affordable_std).rows
    assert table.remaining.rho < 1e-3
    table.advance(day(30))
    assert table.sql(last(7)).rows[0]["n_std"] < 3
    assert table.sql(count()).rows[0]["n_std"] < 15

"""Columns reach SQLAlchemy, pandas and Polars in the right places, with the right types."""

from datetime import UTC, datetime, timedelta, timezone

import duckdb
import pandas as pd
import polars as pl
import pytest
import sqlalchemy as sa
from sqlalchemy import orm

import gammatwo as g2
from gammatwo import dbapi

CITIES = ["Zürich", "Oslo", "50%_off", "a/b"]
FRAME = pd.DataFrame(
    {
        "city": CITIES * 50,
        "w": [2, 4, 6, 8] * 50,
        "w_std": [1, 1, 0, 0] * 50,
        "pay": 15,
        "day": "2024-03-01",
        "ok": True,
    }
)
COLUMNS = {
    "city": {"values": CITIES},
    "w": {"range": [0, 9]},
    "w_std": {"range": [0, 1]},
    "pay": {"bins": [0, 10, 20]},
    "day": {"range": ["2024-01-01", "2024-06-30"]},
    "ok": {"values": [True, False]},
}
COUNT_AND_MEAN = "SELECT COUNT(*) AS n, AVG(w) AS m FROM people"
STD = 0.001  # so that no answer is ever as far out as the tolerance of `near`


def near(expected):
    return pytest.approx(expected, abs=0.1)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("people")
    FRAME.to_csv(folder / "people.csv", index=False)
    schema = {"table": "people", "columns": COLUMNS}
    g2.PrivateTable(folder / "people.csv", schema, rho=1e10, store=folder / "people.g2")
    return folder / "people.g2"


@pytest.fixture(scope="module")
def connection(store):
    engine = sa.create_engine(f"gammatwo:///{store}?std={STD}")
    with engine.connect() as connected:
        yield connected
    engine.dispose()


@pytest.fixture(scope="module")
def people(connection):
    return sa.Table("people", sa.MetaData(), autoload_with=connection)


def test_text_with_columns_is_mapped_to_what_was_selected(connection):
    n, m = sa.column("n", sa.Float), sa.column("m", sa.Float)
    statement = sa.text(COUNT_AND_MEAN).columns(n, m)
    for _ in range(2):  # the second comes from SQLAlchemy's cache
        row = connection.execute(statement).one()
        assert row._fields == ("n", "m", "n_std", "m_std")
        assert (row._mapping[n], row._mapping[m], row.m) == near((200, 5, 5))
    assert connection.execute(statement).scalars(1).one() == near(5)
    assert connection.scalar(statement) == near(200)
    inner = statement.subquery()
    assert connection.execute(sa.select(inner.c.m, inner.c.n)).one()[:2] == near((5, 200))


def test_an_error_bar_that_is_named_among_the_columns_keeps_its_place(connection):
    columns = [sa.column(name) for name in ("n", "n_std", "m")]
    row = connection.execute(sa.text(COUNT_AND_MEAN).columns(*columns)).one()
    assert [row._mapping[column] for column in columns] == near([200, 0, 5])
    assert row._fields == ("n", "n_std", "m", "m_std")


def test_every_kind_of_error_bar_goes_last_and_only_through_the_dialect(connection, store):
    sql = """SELECT MEDIAN(w) AS q, SUM(pay) AS s, COUNT(*) AS n, 7 AS n_rounding, w, w_std
        FROM people WHERE w = 2 AND w_std = 1 GROUP BY w, w_std HAVING COUNT(*) > 1"""
    selected = ["q", "s", "n", "n_rounding", "w", "w_std"]
    frame = pd.read_sql(sa.text(sql), connection)
    assert list(frame) == [*selected, "q_low", "q_high", "s_std", "s_rounding", "n_std"]
    assert connection.exec_driver_sql(sql).one()[:6] == near((2, 750, 50, 7, 2, 1))
    plain = dbapi.connect(store, STD).cursor().execute(sql)
    beside = ["q", "q_low", "q_high", "s", "s_std", "s_rounding", "n", "n_std", *selected[3:]]
    assert [column[0] for column in plain.description] == beside


def test_core_and_the_orm_get_each_column_by_position(connection, people):
    class Person:
        pass

    orm.registry().map_imperatively(Person, people, primary_key=[people.c.city])
    count, mean = sa.literal_column("COUNT(*)"), sa.func.avg(people.c.w)
    statement = sa.select(count, mean, people.c.city).group_by(people.c.city).order_by(count.desc())
    row = connection.execute(statement.where(people.c.city == "Oslo")).first()
    assert row[:3] == near((50, 4, "Oslo"))
    assert (row._mapping[count], row._mapping[mean]) == near((50, 4))
    with orm.Session(connection) as session:
        query = session.query(count, sa.func.avg(Person.w), Person.city).group_by(Person.city)
        assert tuple(query.filter(Person.w == 4).order_by(count.desc()).first()) == near(row[:3])
        n, m = sa.column("n"), sa.column("m")
        text = sa.text(COUNT_AND_MEAN).columns(n, m)
        assert tuple(session.query(n, m).from_statement(text).one()) == near((200, 5))


def test_a_select_that_is_built_again_or_repeats_a_column_is_mapped_too(connection, people):
    for w in (2, 4):
        count, mean, city = sa.func.count(), sa.func.avg(people.c.w + w), people.c.city
        statement = sa.select(count, city, mean, city, count).where(people.c.w == w).group_by(city)
        row = connection.execute(statement.having(count > 1)).one()
        assert row[:5] == near((50, CITIES[w // 2 - 1], 2 * w, CITIES[w // 2 - 1], 50))
        assert (row._mapping[count], row._mapping[mean]) == near((50, 2 * w))
    mean = sa.func.avg(people.c.w)
    row = connection.execute(sa.select(sa.literal_column("1 AS a, COUNT(*) AS b"), mean)).one()
    assert row._mapping[mean] == near(5)


MATCHES = [
    *[("like", "Z%"), ("not_like", "%o"), ("ilike", "zÜ%"), ("ilike", "_SLO"), ("not_ilike", "O%")],
    *[("contains", "sl"), ("icontains", "RICH"), ("startswith", "50"), ("istartswith", "os")],
    *[("endswith", "b"), ("iendswith", "OFF"), ("icontains", "'")],
]
ESCAPED = [
    *[(name, "%_", {"autoescape": True}) for name in ("contains", "icontains")],
    *[(name, "A/", {"autoescape": True}) for name in ("startswith", "istartswith")],
    ("iendswith", "_OFF", {"autoescape": True}),
    ("ilike", "%!%!_O%", {"escape": "!"}),
    ("not_ilike", "%\\%%", {"escape": "\\"}),
]


@pytest.mark.parametrize(("name", "pattern", "options"), [*((*x, {}) for x in MATCHES), *ESCAPED])
def test_each_way_to_match_text_counts_as_duckdb_does(connection, people, name, pattern, options):
    test = getattr(people.c.city, name)(pattern, **options)
    for condition in (test, ~test):
        statement = sa.select(sa.func.count()).where(condition)
        sql = statement.compile(connection, compile_kwargs={"literal_binds": True})
        with duckdb.connect() as raw:
            ((count,),) = raw.register("people", FRAME.astype(object)).sql(str(sql)).fetchall()
        assert connection.scalar(statement) == near(count)


def test_a_column_of_hours_is_reflected_compared_and_read_as_times(tmp_path):
    (tmp_path / "in.csv").write_text("seen\n2024-01-01 00:00\n2024-01-01 13:30\n2024-01-02 00:30\n")
    columns = {"seen": {"range": ["2024-01-01", "2024-01-02"], "step": "hour"}}
    schema = {"source": {"time_zone": "Europe/Oslo"}, "columns": columns}
    g2.PrivateTable(tmp_path / "in.csv", schema, rho=1e10, store=tmp_path / "store")
    engine = sa.create_engine(f"gammatwo:///{tmp_path / 'store'}?std={STD}&min_count=0.5")
    seen, count = sa.Table("data", sa.MetaData(), autoload_with=engine).c.seen, sa.func.count()
    hour = sa.func.date_trunc("hour", seen, type_=sa.DateTime).label("start")
    by_hour = sa.select(hour, count).group_by(hour).order_by(hour)
    starts = [datetime(2024, 1, 1), datetime(2024, 1, 1, 13), datetime(2024, 1, 2)]
    counts_until = {
        datetime(2024, 1, 1): 1,
        datetime(2024, 1, 1, 13, 29, 59): 1,
        datetime(2024, 1, 1, 12, 30, tzinfo=UTC): 2,
        datetime(2024, 1, 2, tzinfo=UTC): 3,
        datetime(2024, 1, 2, tzinfo=timezone(timedelta(hours=12))): 1,
    }
    with engine.connect() as connection:
        assert seen.type.python_type is datetime
        assert connection.scalars(by_hour).all() == starts
        assert connection.scalars(by_hour.where(seen < starts[1])).all() == starts[:1]
        assert pl.read_database(by_hour, connection)["start"].to_list() == starts
        assert pl.read_database(by_hour.where(seen < starts[1]), connection).item(0, 0) == starts[0]
        for end, expected in counts_until.items():
            assert connection.scalar(sa.select(count).where(seen <= end)) == near(expected)
    engine.dispose()


DTYPES = {
    "day": pl.Date,
    "city": pl.String,
    "w": pl.Int64,
    "ok": pl.Boolean,
    "noon": pl.Datetime("us"),
    "span": pl.Duration("us"),
    "late": pl.Float64,
    "d": pl.Date,
    "d_low": pl.Date,
    "n": pl.Float64,
    "n_std": pl.Float64,
}
EVERY_TYPE = """SELECT day, city, w, ok, TIMESTAMP '2024-01-01 12:00' AS noon,
    INTERVAL 36 HOUR AS span,
    CASE WHEN day > DATE '2024-06-01' THEN 0.5 END AS late, MEDIAN(day) AS d, COUNT(*) AS n
    FROM people WHERE city = 'Oslo' AND w = 4 AND ok GROUP BY day, city, w, ok"""


@pytest.mark.parametrize("rest", ["ORDER BY day", "HAVING COUNT(*) > 1", "HAVING COUNT(*) > 999"])
def test_polars_and_pandas_read_every_type_with_nulls_or_no_rows(connection, store, rest):
    sql = f"{EVERY_TYPE} {rest}"
    rows = g2.PrivateTable.open(store).sql(sql, STD).rows
    for source in (dbapi.connect(store, STD), connection):
        frame = pl.read_database(sql, source)
        assert frame.to_dicts() == rows
        assert {name: frame.schema[name] for name in DTYPES} == DTYPES
    days = pd.read_sql(sa.text(sql), connection).day
    assert days.dropna().tolist() == [row["day"] for row in rows if row["day"]]


def test_type_codes_equal_the_type_objects(store):
    cursor = dbapi.connect(store, STD).cursor().execute(EVERY_TYPE)
    codes = [column[1] for column in cursor.description[:5]]
    expected = [dbapi.DATETIME, dbapi.STRING, dbapi.NUMBER, dbapi.NUMBER, dbapi.DATETIME]
    assert codes == expected and set(codes) <= set(expected)
    assert [code != dbapi.NUMBER for code in codes] == [True, True, False, False, True]

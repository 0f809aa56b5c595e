"""Results and stores in other people's tools."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
from matplotlib.figure import Figure

import gammatwo as g2
from gammatwo import dbapi

CITIES = ["it's ?", "<b>$x$", "' OR TRUE --"]
FRAME = pd.DataFrame({"city": CITIES * 100, "order": np.arange(300) % 10 - 5, "day": "2024-03-01"})
COLUMNS = {"city": {"values": CITIES}, "order": {"range": [-5, 5]}}
SCHEMA = {"table": "people", "columns": COLUMNS | {"day": {"range": ["2024-01-01", "2024-12-31"]}}}
BY_CITY = "SELECT city, COUNT(*) AS n FROM people GROUP BY city"


@pytest.fixture
def store(tmp_path):
    FRAME.to_csv(tmp_path / "people.csv")
    g2.PrivateTable(tmp_path / "people.csv", SCHEMA, rho=1e7, store=tmp_path / "people.g2")
    return tmp_path / "people.g2"


def test_a_cursor_binds_each_parameter_as_one_value(store):
    with dbapi.connect(store, std=0.01) as connection, connection.cursor() as cursor:
        sql = """SELECT COUNT(*) AS "n?" FROM people WHERE city = ? AND "order" >= 0-? -- ?
            AND day BETWEEN ? AND ?::DATE AND city <> 'it''s ?' AND ? AND ? IS NULL"""
        values = [CITIES[2], np.int64(-1), datetime(2024, 1, 1), date(2024, 3, 1), True, None]
        assert cursor.execute(sql, values).fetchone()[0] == pytest.approx(40, abs=0.1)
        assert cursor.fetchone() is None
        assert [column[:2] for column in cursor.execute(BY_CITY).description] == [
            ("city", dbapi.STRING),
            ("n", dbapi.NUMBER),
            ("n_std", dbapi.NUMBER),
        ]
        assert [len(cursor.fetchmany(3)), len(cursor.fetchall()), cursor.rowcount] == [3, 1, 4]
        for bad in ([], [1, 2], [b"x"], [float("nan")], {"a": 1}):
            with pytest.raises(dbapi.ProgrammingError, match="parameter"):
                cursor.execute("SELECT COUNT(*) FROM people WHERE city = ?", bad)
    with pytest.raises(dbapi.InterfaceError, match="closed"):
        cursor.execute(BY_CITY)
    with pytest.raises(dbapi.OperationalError, match="cannot pay"):
        dbapi.connect(store, std=1e-9).cursor().execute(BY_CITY)


def test_pandas_and_sqlalchemy_core(store):
    engine = sa.create_engine(f"gammatwo:///{store}?std=0.01&min_count=1")
    frame = pd.read_sql(BY_CITY, engine)
    assert frame.city.tolist() == CITIES and frame.n.tolist() == pytest.approx([100] * 3, abs=0.1)
    with pytest.warns(UserWarning, match="SQLAlchemy"):
        assert len(pd.read_sql(BY_CITY, dbapi.connect(store, 0.01))) == 4
    (metadata := sa.MetaData()).reflect(engine)
    people = metadata.tables["people"].c
    assert [x.type.python_type for x in people] == [str, int, date]
    mean = sa.func.sum(people.order) / sa.func.count()
    statement = (
        sa.select(people.city, people.day, sa.func.count(), mean.label("mean"))
        .where(people.order.in_([-5, -4, 2]), people.day >= date(2024, 2, 1))
        .where(people.city.contains("'"))
        .group_by(people.city, people.day)
        .order_by(people.city.desc())
        .offset(1)
    )
    with engine.connect() as connection:
        (row,) = connection.execute(statement).all()
    assert (row.city, row.day) == (CITIES[2], date(2024, 3, 1)) and row.mean_std < 0.01
    assert (row.count_1, float(row.mean)) == pytest.approx((30, -7 / 3), abs=0.1)
    assert len(pd.read_sql(statement, engine)) == 1
    with pytest.raises(sa.exc.ArgumentError, match="std"):
        sa.create_engine(f"gammatwo:///{store}?sdt=1")
    engine.dispose()


def test_a_result_as_frames_a_notebook_table_and_a_plot():
    table = g2.PrivateTable(FRAME, SCHEMA, rho=1e7)
    result = table.sql(BY_CITY.replace("AS n", 'AS n, MEDIAN(day) d, AVG("order") m'), 0.01)
    assert result.to_polars().to_dicts() == result.to_arrow().to_pylist() == result.rows
    page = result._repr_html_()
    assert page.count("<tr>") == 5 and "&lt;b&gt;" in page and "<b>" not in page
    for column in (None, "d", "m"):
        axes = result.plot(column, ax=Figure().subplots())
        axes.figure.canvas.draw()
        assert [label.get_text() for label in axes.get_xticklabels()] == CITIES
        assert "1 of the 4 groups are hidden" in axes.get_title("right")
    assert axes.lines[1].get_ydata().tolist() == [end[0] for end in result.interval("m")]
    empty = table.sql(BY_CITY, 1, min_count=1e9)
    assert empty.to_polars().columns == empty.to_arrow().column_names == empty.columns
    assert not empty.plot(ax=Figure().subplots()).get_xticklabels()


def test_within_and_a_warning_of_empty_groups(tmp_path):
    frame, store = pd.DataFrame({"k": [1, 2] * 5000}), tmp_path / "store"
    frame.to_csv(tmp_path / "t.csv")
    g2.PrivateTable(tmp_path / "t.csv", {"columns": {"k": {"range": [1, 9]}}}, 1, store=store)
    counts = "SELECT k, COUNT(*) n FROM t GROUP BY k"
    _, n, std = dbapi.connect(store, within=0.05).cursor().execute(counts).fetchone()
    assert 0.002 < 1.96 * std / n < 0.0501
    with pytest.warns(UserWarning, match="outer aggregate"):
        dbapi.connect(store, within=0.05).cursor().execute(f"SELECT AVG(n) FROM ({counts})")
    engine = sa.create_engine(f"gammatwo:///{store}?within=0.01&min_count=auto")
    shown = pd.read_sql(counts, engine)
    assert len(shown) < 6 and 1.96 * shown.n_std[0] < 0.0101 * shown.n.max()
    engine.dispose()
    with pytest.raises(dbapi.ProgrammingError, match="not both"):
        dbapi.connect(store, 20, within=0.05)

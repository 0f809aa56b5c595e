"""PostgreSQL and Spark, started here on loopback, against DuckDB."""

import itertools
import warnings
from contextlib import closing
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import psycopg
import pyarrow as pa
import pytest

import analyst
import days
import gammatwo as g2
from engines import load
from gammatwo.schema.schema import load_schema
from gammatwo.sources.opening import open_counts
from gammatwo.sources.remote import POSTGRES, SPARK
from gammatwo.testing import seeded_noise
from generated import Case, check
from sql import test_expressions
from support import NEGLIGIBLE, exact_counts, exact_table, force_route

TEXTS = ["it's", "a\\b", "É", "${x}"]
DAYS = [date(1999, 12, 20) + timedelta(4 * i) for i in range(20)]
SPAN = [date(1999, 12, 29), date(2000, 2, 20)]
ZONE = {"time_zone": "America/Denver"}
# For each column: its declaration, its type, and what it may hold.
COLUMNS = {
    'select "a"; --': ({"range": [-2, 3]}, "BIGINT", list(range(-4, 6))),
    "Größe `%s`": ({"bins": [0, 0.1, 5, np.inf]}, "DOUBLE", [-1.0, 0.0, 0.1, 7.0, np.nan, np.inf]),
    "a.b": ({"values": TEXTS}, "TEXT", [*TEXTS, " é ", "other", ""]),
    "week": ({"range": SPAN, "step": "week"}, "DATE", DAYS),
    "month": (
        {"range": SPAN, "step": "month"},
        "TIMESTAMP",
        [datetime(*d.timetuple()[:3], 23) for d in DAYS],
    ),
    "as text": ({"bins": [0, 10, 1e6]}, "TEXT", ["3", " 12.5", "1e+05", "7,5", "n/a"]),
    "zoned": ({"range": SPAN}, "TEXT", ["2000-01-01T22:00:07.5-05:00", "2000-01-05 01:00Z"]),
    "flag": ({"values": [False, True]}, "BOOLEAN", [False, True]),
    "Person": (None, "TEXT", [*map(str, range(60)), "007"]),
}
DECLARED = {name: own[0] for name, own in COLUMNS.items() if own[0]}
PICKS = np.random.default_rng(0).integers(0, 10**6, (500, len(COLUMNS)))
ROWS = [
    tuple(
        [*own[2], None][i % (len(own[2]) + 1)] for i, own in zip(row, COLUMNS.values(), strict=True)
    )
    for row in PICKS
]


def definition(dialect):
    types = {"TEXT": dialect.text, "DOUBLE": dialect.double}
    types |= {"TIMESTAMP": "TIMESTAMP_NTZ"} if dialect is SPARK else {}
    return ", ".join(f"{dialect.name(k)} {types.get(v[1], v[1])}" for k, v in COLUMNS.items())


def load_my_table(source):
    if not isinstance(source, str):
        source.createDataFrame(as_arrow(), definition(SPARK)).createOrReplaceTempView("`My table`")
        return
    with psycopg.connect(source) as connection:
        connection.execute(f'CREATE TABLE "My table" ({definition(POSTGRES)})')
        marks = ", ".join(["%s"] * len(COLUMNS))
        connection.cursor().executemany(f'INSERT INTO "My table" VALUES ({marks})', ROWS)


def as_arrow():
    return pa.table(dict(zip(COLUMNS, map(list, zip(*ROWS, strict=True)), strict=True)))


def check_derived_sums(source, name, frame, schema, statements):
    """With the same noise, equal sums give equal answers. Engines may round a row differently."""
    load(source, name, frame)
    tables = []
    for each in (source, frame):
        with seeded_noise(3):
            tables.append(exact_table(each, schema | {"table": name}))
    for sql in statements:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* within noise of empty")
            theirs, ours = (x.sql(sql.replace("FROM t", f"FROM {name}"), 0.01) for x in tables)
        pd.testing.assert_frame_equal(theirs.to_pandas(), ours.to_pandas(), obj=sql, atol=1e-5)


def check_expressions(source, engine):
    case, risky = analyst.Analyst(5), test_expressions
    case.schema["unit"]["max_rows"] = 2
    asked = [case.statement() for _ in range(2 if engine == "spark" else 25)]
    asked += ["SELECT ok, SUM(price * (1 - rate)), COUNT(DISTINCT id) FROM t GROUP BY ok"]
    check_derived_sums(source, "derived", case.frame, case.schema, asked)
    frame = pa.Table.from_pandas(pd.concat([risky.USUAL, risky.AWKWARD]), preserve_index=False)
    sums = [f"SUM({risky.clamped(expression)})" for expression in risky.RISKY]
    sums = (
        [" + ".join(sums)] if engine == "postgres" else [f"SUM({' + '.join(x[3:] for x in sums)})"]
    )
    check_derived_sums(source, "risky", frame, risky.SCHEMA, [f"SELECT {sums[0]} FROM t"])


def check_generated_statements(source, engine, monkeypatch):
    """Spark takes a second for each count, so it gets fewer."""
    seeds = iter(seed for seed in itertools.count() if len(Case(seed).frame) >= 60)
    for route in ["cell", "split", "lumped", "mixed"] * (1 if engine == "spark" else 3):
        case, name = Case(seed := next(seeds)), f"generated{seed}"
        load(source, name, case.frame)
        with monkeypatch.context() as patched:
            force_route(route, patched)
            table = exact_table(source, {"table": name, "columns": case.declared})
            asked = [case.statement() for _ in range(1 if engine == "spark" else 3)]
            results = [
                table.sql(sql.replace("FROM t", f"FROM {name}"), NEGLIGIBLE) for sql in asked
            ]
        check(case, asked, results)


def check_growth(source, engine):
    """Each engine seals the same rows as DuckDB, and notices a change of one."""
    frame = pa.Table.from_pandas(days.sales(100, 10), preserve_index=False)
    schema = days.schema(max_rows=2) | {"table": "sales"}
    load(source, "sales", frame)
    tables, sql = [], "SELECT shop, SUM(paid) FROM sales WHERE day >= CURRENT_DATE - 3 GROUP BY 1"
    for each in (source, frame):
        with seeded_noise(3):
            tables.append(exact_table(each, schema))
        tables[-1].advance(days.day(5))
    asked = [sql] if engine == "spark" else [sql, sql.replace("SUM(paid", "COUNT(DISTINCT id")]
    theirs, ours = ([x.sql(text, 0.01).rows for text in asked] for x in tables)
    seals = [x._session.mechanism.state.seal.fingerprints.tolist() for x in tables]
    assert theirs == ours and seals[0] == seals[1]


def test_a_live_table_grows_and_a_change_is_noticed_as_it_is_read(postgres):
    frame = days.sales(300, 20)
    load(postgres, "t", pa.Table.from_pandas(frame[:150], preserve_index=False))
    table = exact_table(postgres, days.schema() | {"table": "t"})
    table.advance(days.day(5))
    with closing(psycopg.connect(postgres, autocommit=True)) as connection:
        rows = frame[150:].to_numpy().tolist()
        connection.cursor().executemany("INSERT INTO t VALUES (%s, %s, %s, %s, %s)", rows)
        days.agrees(table, frame, days.count())
        table.advance(days.day(15))
        connection.execute("UPDATE t SET shop = 'a' WHERE day = '2024-01-03'")
    days.agrees(table, frame, days.last(7) + " AND items > 2")
    with pytest.raises(g2.DataChanged, match="2024-01-03"):
        table.sql(days.count("shop = 'b'"), 1)


@pytest.mark.parametrize("engine", ["postgres", pytest.param("spark", marks=pytest.mark.slow)])
def test_marginals_are_duckdbs(engine, request, monkeypatch):
    source = request.getfixturevalue(engine)
    load_my_table(source)
    for unit in ({}, {"unit": {"column": "person", "max_rows": 3}}):
        schema = load_schema({"table": "My table", "columns": DECLARED, "source": ZONE, **unit})
        reports, found = [], []
        for own in (source, as_arrow()):
            with warnings.catch_warnings(record=True, action="always") as caught:
                found.append(open_counts(own, schema, report=bool(unit)))
            lines = [
                str(w.message).splitlines() for w in caught if w.category is g2.UnmatchedValues
            ]
            reports.append([line.partition("such as")[0] for line in itertools.chain(*lines)])
        assert found[0].fingerprint == found[1].fingerprint and reports[0] == reports[1]
        for block in [(), (1, 3), tuple(range(len(DECLARED)))]:
            np.testing.assert_array_equal(found[0].marginal(block), found[1].marginal(block))
    check_generated_statements(source, engine, monkeypatch)
    check_expressions(source, engine)
    check_growth(source, engine)
    load(source, "visits", pa.table({"id": np.arange(400) // 2, "k": ["a", "b"] * 200}))
    found = g2.PrivateTable(source, {"table": "visits"}, rho=1e3, unit="id").schema
    assert found["unit"]["max_rows"] == 2 and found["columns"]["k"]["values"][:2] == ["a", "b"]
    select = "SELECT CAST('2000-01-02 03:00:00+00:00' AS TIMESTAMP{}) AS d, CAST(0.7 AS REAL) AS x"
    if engine == "spark":
        source.sql("CREATE TEMP VIEW one AS " + select.format(""))
    else:
        with psycopg.connect(source) as connection:
            connection.execute("CREATE VIEW one AS " + select.format("TZ"))
    columns = {"d": {"range": ["2000-01-01", "2000-01-02"]}, "x": {"bins": [0, 0.7, 1]}}
    schema = load_schema({"table": "one", "columns": columns, "source": ZONE})
    assert open_counts(source, schema, report=False).marginal((0, 1))[0, 1] == 1


def test_collations_and_domains_read_as_plain_text(postgres):
    with psycopg.connect(postgres) as connection:
        connection.execute(
            "CREATE COLLATION loose "
            "(provider = icu, locale = 'und-u-ks-level1', deterministic = false);"
            "CREATE DOMAIN words AS TEXT; CREATE DOMAIN dated AS words;"
            'CREATE TABLE t (a TEXT COLLATE "C", b TEXT COLLATE loose, c dated, d words);'
            "INSERT INTO t VALUES ('x', 'é', '2/1/2000', '1.500'), ('x', 'e', '2/1/2000', '1.500')"
        )
    columns = {"a": {"values": ["x"]}, "b": {"values": ["e", "é"]}}
    columns |= {"c": {"range": ["2000-01-01", "2000-02-01"]}, "d": {"bins": [1000, 2000]}}
    schema = {"table": "t", "columns": columns, "source": {"date_order": "dmy", "decimal": ","}}
    schema["unit"] = {"column": "b", "max_rows": 1}
    found = exact_counts(g2.PrivateTable(postgres, schema, rho=1e13), "a, b, c, d")
    assert found == {("x", b, date(2000, 1, 2), "[1000, 2000)"): 1 for b in "eé"}


def test_a_store_holds_no_password_and_notices_changed_rows(postgres, tmp_path, monkeypatch):
    load_my_table(postgres)
    schema, path = (
        {"table": "public.My table", "columns": {"flag": DECLARED["flag"]}},
        tmp_path / "s",
    )
    first = g2.PrivateTable(postgres, schema, epsilon=1, store=path)
    assert b"hunter2" not in path.read_bytes()
    sql = 'SELECT COUNT(*) AS n FROM "My table"'
    with pytest.raises(ConnectionError, match="PGPASSWORD"):
        g2.PrivateTable.open(path).sql(sql, 50)
    monkeypatch.setenv("PGPASSWORD", "hunter2")
    assert abs(g2.PrivateTable.open(path).sql(sql, 10).rows[0]["n"] - len(ROWS)) < 60
    with closing(psycopg.connect(postgres, autocommit=True)) as connection:
        connection.execute('UPDATE "My table" SET flag = true WHERE flag IS NULL')
    with pytest.raises(g2.DataChanged):
        first.sql(sql, 8)

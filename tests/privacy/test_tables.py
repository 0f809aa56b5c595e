"""Known faults of private SQL, and the audit, whose false-alarm rate is in tests/audit.py."""

import copy
import functools
import itertools
import warnings
from datetime import date

import duckdb
import numpy as np
import pandas as pd
import pytest

import gammatwo as g2
from audit import audit, cut_the_noise
from gammatwo.privacy.curator import Curator, FixedSource
from gammatwo.privacy.custody import SEEDED_SOURCE
from gammatwo.schema.schema import load_schema
from gammatwo.sources import opening
from gammatwo.statements import cache
from gammatwo.testing import seeded_noise
from support import NEGLIGIBLE, exact_counts, exact_table

COLUMNS = {"a": {"range": [-1, 1]}, "b": {"values": ["x"]}}
CELLS = list(itertools.product([-1, 0, 1, None], ["x", None]))
FRAME = pd.DataFrame([*CELLS, *[(1, "x")] * 40], columns=["a", "b"]).assign(id=range(48))
ASKED = {
    "SELECT COUNT(*) AS n FROM t WHERE a >= 0": lambda a, b: a in (0, 1),
    "SELECT SUM(a) AS n FROM t WHERE b = 'x'": lambda a, b: (a or 0) * (b == "x"),
    "SELECT COUNT(*) AS n FROM t WHERE a = 1 OR b IS NULL": lambda a, b: a == 1 or b is None,
}
BY_KEY = "SELECT b, COUNT(*) AS n FROM t WHERE a < 1 GROUP BY b"
# The last statement is loose, and reveals the whole estimate.
EVERYTHING = "SELECT a, b, COUNT(*) AS n FROM t GROUP BY a, b"
WEIGHTS = [
    *ASKED.values(),
    *(lambda a, b, key=key: a in (-1, 0) and b == key for key in ("x", None)),
]
Q = np.vstack([[[weight(*cell) for cell in CELLS] for weight in WEIGHTS], np.eye(8)])


def audited(monkeypatch, frame, schema, truth, rows_per_person):
    """Loading and parsing are the same in every run, so they are done once."""
    counts = opening.open_counts(frame, load_schema(schema), report=False)
    marginals, statements = {}, {}
    read, parse = counts.marginal, cache.Statement
    counts.marginal = lambda b: marginals[b] if b in marginals else marginals.setdefault(b, read(b))
    monkeypatch.setattr(opening, "open_counts", lambda *_, **__: counts)
    monkeypatch.setattr(
        cache,
        "Statement",
        lambda s, *rest: statements.get(s) or statements.setdefault(s, parse(s, *rest)),
    )

    def session():
        table = g2.PrivateTable(frame, schema, rho=8.0)
        rows = [row for sql in [*ASKED, BY_KEY] for row in table.sql(sql, 20)]
        rows += table.sql(EVERYTHING, 1e3).rows
        return [row["n"] for row in rows], [row["n_std"] for row in rows], table.spent.rho

    return audit(session, Q @ truth, rows_per_person * Q.T, runs=1500)


@pytest.mark.parametrize("form", ["cell", "span", "split", "lumped", "mixed"], indirect=True)
@pytest.mark.slow
def test_the_audit_finds_nothing_in_any_form(form, monkeypatch):
    assert audited(monkeypatch, FRAME, {"columns": COLUMNS}, [1, 1, 1, 1, 41, 1, 1, 1], 1) == set()


def test_the_audit_finds_nothing_with_a_person_of_many_rows(monkeypatch):
    frame = FRAME.assign(id=[*range(8), *[99] * 40])
    schema = {"columns": COLUMNS, "unit": {"column": "id", "max_rows": 3}}
    assert audited(monkeypatch, frame, schema, [1, 1, 1, 1, 4, 1, 1, 1], 3) == set()


VISITS = pd.DataFrame(
    {"id": [1, 2, 2, 3, *[9] * 30], "k": [*"abac", *"abc" * 10], "x": [1, 2.5, 7, -3, *[99] * 30]}
)
PEOPLE = {
    "columns": {"k": {"values": list("abc")}, "x": {"bounds": [-4, 8]}},
    "unit": {"column": "id", "max_rows": 3},
}
DERIVED = {
    "persons": "SELECT k, COUNT(DISTINCT id) n FROM t WHERE x > 0.5 GROUP BY k ORDER BY k",
    "values": "SELECT COUNT(DISTINCT x) n FROM t",
    "sum": "SELECT SUM(x * x) - 32 * COUNT(*) n FROM t",
    "share": "SELECT k, SUM(SUM(x / 2)) OVER (ORDER BY k) n FROM t GROUP BY k ORDER BY k",
}
# All the ways that a newcomer can fill up to three rows, from the extremes and some values between.
NEWCOMERS = [
    pd.DataFrame(rows, columns=["k", "x"]).astype({"x": float}).assign(id=77)
    for size in (1, 3)
    for rows in itertools.combinations_with_replacement(
        [("a", 8), ("b", 7.5), ("c", 6), ("a", -4), ("a", 0), (None, None)], size
    )
]


def plain(frame, sql):
    """Every group has a row that counts for nothing, so that DuckDB lists it."""
    nobody = pd.DataFrame({"k": [*"abc", None], "x": 1e-9 if "OVER" in sql else 0.6, "id": None})
    t = frame.assign(x=frame.x.astype(float).clip(-4, 8))
    t = pd.concat([t, nobody]) if "GROUP" in sql else t
    return duckdb.from_df(t).query("t", sql).df().n.to_numpy(float)


@pytest.mark.parametrize("sql", DERIVED.values(), ids=DERIVED)
@pytest.mark.slow
def test_the_audit_of_derived_numbers_with_a_person_of_many_rows(sql, monkeypatch):
    frame = VISITS.assign(k=[*"abac", *"a" * 30])
    table = exact_table(frame, PEOPLE)
    mechanism, empty = table._session.mechanism, table._session.mechanism.state
    mechanism._curator._source = FixedSource(functools.cache(mechanism._curator._source.marginal))

    def session():
        mechanism.state, mechanism._curator.seeded = empty, SEEDED_SOURCE.get()
        rows = table.sql(sql, 20).rows
        return [row["n"] for row in rows], [row["n_std"] for row in rows], table.spent.rho

    truth = plain(frame[:7], sql)
    shifts = [plain(pd.concat([frame[:7], rows]), sql) - truth for rows in NEWCOMERS]
    assert audit(session, truth, shifts, runs=1000) == set()
    if "DISTINCT" in sql:  # these leak all that they are charged
        cut_the_noise(monkeypatch)
        assert "leakage" in audit(session, truth, shifts, runs=1000)


def test_no_person_moves_a_derived_block_by_more_than_it_is_charged(monkeypatch):
    """With the same noise, the released values move by exactly what the person leaks."""
    released, measure = {}, Curator._measure

    def recorded(self, rows, *given):
        noisy, block = measure(self, rows, *given), rows.block
        released.setdefault(block, []).extend(np.ravel(noisy))
        return noisy

    def session(frame):
        released.clear()
        with seeded_noise(1):
            table = exact_table(frame, PEOPLE)
        table.sql_many([*DERIVED.values(), "SELECT x > 7.7, STDDEV(x) FROM t GROUP BY 1"], 1)
        return table, {block: np.array(values) for block, values in released.items()}

    monkeypatch.setattr(Curator, "_measure", recorded)
    table, before = session(VISITS)
    afters = [session(pd.concat([VISITS, rows]))[1] for rows in NEWCOMERS[::2]]
    afters.append(session(VISITS[:4])[1])
    moved = np.array([[np.square(x[b] - before[b]).sum() for b in before] for x in afters])
    ledgers = table._session.mechanism.state.account.ledgers
    charged = np.array([9 * ledgers[block].peak / 2**80 for block in before])
    assert (moved.max(axis=0) <= charged * (1 + 1e-11)).all()
    assert (moved.max(axis=0) >= 0.1 * charged).all()
    assert 2 * table.spent.rho == pytest.approx(charged.sum())


@pytest.mark.parametrize("form", ["span", "split", "lumped", "mixed"], indirect=True)
@pytest.mark.slow
def test_the_audit_catches_noise_cut_by_15_percent(form, monkeypatch):
    cut_the_noise(monkeypatch)
    assert audited(monkeypatch, FRAME, {"columns": COLUMNS}, [1, 1, 1, 1, 41, 1, 1, 1], 1)


@pytest.mark.parametrize("form", ["lumped"], indirect=True)
@pytest.mark.parametrize("where", ["TRUE", "a >= 0"], ids=["repeated", "lumped"])
def test_where_the_ledger_is_tight_the_audit_sees_the_leak_itself(form, monkeypatch, where):
    """One statement leaks all that it is charged, so less noise is more than was reported."""
    sql = f"SELECT b, COUNT(*) AS n FROM t WHERE {where} GROUP BY b"
    Q = np.array(
        [[b == key and (where == "TRUE" or a in (0, 1)) for a, b in CELLS] for key in ("x", None)],
        dtype=float,
    )
    table = exact_table(FRAME, {"columns": COLUMNS})
    mechanism, empty = table._session.mechanism, table._session.mechanism.state

    def session():
        mechanism.state, mechanism._curator.seeded = empty, SEEDED_SOURCE.get()
        rows = table.sql(sql, 20).rows
        return [row["n"] for row in rows], [row["n_std"] for row in rows], table.spent.rho

    truth = Q @ [1, 1, 1, 1, 41, 1, 1, 1]
    assert audit(session, truth, Q.T, runs=1500) == set()
    cut_the_noise(monkeypatch)
    assert "leakage" in audit(session, truth, Q.T, runs=1500)


def test_bad_values_go_to_other_and_no_query_fails_or_warns():
    columns = {"x": {"bins": [0, 5]}, "d": {"range": [date(2000, 1, 1), date(2000, 1, 3)]}}
    frame = pd.DataFrame(
        {
            "x": [np.nan, np.inf, -np.inf, 1e308, None, 1.0],
            "d": ["0000-00-00", "9999-12-31", "2000-02-30", "\x00", None, "2000-01-02"],
        }
    )
    table = exact_table(frame, {"columns": columns})
    with warnings.catch_warnings(action="error"):
        found = exact_counts(table, "x, d")
        table.sql("SELECT AVG(x), MEDIAN(x), QUANTILE(d, 0.5), SUM(x) FROM t GROUP BY d", 0.1)
    assert found == {(None, None): 5, ("[0, 5)", date(2000, 1, 2)): 1}


def test_an_empty_table_looks_like_any_other(seeded):
    with pytest.warns(g2.UnmatchedValues, match="no rows"):
        empty = g2.PrivateTable(FRAME[:0], {"columns": COLUMNS}, epsilon=1)
    full = g2.PrivateTable(FRAME, {"columns": COLUMNS}, epsilon=1)
    ours, theirs = (table.sql(EVERYTHING, 10).to_pandas() for table in (empty, full))
    assert ours.drop(columns="n").equals(theirs.drop(columns="n")) and empty.spent == full.spent
    assert (ours.n != 0).all() and (ours.n.abs() < 50).all()


def test_nothing_is_read_from_the_data_to_make_a_schema():
    table = exact_table(FRAME.assign(b="rare"), {"columns": COLUMNS})
    assert exact_counts(table, "b") == {(None,): 48}
    with pytest.raises(ValueError, match="no column 'id'"):
        table.sql("SELECT COUNT(id) FROM t")


@pytest.mark.parametrize("ends", [[-1000, 3], [10**12, 10**12 + 3]])
def test_lopsided_bounds_are_charged_at_their_largest(ends):
    table = exact_table(pd.DataFrame({"a": ends}), {"columns": {"a": {"range": ends}}})
    row = table.sql("SELECT SUM(a) AS s FROM t", std=2).rows[0]
    assert 2 * table.spent.rho >= (max(map(abs, ends)) / row["s_std"]) ** 2


def test_a_person_keeps_the_same_few_rows_however_they_are_spelled_or_ordered(rng):
    frame = pd.DataFrame(
        {"id": rng.choice(["7", " 007", "7.0"], 300), "a": rng.integers(-1, 2, 300)}
    )
    frame = pd.concat([frame, pd.DataFrame({"id": ["8"] * 50 + [None] * 9, "a": None})]).assign(
        b="x"
    )
    schema = {"columns": COLUMNS, "unit": {"column": "id", "max_rows": 5}}
    found = [
        exact_counts(exact_table(frame.sample(frac=1, random_state=i), schema), "a")
        for i in range(3)
    ]
    assert found[0] == found[1] == found[2]
    assert (sum(found[0].values()), found[0].pop((None,))) == (10, 5)
    assert exact_counts(exact_table(frame[:300], schema), "a") == found[0]


def test_several_aggregates_are_one_charge_all_or_nothing(form):
    table = g2.PrivateTable(FRAME, {"columns": COLUMNS}, rho=0.5)
    sql = "SELECT COUNT(*), SUM(a), COUNT_IF(a = 0), MEDIAN(a) FROM t GROUP BY b"
    assert table.quote("SELECT COUNT(*) FROM t", 1.1).rho < 0.5 < table.quote(sql, 1.1).rho
    with pytest.raises(g2.BudgetExceeded) as refusal:
        table.sql(sql, 1.1)
    assert table.spent.rho == 0
    table.sql(sql, refusal.value.affordable_std)
    assert 0.3 < table.spent.rho <= 0.5


def test_a_table_cannot_be_copied():
    table = exact_table(FRAME, {"columns": COLUMNS})
    table.sql(EVERYTHING, NEGLIGIBLE)
    for duplicate in (copy.copy, copy.deepcopy):
        with pytest.raises(TypeError, match="twice"):
            duplicate(table)


def test_a_repeat_takes_in_what_was_measured_since(form):
    table = g2.PrivateTable(FRAME, {"columns": COLUMNS}, rho=8.0)
    sql = "SELECT b, COUNT(*) AS n, AVG(a) AS m FROM t GROUP BY b"
    first = table.sql(sql, 20)
    assert not table.sql(EVERYTHING, 1).free
    again = table.sql(sql, 20)
    assert again.free and again.rows == table.sql(sql + " ", 20).rows
    assert again.rows[0]["n_std"] < 0.5 * first.rows[0]["n_std"]
    assert not table.sql(sql, 0.9).free

"""The cache gives the statement that compiling the whole text gives, and stays within its bound."""

from types import SimpleNamespace

import pytest

from analyst import Analyst
from gammatwo.schema.schema import load_schema
from gammatwo.sql.lower import CompileOptions
from gammatwo.statements import cache
from gammatwo.statements.statement import Statement

COLUMNS = {name: {"range": [0, 9]} for name in ("a", "offset", "and")}
COLUMNS |= {"b": {"values": ["x AND y", "--", "it's", "5", "/*"]}, "r": {"bounds": [0, 1]}}
TESTS = [
    *["a > {0}", "a BETWEEN {0} AND {1}", "NOT a = {0}", "a IN ({0}, {1})", "{0} < a", "a > -{0}"],
    *["a < {0} OR r > 0.{1}", "(a = {0} OR a = {1} AND r < 0.5)", "r >= 0.{0}{1}5", "a > 1{0}"],
    *["b = 'x AND y'", "b <> '--' -- or 'this\n", "b = 'it''s' /* AND a = {0} */", "b = '/*'"],
    *["b = '{0}'", "b = {0}", '"and" = {0}', "t.offset > {0}", "a < 1 + offset", "k > {0}"],
    *["CASE WHEN a > {0} AND r > 0 THEN b = '5' END", "a NOT BETWEEN {0} AND {1} IS TRUE"],
    *["a = {0}e0", "a > (SELECT 1)", "COUNT(*) > 1", "a =", "a = {0} LIMIT 1", "a + {0} > {1}"],
]
SELECTS = [
    "SELECT COUNT(*) FROM t {}",
    "select a AS k, AVG(r) FILTER (WHERE a > 99 OR a < 3) FROM t {} GROUP BY k ORDER BY 2 LIMIT 3;",
    "SELECT b, a // 4 FROM t {} GROUP BY ROLLUP (1, 2) HAVING COUNT(*) > 1 AND SUM(a) < 9",
]


PLAIN = CompileOptions()


def cache_of(schema, size=10_000):
    return cache.PreparedStatements(schema, lambda _, x: SimpleNamespace(statement=x, size=size))


@pytest.fixture
def compiled(monkeypatch):
    """Lists the texts that the cache compiles whole."""
    texts = []
    monkeypatch.setattr(cache, "Statement", lambda *x: texts.append(x[0]) or Statement(*x))
    return texts


def meaning(make, *arguments):
    try:
        made = make(*arguments)
    except ValueError as error:
        return str(error)
    statement = getattr(made, "statement", made)
    asked = [
        (x.condition, x.weights, x.groups.keys, x.groups.places.tolist()) for x in statement.queries
    ]
    return statement.columns, statement._notes, asked


def test_a_statement_compiled_in_parts_is_the_one_compiled_whole(rng, compiled):
    schema = load_schema({"columns": COLUMNS})
    statements, reused = cache_of(schema), set()
    for _ in range(700):
        tests = [x.format(*rng.integers(0, 10, 2)) for x in rng.choice(TESTS, rng.integers(0, 3))]
        sql = rng.choice(SELECTS).format("WHERE " * bool(tests) + " AND ".join(tests))
        assert meaning(statements.prepared, sql, PLAIN) == meaning(Statement, sql, schema, PLAIN)
        reused.add(sql)
    assert len(reused - set(compiled)) > 150


def test_so_is_a_generated_one_under_other_conditions():
    analyst = Analyst(3)
    schema = load_schema(analyst.schema)
    statements, options = cache_of(schema), CompileOptions(0.5)
    for _ in range(12):
        select = f"SELECT {analyst.pick(['city', 'age // 5', 'price > 20'])}, {analyst.total()}"
        for _ in range(4):
            tests = f"{analyst.condition(0)} AND {analyst.condition(0)}"
            sql = f"{select} FROM t WHERE {tests} GROUP BY 1"
            in_parts = meaning(statements.prepared, sql, options)
            assert in_parts == meaning(Statement, sql, schema, options), sql


def above(number):
    return f"SELECT b, COUNT(*) AS n FROM t WHERE a > {number} GROUP BY b"


def test_one_made_from_another_has_its_own_tree_and_labels(compiled):
    statements = cache_of(load_schema({"columns": COLUMNS}))
    first, second = (statements.prepared(above(x), PLAIN).statement for x in (1, 2))
    assert compiled == [above(1)]
    assert "Filter a > 1" in str(first.tree) and "Filter a > 2" in str(second.tree)
    assert second.labels == ["COUNT(*) by b where a > 2"]


def test_an_entry_is_found_by_its_text_or_outline_and_its_options():
    statements = cache_of(load_schema({"columns": COLUMNS}))
    assert statements.cached(above(1), PLAIN) is None
    prepared = statements.prepared(above(1), PLAIN)
    assert statements.cached(above(1), PLAIN) is prepared
    assert statements.cached(f"/* request 7 */ {above(1)}", PLAIN) is prepared
    assert statements.cached(above(1), CompileOptions(min_count=5)) is None


def test_the_oldest_entries_go_first_but_parts_in_use_stay(compiled, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 1 << 20)
    statements = cache_of(load_schema({"columns": COLUMNS}))
    for number in range(200):
        statements.prepared(above(number), PLAIN)
    kept = [x for x in range(200) if statements.cached(above(x), PLAIN)]
    assert kept == list(range(kept[0], 200)) and 20 < len(kept) < (1 << 20) / 10_000
    assert compiled == [above(0)]


def test_a_large_statement_is_not_kept():
    statements = cache_of(load_schema({"columns": COLUMNS}), size=cache.MOST_BYTES // 4)
    statements.prepared(above(1), PLAIN)
    assert statements.cached(above(1), PLAIN) is None

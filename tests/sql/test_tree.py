"""Each stage is tested on its own: text to tree, tree to tree, and tree to linear queries."""

import dataclasses
from textwrap import dedent

import pytest
from sqlglot import exp

from gammatwo.schema.schema import load_schema
from gammatwo.sql import relation, rewrites
from gammatwo.sql.bind import bind
from gammatwo.sql.dialect.script import explained
from gammatwo.sql.dialect.syntax import written
from gammatwo.sql.lower import CompileOptions, lower
from gammatwo.sql.parse import parse_query
from gammatwo.statements.statement import Statement

COLUMNS = {"age": {"range": [0, 9]}, "sex": {"values": ["F", "M"]}, "wage": {"bounds": [0, 50]}}
DAYS = {"range": ["2020-01-01", "2021-12-31"]}
SCHEMA = load_schema({"table": "t", "columns": COLUMNS | {"day": DAYS}})
BY_SEX = "SELECT sex, COUNT(*) AS n FROM t GROUP BY sex"


def bound(sql):
    return bind(parse_query(sql), SCHEMA)


def rewritten(sql):
    return rewrites.rewrite(bound(sql), SCHEMA)


def is_tree(tree, text):
    assert str(tree) == dedent(text).strip()


def first(tree, kind):
    return next(node for node in relation.nodes_of(tree) if isinstance(node, kind))


def extracted(sql):
    tree = rewrites.expand_grouping_sets(rewrites.merge_subqueries(bound(sql)))
    return rewrites.extract_aggregates(tree, SCHEMA)


def test_binding_gives_a_node_for_each_clause_and_resolves_aliases_and_positions():
    tree = bound(
        "SELECT DISTINCT SEX, age // 5 AS band, COUNT(*) n FROM t p WHERE p.wage > 3 GROUP BY 1, "
        "band HAVING n > 2 QUALIFY RANK() OVER (ORDER BY n) < 4 ORDER BY SUM(age) DESC, 1 "
        "LIMIT 3 OFFSET 1"
    )
    is_tree(
        tree,
        """
        Project sex, band, n
          Limit 3 OFFSET 1
            Sort _5 DESC, sex
              Distinct
                Filter _4
                  Project sex, age // 5 AS band, COUNT(*) AS n, {rank} AS _4, SUM(age) AS _5
                    Filter COUNT(*) > 2
                      Group by (sex), (age // 5)
                        Filter wage > 3
                          Scan t
        """.format(rank="RANK() OVER (ORDER BY COUNT(*)) < 4"),
    )


def test_a_reference_knows_its_relation():
    tree = bound(
        "SELECT b.n FROM (SELECT COUNT(*) AS n FROM t AS p WHERE age > 3) a "
        f"LEFT JOIN ({BY_SEX}) b ON a.n < b.n"
    )
    assert first(tree, relation.Filter).tests[0].find(exp.Column).args["relation"] == "p"
    assert written(tree.input.test) == "v0 < v2"
    assert str(tree).splitlines()[:2] == ["Project b.n AS n", "  Join LEFT ON a.n < b.n"]


def test_nodes_are_frozen_and_rewrites_leave_their_input_alone():
    tree = bound("SELECT DISTINCT a FROM (SELECT age + 1 AS a FROM t WHERE age > 1) WHERE a < 7")
    before = str(tree)
    assert str(rewrites.rewrite(tree, SCHEMA)) != before == str(tree)
    with pytest.raises(dataclasses.FrozenInstanceError):
        tree.input = tree


def test_distinct_rows_become_groups_but_a_distinct_result_does_not():
    is_tree(
        rewrites.distinct_to_group(bound("SELECT DISTINCT sex, age FROM t")),
        """
        Distinct
          Project sex, age
            Group by (sex, age)
              Scan t
        """,
    )
    of_result = bound(f"SELECT DISTINCT n > 3 FROM ({BY_SEX})")
    assert rewrites.distinct_to_group(of_result) is of_result


def test_subqueries_on_rows_merge_and_then_their_filters_do():
    tree = rewrites.merge_subqueries(
        bound(
            "WITH v AS (SELECT wage * 12 AS pay, sex AS s FROM t WHERE age > 1 OR age < 0) "
            "SELECT s, SUM(pay) AS x FROM (SELECT * FROM v WHERE pay > 9) GROUP BY s"
        )
    )
    is_tree(
        tree,
        """
        Project sex AS s, SUM((wage * 12)) AS x
          Group by (sex)
            Filter (wage * 12) > 9
              Filter age > 1 OR age < 0
                Scan t
        """,
    )
    is_tree(
        rewrites.merge_filters(tree.input.input),
        """
        Filter (age > 1 OR age < 0) AND (wage * 12) > 9
          Scan t
        """,
    )


def test_a_subquery_that_aggregates_does_not_merge():
    tree = bound(f"SELECT SUM(n) FROM ({BY_SEX}) WHERE n > 3")
    assert rewrites.merge_subqueries(tree) is tree


def test_merging_refuses_a_window_on_rows_even_if_nothing_reads_it():
    tree = bound("SELECT COUNT(*) FROM (SELECT SUM(wage) OVER () FROM t)")
    with pytest.raises(ValueError, match="one row bear on others"):
        rewrites.merge_subqueries(tree)


@pytest.mark.parametrize(
    ("keys", "sets"),
    [
        ("sex, age, sex", "sex, age"),
        ("sex, ROLLUP (age, day)", "(sex, age, day), (sex, age), (sex)"),
        ("CUBE (sex, age)", "(sex, age), (sex), (age), ()"),
        ("GROUPING SETS ((age, sex), ROLLUP (sex))", "(age, sex), (sex), ()"),
    ],
)
def test_grouping_sets_are_expanded(keys, sets):
    group = bound(f"SELECT COUNT(*) FROM t GROUP BY {keys}").input
    assert str(rewrites.expand_grouping_sets(group)) == f"Aggregate by {sets}\n  Scan t"


def test_aggregates_move_down_once_each_and_slots_take_their_places():
    tree = extracted(
        "SELECT sex, SUM(age) / COUNT(*) AS r, GROUPING(sex) AS g FROM t GROUP BY sex "
        "HAVING AVG(wage) < COUNT(*)"
    )
    is_tree(
        tree.input,
        """
        Filter AVG(wage) < COUNT(*)
          Aggregate SUM(age), COUNT(*), AVG(wage) by sex
            Scan t
        """,
    )
    assert list(map(written, tree.items + tree.input.tests)) == ["v0", "v1 / v2", "v4", "v3 < v2"]


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT EXTRACT(YEAR FROM day) + 1 FROM t GROUP BY YEAR(day)",
        "SELECT a + 1 FROM (SELECT age AS a, age AS b FROM t) GROUP BY b",
    ],
)
def test_a_key_is_found_under_another_spelling_or_name(sql):
    assert written(extracted(sql).items[0]) == "v0 + 1"


def test_windows_and_subqueries_become_nodes_that_add_a_column_each():
    tree = rewrites.extract_windows(
        extracted(
            "SELECT COUNT(*) / SUM(COUNT(*)) OVER () AS share, sex IN (SELECT 'F') AS f FROM t "
            "GROUP BY sex HAVING COUNT(*) > (SELECT 3)"
        )
    )
    is_tree(
        tree.input,
        """
        Subquery with sex IN it
          Window SUM(COUNT(*)) OVER ()
            Filter COUNT(*) > (SELECT 3)
              Subquery
                Aggregate COUNT(*) by sex
                  Scan t
                Project 3
                  OneRow
          Project 'F'
            OneRow
        """,
    )
    assert list(map(written, tree.items)) == ["v1 / v3", "v4"] and not tree.subqueries


def test_lowering_cuts_at_the_aggregates_of_rows_only():
    tree = rewritten(f"SELECT SUM(n) FROM ({BY_SEX}) UNION ALL SELECT AVG(age) FROM t LIMIT 1")
    plan = lower(tree, SCHEMA, CompileOptions())
    assert [str(x).splitlines()[0] for x in plan.measured] == [
        "Aggregate COUNT(*) by sex",
        "Aggregate AVG(age)",
    ]
    assert [query.groups.size for query in plan.queries] == [3, 1, 1]
    assert not any(isinstance(node, relation.Scan) for node in plan.most_rows)
    assert plan.root is tree and plan.most_rows[tree] == 1


def test_a_named_query_is_measured_and_printed_once_however_often_it_is_read():
    steps = (f"a{i + 1} AS (SELECT SUM(x.n) AS n FROM a{i} x, a{i} y)" for i in range(40))
    sql = f"WITH a0 AS ({BY_SEX}), {', '.join(steps)} SELECT * FROM a40"
    statement = Statement(sql, SCHEMA, CompileOptions())
    assert statement.labels == ["COUNT(*) by sex"]
    assert str(statement.tree).count("(as above)") == 40


def test_a_tree_may_be_deeper_than_pythons_stack():
    items = (" + ".join(["RANK() OVER ()"] * 12) + f" AS x{i}" for i in range(90))
    tree = rewritten(f"SELECT COUNT(*), {', '.join(items)} FROM t")
    assert len(lower(tree, SCHEMA, CompileOptions()).most_rows) == 2 + 12 * 90
    assert str(tree).count("\n") == 2 + 12 * 90


def test_each_linear_query_has_a_label():
    sql = "SELECT AVG(wage), MEDIAN(age) FROM t WHERE age >= 3 GROUP BY ROLLUP (sex)"
    statement = Statement(sql, SCHEMA, CompileOptions(min_count=5))
    sums = ["COUNT for AVG(wage)", "SUM for AVG(wage)", "MEDIAN(age)"]
    assert statement.labels == [
        *(f"{x} by sex where age >= 3" for x in [*sums, "COUNT(*)"]),
        *(f"{x} where age >= 3" for x in sums),
    ]
    for items in ("CORR(age, wage), VARIANCE(age), COVAR_POP(age, wage)", "sex"):
        for test in ("TRUE", "sex = 'F' AND sex = 'M'"):
            sql = f"SELECT {items} FROM t WHERE {test} GROUP BY sex"
            statement = Statement(sql, SCHEMA, CompileOptions())
            assert len(statement.labels) == len(statement.queries)


@pytest.mark.parametrize(
    ("sql", "inner"),
    [
        ("explain SELECT 1", "SELECT 1"),
        ("/* a */ -- b\n ExPlain\n(SELECT 1)", "(SELECT 1)"),
        *[
            (sql, None)
            for sql in ["SELECT 1", "-- EXPLAIN\nSELECT 1", '"explain" 1', "explains", ""]
        ],
    ],
)
def test_a_leading_explain_is_taken_off(sql, inner):
    assert explained(sql) == inner

import duckdb
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from generated import Case, check
from support import NEGLIGIBLE, exact_table


@pytest.mark.slow
@given(seed=st.integers(0, 2**32))
def test_results_equal_duckdbs_in_every_form(form, seed):
    test_a_few_results_equal_duckdbs_in_every_form(form, seed)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_results_equal_duckdbs_in_every_form(form, seed):
    case = Case(seed)
    table = exact_table(case.frame, {"columns": case.declared})
    statements = [case.statement() for _ in range(5)]
    check(case, statements, [table.sql(sql, NEGLIGIBLE) for sql in statements])


@pytest.mark.core
@pytest.mark.slow
@settings(max_examples=12)
@given(seed=st.integers(0, 2**32))
def test_planned_results_equal_duckdbs_and_are_then_free(form, seed):
    case = Case(seed)
    table = exact_table(case.frame, {"columns": case.declared})
    statements = [case.statement() for _ in range(3)]
    table.sql(statements[0], 100 * NEGLIGIBLE)
    check(case, statements, table.plan(statements, NEGLIGIBLE))
    assert all(table.sql(sql + " ", NEGLIGIBLE).free for sql in statements)


MIXED = {
    "age": [0, 1, 2, 5, None],
    "code": ["0", "1", "09", "10", None],
    "owns": [False, True, True, None, True],
    "half": [-2.5, 0.5, 2.5, 25.0, 0.125],
}


def test_mixed_types_and_rounding_follow_duckdb():
    frame, connection = pa.table(MIXED), duckdb.connect()
    declared = {name: {"values": sorted({*own} - {None})} for name, own in MIXED.items()}
    table = exact_table(frame, {"columns": declared | {"age": {"range": [0, 5]}}})
    connection.register("t", frame)
    tests = [
        f"{x} IS {no}{y}"
        for x in ("age", "owns", "2")
        for no in ("", "NOT ")
        for y in ("TRUE", "FALSE")
    ]
    tests += ["age", "NOT age", "age = TRUE", "age IS DISTINCT FROM TRUE", "owns = 'yes'", "half"]
    tests += ["1 = '1'", "'1' = 1.0", "1 < '2'", "NOT 1 IN ('1', 2)", "'a' LIKE 'A'", "TRUE = 't'"]
    tests += [
        "code = 9",
        "code NOT IN (9, 10)",
        "code > '1'",
        "'0' IS NOT TRUE",
        "NULL IS NOT TRUE",
    ]
    statements = [f"SELECT COUNT(*) x FROM t WHERE {test}" for test in tests]
    statements += [
        f"SELECT ROUND(QUANTILE_DISC({column}, {share}), {digits}) x FROM t"
        for column, shares in [("half", (0, 0.3, 0.5, 0.7, 1)), ("age", (1,))]
        for share in shares
        for digits in (0, 2, -1)
    ]
    for sql in statements:
        ours = table.sql(sql, NEGLIGIBLE).rows[0]["x"]
        assert ours == pytest.approx(connection.execute(sql).fetchall()[0][0], abs=2e-3), sql
    for test in ("code > 9", "code BETWEEN 1 AND 10", "code LIKE 9", "code <= DATE '2020-01-01'"):
        with pytest.raises(duckdb.BinderException):
            connection.execute(f"SELECT COUNT(*) FROM t WHERE {test}")
        with pytest.raises(ValueError, match="quotes"):
            table.sql(f"SELECT COUNT(*) FROM t WHERE {test}")

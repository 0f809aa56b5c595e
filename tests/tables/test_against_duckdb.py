import duckdb
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import NEGLIGIBLE, exact_table
from tables.generated import Case


def same(ours, theirs):
    if isinstance(ours, str) and ours.startswith("["):  # a bin, and the rows are at its middle
        ours = np.mean([float(edge) for edge in ours[1:-1].split(",")])
    if isinstance(ours, float):  # a sum of no rows is a noisy zero
        return ours == pytest.approx(float(theirs or 0), abs=0.03)
    return ours == theirs


def check(case, statements, results):
    connection = duckdb.connect()
    connection.register("t", case.frame)
    for sql, result in zip(statements, results, strict=True):
        expected = connection.execute(sql).fetchall()
        names = [name for name in result.columns if "_" not in name]
        assert len(result.rows) == len(expected), sql
        for row, wanted in zip(result.rows, expected, strict=True):
            assert all(map(same, [row[name] for name in names], wanted)), (sql, row, wanted)


@given(seed=st.integers(0, 2**32))
def test_results_equal_duckdbs_in_every_form(form, seed):
    case = Case(seed)
    table = exact_table(case.frame, {"columns": case.declared})
    statements = [case.statement() for _ in range(5)]
    check(case, statements, [table.sql(sql, NEGLIGIBLE) for sql in statements])


@settings(max_examples=12)
@given(seed=st.integers(0, 2**32))
def test_planned_results_equal_duckdbs_and_are_then_free(form, seed):
    case = Case(seed)
    table = exact_table(case.frame, {"columns": case.declared})
    statements = [case.statement() for _ in range(3)]
    table.sql(statements[0], 100 * NEGLIGIBLE)
    check(case, statements, table.plan(statements, NEGLIGIBLE))
    assert all(table.sql(sql + " ", NEGLIGIBLE).free for sql in statements)

"""Blank text, and the patterns of LIKE."""

import io

import pytest

from gammatwo.cli.csv_output import write_csv
from gammatwo.results.display import cell_text
from judge import Judge

TEXTS = ["", "", "a", "a", "a", "B%", None]


@pytest.fixture(scope="module")
def judge():
    columns = {"s": {"values": ["", "a", "B%"]}, "u": {"values": ["a", "B%"]}}
    return Judge({"s": TEXTS, "u": TEXTS}, columns)


@pytest.mark.parametrize(
    "test",
    [
        *["s <> ''", "s <> 'a'", "s IN ('', 'a')", "s LIKE ''", "s LIKE '%'", "length(s) = 0"],
        *["s > ''", "s IS DISTINCT FROM ''", "lower(s) LIKE lower('b%')", "s LIKE NULL"],
        *["lower(s) LIKE '%' || lower('B') || '%'", "s LIKE '%' || '/%' || '%' ESCAPE '/'"],
        *["s NOT ILIKE concat('%', 'b!%', '%') ESCAPE '!'"],
    ],
)
def test_a_condition_counts_as_duckdb_does(judge, test):
    judge.counts(test)


@pytest.mark.parametrize("key", ["s", "coalesce(s, 'none')", "nullif(s, '')", "nullif(u, '')"])
def test_blank_text_and_null_are_separate_keys(judge, key):
    judge.groups(key)


def test_blank_text_that_is_not_listed_counts_as_null(judge):
    for test in ["u <> ''", "u NOT IN ('', 'a')", "NOT u = ''"]:
        judge.agrees(f"SELECT COUNT(*) n FROM t WHERE {test}")
    for test in ["u = ''", "u IN ('', 'a')", "u IS DISTINCT FROM ''"]:
        judge.refuses(f"SELECT COUNT(*) FROM t WHERE {test}", 'add "" to its values')


def test_a_pattern_from_a_column_is_refused(judge):
    judge.refuses("SELECT COUNT(*) FROM t WHERE s LIKE lower(u)", "CONTAINS")


def test_output_tells_blank_text_from_null():
    write_csv(file := io.StringIO(), ["s"], [[""], [None], ['a,"b']], quotes_blank=True)
    assert file.getvalue() == 's\r\n""\r\n\r\n"a,""b"\r\n'
    assert (cell_text(""), cell_text(None)) == ("''", "NULL")

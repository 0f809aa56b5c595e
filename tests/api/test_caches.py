"""Each quick way to compile, remember or load gives what the plain way gives."""

import csv
import re
from collections import Counter

import duckdb
import pytest

import days
import gammatwo as g2
from bench import statements
from gammatwo.schema.schema import load_schema
from gammatwo.sources.formats.delimited import DelimitedFile
from gammatwo.sources.formats.text_files import load_by_duckdb, load_by_python
from gammatwo.strategy.interface import Options
from gammatwo.strategy.routes.table_form import TableForm
from gammatwo.strategy.time.routes import GrowingForm
from support import exact_table


@pytest.mark.parametrize("std", [None, 30])
def test_a_remembered_result_is_the_one_that_would_be_worked_out(std, rng):
    table = g2.PrivateTable(statements.rows(50), statements.SCHEMA, rho=1)
    asked, remembered = statements.statements("panels", 40, 1), 0
    for turn, sql in enumerate(asked):
        table.sql(sql, std)
        for earlier in rng.choice(asked[: turn + 1], 4).tolist():
            if result := table._session.last_result(earlier + " -- again", Options(std)):
                remembered += 1
                assert result.rows == table.sql_many([earlier] * 2, std)[0].rows
    assert remembered > 30


@pytest.mark.parametrize(
    ("grows", "columns", "asked", "route"),
    [
        (False, ["items", "paid"], "SELECT COUNT(*) FROM t WHERE items > 4", "whole"),
        (False, None, "SELECT items, COUNT(*) FROM t GROUP BY 1", "lumped"),
        (False, None, "SELECT COUNT(*) FROM t WHERE items > 4", "split"),
        (False, None, "SELECT SUM(items) FROM t", "histogram"),
        (False, None, "SELECT items // 4, COUNT(*) FROM t GROUP BY 1", "rollup"),
        (True, None, "SELECT items, COUNT(*) FROM t GROUP BY 1", "lumped"),
        (True, None, "SELECT COUNT(*) FROM t WHERE items > 4", "split"),
        (True, None, "SELECT items // 4, COUNT(*) FROM t GROUP BY 1", "rollup"),
    ],
)
def test_an_estimator_stands_until_a_block_that_it_reads_changes(
    grows, columns, asked, route, monkeypatch
):
    declared = days.schema(3000)
    if not grows:
        declared = {"columns": {x: declared["columns"][x] for x in columns or declared["columns"]}}
    table = exact_table(days.sales(100), declared)
    if grows:
        table.advance(days.day(9))
    kind = GrowingForm if grows else TableForm
    choose, chosen = kind.estimator, []

    def recorded(form, plans, target):
        chosen.append((form.stamp, choose(form, plans, target)))
        return chosen[-1][1]

    def after(sql, std):
        assert not table.sql(sql, std).free
        assert table.sql(asked, 100).free
        return chosen[-1]

    monkeypatch.setattr(kind, "estimator", recorded)
    by_items = "SELECT items, COUNT(*) FROM t GROUP BY 1"
    stamp, first = after(by_items, 2)
    assert first.route == route
    assert any(list(declared["columns"]).index("items") in axes for axes in first.blocks)
    later_stamp, second = after("SELECT COUNT(DISTINCT items) FROM t", 1)
    assert later_stamp != stamp and second is first
    assert after(by_items, 1)[1].worst < first.worst


FIELDS = [
    "",
    "p",
    "q",
    "7",
    " 7 ",
    "x y",
    "é",
    "\xa0z\u2003",
    "\tq",
    "a,b",
    "a;b",
    "\\",
    "#",
    "NULL",
]
ODD_FIELDS = ['"', 'say "hi"', '\\"', "two\nlines", "\r", "\0", "\x1f", "\ufeff", "\x85", "\x0b"]
ODD_LINES = [
    b"\n",
    b"\r\n",
    b",,\n",
    b" \n",
    b"1,2\n",
    b"1,2,3,\n",
    b"1,2,3,4\n",
    b'""\n',
    b"\xff\n",
]
ODD_LINES += [b'a"b,2,3\n', b'1, "2,",3\n', b'"1" ,2,3\n', b",,9\n", b'"","",""\n', b"1,2,3\r"]


def loaded(load, path, schema, *options):
    file, connection = DelimitedFile(path, schema), duckdb.connect()
    if load(connection, file, *options) is False:
        return None
    rows, counts = connection.execute("FROM source").fetchall(), Counter()
    for row in rows:
        counts[row[: len(file.places)]] += row[-1] if options else 1
    return counts


@pytest.mark.slow
def test_both_readers_give_the_same_fields(rng, tmp_path):
    path, were_plain = tmp_path / "t[1].csv", 0
    for turn in range(250):
        header, delimiter = ["a", "b", "c"][: rng.choice([1, 3, 3])], rng.choice(list(",,;\t"))
        pool = FIELDS[: rng.choice([5, 99])] + ODD_FIELDS[turn % 30 : turn % 30 + 1]
        rows = [[pool[i] for i in rng.integers(len(pool), size=len(header))] for _ in range(12)]
        with path.open("w", newline="", encoding=rng.choice(["utf-8", "utf-8-sig"])) as file:
            ending, quoting = rng.choice(["\n", "\r\n"]), int(rng.choice([0, 0, 1]))
            writer = csv.writer(file, delimiter=delimiter, lineterminator=ending, quoting=quoting)
            writer.writerows([header, *rows, *[header] * (turn % 17 == 0)])
        lines = re.split(b"(?<=\n)", path.read_bytes())
        lines[5:5] = ODD_LINES[turn % 31 : turn % 31 + 1]
        path.write_bytes(b"".join(lines).removesuffix(b"\n" * (turn % 7 == 0)))
        columns = {name: {"range": [0, 9]} for name in header[: rng.choice([1, 2])][::-1]}
        schema = load_schema({"columns": columns})
        if (ours := loaded(load_by_duckdb, path, schema, turn % 2 == 0)) is not None:
            were_plain += 1
            assert ours == loaded(load_by_python, path, schema), path.read_bytes()
    assert were_plain > 50


def test_the_owner_is_told_of_rows_and_not_of_kinds_of_row(tmp_path):
    (tmp_path / "t.csv").write_text("k,j\n" + "a,x\n" * 3 + "stray,y\n" * 40)
    columns = {"k": {"values": ["a"]}, "j": {"values": ["X1"], "other": "rest"}}
    with pytest.warns(g2.UnmatchedValues, match="(?s)k: 40 value.*j: every value counts as"):
        g2.PrivateTable(tmp_path / "t.csv", {"columns": columns}, epsilon=1)

import json
import re

import pytest

import gammatwo as g2
from days import day, sales, schema
from gammatwo.privacy.curator import Curator
from support import force_route, run_cli

FRAME = sales(200, 4).assign(id=lambda frame: frame.index // 2)
ASKED = [
    "SELECT shop, COUNT(*) x FROM t WHERE items > 3 GROUP BY shop",
    "SELECT SUM(items) x FROM t WHERE day >= '2024-01-02'",
    "SELECT COUNT(DISTINCT id) x FROM t",
]


@pytest.fixture(params=["narrow", "wide", "growing"])
def table(request, monkeypatch):
    declared = schema(4, max_rows=2)
    if request.param != "growing":
        declared = {"columns": declared["columns"], "unit": {"column": "id", "max_rows": 2}}
        del declared["columns"]["paid"]
        force_route("mixed" if request.param == "wide" else "cell", monkeypatch)
    made = g2.PrivateTable(FRAME, declared, epsilon=2)
    if request.param == "growing":
        made.advance(day(3))
    return made


@pytest.mark.parametrize("std", [None, 25])
def test_it_foretells_the_error_and_the_cost_without_touching_the_data(table, std, monkeypatch):
    for sql in ASKED:
        before = table.spent
        with monkeypatch.context() as patched:
            patched.setattr(Curator, "_measure", None)
            text = table.explain(sql, std)
        assert table.spent == before and "Aggregate" in text and "Scan" in text
        result = table.sql(sql, std)
        (foretold,) = re.findall(r"([\d,.]+)(?: rows)?\n\nIt would", text)
        worst = max(row["x_std"] for row in result)
        assert float(foretold.replace(",", "")) == pytest.approx(worst, rel=1e-3)
        assert ("to be measured" in text) != result.free
        assert table.spent == before or f"to {table.spent.epsilon:.4g} of 2" in text
        again = table.explain(sql, std)
        assert ", covered, " in again and again.endswith("It would cost nothing.")


def test_it_says_when_the_budget_cannot_pay(table):
    assert table.explain(ASKED[0], 0.5).endswith("cannot pay for that. Use a larger std.")
    assert table.explain(ASKED[0], 1e-12).endswith("could pay for that. Use a larger std.")
    with pytest.raises(ValueError, match="nowhere"):
        table.explain("SELECT COUNT(nowhere) FROM t")


def test_explain_at_the_prompt(tmp_path):
    columns = {"shop": schema()["columns"]["shop"]}
    table = g2.PrivateTable(FRAME, {"columns": columns}, epsilon=1, store=tmp_path / "store")
    sql = "SELECT shop, COUNT(*) FROM t GROUP BY shop"
    typed = f"explain\n{sql};\nEXPLAIN {sql}\n"
    shown = run_cli("query", tmp_path / "store", "--std", 30, stdin=typed).stdout
    assert shown == 2 * (table.explain(sql, 30) + "\n") and table.spent.rho == 0
    assert run_cli("query", tmp_path / "store", "EXPLAIN").exit_code == 2
    dear = run_cli("query", tmp_path / "store", f"EXPLAIN {sql}", "--std", 1, "--format", "json")
    assert json.loads(dear.stdout)[-1]["plan"].endswith("Use a larger --std.")

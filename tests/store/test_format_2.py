"""Files of format 2, with the rows that they were made from and the figures that they gave.

Between them they hold snapshots and later steps, each kind of axis, a found schema and shelves.
"""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import gammatwo as g2
from support import ROOT

FIXTURES = ROOT / "tests/fixtures"
ROWS = pd.read_csv(FIXTURES / "format-2.csv")
EXPECTED = json.loads((FIXTURES / "format-2.json").read_text())


@pytest.mark.parametrize("kind", ["table", "growing"])
def test_a_table_opens_whole_and_goes_on(kind, tmp_path):
    path, expected = shutil.copy(FIXTURES / f"store-2-{kind}.g2", tmp_path), EXPECTED[kind]
    table = g2.PrivateTable.open(path)
    assert (table.spent.rho, table.schema) == (expected["rho"], expected["schema"])
    assert str(table.through) == expected.get("through", "None")
    for sql, rows in expected["answers"].items():
        result = table.sql(sql, 40)
        pd.testing.assert_frame_equal(pd.DataFrame(result.rows), pd.DataFrame(rows), rtol=1e-7)
        assert result.free
    with pytest.raises(g2.DataChanged):
        g2.PrivateTable.open(path, ROWS.assign(paid=1.0)).sql(sql, 10)
    table = g2.PrivateTable.open(path, ROWS)
    if kind == "growing":
        table.advance("2024-02-02")
    finer = table.sql(sql, 10)
    assert not finer.free and g2.PrivateTable.open(path).sql(sql, 10).free


def test_a_histogram_opens_whole(tmp_path):
    path = shutil.copy(FIXTURES / "store-2-ranges.g2", tmp_path)
    hist = g2.PrivateHistogram(np.arange(5000) % 7, rho=1, store=path)
    for lo, hi, value in EXPECTED["ranges"]["answers"]:
        assert hist.ask(g2.Range(lo, hi), 20).value == pytest.approx(value, 1e-9)
    assert hist.spent.rho == EXPECTED["ranges"]["rho"] and not hist.ask(g2.Range(0, 9), 5).free


@pytest.mark.parametrize(
    ("name", "opened"), [("trial-2.g2", g2.Balancer.open), ("balancer-2.g2b", g2.Balancer.load)]
)
def test_a_balancer_goes_on_as_it_would_have(name, opened, tmp_path):
    balancer, expected = opened(shutil.copy(FIXTURES / name, tmp_path)), EXPECTED["balancer"]
    assert [event["arm"] for event in balancer.log()] == expected["logged"]
    assert balancer.count == expected["count"]
    assert balancer.imbalance == pytest.approx(expected["imbalance"])
    assert "".join(balancer.assign_many(ROWS[60:])) == expected["later"]

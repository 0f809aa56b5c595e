"""Files of format 3, with the figures that they gave.

The tables hold hours, blank text, a footer, a token's own ledgers, a failed request and a stop.
"""

import json
import shutil

import pandas as pd
import pytest

import gammatwo as g2
from privacy.test_sub_budgets import bill, token
from store.test_format_2 import FIXTURES, ROWS

EXPECTED = FIXTURES / "format-3.json"


def rows():
    times = pd.to_datetime(ROWS.day) + pd.to_timedelta(ROWS.code * 797, "s")
    table = ROWS.assign(at=times, shop=ROWS.shop.replace("a", ""), paid=ROWS.paid.map("{}%".format))
    return pd.concat([table, table[:1].assign(shop="Total")])


@pytest.mark.parametrize("kind", ["table", "growing"])
def test_a_table_opens_whole_and_goes_on(kind, tmp_path):
    expected = json.loads(EXPECTED.read_text())[kind]
    table = g2.PrivateTable.open(shutil.copy(FIXTURES / f"store-3-{kind}.g2", tmp_path), rows())
    assert (table.spent.rho, table.schema) == (expected["rho"], expected["schema"])
    assert bill(table, token(table, "intern", 0.25)) == expected["bill"]
    assert table._session.mechanism.state.stopped == {"prober"}
    for sql, answer in expected["answers"].items():
        result = table.sql(sql, 40)
        pd.testing.assert_frame_equal(pd.DataFrame(result.rows), pd.DataFrame(answer), rtol=1e-7)
        assert result.free
    assert not table.sql(sql, 10).free


@pytest.mark.parametrize(
    ("name", "opened"), [("trial-3.g2", g2.Balancer.open), ("balancer-3.g2b", g2.Balancer.load)]
)
def test_a_balancer_goes_on_as_it_would_have(name, opened, tmp_path):
    balancer = opened(shutil.copy(FIXTURES / name, tmp_path))
    expected = json.loads(EXPECTED.read_text())["balancer"]
    assert [event["covariates"] for event in balancer.log()] == expected["covariates"]
    assert "".join(balancer.assign_many(rows()[20:-1])) == expected["later"]

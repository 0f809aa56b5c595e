"""How a balancer reads values, and that one from an earlier format reads them as it did."""

import json
import math
import shutil
from datetime import datetime

import pandas as pd
import pytest

import gammatwo as g2
from gammatwo.balancing.codecs.common import encode_options
from support import ROOT

COLUMNS = {
    "rate": {"bounds": [0, 100]},
    "visits": {"range": [0, 9], "clamp": True},
    "note": {"values": ["", "a"]},
    "at": {"range": ["2024-01-01", "2024-01-31"], "step": "hour"},
}
PLAIN = {"rate": 8.9, "visits": 9, "note": "", "at": datetime(2024, 1, 5, 13, 30)}
WRITTEN = {"rate": "8.90%", "visits": "12 USD", "note": " ", "at": "5 Jan 2024 1:30 pm"}


@pytest.fixture(params=["memory", "saved", "store"])
def reopened(request, tmp_path):
    """Gives a balancer of COLUMNS that has assigned these records, by their places as ids."""

    def after(*records):
        store = tmp_path / "t" if request.param == "store" else None
        balancer = g2.Balancer(schema={"columns": COLUMNS}, store=store, strict=True)
        for unit, record in enumerate(records):
            balancer.assign(record, unit)
        if request.param == "saved":
            balancer.save(tmp_path / "t")
            return g2.Balancer.load(tmp_path / "t")
        return balancer if store is None else g2.Balancer.open(store)

    return after


def test_each_spelling_of_a_value_is_logged_alike_and_is_the_same_unit(reopened):
    balancer = reopened(PLAIN, WRITTEN, {"note": None})
    plain, written, missing = (event["covariates"] for event in balancer.log())
    assert plain == PLAIN | {"at": "2024-01-05 13:30:00"} == written | {"visits": 9}
    assert missing == dict.fromkeys(COLUMNS)
    retry = pd.DataFrame([WRITTEN | {"visits": 9}])
    assert balancer.assign_many(retry, [0]).tolist() == [balancer.log()[0]["arm"]]


def test_infinity_clamps_and_is_logged_as_text(reopened):
    balancer = reopened({"rate": math.inf, "visits": "-Infinity"}, {"rate": 100, "visits": 0})
    logged = json.loads(json.dumps(balancer.log(), allow_nan=False))
    assert [logged[0]["covariates"][name] for name in ("rate", "visits")] == ["inf", "-inf"]
    first, second = balancer._trial.history()[1]
    assert list(first.point) == list(second.point)
    assert balancer.assign({"rate": "inf", "visits": -math.inf}, 0) == logged[0]["arm"]


def test_infinity_outside_a_range_is_unmatched_with_no_hint_of_fractions():
    with pytest.warns(g2.UnmatchedValues, match=r"no match for inf\.\n"):
        g2.Balancer(schema={"columns": {"n": {"range": [0, 9]}}}).assign({"n": math.inf})


def test_hours_are_balanced(rng):
    hours = rng.integers(0, 24, 2000)
    schema = {"columns": {"at": {"range": ["2024-01-01", "2024-01-01"], "step": "hour"}}}
    balancer = g2.Balancer(schema=schema, walk="clipped", seed=1)
    signs = balancer.assign_many([{"at": f"2024-01-01 {hour:02}:10"} for hour in hours])
    assert max(abs(signs[hours < cut].sum()) for cut in range(25)) == balancer.imbalance < 15


@pytest.mark.parametrize(
    ("name", "column"),
    [("balancer-1.g2b", "age"), ("balancer-2.g2b", "items"), ("trial-2.g2", "items")],
)
def test_an_earlier_format_keeps_the_first_reading_for_good(name, column, tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures" / name, tmp_path)
    balancer = g2.Balancer.open(path) if name.startswith("trial") else g2.Balancer.load(path)
    balancer.save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes().startswith(b"gammatwo balancer 3\n")
    balancers = [balancer, g2.Balancer.load(tmp_path / "again")]
    if name.startswith("trial"):
        saved = encode_options(balancer._trial.options)
        options = {key: saved[key] for key in ("schema", "strata", "weights", "randomness")}
        balancers.append(g2.Balancer(**options, store=path))
    for each in balancers:
        with pytest.warns(g2.UnmatchedValues, match="no match for '3 USD'"):
            each.assign({column: "3 USD"}, "new")
        assert each.log()[-1]["covariates"][column] == "3 USD"

"""Public files load as they are, and errors match error bars. False alarms are under 1e-3."""

import warnings

import duckdb
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gammatwo as g2
from bench import data
from gammatwo.schema.schema import load_schema
from gammatwo.sources.opening import open_counts
from support import NEGLIGIBLE, exact_table, real_data

FILES = {"adult.data": data.ADULT, "CDNOW_master.txt": data.CDNOW, "pums_ca_1000.csv": data.PUMS}
ASKED = {
    "adult.data": [
        "COUNT(*) x FROM adult WHERE age < 40 AND native_country = 'Mexico' AND sex = 'Male'",
        "SUM(hours_per_week) x FROM adult WHERE occupation IS NULL OR capital_gain >= 5000",
        "AVG(education_num) x FROM adult WHERE income = '>50K' AND race <> 'Black'",
        "MEDIAN(age) x FROM adult WHERE workclass = 'Federal-gov'",
    ],
    "CDNOW_master.txt": [
        "COUNT(*) x FROM purchases WHERE date BETWEEN '1997-03-01' AND '1997-09-15'",
        "AVG(number_of_cds) x FROM purchases WHERE year(date) = 1998",
        "SUM(dollar_value) x FROM purchases WHERE number_of_cds > 2",
    ],
    "pums_ca_1000.csv": [
        "COUNT(*) x FROM pums WHERE income >= 100000 AND married = 1",
        "AVG(age) x FROM pums WHERE sex = 0",
        "QUANTILE(educ, 0.8) x FROM pums",
    ],
}


@pytest.mark.parametrize("name", FILES)
def test_errors_match_error_bars(name, seeded, monkeypatch):
    exact, runs = exact_table(real_data(name), FILES[name]), 40
    statements = ["SELECT " + text for text in ASKED[name]]
    truths = [exact.sql(sql, 10 * NEGLIGIBLE).rows[0]["x"] for sql in statements]
    counts = open_counts(real_data(name), load_schema(FILES[name]), report=False)
    monkeypatch.setattr("gammatwo.sources.opening.open_counts", lambda *_, **__: counts)
    found = [
        g2.PrivateTable(name, FILES[name], epsilon=1).sql_many(statements) for _ in range(runs)
    ]
    for truth, results in zip(truths, zip(*found, strict=True), strict=True):
        rows = pd.DataFrame([result.rows[0] for result in results])
        if "x_std" in rows:
            squares = (((rows.x - truth) / rows.x_std) ** 2).sum()
            assert stats.chi2(runs).ppf(2e-5) < squares < stats.chi2(runs).isf(2e-5)
        else:
            missed = (~((rows.x_low <= truth) & (truth <= rows.x_high))).sum()
            assert missed <= stats.binom(runs, 0.05).isf(2e-5)
            assert np.median(rows.x_high - rows.x_low) < 0.5 * truth


def test_the_files_are_counted_as_pandas_reads_them():
    adult = pd.read_csv(real_data("adult.data"), names=data.ADULT_HEADER, skipinitialspace=True)
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = g2.PrivateTable(real_data("adult.data"), data.ADULT, rho=1e12)
    assert "workclass: 1,836 value(s)" in str(caught[0].message)
    for name in data.ADULT["columns"]:
        count = table.sql(f"SELECT COUNT({name}) n FROM adult", 0.01).rows[0]["n"]
        assert round(count) == (adult[name] != "?").sum()

    purchases = pd.read_csv(real_data("CDNOW_master.txt"), sep=r"\s+")
    row = (
        exact_table(real_data("CDNOW_master.txt"), data.CDNOW)
        .sql("SELECT COUNT(date) n FROM purchases", 0.01)
        .rows[0]
    )
    assert round(row["n"]) == purchases.customer_id.value_counts().clip(upper=5).sum()

    pums, sql = (
        pd.read_csv(real_data("pums_ca_1000.csv")),
        "SELECT COUNT(*) n FROM pums WHERE income >= 100000",
    )
    row = exact_table(real_data("pums_ca_1000.csv"), data.PUMS).sql(sql, 0.01).rows[0]
    assert round(row["n"]) == duckdb.from_df(pums).query("pums", sql).fetchall()[0][0]

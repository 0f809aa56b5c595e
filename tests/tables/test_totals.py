"""Totals and footnotes are told from people's rows, reported, and left out on request."""

import csv

import numpy as np
import pytest

from gammatwo.records.columns import Spelling
from gammatwo.records.totals import Extra, extra_rows
from support import real_data

PEOPLE = [[f"p{i}", ["Oslo", "Voss"][i % 2], str(20 + i % 9), f"{i % 7}.5"] for i in range(200)]
AGES, WAGES = (str(sum(float(row[place]) for row in PEOPLE)) for place in (2, 3))
TOTALS, FOOTNOTE = Extra.TOTALS, Extra.FOOTNOTE


@pytest.mark.parametrize(
    ("footer", "kinds"),
    [
        ([["Total", "", AGES, WAGES]], [TOTALS]),
        ([["", "", "", WAGES]], [TOTALS]),
        ([["Kokku", "kõik", AGES, WAGES]], [TOTALS]),
        ([["TOTAL:", "", "", ""]], [TOTALS]),
        ([["Average", "", "24", "3.5"], ["Sum", "", AGES, WAGES]], [TOTALS, TOTALS]),
        ([["", "", "", WAGES], ["Source: payroll", " 2024"], ["HR"]], [TOTALS, FOOTNOTE, FOOTNOTE]),
        ([["Wages are rounded to the nearest half"]], [FOOTNOTE]),
        ([["(200 rows)"]], [FOOTNOTE]),
        ([["Ann Marie Lee", "", "", ""]], []),
        ([["Total", "Oslo", "21", "2.5"]], []),
        ([["p200", "", "21", "99999"]], []),
    ],
)
def test_what_stands_under_a_table(footer, kinds):
    assert extra_rows(PEOPLE + footer, Spelling()) == dict(enumerate(kinds, len(PEOPLE)))


@pytest.mark.parametrize(
    ("first", "kind"),
    [
        (["", "", AGES, WAGES], TOTALS),
        (["", "", "years", "USD"], Extra.HEADER),
        (["", "", "2023", "2024"], Extra.HEADER),
        (["Bo", "Oslo", "refused", "n/a"], None),
    ],
)
def test_what_stands_straight_under_the_header(first, kind):
    assert extra_rows([first, *PEOPLE], Spelling()) == ({0: kind} if kind else {})


@pytest.mark.parametrize("name", ["adult.data", "nsw_mixtape.csv", "pums_ca_1000.csv"])
def test_stretches_of_real_data_raise_no_alarm(name):
    rows = list(filter(None, csv.reader(real_data(name).read_text().splitlines())))[1:]
    rng = np.random.default_rng(0)
    for start in rng.integers(len(rows) - 200, size=15):
        assert not extra_rows(rows[start : start + rng.choice([8, 30, 200])], Spelling())

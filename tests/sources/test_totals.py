"""Totals and footnotes are told from people's rows, reported, and left out on request."""

import csv
import gzip
import json
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gammatwo.schema.schema import load_schema
from gammatwo.schema.spelling import Spelling
from gammatwo.sources.formats.totals import Extra, extra_rows
from gammatwo.sources.opening import open_counts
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
        ([["Max", "", "24", "3.5"]], []),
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


def test_a_chance_sum_in_a_few_rows_raises_no_alarm():
    assert not extra_rows([[1, 1], [2, 1], [3, 2]], Spelling())


@pytest.mark.parametrize("name", ["adult.data", "nsw_mixtape.csv", "pums_ca_1000.csv"])
def test_stretches_of_real_data_raise_no_alarm(name):
    rows = list(filter(None, csv.reader(real_data(name).read_text().splitlines())))[1:]
    rng = np.random.default_rng(0)
    for start in rng.integers(len(rows) - 200, size=15):
        assert not extra_rows(rows[start : start + rng.choice([8, 30, 200])], Spelling())


NAMES = ["name", "city", "age", "wage"]
COLUMNS = {"age": {"range": [0, 10**6]}, "wage": {"bounds": [0, 10**6]}}


def as_text(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in [NAMES, *rows])


def written(kind, rows, folder):
    path = folder / kind
    whole = [[x or None for x in row] for row in rows if any(row) and len(row) == len(NAMES)]
    frame = pd.DataFrame(whole, columns=NAMES)
    frame = frame.astype({"age": float, "wage": float})
    if kind == "frame.parquet":
        frame.to_parquet(path)
    elif kind == "t.json":
        path.write_text(json.dumps(frame.to_dict("records")))
    elif kind == "t.xlsx":
        sheet = (book := openpyxl.Workbook()).active
        for row in [NAMES, *rows]:
            sheet.append([float(x) if x[:1].isdigit() else x or None for x in row])
        book.save(path)
    elif kind == "t.csv.gz":
        path.write_bytes(gzip.compress(as_text(rows).encode()))
    else:
        titled = "Staff\n" + as_text(rows, ";").replace(".", ",")
        path.write_text(titled if kind == "titled.csv" else as_text(rows))
    return path


def loaded(source, columns=COLUMNS, **settings):
    schema = load_schema({"columns": columns, "source": settings})
    with warnings.catch_warnings(record=True, action="always") as caught:
        counts = open_counts(source, schema, report=True)
    return counts.fingerprint, "\n".join(str(x.message) for x in caught)


@pytest.mark.parametrize("label", ["Total", ""])
@pytest.mark.parametrize(
    "kind", ["plain.csv", "titled.csv", "t.csv.gz", "t.xlsx", "t.json", "frame.parquet"]
)
def test_the_owner_is_told_the_setting_that_leaves_totals_out(kind, label, tmp_path):
    expected, warned = loaded(written(kind, PEOPLE, tmp_path))
    path = written(kind, [*PEOPLE, [""] * 4, [label, "", AGES, WAGES], [""] * 4], tmp_path)
    found, warning = loaded(path)
    assert not warned and found != expected and "totals" in warning and "skip_footer = 1" in warning
    assert loaded(path, skip_footer=1) == (expected, "")


@pytest.mark.parametrize("kind", ["plain.csv", "titled.csv", "t.xlsx"])
def test_footnotes_and_a_label_in_a_column_that_the_schema_leaves_out(kind, tmp_path):
    columns = {"city": {"values": ["Oslo", "Voss"]}}
    expected, _ = loaded(written(kind, PEOPLE, tmp_path), columns)
    footer = [["Total", "", AGES, WAGES], [""], ["Source: payroll"], ['* 5" of margin']]
    path = written(kind, PEOPLE + footer, tmp_path)
    assert "skip_footer = 3" in loaded(path, columns)[1]
    assert "skip_footer = 3" in loaded(path, columns, skip_footer=2)[1]
    assert loaded(path, columns, skip_footer=3) == (expected, "")


def test_totals_straight_under_the_header(tmp_path):
    expected, _ = loaded(written("plain.csv", PEOPLE, tmp_path))
    path = written("plain.csv", [["", "", AGES, WAGES], *PEOPLE], tmp_path)
    assert "first row looks like totals" in loaded(path)[1]
    assert loaded(path, header=NAMES, skip_lines=2) == (expected, "")


def test_each_file_of_a_folder_has_its_own_footer(tmp_path):
    (folder := tmp_path / "folder").mkdir()
    for name in ("plain.csv", "t.csv.gz"):
        written(name, [*PEOPLE, ["", "", AGES, WAGES]], folder)
    assert loaded(folder)[1].count("skip_footer = 1") == 2
    expected, _ = loaded(written("plain.csv", PEOPLE * 2, tmp_path))
    assert loaded(folder, skip_footer=1) == (expected, "")


@pytest.mark.parametrize("size", [0, 1, 3, 61, 130, 40_000])
def test_a_footer_that_equals_other_rows_takes_only_itself(size, tmp_path):
    rows = (PEOPLE * 200)[:size]
    expected, _ = loaded(written("plain.csv", rows[:-2], tmp_path))
    assert loaded(written("plain.csv", rows, tmp_path), skip_footer=2)[0] == expected


def test_a_frame_loses_its_last_rows_by_place():
    frame = pd.DataFrame(PEOPLE, columns=NAMES).astype({"age": int, "wage": float})
    expected, _ = loaded(frame)
    frame.loc["Total"] = frame.sum(numeric_only=True)
    assert loaded(frame)[0] != expected == loaded(frame, skip_footer=1)[0]

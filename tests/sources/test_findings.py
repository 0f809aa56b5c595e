"""What the owner is told at load, and what an analyst is not."""

import warnings

import pandas as pd
import pyarrow as pa
import pytest

import gammatwo as g2
from engines import load

COLUMNS = {"age": {"range": [0, 20]}, "city": {"values": ["Oslo", "Bergen"]}}


def loaded(data, columns=COLUMNS, **sections):
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = g2.PrivateTable(data, {"columns": columns, **sections}, epsilon=1)
    assert all(issubclass(warning.category, g2.UnmatchedValues) for warning in caught)
    return table, "\n".join(str(warning.message) for warning in caught)


def test_what_matched_nothing(tmp_path):
    (tmp_path / "t.csv").write_text("age,city\n1,Oslo\n2,Bern\n1.5,Bern\n")
    table, report = loaded(tmp_path / "t.csv")
    assert "city: 2 value(s)" in report and "'Bern'" in report and "use bounds" in report
    assert "Bern" not in repr(table.sql("SELECT city, COUNT(*) FROM t GROUP BY city"))


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("4", "more or fewer fields"),
        ('4,"Oslo', "stray quote"),
        ('4,Os"lo', "stray quote"),
        ('4,"Oslo" ', "stray quote"),
        ('4,"Os\\",lo"', "escape"),
    ],
)
def test_a_line_that_is_not_valid_is_named(tmp_path, row, fault):
    (tmp_path / "t.csv").write_text(f'Title\nage,city\n1,"Oslo\n"\n\n{row}\n2,Oslo\n')
    (line,) = [line for line in loaded(tmp_path / "t.csv")[1].splitlines() if fault in line]
    assert line.startswith("1 row(s)") and line.endswith("at line 6.")


def test_row_names_that_were_guessed_are_mentioned(tmp_path):
    (tmp_path / "t.csv").write_text('"age" "city"\n"1" 3 "Oslo"\n"2" 4 "Oslo"\n')
    assert "row_names" in loaded(tmp_path / "t.csv")[1]
    assert loaded(tmp_path / "t.csv", source={"row_names": True})[1] == ""


@pytest.mark.parametrize(
    ("declared", "values", "cause"),
    [
        ({"range": [0, 20]}, [0.5, 1.5], "use bounds"),
        ({"range": [0, 20]}, ["old", "young"], "holds text"),
        ({"bins": [0, 20]}, [100, 200], "outside the schema's bins"),
        ({"values": ["Female"]}, ["Fem", "Fem"], "Did you mean 'Female'"),
        ({"range": ["2020-01-01", "2020-12-31"]}, [43900, 43901], "day numbers"),
        ({"range": ["2020-01-01", "2020-12-31"]}, ["2019-05-05", None], "outside 2020-01-01"),
        ({"values": ["a"]}, [None, ""], "empty in every row"),
    ],
)
def test_a_whole_column_that_matched_nothing_gets_its_likely_cause(declared, values, cause):
    report = loaded(pd.DataFrame({"x": values}), {"x": declared})[1]
    assert "whole column matched nothing" in report and cause in report


def test_a_range_written_as_real_numbers():
    assert "use bounds" in loaded(pd.DataFrame({"x": [1]}), {"x": {"range": [0.0, 10.0]}})[1]


def test_the_owner_learns_what_the_cap_drops_and_an_analyst_only_the_cap():
    frame = pd.DataFrame({"id": [1] * 1239 + [2, 3], "age": 1, "city": "Oslo"})
    notes = []
    for own in (frame, frame[-2:]):
        table, report = loaded(own, unit={"column": "id", "max_rows": 5})
        assert ("drops 1,234 of 1,241 row(s)" in report) if own is frame else not report
        notes += [table.sql("SELECT COUNT(*) FROM t").notes for _ in range(2)]
    assert notes == [notes[0]] * 4 and "at most 5 row" in notes[0][0]


def test_a_soft_cap_drops_nothing_and_gets_no_line():
    frame = pd.DataFrame({"id": [1] * 99 + [2], "age": 1, "city": "Oslo"})
    assert not loaded(frame, unit={"column": "id", "max_rows": 5, "soft": True})[1]


CLAMPED = pd.DataFrame(
    {
        "real": [-10.0, 5.0, 105.0, None],
        "whole": [1, 2, 3, 94],
        "binned": [-4.0, 10.0, 10.0, 4.0],
        "day": pd.to_datetime(["2019-12-31", "2020-01-01", "2020-12-31", "2021-01-01"]).date,
        "kept": [1.0, 2.0, 3.0, 1e9],
    }
)


@pytest.mark.parametrize("kind", ["frame", "csv", "postgres", "spark"])
def test_the_owner_learns_how_much_each_hard_limit_clamps(kind, tmp_path, request):
    source = CLAMPED
    if kind == "csv":
        CLAMPED.replace(105.0, "$105").to_csv(source := tmp_path / "t.csv", index=False)
    elif kind != "frame":
        load(source := request.getfixturevalue(kind), "clamped", pa.table(CLAMPED))
    columns = {"real": {"bounds": [0, 50]}, "whole": {"range": [0, 10], "clamp": True}}
    columns["binned"] = {"bins": [0, 5, 10], "clamp": True}
    columns["day"] = {"range": ["2020-01-01", "2020-12-31"], "clamp": True}
    columns["kept"] = {"bounds": [0, 5], "soft": True}
    real, whole, binned, day = loaded(source, columns, table="clamped")[1].splitlines()
    assert real.startswith("real: 2 of 3 value(s)") and "lowers its total by 45%" in real
    assert whole.startswith("whole: 1 of 4") and "lowers its total by 84%" in whole
    assert binned.startswith("binned: 1 of 4") and "raises its total by 20%" in binned
    assert day.startswith("day: 2 of 4") and "total" not in day


@pytest.mark.parametrize(("last", "is_told"), [(11, False), (1000, True), (float("inf"), True)])
def test_a_tiny_clamp_is_no_cause_for_a_warning(last, is_told):
    report = loaded(pd.DataFrame({"x": [5.0] * 2000 + [last]}), {"x": {"bounds": [0, 10]}})[1]
    assert ("1 of 2,001" in report) == bool(report) == is_told


def test_ids_that_a_float_cannot_hold():
    frame = pd.DataFrame({"id": [2**60 + 1, 2**60 + 2, None], "age": 1, "city": "Oslo"})
    assert "lose digits" in loaded(frame, unit={"column": "id", "max_rows": 5})[1]

"""Found ranges hold nearly all rows and are tight, or else the column is left out.

The noise is seeded. Each bound on a rate is several times the rate seen in hundreds of runs.
"""

import re
from datetime import date

import numpy as np
import pandas as pd
import pytest

import gammatwo as g2
from gammatwo.finding import guides, scales
from gammatwo.finding.finder import found
from gammatwo.finding.search import Search
from gammatwo.finding.surveys import PublicSurvey
from gammatwo.privacy.budget import Prepaid, make_budget
from gammatwo.privacy.survey import Survey
from gammatwo.schema.drafts import schema_or_draft
from support import NEGLIGIBLE

pytestmark = pytest.mark.usefixtures("seeded")
PARTS, RUNS = 48, 20


def look_at(values, scale, std=40):
    survey = Survey(Prepaid(1 / (2 * std**2), 1e-7), 1, PARTS, 0)
    distinct, people = np.unique(np.asarray(values, float), return_counts=True)
    return Search(survey, scale, distinct, people).last_look(PARTS, len(values))


def ranges(values, scale):
    return [guides.ends(look_at(values, scale), scale, True) for _ in range(RUNS)]


def find(frame, unit=None, epsilon=1, share=0.1):
    prepaid = make_budget(epsilon, 1e-6, None, "add_remove", schema_share=share).prepaid
    return found(frame, schema_or_draft(None, unit), lambda *cut: Survey(prepaid, 1, *cut))


@pytest.mark.parametrize(
    ("first", "last", "people"),
    [(1, 12, 4000), (0, 23, 8000), (1, 6, 4000), (1980, 1987, 6000), (-3, 3, 4000), (1, 13, 8000)],
)
def test_a_short_run_comes_out_as_it_is(first, last, people, rng):
    ends = ranges(rng.integers(first, last + 1, people), scales.WHOLE)
    assert ends.count((first, last)) >= 0.7 * RUNS
    assert all(low <= first and last <= high for low, high in ends)


@pytest.mark.parametrize(
    "drawn",
    [
        lambda rng, n: rng.normal(170, 10, n),
        lambda rng, n: rng.normal(-73.97, 0.03, n),
        lambda rng, n: rng.normal(0, 1e-4, n),
        lambda rng, n: 1.7e9 + 3e7 * rng.random(n),
        lambda rng, n: rng.lognormal(7, 0.8, n),
        lambda rng, n: np.where(rng.random(n) < 0.6, -10 * rng.random(n), rng.exponential(40, n)),
    ],
    ids=["heights", "longitudes", "tiny", "epoch", "wages", "delays"],
)
def test_a_guide_holds_nearly_all_rows_and_is_not_far_wider(drawn, rng):
    values = drawn(rng, 6000)
    low, high = np.array(ranges(values, scales.REAL)).T[..., None]
    missed = ((values < low) | (values > high)).mean(axis=1)
    assert missed.mean() < 0.025 and missed.max() < 0.1
    assert np.quantile(high - low, 0.9) < 2.5 * np.ptp(values)


@pytest.mark.parametrize(
    ("first", "last"),
    [("2023-01-01", "2023-12-31"), ("2024-02-10", "2024-03-20"), ("1950-06-01", "2004-02-29")],
)
def test_dates_have_no_long_empty_stretch(first, last):
    days = pd.date_range(first, last, 8000).date
    spans = [scales.days_within(*x) for x in ranges([*map(scales.place_of, days)], scales.DATES)]
    assert all(((days < low) | (days > high)).mean() < 0.03 for low, high in spans)
    assert sum(high - low > 1.3 * (days[-1] - days[0]) for low, high in spans) <= 2


@pytest.mark.parametrize("rows", [1, 5, 8, 13, 27, 365])
def test_the_cap_of_a_balanced_panel_is_its_rows(rows):
    assert {guides.cap(look_at([rows] * 3000, scales.WHOLE)) for _ in range(5)} == {rows}


@pytest.mark.parametrize("scale", [scales.WHOLE, scales.REAL, scales.DATES])
def test_any_values_are_counted_once_in_cells_that_rise(scale, rng):
    values = np.r_[0, 1e300, -1e300, 5e-324, rng.normal(size=99) * 10.0 ** rng.integers(-9, 19, 99)]
    values = np.abs(values) if scale is scales.DATES else values
    for _ in range(50):
        low, high = np.sort(rng.choice(np.unique(scale.coarse), 2, replace=False))
        edges = scale.cut(low, high, scale.step_for(low, high, rng.integers(5, 120)))
        assert (np.diff(edges) >= 0).all() and (np.diff(edges) == 0).sum() == 1
        counts = scales.counted(edges, values, np.ones(len(values), np.int64))
        assert counts.sum() == len(values) and counts[scales.zero_cell(edges)] == 1


def test_extreme_and_constant_columns_get_a_valid_range():
    columns = {"seven": 7, "half": 0.5, "zero": 0, "minus": -3, "huge": 1e30, "tiny": 1e-30}
    frame = pd.DataFrame(columns | {"day": date(2024, 2, 29)}, range(50))
    got = found(frame, schema_or_draft(None), PublicSurvey).schema.declaration()["columns"]
    assert [got[x]["range"] for x in ("seven", "zero", "minus")] == [[7, 7], [0, 1], [-3, -3]]
    assert got["half"]["bounds"][0] < 0.5 <= got["half"]["bounds"][1]
    assert got["day"]["range"] == ["2024-02-29"] * 2 and list(got) == list(frame)


@pytest.mark.parametrize("share", [0.02, 0.003, 0.0002])
def test_rare_amounts_get_a_soft_number_and_their_scale_if_they_stand_out(share, rng):
    claims = (rng.random(50_000) < share) * rng.lognormal(7, 1, 50_000).round(2)
    result = find(pd.DataFrame({"claim": claims, "flag": rng.random(50_000) < 0.4}))
    claim, flag = result.schema.declaration()["columns"].values()
    assert claim["soft"] and flag == {"range": [0, 1], "soft": True}
    assert "bounds" in claim or share < 0.001
    assert 2000 <= claim["bounds"][1] <= 50_000 if share > 0.01 else claim.get("range") != [0, 0]
    assert ("Only zeros" in "".join(result.notes)) == (
        (claim.get("bounds") or claim["range"]) == [0, 1]
    )


def test_a_count_whose_twos_cannot_be_seen_keeps_them(rng):
    frame = pd.DataFrame({"x": rng.poisson(0.06, 5000)})
    assert find(frame).schema.declaration()["columns"]["x"] == {"range": [0, 1], "soft": True}


def test_what_is_too_rare_to_find_is_still_summed(rng):
    frame = pd.DataFrame(
        {"visits": rng.integers(0, 2, 5000), "hours": rng.integers(1, 9, 5000) * 1.0}
    )
    frame.loc[:4] = 40, 7.5
    with pytest.warns(g2.UnmatchedValues, match="hours: 5 value.s. in its range are fractions"):
        table = g2.PrivateTable(frame, find(frame).schema.declaration(), rho=1e12)
    (row,) = table.sql("SELECT SUM(visits) v, SUM(hours) h FROM data", NEGLIGIBLE)
    assert [row["v"], row["h"]] == pytest.approx(frame.sum().tolist(), abs=0.1)


@pytest.mark.parametrize("is_file", [False, True])
def test_a_few_numbers_beside_a_word_are_a_list_unless_it_means_missing(is_file, rng, tmp_path):
    def mixed(last, word):
        return np.where(rng.random(9000) < 0.25, word, rng.integers(1, last + 1, 9000).astype(str))

    words = {"a": "unknown", "b": "n/a", "c": "Not stated", "d": "Don't know", "e": "--"}
    columns = {"grade": mixed(12, "K"), "age": mixed(90, "infant")}
    frame = pd.DataFrame(columns | {name: mixed(5, word) for name, word in words.items()})
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    got = find(path if is_file else frame, epsilon=3).schema.declaration()["columns"]
    assert got.pop("grade")["values"] == [*map(str, range(1, 13)), "K", "other"]
    assert got.pop("age")["range"][1] >= 85
    assert got == {name: {"range": [1, 5], "soft": True} for name in words}


def test_a_small_panel_is_refused_with_advice_that_works(rng):
    people, years = 545, np.arange(1980, 1988)
    frame = pd.DataFrame({"id": np.repeat(range(people), 8), "year": np.tile(years, people)})
    for place in range(11):
        frame[f"hours{place}"] = rng.normal(2200, 500, len(frame)).round()
    with pytest.raises(
        ValueError, match="takes about 1,200 people, and about [4-6].. are"
    ) as error:
        g2.PrivateTable(frame, epsilon=1, unit="id")
    epsilon, share = map(float, re.findall(r"([\d.]+) times the", str(error.value)))
    for result in (find(frame, "id", epsilon), find(frame, "id", share=share / 10)):
        columns = result.schema.declaration()["columns"]
        assert len(result.unusable) <= 2 and result.schema.unit.max_rows == 8
        assert all(x["range"][0] < 1700 < 2700 < x["range"][1] for x in [*columns.values()][1:])


def test_a_column_that_few_people_have_is_left_out_alone(rng):
    frame = pd.DataFrame(rng.random((5000, 3)), columns=[*"abc"])
    frame.loc[100:, "c"] = np.nan
    result = find(frame)
    assert [x.name for x in result.schema.columns] == ["a", "b"] and not result.notes
    assert re.search(r"about [\d,]+ people", result.unusable["c"])


def test_the_owner_is_told_if_much_of_a_column_is_not_listed():
    towns = ["Oslo"] * 3000 + [f"town {i % 100}" for i in range(2000)]
    (note,) = find(pd.DataFrame({"town": towns, "land": "Norway"})).notes
    assert re.match(r"About (3[6-9]|4[0-4])% of people have a value of 'town' that is not", note)


def test_a_rare_boolean_can_be_grouped_by_and_tested(rng):
    frame = pd.DataFrame({"x": rng.random(20_000) < 0.01})
    table = g2.PrivateTable(frame, epsilon=1)
    assert table.schema["columns"]["x"] == {"range": [0, 1], "soft": True}
    for sql in ("WHERE x", "WHERE x = true", "WHERE x IS TRUE", "GROUP BY x HAVING x = 1"):
        (row,) = table.sql(f"SELECT COUNT(*) AS n FROM data {sql}", 10).rows
        assert abs(row["n"] - frame.x.sum()) < 50

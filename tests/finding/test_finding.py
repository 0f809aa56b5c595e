"""Finding a schema privately: what is found, what it costs, and what it may reveal."""

import json
import math
import tomllib
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gammatwo as g2
from bench import data
from gammatwo import _core
from gammatwo._errors import Overdrawn
from gammatwo.finding.finder import found
from gammatwo.privacy.budget import Prepaid, make_budget
from gammatwo.privacy.survey import Survey
from gammatwo.schema.drafts import schema_or_draft
from support import real_data, run_cli

pytestmark = pytest.mark.filterwarnings("ignore::gammatwo.UnmatchedValues")


@pytest.fixture
def frame(rng):
    size = 6000
    return pd.DataFrame(
        {
            "age": rng.integers(21, 61, size),
            "wage": (rng.random(size) * 950).round(2),
            "city": rng.choice(["Oslo", "oslo", "Other", "Voss"], size, p=[0.5, 0.2, 0.299, 0.001]),
            "day": [date(2021, 4, 2) + timedelta(int(x)) for x in rng.integers(0, 170, size)],
            "owns": rng.random(size) < 0.3,
            "name": [f"person {i}" for i in range(size)],
        }
    )


EXPECTED = {
    "age": {"range": [21, 60], "soft": True},
    "wage": {"bounds": [0, 950], "soft": True},
    "city": {"values": ["Oslo", "Other", "(other)"], "other": "(other)"},
    "day": {"range": ["2021-04-01", "2021-09-30"], "step": "day", "soft": True},
    "owns": {"range": [0, 1], "soft": True},
}


def assert_near(columns, expected):
    """The ends of dates and real numbers may be out by an eighth of their distance."""
    assert list(columns) == list(expected)
    for name, wanted in expected.items():
        got, kind = dict(columns[name]), "range" if "step" in wanted else "bounds"
        if kind in wanted:
            unit = "M8[D]" if kind == "range" else float
            ends, near = (np.array(x[kind], unit).astype(float) for x in (got, wanted))
            assert np.abs(ends - near).max() <= np.ptp(near) / 8, got
            got[kind] = wanted[kind]
        assert got == wanted


@pytest.mark.parametrize("kind", ["frame", "plain", "european", "titled", "xlsx"])
def test_each_kind_of_column_is_found_however_it_is_written(kind, frame, tmp_path, seeded, capsys):
    source = tmp_path / ("2021 pay-roll.xlsx" if kind == "xlsx" else "2021 pay-roll.csv.gz")
    if kind == "european":
        frame.assign(day=pd.to_datetime(frame.day)).to_csv(
            source, sep=";", decimal=",", date_format="%d.%m.%Y"
        )
    elif kind == "titled":
        (source := tmp_path / "2021 pay-roll.txt").write_text(
            f"Pay in 2021\n\n{frame.to_csv(sep='|')}"
        )
    elif kind == "xlsx":
        frame.to_excel(source, index=False, startrow=2)
    else:
        frame.to_csv(source, index=False)
    table = g2.PrivateTable(frame if kind == "frame" else source, epsilon=3)
    words = {} if kind == "frame" else {"owns": {"values": [False, True]}}
    assert_near(table.schema["columns"], EXPECTED | words)
    name, report = "data" if kind == "frame" else "data_2021_pay_roll", capsys.readouterr().err
    assert "10% of the budget" in report and "Left out name: no value" in report
    assert "only guides" in report and "Voss" not in report and "person 1" not in report
    row = table.sql(f"SELECT AVG(wage) w, COUNT(day) n FROM {name}", 5).rows[0]
    assert abs(row["w"] - frame.wage.mean()) < 5 * row["w_std"] and abs(row["n"] - len(frame)) < 25


def test_it_is_paid_for_once_from_the_same_budget(frame, tmp_path, capsys):
    path, whole = tmp_path / "store", make_budget(3, 0.9e-6, None, "add_remove").total.rho
    table = g2.PrivateTable(frame, epsilon=3, store=path, schema_share=0.25)
    assert table.spent.rho == pytest.approx(whole / 4) and capsys.readouterr().err
    row = table.plan("SELECT COUNT(*) n FROM data").rows[0]
    assert row["n_std"] == pytest.approx((2 * 0.75 * whole) ** -0.5, rel=1e-4)
    assert 2.999 < table.spent.epsilon <= 3 and table.spent.delta == 1e-6
    for again in (None, table.schema):
        other = g2.PrivateTable(frame, again, epsilon=3, store=path)
        assert (other.schema, other.spent) == (table.schema, table.spent)
    assert g2.PrivateTable.open(path).spent == table.spent and not capsys.readouterr().err
    for wrong in ({"unit": "name"}, {"schema": {"columns": {"age": {"range": [0, 9]}, "day": {}}}}):
        with pytest.raises(ValueError, match="another schema"):
            g2.PrivateTable(frame, epsilon=3, store=path, **wrong)


def test_a_schema_can_leave_any_part_open(frame, seeded):
    columns = {"age": {"bounds": "find"}, "wage": {"bins": [0, 500]}, "owns": {}}
    columns |= {"day": {"range": "find", "step": "month"}, "code": {"values": "find"}}
    visits = frame.assign(id=np.arange(len(frame)) // 3, code=frame.age % 2 * 70)
    schema = g2.PrivateTable(visits, {"columns": columns, "unit": {"column": "id"}}, 9).schema
    assert schema["unit"] == {"column": "id", "max_rows": 3, "soft": True}
    expected = {"age": {"bounds": [20, 60], "soft": True}, "wage": {"bins": [0, 500]}}
    expected |= {"owns": EXPECTED["owns"], "day": EXPECTED["day"] | {"step": "month"}}
    assert_near(schema["columns"], expected | {"code": {"values": [0, 70]}})


@pytest.mark.parametrize(
    ("draft", "rest"),
    [
        ({}, {"soft": True}),
        ({"soft": False}, {"clamp": True}),
        ({"range": "find", "soft": True}, {"soft": True}),
        ({"range": "find", "clamp": True}, {"clamp": True}),
        ({"range": "find", "clamp": False}, {}),
        ({"bounds": "find", "clamp": True}, {}),
        ({"bounds": "find", "clamp": False}, {"soft": True}),
        ({"bounds": "find", "soft": False}, {}),
    ],
)
def test_a_draft_says_whether_what_is_found_is_soft(draft, rest, frame, seeded):
    columns = g2.PrivateTable(frame, {"columns": {"age": draft}}, 3).schema["columns"]
    kind, ends = ("bounds", [20, 60]) if "bounds" in draft else ("range", [21, 60])
    assert_near(columns, {"age": {kind: ends} | rest})


def test_written_limits_and_those_of_a_table_that_grows_are_hard(frame, seeded):
    visits, age = frame.assign(id=np.arange(len(frame)) // 3), {"age": {}}
    for unit in ({"max_rows": 3}, {"soft": False}):
        declared = {"columns": age | {"city": {"soft": False}}, "unit": {"column": "id"} | unit}
        schema = g2.PrivateTable(visits, declared, 9).schema
        assert schema["unit"] == {"column": "id", "max_rows": 3}
        assert schema["columns"]["age"]["soft"] and "Oslo" in schema["columns"]["city"]["values"]
    day = {"day": {"range": ["2021-01-01", "2021-12-31"]}}
    growing = {"columns": day | age, "time": {"column": "day"}}
    schema = g2.PrivateTable(visits, growing, 9, unit="id").schema
    assert schema["unit"] == {"column": "id", "max_rows": 3}
    assert schema["columns"]["age"] == {"range": [21, 60], "clamp": True}
    with pytest.raises(ValueError, match="only hard limits"):
        g2.PrivateTable(visits, growing | {"columns": day | {"age": {"soft": True}}}, 9)


@pytest.mark.parametrize("is_soft", [False, True])
def test_a_store_opens_under_any_draft_that_does_not_contradict_it(is_soft, frame, tmp_path):
    """Earlier releases found hard limits from a draft that says nothing."""
    visits = frame.assign(id=np.arange(len(frame)) // 3)

    def opened(column, unit):
        draft = {"columns": {"age": column}, "unit": {"column": "id"} | unit}
        return g2.PrivateTable(visits, draft, 9, store=tmp_path / "store").schema

    said, other = {"soft": is_soft}, {"soft": not is_soft}
    assert opened(said, said) == opened({}, {}) == opened(said, {})
    for wrong in ((other, {}), ({}, other)):
        with pytest.raises(ValueError, match="another"):
            opened(*wrong)


def test_more_columns_are_found_beside_a_pinned_schema(frame, seeded):
    pinned = g2.PrivateTable(frame[["wage", "day"]], epsilon=3).schema
    draft = schema_or_draft(pinned | {"columns": pinned["columns"] | {"age": {}, "name": {}}})
    result = found(frame, draft, lambda *x: Survey(Prepaid(0.01, 1e-8), 1, *x))
    columns = pinned["columns"] | {"age": EXPECTED["age"]}
    assert result.schema.declaration() == pinned | {"columns": columns}
    assert list(result.unusable) == ["name"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,x\n", {}, "needs a written schema"),
        ("39,x\n40,y\n", {}, "no header"),
        ("Staff\na,b\n1,x\n", {}, "title above the header"),
        ("", {}, "empty"),
        ("d\n" + "3/4/2020\n" * 999, {}, "day or the month first"),
        ("a,b\n1,x\n", {"unit": "c"}, "no column 'c'"),
        ("a,b\n1,x\n", {"schema_share": 1}, "schema_share"),
        ("a,b\n1,x\n", {"schema": {"columns": {"a": {"bins": "find"}}}}, "only values, range"),
    ],
    ids=range(8),
)
def test_a_refusal_names_the_cause_and_makes_no_store(tmp_path, content, options, message):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        g2.PrivateTable(tmp_path / "t.csv", epsilon=1, store=tmp_path / "store", **options)
    assert not (tmp_path / "store").exists()


def test_values_with_spaces_are_never_taken_for_the_names(tmp_path):
    (tmp_path / "t.csv").write_text("Full name\nCher\nAnn Lee\nBob Ray\nCy Dee\n")
    assert "Ann" not in run_cli("schema", tmp_path / "t.csv").stdout


def test_a_value_of_one_person_is_found_no_more_often_than_delta_allows(seeded):
    """At a δ large enough to see. False alarms: 1e-6."""
    values, prepaid = dict.fromkeys(map(str, range(200_000)), 1), Prepaid(0.01, 0.2)
    survey = Survey(prepaid, 1, parts=8, lists=4)
    passed = sum(len(survey.common(values, 2)) for _ in range(4))
    assert 0 < passed <= stats.binom(len(values), prepaid.delta).isf(1e-6)
    with pytest.raises(Overdrawn):
        survey.counts(np.zeros(1, np.int64), 1)


@pytest.mark.parametrize("typed", [False, True], ids=["file", "frame"])
def test_one_person_moves_a_survey_by_no_more_than_it_is_charged(typed, tmp_path, monkeypatch):
    """Even if they have many rows, and change the type that a library infers for everybody."""
    rows = [[i, f"0{i % 3}", i % 7 + 0.5, "x", "2020-02-02", i % 2 == 0] for i in range(300)]
    hostile = [[999, "y", "1,234", f"secret {i % 2}", "3/4/2020", "maybe"] for i in range(5000)]
    measure, measured, noisy = _core.measure_ridge, [], []

    def recorded(scale, counts, seeded):
        """The second run gets the first's noisy counts, and so must choose the same cells."""
        measured.append((scale, counts))
        if not extra:
            noisy.append(measure(scale, counts, seeded))
            return noisy[-1]
        before = noisy[len(measured) - len(noisy) - 1]
        return before if len(before) == len(counts) else measure(scale, counts, seeded)

    monkeypatch.setattr(_core, "measure_ridge", recorded)
    for extra in ([], hostile):
        pd.DataFrame(rows + extra, columns=["id", *"abcde"]).to_csv(
            path := tmp_path / "t.csv", index=False
        )
        source = pd.read_csv(path) if typed else path
        result = found(
            source, schema_or_draft(None, "id"), lambda *x: Survey(Prepaid(9, 1e-9), 1, *x)
        )
    assert "secret" not in json.dumps(result.schema.declaration())
    before, after = measured[: len(noisy)], measured[len(noisy) :]
    for (old_scale, old), (new_scale, new) in zip(before, after, strict=True):
        assert old_scale == new_scale
        if len(old) != len(new):  # a list, with one more value
            old, new = np.sort(np.r_[old, 0]), np.sort(new)
        assert np.abs(new - old).sum() <= 1
    assert sum(scale**2 for scale, _ in after) / 2 == pytest.approx(9) and len(after) > 11


def test_adults_common_categories_are_found(seeded):
    adult = pd.read_csv(real_data("adult.data"), names=data.ADULT_HEADER, skipinitialspace=True)
    counts = {name: adult[name].value_counts() for name in adult if adult[name].dtype.kind == "O"}
    budget, hits = make_budget(1, 1e-6, None, "add_remove", schema_share=0.1), 0
    for _ in range(20):
        result = found(adult, schema_or_draft(None), lambda *x: Survey(budget.prepaid, 1, *x))
        columns = result.schema.declaration()["columns"]
        hits += all(
            {*x.index[x >= 1000]} <= {*columns[name]["values"]} for name, x in counts.items()
        )
    assert hits >= 19 and len(counts) == 9


def test_from_a_real_file_to_a_grouped_average_in_two_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "adult.data").write_text(
        f"{','.join(data.ADULT_HEADER)}\n{real_data('adult.data').read_text()}"
    )
    for options, sql, truth in [
        (["adult.data"], "SELECT sex, AVG(age) x FROM adult GROUP BY sex", 36.9),
        (
            [real_data("CDNOW_master.txt"), "--unit", "customer_id"],
            "SELECT year(date), AVG(dollar_value) x FROM cdnow_master GROUP BY 1",
            34.5,
        ),
    ]:
        made = run_cli("init", store := str(truth), "--epsilon", 1, "--data", *options)
        assert "Found a schema" in made.stderr and "--expected-queries" in made.stdout
        asked = run_cli("query", store, sql, "--min-count", 2000, "--format", "json")
        assert asked.exit_code == 0, made.stderr + asked.stderr
        rows = json.loads(asked.stdout)
        assert len(rows) == 2 and math.isclose(rows[0]["x"], truth, rel_tol=0.2)


def test_a_schema_to_fill_in_shows_no_value_unless_the_file_is_public(frame, tmp_path):
    frame = frame.rename(columns={"name": 'a "b"\n#'})
    frame.to_parquet(path := tmp_path / "pay.parquet")
    blank, public = (run_cli("schema", path, *more) for more in ([], ["--public"]))
    columns = tomllib.loads(blank.stdout)["columns"]
    assert columns["wage"] == {"bounds": "find"} and list(columns) == list(frame)
    assert "Voss" not in blank.stdout and "Voss" in public.stdout
    assert "NO PRIVACY" in public.stdout and "no privacy" in public.stderr
    for shown, share in ((blank, 0.1), (public, 0)):
        (tmp_path / "s.toml").write_text(shown.stdout)
        assert g2.PrivateTable(path, tmp_path / "s.toml", rho=1).spent.rho == share

"""One person moves what a schema is found from by 1 at most, whatever type they give a column."""

import io
import warnings
from datetime import datetime, timedelta

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import psycopg
import pyarrow as pa
import pytest
from pyarrow import csv

import gammatwo as g2
from engines import load
from gammatwo.finding.finder import found
from gammatwo.finding.kinds import Vote
from gammatwo.finding.surveys import PublicSurvey
from gammatwo.schema.drafts import schema_or_draft
from gammatwo.schema.schema import load_schema
from gammatwo.sources.opening import open_counts

pytestmark = pytest.mark.filterwarnings("ignore::gammatwo.UnmatchedValues")

PEOPLE = 40
# Each is a whole column, as its people would have written it.
ORDINARY = [
    ["12.000", "15.000", "7.000"],
    ["1.234", "4.999", "0.30000000000000004"],
    ["1,5", "2,25"],
    ["007", "+12", "1e1", " 9"],
    ["0", "1"],
    ["True", "FALSE"],
    ["3", "NA", "4", "", "null"],
    ["0x1F", "0x20"],
    ["inf", "2.5", "-Infinity"],
    ["20240331", "+20240105"],
    ["2024-03-31 22:00:00-05:00", "2024-02-01 10:00:00-05:00"],
    ["2024-03-31T23:59:59.9999999", "2024-02-01T00:00:00"],
    ["2024-03-31", "2024-01-05"],
    ["10:30", "11:45"],
    ["Zürich", "Bern"],
]
HOSTILE = [
    "refused",
    "n.a.",
    "true",
    "1.5",
    "2",
    "",
    "1e400",
    "2024-01-01 00:00:00+09:00",
    "Zurich",
]
IDS = ["+47000000{:02}", "{:04}", "{}.50", "{}e2", "-0{}", "2024-01-01T10:{:02}:00", "É{}"]


class Recording(PublicSurvey):
    """It keeps every tally. With no noise, it finds what two people or more share.

    It answers as `other` did, if given, since later cells are chosen by earlier answers.
    """

    def __init__(self, other=None):
        self.tallies, self.other = [], other

    def std(self, parts):
        return 2.4 / parts**0.5

    def counts(self, counts, parts):
        self.tallies.append(dict(enumerate(counts.tolist())))
        return np.array([*(self.other or self).tallies[len(self.tallies) - 1].values()], float)

    def common(self, counts, parts):
        # A value that a library may have taken for a missing one is never published from these.
        self.tallies.append({k: n for k, n in counts.items() if k not in ("", "NA", "null")})
        return {value: n for value, n in sorted(counts.items()) if n >= 2}


def as_text(columns):
    return pd.DataFrame(columns).to_csv(index=False).encode()


def by_pandas(columns, request):
    with warnings.catch_warnings(action="ignore"):
        frame = pd.read_csv(io.BytesIO(as_text(columns)))
        for name in (name for name in frame if columns[name][1].startswith("2024-")):
            frame[name] = pd.read_csv(io.BytesIO(as_text(columns)), parse_dates=[name])[name]
    return frame


def by_polars(columns, request):
    return pl.read_csv(as_text(columns), infer_schema_length=None, try_parse_dates=True)


def by_arrow(columns, request):
    return csv.read_csv(io.BytesIO(as_text(columns)))


def new_path(request, suffix):
    return request.getfixturevalue("tmp_path_factory").mktemp("one") / f"t.{suffix}"


def as_parquet(columns, request):
    by_polars(columns, request).write_parquet(path := new_path(request, "parquet"))
    return path


def as_csv(columns, request):
    (path := new_path(request, "csv")).write_bytes(as_text(columns))
    return path


def as_collated_duckdb(columns, request):
    with duckdb.connect(path := new_path(request, "duckdb")) as database:
        types = ", ".join(f"{name} VARCHAR COLLATE NOCASE.NOACCENT" for name in columns)
        database.execute(f"CREATE TABLE t ({types})")
        database.from_arrow(pa.table(columns)).insert_into("t")
    return path


def in_engine(name):
    def make(columns, request):
        source = request.getfixturevalue(name)
        if name == "postgres":
            with psycopg.connect(source) as connection:
                connection.execute("DROP TABLE IF EXISTS t")
        load(source, "t", pa.table(columns))
        return source

    return pytest.param(make, id=name)


def neighbours(rng, pools):
    """A table, and the same with one more person at some place. Each row is a person."""
    form = IDS[rng.integers(len(IDS))]
    columns = {"id": [form.format(i + 1) for i in range(PEOPLE)]}
    columns |= {f"c{i}": (pool * PEOPLE)[:PEOPLE] for i, pool in enumerate(pools)}
    place = rng.choice([0, PEOPLE])
    own = ["unknown", *(HOSTILE[i] for i in rng.integers(len(HOSTILE), size=len(pools)))]
    pairs = zip(columns.items(), own, strict=True)
    return columns, {name: [*x[:place], value, *x[place:]] for (name, x), value in pairs}


def assert_same_finding(make, request, pair, draft):
    surveys, schemas = [first := Recording(), Recording(first)], []
    for columns, survey in zip(pair, surveys, strict=True):
        result = found(make(columns, request), draft, lambda *_, survey=survey: survey)
        schemas.append((result.schema.declaration(), result.unusable, result.notes))
    assert schemas[0] == schemas[1]
    for before, after in zip(*(survey.tallies for survey in surveys), strict=True):
        moves = [after.get(key, 0) - before.get(key, 0) for key in {*before, *after}]
        assert min(moves, default=0) >= 0 and sum(moves) <= 1, (before, after)


@pytest.mark.parametrize(
    ("make", "seeds"),
    [(by_pandas, 3), (by_polars, 2), (by_arrow, 3), (as_parquet, 1), (as_csv, 1)],
)
@pytest.mark.parametrize("left_open", [{}, {"values": "find"}], ids=["kinds", "values"])
def test_in_what_a_schema_is_found_from(make, seeds, left_open, request):
    for seed in range(seeds):
        pair = neighbours(np.random.default_rng([seed, len(make.__name__)]), ORDINARY)
        columns = {name: left_open for name in pair[0] if name != "id"}
        assert_same_finding(make, request, pair, schema_or_draft({"columns": columns}))


@pytest.mark.parametrize("make", [as_collated_duckdb, in_engine("postgres"), in_engine("spark")])
def test_in_what_a_schema_is_found_from_in_a_database(make, request):
    before, _ = neighbours(np.random.default_rng(0), [ORDINARY[-1], ORDINARY[-5]])
    own = {"id": "unknown", "c0": "Zurich", "c1": "2024-01-01 00:00:00+09:00"}
    pair = before, {name: [own[name], *values] for name, values in before.items()}
    assert_same_finding(make, request, pair, schema_or_draft({"table": "t"}, "id"))


def test_one_true_among_zeros_and_ones_in_arrow(request):
    pair = {"x": ["0", "1"] * 20}, {"x": ["0", "1"] * 20 + ["true"]}
    assert_same_finding(by_arrow, request, pair, schema_or_draft(None))


def test_booleans_keep_their_names_beside_a_third_answer(seeded):
    frame = pd.DataFrame({"x": [True, False, "unsure"] * 200})
    values = g2.PrivateTable(frame, rho=10).schema["columns"]["x"]["values"]
    assert values == ["false", "true", "unsure", "other"]


@pytest.mark.parametrize("make", [by_pandas, by_polars, by_arrow, as_csv])
def test_one_id_changes_no_row_that_others_keep(make, request):
    declared = {"x": {"range": [0, 9]}, "y": {"values": ["1"], "other": "rest"}}
    schema = load_schema({"columns": declared, "unit": {"column": "id", "max_rows": 1}})
    for form in IDS:
        ids = [form.format(i // 10 + 1) for i in range(300)] + ["NA"] * (make is by_arrow)
        rows = [[id_, str(i % 10), ["1", "N/A"][i % 2]] for i, id_ in enumerate(ids)]
        counts = []
        for own in (rows, [*rows, ["unknown", "0", "word"]]):
            columns = dict(zip(["id", "x", "y"], map(list, zip(*own, strict=True)), strict=True))
            counts.append(open_counts(make(columns, request), schema, False).marginal((0, 1)))
        moves = counts[1] - counts[0]
        assert counts[0].sum() == 30 and moves.min() == 0 and moves.sum() == 1, form


def test_floats_beside_decimal_commas_are_read_alike_as_text(seeded):
    floats = pd.DataFrame({"x": [1.234, 4.5] * 500, "y": ["1,5", "2,5"] * 500})
    texts = pd.concat([floats.astype(str), pd.DataFrame({"x": ["n.a."], "y": ["1,5"]})])
    for frame in (floats, texts):
        table = g2.PrivateTable(frame, rho=1e4)
        row = table.sql("SELECT AVG(x) x, AVG(y) y FROM data", 0.1).rows[0]
        assert (row["x"], row["y"]) == pytest.approx((2.867, 2), abs=0.01)


@pytest.mark.parametrize("form", [None, "%d/%m/%Y %H:%M", "%Y-%m-%dT%H:%M:%SZ"])
def test_hours_are_found_for_timestamps_and_days_for_dates(form, seeded):
    times = pd.Series([datetime(2024, 1, 1) + timedelta(minutes=97 * i) for i in range(900)])
    frame = pd.DataFrame({"at": times, "day": times.dt.floor("D")})
    frame = frame.apply(lambda x: x.dt.strftime(form)) if form else frame
    columns = g2.PrivateTable(frame, rho=10).schema["columns"]
    assert [x["step"] for x in columns.values()] == ["hour", "day"]
    for first, last in (x["range"] for x in columns.values()):
        assert first == "2024-01-01" and "2024-03-01" <= last <= "2024-03-10"


def test_noise_does_not_make_iso_dates_ambiguous():
    class Unlucky(Recording):
        def counts(self, counts, parts):
            return counts + 4 * self.std(parts) * (len(counts) == len(Vote))

    frame = pd.DataFrame({"day": ["2024-01-02"] * 100})
    assert not found(frame, schema_or_draft(None), lambda *_: Unlucky()).unusable

"""One person changes no column's name, no setting, no other row, and not whether a load stops."""

import csv
import io
import json
from collections import Counter

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
import xlwt

from gammatwo.finding.naming import with_names, with_private_names
from gammatwo.privacy.budget import Prepaid
from gammatwo.privacy.survey import Survey
from gammatwo.schema.drafts import Draft
from gammatwo.sources.opening import engine_for
from sources.test_one_person import pick

HEADERS = [
    ["name", "city", "diagnosis"],
    ["Name", "City"],
    ["Free comment"],
    ["comment"],
    ["", "Income in 2021"],
    ["city", "2021", "2022", "2023"],
]
TITLES = [[], [], ["Staff list"], ["Pay in 2021", ""], ["Name, city and diagnosis", ""], [""]]
PIECES = ["SECRET", "SECRET", ",", ";", "\t", "|", " ", '"', "\n", "\n\n", "\n{", "2020", ":"]


def outcome(source, declared):
    """All that is public, and the rows. A refusal has neither."""
    try:
        draft = with_names(source, Draft(declared)).draft
        engine = engine_for(source, schema := draft.standing_in())
    except ValueError:
        return None, Counter()
    fields, rows = ", ".join(f"f{place}" for place in range(len(schema.fields()))), Counter()
    for *row, count in engine.run(f"SELECT {fields}, {engine.weight} FROM source"):
        rows[tuple(row)] += count
    return (list(draft.columns), draft.declared.get("source")), rows


def assert_alike(before, after, context):
    assert before[0] == after[0], context
    assert not before[1] - after[1] and (after[1] - before[1]).total() <= 1, context


def hostile_row(rng, header, is_spaced):
    def value():
        lines = [mark.join(filter(None, header)) for mark in ",; "]
        pieces = PIECES + [f"\n{line}\n" for line in lines] + lines
        text = "".join(pick(rng, pieces) for _ in range(rng.integers(4)))
        return (text.replace("\t", "") or "x") if is_spaced else text

    return header if rng.random() < 0.1 and all(header) else [value() for _ in header]


def by_python(title, header, rows, path, delimiter):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows([header, *rows])
    path.write_bytes("".join([*(f"{line}\r\n" for line in title), text.getvalue()]).encode())


def by_pandas(title, header, rows, path, delimiter):
    text = pd.DataFrame(rows, columns=header).to_csv(sep=delimiter, index=False)
    path.write_bytes("\n".join([*title, text]).encode())


def by_polars(title, header, rows, path, delimiter):
    """It writes a lone column's missing value as a blank line."""
    frame = pl.DataFrame(rows, schema=dict.fromkeys(header, pl.String), orient="row")
    text = frame.select(pl.all().replace("", None)).write_csv(separator=delimiter)
    path.write_bytes("\n".join([*title, text]).encode())


def by_duckdb(title, header, rows, path, delimiter):
    columns = [pa.array(column) for column in zip(header, *rows, strict=True)]
    frame = pa.table(columns, names=list("abcd"[: len(header)]))
    duckdb.from_arrow(frame).write_csv(str(path), sep=delimiter, header=False)
    path.write_bytes("".join(f"{line}\n" for line in title).encode() + path.read_bytes())


def by_openpyxl(title, header, rows, path, delimiter):
    sheet = (book := openpyxl.Workbook()).active
    for row in [*([line] for line in title), header, *rows]:
        sheet.append([x or None for x in row])
    book.save(path)


def by_xlwt(title, header, rows, path, delimiter):
    sheet = (book := xlwt.Workbook()).add_sheet("one")
    for i, row in enumerate([*([line] for line in title), header, *rows]):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(path)


def by_odfpy(title, header, rows, path, delimiter):
    frame = pd.DataFrame([*([line] + [""] * (len(header) - 1) for line in title), header, *rows])
    frame.to_excel(path, header=False, index=False)


WRITERS = {by_python: ".csv", by_pandas: ".txt", by_polars: ".csv", by_duckdb: ".tsv"}
WRITERS |= {by_openpyxl: ".xlsx", by_xlwt: ".xls", by_odfpy: ".ods"}
TURNS = 6


@pytest.mark.parametrize("write", WRITERS)
def test_under_any_title_and_header(write, tmp_path):
    path, loads = tmp_path / f"t{WRITERS[write]}", 0
    for seed in range(TURNS):
        rng = np.random.default_rng([seed, *write.__name__.encode()])
        header, title, delimiter = HEADERS[seed % 6], pick(rng, TITLES), pick(rng, ",,;\t| ")
        delimiter = delimiter if all(header) else ","
        usual = pick(rng, ["v{}", "good; thanks {}", "a,b,{}", "two words{}"])
        rows = [[usual.format(i)] * len(header) for i in range(pick(rng, [2, 3, 9]))]
        more = list(rows)
        more.insert(pick(rng, [0, 0, 1, len(rows)]), hostile_row(rng, header, delimiter == " "))
        drafts = [{}, {"columns": {pick(rng, [x for x in header if x]): {}}}]
        found = []
        for own in (rows, more):
            write(title, header, own, path, delimiter)
            found.append([outcome(path, declared) for declared in drafts])
        for before, after in zip(*found, strict=True):
            assert_alike(before, after, (seed, title, header, delimiter, more))
            loads += before[0] is not None
    assert loads >= TURNS


ROWS = "Bo,Voss,flu\nCy,Oslo,gout\nDi,Voss,flu\n"
PAIRS = {
    "a line break under a title": ("Ward 7\n\nname,city,why\n", 'Al,Oslo,"a\nb"\n', ROWS, {}),
    "a lone column": ("Free comment\n", "a;b\n", "c;d\ne;f\n", {}),
    "a lone column's blank": ("Comment in 2021\n", "\n", "a;b\nfine\ngood\nbad\n", {}),
    "a lone column under a title": ("Pay in 2021\n\nnote\n", "\n", "a;b\nc;d\n", {}),
    "spaces": ("name city why\n", "Al,a b c\n", "Bo,d e f\nCy,g h i\n", {}),
    "row names": ('"a","b"\n', "Bo,Oslo,flu\n", ROWS, {"columns": {"a": {}}}),
    "a last column with no name": ("a,b\n", "Bo,Oslo,flu\n", ROWS, {"columns": {"a": {}}}),
    "row names between spaces": (
        '"c" "a" "b"\n',
        '"1" "\na,b\n" x y\n',
        '"2" z x y\n',
        {"columns": {"a": {}, "b": {}}},
    ),
    "a header without a column": ("a,x,c\n", "a,b,c\n", ROWS, {"columns": {"a": {}, "b": {}}}),
    "old Mac lines": (
        "",
        'Al,"a\nb",x\r',
        ROWS.replace("\n", "\r"),
        {"source": {"header": [*"abc"]}},
    ),
    "a delimiter": ("", "1,5;2\n", "3;4\n", {"source": {"header": ["a", "b"]}}),
    "a title with a comma": (
        "A, b and c\n\na|b\n",
        '"x\n1,2"|y\n',
        "3|4\n",
        {"columns": {"a": {}}},
    ),
    "a format": ("a,b,c\n", 'Al,"\n{",x\n', ROWS, {}),
}


@pytest.mark.parametrize("name", PAIRS)
def test_as_the_first_row(name, tmp_path):
    top, own, rows, declared = PAIRS[name]
    path, found = tmp_path / ("t.json" if name == "a format" else "t.csv"), []
    for content in (top + rows, top + own + rows):
        path.write_bytes(content.encode())
        found.append(outcome(path, declared))
    assert_alike(*found, name)


def test_a_value_in_an_empty_first_column_shifts_nobody(tmp_path):
    path, found = tmp_path / "t.xlsx", []
    for own in ([], [["x", "Al", "Oslo"]]):
        by_openpyxl([], ["", "Bo", "Voss"], own, path, None)
        found.append(outcome(path, {"source": {"header": ["note", "name", "city"]}}))
    assert_alike(*found, None)
    assert found[0][1] == {(None, "Bo", "Voss"): 1}


def test_the_first_file_of_a_folder_has_no_more_say_than_the_others(tmp_path):
    for name in "bc":
        (tmp_path / f"{name}.csv").write_text(f"name,city,why\n{ROWS}")
    before = outcome(tmp_path, {})
    (tmp_path / "a.csv").write_text("SECRET,why,city,name\n1,flu,Oslo,Al\n")
    assert_alike(before, outcome(tmp_path, {}), None)


KEYED = {
    "t.jsonl": lambda records, path: path.write_text("\n".join(map(json.dumps, records))),
    "t.json": lambda records, path: path.write_text(json.dumps(records, indent=1)),
    "t.parquet": lambda records, path: pyarrow.parquet.write_table(as_arrow(records), path),
    "t.feather": lambda records, path: pyarrow.feather.write_feather(as_arrow(records), path),
    "arrow": lambda records, path: as_arrow(records),
    "polars": lambda records, path: pl.from_arrow(as_arrow(records)),
}


def as_arrow(records):
    return pa.Table.from_pylist([{"id": x["id"], "user": x["user"]} for x in records])


@pytest.mark.parametrize("name", KEYED)
def test_keys_are_found_from_counts_that_one_person_moves_by_one(name, tmp_path, monkeypatch):
    """The person has many rows, first in the file, and keys of their own in another order."""
    records = [{"id": i, "user": {"plan": "pro", "age": 3}} for i in range(40)]
    own = [{"user": {"SECRET": 1, "age": 3, "plan": "x"}, "id": 99, "OWN": 1}] * 1200
    common, asked, found = Survey.common, [], []
    monkeypatch.setattr(Survey, "common", lambda *x: asked.append(Counter(x[1])) or common(*x))
    for rows in (records, own + records):
        frame = KEYED[name](rows, tmp_path / name)
        named, _ = with_private_names(
            tmp_path / name if "." in name else frame,
            Draft({"unit": {"column": "id"}}),
            lambda *cut: Survey(Prepaid(1e4, 1e-12), 1, *cut),
        )
        found.append(list(named.draft.columns))
    assert found[0] == found[1] and sorted(found[0]) == ["user.age", "user.plan"]
    assert [x.total() for x in asked] == [40, 40, 41, 41] and not asked[0] - asked[2]


def test_keys_and_the_rest_share_one_budget(tmp_path, seeded):
    """No two records have the same list of keys, and the usual keys are found all the same."""
    KEYED["t.jsonl"]([{"a": 1, f"k{i}": 1} for i in range(300)], path := tmp_path / "t.jsonl")
    cuts = []

    def surveying(parts, lists):
        cuts.append((parts, lists))
        return Survey(Prepaid(1, 1e-9), 1, parts, lists)

    named, rest = with_private_names(path, Draft({}), surveying)
    rest(7, 2)
    (key_parts, key_lists), (parts, lists) = cuts
    assert list(named.draft.columns) == ["a"]
    assert 0.9 < 2 / key_parts + 7 / parts <= 1 and 2 / key_lists + 2 / lists <= 1

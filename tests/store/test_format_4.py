"""Stores of format 4, with the figures that they gave. They are never written again.

Each has a snapshot and then later steps, and amendments in both. "soft" has a soft unit, soft
columns of each kind and a default `within`. "hard" has a hard cap, and was told its statements.
"""

import json
import shutil

import pandas as pd
import pytest

import gammatwo as g2
from store.test_format_2 import FIXTURES, ROWS
from store.test_release import nearly, rows_of, stored_in, words_in

KINDS = ["soft", "hard", "growing"]


def rows():
    """Ten copies of the synthetic rows, each with people of its own."""
    table = pd.concat([ROWS.assign(id=ROWS.id + 1000 * copy) for copy in range(10)])
    times = pd.to_datetime(table.day) + pd.to_timedelta(table.code * 797, "s")
    return table.assign(
        at=times,
        pet=(table.code % 2).map({0: "cat", 1: "dog"}),
        town=(table.code % 3).map({0: "Lima", 1: "Oslo", 2: "Rome"}),
        floor=table.code % 7,
    )


def opened(kind, folder, source=None):
    path = shutil.copy(FIXTURES / f"store-4-{kind}.g2", folder)
    expected = json.loads((FIXTURES / "format-4.json").read_text())[kind]
    return g2.PrivateTable.open(path, source), expected


@pytest.mark.parametrize("kind", KINDS)
def test_what_it_covered_is_free_with_the_same_values(kind, tmp_path):
    table, expected = opened(kind, tmp_path)
    for answer in expected["answers"]:
        result = table.sql(answer["sql"], **answer["options"])
        assert result.free and rows_of(result) == nearly(answer["rows"]), answer["sql"]
    assert (table.spent.rho, table.schema) == (expected["rho"], expected["schema"])
    assert table._session.within == expected["within"]


@pytest.mark.parametrize("kind", KINDS)
def test_it_goes_on_at_the_pace_that_it_had(kind, tmp_path):
    table, expected = opened(kind, tmp_path, rows())
    paced = table.sql(expected["next"]["sql"], **expected["next"]["options"])
    assert not paced.free
    assert paced.rows[0]["n_std"] == pytest.approx(expected["next"]["std"], 0.02)
    table.amend({"columns": {"shop": {"values": ["z"]}}})
    again = g2.PrivateTable.open(tmp_path / f"store-4-{kind}.g2")
    assert (again.spent, again.schema) == (table.spent, table.schema)


def test_snapshots_and_steps_each_hold_every_new_kind():
    entries = [x for kind in KINDS for x in stored_in(FIXTURES / f"store-4-{kind}.g2")[1:]]
    for is_snapshot in (True, False):
        own = [entry for entry in entries if entry["is_snapshot"] == is_snapshot]
        assert {"Clipped", "Octaves", "Ladder", "months", "first day"} <= words_in(own)
        assert all(any(x.get(key) for x in own) for key in ("amendments", "surveys", "load"))
        assert {held for x in own for *_, held in x.get("bounds", ())} == {True, False}
        blocks = [words_in(y) for x in own for y in x.get("blocks", x.get("steps", ()))]
        assert any({"Clipped", "Ladder"} <= words for words in blocks)

"""A store keeps the reading that it began with, so that a better reader does not strand it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gammatwo as g2

FIXTURES = Path(__file__).parent.parent / "fixtures"
IDS = ["+47", "47", "1e3", "1000", "12e4567", "Straße", "ÉMILE", "İpek", "a  b", "NA", "0", "0.50"]
SCHEMA = {
    "table": "t",
    "unit": {"column": "id", "max_rows": 2},
    "columns": {
        "rate": {"bounds": [0, 100]},
        "size": {"range": [0, 9], "clamp": True},
        "word": {"values": ["a"], "other": "rest"},
        "day": {"range": ["2024-01-01", "2024-01-02"]},
    },
}


def rows():
    """The second reading takes some value of each column in another way."""
    return pd.DataFrame(
        {
            "id": np.repeat(IDS, 3),
            "rate": ["8.90%", "12.50 USD", "5"] * len(IDS),
            "size": [np.inf, 1, 2, 3] * 9,
            "word": ["a", "", "N/A", "b"] * 9,
            "day": ["2024-01-01", "+20240102"] * 18,
        }
    )


def one_word_among_numbers():
    return rows().assign(id=[f"+47{i // 3}" for i in range(35)] + ["unknown"])


def source_of(kind, folder):
    if kind == "file":
        rows().to_csv(folder / "t.csv", index=False)
        return folder / "t.csv"
    return rows() if kind == "frame" else one_word_among_numbers()


def opened(kind, tmp_path):
    shutil.copy(FIXTURES / f"store-2-reading-{kind}.g2", path := tmp_path / "t.g2")
    return path, source_of(kind, tmp_path)


@pytest.mark.parametrize("kind", ["file", "frame"])
def test_it_goes_on_measuring_what_it_began_with(kind, tmp_path):
    path, source = opened(kind, tmp_path)
    sql = "SELECT COUNT(DISTINCT id) people, COUNT(*) FILTER (rate > 6) n FROM t"
    for std, table in [
        (0.01, g2.PrivateTable.open(path, source)),
        (0.005, g2.PrivateTable(source, SCHEMA, rho=1e9, store=path)),
    ]:
        result = table.sql(sql, std)
        assert not result.free and round(result.rows[0]["n"]) == 0
        assert round(result.rows[0]["people"]) == len(IDS)
    with pytest.warns(g2.UnmatchedValues):
        g2.PrivateTable(source, SCHEMA, rho=1e9, store=tmp_path / "new.g2")
    row = g2.PrivateTable.open(tmp_path / "new.g2", source).sql(sql, 0.01).rows[0]
    assert round(row["people"]) == len(IDS) - 3 and row["n"] > 8


def test_a_reading_that_one_person_decided_is_not_kept(tmp_path):
    with pytest.raises(g2.DataChanged):
        g2.PrivateTable.open(*opened("ids", tmp_path)).sql("SELECT COUNT(*) FROM t", 0.01)

"""A small table that grows, and what the tests ask of it."""

from datetime import date, timedelta

import duckdb
import numpy as np
import pandas as pd
import pytest

from support import NEGLIGIBLE

FIRST = date(2024, 1, 1)  # a Monday


def day(number):
    return FIRST + timedelta(number)


def schema(days=120, step="day", **unit):
    columns = {
        "day": {"range": [FIRST, day(days - 1)], "step": step},
        "shop": {"values": list("abc")},
        "items": {"range": [1, 9]},
        "paid": {"bounds": [0, 50]},
    }
    declared = {"time": {"column": "day"}, "columns": columns}
    return declared | ({"unit": {"column": "id", **unit}} if unit else {})


def sales(rows=1500, days=120, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "day": [day(int(x)) for x in np.sort(rng.integers(0, days, rows))],
            "shop": rng.choice(list("abc"), rows),
            "items": rng.integers(1, 10, rows),
            "paid": rng.integers(0, 200, rows) / 4,
            "id": rng.integers(0, rows // 5, rows),
        }
    )


def count(where="TRUE"):
    return f"SELECT COUNT(*) AS n FROM t WHERE {where}"


def on(number):
    return count(f"day = DATE '{day(number)}'")


def last(days):
    return count(f"day >= CURRENT_DATE - {days}")


def by_key(rows, width):
    keys = [tuple(str(x)[:10] for x in row[:width]) for row in rows]
    return {key: row[width] for key, row in zip(keys, rows, strict=True) if row[width]}


def agrees(table, frame, sql):
    """Groups with no rows are listed by us alone."""
    result = table.sql(sql, NEGLIGIBLE, min_count=0.5)
    today, width = f"DATE '{table.through}' + 1", result.columns.index("n")
    sealed = duckdb.from_df(frame[frame.day <= table.through])
    theirs = by_key(sealed.query("t", sql.replace("CURRENT_DATE", f"({today})")).fetchall(), width)
    ours = by_key([list(row.values()) for row in result], width)
    ours = {key: n for key, n in ours.items() if key in theirs or abs(n) > 0.05}
    assert ours == pytest.approx(theirs, abs=0.05), sql

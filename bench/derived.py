"""Sums, ratios and distinct counts on real tables: coverage, and error against plain noise.

python -m bench.derived [--write]
"""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd

import gammatwo as g2
from bench import data, report
from gammatwo.schema.schema import load_schema
from gammatwo.sources.opening import open_counts

_SCHEMAS = {
    "pums_ca_1000.csv": data.PUMS["columns"] | {"income": {"bounds": [0, 200_000]}},
    "CDNOW_master.txt": data.CDNOW["columns"]
    | {"dollar_value": {"bounds": [0, 200]}, "number_of_cds": {"range": [1, 10], "clamp": True}},
}
CASES = {
    "pums_ca_1000.csv": [
        "SUM(income) x FROM t",
        "AVG(income) x FROM t WHERE age < 30 AND sex = 1",
        "SUM(income) FILTER (WHERE sex = 0) / SUM(income) x FROM t",
        "COUNT_IF(married = 1) / COUNT(*) x FROM t WHERE race = 4",
        "VARIANCE(income) x FROM t",
        "STDDEV(age) x FROM t WHERE income > 12345.6",
        "CORR(age, educ) x FROM t",
        "COUNT(DISTINCT age) x FROM t",
    ],
    "CDNOW_master.txt": [
        "SUM(dollar_value) x FROM t WHERE date >= DATE '1998-01-01'",
        "AVG(dollar_value / number_of_cds) x FROM t",
        "SUM(dollar_value) / SUM(number_of_cds) x FROM t WHERE month(date) = 12",
        "SUM(dollar_value) / COUNT(DISTINCT customer_id) x FROM t",
        "VARIANCE(dollar_value) x FROM t",
        "COUNT(DISTINCT customer_id) x FROM t WHERE dollar_value > 99.5",
        "COUNT(DISTINCT dollar_value) x FROM t",
    ],
}
# The parts of a number: its numerator, then any denominator, each with the most one person adds.
_TEXTBOOK = {
    "pums_ca_1000.csv": [
        [("SUM(income)", 2e5)],
        [("SUM(income * married)", 2e5)],
        [("COUNT_IF(married = 1)", 1), ("COUNT(*)", 1)],
        [("SUM(income)", 2e5), ("SUM(age)", 100)],
    ],
    "CDNOW_master.txt": [
        [("SUM(dollar_value)", 1000)],
        [("COUNT(DISTINCT customer_id)", 1)],
        [("SUM(dollar_value)", 1000), ("SUM(number_of_cds)", 50)],
        [("SUM(dollar_value)", 1000), ("COUNT(DISTINCT customer_id)", 1)],
    ],
}


class Case:
    """A file under its schema, and the truth of its clamped and capped rows, from DuckDB."""

    def __init__(self, name: str, path: Path) -> None:
        self._name, schema = name, {"columns": _SCHEMAS[name]}
        if name == "pums_ca_1000.csv":
            frame = pd.read_csv(path).astype({"income": float})
            kept = frame.assign(income=frame.income.clip(0, 200_000))
        else:
            schema["unit"] = data.CDNOW["unit"]
            frame = pd.read_csv(path, sep=r"\s+", parse_dates=["date"])
            kept = _capped(frame, schema)
        with warnings.catch_warnings(action="ignore", category=g2.UnmatchedValues):
            self._table = g2.PrivateTable(frame, schema, epsilon=1)
        self._unspent = self._table._session.mechanism.state
        self._plain = duckdb.connect()
        self._plain.register("t", kept)

    def _truth(self, sql: str) -> float:
        return float(self._plain.execute(sql).fetchall()[0][0])

    def _fresh(self) -> g2.PrivateTable:
        """As if it were loaded again."""
        self._table._session.mechanism.state = self._unspent
        return self._table

    def coverage(self, runs: int) -> Iterator[tuple[str, float, float]]:
        """The share of 95% intervals that cover, and their median width over the truth."""
        for sql in ("SELECT " + text for text in CASES[self._name]):
            truth, std = self._truth(sql), self._least_std(sql)
            lows, highs = np.hstack(
                [self._fresh().sql(sql, std).interval("x") for _ in range(runs)]
            )
            covered = (lows <= truth) & (truth <= highs)
            yield sql, float(covered.mean()), float(np.median(highs - lows)) / abs(truth)

    def _least_std(self, sql: str) -> float:
        """The one that takes the whole budget."""
        table = self._fresh()
        return 1001 * math.sqrt(table.quote(sql, 1000).rho / table.remaining.rho)

    def against_the_textbook(self) -> Iterator[tuple[str, float]]:
        """Our std over that of a Gaussian on each part, with the budget split evenly."""
        for parts in _TEXTBOOK[self._name]:
            number = " / ".join(part for part, _ in parts)
            sql, table = f"SELECT {number} x FROM t", self._fresh()
            sigma = math.sqrt(len(parts) / (2 * table.remaining.rho))
            relative = [most * sigma / self._truth(f"SELECT {x} FROM t") for x, most in parts]
            textbook = self._truth(sql) * math.hypot(*relative)
            yield number, table.plan(sql).rows[0]["x_std"] / textbook


def _capped(frame: pd.DataFrame, schema: dict[str, Any]) -> pd.DataFrame:
    """The cap's choice of rows is the library's own. Their values are the file's, clamped here."""
    counts = open_counts(frame, load_schema(schema), report=False)
    columns = "CAST(person AS BIGINT), c0, c1, x2, n"
    kinds = pd.DataFrame(counts._engine.run(f"SELECT {columns} FROM kept"))
    kinds = kinds.loc[kinds.index.repeat(kinds[4])]
    kept = pd.DataFrame(
        {
            "customer_id": kinds[0],
            "date": pd.Timestamp("1997-01-01") + pd.to_timedelta(kinds[1], "D"),
            "number_of_cds": kinds[2] + 1,
            "dollar_value": kinds[3],
        }
    )
    clamped = frame.assign(
        number_of_cds=frame.number_of_cds.clip(1, 10), dollar_value=frame.dollar_value.clip(0, 200)
    )
    are_the_files = len(kept.merge(clamped.drop_duplicates())) == len(kept)
    if not are_the_files or len(kept) != frame.customer_id.value_counts().clip(upper=5).sum():
        raise AssertionError("The rows kept are not five of each person's own.")
    return kept


def main() -> None:
    cases = {name: Case(name, data.path(name)) for name in CASES}
    rows = [
        [name, f"`{sql.removeprefix('SELECT ').replace(' x FROM t', '')}`", f"{x:.1%}", f"{y:.1%}"]
        for name, case in cases.items()
        for sql, x, y in report.progress(list(case.coverage(1000)), name)
    ]
    report.table("coverage", ["File", "Number", "Covered", "Width ÷ truth"], rows)
    ratios = [
        [name, f"`{number}`", ratio]
        for name, case in cases.items()
        for number, ratio in case.against_the_textbook()
    ]
    report.table("textbook", ["File", "Number", "Error ÷ textbook"], ratios)


if __name__ == "__main__":
    main()

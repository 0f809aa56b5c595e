"""Parts of bench.truth: a column that is nearly all zeros, and what clipping costs."""

import math
import time
from collections import Counter
from typing import Any

import duckdb
import numpy as np
import pandas as pd
from scipy.stats import gmean

import gammatwo as g2
from bench import real_tables, report, statements

CLAIMS = 50_000
MEAN_CLAIM = 1_900
PEOPLE, ROWS_EACH = 6_000, 5
COPIES = 2, 20  # of the purchases, each with customers of its own
REPEATS = 3

_OUTCOMES = ["Covers", "NULL with a note", "Refused", "Misses"]


def _claims(law: str, share: float, seed: int) -> pd.DataFrame:
    rng, count = np.random.default_rng(seed), round(share * CLAIMS)
    sizes = (
        rng.lognormal(-0.5, 1, count) if law == "Lognormal" else (1 + rng.pareto(1.5, count)) / 3
    )
    claims = np.append((MEAN_CLAIM * sizes).round(2), np.zeros(CLAIMS - count))
    return pd.DataFrame({"region": rng.choice([*"NESW"], CLAIMS), "claim": rng.permutation(claims)})


def _outcome(rows: pd.DataFrame) -> tuple[str, float | None]:
    """What became of the sum, and the half-width of its interval over the truth."""
    truth = rows["claim"].sum()
    try:
        result = real_tables.private(rows).sql("SELECT SUM(claim) AS v FROM data")
    except ValueError:
        return "Refused", None
    if result.rows[0]["v"] is None:
        return "NULL with a note" if result.notes else "Misses", None
    (low,), (high,) = result.interval("v")
    return "Covers" if low <= truth <= high else "Misses", (high - low) / 2 / truth


def claims(runs: int) -> None:
    rows = []
    for law in report.progress(["Lognormal", "Pareto"], "claims"):
        for share in (0.002, 0.005, 0.01, 0.02):
            found = [_outcome(_claims(law, share, seed)) for seed in range(runs)]
            counts = Counter(outcome for outcome, _ in found)
            widths = [width for _, width in found if width is not None]
            shares = [f"{counts[outcome] / runs:.0%}" for outcome in _OUTCOMES]
            rows.append(
                [law, f"{share:.1%}", *shares, f"{np.median(widths):.0%}" if widths else ""]
            )
    report.table("truth, claims", ["Sizes", "Above 0", *_OUTCOMES, "Width"], rows)


def _panel_errors(table: g2.PrivateTable, std: float | None, truths: list[Any]) -> list[float]:
    """The worst std, and the root mean squares of the stds and of the errors."""
    stds, errors = [], []
    for sql, keys, truth in truths:
        for row in table.sql(sql, std):
            stds.append(row["n_std"])
            errors.append(row["n"] - truth.get(tuple(row[key] for key in keys), 0))
    return [max(stds), *np.sqrt(np.mean(np.square([stds, errors]), axis=1))]


def _panel_ratios(rows: pd.DataFrame, seed: int) -> list[Any]:
    """Soft over hard, with a fixed std and then paced."""
    asked, plain, truths = statements.statements("panels", 300, seed), duckdb.connect(), []
    plain.from_df(rows).create("t")
    for sql in asked:
        keys = [column[0] for column in plain.execute(sql).description[:-1]]
        truths.append((sql, keys, {row[:-1]: row[-1] for row in plain.fetchall()}))
    unit = {"column": "person", "max_rows": ROWS_EACH}
    schemas = [statements.SCHEMA | {"unit": unit | {"soft": soft}} for soft in (True, False)]
    quoted = g2.PrivateTable(rows, schemas[1], 1)
    std = math.sqrt(quoted.quote(asked, 1).rho / quoted.remaining.rho)
    fixed, paced = [], []
    for schema in schemas:
        # The std is one that about spends ε = 1. Errors are scaled by what it really did spend.
        table = g2.PrivateTable(rows, schema, rho=1e6)
        fixed.append(np.multiply(_panel_errors(table, std, truths), math.sqrt(table.spent.rho)))
        table = g2.PrivateTable(rows, schema, 1, expected_queries=len(asked))
        paced.append(_panel_errors(table, None, truths))
    return [np.divide(*fixed), np.divide(*paced)]


def panels(runs: int) -> None:
    people = np.arange(PEOPLE).repeat(ROWS_EACH)
    tables = {
        "Identical": statements.rows(PEOPLE).iloc[people].reset_index(drop=True),
        "Independent": statements.rows(len(people)),
    }
    lines = []
    for name, rows in report.progress(tables.items(), "panels"):
        ratios = gmean([_panel_ratios(rows.assign(person=people), seed) for seed in range(runs)])
        lines += [[name, "Fixed `std`", *ratios[0]], [name, "Paced, told the count", *ratios[1]]]
    header = ["A person's rows", "Accuracy", "Worst std", "RMS std", "RMS error"]
    report.table("truth, panels", header, lines)


_TIMED = {
    "Count": "SELECT COUNT(*) FROM data {}",
    "Count by month": "SELECT month(date), COUNT(*) FROM data {} GROUP BY 1",
    "Sum": "SELECT SUM(dollar_value) FROM data {}",
    "Sum by month": "SELECT month(date), SUM(dollar_value) FROM data {} GROUP BY 1",
}


def _purchases(rows: pd.DataFrame, is_soft: bool) -> g2.PrivateTable:
    soft = {"soft": True} if is_soft else {}
    columns = {
        "date": {"range": ["1997-01-01", "1998-06-30"]},
        "number_of_cds": {"range": [1, 20]},
        "dollar_value": {"bounds": [0, 300], **soft},
    }
    unit = {"column": "customer_id", "max_rows": 9, **soft}
    table = g2.PrivateTable(rows, {"unit": unit, "columns": columns}, rho=1e6, expected_queries=300)
    table.quote("SELECT COUNT(*) FROM data", 1)  # so that no import is timed
    return table


def _seconds(rows: pd.DataFrame, text: str) -> Any:
    """The least CPU times for soft, hard and DuckDB: at first, again, and under a new condition.

    The conditions pass most rows, so the last five share their weights. Rare ones would not.
    """
    plain = duckdb.connect(config={"threads": 1})
    plain.from_df(rows).create("data")
    steps: list[tuple[str, float | None]] = [(text.format(""), 100), (text.format(""), 70)]
    steps += [(text.format(f"WHERE number_of_cds <= {most}"), None) for most in range(2, 9)]
    times = np.empty((REPEATS, 3, len(steps)))
    for repeat in range(REPEATS):
        tables = _purchases(rows, True), _purchases(rows, False)
        engines = [*(table.sql for table in tables), lambda sql, _: plain.execute(sql).fetchall()]
        for i, answer in enumerate(engines):
            for j, (sql, std) in enumerate(steps):
                start = time.process_time()
                answer(sql, std)
                times[repeat, i, j] = time.process_time() - start
    least = times.min(axis=0)
    return np.c_[least[:, :2], np.median(least[:, -5:], axis=1)]


def times() -> None:
    once, lines = real_tables.MAIN["purchases"].rows, []
    ids = once["customer_id"]
    copies = [once.assign(customer_id=ids + i * ids.max()) for i in range(max(COPIES))]
    tables = [pd.concat(copies[:count], ignore_index=True) for count in COPIES]
    for name, text in report.progress(_TIMED.items(), "time"):
        found = [_seconds(rows, text) for rows in tables]
        for rows, (soft, hard, plain) in zip(tables, found, strict=True):
            growth = f"{soft[0] / found[0][0, 0]:.1f}×" if rows is tables[-1] else ""
            ratios = [f"{own:.1f}×" for own in (soft[0] / plain[0], *soft[1:] / hard[1:])]
            lines.append([name, f"{len(rows):,}", report.duration(soft[0]), growth, *ratios])
    header = ["Statement", "Rows", "First time", "÷ a tenth of the rows", "÷ DuckDB"]
    report.table("truth, time", [*header, "Again ÷ hard", "New condition ÷ hard"], lines)

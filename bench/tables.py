"""SQL on tables: error beside independent noise, pacing, time beside DuckDB, and memory.

python -m bench.tables [--write]
"""

import math
import multiprocessing
import statistics
import time
from datetime import date
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import gammatwo as g2
from bench import report, statements

ROWS = 30_000
SEEDS = range(5)
PACING_SEEDS = range(200, 210)


class Run(NamedTuple):
    value: float
    ratios: list[float]  # for each statement that spent, its time over DuckDB's


def run(frame: pd.DataFrame, schema: dict[str, Any], asked: list[str]) -> Run:
    """Each statement is timed once on each side, in turns."""
    table, plain = g2.PrivateTable(frame, schema, rho=1e6), duckdb.connect(config={"threads": 1})
    plain.from_df(frame).create("t")
    plain.execute("SELECT COUNT(*) FROM t").fetchall()
    table.quote("SELECT COUNT(*) FROM t", 1)  # so that no import is timed
    worst, ratios = 0.0, []
    for sql in asked:
        start = time.perf_counter()
        result = table.sql(sql, std=1)
        middle = time.perf_counter()
        plain.execute(sql).fetchall()
        ratios += [(middle - start) / (time.perf_counter() - middle)] * (not result.free)
        worst = max(worst, *(row.get("n_std", 1) for row in result))
    return Run(worst * math.sqrt(2 * table.spent.rho), ratios)


def workloads() -> None:
    frame, rows = statements.rows(ROWS), []
    for kind, count in report.progress(statements.WORKLOADS, "workloads"):
        asked = [statements.statements(kind, count, seed) for seed in SEEDS]
        runs = [run(frame, statements.SCHEMA, own) for own in asked]
        values, plain = np.array([own.value for own in runs]), np.sqrt([len({*a}) for a in asked])
        means = [float(np.exp(np.log(own).mean())) for own in (values, plain)]
        ratios = [ratio for own in runs for ratio in own.ratios]
        times = [f"{np.median(ratios):.1f}×", f"{max(ratios):.0f}×"]
        rows.append([f"`{kind}`", count, *means, float((values / plain).max()), *times])
    header = ["Workload", "Statements", "Value", "Independent noise", "Worst ratio of a seed"]
    report.table("workloads", [*header, "Median time", "Slowest"], rows)


def paced(frame: pd.DataFrame, asked: list[str], expected: int) -> tuple[float, float]:
    """Gives the worst std at rho = 1/2, and the share of it that five statements spend."""
    table = g2.PrivateTable(frame, statements.SCHEMA, rho=0.5, expected_queries=expected)
    stds = [row["n_std"] for sql in asked[:5] for row in table.sql(sql)]
    share = table.spent.rho / 0.5
    return max(stds + [row["n_std"] for sql in asked[5:] for row in table.sql(sql)]), share


def fixed_std(frame: pd.DataFrame, asked: list[str]) -> float:
    """Gives the fixed std that spends exactly rho = 1/2."""
    return math.sqrt(2 * g2.PrivateTable(frame, statements.SCHEMA, rho=1e6).quote(asked, 1).rho)


def pacing() -> None:
    """No error depends on the rows, so there are few. The seeds had no part in any constant."""
    frame, rows = statements.rows(100), []
    for kind, count in report.progress(statements.WORKLOADS, "pacing"):
        asked = [statements.statements(kind, count, seed) for seed in PACING_SEEDS]
        worst, shares = np.transpose([paced(frame, own, count) for own in asked])
        ratios = worst / [fixed_std(frame, own) for own in asked]
        over_fixed = [statistics.geometric_mean(ratios), ratios.max(), (ratios > 1.3).sum()]
        over_even = worst.max() / math.sqrt(count)
        rows.append([f"`{kind}`", count, f"{shares.mean():.0%}", *over_fixed, over_even])
    header = [
        "Workload",
        "Statements",
        "First five spend",
        "Worst std ÷ fixed",
        "At the worst seed",
    ]
    report.table("pacing", [*header, "Seeds over 1.3", "÷ even split, at the worst seed"], rows)


def low_guesses() -> None:
    frame, rows = statements.rows(100), []
    for kind, counts in report.progress(statements.LENGTHS.items(), "low guesses"):
        rows.append([f"`{kind}`", guess := counts[-2]])
        for times in (2, 10):
            asked = [statements.statements(kind, guess, seed, times) for seed in PACING_SEEDS[:3]]
            ratios = [paced(frame, own, guess)[0] / fixed_std(frame, own) for own in asked]
            rows[-1].append(statistics.geometric_mean(ratios))
    report.table("low guesses", ["Workload", "Told", "Twice as many", "Ten times as many"], rows)


def single_statements() -> None:
    rng, wide = np.random.default_rng(0), (statements.rows(ROWS), statements.SCHEMA)
    days = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 1095, ROWS), "D")
    columns = {"kind": {"range": [0, 4]}, "amount": {"range": [0, 5000]}}
    columns |= {"day": {"range": [date(2021, 1, 1), date(2023, 12, 31)]}}
    frame = pd.DataFrame({"kind": rng.integers(0, 5, ROWS), "amount": rng.integers(0, 5001, ROWS)})
    sales = frame.assign(day=days), {"columns": columns}
    count = "SELECT COUNT(*) AS n FROM t WHERE "
    cases = {
        "A count under four wide filters": (
            *wide,
            count + "age >= 3 AND hours >= 5 AND schooling >= 1 AND work <> 2",
        ),
        "A count under filters on 4.7 million cells": (
            *wide,
            count + "age BETWEEN 10 AND 50 AND hours >= 30 AND country <> 3 AND job <> 1",
        ),
        "7,500 groups under a filter": (
            *wide,
            "SELECT age, hours, COUNT(*) AS n FROM t WHERE schooling >= 10 GROUP BY ALL",
        ),
        "135,000 groups of four keys, under an OR": (
            *wide,
            "SELECT age, hours, race, sex, COUNT(*) AS n FROM t WHERE job = 1 OR gain > 5 "
            "GROUP BY ALL",
        ),
        "Three years of days by five kinds": (
            *sales,
            "SELECT day, kind, COUNT(*) AS n FROM t GROUP BY ALL",
        ),
        "A median over 5,001 values by five kinds": (
            *sales,
            "SELECT kind, MEDIAN(amount) FROM t GROUP BY kind",
        ),
    }
    rows = []
    for name, (data, schema, sql) in cases.items():
        runs = [run(data, schema, [sql]) for _ in range(3)]
        plain = 1024**0.5 if "MEDIAN" in sql else 1.0
        rows.append([name, runs[0].value, plain, f"{max(own.ratios[0] for own in runs):.0f}×"])
    report.table("one statement", ["Statement", "Value", "Independent noise", "Time"], rows)


def megabytes(kind: str, count: int, times: int) -> int:
    table = g2.PrivateTable(statements.rows(ROWS), statements.SCHEMA, rho=1e6)
    for sql in statements.statements(kind, count, 0, times):
        table.sql(sql, std=1)
    return report.peak_megabytes()


def memory() -> None:
    longest = [(kind, counts[-1]) for kind, counts in statements.LENGTHS.items()]
    tasks = [(kind, count, times) for kind, count in longest for times in (0, 1, 10)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh_processes:
        found = [f"{own} MB" for own in fresh_processes.starmap(megabytes, tasks, chunksize=1)]
    rows = [
        [f"`{kind}`", count, *found[3 * i : 3 * i + 3]] for i, (kind, count) in enumerate(longest)
    ]
    header = ["Workload", "Statements", "Before any", "After them", "After ten times as many"]
    report.table("table memory", header, rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        single_statements()
        workloads()
        pacing()
        low_guesses()
    memory()

"""Exact noise and a dashboard, beside OpenDP and SmartNoise SQL, at ε = 1 and δ = 1e-6.

python -m bench.versus [--write]
"""

import math
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import gammatwo as g2
from bench import dashboard, data, peers, report
from gammatwo import _core
from gammatwo.smalldata import epsilon_per_round

STATEMENTS = 2000
ROUNDS = 4
Pass = dict[str, Any]


def samples() -> None:
    theirs = peers.run("opendp", {"count": 20_000})
    ours = report.seconds(lambda: _core.discrete_gaussian(2**40, 10**6, None), 3) / 10**6
    row = [
        report.duration(ours),
        report.duration(theirs["seconds"]),
        f"{theirs['seconds'] / ours:.0f}×",
    ]
    report.table(
        "samples",
        ["gammatwo", f"OpenDP {theirs['version']}", "Speed-up", "Target"],
        [[*row, "25×"]],
    )


def fresh_table(expected_queries: int | None = None) -> g2.PrivateTable:
    with warnings.catch_warnings(action="ignore"):
        return g2.PrivateTable(
            data.path("adult.data"), data.ADULT, 1, expected_queries=expected_queries
        )


def one_pass(table: g2.PrivateTable, panels: list[dashboard.Panel], std: float | None) -> Pass:
    times, stds = [], []
    for panel in panels:
        sql, start = panel.sql(), time.perf_counter()
        result = table.sql(sql, std)
        times.append(time.perf_counter() - start)
        stds += [row["x_std"] for row in result if not panel.summed]
    return {"times": times, "count_std": max(stds)}


def adult() -> None:
    panels, quoted = dashboard.panels(STATEMENTS), fresh_table()
    statements, rho = [panel.sql() for panel in panels], quoted.remaining.rho
    distinct = len(set(statements))  # the peers pay for each once, as if they kept their answers
    least_std = 1.03 * math.sqrt(quoted.quote(statements, 1).rho / rho)
    passes: dict[str, Pass] = {}

    def keep_quickest(name: str, found: Pass) -> None:
        passes[name] = min(passes.get(name, found), found, key=lambda own: sum(own["times"]))

    with tempfile.TemporaryDirectory() as folder:
        frame = pd.read_csv(data.path("adult.data"), names=data.ADULT_HEADER, skipinitialspace=True)
        frame.to_csv(csv := str(Path(folder) / "adult.csv"), index=False)
        keys = {name: own.get("values") for name, own in data.ADULT["columns"].items()}
        task = {"csv": csv, "panels": panels, "keys": keys, "rho": rho, "distinct": distinct}
        for _ in report.progress(range(ROUNDS), "rounds"):
            paced = fresh_table()
            for name, table, std in [
                ("paced", paced, None),
                ("paced, told the count", fresh_table(STATEMENTS), None),
                ("fixed `std`", fresh_table(), least_std),
                ("all asked again", paced, None),
            ]:
                keep_quickest(f"gammatwo, {name}", one_pass(table, panels, std))
            found = peers.run("opendp", task)
            keep_quickest(f"OpenDP {found['version']}", found)
        each = epsilon_per_round(1.0, distinct, 1e-6)
        found = peers.run(
            "smartnoise", {"csv": csv, "statements": statements, "epsilon_each": each}
        )
        passes[f"SmartNoise SQL {found['version']}"] = found
    rows, ours = [], passes["gammatwo, paced"]["times"]
    for name, found in passes.items():
        median, whole = float(np.median(found["times"])), math.fsum(found["times"])
        ratios = [
            f"{float(f'{ratio:.3g}'):,g}×"
            for ratio in (median / np.median(ours), whole / math.fsum(ours))
        ]
        rows.append(
            [name, *map(report.duration, (median, whole)), *ratios, f"{found['count_std']:.0f}"]
        )
    header = ["", "Median", "Whole run", "Median ÷ ours", "Whole ÷ ours", "Worst std of a count"]
    report.table("dashboard", header, rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        samples()
        adult()

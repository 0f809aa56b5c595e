"""OpenDP with prebuilt measurements: no Context, and so no search for the scale."""

import json
import sys
import time
import warnings
from importlib.metadata import version
from typing import Any

import opendp.prelude as dp
import polars as pl

dp.enable_features("contrib")
warnings.simplefilter("ignore")


def seconds_per_sample(count: int) -> float:
    space = dp.vector_domain(dp.atom_domain(T="i64")), dp.l2_distance(T="i64")
    times = []
    for scale in (10.0, 2.0**40):
        measurement, zeros = dp.m.make_gaussian(*space, scale=scale), [0] * count
        start = time.perf_counter()
        measurement(zeros)
        times.append((time.perf_counter() - start) / count)
    return min(times)


def dashboard(task: dict[str, Any]) -> dict[str, Any]:
    """Polars filters and counts in memory, and one measurement for each scale adds the noise."""
    frame = pl.read_csv(task["csv"])
    space = dp.vector_domain(dp.atom_domain(T="i64")), dp.l2_distance(T="i64")
    scale = (task["distinct"] / (2 * task["rho"])) ** 0.5
    noise = {None: dp.m.make_gaussian(*space, scale=scale)}
    noise["education_num"] = dp.m.make_gaussian(*space, scale=16 * scale)
    times = []
    for summed, group, equal, between in task["panels"]:
        start = time.perf_counter()
        rows = frame.lazy()
        if equal:
            rows = rows.filter(pl.col(equal[0]) == equal[1])
        if between:
            rows = rows.filter(pl.col(between[0]).is_between(*between[1:], closed="left"))
        total = (pl.col(summed).clip(1, 16).sum() if summed else pl.len()).alias("x")
        if group:
            found = dict(rows.group_by(group).agg(total).collect().rows())
            noise[summed]([found.get(key, 0) for key in task["keys"][group]])
        else:
            noise[summed]([rows.select(total).collect().item()])
        times.append(time.perf_counter() - start)
    return {"times": times, "count_std": scale}


if __name__ == "__main__":
    task = json.load(sys.stdin)
    found = dashboard(task) if "panels" in task else {"seconds": seconds_per_sample(task["count"])}
    json.dump(found | {"version": version("opendp")}, sys.stdout)

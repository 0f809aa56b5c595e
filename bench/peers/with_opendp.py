"""OpenDP with prebuilt measurements, and so no search for the scale."""

import json
import sys
import time
import warnings
from collections.abc import Callable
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


def grouped_sum(
    groups: int, most_groups: int, most_rows: int, ends: tuple[float, float], rho: float
) -> Callable[[pl.DataFrame], pl.Series]:
    """Sums `x` by `k`, with the noise that OpenDP's own privacy map asks for."""
    bounds = [
        dp.polars.Bound(by=[], per_group=most_groups * most_rows),
        dp.polars.Bound(by=["k"], per_group=most_rows, num_groups=most_groups),
    ]
    context = dp.Context.compositor(
        data=pl.LazyFrame(schema={"k": pl.Int64, "x": pl.Float64}),
        privacy_unit=dp.unit_of(contributions=bounds),
        privacy_loss=dp.loss_of(rho=rho),
        split_evenly_over=1,
        margins=[dp.polars.Margin(max_length=10**6)],
    )
    total = pl.col("x").fill_nan(0).fill_null(0).dp.sum(ends)
    query = context.query().group_by("k").agg(total).with_keys(pl.LazyFrame({"k": range(groups)}))
    parts = *context.accountant.input_space, dp.zero_concentrated_divergence(), query.polars_plan
    rho_at_one = dp.m.make_private_lazyframe(*parts, global_scale=1.0).map(context.d_in)
    measurement = dp.m.make_private_lazyframe(*parts, global_scale=(rho_at_one / rho) ** 0.5)
    return lambda rows: measurement(rows.select("k", "x").lazy()).collect().sort("k")["x"]


def tuned_values(question: dict[str, Any], rho: float, runs: int) -> list[list[float]]:
    """By run and group. See tuning.py for the rows and the limits.

    Each person's groups and rows are sampled here. OpenDP's own truncation ranks the groups alike
    for everyone, which starves the last of them.
    """
    most_groups, most_rows, low, high = question["limits"]
    shape, is_average = (question["groups"], most_groups, most_rows), question["is_average"]
    middle, each = ((low + high) / 2, rho / 2) if is_average else (0.0, rho)
    total = grouped_sum(*shape, (low - middle, high - middle), each)
    count = grouped_sum(*shape, (0.0, 1.0), each)
    frame = pl.read_parquet(question["rows"]).with_columns(pl.col("x") - middle)

    def sampled(rows: pl.DataFrame, most: int, *by: str) -> pl.DataFrame:
        shuffled = rows.sample(fraction=1, shuffle=True)
        return shuffled.filter(pl.col("k").cum_count().over(*by) <= most)

    found, parts = [], frame.select("person", "k").unique()
    for _ in range(runs):
        rows = frame
        if parts["person"].n_unique() < len(frame):
            rows = rows.join(sampled(parts, most_groups, "person"), ["person", "k"])
            rows = sampled(rows, most_rows, "person", "k")
        values = total(rows)
        if is_average:
            values = middle + values / count(rows.with_columns(x=1.0)).clip(1)
        found.append(values.to_list())
    return found


if __name__ == "__main__":
    task = json.load(sys.stdin)
    if "questions" in task:
        each = task["rho"] / len(task["questions"])
        found = {"values": [tuned_values(own, each, task["runs"]) for own in task["questions"]]}
    elif "panels" in task:
        found = dashboard(task)
    else:
        found = {"seconds": seconds_per_sample(task["count"])}
    json.dump(found | {"version": version("opendp")}, sys.stdout)

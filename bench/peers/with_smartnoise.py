"""SmartNoise SQL on an SQLite table in memory, which is far faster than its pandas reader."""

import json
import sqlite3
import sys
import time
import warnings
from importlib.metadata import version

import pandas as pd
import snsql

warnings.simplefilter("ignore")

if __name__ == "__main__":
    task = json.load(sys.stdin)
    frame, connection = pd.read_csv(task["csv"]), sqlite3.connect(":memory:")
    frame.to_sql("adult", connection, index=False)
    columns = {name: {"type": "string" if frame[name].dtype == object else "int"} for name in frame}
    columns["education_num"] |= {"lower": 1, "upper": 16}
    table = columns | {"row_privacy": True, "censor_dims": False, "rows": len(frame)}
    privacy = snsql.Privacy(epsilon=task["epsilon_each"], delta=0.0)
    reader = snsql.from_connection(
        connection, engine="sqlite", privacy=privacy, metadata={"": {"": {"adult": table}}}
    )
    times = []
    for sql in task["statements"]:
        start = time.perf_counter()
        reader.execute(sql)
        times.append(time.perf_counter() - start)
    found = {"times": times, "count_std": 2**0.5 / task["epsilon_each"]}
    json.dump(found | {"version": version("smartnoise-sql")}, sys.stdout)

"""A daily dashboard on a table that grows: its accuracy, and its time and size over ten years.

python -m bench.growing [--write]
"""

import math
import re
import statistics
import tempfile
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

import gammatwo as g2
from bench import report

FIRST, YEAR, ROWS_A_DAY = date(2020, 1, 1), 365, 20
DASHBOARDS = {
    "A running total": ((), False),
    "With 1-, 7- and 30-day windows": ((1, 7, 30), False),
    "With those in five groups": ((1, 7, 30), True),
}


class Feed:
    """A CSV file that gains a day's rows at a time, and a table on it."""

    def __init__(self, folder: str, days: int, **options: Any) -> None:
        self.path, self.days, self._rng = Path(folder, "rows.csv"), 0, np.random.default_rng(0)
        self.path.write_text("day,shop\n")
        columns = {
            "day": {"range": [FIRST, FIRST + timedelta(days - 1)]},
            "shop": {"values": list("abcde")},
        }
        schema = {"time": {"column": "day"}, "columns": columns}
        self.table = g2.PrivateTable(self.path, schema, rho=0.5, **options)

    def append(self) -> date:
        today, self.days = FIRST + timedelta(self.days), self.days + 1
        with self.path.open("a") as file:
            file.writelines(f"{today},{x}\n" for x in self._rng.choice(list("abcde"), ROWS_A_DAY))
        return today


def panels(windows: tuple[int, ...], is_grouped: bool) -> list[str]:
    wheres = ["", *(f" WHERE day >= CURRENT_DATE - {days}" for days in windows)]
    return [f"SELECT COUNT(*) AS n FROM t{x}{' GROUP BY shop' * is_grouped}" for x in wheres]


def worst_std(table: g2.PrivateTable, statements: list[str], std: float | None) -> float:
    return max(row["n_std"] for sql in statements for row in table.sql(sql, std))


def offline_optimum(windows: tuple[int, ...]) -> float:
    ages = np.arange(YEAR)[:, None] - np.arange(YEAR)
    return g2.gamma2(np.vstack([(ages >= 0) & (ages < days) for days in (YEAR, *windows)])).lower


def accuracy() -> None:
    rows = []
    for name, (windows, is_grouped) in DASHBOARDS.items():
        values = []
        for std in (10.0, None):
            with tempfile.TemporaryDirectory() as folder:
                feed, worst = Feed(folder, YEAR), 0.0
                for _ in report.progress(range(YEAR), name):
                    feed.table.advance(feed.append())
                    worst = max(worst, worst_std(feed.table, panels(windows, is_grouped), std))
                values.append(worst * math.sqrt(2 * feed.table.spent.rho) if std else worst)
        rows.append([name, offline_optimum(windows), *values, math.sqrt(YEAR)])
    report.table("growing", ["Asked each day", "γ₂", "With `std`", "Paced", "Daily noise"], rows)


def bytes_read() -> int:
    """By this process, on Linux."""
    return int(re.findall(r"rchar: (\d+)", Path("/proc/self/io").read_text())[0])


def ten_years() -> None:
    statements, rows, days = panels((1, 7, 30), True), [], []
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "store")
        feed = Feed(folder, 10 * YEAR, store=store)
        for _ in report.progress(range(10 * YEAR), "Ten years"):
            today, before = feed.append(), bytes_read()
            sealing = report.seconds(lambda today=today: feed.table.advance(today))
            read = (bytes_read() - before) / feed.path.stat().st_size
            asking = report.seconds(lambda: worst_std(feed.table, statements, None))
            stds = [worst_std(feed.table, [sql], None) for sql in statements[:2]]
            days.append((sealing, asking, read, *stds))
            if feed.days in (YEAR, 3 * YEAR, 10 * YEAR):
                sealing, asking, read, *stds = map(statistics.median, zip(*days[-15:], strict=True))
                opening = report.seconds(lambda: g2.PrivateTable.open(store), 3)
                size = f"{store.stat().st_size / 1e6:.1f} MB"
                rows.append([f"{feed.days:,}", sealing, asking, opening, read, size, *stds])
    first = rows[0][1] + rows[0][2]
    report.table(
        "ten years",
        [
            *["Day", "Time over day 365's", "`advance`", "Dashboard", "Reopening"],
            *["Bytes read over the file's", "Store", "Std of the total", "Of one day"],
        ],
        [[x[0], (x[1] + x[2]) / first, *map(report.duration, x[1:4]), *x[4:]] for x in rows],
    )


if __name__ == "__main__":
    accuracy()
    ten_years()

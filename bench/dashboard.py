"""A dashboard on the Adult data: panels under filters that an analyst changes, and revisits."""

from typing import Any, NamedTuple

import numpy as np

from bench import data

_COLUMNS = data.ADULT["columns"]
_GROUPS = ["sex", "race", "education", "workclass", "marital_status", "occupation", "income"]
_FILTERS = ["sex", "race", "income", "workclass", "relationship"]
_RANGES = {"age": range(20, 70, 5), "hours_per_week": range(10, 70, 10)}


class Panel(NamedTuple):
    summed: str | None  # or else a count
    group: str | None
    equal: tuple[str, str] | None
    between: tuple[str, int, int] | None

    def sql(self, table: str = "adult") -> str:
        tests = ["{} = '{}'".format(*self.equal)] if self.equal else []
        tests += ["{0} >= {1} AND {0} < {2}".format(*self.between)] if self.between else []
        aggregate = f"SUM({self.summed}) AS x" if self.summed else "COUNT(*) AS x"
        sql = f"SELECT {self.group + ', ' if self.group else ''}{aggregate} FROM {table}"
        sql += f" WHERE {' AND '.join(tests)}" if tests else ""
        return sql + (f" GROUP BY {self.group}" if self.group else "")


def panels(count: int, seed: int = 0) -> list[Panel]:
    """Half of the statements are drawn afresh, and half revisit an earlier one."""
    rng, found = np.random.default_rng(seed), []

    def pick(items: Any) -> Any:
        return list(items)[rng.integers(len(items))]

    while len(found) < count:
        if found and rng.random() < 0.5:
            found.append(pick(found))
            continue
        group = pick(_GROUPS) if rng.random() < 0.6 else None
        summed = "education_num" if rng.random() < 0.15 else None
        equal = between = None
        if rng.random() < 0.6 and (name := pick(_FILTERS)) != group:
            equal = name, pick(_COLUMNS[name]["values"])
        if rng.random() < 0.5 and not (summed and equal):
            name = pick(_RANGES)
            between = name, *sorted(rng.choice(_RANGES[name], 2, replace=False).tolist())
        found.append(Panel(summed, group, equal, between))
    return found

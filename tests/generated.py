"""Random schemas, tables with NULLs, and statements that they support."""

from datetime import date, timedelta

import duckdb
import numpy as np
import pyarrow as pa
import pytest

WORDS = ["a", "B", "it's", "x y", "é", "10%"]


def literal(value):
    if isinstance(value, date):
        return f"DATE '{value}'"
    return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else str(value)


class Case:
    """`values` lists what each column may hold, and `cuts` what it may be compared with."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.declared, self.values, self.cuts, self.kinds = {}, {}, {}, {}
        for index in range(self.rng.integers(1, 5)):
            self._add_column(
                f"c{index}", self.pick(["int", "text", "numbers", "bins", "day", "month"])
            )
        count = self.pick([0, 1, 7, 60, 200])
        self.frame = pa.table(
            {
                name: pa.array(
                    [self.pick([*own, *own, None]) for _ in range(count)], pa.array(own).type
                )
                for name, own in self.values.items()
            }
        )

    def pick(self, items):
        return items[self.rng.integers(len(items))]

    def _add_column(self, name, kind):
        size, start = int(self.rng.integers(1, 7)), self.pick([-3, 0, 10])
        if kind == "int":
            values = list(range(start, start + size))
            declared, cuts = {"range": [start, values[-1]]}, [*values, start - 2, start + 0.5, 99]
        elif kind == "bins":
            cuts = (start + np.cumsum(self.rng.integers(1, 9, size + 1)) / 2).tolist()
            declared, values = {"bins": cuts}, np.convolve(cuts, [0.5, 0.5], "valid").tolist()
        elif kind == "day":
            cuts = values = [date(2020, 12, 29) + timedelta(i) for i in range(size)]
            declared = {"range": [values[0], values[-1]]}
        elif kind == "month":
            cuts = values = [date(2019 + (9 + i) // 12, (9 + i) % 12 + 1, 1) for i in range(size)]
            declared = {"range": [values[0], values[-1] + timedelta(27)], "step": "month"}
        else:
            pool = WORDS if kind == "text" else [5.0, -1.0, 0.0, 2.5, 40.0, 7.0]
            cuts = values = [pool[i] for i in self.rng.permutation(6)[:size]]
            declared = {"values": values}
        self.declared[name], self.values[name] = declared, values
        self.cuts[name], self.kinds[name] = cuts, kind

    def condition(self, depth=3):
        if depth > 0 and self.rng.random() < 0.6:
            a, b = self.condition(depth - 1), self.condition(depth - 1)
            return self.pick([f"({a} AND {b})", f"({a} OR {b})", f"NOT ({a})"])
        name = self.pick(list(self.values))
        kind, no = self.kinds[name], self.pick(["", "NOT "])
        cut, other = (literal(self.pick(self.cuts[name])) for _ in range(2))
        member = literal(self.pick(self.values[name]))
        tests = [f"{name} < {cut}", f"{cut} <= {name}", f"{name} IS {no}NULL", f"{name} >= NULL"]
        if kind not in ("bins", "month"):
            tests += [
                f"{name} {self.pick(['<=', '>'])} {cut}",
                f"{name} {no}BETWEEN {cut} AND {other}",
            ]
            tests += [f"{name} {self.pick(['=', '<>', f'IS {no}DISTINCT FROM'])} {member}"] * 2
            listed = self.pick(["NULL", *map(literal, self.values[name])])
            tests += [f"{name} {no}IN ({member}, {listed})"] * 2
        if kind in ("day", "month"):
            tests += [f"year({name}) = 2020", f"EXTRACT(month FROM {name}) {no}IN (1, 11)"]
        if kind == "text":
            tests += [f"{name} {no}{self.pick(['LIKE', 'ILIKE'])} '{self.pick(['_', 'b%', '%y'])}'"]
        return self.pick(tests)

    def key(self):
        name = self.pick(list(self.values))
        keys = [name]
        if self.kinds[name] in ("day", "month"):
            keys += [f"year({name})", f"quarter({name})", f"date_trunc('year', {name})::DATE"]
        if self.kinds[name] == "day":
            keys += [
                f"{part}({name})" for part in ("week", "dayofweek", "isodow", "day", "dayofyear")
            ]
        return self.pick(keys)

    def aggregate(self):
        name = self.pick(list(self.values))
        calls = ["COUNT(*)", f"COUNT({name})"]
        if self.kinds[name] in ("int", "numbers", "bins"):
            calls += [f"SUM({name})", f"AVG({name})", f"MEDIAN({name})"]
            calls += [f"QUANTILE_CONT({name}, {self.pick([0, 0.3, 1])})"]
        if self.kinds[name] != "text":
            calls += [f"QUANTILE_DISC({name}, {self.pick([0, 0.25, 0.5, 0.875, 1])})"]
        return self.pick(calls) + self.pick(["", "", f" FILTER (WHERE {self.condition(1)})"])

    def statement(self):
        """It hides empty groups, which DuckDB does not list, and is in one certain order."""
        keys = list(dict.fromkeys(self.key() for _ in range(self.rng.integers(0, 3))))
        items = [f"{key} AS k{i}" for i, key in enumerate(keys)]
        items += [f"{self.aggregate()} AS x{i}" for i in range(self.rng.integers(1, 4))]
        sql = f"SELECT {', '.join(items)} FROM t"
        sql += self.pick(["", *[f" WHERE {self.condition()}"] * 3])
        if keys:
            named = [self.pick([key, f"k{i}", str(i + 1)]) for i, key in enumerate(keys)]
            sql += f" GROUP BY {', '.join(named)} HAVING COUNT(*) > {self.pick([0.5, 0.5, 3.5])}"
            order = [f"k{i} {self.pick(['', 'DESC', 'NULLS FIRST'])}" for i in range(len(keys))]
            sql += f" ORDER BY {self.pick(['', 'ROUND(COUNT(*)) DESC, '])}{', '.join(order)}"
            sql += self.pick(["", "", " LIMIT 3", " LIMIT 4 OFFSET 1"])
        return sql


def same(ours, theirs):
    if isinstance(ours, str) and ours.startswith("["):  # a bin, and the rows are at its middle
        ours = np.mean([float(edge) for edge in ours[1:-1].split(",")])
    if isinstance(ours, float):  # a sum of no rows is a noisy zero
        return ours == pytest.approx(float(theirs or 0), abs=0.03)
    return ours == theirs


def check(case, statements, results):
    connection = duckdb.connect()
    # DuckDB 1.4 cannot push every filter into a scan of Arrow.
    connection.from_arrow(case.frame).create("t")
    for sql, result in zip(statements, results, strict=True):
        expected = connection.execute(sql).fetchall()
        names = [name for name in result.columns if "_" not in name]
        assert len(result.rows) == len(expected), sql
        for row, wanted in zip(result.rows, expected, strict=True):
            assert all(map(same, [row[name] for name in names], wanted)), (sql, row, wanted)

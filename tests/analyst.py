"""Statements with expressions, derived numbers and subqueries, and their check against DuckDB.

DuckDB lists no empty group, so ours are hidden with min_count. It raises, or gives infinity, where
we give NULL, so the statements here guard their own divisions.
"""

import math
from datetime import date, datetime, timedelta
from decimal import Decimal

import duckdb
import numpy as np
import pyarrow as pa

DAYS = [date(2023, 12, 20) + timedelta(i) for i in range(600)]
CITIES = ["Oslo", "Bergen", "it's", "ÅL"]
# Two of the dates together, or any of the real numbers, are too many to list.
COLUMNS = {
    "age": {"range": [0, 12]},
    "big": {"range": [-500_000, 500_000]},
    "city": {"values": CITIES},
    "home": {"values": ["Oslo", "Voss"]},
    "ok": {"values": [False, True]},
    "price": {"bounds": [0, 50]},
    "rate": {"bounds": [-0.5, 1]},
    "band": {"bins": [0, 4, 10, 20]},
    "ordered": {"range": [DAYS[0], DAYS[-1]]},
    "shipped": {"range": [DAYS[0], DAYS[-1]]},
}
NUMBERS = [
    *["age", "price", "rate", "band", "age // 5", "big % 7", "big // 100000", "length(city)"],
    *["shipped - ordered", "date_diff('month', ordered, shipped)", "month(ordered)", "ok::INT"],
]
OF_ONE = [
    *["-({})", "abs({})", "floor({})", "ceil({})", "round({}, 1)", "trunc({})", "sign({})"],
    *["({}) * 0.5", "({}) / 4", "1 - ({})", "coalesce({}, 2)", "nullif({}, 3)", "power({}, 2)"],
    *["sqrt(abs({}))", "ln(1 + abs({}))", "exp(least(coalesce({}, 0), 2))", "CAST({} AS INT)"],
    *["log10(2 + abs({}))", "pow(abs({}), 0.5)", "({}) / nullif(age - 3, 0)", "cos({})"],
]
OF_TWO = ["({}) + ({})", "({}) - ({})", "({}) * ({})", "least({}, {})", "greatest({}, {})"]
TESTS = [
    *["ok", "NOT ok", "price > 20", "price <= 12.25", "price BETWEEN 0.1 + 0.2 AND 30", "rate = 0"],
    *["band > 5.5", "band < 10", "price IN (0, 12.25, 7)", "price NOT IN (0, age)", "age < price"],
    *["lower(city) = 'oslo'", "substring(city, 1, 1) IN ('B', 'Å')", "city LIKE '%s%'"],
    *["city NOT ILIKE '%_S%'", "city = home", "city || home < 'Oslo'", "price IS NULL"],
    *["ordered >= DATE '2024-03-01' - INTERVAL 30 DAY", "shipped - ordered > 3", "big > age"],
    *["shipped < ordered + INTERVAL 1 MONTH", "strftime(shipped, '%a') = 'Mon'"],
    *["(price > 9.9) IS NOT TRUE", "rate IS DISTINCT FROM price", "coalesce(city, home) = 'Oslo'"],
]
KEYS = [
    *["city", "ok", "age // 5", "lower(city)", "substring(city, 2, 1)", "coalesce(home, 'none')"],
    *["strftime(ordered, '%Y-%m')", "CAST(age AS VARCHAR)", "floor(price / 20)", "big % 3"],
    *["floor(price / 20) * 20", "round(price, -1)", "(shipped - ordered) // 200", "price > 20"],
    *["concat(home, '/', ok)", "year(least(ordered, shipped))", "rate < 0.123", "age * 0"],
    "CASE WHEN age < 4 THEN 'young' WHEN age < 9 THEN 'middle' ELSE 'old' END",
    "CASE WHEN price < 10 THEN 'low' WHEN price <= 30 THEN 'fair' END",
    "CASE WHEN price * rate > 3 THEN home WHEN ok THEN 'ok' ELSE upper(city) END",
    "CASE home WHEN 'Oslo' THEN floor(rate) ELSE 9 END",
]
DERIVED = [
    *["100.0 * {0} / COUNT(*)", "{0} - {1}", "{0} * 2 + {1}", "{0} / (1 + abs({1}))"],
    *["sqrt(1 + abs({0}))", "CASE WHEN COUNT(*) > 3.5 THEN {0} ELSE {1} END", "coalesce({0}, 0)"],
]
WINDOWS = [
    *["COUNT(*) / SUM(COUNT(*)) OVER ()", "SUM({0}) OVER (ORDER BY {key})"],
    *["RANK() OVER (ORDER BY ROUND(COUNT(*)))", "{0} - LAG({0}) OVER (ORDER BY {key})"],
    *["AVG({0}) OVER (ORDER BY {key} ROWS 2 PRECEDING)", "MAX(COUNT(*)) OVER ()"],
    *["LEAD(COUNT(*), 1, 0) OVER (ORDER BY {key})", "SUM(COUNT(*)) OVER (PARTITION BY {first})"],
]


class Analyst:
    def __init__(self, seed, rows=120):
        rng = self.rng = np.random.default_rng(seed)
        pools = {
            "age": range(13),
            "big": rng.integers(-500_000, 500_001, 40).tolist(),
            "city": CITIES,
            "home": ["Oslo", "Voss"],
            "ok": [False, True],
            "price": [0.0, 12.25, 20.0, 50.0, 2.5, *(50 * rng.random(20)).tolist()],
            "rate": [0.0, -0.5, 1.0, *rng.random(9).tolist()],
            "band": (20 * rng.random(20)).tolist(),
            "ordered": DAYS[::23],
            "shipped": DAYS[::19],
        }
        columns = {
            name: [None if rng.random() < 0.1 else self.pick(pool) for _ in range(rows)]
            for name, pool in pools.items()
        }
        # Nobody passes the cap, so the capped table is the table.
        self.frame = pa.table(columns | {"id": rng.permutation(rows) // 3})
        self.schema = {"columns": COLUMNS, "unit": {"column": "id", "max_rows": 3}}

    def pick(self, items):
        return items[self.rng.integers(len(items))]

    def number(self, depth=2):
        if depth == 0 or self.rng.random() < 0.3:
            return self.pick(NUMBERS)
        form = self.pick([*OF_ONE, *OF_TWO * 2, *["CASE WHEN {2} THEN {0} ELSE {1} END"] * 3])
        return form.format(self.number(depth - 1), self.number(depth - 1), self.condition(0))

    def condition(self, depth=2):
        if depth > 0 and self.rng.random() < 0.5:
            a, b = self.condition(depth - 1), self.condition(depth - 1)
            return self.pick([f"({a} AND {b})", f"({a} OR {b})", f"NOT ({a})"])
        if depth > 0 and self.rng.random() < 0.3:
            return f"{self.number(1)} {self.pick(['<', '>=', '<>'])} {self.pick([1.7, 3, 'age'])}"
        return self.pick(TESTS)

    def total(self):
        """An aggregate that is never NULL on rows that have values."""
        x, test = self.number(), self.condition(1)
        calls = [
            "COUNT(*)",
            f"COUNT({x})",
            "COUNT(id)",
            "COUNT(DISTINCT id)",
            f"SUM(coalesce({x}, 1))",
        ]
        calls += [f"COUNT(DISTINCT {self.pick([*KEYS, 'price', 'big', 'band', 'shipped'])})"]
        calls += [f"SUM(CASE WHEN {test} THEN 1 ELSE 0 END)", f"COUNT(*) FILTER (WHERE {test})"]
        calls += [f"AVG(CASE WHEN {test} THEN 1 ELSE 0 END)"]
        return self.pick([*calls, f"COUNT(DISTINCT CASE WHEN {test} THEN id END)"])

    def aggregate(self):
        x, y = self.number(), self.number(1)
        one = ["SUM", "SUM", "AVG", "AVG", "VAR_POP", "VARIANCE", "STDDEV", "STDDEV_POP"]
        calls = [f"{self.pick(one)}({x})"] * 5 + [f"COVAR_{self.pick(['POP', 'SAMP'])}({x}, {y})"]
        calls += ["CORR(price / 9 + age, age)", f"MEDIAN({y})", f"QUANTILE_DISC({x}, 0.75)"]
        return self.pick(calls) + self.pick(["", "", f" FILTER (WHERE {self.condition(1)})"])

    def item(self, keys):
        forms = [self.aggregate(), self.aggregate(), self.total()]
        forms += [self.pick(DERIVED).format(self.total(), self.total())]
        if keys:
            order = ", ".join(keys)
            forms += [self.pick(WINDOWS).format(self.total(), key=order, first=keys[0])]
        return self.pick(forms)

    def source(self):
        inner = f"SELECT * EXCLUDE (age), 12 - age AS age FROM t WHERE {self.condition(1)}"
        source = self.pick(["t", "t", f"({inner})", f"(WITH u AS ({inner}) SELECT u.* FROM u) v"])
        return source + self.pick(["", f" WHERE {self.condition()}"])

    def statement(self):
        """Its rows come in one certain order."""
        keys = list(dict.fromkeys(self.pick(KEYS) for _ in range(self.rng.integers(0, 3))))
        shape = self.pick(["plain"] * 4 + ["keys", "sets", "outer", "union", "join", "share"])
        listed = [f"{key} AS k{i}" for i, key in enumerate(keys)]
        grouped = f" GROUP BY {', '.join(keys)}" * bool(keys)
        totals = f"SELECT {', '.join([*listed, self.total()])} AS n FROM {self.source()}{grouped}"
        if not keys or shape == "plain":
            items = [f"{self.item(keys)} AS x{i}" for i in range(self.rng.integers(1, 4))]
            having = self.pick(["", "", " HAVING COUNT(*) / 2 > 1.25"]) * bool(keys)
            order = f" ORDER BY {self.pick(['', '-ROUND(COUNT(*)), '])}{', '.join(keys)}"
            sql = f"SELECT {', '.join(listed + items)} FROM {self.source()}{grouped}{having}"
            return sql + (order + self.pick(["", " LIMIT 4"])) * bool(keys)
        names, order = (
            ", ".join(f"k{i}" for i in range(len(keys))),
            ", ".join(["1", "2"][: len(keys)]),
        )
        if shape == "keys":
            ending = self.pick([f" FROM t{grouped}", f" FROM {self.source()}"])
            return f"SELECT DISTINCT {', '.join(listed)}{ending} ORDER BY ALL"
        if shape == "sets":
            sets = self.pick(["ROLLUP ({})", "CUBE ({})", "GROUPING SETS (({}), ())"]).format(names)
            inner = f"SELECT *, {', '.join(listed)} FROM t"
            items = f"GROUPING({names}) AS g, {names}, {self.aggregate()} AS x, COUNT(*) AS n"
            return f"SELECT {items} FROM ({inner}) GROUP BY {sets} ORDER BY g, {names}"
        if shape == "outer":
            items = "SUM(n) AS a, AVG(n) AS b, MAX(n) AS c, COUNT(*) AS d"
            whole = f"SELECT {items} FROM ({totals}) WHERE n > 0.4321"
            return self.pick([whole, f"SELECT k0, {items} FROM ({totals}) GROUP BY k0 ORDER BY 1"])
        if shape == "union":
            rest = f"SELECT 2, {'NULL, ' * len(keys)}{self.aggregate()} FROM t"
            return f"SELECT 1 AS p, * FROM ({totals}) UNION ALL {rest} ORDER BY p, {names}"
        if shape == "share":
            share = "n / (SELECT COUNT(*) FROM t) AS x"
            return f"WITH g AS ({totals}) SELECT {names}, {share} FROM g ORDER BY {order}"
        counts = f"SELECT {listed[0]}, COUNT(*) AS m FROM t WHERE {self.condition(1)} GROUP BY 1"
        join = f"{self.pick(['', 'LEFT '])}JOIN ({counts}) b USING (k0)"
        return f"SELECT {names}, n / m AS x FROM ({totals}) a {join} ORDER BY {order}"


def check(frame, sql, result):
    """Each of DuckDB's numbers is in our interval, and that is narrow. False alarms: 1e-9 each."""
    connection = duckdb.connect()
    connection.register("t", frame)
    expected = connection.execute(sql).fetchall()
    names = [name for name in result.columns if "_" not in name]
    assert len(result.rows) == len(expected), sql
    for name, wanted in zip(names, zip(*expected, strict=True), strict=bool(expected)):
        ours = [row[name] for row in result]
        if not {f"{name}_std", f"{name}_low"} & {*result.columns}:
            assert ours == list(map(_plain, wanted)), sql
            continue
        ends = result.interval(name, 1 - 1e-9)
        known = [abs(float(x)) for x in wanted if x is not None and math.isfinite(x)]
        for x, truth, low, high in zip(ours, map(_plain, wanted), *ends, strict=True):
            if truth is None or not math.isfinite(truth):  # a sum of no rows is a noisy zero
                assert x is None or low <= 0 <= high, (sql, name, x)
                continue
            if "CORR" in sql and (low, high) == (-1, 1):  # too little spread to tell from noise
                continue
            slack = 1e-5 * (1 + max(known)) + 1e-6 * (high - low) / 1e-4
            assert x is not None and math.isfinite(high - low), (sql, name, truth)
            assert low - slack <= min(x, truth) and max(x, truth) <= high + slack, (sql, x, truth)
            yield (high - low) / (1 + max(known))


def _plain(value):
    if isinstance(value, datetime):
        return value.date()
    return float(value) if isinstance(value, Decimal) else value

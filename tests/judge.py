"""A table with negligible noise, beside DuckDB on the same rows."""

import math
from datetime import date, datetime, time
from decimal import Decimal

import duckdb
import pyarrow as pa
import pytest

from support import NEGLIGIBLE, exact_table


class Judge:
    def __init__(self, rows, columns):
        self.frame = pa.table(rows)
        self.table = exact_table(self.frame, {"columns": columns})
        self.duckdb = duckdb.connect()
        self.duckdb.register("raw", self.frame)
        self.duckdb.execute("CREATE TABLE t AS FROM raw")

    def ask(self, sql):
        return self.table.sql(sql, NEGLIGIBLE, min_count=0.5)

    def agrees(self, sql, tolerance=0.01):
        """A noisy number may be off by the tolerance and ten stds. Any other value is equal."""
        result, expected = self.ask(sql), self.duckdb.execute(sql).fetchall()
        names = [name for name in result.columns if "_" not in name]
        assert len(result.rows) == len(expected), sql
        for row, wanted in zip(result, expected, strict=True):
            for name, truth in zip(names, map(_plain, wanted), strict=True):
                if row.get(f"{name}_std") is not None:
                    truth = pytest.approx(truth or 0, abs=tolerance + 10 * row[f"{name}_std"])
                assert _plain(row[name]) == truth, (sql, row)
        return result

    def counts(self, test):
        items = f"COUNT(*) FILTER (WHERE {test}) n, COUNT(*) FILTER (WHERE NOT ({test})) m"
        return self.agrees(f"SELECT {items} FROM t")

    def groups(self, key, where="true"):
        return self.agrees(f"SELECT {key} k, COUNT(*) n FROM t WHERE {where} GROUP BY 1 ORDER BY 1")

    def refuses(self, sql, message):
        before = self.table.spent
        with pytest.raises(ValueError, match=message):
            self.ask(sql)
        assert self.table.spent == before


def _plain(value):
    if type(value) is date:
        return datetime.combine(value, time())
    if isinstance(value, Decimal | float):
        return float(value) if math.isfinite(value) else None
    return value

"""Mangled SQL, files, archives and arguments must give a result or a clear refusal.

The tests run a few seeds of each. For more:
    PYTHONPATH=. python tests/fuzz.py sql|delimited|archive|bindings MINUTES
"""

import csv
import hashlib
import io
import itertools
import json
import re
import shutil
import sqlite3
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

import gammatwo as g2
from analyst import Analyst
from fuzz_bindings import fuzz_bindings, pick
from gammatwo.schema.schema import load_schema
from gammatwo.sources.formats.delimited import DelimitedFile
from generated import Case
from support import ROOT, exact_table

WORDS = re.findall(
    r"\S+",
    """( ) () , . * - + / % :: = < <> ! || ; ' " ? $1 : => 0 -1 1e999 0x1 1_0
    99999999999999999999999 2.5 '' 'a' '9' '0001-01-01' '9999-12-31' 'year' '\0' '\ud800' NULL TRUE
    FALSE NOT AND OR IS IN AS BY ALL ON AT OF DISTINCT FROM WHERE GROUP HAVING ORDER LIMIT OFFSET
    FETCH FIRST ROWS ONLY PERCENT DESC NULLS BETWEEN LIKE ILIKE ESCAPE COLLATE FILTER WITHIN CASE
    WHEN THEN END CAST DATE TIMESTAMP INTERVAL EXTRACT COUNT SUM AVG ROUND MEDIAN QUANTILE COUNT_IF
    PERCENTILE_DISC APPROX_QUANTILE YEAR DATE_TRUNC DATE_PART COLUMNS EXCLUDE UNKNOWN ANY IGNORE
    QUALIFY t t.* c0 c1 k0 x0 #1""",
)
WORDS += ["WITHIN GROUP (", "ORDER BY", "IS TRUE", "FILTER (", "COUNT(*)", "ROUND(", "GROUP BY"]
WORDS += ["OVER (", "UNION ALL", "SELECT", "ROLLUP", "JOIN", "price", "city", "id", "v0"]
MARKS = [b'"', b'""', b"\\", b'\\"', b"\n", b"\r", b"\r\n", b",", b";", b" ", b"\t", b"|", b"\0"]
MARKS += [b"\xff\xfe", b"\xef\xbb\xbf", b"\x1e", b"\x1f", b"\xc3", b"a", b"b", b"7", b"# ", b"PAR1"]
MARKS += [b"1,234", b"2020-01-01 25:61+99", b"0001-01-01T00:00+09:00", b"1e999", b"\xed\xa0\x80"]
VALUES = [
    None,
    True,
    -1,
    0,
    1,
    3,
    2**40,
    10**30,
    1e308,
    float("nan"),
    "",
    "span",
    [],
    [0],
    [[]],
    {},
]
VALUES += [{"$array": ["<f8", [0], 0]}, {"$array": 3}, {"$array": ["<f8", [-1], -8]}]


def mangled(rng, parts, others):
    parts = list(parts)
    for _ in range(rng.integers(0, 4)):
        start = int(rng.integers(len(parts) + 1))
        new = pick(rng, [[], [pick(rng, others)], [pick(rng, others)], parts[start - 2 : start]])
        parts[start : start + pick(rng, [0, 0, 1, 1, 3])] = new
    return parts


def sql(seed, folder):
    case = Analyst(seed) if seed % 2 else Case(seed)
    table = exact_table(case.frame, case.schema if seed % 2 else {"columns": case.declared})
    for _ in range(40):
        words = re.findall(r"'[^']*'|[\w.]+|<=|>=|<>|::|\S", case.statement())
        statement = " ".join(mangled(case.rng, words, WORDS))
        try:
            with suppress(ValueError, UserWarning):  # The warning is of empty groups.
                table.sql(statement, 1e4)
        except Exception as error:
            raise AssertionError(statement) from error


def delimited(seed, folder):
    """A valid file is also read as Python's own reader reads it."""
    rng, path = np.random.default_rng(seed), folder / "t.csv"
    columns = {"a": {"range": [0, 9]}, "b": {"range": ["2020-01-01", "2020-01-09"]}}
    options = {"header": ["a", "b", "c"], "delimiter": ",", "skip_lines": 1, "escape": "\\"}
    options |= {"encoding": pick(rng, ["utf-8", "utf-16", "utf-7"]), "row_names": True}
    options |= {"multiline": False, "time_zone": "Asia/Tokyo"}
    for turn in range(20):
        rows = [
            [str(i), *(b"".join(mangled(rng, [], MARKS)).decode("latin-1") for _ in range(2))]
            for i in range(rng.integers(6))
        ]
        csv.writer(text := io.StringIO(), delimiter=pick(rng, ",;\t|")).writerows(["abc", *rows])
        path.write_bytes(text.getvalue().encode())
        file = DelimitedFile(path, load_schema({"columns": columns}))
        found = [row[0] for row in itertools.chain(*file.batches())]
        assert (found, file.findings) == ([row[0] for row in rows], []), text.getvalue()

        path.write_bytes(b"".join(mangled(rng, re.findall(b"(?s).", path.read_bytes()), MARKS)))
        schema = {
            "columns": columns,
            "source": {k: v for k, v in options.items() if rng.random() < 0.2},
        }
        with suppress(ValueError):
            if turn == 0:
                exact_table(path, schema)
            list(DelimitedFile(path, load_schema(schema)).batches())


def resealed(rng, archive):
    """With a checksum that matches, so that the damage reaches the reader."""
    end = 40 + int.from_bytes(archive[32:40], "little")
    content, arrays = json.loads(archive[40:end]), archive[end:]
    holder, key = [content], 0
    while isinstance(holder[key], list | dict) and holder[key] and rng.random() < 0.9:
        holder = holder[key]
        key = pick(rng, list(holder) if isinstance(holder, dict) else range(len(holder)))
    holder[key] = pick(rng, VALUES)
    text = json.dumps(content).encode()
    body = bytearray(len(text).to_bytes(8, "little") + text + arrays)
    for _ in range(pick(rng, [0, 0, 1, 20])):
        body[rng.integers(len(body))] = rng.integers(256)
    return hashlib.sha256(body).digest() + body


def archive(seed, folder):
    rng, path = np.random.default_rng(seed), folder / "saved"
    fixtures = ROOT / "tests/fixtures"
    line, _, saved = pick(rng, sorted(fixtures.glob("*.g2b"))).read_bytes().partition(b"\n")
    path.write_bytes(line + b"\n" + resealed(rng, saved))
    with suppress(ValueError):
        g2.Balancer.load(path)
    shutil.copy(store := pick(rng, sorted(fixtures.glob("*.g2"))), path)
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        has_entries = connection.execute("SELECT 1 FROM entries").fetchone()
        table = pick(rng, ["header", "entries", "entries"]) if has_entries else "header"
        place, saved = pick(
            rng, connection.execute(f"SELECT rowid, content FROM {table}").fetchall()
        )
        content = resealed(rng, saved)
        connection.execute(f"UPDATE {table} SET content = ? WHERE rowid = ?", [content, place])
        connection.execute(
            "UPDATE head SET checksum = ? WHERE checksum = ?", [content[:32], saved[:32]]
        )
    try:
        with suppress(g2.StoreError), np.errstate(all="ignore"):
            (g2.Balancer if "trial" in store.name else g2.PrivateTable).open(path)
    except ValueError as error:
        assert "holds a histogram" in str(error)


TARGETS = {"sql": sql, "delimited": delimited, "archive": archive, "bindings": fuzz_bindings}

if __name__ == "__main__":
    end, failures = time.monotonic() + 60 * float(sys.argv[2]), 0
    with tempfile.TemporaryDirectory() as scratch:
        for tried in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(1)):
            try:
                TARGETS[sys.argv[1]](tried, Path(scratch))
            except Exception as error:
                failures += 1
                print(f"seed {tried}: {error!r} from {error.__cause__!r}"[:600], flush=True)
    print(f"{tried} seeds, {failures} failed")
    sys.exit(failures > 0)

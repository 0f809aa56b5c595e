"""Helpers that several test files share."""

import math
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st
from typer.testing import CliRunner

import gammatwo as g2
from bench import data
from gammatwo.cli import app
from gammatwo.factorization.forms import block_form, kinds
from gammatwo.strategy.routes import offline as plan_parts
from gammatwo.strategy.routes import plans as offers
from gammatwo.strategy.routes import table_form

ROOT = Path(__file__).resolve().parent.parent
NEGLIGIBLE = 1e-4


def real_data(name):
    """A public data set that the project does not ship. See docs/benchmarks.md."""
    try:
        return data.path(name)
    except FileNotFoundError as error:
        pytest.skip(str(error))


def absent(reason):
    (pytest.fail if os.environ.get("GAMMATWO_REQUIRE_ENGINES") else pytest.skip)(reason)


def exact_table(source, schema, **options):
    """A table with the budget for NEGLIGIBLE noise. What matches nothing goes unreported."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", g2.UnmatchedValues)
        return g2.PrivateTable(source, schema, rho=1e13, **options)


def force_route(name, monkeypatch):
    if name not in ("cell", "span"):
        monkeypatch.setattr(table_form, "MOST_CELLS_WHOLE", 0)
        monkeypatch.setattr(table_form, "MOST_CELLS_WHOLE_IN_ONE_COLUMN", 0)
    if "span" in name:
        monkeypatch.setattr(kinds, "MOST_CELLS_FOR_CELL_FORM", 0)
        monkeypatch.setattr(block_form, "LEAST_COARSENING", 1.01)
    if name == "lumped":
        monkeypatch.setattr(offers, "MOST_SPLIT_CELLS", 0)
    if "split" in name:

        def splitting(self, own, target, affordable):
            searched = self.history.searched | own.searched
            return (own.split or own.lumped).draft(self, target, 4, searched, math.inf), 0

        monkeypatch.setattr(table_form.TableForm, "_draft", splitting)
        monkeypatch.setattr(plan_parts, "_splitting_pays", lambda *_: True)


def exact_counts(table, columns):
    """The groups that have rows, with their counts."""
    rows = table.sql(f"SELECT {columns}, COUNT(*) AS n FROM t GROUP BY ALL", NEGLIGIBLE).rows
    return {tuple(row.values())[:-2]: round(row["n"]) for row in rows if round(row["n"])}


def run_cli(*arguments, stdin=None):
    return CliRunner().invoke(app, [str(a) for a in arguments], stdin, catch_exceptions=False)


def run_python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=300,
    )


def forked(work):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        pid = os.fork()
    if pid == 0:
        code = 1
        try:
            work()
            code = 0
        finally:
            os._exit(code)
    return pid


def exit_code(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def padded(vectors, length):
    return np.array([np.pad(v, (0, length - len(v))) for v in vectors])


@st.composite
def awkward_streams(draw, most_columns=24, exponents=(-8, 0, 0, 0, 3, 8)):
    """Ranges, Gaussian rows, repeats, near-repeats and zeros, at mixed scales."""
    n = draw(st.integers(1, most_columns))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    kinds = st.sampled_from(["range", "gauss", "repeat", "nudge", "zero", "point"])
    rows = []
    for kind, exponent in draw(
        st.lists(st.tuples(kinds, st.sampled_from(exponents)), min_size=1, max_size=40)
    ):
        q = np.zeros(n)
        if kind == "range":
            lo, hi = np.sort(rng.integers(0, n, 2))
            q[lo : hi + 1] = 1
        elif kind == "gauss":
            q = rng.standard_normal(n)
        elif kind == "point":
            q[rng.integers(n)] = -1
        q *= 10.0**exponent
        if kind in ("repeat", "nudge") and rows:
            q = rows[rng.integers(len(rows))] * (1 + (kind == "nudge") * 1e-6 * rng.random(n))
        rows.append(q)
    return np.array(rows)

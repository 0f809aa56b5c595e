import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gammatwo as g2
from gammatwo import _core
from gammatwo.store.codecs.format_4 import fixed
from support import run_python

SCHEMA = {"columns": {"a": {"range": [0, 19]}, "b": {"values": ["x", "y"]}, "c": {"range": [0, 3]}}}
FRAME = pd.DataFrame({"a": np.arange(200) % 20, "b": ["x", "y"] * 100, "c": np.arange(200) % 3})
ASKED = [
    f"SELECT b, COUNT(*) n, SUM(c) s FROM t WHERE a < {i} GROUP BY b" for i in (9, 3, 15, 6, 20)
]


def numbers(table, std=30):
    return table.sql_many(ASKED, std)[-1].to_pandas().drop(columns="b").to_numpy()


@pytest.fixture
def path(tmp_path):
    table = g2.PrivateTable(FRAME, SCHEMA, epsilon=1, store=tmp_path / "store")
    for sql in ASKED:
        table.sql(sql, 30)
    return tmp_path / "store"


@pytest.mark.parametrize("steps", [1, 20, 10**6])
def test_reopening_restores_everything_without_measuring(form, tmp_path, monkeypatch, steps):
    monkeypatch.setattr(fixed, "_STEPS_PER_SNAPSHOT", steps)
    first = g2.PrivateTable(FRAME, SCHEMA, epsilon=1, store=tmp_path / "store")
    first.plan(ASKED[:2], 40)
    for sql in ASKED:
        first.sql(sql, 30)
    written = (tmp_path / "store").read_bytes()
    second = g2.PrivateTable.open(tmp_path / "store")  # with no data to measure
    np.testing.assert_allclose(numbers(second), numbers(first), rtol=1e-7)
    assert second.spent == first.spent
    assert second.quote(ASKED, 25).rho == pytest.approx(first.quote(ASKED, 25).rho, rel=0.05)
    assert (tmp_path / "store").read_bytes() == written
    assert [(p.name, p.stat().st_mode & 0o777) for p in tmp_path.iterdir()] == [("store", 0o600)]
    with pytest.raises(ValueError, match="Give the data too"):
        second.sql(ASKED[0], 25)


@pytest.mark.parametrize("steps", [1, 10**6])
def test_every_kind_of_axis_and_the_rents_are_kept(tmp_path, monkeypatch, steps):
    monkeypatch.setattr(fixed, "_STEPS_PER_SNAPSHOT", steps)
    frame = FRAME.assign(d="2020-02-02", e=5, f=0.5, g=0.25)
    columns = {"d": {"range": ["2020-01-01", "2020-12-31"]}, "e": {"range": [0, 10**9]}}
    columns |= {"f": {"values": [3, 0.5, 1]}, "g": {"bounds": [0, 1]}}
    schema = {"columns": SCHEMA["columns"] | columns}
    asked = [
        "SELECT month(d), SUM(f) FROM t WHERE a > 3 OR (b = 'x' AND c < 2) GROUP BY 1",
        "SELECT e, year(d), b, COUNT(c) FROM t WHERE e < 9 GROUP BY ALL",
        "SELECT b, MEDIAN(f), AVG(a) FROM t WHERE c > 0 GROUP BY b",
        "SELECT a * g > 2, SUM(g / (1 + c)), COUNT(DISTINCT g), MEDIAN(g * f) FROM t GROUP BY 1",
        "SELECT a // 7, COUNT(DISTINCT b), STDDEV(g) FROM t WHERE g IN (0.25, 0.123) GROUP BY 1",
        *(f"SELECT COUNT(*) FROM t WHERE a > {i} AND c > 0" for i in range(9)),
    ]
    first = g2.PrivateTable(frame, schema, rho=1e3, store=tmp_path / "store")
    for sql in asked * 2:
        first.sql(sql, 1 if first.spent.rho < 6 else 0.9)
    second = g2.PrivateTable.open(tmp_path / "store")
    for ours, theirs in zip(first.sql_many(asked, 1), second.sql_many(asked, 1), strict=True):
        pd.testing.assert_frame_equal(ours.to_pandas(), theirs.to_pandas(), rtol=1e-6)
    ours, theirs = (
        table._session.mechanism.state.strategy.form.history for table in (first, second)
    )
    assert ours == theirs and ours.rents


def test_a_value_that_moves_within_its_bin_or_to_another_person_is_a_change(tmp_path):
    frame = pd.DataFrame({"x": [1.0, 2.0, 3.0], "id": [1, 1, 2]})
    schema = {"columns": {"x": {"bins": [0, 9]}}, "unit": {"column": "id", "max_rows": 2}}
    g2.PrivateTable(frame, schema, rho=1, store=tmp_path / "store")
    for changed in (frame.assign(x=[1, 2, 3.001]), frame.assign(id=[1, 2, 2])):
        with pytest.raises(g2.DataChanged):
            g2.PrivateTable.open(tmp_path / "store", changed).sql("SELECT SUM(x) FROM t")
    assert (
        not g2.PrivateTable.open(tmp_path / "store", frame[::-1]).sql("SELECT SUM(x) FROM t").free
    )


@pytest.mark.parametrize("cells", [300, 5000])
def test_a_histogram_reopens_on_the_other_instruction_set(tmp_path, rng, cells):
    hist = g2.PrivateHistogram(np.arange(cells), rho=1, store=tmp_path / "store")
    for lo in rng.integers(0, cells // 2, 200):
        hist.ask(g2.Range(lo, 2 * lo), 4)
    here = hist.ask(g2.Range(lo, 2 * lo), 4)
    code = f"""import numpy as np, gammatwo as g2
h = g2.PrivateHistogram(np.arange({cells}), rho=1, store={str(tmp_path / "store")!r})
a = h.ask(g2.Range({lo}, {2 * lo}), 4); print(a.value, a.std, int(a.free), h.spent.rho)"""
    done = run_python(code, GAMMATWO_CORE="baseline")
    if "no 'baseline' core" in done.stderr:
        pytest.skip(f"only the {_core.INSTRUCTION_SET} core was built")
    value, std, free, rho = map(float, done.stdout.split())
    assert (value, std, free) == pytest.approx((here.value, here.std, 1), rel=1e-7)
    assert rho == hist.spent.rho


def test_two_objects_on_one_store_share_noise_and_budget(path):
    one, other = (g2.PrivateTable(FRAME, SCHEMA, epsilon=1, store=path) for _ in range(2))
    first, second = one.sql(ASKED[0], 20), other.sql(ASKED[0], 20)
    assert (first.free, second.free) == (False, True)
    assert first.rows[0]["n"] == pytest.approx(second.rows[0]["n"])
    other.sql(ASKED[1], 15)
    assert one.spent == other.spent


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("PRAGMA user_version = 5", "format version 5"),
        ("DELETE FROM entries WHERE number = 2", "damaged"),
        ("DELETE FROM entries WHERE number = 5", "damaged"),
        ("DELETE FROM entries", "damaged"),
        ("UPDATE entries SET content = substr(content, 2) WHERE number = 3", "damaged"),
        ("DROP TABLE head", "damaged"),
        (0, "damaged"),
        (50, "damaged"),
        (9000, "damaged"),
    ],
)
def test_a_damaged_or_newer_store_is_refused_and_never_reset(path, change, message):
    if isinstance(change, int):
        path.write_bytes(path.read_bytes()[:change])
    else:
        with closing(sqlite3.connect(path, isolation_level=None)) as connection:
            connection.execute(change)
    before = path.read_bytes()
    with pytest.raises(g2.StoreError, match=message) as refusal:
        g2.PrivateTable(FRAME, SCHEMA, epsilon=1, store=path)
    assert str(path) in str(refusal.value) and path.read_bytes() == before


def test_a_store_that_is_rolled_back_under_a_process_is_noticed(path):
    old, table = path.read_bytes(), g2.PrivateTable.open(path, FRAME)
    table.sql(ASKED[0], 20)
    path.write_bytes(old)
    with pytest.raises(g2.StoreError, match="replaced"):
        table.sql(ASKED[1], 20)


@pytest.mark.parametrize("is_a_copy", [False, True])
def test_another_history_is_never_adopted(path, tmp_path, monkeypatch, is_a_copy):
    """The other store ends in a snapshot with a higher number, and has spent less."""
    other_path, table = tmp_path / "other", g2.PrivateTable.open(path, FRAME)
    if is_a_copy:
        shutil.copy(path, other_path)
    table.sql(ASKED[0], 12)
    monkeypatch.setattr(fixed, "_STEPS_PER_SNAPSHOT", 1)
    other = g2.PrivateTable(FRAME, SCHEMA, epsilon=1, store=other_path)
    for age in range(1, 20):
        other.sql(f"SELECT COUNT(*) FROM t WHERE a < {age} AND c = 1", 25)
    other_path.replace(path)
    for request in (lambda: table.sql(ASKED[1], 20), lambda: table.spent):
        with pytest.raises(g2.StoreError, match="replaced"):
            request()


def test_a_process_follows_its_own_store_through_many_snapshots(path, monkeypatch):
    monkeypatch.setattr(fixed, "_STEPS_PER_SNAPSHOT", 1)
    idle, busy = (g2.PrivateTable.open(path, FRAME) for _ in range(2))
    for age in range(1, 20):
        busy.sql(f"SELECT COUNT(*) FROM t WHERE a < {age} AND c = 1", 25)
    assert idle.spent == busy.spent


def test_rows_with_the_same_sums_of_squares_are_a_change(tmp_path):
    schema, store = {"columns": {"a": {"range": [0, 9]}}}, tmp_path / "store"
    g2.PrivateTable(pd.DataFrame({"a": [4] * 1000}), schema, epsilon=1, store=store)
    changed = g2.PrivateTable.open(store, pd.DataFrame({"a": [0, 6] * 500}))
    with pytest.raises(g2.DataChanged):
        changed.sql("SELECT COUNT(*) FROM t")


def test_a_url_of_another_kind_is_named(path):
    for source in ("s3://bucket/t.csv", Path("s3://bucket/t.csv")):
        with pytest.raises(ValueError, match="s3:// is not a source"):
            g2.PrivateTable.open(path, source)


def test_a_store_keeps_its_budget_and_its_schema(path):
    with pytest.raises(ValueError, match="cannot be changed"):
        g2.PrivateTable(FRAME, SCHEMA, epsilon=2, store=path)
    with pytest.raises(ValueError, match="another schema"):
        g2.PrivateTable(
            FRAME, {"columns": SCHEMA["columns"] | {"a": {"range": [1, 20]}}}, 1, store=path
        )
    with pytest.raises(ValueError, match="another schema"):
        g2.PrivateHistogram(np.zeros((21, 3, 5)), epsilon=1, store=path)


def test_changed_data_is_never_measured(path, tmp_path):
    table = g2.PrivateTable.open(path, FRAME.assign(c=np.r_[3, FRAME.c[1:]]))
    spent = table.spent
    with pytest.raises(g2.DataChanged):
        table.sql(ASKED[0], 20)
    assert table.sql(ASKED[0], 30).free and table.spent == spent
    assert not g2.PrivateTable.open(path, FRAME[::-1]).sql(ASKED[0], 20).free
    g2.PrivateHistogram([1, 2], epsilon=1, store=tmp_path / "hist")
    with pytest.raises(g2.DataChanged):
        g2.PrivateHistogram([2, 1], epsilon=1, store=tmp_path / "hist").ask([1, 0])


def test_a_store_refuses_seeded_noise(tmp_path, seeded):
    with pytest.raises(ValueError, match="seeded"):
        g2.PrivateHistogram([1], epsilon=1, store=tmp_path / "store")
    assert not list(tmp_path.iterdir())

"""Clipping bounds each person: by brute force, in each engine, and in the audit.

The audit's false-alarm rate is in tests/audit.py.
"""

import functools
import itertools
import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import gammatwo as g2
from audit import audit, cut_the_noise
from engines import load
from gammatwo._errors import Unbounded
from gammatwo.privacy.curator import Curator, FixedSource
from gammatwo.privacy.custody import SEEDED_SOURCE
from gammatwo.privacy.stability import clamps
from gammatwo.privacy.stability.sensitivity import divisor_of
from gammatwo.queries import scalars
from gammatwo.queries.axes import Distinct, Number
from gammatwo.queries.clipping import OCTAVES, Clipped, Clipping, Octaves, worth_of
from gammatwo.queries.conditions import Atom
from gammatwo.schema.schema import load_schema
from gammatwo.sources.opening import open_counts
from gammatwo.strategy.clipping import expansion
from gammatwo.strategy.clipping.norms import Norms
from gammatwo.testing import seeded_noise

MOST_ROWS = 3
COLUMNS = {"g": {"range": [0, 3]}, "h": {"range": [0, 2]}, "x": {"bounds": [0, 10], "soft": True}}
SOFT = {"columns": COLUMNS, "unit": {"column": "id", "max_rows": MOST_ROWS, "soft": True}}
ONE, X = scalars.constant(1), scalars.value_of(2, load_schema(SOFT).columns[2].size, 0.0, 10.0)
ENGINES = ["memory", "postgres", pytest.param("spark", marks=pytest.mark.slow)]
HOSTILE = [1e300, -1e300, 1e-300, 5e-324, 1e9, -1e9, 2.0**52, math.inf, math.nan]


def rows_of(rng, people, values=()):
    sizes = np.minimum(rng.zipf(1.7, people), 60)
    count = sizes.sum()
    x = rng.normal(4, 8, count) * rng.choice([0, 0.01, 1, 1, 30], count)
    x[rng.choice(count, len(values), replace=False)] = values
    keys = {"g": rng.integers(0, 4, count), "h": rng.integers(0, 3, count)}
    return pd.DataFrame({"id": np.repeat(np.arange(people), sizes), **keys, "x": x})


def clipping_of(amount, keys, total="gross", most_rows=MOST_ROWS):
    return Clipping(amount, 10.0 if amount is X else 1.0, ONE, keys, total, most_rows, most_rows)


def axis_of(clipping, octave):
    return Clipped(clipping, tuple([5, 4][key] for key in clipping.keys), None, 0, octave)


CLIPPINGS = {
    "plain count": clipping_of(ONE, ()),
    "plain sum": clipping_of(X, ()),
    "keyed sum": clipping_of(X, (0,)),
    "net sum": clipping_of(X, (0, 1), "net"),
    "net total": clipping_of(X, (), "net"),
    "people": clipping_of(ONE, (0,), "people"),
}


def dense(frame, clipping, octave):
    """Gives each person's norm and the clipped sums by g and h, in rows of the guide."""
    amounts = frame.x.fillna(0) / 10 if clipping.amount is X else 1.0
    rows, keys = frame.assign(e=amounts), ["id", *("gh"[key] for key in clipping.keys)]
    if clipping.total == "people":
        rows = rows.drop_duplicates(keys)
    totals = (
        rows.assign(e=rows.e if clipping.total == "net" else rows.e.abs()).groupby(keys).e.sum()
    )
    norms = (totals**2).groupby("id").sum() ** 0.5 / clipping.guide
    sums = np.zeros((5, 4))
    np.add.at(sums, (rows.g, rows.h), rows.e / np.maximum(rows.id.map(norms), 2.0**octave))
    return norms.to_numpy(), sums


def source_of(engine, frame, request):
    if engine == "memory":
        return frame, SOFT
    source = request.getfixturevalue(engine)
    load(source, "visits", pa.Table.from_pandas(frame, preserve_index=False))
    return source, SOFT | {"table": "visits"}


def counts_of(source, schema=SOFT):
    return open_counts(source, load_schema(schema), report=False)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_engine_clips_as_the_dense_version_does(engine, request, rng):
    frame = rows_of(rng, 60)
    counts, worth = counts_of(*source_of(engine, frame, request)), worth_of(MOST_ROWS)
    cases = list(zip(CLIPPINGS.values(), [0, 1, -1, 2, 0, -1], strict=True))
    for clipping, octave in cases[1:4] if engine == "spark" else cases:
        norms, sums = dense(frame, clipping, octave)
        axis = axis_of(clipping, octave)
        if clipping.total == "gross":  # Further axes leave the weights as they are.
            found = counts.marginal((*[0] * (not clipping.keys), 1, axis)).squeeze()
            found = found.T if clipping.keys else found
        else:
            found = counts.marginal((axis,))
            sums = sums.sum(axis=tuple({0, 1} - {*clipping.keys})).reshape(-1)
        np.testing.assert_allclose(found / worth, sums, atol=1e-4)
        people = counts.marginal((Octaves(clipping),)) / (worth * MOST_ROWS)
        for bound in 2.0 ** np.arange(-3, 5):
            cut = np.maximum(2.0**OCTAVES - bound, 0) @ people
            assert cut == pytest.approx(np.maximum(norms - bound, 0).sum(), abs=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_no_value_makes_an_engine_fail_or_passes_the_norm(engine, request):
    cells = itertools.product(range(4), range(3), HOSTILE)
    frame = pd.DataFrame([(7, *cell) for cell in cells] * 2, columns=["id", *COLUMNS])
    frame = frame[(frame.g > 1) | (frame.x > 0)]
    counts = counts_of(*source_of(engine, frame, request))
    for name, octave in (("keyed sum", OCTAVES[0]), ("net sum", OCTAVES[-1]), ("plain sum", 0)):
        axis = axis_of(CLIPPINGS[name], int(octave))
        for axes in (axis,), (Octaves(axis.clipping),):
            squares = sum(int(x) ** 2 for x in counts.marginal(axes))
            assert 0 < squares <= (MOST_ROWS * divisor_of(axis)) ** 2


@pytest.mark.parametrize("seed", range(4))
def test_a_person_moves_only_their_own_whole_numbers_and_within_the_norm(seed):
    """Along further axes a person may lie in many cells, so magnitudes add there."""
    rng = np.random.default_rng(seed)
    frame = rows_of(rng, 200, HOSTILE)
    newcomer = rows_of(rng, 40, HOSTILE[: 3 * seed]).assign(id=-1)
    both = pd.concat([frame, newcomer]).sample(frac=1, random_state=seed)
    before, after, alone = map(counts_of, (frame, both, newcomer))
    for clipping in CLIPPINGS.values():
        axis, sign = axis_of(clipping, int(rng.integers(-3, 2))), Number(Atom(1, (0, 1)), None)
        blocks = [(axis,), (Octaves(clipping),), *[(1, axis, sign)] * (clipping.total == "gross")]
        for axes in blocks:
            moved = after.marginal(axes) - before.marginal(axes)
            np.testing.assert_array_equal(moved, alone.marginal(axes))
            sizes = np.abs(moved).sum(axis=0).ravel() if len(axes) > 1 else moved
            assert sum(int(x) ** 2 for x in sizes) <= (MOST_ROWS * divisor_of(axis)) ** 2


@pytest.mark.parametrize("engine", ENGINES)
def test_a_distinct_count_keeps_the_cap(engine, request):
    frame = pd.DataFrame({"id": [1] * 40 + [2], "g": [0, 1] * 20 + [0], "h": 0, "x": range(41)})
    counts = counts_of(*source_of(engine, frame.astype({"x": float}), request))
    distinct = Distinct((0,), np.arange(5)[:, None], ONE, X, MOST_ROWS)
    assert counts.marginal((distinct,)).sum() == MOST_ROWS + 1


def test_with_no_unit_each_value_is_clamped_at_the_bound(rng):
    frame = pd.concat([rows_of(rng, 50, HOSTILE)] * 2)
    counts = counts_of(frame, {"columns": COLUMNS})
    found = counts.marginal((0, axis_of(clipping_of(X, (), most_rows=1), 1)))[:4, 0] / worth_of(1)
    expected = frame.x.clip(-20, 20).groupby(frame.g).sum() / 20
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_what_would_not_bound_a_person_is_refused(rng, monkeypatch):
    counts = counts_of(frame := rows_of(rng, 20))
    for axes in (), (0,), (0, Number(Atom(1, (0, 1)), None)):
        with pytest.raises(Unbounded):
            counts.marginal(axes)
    wrong = {
        "another cap": (Distinct((0,), np.arange(5)[:, None], ONE, None, MOST_ROWS),),
        "another unit": (axis_of(clipping_of(X, (), most_rows=4), 0),),
        "gross": (1, axis_of(CLIPPINGS["net total"], 0)),
        "needs a bound": (axis_of(CLIPPINGS["plain sum"], None),),
    }
    for message, axes in wrong.items():
        with pytest.raises(ValueError, match=message):
            counts.marginal(axes)
    monkeypatch.setattr(clamps, "MOST_PEOPLE_CLIPPED", 20)
    counts_of(frame)
    monkeypatch.setattr(clamps, "MOST_PEOPLE_CLIPPED", 19)
    with pytest.raises(ValueError, match="limit of 19 people"):
        counts_of(frame)


STATEMENTS = [
    "SELECT g, COUNT(*), AVG(x) FROM t WHERE h < 2 GROUP BY g",
    "SELECT g, h, COUNT(DISTINCT id), COUNT(DISTINCT x) FROM t GROUP BY g, h",
    "SELECT COUNT(DISTINCT id), SUM(x - 5) FROM t WHERE x * g > 3",
    "SELECT g, MEDIAN(h), STDDEV(x) FROM t WHERE h <> 1 GROUP BY g",
    "SELECT COUNT(*) FROM t WHERE g BETWEEN 1 AND 2 AND h = 0",
]


def take(place, monkeypatch, octave):
    """Every sum takes the choice at that place, with a bound that the noise does not move."""
    monkeypatch.setattr(expansion, "chosen", lambda plans, *_: [*plans.choices * 2][place])
    monkeypatch.setattr(Norms, "best_octave", lambda *_: octave)
    monkeypatch.setattr(Norms, "of", lambda *_: Norms(1.0, 0.0 * OCTAVES, 0.0 * OCTAVES))


@pytest.mark.parametrize("form", ["split", "lumped"], indirect=True)
@pytest.mark.parametrize("place", [0, 1, -1], ids=["own", "keyed", "plain"])
def test_no_person_moves_a_block_by_more_than_it_is_charged(place, form, monkeypatch, rng):
    """With the same noise and bounds, the released values move by what the person leaks."""
    released, measure = {}, Curator._measure

    def recorded(self, rows, *given):
        released.setdefault(rows.block, []).extend(np.ravel(noisy := measure(self, rows, *given)))
        return noisy

    def session(frame):
        released.clear()
        with seeded_noise(1):
            table = g2.PrivateTable(frame, SOFT, rho=1e6)
        table.sql_many(STATEMENTS, 1)
        return table, np.array([np.array(x) for x in released.values()], object)

    take(place, monkeypatch, -1)
    monkeypatch.setattr(Curator, "_measure", recorded)
    table, before = session(frame := rows_of(rng, 30))
    ledgers = table._session.mechanism.state.account.ledgers
    charged = np.array([MOST_ROWS**2 * ledger.peak / 2**80 for ledger in ledgers.values()])
    in_one_cell = pd.DataFrame({"g": 1, "h": 0, "x": np.linspace(50, 60, 500)})
    newcomers = [in_one_cell, rows_of(rng, 100), rows_of(rng, 100, HOSTILE).assign(h=0)]
    afters = [session(pd.concat([frame, rows.assign(id=-1)]))[1] for rows in newcomers]
    moved = np.array([[np.square(x).sum() for x in after - before] for after in afters])
    assert (moved.max(axis=0) <= charged * (1 + 1e-11)).all()
    assert moved.sum(axis=1).max() >= 0.5 * charged.sum()
    assert 2 * table.spent.rho == pytest.approx(charged.sum())


@pytest.mark.parametrize("place", [0, -1], ids=["own", "plain"])
@pytest.mark.slow
def test_the_audit_with_a_person_of_many_rows_in_many_groups(place, monkeypatch, rng):
    sql = "SELECT g, SUM(x) AS n FROM t WHERE h < 2 GROUP BY g"
    frame = rows_of(rng, 30).assign(x=lambda rows: rows.x.abs())
    take(place, monkeypatch, 0)
    monkeypatch.setattr(expansion.Expansion, "_std_of", lambda *_: 0.0)  # The sum is all there is.
    monkeypatch.setattr(expansion.Counts, "norms", lambda *_: Norms.of())

    def exact(rows):
        result = g2.PrivateTable(rows, SOFT, rho=1e14).sql(sql, 1e-6)
        return np.array([row["n"] for row in result])

    table = g2.PrivateTable(frame, SOFT, rho=8.0)
    mechanism, empty = table._session.mechanism, table._session.mechanism.state
    mechanism._curator._source = FixedSource(functools.cache(mechanism._curator._source.marginal))

    def session():
        mechanism.state, mechanism._curator.seeded = empty, SEEDED_SOURCE.get()
        rows = table.sql(sql, 20).rows
        return [row["n"] for row in rows], [row["n_std"] for row in rows], table.spent.rho

    truth = exact(frame)
    spreads = [np.arange(400) % groups for groups in (1, 2, 4)]
    newcomers = [pd.DataFrame({"id": -1, "g": g, "h": 0, "x": 70.0}) for g in spreads]
    shifts = [exact(pd.concat([frame, rows])) - truth for rows in newcomers]
    assert np.linalg.norm(shifts[0]) == pytest.approx(10 * MOST_ROWS, rel=1e-3)
    assert audit(session, truth, shifts, runs=1000) == set()
    cut_the_noise(monkeypatch)
    assert audit(session, truth, shifts, runs=1000) >= (
        {"leakage"} if place == 0 else {"error bars"}
    )


def test_a_refusal_and_a_quote_do_not_depend_on_the_noise_or_the_rows(rng):
    """A draft that is refused is not paid for, so nothing that it drew may decide that."""
    spends = set()
    for frame, seed in itertools.product([rows_of(rng, 3000), rows_of(rng, 2)], range(2)):
        with seeded_noise(seed):
            table = g2.PrivateTable(frame, SOFT, rho=10.0)
        quoted = table.quote(STATEMENTS, 20)
        table.sql_many(STATEMENTS, 20)
        spends |= {quoted, table.spent}
    assert len(spends) == 1

import threading
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gammatwo as g2
from gammatwo.balancing.walkers import WALKS
from support import ROOT, awkward_streams

SHARES = {"a": 0.5, "b": 0.3, "c": 0.2}
SCHEMA = {
    "columns": {
        "income": {"range": [0, 10**9]},
        "region": {"values": ["north", "south"]},
        "joined": {"range": [date(2020, 1, 1), date(2020, 12, 31)], "step": "month"},
    }
}


def people(rng, count):
    return [
        {
            "income": int(rng.lognormal(10, 1)),
            "region": ["north", "south", None][rng.integers(3)],
            "joined": date(2020, rng.integers(1, 13), 9),
        }
        for _ in range(count)
    ]


@given(awkward_streams(), st.sampled_from(WALKS), st.sampled_from([None, SHARES]))
def test_one_at_a_time_is_the_same_as_a_batch(A, walk, arms):
    A = np.tile(A, (4, 1))
    single, batch = (g2.Balancer(A.shape[1], walk, 5, arms=arms) for _ in range(2))
    labels = batch.assign_many(A)
    assert [single.assign(a) for a in A] == labels.tolist()
    shares = arms or {1: 0.5, -1: 0.5}
    excess = max(np.abs(((labels == arm) - share) @ A).max() for arm, share in shares.items())
    assert batch.imbalance == pytest.approx(2 * excess, abs=1e-12 * np.abs(A).max())


@pytest.mark.parametrize("method", ["tuned", "paper"])
@pytest.mark.parametrize("walk", WALKS)
@pytest.mark.parametrize("before", [0, 3, 60])
def test_a_restored_balancer_goes_on_exactly(rng, tmp_path, method, walk, before):
    A = rng.standard_normal((120, 10)) * np.geomspace(1, 9, 120)[:, None]
    original = g2.Balancer(10, walk, method=method, arms=SHARES)
    first = original.assign_many(A[:before], range(before))
    original.save(tmp_path / "state")
    restored = g2.Balancer.load(tmp_path / "state")
    assert restored.assign_many(A[:before], range(before)).tolist() == first.tolist()
    assert restored.assign_many(A[before:]).tolist() == original.assign_many(A[before:]).tolist()
    assert (restored.imbalance, restored.count) == (original.imbalance, 120)


def test_a_balancer_saved_in_format_1_opens():
    balancer = g2.Balancer.load(ROOT / "tests/fixtures/balancer-1.g2b")
    record = {"age": 3, "sex": "F"}
    assert (balancer.count, round(balancer.imbalance, 6)) == (40, 4.0)
    assert "".join(balancer.assign(record, f"u{i}") for i in range(12)) == "acaabcabcbab"
    assert "".join(balancer.assign_many([record] * 12)) == "acabcbaabcba"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:-1], "damaged"),
        (lambda data: data.replace(b"balancer 3", b"balancer 4"), "version 4"),
        (lambda data: b"", "not a saved balancer"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, change, message):
    path = tmp_path / "state"
    g2.Balancer(3).save(path)
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        g2.Balancer.load(path)


def test_the_state_does_not_grow_with_the_stream(rng, tmp_path):
    balancer, sizes = g2.Balancer(16, seed=1), []
    for count in (2000, 50000):
        balancer.assign_many(rng.random((count, 16)) < 0.5)
        balancer.save(tmp_path / "state")
        sizes.append((tmp_path / "state").stat().st_size)
    assert sizes[1] < 1.2 * sizes[0] < 8000


def test_a_unit_keeps_its_arm_and_is_counted_once(rng):
    balancer, A = g2.Balancer(4, seed=1), rng.random((6, 4))
    signs = balancer.assign_many(A[[0, 1, 0, 1, 4, 5]], ["x", 7, "x", np.int64(7), "y", "z"])
    assert (signs[0], signs[1], balancer.count) == (signs[2], signs[3], 4)
    assert balancer.assign(A[4], "y") == signs[4]
    with pytest.warns(g2.UnmatchedValues, match="Unit 'y' first came with other covariates"):
        assert {balancer.assign(a, "y") for a in rng.random((20, 4))} == {signs[4]}
    assert balancer.count == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.assign([1, np.nan, 0]), "NaN"),
        (lambda b: b.assign([1, 2]), "vector must have length 3"),
        (lambda b: b.assign_many([[1, 2, 3], [np.inf, 0, 0]]), "row 1"),
        (lambda b: b.assign_many(np.ones((2, 3)), ["a"]), "one id for each"),
        (lambda b: b.assign([1, 2, 3], 1.5), "text or an integer"),
        (lambda b: b.bound(1), "confidence"),
    ],
)
def test_bad_input_leaves_the_state_alone(rng, call, message):
    A, (hurt, spared) = rng.random((40, 3)), (g2.Balancer(3, seed=2) for _ in range(2))
    with pytest.raises((ValueError, TypeError), match=message):
        call(hurt)
    assert hurt.assign_many(A).tolist() == spared.assign_many(A).tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_features": 10**9}, "limit"),
        ({}, "either n_features"),
        ({"n_features": 2, "walk": "greedy"}, "triplet"),
        ({"n_features": 2, "arms": {"a": 0.5, "b": 0.3}}, "sum to 1"),
        ({"n_features": 2, "arms": ["a"]}, "from 2 to"),
        ({"n_features": 2, "arms": {"a": 1, "b": 0}}, "positive"),
        ({"n_features": 2, "arms": {"a": 1, "b": 1e-9}}, "below 1e-6"),
        ({"n_features": 2, "randomness": 20}, "from 0 to 1"),
        ({"n_features": 2, "strata": ["a"]}, "need schema"),
        ({"schema": SCHEMA, "strata": ["regoin"]}, "Did you mean 'region'"),
        ({"schema": SCHEMA, "strata": ["income"]}, "past the limit"),
        ({"schema": SCHEMA, "weights": "same"}, "'equal'"),
        ({"schema": SCHEMA, "weights": {"income": 0}}, "leave it out"),
    ],
)
def test_options_are_checked(options, message):
    with pytest.raises(ValueError, match=message):
        g2.Balancer(**options)


def test_the_clipped_walk_claims_no_bound():
    with pytest.raises(ValueError, match="no proved bound"):
        g2.Balancer(2, "clipped").bound()


def test_whole_distributions_of_records_are_balanced_at_every_moment(rng):
    records = people(rng, 6000)
    signs = g2.Balancer(schema=SCHEMA, seed=3).assign_many(records)
    frame = pd.DataFrame(records)
    groups = [frame.income < cut for cut in frame.income.quantile([0.25, 0.5, 0.9])]
    groups += [frame.region.isna(), frame.region == "north", frame.joined < date(2020, 5, 1)]
    coins = rng.choice([-1, 1], (20, len(signs)))
    ours = np.mean([np.abs(np.cumsum(signs * g)).max() for g in groups])
    assert 2.5 * ours < np.mean([np.abs(np.cumsum(coins * g.values, 1)).max(1) for g in groups])


def test_frames_and_loose_spellings_give_the_same_arms(rng):
    records = people(rng, 80)
    loose = [
        {"Income ": f"{r['income']}.0", "joined": str(r["joined"]), "id": 1}
        | ({"region": r["region"].upper()} if r["region"] else {})
        for r in records
    ]
    sources = [records, loose, pd.DataFrame(records), pl.DataFrame(records)]
    sources.append(pa.Table.from_pylist(records))
    found = {tuple(g2.Balancer(schema=SCHEMA, seed=1).assign_many(source)) for source in sources}
    assert len(found) == 1
    with pytest.raises(ValueError, match="'incom' but no 'income'"):
        g2.Balancer(schema=SCHEMA).assign({"incom": 5, "region": "north"})


def test_threads_share_one_balancer(rng):
    balancer, A, signs = g2.Balancer(5), rng.random((4, 200, 5)), np.zeros((4, 200))

    def work(index):
        signs[index] = [balancer.assign(a) for a in A[index]]

    threads = [threading.Thread(target=work, args=(index,)) for index in range(4)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert balancer.imbalance == pytest.approx(np.abs(np.einsum("ij,ijk->k", signs, A)).max())


@pytest.mark.filterwarnings("ignore::gammatwo.UnmatchedValues")
@pytest.mark.parametrize("walk", WALKS)
@pytest.mark.parametrize("more", [{}, {"strata": ["k"], "weights": "equal", "randomness": 0.2}])
def test_records_one_at_a_time_get_what_a_batch_gets(walk, more, rng):
    columns = {"n": {"range": [0, 999]}, "k": {"values": ["a", "b"]}, "one": {"bins": [0, 1]}}
    pools = {"n": [0, 1, 17, 500, 999, None], "k": ["a", "b", "c"], "one": [0.5, None]}
    records = [{k: v[rng.integers(len(v))] for k, v in pools.items()} for _ in range(300)]
    single, batch = (
        g2.Balancer(walk=walk, seed=4, schema={"columns": columns}, arms=list("xyz"), **more)
        for _ in "12"
    )
    arms = [single.assign(record, i % 250) for i, record in enumerate(records[:280])]
    arms += single.assign_many(records[280:]).tolist()
    ids = [*(i % 250 for i in range(280)), *range(1000, 1020)]
    assert arms == batch.assign_many(records, ids).tolist() and single.count == 270
    assert single.imbalance == pytest.approx(batch.imbalance)

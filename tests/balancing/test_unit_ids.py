"""Ids that are empty, or that are a known one written another way."""

import asyncio
import warnings

import httpx
import pytest

import gammatwo as g2
from gammatwo.balancing.unit_ids import KnownIds
from gammatwo.schema.canonical import canonical_id
from gammatwo.schema.spelling import Spelling
from gammatwo.server import trial_app

SCHEMA = {"columns": {"age": {"range": [0, 99]}}}
UNIT = {"age": 30}
ALIKE = [("7", x) for x in ("7.0", "007", " 7", "+7", "7\xa0", "７", "\ufeff7")]
ALIKE += [(7, "07.00"), ("7.0", 7), ("0", "000"), ("Émile", "émile"), ("Émile", "E\u0301mile")]


@pytest.fixture(params=["memory", "store"])
def trial(request, tmp_path):
    return g2.Balancer(schema=SCHEMA, store=tmp_path / "t" if request.param == "store" else None)


@pytest.mark.parametrize(("first", "second"), ALIKE)
def test_another_spelling_is_warned_of_once_and_is_a_unit_of_its_own(trial, first, second):
    arm = trial.assign(UNIT, first)
    with pytest.warns(g2.UnmatchedValues, match="how they are written") as caught:
        other = trial.assign(UNIT, second)
    assert str(first) in str(caught[0].message) and caught[0].filename == __file__
    assert [trial.assign(UNIT, first), trial.assign(UNIT, second), trial.count] == [arm, other, 2]


def test_ids_that_really_differ_bring_no_warning(trial):
    ids = ["7", "70", "7.5", "-7", "A7", "A07", "7 7", "77", "e", "é", 0, 2**63, 2**63 + 1]
    trial.assign_many([UNIT] * len(ids), ids)
    assert trial.count == len(ids)


def test_ids_are_told_apart_as_a_table_tells_people_apart(rng):
    pieces = ["0", "1", "7", "9" * 17, "e", "E", "x", "-", "_", ".", "+", " ", "inf", "NA", "true"]
    known, people = KnownIds(), {None}
    for size in rng.integers(1, 5, 5000):
        unit = "".join(rng.choice(pieces, size))
        person = canonical_id(unit, Spelling())
        assert known.is_plainly_new(unit) == (person not in people), unit
        known.add([unit])
        people.add(person)


def test_a_number_and_its_text_are_one_id_only_in_a_store(tmp_path):
    stored = g2.Balancer(schema=SCHEMA, store=tmp_path / "t")
    assert len(set(stored.assign_many([UNIT] * 2, [7, "7"]))) == stored.count == 1
    vectors = g2.Balancer(1)
    vectors.assign([1.0], 7)
    with pytest.warns(g2.UnmatchedValues, match="'7' and 7"):
        vectors.assign([1.0], "7")


def test_it_warns_within_a_batch_and_before_anything_changes(trial):
    with warnings.catch_warnings(action="error"), pytest.raises(g2.UnmatchedValues, match="1 more"):
        trial.assign_many([UNIT] * 5, ["7", "7.0", "007", " 7", "+7"])
    assert trial.count == 0
    trial.assign(UNIT, "007")


def test_it_warns_after_reopening_and_of_another_process_s_ids(tmp_path):
    first = g2.Balancer(schema=SCHEMA, store=tmp_path / "t")
    second = g2.Balancer.open(tmp_path / "t")
    first.assign(UNIT, "7")
    first.withdraw("7")
    first.save(tmp_path / "saved")
    others = second, g2.Balancer.open(tmp_path / "t"), g2.Balancer.load(tmp_path / "saved")
    for zeros, other in enumerate(others, start=1):
        with pytest.warns(g2.UnmatchedValues, match="07' and '7'"):
            other.assign(UNIT, "0" * zeros + "7")


@pytest.mark.parametrize("blank", ["", " ", "\t\n", "\xa0", "\u200b"])
def test_an_empty_id_is_refused(trial, blank):
    trial.assign(UNIT, "a")
    with pytest.raises(ValueError, match="is empty"):
        trial.assign(UNIT, blank)
    with pytest.raises(ValueError, match="is empty"):
        trial.assign_many([UNIT] * 2, ["b", blank])
    assert trial.count == 1


def test_an_id_that_spells_a_missing_value_is_warned_of(trial):
    with pytest.warns(g2.UnmatchedValues, match="'nan' has an id that looks like a missing"):
        trial.assign(UNIT, str(float("nan")))


def test_a_store_that_holds_such_ids_opens_and_they_keep_their_arms(tmp_path, monkeypatch):
    ids = ["", "7", "7.0", "007"]
    with monkeypatch.context() as unchecked, warnings.catch_warnings(action="ignore"):
        unchecked.setattr(KnownIds, "warnings_for", lambda *_: [])
        arms = g2.Balancer(schema=SCHEMA, store=tmp_path / "t").assign_many([UNIT] * 4, ids)
    trial = g2.Balancer.open(tmp_path / "t")
    with pytest.warns(g2.UnmatchedValues, match="empty id. It keeps its arm"):
        assert trial.assign_many([UNIT] * 4, ids).tolist() == arms.tolist()
    trial.withdraw("")
    assert trial.count == 3


def test_the_server_passes_the_warning_on_and_refuses_a_blank_id(tmp_path):
    trial = g2.Balancer(schema=SCHEMA, store=tmp_path / "t")
    transport = httpx.ASGITransport(trial_app.create_app(trial, {}))

    async def post(unit):
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
            return await client.post("/assign", json={"unit_id": unit, "covariates": UNIT})

    replies = [asyncio.run(post(unit)) for unit in (7, "007", " ", "")]
    assert [reply.status_code for reply in replies] == [200, 200, 400, 422]
    assert replies[0].json()["warnings"] == []
    assert "'007' and '7'" in replies[1].json()["warnings"][0] and trial.count == 2

"""Each function of privacy/stability against a plain version of it, with its SQL run by DuckDB."""

import hashlib
import itertools
import math
from collections import Counter

import duckdb
import numpy as np
import pytest

from gammatwo.privacy.stability import caps, clamps, sensitivity
from gammatwo.privacy.stability.caps import Cap, PeriodColumn
from gammatwo.privacy.stability.persons import person_sql
from gammatwo.privacy.stability.sensitivity import divisor_of
from gammatwo.queries import scalars
from gammatwo.queries.axes import Computed, CumulativeCounts, Distinct, Number, Weights
from gammatwo.sources.engine import DUCKDB

FINEST = 1 << 24
X = scalars.value_of(0, 1, 0, 1)
SEALED, UNDATED = 3, 9


@pytest.fixture
def run():
    with duckdb.connect(config={"threads": 1}) as connection:
        yield lambda sql: connection.execute(sql).fetchall()


def literal(value):
    if isinstance(value, float):
        return DUCKDB.number(value)
    return "NULL" if value is None else repr(value)


def table(names, rows):
    values = ", ".join(f"({', '.join(map(literal, row))})" for row in rows)
    return f"(SELECT * FROM (VALUES {values}) v({names}))"


def kept_by_hand(rows, cap, grows):
    """A row is its period, another cell, a number and a person."""
    twins, queues = Counter(), {}
    for row in sorted(row for row in rows if row[3] is not None):
        period, cell, _, person = row
        twins[person, period, cell] += 1
        hashed = hashlib.md5(f"{person},{period},{cell},{twins[person, period, cell]}".encode())
        queue = queues.setdefault((person, period * cap.is_per_period), [])
        queue.append((period * grows, hashed.hexdigest(), row))
    kept = Counter(row for queue in queues.values() for *_, row in sorted(queue)[: cap.most_rows])
    if not grows:
        return kept
    undated = Counter(row for row in rows if row[0] == UNDATED and row[3] is not None)
    return Counter({row: n for row, n in kept.items() if row[0] < SEALED}) + undated


@pytest.mark.parametrize(
    ("cap", "grows"), [(Cap(7, False), False), (Cap(7, False), True), (Cap(2, True), True)]
)
def test_a_person_keeps_the_rows_that_their_own_rows_choose(run, rng, cap, grows):
    pools = [0, 1, 2, SEALED, UNDATED], [0, 1], [1, 2, 3], [*"abcde", None]
    rows = [tuple(pool[rng.integers(len(pool))] for pool in pools) for _ in range(250)]
    source = f"SELECT *, 1 AS weight FROM {table('c0, c1, x1, person', rows)}"
    period = PeriodColumn("c0", SEALED, UNDATED) if grows else None
    kept = run(caps.kept_rows_sql(source, ["c0", "c1"], ["x1"], cap, period))
    assert {row[:-1]: row[-1] for row in kept} == kept_by_hand(rows, cap, grows)


def test_a_cap_holds_even_if_hashes_or_random_numbers_tie(run):
    run("CREATE MACRO md5(x) AS 'same'; CREATE MACRO random() AS 0")
    rows = table("c0, person, weight", [(0, "a", 1), (1, "a", 1), (2, "a", 1), (0, "b", 1)])
    kept = run(caps.kept_rows_sql(f"FROM {rows}", ["c0"], [], Cap(2, False), None))
    assert Counter(person for _, person, _ in kept) == {"a": 2, "b": 1}
    assert sum(n for _, n in run(caps.people_by_value_sql(rows, "c0", "1", "person"))) == 2


def test_with_no_cap_every_sealed_row_counts_by_its_weight(run):
    rows = [(0, 2**40), (0, 3), (SEALED, 1), (UNDATED, 4)]
    period = PeriodColumn("c0", SEALED, UNDATED)
    kept = run(caps.kept_rows_sql(f"FROM {table('c0, weight', rows)}", ["c0"], [], None, period))
    assert dict(kept) == {0: 2**40 + 3, UNDATED: 4}


def test_in_finding_a_person_adds_one_to_a_value_drawn_from_their_rows(run):
    rows = "(SELECT i // 4 AS id, 'v' || i % 4 AS v FROM range(4000) t(i))"
    run("SELECT setseed(0.2)")
    counts = dict(run(caps.people_by_value_sql(rows, "v", "1", "NULLIF(id, 0)")))
    assert sum(counts.values()) == 999
    assert all(180 < counts[f"v{i}"] < 320 for i in range(4))


def test_in_finding_with_no_unit_a_row_is_as_many_people_as_its_weight(run):
    rows = table("v, n", [("a", 2), ("a", 3), (None, 1)])
    assert run(caps.people_by_value_sql(rows, "v", "n", None)) == [("a", 5)]


def test_in_finding_a_person_adds_one_to_their_number_of_rows(run):
    rows = table("id", [(x,) for x in [*"aabbc", None, None, None]])
    assert dict(run(caps.people_by_rows_sql(rows, "id"))) == {2: 2, 1: 1}


def test_in_finding_a_person_adds_one_to_one_of_their_keys():
    lists = {"long": list("abcd"), "lone": list("efg"), "empty": []}
    counts = caps.people_by_key({"long": 40_000, "lone": 1, "empty": 5}, lists)
    assert (counts.total(), len(counts)) == (40_001, 5)
    assert all(9000 < counts[key] < 11_000 for key in "abcd")


@pytest.mark.parametrize("drops_plus", [False, True])
def test_the_engine_names_only_the_people_whose_ids_are_plain(run, drops_plus):
    # Spark replaces every match of a pattern, and not only the first.
    run("CREATE MACRO regexp_replace(x, y, z) AS system.main.regexp_replace(x, y, z, 'g')")
    plain = {"007": "7", "70": "70", "Ab 0": "ab 0", "0A.00": "a", "a.0b": "a.0b", "a7": "a7"}
    plain |= {"7a": "7a", "nana": "nana", "anan": "anan", "+07": "7" if drops_plus else "+07"}
    plain |= {"0" * 29 + "1": "1", "5": "5"}
    read = {" a": "a", "É": "e", "a ": "a", "1" * 31: "long"}
    ids, asked = table("id", [(x,) for x in [*plain, *read, "NaN", None]]), []

    def canonical_ids(condition):
        asked.extend(x for (x,) in run(f"SELECT id FROM {ids} WHERE {condition}"))
        return {x: read[x].encode() for x in asked if x in read}

    person, join = person_sql(DUCKDB, "id", "nan|[0-9]+", drops_plus, canonical_ids)
    people = run(f"SELECT id, {person} FROM {ids} {join}")
    assert Counter(asked) == Counter([*read, "NaN"])
    assert Counter(people) == Counter((plain | read | {"NaN": None, None: None}).items())
    person, join = person_sql(DUCKDB, "'NaN'", "nan", drops_plus, lambda _: {})
    assert (run(f"SELECT {person}"), join) == ([(None,)], "")


def test_the_limit_on_rows_keeps_a_sum_within_64_bits():
    clamps.require_no_overflow(2**37)
    with pytest.raises(ValueError, match="past the limit"):
        clamps.require_no_overflow(2**37 + 1)


def test_whatever_is_off_an_axis_has_its_last_position(run):
    numbers = table("x", [(x,) for x in [0.0, 1.0, 69_999.0, -1.0, 7e4, 1e300, None]])
    positions = run(f"SELECT {clamps.position_sql('x', 70_000)} FROM {numbers}")
    assert [x for (x,) in positions] == [0, 1, *[69_999] * 5]


def test_a_weight_by_cell_is_clamped_even_if_its_bounds_are_wrong():
    number = Number(True, Weights(0, 3, listed=(-2.0, 1.0, 6.0)))
    cells, passed = {0: np.array([0, 1, 2, 3, 2])}, np.array([1, 1, 1, 1, 0], bool)
    assert clamps.clamped_integers(number, passed, cells).tolist() == [-8, -2, 8, -4, -4]
    number.weights = Weights(0, 3, listed=(-99.0, 1.0, 99.0))
    assert clamps.clamped_integers(number, passed, cells).tolist() == [-8, -2, 8, -4, -4]
    assert clamps.clamped_integers(Number(True, None), passed, cells).tolist() == [1, 1, 1, 1, -1]


@pytest.mark.parametrize(("low", "high", "is_whole"), [(-2.0, 6.0, True), (0.0, 1e-200, False)])
def test_a_computed_weight_is_clamped_and_rounded(run, low, high, is_whole):
    number = Number(True, Computed(X, low, high, is_whole))
    divisor, middle, half = divisor_of(number), number.middle, number.half
    steps = [-1.6, -0.6, -0.4, 0.0, 0.1, 0.4, 0.6, 1.4]
    weights = [-1e300, low, high, 1e300, None, *(middle + x * half / divisor for x in steps)]
    cases = list(itertools.product([0, 1, None], weights))
    rows = table(
        "i, test, w, n", [(i, *case, 1 + j) for i, case in enumerate(cases) for j in (0, 1)]
    )
    summed = clamps.clamped_sum_sql(DUCKDB, number, "test", "w")
    values = [min(max(w or 0, low), high) if test else 0 for test, w in cases]
    expected = {i: 3 * round((x - middle) / half * divisor) for i, x in enumerate(values)}
    assert dict(run(f"SELECT i, {summed} FROM {rows} GROUP BY i")) == expected


def test_a_span_that_would_underflow_is_refused():
    with pytest.raises(ValueError, match="too small"):
        clamps.clamped_sum_sql(DUCKDB, Number(True, Computed(X, 0.0, 1e-300, False)), "t", "w")


@pytest.mark.parametrize(
    ("weights", "divisor"),
    [
        (None, 1),
        (Weights(0, 2, listed=(-2.0, 5.0)), 7),
        (Weights(0, 2, listed=(0.5, 3.0)), 6),
        (Weights(0, 2, listed=(0.25, 3.0)), FINEST),
        (Weights(0, 1, listed=(0.0,)), FINEST),
        (Computed(X, 0.0, 5.0, False), FINEST),
        (Computed(X, 0.0, FINEST - 1.0, True), FINEST - 1),
        (Computed(X, 0.0, FINEST + 1.0, True), FINEST),
    ],
)
def test_whole_and_half_numbers_are_summed_exactly_within_the_finest_divisor(weights, divisor):
    assert divisor_of(Number(True, weights)) == divisor


@pytest.mark.parametrize("size", [2, 5, 64])
def test_a_row_moves_encoded_cumulative_counts_by_just_under_the_divisor(size, monkeypatch):
    monkeypatch.setattr(sensitivity, "_PRODUCTS_AT_ONCE", 1000)
    axis = CumulativeCounts(0, np.arange(1, size), None)
    moves = sensitivity.encoded(np.eye(size, dtype=np.int64)[:, :, None], (0, axis))[..., 0]
    for move in moves.tolist():
        assert (divisor_of(axis) - 1) ** 2 <= sum(x * x for x in move) < divisor_of(axis) ** 2
    decoded = axis.prefixes.decoded(moves / divisor_of(axis)) * axis.prefixes.norm
    np.testing.assert_allclose(decoded.T, 2 * np.tri(size)[:-1] - 1, atol=1e-9)


def test_the_core_is_told_each_axis_and_the_product_of_the_divisors(monkeypatch):
    monkeypatch.setattr(sensitivity._core, "Copies", lambda *arguments: arguments)
    number, cumulative = Number(True, Weights(0, 8)), CumulativeCounts(0, np.arange(1, 5), None)
    copies = sensitivity.copies_of.__wrapped__((1, cumulative, number), (9, 3))
    assert copies == ([3], 5, divisor_of(cumulative))
    number = Number(True, Weights(0, 8, 0.0, 1.0))
    assert sensitivity.copies_of.__wrapped__((1, number), (9, 3)) == ([3], 1, 7)
    assert divisor_of(1) == 1


def distinct(counted, rows, groups, is_spread=False):
    return Distinct((0,), np.arange(groups)[:, None], X, counted, rows, is_spread)


@pytest.mark.parametrize(("rows", "groups"), [(1, 5), (6, 1), (6, 4), (6, 50)])
@pytest.mark.parametrize("is_spread", [False, True])
def test_a_person_moves_a_count_of_people_by_just_under_cap_times_divisor(
    run, rows, groups, is_spread
):
    axis = distinct(None, rows, groups, is_spread)
    counted = sensitivity.distinct_count_sql(axis, Cap(rows, False), is_spread, "test", "")
    people = table("person, test", [("a", 1), ("a", 1), ("b", 0), ("c", None)])
    ((worth,),) = run(f"SELECT {counted} FROM {people}")
    reached, allowed = rows if is_spread else min(rows, groups), rows * divisor_of(axis)
    assert reached * worth**2 <= allowed**2 < reached * (worth + 1) ** 2
    assert FINEST - rows < allowed <= FINEST
    assert math.isclose(sensitivity.relative_sensitivity(axis), reached**0.5 / rows, rel_tol=1e-5)


def test_a_row_adds_one_distinct_value_at_most(run):
    axis, rows = (
        distinct(X, 6, 4),
        [(0.0, 1), (-0.0, 1), (1e-30, 1), (1e-30, 1), (3.0, 0), (None, 1)],
    )
    counted = sensitivity.distinct_count_sql(axis, Cap(2, False), True, "test", "x")
    assert run(f"SELECT {counted} FROM {table('x, test', rows)}") == [(2,)]
    assert divisor_of(axis) == 1


def test_a_count_of_people_must_state_the_cap_that_was_enforced():
    axis = distinct(None, 6, 4)
    assert sensitivity.distinct_count_sql(axis, Cap(6, True), True, "test", "")
    for cap, grows in [(Cap(5, False), False), (Cap(6, False), True)]:
        with pytest.raises(ValueError, match="another cap"):
            sensitivity.distinct_count_sql(axis, cap, grows, "test", "")

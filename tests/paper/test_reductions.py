"""These test lm:insertable, lm:revocable and lm:simple_reduction, on inputs that reach them."""

import numpy as np
import pytest

import gammatwo as g2
from gammatwo import _core
from gammatwo.factorization import proved
from paper import plain


def churn(n, steps, rng):
    """Yields (q, joining, leaving): every column joins, and most leave later."""
    joins, stays = rng.integers(0, steps // 2, n), rng.integers(0, steps, n)
    for t in range(steps):
        q = (rng.random(n) < 0.4).astype(float)
        yield q, np.flatnonzero(joins == t), np.flatnonzero(joins + stays == t)


@pytest.mark.parametrize("n", [13, 32])
def test_insertions_and_deletions_meet_their_lemmas(n, rng):
    gamma = 0.55 * n**0.5
    inserted = g2.paper.InsertionFactorization(n, gamma)
    dynamic = g2.paper.SemiDynamicFactorization(n, gamma)
    joined, live, cap = np.zeros(n, bool), np.zeros(n, bool), np.full(n, np.inf)
    earlier, before = np.zeros(n), np.empty((0, n))
    for q, joining, leaving in churn(n, 50, rng):
        joined[joining] = live[joining] = True
        live[leaving] = False
        ell, ell_live = inserted.push(q, joining), dynamic.push(q, joining, leaving)
        R, R_live = inserted.right(), dynamic.right()

        np.testing.assert_allclose(ell @ R, q * joined, atol=1e-12)
        assert not R[:, ~joined].any()
        assert (R**2).sum() <= joined.sum()
        assert np.linalg.norm(ell) <= 3**0.5 * gamma * np.log2(2 * n)

        np.testing.assert_allclose(ell_live @ R_live, q * live, atol=1e-12)
        np.testing.assert_array_equal(R_live[: len(before)], before)
        assert np.linalg.norm(ell_live) <= np.linalg.norm(ell) * np.log2(4 * n)
        assert (R_live**2).sum() <= (R**2).sum()
        cap[leaving] = earlier[leaving]
        earlier, before = np.linalg.norm(R, axis=0), R_live
        assert (np.linalg.norm(R_live, axis=0) <= np.minimum(cap, earlier)).all()
    state = dynamic._recorded.construction
    assert state.insertions.retired >= 4
    assert state.deletions.deletion_rows > n


@pytest.mark.parametrize(("n", "m"), [(1, 60), (13, 60), (32, 60), (13, None)])
def test_insertions_and_deletions_are_the_papers_step_for_step(n, m, rng):
    ours = _core.Insertions(n, proved.net_average(2, m)), _core.Deletions(n)
    inserted = plain.Insertions(n, lambda k: plain.Net(k, 2, m), lambda _: np.log2(2 * n) ** 0.5)
    dynamic, live = plain.Deletions(n, np.log2(4 * n) ** 0.5), np.zeros(n)
    for q, joining, leaving in churn(n, 50, rng):
        live[joining], live[leaving] = 1, 0
        first, step = ours[0].pushed(q, joining.tolist())
        plain.assert_same_step(step.rows, step.ell, same := inserted.push(q, joining))
        second, step = ours[1].pushed(step, live)
        plain.assert_same_step(step.rows, step.ell, dynamic.push(same, live))
        ours = first, second


def test_instances_are_the_binary_digits_of_the_count():
    started = []

    def start(size):
        started.append(size)
        return identity_average(size)

    layer = _core.Insertions(16, _core.Average.scripted(start))
    for joining in ([5], [3], [0], [1, 2, 4, 6, 7, 8, 9], [], [10]):
        layer, _ = layer.pushed(np.ones(16), joining)
    assert started == [1, 2, 1, 8, 2, 1]
    assert layer.retired == 3


def identity_average(size):
    rows = [np.empty((0, size)), np.eye(size)]
    return lambda q: (rows.pop() if len(rows) > 1 else rows[0], q)


def test_an_instances_proof_is_in_the_callers_rows_and_columns():
    model, Q = g2.paper.InsertionFactorization(5, 1.0), np.eye(5)[[0, 1, 2]] * [1, 1, 9, 1, 1]
    model.push(Q[0], insert=[4, 0])
    model.push(Q[1], insert=[2])
    with pytest.raises(g2.paper.BoundExceeded) as caught:
        model.push(Q[2])
    assert caught.value.columns == [2]
    np.testing.assert_array_equal(caught.value.row_weights, [0, 0, 1])


def test_a_deleted_column_cannot_return_and_the_state_stays_usable():
    model = g2.paper.SemiDynamicFactorization(4, 2.0)
    model.push(np.ones(4), insert=[0, 1])
    model.push(np.ones(4), delete=[0])
    for changes, message in [
        ({"insert": [2, 0]}, "cannot return"),
        ({"insert": [1]}, "already in"),
        ({"delete": [3]}, "not in"),
        ({"insert": [4]}, "limit of 3"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.push(np.ones(4), **changes)
    np.testing.assert_allclose(
        model.push(np.ones(4), insert=[2]) @ model.right(), [0, 1, 1, 0], atol=1e-12
    )


def run_zones(zones, same, Q):
    """Checks each step against the `same` in plain Python. Gives the last state and largest ‖ℓ‖."""
    blocks, value = [], 0
    for q in Q:
        zones, increment = zones.pushed(q)
        plain.assert_same_step(increment.rows, increment.ell, same.push(q))
        blocks.append(increment.rows)
        R = np.vstack(blocks)
        np.testing.assert_allclose(increment.ell @ R, q, atol=1e-8)
        assert np.linalg.norm(R, axis=0).max() <= 1
        value = max(value, np.linalg.norm(increment.ell))
    return zones, value


def lopsided_average(size):
    """Keeps ‖R‖_F² ≤ size, but spends nearly all of it on one column in 23, four at each step."""
    heavy, blocks = list(range(size // 23)), []

    def push(q):
        new = np.eye(size)[heavy[:4]] * 4.75
        del heavy[:4]
        blocks.append(new if blocks else np.vstack([0.1 * np.eye(size), new]))
        R = np.vstack(blocks)
        assert (R**2).sum() <= size
        return blocks[-1], R @ (q / (R**2).sum(axis=0))

    return push


def test_zones_pass_heavy_columns_down_at_least_twice(rng):
    n, Q = 1000, (rng.random((8, 1000)) < 0.5).astype(float)
    same = plain.Zones(n, lambda k: plain.Scripted(lopsided_average(k)), False)
    zones, value = run_zones(
        _core.Zones(n, _core.Average.scripted(lopsided_average), False), same, Q
    )
    census = zones.census()
    assert census.entered[:4] == [1000, 41, 1, 0]
    assert census.retired_instances > 0
    assert census.deletion_rows > 0
    # No instance's ℓ is longer than ‖q‖ / 0.1.
    assert value <= 2**0.5 * np.log2(4 * n) ** 3 * np.linalg.norm(Q, axis=1).max() / 0.1


def test_a_heavy_column_alone_in_the_next_zone_refutes_gamma():
    q = 7.5 * np.eye(64)[5]
    g2.paper.AverageFactorization(64, 1.0).push(q)  # on average it is light enough
    with pytest.raises(g2.paper.BoundExceeded) as caught:
        g2.paper.BoundedFactorization(64, 1.0).push(q)
    assert caught.value.columns == [5]


def test_the_optimised_reduction_kicks_out_and_drops_identity_rows(rng):
    """Every row hangs from the zero vector, so every edge of the net holds the first 4 columns."""
    Q = np.zeros((230, 256))
    for q in Q[1:]:
        q[:4] = q[4 + rng.permutation(252)[:62]] = 1
    same = plain.Zones(256, lambda k: plain.Net(k, 1), True)
    zones, _ = run_zones(_core.Zones(256, _core.Average.net_for_universe(1), True), same, Q)
    assert zones.census().entered[1] == 4
    assert zones.census().deletion_rows > 100


def spending(squares):
    """The instance of all 64 columns spends these on its first ones. Any other spends 1 on each."""

    def start(size):
        diagonal = np.sqrt(
            np.r_[squares, [0.1] * (64 - len(squares))] if size == 64 else np.ones(size)
        )
        return lambda q: (np.diag(diagonal), q / diagonal)

    return _core.Average.scripted(start)


@pytest.mark.parametrize(("squares", "kicked"), [([14.1, 13.9], 1), ([13.9, 14.1, 14.1], 2)])
def test_a_column_leaves_its_zone_at_twice_the_average_allowed(squares, kicked):
    """An instance's rows are divided by √log₂(128), so that is 14."""
    zones, _ = _core.Zones(64, spending(squares), False).pushed(np.ones(64))
    census = zones.census()
    assert census.entered == [64, kicked, 0, 0, 0, 0, 0]
    assert census.deletion_rows == census.retired_instances == 0


def test_an_average_factorization_that_breaks_its_contract_is_refused():
    heavy = _core.Average.scripted(lambda size: lambda q: (9 * np.eye(size), q / 9))
    short = _core.Average.scripted(lambda size: lambda q: (np.eye(size), q[1:]))
    for average, words in [(heavy, "broke its bound"), (short, "a part's ell")]:
        with pytest.raises(ValueError, match=words):
            _core.Zones(4, average, False).pushed(np.ones(4))


def test_the_layers_refuse_rows_and_columns_that_do_not_fit():
    average, ones = _core.Average.primal_dual(9.0), np.ones(2)
    joined, step = _core.Insertions(2, average).pushed(ones, [0])
    for call in [
        lambda: _core.Instance(0, average),
        lambda: _core.Instance(3, average).pushed(ones),
        lambda: _core.Instance(1, _core.Average.net_for_queries(2, 2)).pushed(ones),
        lambda: _core.Deletions(2).pushed(step, np.ones(3)),
        lambda: joined.pushed(np.ones(3), []),
        lambda: joined.pushed(ones, [0]),
        lambda: joined.pushed(ones, [2]),
    ]:
        with pytest.raises(ValueError, match=r"must|only once|at least one column"):
            call()

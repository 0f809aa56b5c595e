import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given

import gammatwo as g2
from support import awkward_streams


@pytest.mark.parametrize(
    ("Q", "known"),
    [
        (np.tri(16), 1.7045),
        (np.tri(64), 2.1114),
        (np.tri(128), 2.3208),
        (scipy.linalg.hadamard(32), 32**0.5),
        (scipy.sparse.eye_array(7), 1),
        (np.ones((5, 9), dtype=bool), 1),
        ([[-3]], 3),
        (np.zeros((2, 3)), 0),
    ],
)
def test_known_values(Q, known):
    best = g2.gamma2(Q)
    assert best.lower - 2e-4 <= known <= best.upper + 2e-4
    assert best.upper <= 1.001 * best.lower


@given(awkward_streams())
def test_both_certificates_check_out(Q):
    best = g2.gamma2(Q, tol=1e-2)
    np.testing.assert_allclose(best.left @ best.right, Q, rtol=0, atol=1e-10 * np.abs(Q).max())
    assert np.linalg.norm(best.right, axis=0).max() <= 1
    assert np.linalg.norm(best.left, axis=1).max() <= best.upper
    u, v = best.row_weights, best.column_weights
    assert min(u.min(), v.min()) >= 0
    assert (u.sum(), v.sum()) == pytest.approx((1, 1), abs=1e-13)
    assert np.linalg.norm(np.sqrt(np.outer(u, v)) * Q, "nuc") >= best.lower
    assert best.lower <= best.upper <= 1.01 * best.lower


@pytest.mark.parametrize("shape", [(4, 4), (7, 3), (3, 6), (1, 5)])
def test_certified_bounds_leave_room_for_any_processors_rounding(shape, rng):
    room = 1 + 64 * np.finfo(float).eps
    for Q in rng.standard_normal((5, *shape)):
        best, average = g2.gamma2(Q), g2.paper.gamma_f(Q)
        assert room * np.linalg.norm(best.left, axis=1).max() <= best.upper
        assert room * np.linalg.norm(average.left) <= average.upper
        for own in (best, average):
            assert room * np.linalg.norm(own.right, axis=0).max() <= 1
            weights = np.sqrt(np.outer(own.row_weights, own.column_weights))
            assert np.linalg.norm(weights * Q, "nuc") >= room * own.lower


def test_a_tolerance_out_of_reach_warns(rng):
    with pytest.warns(RuntimeWarning, match="larger tol"):
        best = g2.gamma2(rng.standard_normal((4, 3)), tol=1e-15)
    assert best.upper < 1.001 * best.lower


@pytest.mark.parametrize(
    ("Q", "message"),
    [
        ([1, 2], "2-D"),
        (np.empty((0, 3)), "non-empty"),
        ([[1, np.inf]], "infinity"),
        ([[1, 2], [3]], "ragged"),
        (np.broadcast_to(1.0, (10**5, 10**5)), "limit"),
    ],
)
def test_bad_matrices(Q, message):
    with pytest.raises(ValueError, match=message):
        g2.gamma2(Q)

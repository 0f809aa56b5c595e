"""Query streams over n cells, n being a power of 4. Rows arrive in order."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Matrix = NDArray[np.float64]
Stream = Callable[[int, Generator], NDArray[np.generic]]


def intervals(n: int, lo: NDArray[np.int64], hi: NDArray[np.int64]) -> NDArray[np.bool_]:
    cells = np.arange(n)
    return (lo[:, None] <= cells) & (cells < hi[:, None])


def random_ends(n: int, count: int, rng: Generator) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    first, second = rng.integers(0, n, (count, 2)).T
    return np.minimum(first, second), np.maximum(first, second) + 1


def random_ranges(n: int, count: int, rng: Generator) -> NDArray[np.bool_]:
    return intervals(n, *random_ends(n, count, rng))


def dyadic(n: int, rng: Generator | None = None) -> NDArray[np.bool_]:
    widths = [n >> level for level in range(n.bit_length())]
    return np.vstack([np.repeat(np.eye(n // w, dtype=bool), w, axis=1) for w in widths])


def windows(n: int, rng: Generator) -> NDArray[np.bool_]:
    starts = np.arange(n - n // 8 + 1)
    return intervals(n, starts, starts + n // 8)


def boxes(n: int, rng: Generator) -> NDArray[np.bool_]:
    across, down = (random_ranges(math.isqrt(n), 4 * n, rng) for _ in range(2))
    return np.einsum("qi,qj->qij", across, down).reshape(-1, n)


def marginals(n: int, rng: Generator, ways: int = 2) -> NDArray[np.bool_]:
    """Every `ways`-way marginal of attributes with four values each."""
    codes = np.indices((4,) * (n.bit_length() // 2)).reshape(-1, n)
    return np.array(
        [
            (values == codes[list(axes)].T).all(axis=1)
            for axes in itertools.combinations(range(len(codes)), ways)
            for values in itertools.product(range(4), repeat=ways)
        ]
    )


def halfplanes(n: int, rng: Generator, count: int | None = None) -> NDArray[np.bool_]:
    count = count or 4 * n
    points, turns, anchors = rng.random((n, 2)), rng.random(count), rng.random((count, 2))
    normals = np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=1)
    return normals @ points.T > np.einsum("qi,qi->q", normals, anchors)[:, None]


def hot_columns(n: int, rng: Generator) -> NDArray[np.bool_]:
    """Ranges, except on 16 columns that every query hits at random."""
    return np.hstack([random_ranges(n, 2 * n, rng)[:, 16:], rng.random((2 * n, 16)) < 0.5])[:, ::-1]


def shuffled(stream: Stream) -> Stream:
    return lambda n, rng: rng.permutation(stream(n, rng))


def prefix(n: int, rng: Generator) -> Matrix:
    return np.tri(n)


STANDARD: dict[str, Stream] = {
    "prefix": prefix,
    "prefix_shuffled": shuffled(prefix),
    "ranges": lambda n, rng: random_ranges(n, 4 * n, rng),
    "few_ranges": lambda n, rng: random_ranges(n, 50, rng),
    "tree": dyadic,
    "windows": windows,
    "boxes": boxes,
    "marginals": marginals,
    "marginals_shuffled": shuffled(marginals),
    "few_subsets": lambda n, rng: rng.random((32, n)) < 0.5,
    "subsets": lambda n, rng: rng.random((2 * n, n)) < 0.5,
    "points": lambda n, rng: np.eye(n),
    "halfplanes": halfplanes,
    "hot_columns": hot_columns,
    "skewed": lambda n, rng: rng.standard_normal((2 * n, n)) / np.arange(1, n + 1),
    "low_rank": lambda n, rng: rng.standard_normal((2 * n, 8)) @ rng.standard_normal((8, n)),
}
RANGE_STREAMS = {"prefix", "prefix_shuffled", "ranges", "few_ranges", "tree", "windows", "points"}


def discs(n: int, rng: Generator) -> NDArray[np.bool_]:
    points, centres = rng.random((n, 2)), rng.random((2 * n, 1, 2))
    return np.linalg.norm(points - centres, axis=2) < 0.5 * rng.random((2 * n, 1))


def corner_sweep(n: int, rng: Generator) -> Matrix:
    return np.kron(np.tri(math.isqrt(n)), np.tri(math.isqrt(n)))


def decayed_sums(n: int, rng: Generator) -> Matrix:
    return np.tril(0.98 ** np.abs(np.subtract.outer(np.arange(n), np.arange(n))))


def kernels(n: int, rng: Generator) -> Matrix:
    centres, widths = rng.random((n, 1)), 0.01 + 0.1 * rng.random((n, 1))
    return np.exp(-np.minimum(((np.linspace(0, 1, n) - centres) / widths) ** 2, 200))


def widening(n: int, rng: Generator) -> NDArray[np.bool_]:
    radii = np.arange(1, n // 2 + 1)
    return intervals(n, n // 2 - radii, n // 2 + radii)


def sliding_boxes(n: int, rng: Generator) -> Matrix:
    side = windows(math.isqrt(n), rng) * 1.0
    return np.kron(side, side)


def turning_halfplane(n: int, rng: Generator) -> NDArray[np.bool_]:
    turns = np.linspace(0, 2 * np.pi, n, endpoint=False)
    return np.c_[np.cos(turns), np.sin(turns)] @ (rng.random((2, n)) - 0.5) > 0.1


# Constants were chosen on STANDARD and on the first of these, and on none of the others.
FURTHER: dict[str, Stream] = {
    "shrinking_prefix": lambda n, rng: np.tri(n)[::-1],
    "corner_sweep": corner_sweep,
    "decayed_sums": decayed_sums,
    "tree_from_leaves": lambda n, rng: dyadic(n)[::-1],
    "three_way": shuffled(lambda n, rng: marginals(n, rng, ways=3)),
    "discs": discs,
    "kernels": kernels,
    "sparse_subsets": lambda n, rng: rng.random((n, n)) < 8 / n,
    "widening": widening,
    "sliding_boxes": sliding_boxes,
    "turning_halfplane": turning_halfplane,
}


def generate(streams: dict[str, Stream], n: int, seed: int = 0) -> dict[str, Matrix]:
    rng = np.random.default_rng(seed)
    return {name: np.asarray(stream(n, rng), dtype=float) for name, stream in streams.items()}

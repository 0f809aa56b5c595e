"""The arms of an experiment, as the leaves of a tree of two-way splits."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gammatwo import _checks, _core

MOST_ARMS = 64
Label: TypeAlias = str | int
# A split is the share that goes left, and two children. A child is a later split, or ~arm.
Split: TypeAlias = tuple[float, int, int]


class Arms:
    def __init__(self, shares: Mapping[Label, float]) -> None:
        self.labels = list(shares)
        self.shares = np.array(list(shares.values()))
        self.splits: list[Split] = []
        self._subtree(list(range(len(shares))))

    def pairs(self) -> list[tuple[Label, float]]:
        return list(zip(self.labels, self.shares.tolist(), strict=True))

    def is_same_as(self, other: Self) -> bool:
        ours, theirs = dict(self.pairs()), dict(other.pairs())
        return ours.keys() == theirs.keys() and all(math.isclose(ours[x], theirs[x]) for x in ours)

    def _subtree(self, arms: list[int]) -> int:
        """Splits as evenly as the order allows: an even split needs only one walk."""
        if len(arms) == 1:
            return ~arms[0]
        running = np.cumsum(self.shares[arms]) / self.shares[arms].sum()
        cut = int(np.argmin(abs(running[:-1] - 0.5))) + 1
        node = len(self.splits)
        self.splits.append((0, 0, 0))
        share = round(float(running[cut - 1]), 14)
        self.splits[node] = share, self._subtree(arms[:cut]), self._subtree(arms[cut:])
        return node

    def spread(self, walk_spread: float, count: int) -> float:
        """Bounds the subgaussian parameter of each arm's 2 Σ (1[arm] − share) r, from a walk's."""
        return max(spread for _, spread in self._paths(walk_spread, count, 0))

    def _paths(self, walk_spread: float, count: int, node: int) -> list[tuple[float, float]]:
        """Returns the share of `node`, and the subgaussian parameter, of each arm below it."""
        if node < 0:
            return [(1.0, 0.0)]
        share, left, right = self.splits[node]
        digits = share.as_integer_ratio()[1].bit_length() - 1
        own = 2 * (1 - 0.5 ** min(digits, _core.SHARE_DIGITS)) * walk_spread
        if digits > _core.SHARE_DIGITS:  # A plain coin rounds the digits that have no walk.
            own += math.sqrt(count) * 0.5**_core.SHARE_DIGITS
        return [
            (side * below, own * below + spread)
            for side, child in ((share, left), (1 - share, right))
            for below, spread in self._paths(walk_spread, count, child)
        ]


def checked_arms(arms: object) -> Arms:
    """None means the signs +1 and −1, a list names equal arms, and a dict gives ratios."""
    if arms is None:
        return Arms({1: 0.5, -1: 0.5})
    if not isinstance(arms, Mapping | list | tuple):
        raise TypeError("arms must be a list of names, or a dict such as {'a': 2, 'b': 1}.")
    labels = [checked_label("The name of an arm", label) for label in arms]
    if not 2 <= len(labels) <= MOST_ARMS or len(set(labels)) < len(labels):
        raise ValueError(f"arms must have from 2 to {MOST_ARMS} different names, not {labels}.")
    if not isinstance(arms, Mapping):
        return Arms(dict.fromkeys(labels, 1 / len(labels)))
    shares = [_checks.positive(f"The share of arm {k!r}", v) for k, v in arms.items()]
    if abs((total := math.fsum(shares)) - 1) > 1e-6:
        if max(shares) < 1:  # Such shares are far more likely a mistake than a ratio.
            raise ValueError(
                f"The arms' shares must sum to 1, but they are {shares}. For a ratio, use numbers "
                "of 1 or more, as in {'a': 2, 'b': 1}."
            )
        shares = [share / total for share in shares]
    if min(shares) < 1e-6 or max(shares) >= 1:
        raise ValueError(f"No arm's share may be below 1e-6, but they are {shares}.")
    return Arms(dict(zip(labels, shares, strict=True)))


def as_array(labels: Sequence[Label]) -> NDArray[Any]:
    return np.array(labels, object if len(set(map(type, labels))) > 1 else None)


def checked_label(what: str, label: object) -> Label:
    """Arms and units are named by values that JSON holds exactly."""
    if isinstance(label, str):
        return str(label)
    if isinstance(label, int | np.integer) and not isinstance(label, bool):
        return int(label)
    raise TypeError(f"{what} must be text or an integer, not {type(label).__name__}.")
